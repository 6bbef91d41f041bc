"""Designs on a continuous region, by column generation with a search in place of the scan.

Each round solves on a growing list of points, which starts as the region's cloud. The dual N then
scores the region by trace(N A(x)), and the search climbs to the peaks of that. The highest gives
the bound, and the high ones join the list. At the end each cluster is merged into one point.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ..certificates.bounds import bound_from_peak, proved_bound, upper_bound
from ..checks import Array
from ..information.continuum import THOROUGH
from ..running import Clock
from ..spaces.regions import distinct_peaks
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
# Points that creep are offered these multiples of their last two moves.
_STRIDES = (1, 3, 10, 30, 100)
# A proof may add this share of the tolerance to the gap, and is tried at most this often.
_PROOF_SHARE, _MOST_LOOKS = 0.2, 10
# A missed peak matters if it adds this share of the tolerance.
_MATTERS = 0.01
# In up to this many factors a proof usually succeeds, and spares the thorough search.
_FEW_FACTORS = 3
# However loose the tolerance, a proof aims at least this near, which costs little more.
_LOOSEST_PROOF = 1e-3
# Beside a charge for errors in the rows, this share of it is not worth a search. If the charge
# exceeds the tolerance, rounds beyond the second figure would only chase the largest errors.
_BESIDE_CHARGE, _NOISY_ROUNDS = 0.01, 5


def on_region(task: Task, engine: Engine, anchors: Array, tol: float, clock: Clock) -> Solution:
    """`anchors` are the (k, d) coordinates of points that keep the working set feasible."""
    search, watch = _Search(task, anchors), recorder(clock, task.objective)
    # Errors in the rows make up this much of every gap, and no search can close it.
    charged = math.log1p(task.candidates.basis.uncertainty)
    rounds = _NOISY_ROUNDS if charged > tol else _MOST_ROUNDS
    tol = max(tol, _BESIDE_CHARGE * charged)
    goal = max(min(tol / 10, _ACCURATE_POINTS), _BESIDE_CHARGE * charged)
    gap, idle, looks = 1.0, 0, 0
    best: Solution | None = None
    latest: Solution | None = None
    watch(-math.inf, math.inf)
    for rounds_left in reversed(range(rounds)):
        found = search.solve(engine, max(min(gap, _ROUGHEST), 10 * goal), tol, clock, latest)
        latest, new_points = search.climb(found, gap)
        gap, best = max(latest.gap - charged, 0), best and search.rechecked(best)
        gained = (
            best is None
            or gap < 0.7 * (best.gap - charged)
            or latest.log_value > best.log_value + tol / 10
        )
        idle = 0 if gained else idle + 1
        best = latest.or_better(best, goal)
        watch(best.log_value, best.log_upper)
        left = best.gap - charged
        settled = left <= goal or idle >= _patience(left, tol) or not rounds_left
        if settled and not clock.expired:
            (best, missed), looks = search.examined(best, tol), looks + 1
            if not len(missed) or looks == _MOST_LOOKS or not rounds_left:
                break
            new_points, idle, gap = np.vstack([new_points, missed]), 0, best.gap - charged
        if clock.expired:
            break
        search.add(new_points)
    assert best is not None
    best = replace(best, support=search.points[best.support])
    return consolidated(task, best, engine, tol, clock)


def with_proof(
    task: Task, solution: Solution, tol: float, peak: float | None = None
) -> tuple[Solution, Array]:
    """The solution with what a proof of its bound gives, and any peaks that the search missed."""
    dual = solution.dual
    if peak is None:
        peak = task.candidates.highest(dual.root(task.prior_size), solution.support)
    spare = tol - solution.gap if solution.gap < tol else tol
    log_upper, log_proved, missed = proved_bound(
        task, dual, peak, _PROOF_SHARE * min(spare, _LOOSEST_PROOF)
    )
    log_upper = max(log_upper, solution.log_upper)
    return replace(solution, log_upper=log_upper, log_proved=max(log_proved, log_upper)), missed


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
        # The latest peaks, and those that only a closer look found. Later searches climb from them.
        self.peaks = self.missed = anchors[:0]
        self._trail: list[Array] = []

    def add(self, points: Array) -> None:
        points, inside = self.continuum.region.project(points)
        points, rows = self.continuum.where_defined(np.unique(points[inside], axis=0))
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

    def climb(self, found: Solution, gap: float) -> tuple[Solution, Array]:
        """The solution with its bound over the region, and points that should improve it."""
        task, dual, centres = self.task, found.dual, self._centres(found, gap)
        starts = np.vstack([centres, self.missed])
        self.peaks, heights = self.continuum.peaks(dual.root(task.prior_size), starts)
        log_upper = max(bound_from_peak(task, dual, heights.max()), found.log_upper)
        bounded = replace(found, log_upper=log_upper)
        enough = found.log_value + bounded.gap / 20 if bounded.gap < math.inf else math.inf
        high = [upper_bound(task, dual, height) > enough for height in heights]
        above = self.peaks[: len(centres)]
        offers = [centres + t * (above - centres) for t in _BETWEEN]
        if bounded.gap > gap / 2 and len(self._trail) > 1:
            # Points that must move together, as across a thin region, creep when each moves alone.
            moves = above - self._trail[-2][cdist(above, self._trail[-2]).argmin(axis=1)]
            moves[np.abs(moves).max(axis=1) > 1 / max(_STRIDES)] = 0
            offers += [above + stride * moves for stride in _STRIDES]
        self._trail.append(above)
        walled = self.continuum.region.keeping_walls(
            np.vstack(offers), np.tile(above, (len(offers), 1))
        )
        return bounded, np.vstack([self.peaks[high], walled])

    def examined(self, best: Solution, tol: float) -> tuple[Solution, Array]:
        """Look harder before believing that the work is done, and give any missed peaks."""
        looks = [self._proved, self._searched]
        for look in looks if self.continuum.region.dimension <= _FEW_FACTORS else looks[::-1]:
            before, (best, missed) = best.log_upper, look(best, tol)
            if best.log_upper > before + _MATTERS * tol:
                self.missed = np.unique(np.vstack([self.missed, missed]), axis=0)
                return best, missed
            if best.log_proved < best.log_upper + tol:
                break
        return best, self.points[:0]

    def _proved(self, best: Solution, tol: float) -> tuple[Solution, Array]:
        return with_proof(self.task, best, tol, self.highest(best))

    def _searched(self, best: Solution, tol: float) -> tuple[Solution, Array]:
        known, root = self.highest(best), best.dual.root(self.task.prior_size)
        near = self.points[best.support[best.weights > _LIGHT]][:THOROUGH]
        self.peaks, heights = self.continuum.peaks(root, near, THOROUGH)
        missed = self.peaks[heights > known]
        return self.rechecked(best), missed[distinct_peaks(missed)]

    def _centres(self, found: Solution, gap: float) -> Array:
        """A point for each cluster of the support."""
        rows = self.continuum.basis.whiten(self.rows[:, found.support])
        weights = caratheodory(rows, found.weights)
        points, weights = self.points[found.support[weights > DUST]], weights[weights > DUST]
        centres, masses = merged(self.continuum, points, weights, min(10 * gap, _MOST_MERGING_LOSS))
        return centres[masses > _LIGHT]

    def rechecked(self, earlier: Solution) -> Solution:
        """An earlier solution, whose search may have missed a point that is known by now."""
        log_upper = upper_bound(self.task, earlier.dual, self.highest(earlier))
        return replace(earlier, log_upper=max(earlier.log_upper, log_upper))

    def highest(self, solution: Solution) -> float:
        """The highest score among the points that are known."""
        rows = np.concatenate([self.rows, self.continuum.raw(self.peaks)], axis=1)
        root = solution.dual.root(self.task.prior_size)
        return float(self.continuum.subset(rows).scores(root).max())
