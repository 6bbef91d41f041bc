"""Finish a climb where Newton's method cannot: on a kink, or at the edge of a jump."""

import numpy as np

from ..checks import Array
from ..running import time_is_up
from ..tolerances import EPS, NOISE
from .hill_climbing import Function
from .regions import Region, distinct_peaks

# Where a point is probed along an axis, as a share of the range or of its distance from an end.
_OFFSETS = np.concatenate([-(4.0 ** -np.arange(2, 19)), [0], 4.0 ** -np.arange(18, 1, -1)])
# How a bracket is divided, and how often. That reaches from a range to neighbouring floats.
_PARTS, _MOST_ZOOMS = np.linspace(0, 1, 25), 15
# A smaller gain may be the noise of a callable's differences.
_GAIN = 1e-10
# Only so many peaks are finished, and only if they reach this share of the highest.
_MOST_PEAKS, _HIGH = 100, 0.9
# The strides along a ridge that are tried at once, and the most rounds of that.
_STRIDES, _MOST_ROUNDS = np.outer([1, -1], 3.0 ** -np.arange(2, 12)).ravel(), 8


def onto_kinks(
    region: Region, function: Function, points: Array, heights: Array
) -> tuple[Array, Array]:
    """The high points moved to the top along each axis, and then along any ridge between two."""
    points, heights = points.copy(), heights.copy()
    order = np.argsort(-heights, kind="stable")[: np.count_nonzero(heights > _HIGH * heights.max())]
    todo = order[np.sort(distinct_peaks(points[order]))][:_MOST_PEAKS]
    for _ in range(_MOST_ROUNDS):
        if not len(todo) or time_is_up():
            break
        d, before = region.dimension, heights[todo]
        axes, each = np.tile(np.arange(d), len(todo)), todo.repeat(d)
        moved, reached, kinked = _zoomed(region, function, points[each], axes)
        _keep_best(points, heights, todo, moved, reached)
        kinked = kinked.reshape(-1, d)
        if len(ridges := np.flatnonzero(kinked.sum(axis=1) > 1)):
            first, second = np.argsort(~kinked[ridges], axis=1, kind="stable")[:, :2].T.repeat(
                len(_STRIDES), axis=1
            )
            aside = points[todo[ridges]].repeat(len(_STRIDES), axis=0)
            aside[np.arange(len(aside)), second] += np.tile(_STRIDES, len(ridges))
            moved, reached, _ = _zoomed(region, function, region.clipped(aside), first, wide=True)
            _keep_best(points, heights, todo[ridges], moved, reached)
        todo = todo[heights[todo] > before + _GAIN] if d > 1 else todo[:0]
    return points, heights


def _keep_best(points: Array, heights: Array, owners: Array, trials: Array, reached: Array) -> None:
    """Each owner has equally many trials, and moves to the best if that is higher."""
    best = reached.reshape(len(owners), -1).argmax(axis=1)
    best += np.arange(len(owners)) * (len(reached) // len(owners))
    better = reached[best] > heights[owners]
    points[owners[better]], heights[owners[better]] = trials[best[better]], reached[best[better]]


def _zoomed(
    region: Region, function: Function, origins: Array, axes: Array, wide: bool = False
) -> tuple[Array, Array, Array]:
    """The best point near each origin on its axis, its height, and whether it is on a kink."""
    every = np.arange(len(origins))
    start = origins[every, axes]
    room = np.minimum(start, 1 - start)
    reach = np.where(room > 0, np.minimum(100 * room, 1), 1) * (8 if wide else 1)
    ticks = np.clip(start[:, None] + reach[:, None] * _OFFSETS, 0, 1)
    points, heights = origins.copy(), np.full(len(origins), -np.inf)
    kinked, todo = np.zeros(len(origins), dtype=bool), every
    for zoom in range(_MOST_ZOOMS):
        trials = origins[todo].repeat(ticks.shape[1], axis=0)
        trials[np.arange(len(trials)), axes[todo].repeat(ticks.shape[1])] = ticks.ravel()
        trials = region.clipped(trials)
        values, inside = np.full(len(trials), -np.inf), region.allows(trials)
        values[inside] = function(trials[inside]) if inside.any() else 0
        values, rows = values.reshape(ticks.shape), np.arange(len(todo))
        best, middle = values.argmax(axis=1), ticks.shape[1] // 2
        top = values[rows, best]
        worthwhile = top > heights[todo] if zoom else top > values[:, middle] + _GAIN
        points[todo[worthwhile]] = trials[(rows * ticks.shape[1] + best)[worthwhile]]
        heights[todo[worthwhile]] = top[worthwhile]
        if not zoom:
            kinked = _kinked(values) & (room > 0)
        sides = np.clip(best[:, None] + [-1, 1], 0, ticks.shape[1] - 1)
        ends, beside = ticks[rows[:, None], sides], values[rows[:, None], sides]
        unsettled = (top > beside.min(axis=1) + NOISE) & (np.ptp(ends, axis=1) > EPS * ends[:, 1])
        going = unsettled & (worthwhile | bool(zoom))
        todo, ticks = todo[going], ends[going, :1] + np.ptp(ends[going], axis=1)[:, None] * _PARTS
        if not len(todo):
            break
    return points, heights, kinked


def _kinked(values: Array) -> Array:
    """Whether the second difference shrinks like the step, and not like its square."""
    middle = values.shape[1] // 2
    with np.errstate(invalid="ignore"):
        near, far = (
            2 * values[:, middle] - values[:, middle - k] - values[:, middle + k] for k in (7, 9)
        )
        return np.isfinite(far) & (near > _GAIN) & (near > far / 64)
