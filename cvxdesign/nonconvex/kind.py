"""A problem that is not convex: a smooth program, beside a convex relaxation on the same list."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from ..algorithms.loop import Iterative
from ..checks import Array
from ..criteria.concave import Concave
from ..criteria.family import Criterion, Spanning
from ..errors import DesignError
from ..exact.request import Request
from ..kinds.base import Kind, WeightsLike
from ..kinds.designs import design_from
from ..kinds.listed import OnList
from ..methods import Auto, Method
from ..models.base import Model
from ..results.certificate import Certificate
from ..results.design import Design
from ..results.plan import Plan
from ..results.report import Report
from ..running import Clock
from ..runs import Runs
from ..solvers.solution import Solution
from ..tolerances import TINY
from .conditions import examine
from .covariance import MinCovariance
from .equalities import Equality
from .lagrangian import Lagrangian
from .multistart import multistart
from .on_simplex import CovarianceObjective
from .program import program_for
from .relaxations import fixed_levels, implied_floors, lagrangian_bound

if TYPE_CHECKING:
    import cvxpy as cp

# A design is called a global optimum only within this, however loose the user's tolerance.
_GLOBAL = 1e-6


class Nonconvex(Kind):
    def __init__(
        self, model: Model, criterion: Criterion | MinCovariance, constraints: Sequence[object]
    ) -> None:
        if model.known.rows is not None:
            raise _needs_convexity("existing=")
        if isinstance(criterion, Concave):
            raise _needs_convexity("Concave")
        self.equalities = [c for c in constraints if isinstance(c, Equality)]
        if isinstance(criterion, MinCovariance):
            self.relaxation = OnList(model, Spanning(repr(criterion)), constraints)
        else:
            self.relaxation = OnList(model, criterion, constraints, implied_floors(self.equalities))
        self.formulation = self.relaxation.formulation
        self.program = program_for(self.formulation, criterion, self.equalities)

    @property
    def extent(self) -> str:
        return self.relaxation.extent

    def read_weights(self, weights: WeightsLike) -> Solution:
        return self.relaxation.read_weights(weights)

    def regressors(self) -> Array:
        return self.relaxation.regressors()

    def solve(self, method: Method, tol: float, clock: Clock) -> Design:
        found = self._run(method, tol, clock)
        certificate = self.certify(found, tol)
        conditions, miss = certificate.conditions, ""
        assert conditions is not None
        if not (conditions.first_order or certificate.optimality == "global"):
            miss = f"a directional derivative of {conditions.largest_derivative:.3g}"
            miss = miss if conditions.feasible else "weights that are not feasible"
        return design_from(self.formulation, found, certificate, [], miss, tol, clock)

    def _run(self, method: Method, tol: float, clock: Clock) -> Solution:
        if isinstance(method, Auto):
            return multistart(self.program, [repr(equality) for equality in self.equalities], clock)
        if isinstance(method, Lagrangian):
            return method._run_on(method._combined(self.formulation, self.program), tol, clock)
        if not isinstance(method, Iterative):
            raise _needs_convexity(f"The {method.name} method")
        method._require_smooth_and_free(self.formulation)
        return method._run_on(CovarianceObjective(self.program), tol, clock)

    def certify(self, design: Solution, tol: float) -> Certificate:
        """The local conditions, and a relaxation's bound where there is one."""
        program, problem = self.program, self.formulation
        conditions, strict = examine(program, design, tol), min(tol, _GLOBAL)
        status = "local" if conditions.second_order else "unverified"
        if program.covariances:  # minus a sum of squares is at most 0
            root = program.root_at(design.support, design.weights)
            value = program.value(root) if program.estimable(design) else -math.inf
            if conditions.feasible and program.meets_targets(root, strict):
                status = "global"
            return Certificate(
                None, value, 0.0, status, problem.checked_over(False), conditions=conditions
            )
        relaxed = replace(problem.best, support=design.support, weights=design.weights)
        plain = problem.certificate(relaxed, tol)
        if not conditions.feasible:
            return replace(
                plain,
                efficiency_bound=None,
                proved=False,
                proved_bound=0.0,
                optimality=status,
                conditions=conditions,
            )
        if plain.optimality != "global":
            multipliers = conditions.multipliers / max(plain.value, TINY)
            relaxed = relaxed.with_best_bound(lagrangian_bound(program, multipliers, strict))
        log_upper = min([relaxed.log_upper, *fixed_levels(problem, self.equalities)])
        result = problem.certificate(replace(relaxed, log_upper=log_upper), strict)
        return replace(
            result,
            optimality="global" if result.optimality == "global" else status,
            checked_over=f"{problem.task.candidates.scope(True)}, against a convex relaxation",
            conditions=conditions,
        )

    def exact(self, request: Request, clock: Clock) -> Plan:
        raise _needs_convexity("An exact plan")

    def evaluate(self, new: Runs, old: Runs | None) -> Report:
        raise _needs_convexity("evaluate")

    def to_cvxpy(self) -> "tuple[cp.Problem, cp.Variable]":
        raise _needs_convexity("to_cvxpy")


def _needs_convexity(what: str) -> DesignError:
    return DesignError(
        f"{what} needs a convex problem, and MinCovariance and equality constraints are not "
        "convex. Use solve() with its default method."
    )
