"""Many candidates: converge on a pool in memory, and scan them all only now and then.

The first pool is a sample. Its dual N ranks all candidates by trace(N A_i) in one scan, which
also proves a bound, and the best of them join the pool. Two or three scans usually suffice.
"""

import math
from dataclasses import replace

import numpy as np

from ..certificates.bounds import bound_without_scan, upper_bound
from ..checks import Array
from ..running import Clock
from ..task import Task
from . import caps
from .engine import Engine
from .in_memory import in_memory
from .solution import Solution, Watcher, recorder

# Above this many candidates, and this many numbers in their rows, scans are worth rationing.
_MANY_CANDIDATES, _MANY_NUMBERS = 20_000, 400_000
_MOST_SCANS = 200
# The sample serves only to aim the first scan, so this gap will do.
_ROUGH = 0.3
# A scan keeps the scores above a quantile of the sample. This allows for the sampling error.
_QUANTILE_MARGIN = 0.003
# A scan adds a hundredth of the candidates within these limits, unless their rows would have many
# more numbers than Newton's method solves quickly.
_INTAKES, _QUICK_NUMBERS = (2000, 6000), 1_000_000


def on_list(task: Task, engine: Engine, anchors: Array, tol: float, clock: Clock) -> Solution:
    """A pruned solution, certified over all the candidates."""
    size, width = task.candidates.size, task.candidates.source.width
    watch = recorder(clock, task.objective)
    if caps.suits(task, engine, anchors):
        return caps.under_caps(task, engine, anchors, tol, clock, watch)
    large = size > _MANY_CANDIDATES and size * width > _MANY_NUMBERS
    search = _through_pools if large and not task.limits.per_candidate else in_memory
    return search(task, engine, anchors, tol, clock, watch)


def _through_pools(
    task: Task, engine: Engine, anchors: Array, tol: float, clock: Clock, watch: Watcher
) -> Solution:
    pool = _Pool(task, anchors)
    best: Solution | None = None
    latest: Solution | None = None
    watch(-math.inf, math.inf)
    for _ in range(_MOST_SCANS):
        rough = latest is None
        found = pool.solve(engine, max(tol, _ROUGH) if rough else tol, clock, latest)
        latest = found if pool.covers(found) else pool.scan(found)
        best = latest.or_better(best, tol)
        watch(best.log_value, best.log_upper)
        scan_found_nothing = latest.log_upper <= found.log_upper + tol / 100
        if (not rough and (best.gap <= tol / 2 or scan_found_nothing)) or clock.expired:
            break
    assert best is not None
    return best


class _Pool:
    """Candidates whose rows are in memory, in the order of their positions."""

    def __init__(self, task: Task, anchors: Array) -> None:
        candidates = task.candidates
        self.task, self.anchors = task, anchors
        self.index, self.rows = candidates.sample
        self._add(anchors, candidates.raw(anchors))
        fitting = _QUICK_NUMBERS // candidates.source.width + 500
        self.intake = min(int(np.clip(candidates.size // 100, *_INTAKES)), fitting)
        # The last scan's root of N, and the most that a candidate it left out had scored.
        self.last_scan: tuple[Array, float] | None = None

    def _add(self, index: Array, rows: Array) -> None:
        self.index, first = np.unique(np.append(self.index, index), return_index=True)
        self.rows = np.concatenate([self.rows, rows], axis=1)[:, first]

    def solve(self, engine: Engine, tol: float, clock: Clock, start: Solution | None) -> Solution:
        """The optimum on the pool, with a bound that covers the pool alone."""
        if start is not None:
            start = replace(start, support=np.searchsorted(self.index, start.support))
        task, anchors = self.task.on_rows(self.rows), np.searchsorted(self.index, self.anchors)
        found = in_memory(task, engine, anchors, tol, clock, start=start, tidy=start is not None)
        return replace(found, support=self.index[found.support])

    def covers(self, found: Solution) -> bool:
        """Whether the last scan proves that the pool's bound holds for all other candidates."""
        if self.last_scan is None:
            return False
        return bound_without_scan(self.task, found.dual, *self.last_scan) <= found.log_upper

    def scan(self, found: Solution) -> Solution:
        """The solution with its bound over all candidates, whose best then join the pool."""
        candidates, root = self.task.candidates, found.dual.root(self.task.prior_size)
        share = max(1 - 2 * self.intake / candidates.size - _QUANTILE_MARGIN, 0)
        floor = float(np.quantile(candidates.subset(candidates.sample[1]).scores(root), share))
        top = candidates.scan(root, self.intake, floor)
        self.last_scan = root, float(top.scores.min()) if len(top.index) == self.intake else floor
        self._add(top.index, top.rows)
        return replace(found, log_upper=upper_bound(self.task, found.dual, float(top.scores.max())))
