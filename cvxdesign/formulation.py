"""A problem as the methods see it: whitened candidates, an objective and limits."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .certificates.bounds import kiefer_wolfowitz_bound
from .certificates.dual import Dual
from .checks import Array
from .constraints.convex import Bounds, EfficiencyAtLeast, Linear
from .constraints.limits import floors, linear_limits
from .criteria.combined import Level
from .criteria.compound import as_criterion
from .criteria.context import Context, candidates_of
from .criteria.family import Criterion
from .criteria.matrix_mean import MatrixMean
from .criteria.objective import Objective
from .criteria.prediction import GOptimal
from .errors import DesignError, NotEstimableError
from .models.base import Model
from .nonconvex.covariance import MinCovariance, log_value_of, minus_squares
from .nonconvex.equalities import EfficiencyEquals, Equality
from .nonconvex.program import SmoothProgram
from .running import Clock
from .solvers import convex
from .solvers.engine import Engine
from .solvers.pools import on_list
from .solvers.region_search import on_region
from .solvers.solution import Solution
from .spaces.regions import Region
from .task import Task


class Formulation:
    """`task` is the convex problem, or the convex relaxation of `program` if there is one."""

    def __init__(self, model: Model, criterion: Any, constraints: Any = ()) -> None:
        self.model, self.constraints = model, _as_list(constraints)
        self.criterion: Criterion | MinCovariance = (
            criterion if isinstance(criterion, MinCovariance) else as_criterion(criterion)
        )
        self.equalities = [c for c in self.constraints if isinstance(c, Equality)]
        self.convex = isinstance(self.criterion, Criterion) and not self.equalities
        self.region = model.space if isinstance(model.space, Region) else None
        if self.region and not (
            self.convex and all(isinstance(c, EfficiencyAtLeast) for c in self.constraints)
        ):
            raise DesignError(
                "On a continuous region the only constraint is EfficiencyAtLeast, and "
                "the criterion "
                "must be convex. The others need a fixed list of candidates: use a Grid or a table."
            )
        self.search = on_region if self.region else on_list
        candidates = candidates_of(model)
        if not candidates.basis.rank:
            raise NotEstimableError(
                "Some point of the prior or the whole model carries no information at all."
                if len(model.prior) > 1
                else "Every row of the model is zero, so nothing can be estimated."
            )
        limits = linear_limits(self.constraints, candidates.size)
        prior_points = np.arange(len(model.prior))
        self.context = Context(model, candidates, candidates.basis, prior_points, self._optimum)
        self._optima: dict[tuple[int, ...], Level] = {}
        identity = np.tile(np.eye(candidates.basis.rank), (len(prior_points), 1, 1))
        determinant = MatrixMean(0, identity, prior_points, model.prior)
        named = isinstance(self.criterion, Criterion)
        objective = (
            self.criterion._bind(self.context)
            if isinstance(self.criterion, Criterion)
            else determinant
        )
        relaxed = [
            EfficiencyAtLeast(c.criterion, c.level * (1 - 1e-8))
            for c in self.equalities
            if isinstance(c, EfficiencyEquals) and named
        ]
        self._given_floors = floors(self.constraints, self.context)
        limits = replace(limits, floors=self._given_floors + floors(relaxed, self.context))
        self.task = Task(objective, candidates, limits)
        # Kiefer and Wolfowitz: G and D then share their optima, and G's best value is exactly 1.
        one_variance = model.constant_variance and len(prior_points) == 1
        one_response = model.responses == 1 or not model.has_responses
        as_d = (
            isinstance(self.criterion, GOptimal)
            and one_variance
            and one_response
            and not self.constraints
        )
        self.solved_as = replace(self.task, objective=determinant) if as_d else self.task
        self.program = None if self.convex else self._program()

    def _program(self) -> SmoothProgram:
        task = self.task
        objectives = [task.objective, *(floor.objective for floor in self._given_floors)]
        if task.limits.custom or not all(objective.smooth for objective in objectives):
            raise DesignError(
                "MinCovariance and equality constraints combine with smooth criteria only (not E, "
                "G or Maximin), and not with callable constraints."
            )
        equalities = [equality._function(self.context) for equality in self.equalities]
        above = [log_value_of(floor.objective, floor.level.high) for floor in self._given_floors]
        if not isinstance(self.criterion, MinCovariance):
            return SmoothProgram(task, [log_value_of(task.objective)], equalities, above)
        covariances = self.criterion._covariances(self.context)
        groups = [covariances] if self.criterion.combine == "sum" else [[c] for c in covariances]
        return SmoothProgram(
            task, [minus_squares(group) for group in groups], equalities, above, covariances, True
        )

    def ceilings(self) -> list[float]:
        """Log values that no feasible design exceeds, because a constraint fixes the criterion."""
        mine = self.task.objective
        return [
            self._optimum(c.criterion, self.context.prior_points).high + np.log(c.level)
            for c in self.equalities
            if isinstance(c, EfficiencyEquals)
            and (c.criterion is self.criterion or _same(mine, c.criterion._bind(self.context)))
        ]

    def objective_in(self, context: Context) -> Objective:
        """The convex criterion in other coordinates."""
        assert isinstance(self.criterion, Criterion)
        return self.task.objective if context is self.context else self.criterion._bind(context)

    @property
    def checked_over(self) -> str:
        """What a bound covers, in a certificate's words."""
        scope = self.task.candidates.scope
        if self.constraints:
            scope += " under the constraints"
        if self.model.differenced:
            scope += ", with the model's derivatives taken numerically"
        return scope

    def value_line(self, value: float) -> str:
        """The criterion, its value, and the familiar form of that."""
        T, figure = len(self.model.prior), ""
        if isinstance(self.criterion, Criterion) and 0 < value < math.inf:
            figure = self.criterion._figure(math.log(value), self.task.objective, self.context)
        prior = f", over {T} prior points" if T > 1 else ""
        line = f"criterion {self.criterion!r}{prior}: value {value:.7g}"
        return f"{line} ({figure})" if figure else line

    def require_convex(self, what: str) -> None:
        if not self.convex:
            raise DesignError(
                f"{what} needs a convex problem, and MinCovariance and equality constraints are "
                "not convex. Use solve() with its default method."
            )

    def optimise(self, engine: Engine, tol: float, clock: Clock) -> Solution:
        """The optimum of `task`."""
        return self.translated(convex.solve(self.search, self.solved_as, engine, tol, clock))

    def translated(self, solution: Solution) -> Solution:
        """A solution of `solved_as`, as one of `task`."""
        if self.solved_as is self.task:
            return solution
        factor = self.task.factor(solution.support, solution.weights)
        log_value = self.task.log_value(factor)
        dual = (
            solution.dual
            if log_value == -np.inf
            else Dual(self.solved_as.objective.slope(factor.root)[1])
        )
        return replace(
            solution,
            log_value=log_value,
            dual=dual,
            log_upper=kiefer_wolfowitz_bound(self.task),
        )

    @functools.cached_property
    def best(self) -> Solution:
        """The optimum of `task`, tight enough to judge other designs by."""
        return self.optimise(Engine(), 2e-8, Clock())

    def _optimum(self, criterion: Criterion, prior_points: Array) -> Level:
        key = (id(criterion), *prior_points.tolist())
        if key not in self._optima:
            whole = len(prior_points) == len(self.model.prior)
            model = self.model if whole else self.model.at_point(int(prior_points[0]))
            best = Formulation(model, criterion).best
            self._optima[key] = Level(best.log_value, max(best.log_upper, best.log_value))
        return self._optima[key]


def _same(a: Any, b: Any) -> bool:
    if not (isinstance(a, MatrixMean) and isinstance(b, MatrixMean)):
        return False
    return a.p == b.p and np.array_equal(a.K, b.K) and np.array_equal(a.offset, b.offset)


def _as_list(constraints: Any) -> Sequence[Any]:
    listed = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    listed = [] if constraints is None else listed
    for constraint in listed:
        known = isinstance(constraint, Bounds | Linear | EfficiencyAtLeast | Equality)
        if not known and (not callable(constraint) or isinstance(constraint, type)):
            raise DesignError(
                f"Unknown constraint {constraint!r}. Use Bounds, Linear, EfficiencyAtLeast, "
                "EqualVariance, Uncorrelated, EfficiencyEquals, or a function of the cvxpy weights."
            )
    return listed
