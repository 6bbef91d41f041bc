"""From a request for runs to a plan: bound, construct, search, and prove if asked."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..checks import Array, counted
from ..constraints.limits import Limits
from ..errors import DesignError, InfeasibleError, NotEstimableError
from ..results.plan import Plan
from ..running import Clock
from .branch_and_bound import MAX_SLOTS, branch_and_bound
from .choices import Choices
from .factor_search import FactorSearch
from .incumbent import Incumbent
from .pool import Quotas
from .relaxation import Relaxation
from .request import PROOF
from .run_sheet import run_sheet


class Planner(ABC):
    """A subclass knows one way to search. `choices` is None unless the space has factors."""

    def __init__(self, relaxation: Relaxation, choices: Choices | None, clock: Clock) -> None:
        self.relaxation, self.choices, self.clock = relaxation, choices, clock
        self.problem, self.request = relaxation.problem, relaxation.request
        self.rng = np.random.default_rng(self.request.seed)
        self.task = relaxation.within(self._limits())
        relaxation.require_enough_runs()
        self.best = Incumbent(relaxation, self._quotas, clock)
        # Changes of a factor cannot follow limits on single candidates.
        changeable = choices is not None and not self.problem.task.limits.per_candidate
        self.by_factors = (
            FactorSearch(self.best, choices, self.rng.spawn(1)[0])
            if choices and changeable
            else None
        )

    def plan(self, bound: float, reason: str) -> Plan:
        """`bound` is a proved one from structure. If there is none, `reason` says why."""
        best, request = self.best, self.request
        best.bound_by(bound, bound)
        if self.by_factors and request.effort and bound < math.inf:
            self.by_factors.construct()
        if not best.optimal:
            every = self._every_setting() if request.prove else None
            self._search()
            if every is not None and best.log_value <= best.log_proved - PROOF:
                self._prove(every)
        if not best.valid:
            raise self._failure()
        if self.choices and self.choices.lattice.continuous and self.choices.lattice.region._sparse:
            best.support = self.choices.without_traces(best.support, best.totals > 0)
        return run_sheet(best, reason, self.rng)

    def _limits(self) -> Limits:
        """The limits on the proportions that the request implies. It refuses what cannot be met."""
        return self.problem.task.limits

    def _quotas(self, support: Array) -> Quotas:
        """The limits on the counts of a support."""
        assert self.choices is not None
        return self.choices.quotas(self.choices.points(support))

    @abstractmethod
    def _search(self) -> None: ...

    def _every_setting(self) -> Array:
        """The support on which to prove a plan optimal."""
        assert self.choices is not None
        if (points := self.choices.lattice.listed(MAX_SLOTS // len(self.request.sizes))) is None:
            raise DesignError(
                f"prove=True needs a finite space with at most {MAX_SLOTS:,} candidates times "
                "blocks. Without it, a plan still has a bound where one is known."
            )
        return self.choices.support(points)

    def _prove(self, every: Array) -> None:
        """Branch and bound lowers the bound to the value of the best plan."""
        best = self.best
        pool, exact = best.pool_with(every), self.problem.exactly_known
        known_bound = best.log_proved if exact else best.log_upper
        best.counts, best.log_value, log_upper = branch_and_bound(
            pool, best.counts, best.log_value, known_bound, self.clock, best.report
        )
        best.bound_by(log_upper, log_upper if exact else math.inf)

    def _failure(self) -> DesignError:
        proved = self.request.prove and not self.clock.expired
        constrained = self.problem.constraints
        finding = "There is no" if proved else "The search found no"
        also = " and meet the constraints" if constrained else ""
        finer = ""
        if self.choices and (steps := self.choices.lattice.steps).stepped.any():
            counts = np.where(steps.stepped, steps.last - steps.first + 1, np.inf)
            name, fewest = self.choices.lattice.names[counts.argmin()], int(counts.min())
            finer = f", or a finer step: `{name}` has only {counted(fewest, 'setting')}"
        return (InfeasibleError if constrained else NotEstimableError)(
            f"{finding} plan of {self.request.total} runs that can estimate the target{also}. "
            f"Try more runs{finer}."
        )


class FactorPlanner(Planner):
    """It solves no relaxation and makes no scan, so its bound comes from structure alone."""

    def _search(self) -> None:
        search = self.by_factors
        assert search is not None
        search.start()
        if self.request.effort:
            search.construct()
            search.search(search.budget)
        search.polish()
