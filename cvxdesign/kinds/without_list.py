"""A convex problem on a space with too many factors to list or to cover."""

import math
from collections.abc import Sequence
from typing import NoReturn, cast

import numpy as np

from ..ceiling import ceiling_of
from ..certificates.efficiency import standing, value_error
from ..checks import distribution
from ..criteria.combined import Level
from ..criteria.objective import as_value
from ..errors import DesignError
from ..evaluation import report_on
from ..exact.planning import planned
from ..exact.request import Request
from ..formulation import Formulation
from ..information.sampled import Sampled
from ..methods import Method
from ..models.base import Model
from ..results.certificate import Certificate
from ..results.design import Design
from ..results.plan import Plan
from ..results.report import Report
from ..running import Clock, running
from ..runs import Runs
from ..solvers import convex
from ..solvers.engine import Engine
from ..solvers.pools import on_list
from ..solvers.solution import Solution
from ..spaces.unlisted import Unlisted
from ..tables import as_table
from .base import Kind, WeightsLike, needing_no_list
from .convex import feasible_factor

# An optimum that efficiencies are measured against is sought to this gap, in so many rounds.
_LEVEL_TOL, _LEVEL_ROUNDS = 1e-2, 4


class WithoutList(Kind):
    """It plans and scores runs. Optimal proportions would have thousands of points."""

    def __init__(self, model: Model, criterion: object, constraints: Sequence[object]) -> None:
        self.space = cast(Unlisted, model.space)
        goal = needing_no_list(criterion, constraints, "a space with so many factors")
        candidates = Sampled(self.space, model.source(), model.rows_at, None, model.noise)
        self.formulation = _OnSample(model, candidates, on_list, goal, constraints)

    @property
    def extent(self) -> str:
        return repr(self.space)

    def solve(self, method: Method, tol: float, clock: Clock) -> NoReturn:
        raise DesignError(
            f"There are too many settings for optimal proportions in {self.space!r}. Use "
            "exact(runs), or --runs, which plans whole runs without listing them."
        )

    def read_weights(self, weights: WeightsLike) -> Solution:
        given = weights.table if isinstance(weights, Design | Plan) else weights
        table = as_table(given, "On a space that cannot be listed, the design to certify")
        shares = distribution(self.formulation.model.amounts(table), "weights")
        return Solution(self.space._lattice.locate(table), shares)

    def certify(self, design: Solution, tol: float) -> Certificate:
        task, ceiling = self.formulation.task, ceiling_of(self.formulation)
        factor = feasible_factor(task, design)
        log_value, upper = task.log_value(factor), ceiling.log_upper
        if upper == math.inf:
            return Certificate(
                None, task.objective.value(log_value), None, "unverified", ceiling.reason
            )
        at_least = log_value - value_error(log_value, task.objective, task.candidates.basis, factor)
        bound, proved, so_far = standing(task.objective, factor, at_least, upper, upper, tol)
        optimal = "global" if proved else "searched"
        return Certificate(
            efficiency_bound=bound,
            value=as_value(log_value),
            optimum_at_most=as_value(upper),
            optimality=optimal if bound >= 1 / (1 + tol) else "unverified",
            checked_over=f"all of {self.space!r}, by the model's structure",
            proved=proved,
            proved_bound=so_far,
            _rests_on=self.formulation.rests_on,
        )

    def exact(self, request: Request, clock: Clock) -> Plan:
        return planned(self.formulation, request, clock)

    def evaluate(self, new: Runs, old: Runs | None) -> Report:
        return report_on(self.formulation, new, old)


class _OnSample(Formulation):
    def _level(self) -> Level:
        """A sharp bound stands for the optimum. Otherwise a design's points climb, in turn with
        its weights, and the level is only what that search reached."""
        if (ceiling := ceiling_of(self)).sharp:
            return Level(ceiling.log_upper, ceiling.log_upper)
        task, sampled = self.solved_as, cast(Sampled, self.task.candidates)
        points = sampled.support_at(np.arange(sampled.size))
        with running() as clock:
            for left in reversed(range(_LEVEL_ROUNDS)):
                found = convex.solve(
                    on_list, task.on_rows(sampled.raw(points)), Engine(), _LEVEL_TOL, clock
                )
                points = points[found.support]
                if left:
                    peaks = sampled.peaks(found.dual.root(task.prior_size), points)[0]
                    points = np.unique(np.vstack([points, peaks]), axis=0)
            log_value = self.task.log_value(self.task.factor(points, found.weights))
        return Level(log_value, log_value, proved=False)
