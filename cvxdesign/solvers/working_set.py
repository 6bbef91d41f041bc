"""Solve on a few candidates, scan the rest with the dual, add those that beat it, and repeat."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..checks import Array
from ..constraints.limits import Limits
from ..errors import SolverError
from ..information.candidates import Best, diverse
from ..running import Clock
from .active_set import descend
from .cleanup import clean
from .engine import Engine
from .task import Restricted, Solution, Task, efficiency

# Above this many numbers, scans are costly enough to ration.
_POOL_FROM = 400_000
# Is told the log value and the log of its upper bound after each update.
Report = Callable[[float, float], None]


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
    for _ in range(2000):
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
            report(best.log_value, best.log_upper)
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
        root = answer.dual.root(task.points)
        grown = np.union1d(index[kept], diverse(task.candidates.rows, root, net, outside, count))
        index, x = grown, _spread(index[kept], answer.x[kept], grown)
    assert best is not None
    return best


def _spread(index: Array, weights: Array, onto: Array) -> Array:
    result = np.zeros(len(onto))
    result[np.searchsorted(onto, index)] = weights
    return result


def on_finite(task: Task, engine: Engine, anchors: Array, tol: float, clock: Clock) -> Solution:
    """A clean solution, certified over all the candidates."""

    def report(log_value: float, log_upper: float) -> None:
        clock.record(as_value(log_value), efficiency(log_value, log_upper))

    candidates = task.candidates
    large = candidates.size * candidates.source.width > _POOL_FROM and candidates.size > 20_000
    if large and not task.limits.per_candidate:
        return _through_pools(task, engine, anchors, tol, clock, report)
    return in_memory(task, engine, anchors, tol, clock, report)


def in_memory(
    task: Task,
    engine: Engine,
    anchors: Array,
    tol: float,
    clock: Clock,
    report: Report | None = None,
    start: Solution | None = None,
    tidy: bool = True,
    enough: float = 0.0,
) -> Solution:
    """The fast path if it applies and finishes, and otherwise column generation."""
    if engine.method != "conic" and task.objective.smooth and task.limits.absent:
        even = np.full(len(anchors), 1 / len(anchors))
        first = (anchors, even) if start is None else (start.index, start.weights)
        reached, finished = descend(task, *first, tol, clock, report)
        if reached and finished:
            return reached
        start = reached or start
    if report and not clock.records:
        report(-math.inf, math.inf)
    found = generate(task, engine, anchors, tol, clock, report, start, enough)
    return clean(task, found, engine, tol, clock) if tidy or clock.expired else found


def as_value(log_value: float) -> float:
    return math.exp(log_value) if log_value < 709 else math.inf


def _through_pools(
    task: Task, engine: Engine, anchors: Array, tol: float, clock: Clock, report: Report
) -> Solution:
    """Converge on a sample; after each full scan, converge on the candidates that scored best."""
    candidates = task.candidates
    sample, sample_rows = candidates.sample
    index = np.concatenate([anchors, sample])
    rows = np.concatenate([candidates.source.take(anchors), sample_rows], axis=1)
    pool = Best(index, 0.0 * index, rows)
    count = min(max(candidates.size // 100, 2000), 1_000_000 // candidates.source.width + 500, 6000)
    best: Solution | None = None
    start: Solution | None = None
    scanned: tuple[Array, float] | None = None
    report(-math.inf, math.inf)
    for scan in range(200):
        index, first = np.unique(pool.index, return_index=True)
        pool = Best(index, pool.scores[first], pool.rows[:, first])
        limits = Limits.free(len(index), task.limits.floors)
        inner = Task(task.objective, candidates.subset(pool.rows), limits, task.fixed)
        if start is not None:
            start = replace(start, index=np.searchsorted(index, start.index))
        rough = start is None
        goal, held = max(tol, 0.3) if rough else tol, np.searchsorted(index, anchors)
        found = in_memory(inner, engine, held, goal, clock, start=start, tidy=not rough)
        root = found.dual.root(task.points)
        start = replace(found, index=index[found.index])
        # Candidates outside the pool scored below the last scan's cut-off. If that still keeps
        # them below the pool's best, a new scan could not change the bound.
        if (
            scanned is None
            or task.upper(found.dual, _growth(root, scanned[0]) * scanned[1]) > found.log_upper
        ):
            share = max(1 - 2 * count / candidates.size - 0.003, 0)
            floor = float(np.quantile(candidates.subset(sample_rows).scores(root), share))
            top = candidates.scan(root, count, floor)
            scanned = root, float(top.scores.min()) if len(top.index) == count else floor
            start = replace(start, log_upper=task.upper(found.dual, float(top.scores.max())))
            pool = pool.join(top)
        best = start.with_best_bound(best)
        report(best.log_value, best.log_upper)
        settled = best.gap <= tol / 2 or start.log_upper <= found.log_upper + tol / 100
        if (settled and not rough) or clock.expired:
            break
        if scan % 8 == 7:  # keep the pool from growing without end
            keep = np.isin(pool.index, np.concatenate([anchors, start.index, top.index]))
            pool = Best(pool.index[keep], pool.scores[keep], pool.rows[:, keep])
    assert best is not None
    return best


def _growth(root: Array, before: Array) -> float:
    """A factor c with N <= c * (the earlier N), or infinity if that was nearly singular."""
    if before.shape[1] > before.shape[2] or np.linalg.cond(before).max() > 1e5:
        return math.inf
    return 1.001 * float(np.linalg.norm(np.linalg.pinv(before) @ root, 2, axis=(1, 2)).max()) ** 2
