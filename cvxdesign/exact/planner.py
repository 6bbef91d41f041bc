"""From a request for runs to a plan: relax, round, exchange, and prove if asked."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ..certificates.efficiency import as_value, efficiency
from ..checks import Array
from ..constraints.limits import Limits
from ..errors import DesignError, InfeasibleError, NotEstimableError
from ..formulation import Formulation
from ..results.plan import Plan
from ..running import Clock
from .pool import Pool, Quotas
from .relaxation import Relaxation
from .request import PROOF, Request
from .run_sheet import run_sheet
from .tabu_search import MOST_LEAVING, tabu_search

# The search's budget, in rank-one updates, and what a step costs before it makes any.
_WORK, _OVERHEAD = 2.8e8, 15_000
# A pool has the candidates that one step can score in this many updates, within these limits.
_WORK_PER_STEP, _POOL_SIZES = 1.5e6, (100, 2500)


class Planner(ABC):
    """The best plan so far: `counts` on each block's copy of a `support`.

    A subclass knows one kind of space: how to round on it, and where else to look for runs.
    """

    def __init__(self, problem: Formulation, request: Request, clock: Clock) -> None:
        if problem.task.limits.custom:
            raise DesignError(
                "Exact plans take Bounds, Linear and EfficiencyAtLeast, but no callables."
            )
        self.problem, self.request, self.clock = problem, request, clock
        self.rng, self.steps = np.random.default_rng(request.seed), 0
        self.relaxation = Relaxation(problem, request, self._limits())
        self.task, self.relaxed = (
            self.relaxation.task,
            self.relaxation.solve(PROOF / 4, clock.aside()),
        )
        self.log_value, self.log_upper = -math.inf, self.relaxed.log_upper
        self.support, totals = self._rounded()
        self.counts = _dealt(totals, request.sizes)

    def plan(self) -> Plan:
        """Improve the rounded relaxation, whose value bounds that of every plan.

        A tabu search swaps runs within a pool of promising candidates. Then each run is offered
        settings from outside the pool, and branch and bound closes the gap if a proof is wanted.
        """
        cost = self._cost_per_candidate()
        room = int(np.clip(_WORK_PER_STEP / cost, *_POOL_SIZES))
        pool = self._pool_with(self._promising(room))
        self._swap(pool, self._budget(pool, cost))
        if self.request.effort and self.log_value > -math.inf:
            self._look_beyond(room)
        if self.request.prove:
            self._prove()
        if self.log_value == -math.inf:
            raise self._failure()
        log_proved = self.problem.log_proved(replace(self.relaxed, log_upper=self.log_upper))
        log_upper, log_proved = np.array([self.log_upper, log_proved]) - self.relaxation.excess
        counts = self.counts.reshape(len(self.request.sizes), -1)
        return run_sheet(
            self.relaxation, self.support, counts, log_upper, log_proved, self.rng, self.clock
        )

    @abstractmethod
    def _limits(self) -> Limits:
        """The limits on the proportions that the request implies. It refuses what cannot be met."""

    @abstractmethod
    def _quotas(self, support: Array) -> Quotas:
        """The limits on the counts of a support."""

    @abstractmethod
    def _rounded(self) -> tuple[Array, Array]:
        """A support and whole counts on it, near the relaxation's optimum."""

    @abstractmethod
    def _look_beyond(self, room: int) -> None:
        """Improve a valid plan with settings from outside the first pool, `room` at a time."""

    def _prove(self) -> None:
        """Lower `log_upper` to the value of the best plan. `_limits` refuses where it cannot."""
        raise NotImplementedError

    def _ranked(self, count: int) -> Array:
        """The positions of the best scorers against the relaxation, best first."""
        return self.task.candidates.scan(self.relaxed.dual.root(self.task.prior_size), count).ranked

    @property
    def _totals(self) -> Array:
        return self.counts.reshape(len(self.request.sizes), -1).sum(axis=0)

    @property
    def _finished(self) -> bool:
        return self.clock.expired or self.log_value > self.log_upper - PROOF

    def _cost_per_candidate(self) -> float:
        """The rank-one updates that a step spends on each candidate of the pool."""
        task, blocks = self.task, len(self.request.sizes)
        T, _, responses, _ = task.candidates.source.shape
        m = task.candidates.basis.rank + (blocks - 1) * responses
        per_swap = T * sum(o.swap_cost(m, responses) for o in task.objectives) + len(
            task.limits.low
        )
        leaving = min(self.request.runs, MOST_LEAVING, blocks * (len(self.relaxed.support) + m))
        return per_swap * leaving

    def _budget(self, pool: Pool, cost: float) -> int:
        """The steps that reach the best known plans of the benchmark, or that `_WORK` affords."""
        m = self.task.candidates.basis.rank + (pool.blocks - 1) * pool.rows.shape[2]
        wanted = 100 + min(pool.runs, 40) * min(m, 30) * min(pool.n * pool.blocks / 3.5, 7.5)
        affordable = max(_WORK / (cost * pool.n + _OVERHEAD), 30)
        return int(self.request.effort * min(wanted, affordable))

    def _promising(self, room: int) -> Array:
        """The relaxation's support, the best scorers against it, and a random spread."""
        candidates = self.task.candidates
        if candidates.size <= room:
            positions = np.arange(candidates.size)
        else:
            top = self._ranked(min(candidates.size, 20 * room))
            thinned = top[np.geomspace(1, len(top), 2 * room // 3).astype(int) - 1]
            scattered = self.rng.integers(candidates.size, size=room // 4)
            positions = np.concatenate([candidates.spanning, top[: room // 4], thinned, scattered])
        return np.concatenate([self.relaxed.support, candidates.support_at(positions)])

    def _pool_with(self, more: Array) -> Pool:
        """Restate the plan on its own points and some more, and give their pool."""
        counts = self.counts.reshape(len(self.request.sizes), -1)
        used = counts.any(axis=0)
        together = np.concatenate([self.support[used], more])
        self.support, place = np.unique(together, axis=0, return_inverse=True)
        wider = np.zeros((len(counts), len(self.support)), dtype=int)
        np.add.at(wider.T, place.ravel()[: used.sum()], counts[:, used].T)
        self.counts = wider.ravel()
        return self.relaxation.pool(self.support, self._quotas(self.support))

    def _swap(self, pool: Pool, steps: int, greedy: bool = False) -> None:
        ceiling = self.log_upper - PROOF / 2
        self.counts, self.log_value = tabu_search(
            pool, self.counts, steps, ceiling, self.rng, self.clock, self._report, greedy
        )

    def _report(self, log_value: float, log_upper: float | None = None) -> None:
        self.steps += 1
        bound = efficiency(log_value, self.log_upper if log_upper is None else log_upper)
        self.clock.show(self.steps, as_value(log_value - self.relaxation.excess), bound)

    def _failure(self) -> DesignError:
        proved, constrained = (
            self.request.prove and not self.clock.expired,
            self.problem.constraints,
        )
        finding = "There is no" if proved else "The search found no"
        also = " and meet the constraints" if constrained else ""
        return (InfeasibleError if constrained else NotEstimableError)(
            f"{finding} plan of {self.request.runs} runs that can estimate the target{also}. "
            "Try more runs."
        )


def _dealt(totals: Array, sizes: Array) -> Array:
    """Deal the runs to the blocks in turn, so that each block resembles the whole."""
    runs = np.repeat(np.arange(len(totals)), totals)
    turns = np.concatenate([(np.arange(size) + 0.5) / size for size in sizes])
    blocks = np.repeat(np.arange(len(sizes)), sizes)[np.argsort(turns, kind="stable")]
    return np.bincount(blocks * len(totals) + runs, minlength=len(sizes) * len(totals))
