"""Designs on a continuous region, by column generation with a search in place of the scan.

Each round solves on a growing list of points, which starts as the region's cloud. The dual N then
scores the region by trace(N A(x)), and the search climbs to the peaks of that. The highest gives
the bound, and the high ones join the list. At the end each cluster is merged into one point.
"""

import math
from dataclasses import replace

import numpy as np

from ..certificates.bounds import bound_from_peak, bound_over_list, upper_bound
from ..checks import Array
from ..errors import DesignError
from ..information.continuum import QUICK, THOROUGH, Continuum
from ..running import Clock
from ..spaces.regions import distinct
from ..task import Task
from ..tolerances import DUST
from .caratheodory import caratheodory
from .engine import Engine
from .in_memory import in_memory
from .merging import consolidated, continuum_of, merged
from .solution import Solution, recorder

_MOST_ROUNDS = 60
# A point misplaced by h costs about h^2, so five digits in the points need a gap this small.
_ACCURATE_POINTS = 2e-10
# The list is solved at least this well, and a cluster's centre may cost at most the second.
_ROUGHEST, _MOST_MERGING_LOSS = 1e-2, 3e-3
# A cluster lighter than this is not worth a climb.
_LIGHT = 100 * DUST
# The optimum tends to lie between a cluster's centre (0) and the peak above it (1).
_BETWEEN = (0, 0.25, 0.5, 0.75, 1.5)
# A pole is a whitened row above `_HUGE` that falls tenfold within `_POLE_WIDTH` of a range.
_HUGE, _POLE_WIDTH = 1e4, 1e-6


def on_region(task: Task, engine: Engine, anchors: Array, tol: float, clock: Clock) -> Solution:
    """`anchors` are the (k, d) coordinates of points that keep the working set feasible."""
    search, watch = _Search(task, anchors), recorder(clock)
    goal, gap, idle = min(tol / 10, _ACCURATE_POINTS), 1.0, 0
    best: Solution | None = None
    latest: Solution | None = None
    watch(-math.inf, math.inf)
    for _ in range(_MOST_ROUNDS):
        found = search.solve(engine, max(min(gap, _ROUGHEST), 10 * goal), tol, clock, latest)
        latest, new_points = search.climb(found, gap, tol)
        gap, best = latest.gap, best and search.rechecked(best)
        gained = (
            best is None or gap < 0.7 * best.gap or latest.log_value > best.log_value + tol / 10
        )
        idle = 0 if gained else idle + 1
        best = latest.or_better(best, goal)
        watch(best.log_value, best.log_upper)
        if best.gap <= goal or idle >= _patience(best.gap, tol) or clock.expired:
            break
        search.add(new_points)
    assert best is not None
    best = replace(best, support=search.points[best.support])
    _refuse_poles(search.continuum, best.support)
    return consolidated(task, best, engine, tol, clock)


def _patience(gap: float, tol: float) -> int:
    """The rounds without gain that end the search: fewer, the less there is to gain."""
    return 1 if gap < 50 * _ACCURATE_POINTS else 3 if gap < tol / 10 else 8


class _Search:
    """The points known so far, with their raw rows. A Solution's support is positions in them."""

    def __init__(self, task: Task, anchors: Array) -> None:
        self.task, self.continuum = task, continuum_of(task)
        self.anchors = np.arange(len(anchors))
        cloud = self.continuum.source.block(0, self.continuum.size)
        self.points = np.vstack([anchors, self.continuum.region.cloud])
        self.rows = np.concatenate([self.continuum.raw(anchors), cloud], axis=1)
        self.peaks = anchors[:0]

    def add(self, points: Array) -> None:
        points, inside = self.continuum.region.project(points)
        points, rows = self.continuum.where_defined(points[inside][distinct(points[inside], 9)])
        self.points = np.vstack([self.points, points])
        self.rows = np.concatenate([self.rows, rows], axis=1)

    def solve(
        self, engine: Engine, accuracy: float, tol: float, clock: Clock, start: Solution | None
    ) -> Solution:
        """The optimum on the points so far."""
        task = self.task.on_rows(self.rows)
        return in_memory(
            task, engine, self.anchors, accuracy, clock, start=start, tidy=False, enough=tol
        )

    def climb(self, found: Solution, gap: float, tol: float) -> tuple[Solution, Array]:
        """The solution with its bound over the region, and points that should improve it."""
        task, dual, centres = self.task, found.dual, self._centres(found, gap)
        for starts in (QUICK, THOROUGH):  # look harder before believing that the work is done
            self.peaks, heights = self.continuum.peaks(dual.root(task.prior_size), centres, starts)
            log_upper = max(bound_from_peak(task, dual, heights.max()), found.log_upper)
            proved = replace(found, log_upper=log_upper)
            if proved.gap > tol:
                break
        high = [upper_bound(task, dual, h) > found.log_value + proved.gap / 20 for h in heights]
        steps = self.peaks[: len(centres)] - centres
        return proved, np.vstack([self.peaks[high], *(centres + t * steps for t in _BETWEEN)])

    def _centres(self, found: Solution, gap: float) -> Array:
        """A point for each cluster of the support."""
        rows = self.continuum.basis.whiten(self.rows[:, found.support])
        weights = caratheodory(rows, found.weights)
        points, weights = self.points[found.support[weights > DUST]], weights[weights > DUST]
        centres, masses = merged(self.continuum, points, weights, min(10 * gap, _MOST_MERGING_LOSS))
        return centres[masses > _LIGHT]

    def rechecked(self, earlier: Solution) -> Solution:
        """An earlier solution, whose search may have missed a point that is known by now."""
        rows = np.concatenate([self.rows, self.continuum.raw(self.peaks)], axis=1)
        log_upper = bound_over_list(self.task.on_rows(rows), earlier.dual).log_upper
        return replace(earlier, log_upper=max(earlier.log_upper, log_upper))


def _refuse_poles(continuum: Continuum, points: Array) -> None:
    """Where the information is unbounded, no design is best."""
    region = continuum.region
    step = _POLE_WIDTH * (np.arange(points.shape[1]) < region.dimension)
    sizes, *around = (
        np.abs(continuum.rows(region.project(points + side * step)[0])).max(axis=(0, 2, 3))
        for side in (0, -1, 1)
    )
    # Near an end of a range the cloud resolves peaks that are narrower than the step.
    edge = np.minimum(points, 1 - points)[:, : region.dimension]
    near_an_end = ((edge > 0) & (edge < 10 * _POLE_WIDTH)).any(axis=1)
    if (poles := (sizes > 10 * np.minimum(*around)) & (sizes > _HUGE) & ~near_an_end).any():
        raise DesignError(
            "The information grows without bound near "
            f"{region.frame(points[poles]).iloc[0].to_dict()}. "
            "The model has a pole there, at theta or at a point of the prior."
        )
