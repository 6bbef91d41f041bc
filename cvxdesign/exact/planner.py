"""From a request for runs to a plan: relax, round, exchange, and prove if asked."""

import math
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..certificates.bounds import bound_over_list
from ..certificates.efficiency import as_value, efficiency
from ..checks import Array, number, whole
from ..errors import DesignError, InfeasibleError, NotEstimableError
from ..formulation import Formulation
from ..information.continuum import Continuum
from ..information.factor import completed, inverse_root
from ..information.sources import scores
from ..results.plan import Plan
from ..running import Clock
from ..runs import read_existing
from ..solvers import convex
from ..solvers.engine import Engine
from ..solvers.merging import merged
from ..solvers.solution import Solution
from ..spaces.regions import Region, distinct
from .branch_and_bound import MAX_SLOTS, PROOF, branch_and_bound
from .pool import Pool
from .relaxation import Request, block_sizes
from .rounding import rounded, within_bounds, within_rows
from .run_sheet import plan_from
from .tabu_search import tabu_search

MAX_RUNS = 1_000_000
# The search's budget, in rank-one updates, and what a step costs before it makes any.
_WORK, _OVERHEAD = 2.8e8, 15_000


def plan(
    problem: Formulation,
    runs: Any,
    existing: Any,
    replicates: bool,
    prove: bool,
    seed: Any,
    blocks: Any,
    effort: Any,
    clock: Clock,
) -> Plan:
    runs = whole(number(runs, "runs", at_most=MAX_RUNS), "runs")
    rng, sizes = np.random.default_rng(whole(seed, "seed", 0)), block_sizes(blocks, runs)
    if (effort := number(effort, "effort")) < 0:
        raise DesignError(f"effort must not be negative, but is {effort:g}.")
    for name, switch in (("replicates", replicates), ("prove", prove)):
        if not isinstance(switch, bool | np.bool_):
            raise DesignError(f"{name} must be True or False, not {switch!r}.")
    if problem.task.limits.custom:
        raise DesignError(
            "Exact plans take Bounds, Linear and EfficiencyAtLeast, but no callables."
        )
    slots = problem.task.candidates.size * (1 if sizes is None else len(sizes))
    if prove and (problem.region or slots > MAX_SLOTS):
        raise DesignError(
            f"prove=True needs a finite space with at most {MAX_SLOTS:,} candidates times blocks"
            f"{'' if problem.region else f', not {slots:,}'}. Without it, a plan still has a bound."
        )
    request = Request(problem, runs, read_existing(problem, existing), bool(replicates), sizes)
    planner = Planner(request, rng, clock)
    planner.search(effort)
    if prove:
        planner.prove()
    if planner.log_value == -math.inf:
        raise planner.failure(prove and not clock.expired)
    counts = planner.counts.reshape(len(request.sizes), -1)
    log_upper = planner.log_upper - request.excess
    return plan_from(
        problem, planner.at, counts, request.blocked, existing, log_upper, PROOF, rng, clock.expired
    )


class Planner:
    """The best plan so far: `counts` on each block's copy of the candidates or points `at`."""

    def __init__(self, request: Request, rng: np.random.Generator, clock: Clock) -> None:
        self.request, self.rng, self.clock, self.steps = request, rng, clock, 0
        problem, task = request.problem, request.task
        self.spaced = problem.region if request.upper[0] < request.runs else None
        # Not `problem.best`: a cached answer could differ from one found under this clock.
        if task is problem.task:
            self.relaxed = problem.optimise(Engine(), PROOF / 4, clock.aside())
        else:
            self.relaxed = convex.solve(task, Engine(), PROOF / 4, clock.aside())
        self.log_upper, self.log_value = self.relaxed.log_upper, -math.inf
        self.at, totals = self._rounded(self.relaxed)
        self.counts = _dealt(totals, request.sizes)

    def _rounded(self, relaxed: Solution) -> tuple[Array, Array]:
        request, task, runs = self.request, self.request.task, self.request.runs
        at, weights, candidates = relaxed.support, relaxed.weights, task.candidates
        if isinstance(candidates, Continuum):
            if not self.spaced:
                return at, rounded(candidates.rows(at), weights, runs)
            order = np.argsort(-candidates.scores(relaxed.dual.root(task.prior_size)))
            points = _spaced(candidates.region, np.vstack([at, candidates.region.cloud[order]]))
            if len(points) < runs:
                raise DesignError(
                    f"Without replicates, this region takes at most {len(points)} runs."
                )
            return points[:runs], np.ones(runs, dtype=int)
        if not task.limits.per_candidate:
            return at, rounded(candidates.rows(at), weights, runs)
        net = bound_over_list(task, relaxed.dual)[1]
        order = np.argsort(-np.where(request.upper > 0, net, -np.inf))
        for extra in (order[: runs + 200], order):
            index = np.union1d(at, extra)
            target = np.zeros(len(index))
            target[np.searchsorted(index, at)] = runs * weights
            bounds = request.lower[index], request.upper[index]
            if task.limits.matrix is None:
                totals = within_bounds(target, *bounds, runs)
            else:
                seconds = float(np.clip(self.clock.remaining, 5, 60))
                totals = within_rows(target, *bounds, runs, *request.linear(index), seconds)  # type: ignore[assignment]
            if totals is not None:
                keep = (totals > 0) | (target > 0)
                return index[keep], totals[keep]
        raise InfeasibleError(
            f"No whole plan of {runs} runs meets the constraints, although proportions can. "
            "Change the number of runs, or widen the limits."
        )

    def _widen(self, more: Array) -> Pool:
        """The pool of the current plan's points and some more."""
        counts = self.counts.reshape(len(self.request.sizes), -1)
        used = counts.any(axis=0)
        more = _spaced(self.spaced, more) if self.spaced and len(more) else more
        self.at, place = np.unique(
            np.concatenate([self.at[used], more]), axis=0, return_inverse=True
        )
        wider = np.zeros((len(counts), len(self.at)), dtype=int)
        np.add.at(wider.T, place.ravel()[: used.sum()], counts[:, used].T)
        self.counts = wider.ravel()
        return self.request.pool(self.at)

    def _improve(self, pool: Pool, steps: int, greedy: bool = False) -> None:
        self.counts, self.log_value = tabu_search(
            pool,
            self.counts,
            steps,
            self.log_upper - PROOF / 2,
            self.rng,
            self.clock,
            self._report,
            greedy,
        )

    def _report(self, log_value: float, log_upper: float | None = None) -> None:
        self.steps += 1
        bound = efficiency(log_value, self.log_upper if log_upper is None else log_upper)
        self.clock.show(self.steps, as_value(log_value - self.request.excess), bound)

    def search(self, effort: float) -> None:
        request, task = self.request, self.request.task
        T, _, responses, _ = task.candidates.source.shape
        m = task.candidates.basis.rank + (len(request.sizes) - 1) * responses
        objectives = [task.objective, *(floor.objective for floor in task.limits.floors)]
        cost = T * sum(o.swap_cost(m, responses) for o in objectives) + len(task.limits.low)
        cost *= min(request.runs, 80, len(request.sizes) * (len(self.relaxed.support) + m))
        room = int(np.clip(1.5e6 / cost, 100, 2500))
        pool = self._widen(self._promising(room))
        n = len(self.at)
        wanted = 100 + min(request.runs, 40) * min(m, 30) * min(n * len(request.sizes) / 3.5, 7.5)
        self._improve(pool, int(effort * min(wanted, max(_WORK / (cost * n + _OVERHEAD), 30))))
        if not effort or self.log_value == -math.inf:
            return
        if isinstance(task.candidates, Continuum):
            self._move_points(task.candidates, room)
            self._join_points(task.candidates)
        elif task.candidates.size > n:
            self._look_beyond(room)

    def _promising(self, room: int) -> Array:
        """The relaxation's support, the best scorers against it, and a random spread."""
        task, candidates = self.request.task, self.request.task.candidates
        index = np.arange(candidates.size) if candidates.size <= room else candidates.spanning
        if candidates.size > room:
            count = min(candidates.size, 20 * room)
            if task.limits.per_candidate:
                net = np.where(
                    self.request.upper > 0, bound_over_list(task, self.relaxed.dual)[1], -np.inf
                )
                top = np.argsort(-net)[:count]
            else:
                best = candidates.scan(self.relaxed.dual.root(task.prior_size), count)
                top = best.index[np.argsort(-best.scores, kind="stable")]
            spread = top[np.geomspace(1, count, 2 * room // 3).astype(int) - 1]
            index = np.concatenate(
                [
                    index,
                    top[: room // 4],
                    spread,
                    self.rng.integers(candidates.size, size=room // 4),
                ]
            )
        at = candidates.support_at(index)
        return np.concatenate([self.relaxed.support, at])

    def _look_beyond(self, room: int) -> None:
        """Offer each run the candidates most like it, from a full scan, until none is taken."""
        task = self.request.task
        for _ in range(8):
            if self.clock.expired or self.log_value > self.log_upper - PROOF:
                return
            before, totals = (
                self.log_value,
                self.counts.reshape(len(self.request.sizes), -1).sum(axis=0),
            )
            rows = task.candidates.rows(self.at[totals > 0])
            weights = totals[totals > 0] / self.request.runs
            root = inverse_root(rows, weights, completed(rows, task.fixed))
            root = task.objective.gradient(root)[1] if task.objective.smooth else root
            # A candidate can replace a run with gain only if it scores above that run.
            best = task.candidates.scan(root, 40 * room, float(scores(rows, root).min()))
            top = best.index[np.argsort(-best.scores, kind="stable")]
            for part in range(min(len(top) // room + 1, 40)):
                self._improve(self._widen(top[part * room : (part + 1) * room]), 200, greedy=True)
            if self.log_value < before + 1e-7:
                return

    def _move_points(self, continuum: Continuum, room: int) -> None:
        """Offer each run points around it, ever closer, and take every swap that gains."""
        region, radius = continuum.region, 0.1
        for _ in range(120):
            if radius < 2e-6 or self.clock.expired or self.log_value > self.log_upper - PROOF:
                return
            before = self.log_value
            used = self.at[self.counts.reshape(len(self.request.sizes), -1).any(axis=0)]
            near = np.repeat(
                used, int(np.clip(room // len(used), 4, 30 * region.dimension)), axis=0
            )
            steps = self.rng.standard_normal((len(near), region.dimension)) * radius
            steps *= (self.rng.random(steps.shape) < 0.6) * 10 ** self.rng.uniform(
                -1, 0, (len(near), 1)
            )
            near[:, : region.dimension] += steps
            near, inside = region.project(near)
            near = near[inside]
            near = near[np.isfinite(continuum.raw(near)).all(axis=(0, 2, 3))] if len(near) else near
            self._improve(self._widen(near), 3 * len(used), greedy=True)
            radius *= 0.85 if self.log_value > before + radius**2 else 0.5

    def _join_points(self, continuum: Continuum) -> None:
        """Runs that differ only by the search's noise become replicates, if that costs nothing."""
        if self.spaced:
            return
        self._widen(self.at[:0])
        before = self.at, self.counts, self.log_value
        counts = self.counts.reshape(-1, len(self.at))
        centres, _ = merged(continuum, self.at, counts.sum(axis=0) / self.request.runs, 1e-6)
        self.at = centres[cdist(self.at, centres).argmin(axis=1)]
        self.log_value = self._widen(self.at[:0]).log_value(self.counts)
        if self.log_value < before[2] - 1e-8:
            self.at, self.counts, self.log_value = before

    def prove(self) -> None:
        pool = self._widen(np.arange(self.request.task.candidates.size))
        self.counts, self.log_value, self.log_upper = branch_and_bound(
            pool, self.counts, self.log_value, self.log_upper, self.clock, self._report
        )

    def failure(self, proved: bool) -> DesignError:
        runs, constrained = self.request.runs, bool(self.request.problem.constraints)
        kind = InfeasibleError if constrained else NotEstimableError
        return kind(
            f"{'There is no' if proved else 'The search found no'} plan of {runs} runs that can "
            f"estimate the target{' and meet the constraints' * constrained}. Try more runs."
        )


def _spaced(region: Region, points: Array) -> Array:
    """Distinct points on a lattice of a thousandth of each range, so that runs differ visibly."""
    moved, inside = region.project(lattice := points.round(3))
    keep = np.flatnonzero(inside & (np.abs(moved - lattice).max(axis=1) < 1e-9))
    return moved[keep[np.sort(distinct(points[keep], 3))]].round(12)


def _dealt(totals: Array, sizes: Array) -> Array:
    """Deal the runs to the blocks in turn, so that each block resembles the whole."""
    runs = np.repeat(np.arange(len(totals)), totals)
    turns = np.concatenate([(np.arange(size) + 0.5) / size for size in sizes])
    blocks = np.repeat(np.arange(len(sizes)), sizes)[np.argsort(turns, kind="stable")]
    return np.bincount(blocks * len(totals) + runs, minlength=len(sizes) * len(totals))
