"""Many candidates: converge on a pool in memory, and scan them all only now and then."""

import math
from dataclasses import replace

import numpy as np

from ..certificates.bounds import bound_without_scan, upper_bound
from ..certificates.efficiency import as_value, efficiency
from ..checks import Array
from ..constraints.limits import Limits
from ..information.candidates import Shortlist
from ..running import Clock
from ..task import Task
from .engine import Engine
from .in_memory import in_memory
from .solution import Solution, Watcher

# Above this many numbers, scans are costly enough to ration.
_POOL_FROM = 400_000


def on_list(task: Task, engine: Engine, anchors: Array, tol: float, clock: Clock) -> Solution:
    """A clean solution, certified over all the candidates."""

    def report(log_value: float, log_upper: float) -> None:
        clock.record(as_value(log_value), efficiency(log_value, log_upper))

    candidates = task.candidates
    large = candidates.size * candidates.source.width > _POOL_FROM and candidates.size > 20_000
    if large and not task.limits.per_candidate:
        return _through_pools(task, engine, anchors, tol, clock, report)
    return in_memory(task, engine, anchors, tol, clock, report)


def _through_pools(
    task: Task, engine: Engine, anchors: Array, tol: float, clock: Clock, report: Watcher
) -> Solution:
    """Converge on a sample; after each full scan, converge on the candidates that scored best."""
    candidates = task.candidates
    sample, sample_rows = candidates.sample
    index = np.concatenate([anchors, sample])
    rows = np.concatenate([candidates.source.take(anchors), sample_rows], axis=1)
    pool = Shortlist(index, 0.0 * index, rows)
    count = min(max(candidates.size // 100, 2000), 1_000_000 // candidates.source.width + 500, 6000)
    best: Solution | None = None
    start: Solution | None = None
    scanned: tuple[Array, float] | None = None
    report(-math.inf, math.inf)
    for scan in range(200):
        index, first = np.unique(pool.index, return_index=True)
        pool = Shortlist(index, pool.scores[first], pool.rows[:, first])
        limits = Limits.free(len(index), task.limits.floors)
        inner = Task(task.objective, candidates.subset(pool.rows), limits, task.fixed)
        if start is not None:
            start = replace(start, support=np.searchsorted(index, start.support))
        rough = start is None
        goal, held = max(tol, 0.3) if rough else tol, np.searchsorted(index, anchors)
        found = in_memory(inner, engine, held, goal, clock, start=start, tidy=not rough)
        root = found.dual.root(task.prior_size)
        start = replace(found, support=index[found.support])
        # Candidates outside the pool scored below the last scan's cut-off. If that still keeps
        # them below the pool's best, a new scan could not change the bound.
        if scanned is None or bound_without_scan(task, found.dual, *scanned) > found.log_upper:
            share = max(1 - 2 * count / candidates.size - 0.003, 0)
            floor = float(np.quantile(candidates.subset(sample_rows).scores(root), share))
            top = candidates.scan(root, count, floor)
            scanned = root, float(top.scores.min()) if len(top.index) == count else floor
            start = replace(start, log_upper=upper_bound(task, found.dual, float(top.scores.max())))
            pool = pool.join(top)
        best = start.with_best_bound(best)
        report(best.log_value, best.log_upper)
        settled = best.gap <= tol / 2 or start.log_upper <= found.log_upper + tol / 100
        if (settled and not rough) or clock.expired:
            break
        if scan % 8 == 7:  # keep the pool from growing without end
            keep = np.isin(pool.index, np.concatenate([anchors, start.support, top.index]))
            pool = Shortlist(pool.index[keep], pool.scores[keep], pool.rows[:, keep])
    assert best is not None
    return best
