"""Plans from a relaxation: round it, and swap runs within a pool of promising candidates."""

import contextlib
import functools
from abc import abstractmethod
from collections.abc import Iterator
from typing import cast

import numpy as np

from ..checks import Array
from ..criteria.matrix_mean import MatrixMean
from ..running import Clock
from ..solvers.solution import Solution
from .factor_search import FactorSearch
from .goals import goal_for, is_tuned, level_of
from .planner import Planner
from .pool import Pool
from .request import PROOF, in_turn
from .swap_neighbours import SwapNeighbours
from .tabu_search import MOST_LEAVING, tabu_search
from .walks import best_plans

# The search's budget, in rank-one updates, and what a step costs before it makes any.
_WORK, _OVERHEAD = 2.8e8, 15_000
# A pool has the candidates that one step can score in this many updates, within these limits.
_WORK_PER_STEP, _POOL_SIZES = 1.5e6, (100, 2500)
# Walks score every run, where the tabu search scores only distinct ones, so they take few runs.
MOST_WALKING_RUNS = 120
# Before walks, the tabu search gets this share of its steps, in one block, to find a valid plan.
_TABU_SHARE = 0.04
# For each update in its budget, walks get so many units of their own work. Where they suffice they
# get the second figure, of which a search of the factors may take all but the third.
_WALK_UNITS, _BRIEF_UNITS, _LEAST_UNITS = 6, 3.2, 0.6
# However few the runs, walks get this much work for each candidate of the pool.
_WORK_PER_CANDIDATE = 1.5e5
# With more runs than this for each parameter, rounding leaves the factors ever less to gain.
_RUNS_PER_PARAMETER = 3
_MOST_RECOMBINATIONS = 3
# With fewer factors, a pool holds all that changes of one could find.
_MANY_FACTORS = 4
# A relaxation gets this share of a time limit, and the search the rest.
_RELAXING_SHARE = 0.6


class PoolPlanner(Planner):
    """A subclass knows one kind of space: how to round on it, and where else to look for runs."""

    @functools.cached_property
    def relaxed(self) -> Solution:
        return self.relaxation.solve(
            PROOF / 4, Clock(max(_RELAXING_SHARE * self.clock.remaining, 0))
        )

    def _search(self) -> None:
        """Improve the rounded relaxation, whose value bounds that of every plan.

        Two searches start from it, and the better plan wins. Walks are quick, and the tabu search
        alone keeps any constraint. On a region the points then move, which may reverse the order
        of two plans, so each search ends by looking beyond the pool before they are compared.
        """
        best, effort = self.best, self.request.effort
        best.bound_by(self.relaxed.log_upper, self.problem.log_proved(self.relaxed))
        cost, (support, totals) = self._cost_per_candidate(), self._rounded()
        room = int(np.clip(_WORK_PER_STEP / cost, *_POOL_SIZES))
        if self._searched_narrowly(support, totals, room):
            return
        with best.afresh(support, _dealt(totals, self.request.sizes)):
            pool = self._pool_with(self._promising(room))
            start, steps = (best.support, best.counts), self._budget(pool, cost)
        walkable = bool(effort) and self._walkable(pool)
        updates = steps * (cost * pool.n + _OVERHEAD)
        if walkable or (effort and self._factor_search(room, pool)):
            with best.afresh(*start), self._own_random_numbers():
                self._swap(pool, int(steps * _TABU_SHARE / pool.blocks) if walkable else 0)
                self._walk_and_change_factors(pool, room, updates if walkable else 0)
                self._finish(room)
        if not (best.finished or (best.valid and walkable and self._walks_suffice(pool))):
            with best.afresh(*start):
                self._swap(pool, steps)
                self._finish(room)
        if best.valid and walkable and not self.task.candidates.exhaustive:
            self._recombine(room, updates * _WALK_UNITS)

    def _walk_and_change_factors(self, pool: Pool, room: int, updates: float) -> None:
        """`updates` is the tabu search's budget, or 0 if walks on the pool do not apply."""
        best, factors = self.best, self._factor_search(room, pool)
        share = min(_RUNS_PER_PARAMETER * pool.rows.shape[3] / pool.runs, 1) ** 2
        theirs = share * factors.budget if factors else 0
        if updates and best.valid and not best.finished:
            budget = updates * _WALK_UNITS * min(pool.blocks, 2)  # blocks add many local optima
            if self._walks_suffice(pool):
                budget = max(updates * _BRIEF_UNITS - theirs, updates * _LEAST_UNITS)
            self._walk(pool, max(budget, self.request.effort * _WORK_PER_CANDIDATE * pool.n))
        if factors and not best.finished:
            factors.construct()
            factors.search(theirs)

    def _finish(self, room: int) -> None:
        if self.request.effort and self.best.valid and not self.best.finished:
            self._look_beyond(room)

    def _recombine(self, room: int, budget: float) -> None:
        """Walk again on a pool that holds the moved points, for as long as that gains."""
        best = self.best
        for _ in range(_MOST_RECOMBINATIONS):
            if best.finished:
                return
            before = best.log_value
            self._walk(self._pool_with(self._promising(room // 4)), budget / 3)
            if best.log_value < before + PROOF:
                return
            self._finish(room)

    @contextlib.contextmanager
    def _own_random_numbers(self) -> Iterator[None]:
        """What happens here leaves the other search's path as it would be alone."""
        shared, self.rng = self.rng, self.rng.spawn(1)[0]
        yield
        self.rng = shared

    def _walks_suffice(self, pool: Pool) -> bool:
        """For plain, linear D on a list, they beat the tabu search in a third of its time."""
        plain = self.request.most > 1 and pool.blocks == 1 and pool.fixed is None
        is_d = cast(MatrixMean, pool.objective).p == 0 and self.problem.model.theta is None
        return self.task.candidates.exhaustive and is_d and (plain or self.request.once is not None)

    @abstractmethod
    def _rounded(self) -> tuple[Array, Array]:
        """A support and whole counts on it, near the relaxation's optimum."""

    @abstractmethod
    def _look_beyond(self, room: int) -> None:
        """Improve a valid plan with settings from outside the first pool, `room` at a time."""

    def _searched_narrowly(self, support: Array, totals: Array, room: int) -> bool:
        """Where the rounding leaves few counts in doubt, search those alone, and say so."""
        return False

    def _factor_search(self, room: int, pool: Pool) -> FactorSearch | None:
        """If changes of factors are worth a search. Where a pool holds all, only walks are."""
        search, candidates = self.by_factors, self.task.candidates
        if search is None or search.factors < (_MANY_FACTORS if candidates.exhaustive else 2):
            return None
        tabulated = self.problem.model.degrees is not None and is_tuned(pool, self.problem.model)
        return search if not candidates.exhaustive or candidates.size > room or tabulated else None

    def _walkable(self, pool: Pool) -> bool:
        """Walks keep no quota but that of distinct runs, and cannot trade those between blocks."""
        free = not self.problem.task.limits.per_candidate
        roomy = self.request.most > 1 or pool.n >= 2 * pool.runs
        return (
            free and roomy and pool.runs <= MOST_WALKING_RUNS and is_tuned(pool, self.problem.model)
        )

    def _walk(self, pool: Pool, budget: float) -> None:
        best, same = self.best, np.eye(pool.rows.shape[3])
        support, slots = best.support, np.repeat(np.arange(len(best.counts)), best.counts)
        goal, start = goal_for(pool, same), slots[:, None] % pool.n
        level = level_of(best.log_upper - PROOF / 2, pool, goal, same, pool.rows[0, slots, 0])
        enough = best.watching(level, lambda state: best.offer(support[state[:, 0]]))
        found = best_plans(SwapNeighbours(pool), goal, [start], budget, self.rng, enough)
        for state in found[:2]:
            best.offer(support[state[:, 0]])

    def _pool_with(self, more: Array) -> Pool:
        return self.best.pool_with(more)

    def _swap(self, pool: Pool, steps: int, greedy: bool = False) -> None:
        best = self.best
        best.counts, best.log_value = tabu_search(
            pool,
            best.counts,
            steps,
            best.log_upper - PROOF / 2,
            self.rng,
            self.clock,
            best.report,
            greedy,
        )

    def _ranked(self, count: int) -> Array:
        """The positions of the best scorers against the relaxation, best first."""
        return self.task.candidates.scan(self.relaxed.dual.root(self.task.prior_size), count).ranked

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


def _dealt(totals: Array, sizes: Array) -> Array:
    """Deal the runs to the blocks in turn, so that each block resembles the whole."""
    runs = np.repeat(np.arange(len(totals)), totals)
    return np.bincount(in_turn(sizes) * len(totals) + runs, minlength=len(sizes) * len(totals))
