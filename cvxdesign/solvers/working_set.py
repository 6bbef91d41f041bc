"""Solve on a few candidates, scan the rest with the dual, add those that beat it, and repeat."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..checks import Array
from ..constraints.limits import Limits
from ..errors import SolverError
from ..information.candidates import Best, pivots
from ..information.sources import flat
from ..running import Clock
from .cleanup import clean
from .engine import Engine
from .task import Dual, Restricted, Solution, Task, efficiency

# Above this many numbers, scans are costly enough to ration.
_POOL_FROM = 400_000
Report = Callable[[Solution], None]


def _entering(task: Task, dual: Dual, net: Array, outside: Array, count: int, seed: int) -> Array:
    """Violators that differ from each other: the best alone would be neighbours on a fine grid."""
    if len(outside) <= count:
        return outside
    rng = np.random.default_rng(seed)
    some = min(len(outside), 12 * count)
    top = outside[np.argpartition(net[outside], -some)[-some:]]
    top = top[np.argsort(-net[top])]
    drawn = outside[rng.integers(len(outside), size=some // 2)]
    offered = np.concatenate([top, drawn])
    rows = task.candidates.rows(offered)
    middle = task.points // 2
    image = flat(rows)[middle] @ dual.root(task.points)[middle]
    spread = offered[pivots(image, min(image.shape[1], count // 2)) // rows.shape[2]]
    rest = count - len(spread)
    return np.unique(np.concatenate([spread, top[: rest // 2 + 1], top[:: 2 * some // rest + 1]]))


def generate(
    task: Task,
    engine: Engine,
    anchors: Array,
    tol: float,
    clock: Clock,
    report: Report | None = None,
    start: Solution | None = None,
    enough: float = 0.0,
) -> Solution:
    """Column generation. The `anchors` keep the working set feasible, so they never leave it.

    A gap within `enough` is no reason to try a second solver, even if `tol` is tighter.
    """
    size, limits, m = task.candidates.size, task.limits, task.candidates.basis.rank
    movable = limits.upper > limits.lower if limits.bounded else np.broadcast_to(True, size)
    index, x, gap = anchors, None, 1.0
    if size <= 60 + 2 * m:
        index, gap = np.flatnonzero(movable), 0.0
    elif start is not None:
        index, gap = np.union1d(anchors, start.index[movable[start.index]]), min(start.gap, 1.0)
        if not limits.bounded:
            x = _spread(start.index, start.weights, index)
    best: Solution | None = None
    dropped: set[int] = set()
    spare = 3  # rounds still to spend after the tolerance is met, for a sharper support
    for round_ in range(2000):
        small = Restricted(task, index)
        accuracy = max(min(gap * gap, gap / 30, 1e-2), min(tol / 300, 1e-8))
        accuracy = accuracy if gap > 1e-3 else min(tol / 300, 1e-8)
        try:
            answer = engine.solve(
                small, x, gap or 1.0, accuracy, max(30 * accuracy, tol / 4, enough / 4), clock
            )
        except SolverError:
            if best is None:
                raise
            break
        log_upper, net = task.price(answer.dual)
        now = Solution(
            *small.weights(answer.x), answer.log_value, answer.dual, log_upper, answer.method
        )
        gap = now.gap
        if best is not None and best.log_value > now.log_value + accuracy:
            best = best.with_best_bound(now)
        else:
            best = now.with_best_bound(best)
        if report:
            report(best)
        spare -= best.gap <= tol / 2
        if best.gap <= tol / 100 or spare <= 0 or clock.expired:
            break
        unit = math.exp(answer.dual.plane.log_polar + answer.log_upper) if gap < math.inf else 0.0
        beats = (net > answer.level + unit * tol / 1000) & movable
        beats[index] = False
        outside = np.flatnonzero(beats)
        if not len(outside):
            if accuracy <= min(tol / 300, 1e-8):
                break
            x, gap = answer.x, min(gap, 1e-3)
            continue
        used = answer.x > 1e-3 * answer.x.max()
        count = max(3 * m, int(0.6 * used.sum()), 16)
        # A candidate is dropped at most once, so the working set cannot cycle.
        idle = ~used & (net[index] < answer.level - unit * min(gap, 0.1) / 3)
        idle &= answer.x < 30 * accuracy
        leaving = set(index[idle].tolist()) - dropped - set(anchors.tolist())
        if answer.log_value == -math.inf or (not limits.absent and gap < 1e-4):
            leaving = set()
        dropped |= leaving
        kept = np.array([i not in leaving for i in index.tolist()])
        grown = np.union1d(index[kept], _entering(task, answer.dual, net, outside, count, round_))
        index, x = grown, _spread(index[kept], answer.x[kept], grown)
    assert best is not None
    return best


def _spread(index: Array, weights: Array, onto: Array) -> Array:
    result = np.zeros(len(onto))
    result[np.searchsorted(onto, index)] = weights
    return result


def on_finite(task: Task, engine: Engine, anchors: Array, tol: float, clock: Clock) -> Solution:
    """A clean solution, certified over all the candidates."""

    def report(solution: Solution) -> None:
        clock.record(
            as_value(solution.log_value), efficiency(solution.log_value, solution.log_upper)
        )

    candidates = task.candidates
    large = candidates.size * candidates.source.width > _POOL_FROM and candidates.size > 20_000
    if large and not task.limits.per_candidate:
        return _through_pools(task, engine, anchors, tol, clock, report)
    return clean(task, generate(task, engine, anchors, tol, clock, report), engine, tol, clock)


def as_value(log_value: float) -> float:
    return math.exp(log_value) if log_value < 709 else math.inf


def _through_pools(
    task: Task, engine: Engine, anchors: Array, tol: float, clock: Clock, report: Report
) -> Solution:
    """Converge on a sample; after each full scan, converge on the candidates that scored best."""
    candidates = task.candidates
    sample, sample_rows = candidates.sample
    sample_only = candidates.subset(sample_rows)
    index = np.concatenate([anchors, sample])
    pool = Best(
        index, 0.0 * index, np.concatenate([candidates.source.take(anchors), sample_rows], 1)
    )
    count = min(
        max(candidates.size // 100, 2000), 1_000_000 // candidates.source.width + 500, 10_000
    )
    best: Solution | None = None
    start: Solution | None = None
    for scan in range(200):
        index, first = np.unique(pool.index, return_index=True)
        pool = Best(index, pool.scores[first], pool.rows[:, first])
        limits = Limits.free(len(index), task.limits.floors)
        inner = Task(task.objective, candidates.subset(pool.rows), limits, task.fixed)
        if start is not None:
            start = replace(start, index=np.searchsorted(index, start.index))
        rough = start is None or start.gap > 0.05
        goal = max(tol, 1.0 if start is None else 0.3) if rough else tol
        found = generate(inner, engine, np.searchsorted(index, anchors), goal, clock, start=start)
        if not rough or clock.expired:
            found = clean(inner, found, engine, tol, clock)
        root = found.dual.root(task.points)
        share = max(1 - 2 * count / candidates.size - 0.003, 0)
        top = candidates.best(root, count, float(np.quantile(sample_only.scores(root), share)))
        log_upper = task.upper(found.dual, float(top.scores.max()))
        start = replace(found, index=index[found.index], log_upper=log_upper)
        stuck = not rough and log_upper <= found.log_upper + tol / 100
        best = start.with_best_bound(best)
        report(best)
        if (best.gap <= tol / 2 and not rough) or stuck or clock.expired:
            break
        pool = pool.join(top)
        if scan % 8 == 7:  # keep the pool from growing without end
            keep = np.isin(pool.index, np.concatenate([anchors, start.index, top.index]))
            pool = Best(pool.index[keep], pool.scores[keep], pool.rows[:, keep])
    assert best is not None
    return best
