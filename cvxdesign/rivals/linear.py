"""A rival that is linear in its parameters: one convex problem, with all its proofs."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..exact.request import Request
from ..kinds.base import WeightsLike
from ..methods import Method
from ..results.certificate import Certificate
from ..results.design import Design
from ..results.plan import Plan
from ..results.report import Report
from ..running import Clock
from ..runs import Runs
from ..solvers.solution import Solution
from .first_fit import first_fit
from .fitting import linear_fit
from .gaps import Linearised, moves_and_shares
from .kind import AgainstRival, Chooser, require_plain, reread
from .rivalry import Rivalry

if TYPE_CHECKING:
    import cvxpy as cp


class AgainstLinear(AgainstRival):
    """The gaps are taken at a first fit, so that the last column is small and well conditioned."""

    def __init__(self, rivalry: Rivalry, constraints: Sequence[object], choose: Chooser) -> None:
        super().__init__(rivalry, constraints, choose)
        self.first = first_fit(rivalry, functools.partial(linear_fit, rivalry))
        self.gaps = Linearised(rivalry, self.first[None])
        self.inner = self.convex(self.gaps)

    def solve(self, method: Method, tol: float, clock: Clock) -> Design:
        return self._fitted(self.inner.solve(method, tol, clock))

    def solve_and_prove(self, method: Method, tol: float, clock: Clock) -> Design:
        return self._fitted(self.inner.solve_and_prove(method, tol, clock))

    def _fitted(self, design: Design) -> Design:
        """A singular design has many best fits, and the dual tells which bounds the optimum."""
        fits, dual = self.first[None], design.certificate.dual
        fits = fits if dual is None else fits + moves_and_shares(dual)[0]
        theta = linear_fit(self.rivalry, self._sample_of(design), fits[0]).theta
        return self._presented(design, theta, fits, np.ones(1))

    def certify(self, design: Solution, tol: float) -> Certificate:
        return replace(self.inner.certify(design, tol), dual=None)

    def value_of(self, weights: WeightsLike) -> float:
        return self.inner.value_of(weights)

    def exact(self, request: Request, clock: Clock) -> Plan:
        require_plain(request)
        plan = self.inner.exact(replace(request, old=reread(request.old, self.gaps)), clock)
        sample = self._sample_of_runs(plan.table, np.ones(len(plan.table)), request.old)
        fit = self.rivalry.labelled(linear_fit(self.rivalry, sample, self.first).theta)
        return replace(plan, parameters=list(self.rivalry.truth.names), rival_fit=fit)

    def evaluate(self, new: Runs, old: Runs | None) -> Report:
        estimates = self._estimates(new, old)
        gaps = self.inner.evaluate(
            replace(new, rows=self.gaps.rows(new.table)), reread(old, self.gaps)
        )
        sample = self._sample_of_runs(new.table, new.amounts, old)
        return replace(
            estimates,
            value=gaps.value,
            efficiency=gaps.efficiency,
            efficiency_bound=gaps.efficiency_bound,
            reference=gaps.reference,
            bound_proved=gaps.bound_proved,
            rival_fit=self.rivalry.labelled(linear_fit(self.rivalry, sample, self.first).theta),
            _headline=gaps._headline,
            _claim=gaps._claim,
        )

    def to_cvxpy(self) -> "tuple[cp.Problem, cp.Variable]":
        return self.inner.to_cvxpy()
