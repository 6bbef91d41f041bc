"""The efficient frontier of two criteria: the best of one above evenly spaced floors."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from .constraints.convex import EfficiencyAtLeast
from .criteria.combined import Geometric, Level
from .criteria.compound import Compound, as_efficiency
from .criteria.family import Criterion
from .criteria.matrix_mean import MatrixMean
from .criteria.objective import Objective
from .errors import ConvergenceWarning, DesignError, collecting
from .kinds.base import Kind
from .methods import Auto
from .nonconvex.kind import Nonconvex
from .precision import ExistingLike
from .results.design import Design
from .running import Clock
from .statement import Statement

# A gain of this many times a slight weight shows that a criterion has other optima.
_CLEAR = 6


def frontier(
    statement: Statement,
    other: Criterion,
    stage: tuple[ExistingLike | None, int | None],
    points: int,
    tol: float,
    clock: Clock,
) -> pd.DataFrame:
    """`stage` holds the arguments `existing` and `runs`."""
    if isinstance(statement.kind, Nonconvex):
        raise DesignError("tradeoff needs a convex problem: no MinCovariance, and no equalities.")
    solver = _Solver(statement, stage, tol, clock)
    first, second = solver.optimum(as_efficiency(statement.criterion)), solver.optimum(other)
    ends = solver.end(first, second), solver.end(second, first)
    low, high = map(second.efficiency, ends)
    designs = [ends[0]]
    for level in np.linspace(low, high, points)[1:-1]:
        designs.append(solver.above(first, second, level) if high - low > tol else ends[0])
    designs.append(ends[1])
    names = repr(first.criterion), repr(other)
    return pd.DataFrame(
        {
            names[0]: list(map(first.efficiency, designs)),
            names[1] if names[1] != names[0] else "other": list(map(second.efficiency, designs)),
            "efficiency_bound": [design.efficiency_bound for design in designs],
            "converged": [design.converged for design in designs],
            "design": designs,
        }
    )


class _Optimum(NamedTuple):
    criterion: Criterion
    kind: Kind
    design: Design

    def efficiency(self, design: Design) -> float:
        """Against the optimum's upper bound, so that it does not overstate."""
        upper = self.design.certificate.optimum_at_most or math.inf
        return min(self.kind.value_of(design) / upper, 1.0)

    def floor(self, efficiency: float) -> EfficiencyAtLeast:
        """The optimum itself meets it, and so is a start."""
        share = min(efficiency / self.efficiency(self.design), 1.0)
        floor, best = EfficiencyAtLeast(self.criterion, share), self.kind.read_weights(self.design)
        log_value = math.log(self.design.value)
        floor._against = Level(log_value, log_value, True, (best.support, best.weights))
        return floor


class _Solver(NamedTuple):
    statement: Statement
    stage: tuple[ExistingLike | None, int | None]
    tol: float
    clock: Clock

    def optimum(self, criterion: Criterion, *floors: EfficiencyAtLeast) -> _Optimum:
        model, constraints = self.statement.model, [*self.statement.constraints, *floors]
        stage = Statement(model, criterion, constraints).for_proportions(*self.stage)
        return _Optimum(criterion, stage.kind, stage.solve(Auto(), self.tol, self.clock.aside()))

    def above(self, goal: _Optimum, held: _Optimum, efficiency: float) -> Design:
        return self.optimum(goal.criterion, held.floor(efficiency)).design

    def end(self, own: _Optimum, other: _Optimum) -> Design:
        """Among a criterion's optima, the best for the other.

        A slight weight on the other finds it, and costs about the square of that weight. Around
        a single optimum it gains only about the weight itself.
        """
        if _fixes_m(own.kind.formulation.task.objective):
            return own.design
        slight = math.sqrt(self.tol) / 2
        with collecting(ConvergenceWarning):
            tilted = self.optimum(Compound([(1, own.criterion), (slight, other.criterion)])).design
        if (reached := other.efficiency(tilted)) < other.efficiency(own.design) + _CLEAR * slight:
            return own.design
        shared = own.efficiency(other.design) * (1 + self.tol) >= own.efficiency(own.design)
        return other.design if shared else self.above(own, other, reached)


def _fixes_m(objective: Objective) -> bool:
    """Whether it is strictly concave, so that all its optima have the same information."""
    if isinstance(objective, Geometric):
        return any(map(_fixes_m, objective.parts))
    return isinstance(objective, MatrixMean) and objective.smooth and objective.whole
