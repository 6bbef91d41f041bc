"""What all convex problems share, whatever their space."""

import math
from abc import abstractmethod
from dataclasses import replace

from ..certificates.bounds import bound_over_space
from ..certificates.dual import NO_DUAL, Dual
from ..errors import InfeasibleError
from ..evaluation import report_on
from ..information.factor import Factor
from ..methods import Method
from ..results.certificate import Certificate
from ..results.design import Design
from ..results.report import Report
from ..running import Clock
from ..runs import Runs
from ..solvers.convex import UPSET
from ..solvers.solution import Solution
from ..task import Task
from ..tolerances import WHOLE_SUM
from .base import Kind
from .designs import design_from, shadow_prices

# Weights from elsewhere may miss a constraint by this much, as a solver's usually do.
_LENIENT = 1e-6
# An error in the rows is blamed for a miss if so many times it exceeds the tolerance.
_ERROR_SHARE = 4


class Convex(Kind):
    @abstractmethod
    def _run(self, method: Method, tol: float, clock: Clock) -> Solution:
        """Call the method in the way that this space needs."""

    def solve(self, method: Method, tol: float, clock: Clock) -> Design:
        problem, found = self.formulation, self._run(method, tol, clock)
        found = replace(found, method=found.method or method.name)
        if abs((total := found.weights.sum()) - 1) > WHOLE_SUM:
            found = replace(found, weights=found.weights / total)
        if found.dual is NO_DUAL:
            found = self._with_proof(found, tol)
        elif problem.constraints:
            feasible_factor(problem.task, found)
        certificate = problem.certificate(found, tol)
        miss = ""
        if certificate.optimality == "unverified":
            miss = (
                f"a value of {certificate.value:.9g}, bounded by {certificate.optimum_at_most:.9g}"
                if certificate.efficiency_bound is None
                else f"an efficiency bound of {certificate.efficiency_bound:.9g}"
            )
        upper = math.inf if certificate.optimum_at_most is None else certificate.optimum_at_most
        if certificate.value > upper + tol * abs(upper):
            wrong = "its value exceeds its own bound, so one is wrong"
            tight = "a floor leaves so little room that rounding decides the value"
            found = replace(found, stopped=tight if problem.task.limits.floors else wrong)
        elif problem.row_error > tol / _ERROR_SHARE:
            cause = problem.model.approximation or "rounding in the model's rows"
            limit = f"{cause} left an error of {problem.charge:.0e}"
            found = replace(found, stopped=limit)
        elif problem.task.objective.signed:
            found = replace(found, stopped=UPSET)
        return design_from(
            problem, found, certificate, shadow_prices(problem, found), miss, tol, clock
        )

    def certify(self, design: Solution, tol: float) -> Certificate:
        return self.formulation.certificate(self._with_proof(design, tol), tol)

    def evaluate(self, new: Runs, old: Runs | None) -> Report:
        return report_on(self.formulation, new, old)

    def _with_proof(self, design: Solution, tol: float) -> Solution:
        """Bare weights, with their gradient as the dual if that suffices, else the optimum's."""
        problem, factor = self.formulation, feasible_factor(self.formulation.task, design)
        task, own = problem.solved_as, None
        if task.objective.smooth and task.limits.absent and factor.null is None:
            log_value, plane = task.objective.slope(factor.root)
            log_upper = bound_over_space(task, dual := Dual(plane), design.support)
            own = replace(design, log_value=log_value, dual=dual, log_upper=log_upper)
            if task is not problem.task:
                return problem.translated(own)
            if own.gap <= tol and (own := self._proved(own, tol)).gap <= tol:
                return own
        best = problem.best.with_best_bound(own)
        return replace(
            best,
            support=design.support,
            weights=design.weights,
            method=design.method,
            stopped=design.stopped,
        )

    def _proved(self, solution: Solution, tol: float) -> Solution:
        """A scan of a list is a proof already."""
        return solution


def feasible_factor(task: Task, design: Solution) -> Factor:
    """The design's M, once it is known to meet the constraints."""
    factor = task.factor(design.support, design.weights)
    miss, name = task.violation(design.support, design.weights, factor)
    if miss > _LENIENT:
        raise InfeasibleError(
            f"These weights miss {name} by {miss:.3g}, so they have no efficiency."
        )
    return factor
