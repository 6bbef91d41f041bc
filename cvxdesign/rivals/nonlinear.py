"""A rival that is not known to be linear. Every value rests on a search for its best fit."""

import copy
import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..constraints.convex import Bounds
from ..errors import ConvergenceWarning, DesignError, NotEstimableError, collecting, warn
from ..exact.centre import centre_runs
from ..exact.choices import lattice_for
from ..exact.request import Request
from ..information.known import Known
from ..kinds.base import WeightsLike
from ..kinds.convex import feasible_factor
from ..methods import Auto, Conic, Method
from ..models.base import Model
from ..results.certificate import Certificate, claim
from ..results.design import Design
from ..results.plan import Plan
from ..results.report import Report
from ..running import Clock, floor6, running
from ..runs import Runs
from ..solvers.solution import Solution
from ..spaces.base import FiniteSpace
from ..spaces.regions import Region
from ..spaces.unlisted import Unlisted
from .first_fit import first_fit
from .fitting import Fitter
from .gaps import Blended, Linearised
from .kind import AgainstRival, Chooser, require_plain, reread
from .rivalry import Rivalry, Sample
from .search import Bound, Search, Trial
from .verdicts import certificate_of, verdict_on

if TYPE_CHECKING:
    import cvxpy as cp

# The gap of an optimum that other designs are judged by, and the one beyond which that is said.
_REFERENCE_TOL, _LOOSE = 1e-7, 1e-6
# The search aims at this share of the tolerance, and each convex problem at that share of its aim.
_SHARE = 0.2
# A cloud's optimum is only a start for its region's, and is sought to this gap.
_CLOUD_TOL = 1e-4


class Optimum(NamedTuple):
    trial: Trial
    bound: Bound
    # The last linearisation, as damped as the search found that it had to be.
    gaps: Linearised


class AgainstNonlinear(AgainstRival):
    def __init__(self, rivalry: Rivalry, constraints: Sequence[object], choose: Chooser) -> None:
        super().__init__(rivalry, constraints, choose)
        if isinstance(rivalry.truth.space, Unlisted):
            raise _needs_linear("A space with too many factors to list")
        self.fitter = fitter = Fitter(rivalry)
        self.first = first_fit(rivalry, lambda sample, near: fitter.best(sample, near[None]))
        self.inner = self.convex(Blended(rivalry, self.first[None], np.ones(1)))

    def _optimise(self, method: Method, tol: float, clock: Clock) -> Optimum:
        """On a region, most rounds are made on its cloud, where they cost far less."""

        def solve(gaps: Model) -> Design:
            with collecting(ConvergenceWarning, UserWarning):
                return self.convex(gaps).solve(method, _SHARE**2 * tol, clock.aside())

        search = Search(self.rivalry, self.fitter, solve, self._sample_of, _SHARE * tol, clock)
        fits, shares = self.first[None], np.ones(1)
        if isinstance(self.rivalry.truth.space, Region):
            cloud = self.inner.formulation.model.space._listed()
            rough = replace(
                search, solve=lambda gaps: solve(gaps.on(cloud)), tol=_CLOUD_TOL, whole=False
            )
            fits, shares, _ = rough.run(fits, shares)[1]
            search.damping = rough.damping
        trial, bound = search.run(fits, shares)
        return Optimum(trial, bound, search.linearised(bound))

    @functools.cached_property
    def _optimum(self) -> Optimum:
        with running() as clock:
            return self._optimise(Auto(), _REFERENCE_TOL, clock)

    def solve(self, method: Method, tol: float, clock: Clock) -> Design:
        if not isinstance(method, Auto | Conic):
            raise _needs_linear(f"The {method.name} method")
        trial, bound, _ = self._optimise(method, tol, clock)
        design, certificate = trial.design, verdict_on(self.fitter, trial, bound, tol, clock)
        design = replace(
            design,
            certificate=certificate,
            converged=certificate.optimality != "unverified",
            history=clock.history(),
            _headline=self._headline(design._headline, certificate.value),
        )
        return self._presented(design, trial.fit.theta, bound.fits, bound.shares)

    def solve_and_prove(self, method: Method, tol: float, clock: Clock) -> Design:
        design = self.solve(method, tol, clock)
        warn(
            "There is no proof, as the rival is not known to be linear in its parameters. "
            f"{design.certificate._verdict}."
        )
        return design

    def _headline(self, line: str, value: float) -> str:
        """The headline of a result for some other model, with this value. Damping is no prior."""
        extent = line.partition("criterion ")[0].replace(Known(np.zeros(0)).words, "")
        return f"{extent}{self.inner.formulation.value_line(value)}"

    def _sample_at(self, design: Solution) -> Sample:
        return self._sample(self.rivalry.truth.settings(design.support), design.weights)

    def certify(self, design: Solution, tol: float) -> Certificate:
        if self.constraints:
            feasible_factor(self.inner.formulation.task, design)
        bound = self._optimum.bound
        fit = self.fitter.best(self._sample_at(design), bound.fits)
        return certificate_of(self.fitter, fit, bound, tol)

    def value_of(self, weights: WeightsLike) -> float:
        sample = self._sample_at(self.read_weights(weights))
        return self.fitter.near(sample, self._optimum.bound.fits).value

    def evaluate(self, new: Runs, old: Runs | None) -> Report:
        estimates, (best, bound, _) = self._estimates(new, old), self._optimum
        self.inner.formulation.model.rows(new.table)  # refuses a run at which a mean is undefined
        fit = self.fitter.best(self._sample_of_runs(new.table, new.amounts, old), bound.fits)
        found = certificate_of(self.fitter, fit, bound, _LOOSE)
        reference = f"the optimal approximate design for T, over {found.checked_over}"
        if self.constraints:
            reference += " (the table was not checked against the constraints)"
        if best.fit.value * (1 + _LOOSE) < bound.upper:
            reference += f"; it is known only to {floor6(best.fit.value / bound.upper)}"
        return replace(
            estimates,
            value=found.value,
            efficiency=found.value / (best.fit.value or bound.upper),
            efficiency_bound=found.efficiency_bound,
            reference=reference,
            bound_proved=False,
            rival_fit=self.rivalry.labelled(fit.theta),
            _headline=self._headline(estimates._headline, found.value),
            _claim=claim(found.efficiency_bound or 0, False, 0, found._rests_on),
        )

    def exact(self, request: Request, clock: Clock) -> Plan:
        """Plan for the rival as it is linearised at the optimum, and then fit it on that plan."""
        require_plain(request)
        if request.prove:
            raise _needs_linear("prove=True")
        _, bound, gaps = self._relaxed(request)._optimise(Auto(), _LOOSE, clock.aside())
        gaps = Linearised(self.rivalry, gaps.fits, gaps.damping)
        with collecting(ConvergenceWarning, UserWarning):
            plan = self.convex(gaps).exact(replace(request, old=reread(request.old, gaps)), clock)
        sample = self._sample_of_runs(plan.table, np.ones(len(plan.table)), request.old)
        fit = self.fitter.best(sample, bound.fits)
        found = certificate_of(self.fitter, fit, bound, _LOOSE)
        if not found.value:
            raise NotEstimableError(
                f"No plan of {request.total} runs was found that the rival cannot fit exactly. "
                "Try more runs."
            )
        hurried = ", as the time limit ran out" if (cut_short := clock.expired) else ""
        return replace(
            plan,
            value=found.value,
            efficiency_bound=found.efficiency_bound,
            proved_optimal=False,
            bound_proved=False,
            cut_short=cut_short,
            parameters=list(self.rivalry.truth.names),
            rival_fit=self.rivalry.labelled(fit.theta),
            _summary=[
                self._headline(plan._summary[0], found.value),
                f"Found by a heuristic search, not proved optimal{hurried}. "
                f"{found._verdict}, against the best such plan.",
            ],
        )

    def _relaxed(self, request: Request) -> "AgainstNonlinear":
        """The problem of proportions for the runs that a request leaves to choose."""
        truth, made = self.rivalry.truth, [] if request.old is None else [request.old.table]
        if count := int(request.centres.sum()):
            made.append(centre_runs(truth, lattice_for(truth, request), count)[0])
        relaxed = copy.copy(self)
        if made:
            settings = pd.concat(made)
            known = Known(share=request.runs / (request.runs + len(settings)), settings=settings)
            relaxed.rivalry = copy.copy(self.rivalry)
            relaxed.rivalry.truth = truth.knowing(known)
        if request.most == 1 and isinstance(truth.space, FiniteSpace):
            relaxed.constraints = [*self.constraints, Bounds(upper=1 / request.runs)]
        return relaxed

    def to_cvxpy(self) -> "tuple[cp.Problem, cp.Variable]":
        raise _needs_linear("to_cvxpy")


def _needs_linear(what: str) -> DesignError:
    return DesignError(
        f"{what} needs a rival that is known to be linear in its parameters: a formula, or an "
        "expression such as a + b*x."
    )
