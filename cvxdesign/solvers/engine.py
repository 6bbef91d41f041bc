"""Which solver takes a working set, and which is tried when it fails."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..certificates.dual import Dual
from ..checks import Array
from ..errors import DesignError, SolverError
from ..running import Clock
from ..task import Task
from ..tolerances import FEASIBLE
from . import newton_program
from .conic_program import check_size, solve_conic
from .conic_solvers import default_solvers
from .solution import Solution
from .working_set import Attempt, WorkingSet

# From a working set to its x and a dual. Neither need be accurate.
Solver: TypeAlias = Callable[[WorkingSet, Attempt, Clock], tuple[Array, Dual]]

# In raw units a target can need weights below a solver's tolerance, which come back as zeros.
# These totals are then tried, spread over all candidates. The largest costs a tenth of the
# default tolerance.
_TRACES = (1e-10, 1e-8, 1e-7)
# Newton's cost is cubic in the rows. Beyond this many more than m^2, a conic solver goes first.
_NEWTON_FIRST = 1000
# How often G's program may take in more points to predict.
_MOST_CUTS = 30


@dataclass(frozen=True)
class Engine:
    """`method` is "auto", "newton" or "conic"; `solver` names a conic solver or leaves it open."""

    method: str = "auto"
    solver: str | None = None

    def check(self, task: Task) -> None:
        if self.method == "newton" and not newton_program.is_smooth(task):
            raise DesignError(
                "The newton method needs a smooth criterion and at most linear constraints, which "
                "rules out E, G, Maximin, WorstCase, Concave, EfficiencyAtLeast and callables. "
                "Use 'auto' or 'conic'."
            )
        if not self.uses_newton(task):
            check_size(task, self.solver or "SCS")

    def uses_newton(self, task: Task) -> bool:
        return self.method != "conic" and newton_program.applies(task)

    def solve(self, working: WorkingSet, attempt: Attempt, enough: float, clock: Clock) -> Solution:
        """Try solvers until the gap is within `enough`. Keep the best x and the tightest bound."""
        best, failures = None, []
        # Under a callable the bound needs every candidate, so any feasible x must do here.
        bounded_elsewhere = working.task.limits.custom is not None
        # No solver can close the part of a gap that is charged for errors in the rows.
        charged = math.log1p(working.task.candidates.basis.uncertainty)
        for method, solver in self._solvers(working):
            try:
                x, dual = _refined(solver, working, attempt, clock)
                log_upper = working.bound(dual)
                x, log_value = _salvaged(working, x, log_upper - enough / 4)
            except (SolverError, np.linalg.LinAlgError) as error:
                failures.append(str(error))
                continue
            found = Solution(working.index, x, log_value, dual, log_upper, method)
            best = found.or_better(best, 0)
            feasible = best.log_value > -math.inf
            if best.gap <= enough + charged or (bounded_elsewhere and feasible) or clock.expired:
                break
        if best is None:
            raise SolverError(
                " ".join(failures)
                or f"The working set has grown beyond Newton's {newton_program.MAX_ROWS:,} rows."
            )
        return best

    def _solvers(self, working: WorkingSet) -> list[tuple[str, Solver]]:
        _, k, _, m = working.rows.shape
        names = [self.solver] if self.solver else default_solvers(m)
        conic: list[tuple[str, Solver]] = [
            ("conic", functools.partial(solve_conic, name)) for name in names
        ]
        if not self.uses_newton(working.task):
            return conic
        size = newton_program.dense_size(working.task, k)
        newton: list[tuple[str, Solver]] = []
        if size <= newton_program.MAX_ROWS:
            newton.append(("newton", newton_program.solve_newton))
        if self.method == "newton":
            return newton
        return newton + conic if size < _NEWTON_FIRST + m * m else conic + newton


def _refined(
    solver: Solver, working: WorkingSet, attempt: Attempt, clock: Clock
) -> tuple[Array, Dual]:
    """A criterion that is built from cuts is refined at the solver's x, and solved again."""
    task = working.task
    x, dual = solver(working, attempt, clock)
    for _ in range(0 if all(objective.smooth for objective in task.objectives) else _MOST_CUTS):
        factor = working.factor(x)
        refined = [objective.refine(factor) for objective in task.objectives]
        if not any(refined) or clock.expired:
            break
        gap = math.inf if task.limits.floors else working.bound(dual) - task.log_value(factor)
        if gap < attempt.accuracy:
            break
        x, dual = solver(working, attempt, clock)
    return x, dual


def _salvaged(working: WorkingSet, x: Array, goal: float) -> tuple[Array, float]:
    """x made feasible and its log value, with a trace of weight everywhere if that helps."""
    x = working.repaired(x)
    scored = [(x, working.score(x))]
    if goal - scored[0][1] > max(_TRACES) and x.min() < FEASIBLE:
        trials = [working.repaired(x + trace / len(x)) for trace in _TRACES]
        scored += [(trial, working.score(trial)) for trial in trials]
    return max(scored, key=lambda pair: pair[1])
