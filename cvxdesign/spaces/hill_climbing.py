"""The local maxima of a function over a region.

All starts climb together, because evaluating a model costs about the same for one point as for
a thousand.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..checks import Array
from ..running import time_is_up
from ..tolerances import ROUNDING
from .newton_steps import newton_steps
from .regions import Region, distinct

Function: TypeAlias = Callable[[Array], Array]

# Where a line across the region is sampled, and where a walk to a higher point is.
_TICKS, _WALK = np.linspace(0, 1, 33), np.array([0.01, 0.2, 0.5, 0.8])
# The multiples of a Newton step that are tried, all at once.
_LENGTHS = np.array([1, 3, 30, 0.5, 0.2, 0.05, 0.01, 1e-3, 1e-4])
# After a Newton step that gains this little, the next would gain less than rounding.
_MOST_STEPS, _LEAST_GAIN = 40, 1e-11
# A climb ends at a step this short, as a share of a difference's: its gain would be below NOISE.
_SHORTEST = 1e-4
# The step of a central difference starts at the fourth root of EPS. A second difference above
# the second figure says that it is too long, and it shrinks by the third, down to the fourth.
STEP, _SHARP, _SHRINK, _LEAST_STEP = 1e-4, 1e-4, 20, 1e-40
# Summits are sought among so many of the cloud's best points. One that is within the second figure
# of a higher point, as a share of the ranges, must have a valley between them.
_HIGHEST, _NEAR = 3000, 0.2


def summits(region: Region, function: Function, heights: Array, most: int) -> Array:
    """The best points of the cloud that a valley separates from the next higher one."""
    best = np.argsort(-heights, kind="stable")[:_HIGHEST]
    points = region.cloud[best]
    apart = points * np.where(np.arange(points.shape[1]) < region.dimension, 1, 10)
    neighbours = KDTree(apart).query(apart, np.arange(1, 2 * region.dimension + 2))[1]
    tops = np.flatnonzero(neighbours.min(axis=1) == np.arange(len(best)))[: 5 * most]
    # The cloud is uneven, so a point on a slope can top its neighbours: walk to the next higher.
    distances = np.where(np.arange(len(best)) < tops[:, None], cdist(apart[tops], apart), np.inf)
    higher, near = distances.argmin(axis=1), distances.min(axis=1) < _NEAR
    shares = _WALK[:, None, None] * near[:, None]
    walks, inside = region.project(
        np.vstack(points[tops] + shares * (points[higher] - points[tops]))
    )
    rising = inside & (function(walks) >= np.tile(heights[best[tops]], len(shares)))
    return points[tops[~(near & rising.reshape(len(shares), -1).all(axis=0))][:most]]


def along_axes(
    region: Region, function: Function, peaks: Array, heights: Array, most: int
) -> Array:
    """The best new tops on the lines through the highest `peaks`, parallel to the axes.

    In several factors the cloud is thin, and the peaks that it misses tend to lie on such lines.
    """
    by_height = peaks[np.argsort(-heights, kind="stable")]
    origins = by_height[np.sort(distinct(by_height, 3))][: 2 * most]
    d, half_tick = region.dimension, _TICKS[1] / 2
    lines = np.tile(origins[:, None, None], (1, d, len(_TICKS), 1))
    lines[:, np.arange(d), :, np.arange(d)] = _TICKS
    points, inside = region.project(lines.reshape(-1, origins.shape[1]))
    along = np.where(inside, np.nan_to_num(function(points), nan=-1), -1).reshape(lines.shape[:3])
    edged = np.pad(along, ((0, 0), (0, 0), (1, 1)), constant_values=-1)
    away = np.abs(_TICKS - origins[:, :d, None]) > half_tick
    tops = np.flatnonzero((along > edged[..., :-2]) & (along >= edged[..., 2:]) & away)
    tops = tops[distinct(points[tops], 2)]
    found = points[tops[np.argsort(-along.ravel()[tops], kind="stable")[:most]]]
    return found[cdist(found, peaks, "chebyshev").min(axis=1) > half_tick]


def derivatives(
    region: Region, function: Function, points: Array, steps: Array | None = None
) -> tuple[Array, Array, Array]:
    """Gradients (k, q, d) and Hessians (k, q, d, d) of q columns, and the steps that gave them.

    The differences stay within the ranges, since a model may be undefined beyond them. Each axis
    has a step of its own, which shrinks while the first column bends sharply within it.
    """
    k, d = len(points), region.dimension
    unit = points[:, :d]
    room, least = np.minimum(unit, 1 - unit), np.maximum(ROUNDING * unit, _LEAST_STEP)
    steps = np.full((k, d), STEP) if steps is None else np.maximum(steps, least)
    h = np.where(room > 0, np.clip(room / 100, steps / 1e4, steps), steps).clip(least)
    centre = np.clip(unit, h, 1 - h)
    eye, (i, j) = np.eye(d), np.triu_indices(d, 1)
    offsets = np.vstack([np.zeros(d), eye, -eye, eye[i] + eye[j], -eye[i] - eye[j]])
    stencil = np.repeat(points[:, None], len(offsets), axis=1)
    stencil[:, :, :d] = np.clip(centre[:, None] + offsets * h[:, None], 0, 1)
    values = function(stencil.reshape(k * len(offsets), -1)).reshape(k, len(offsets), -1)
    parts = np.cumsum([1, d, d, len(i)])
    middle, up, down, both_up, both_down = np.split(values.swapaxes(1, 2), parts, axis=2)
    h = h[:, None]
    with np.errstate(all="ignore"):
        bends = up + down - 2 * middle
        hessian = (bends / h**2)[..., None] * eye
        across = both_up + both_down - 2 * middle - bends[..., i] - bends[..., j]
        mixed = across / (2 * h[..., i] * h[..., j])
        hessian[..., i, j] = hessian[..., j, i] = mixed
        gradient = (up - down) / (2 * h) + np.einsum("kqij,kj->kqi", hessian, unit - centre)
    sharp = (np.abs(bends[:, 0]) > _SHARP * (1 + np.abs(middle[:, 0]))) & (h[:, 0] > least)
    if (again := sharp.any(axis=1)).any():
        shorter = np.where(sharp, h[:, 0] / _SHRINK, steps)[again]
        gradient[again], hessian[again], steps[again] = derivatives(
            region, function, points[again], shorter
        )
    return (
        np.nan_to_num(gradient, posinf=0, neginf=0),
        np.nan_to_num(hessian, posinf=0, neginf=0),
        steps,
    )


def climb(region: Region, function: Function, starts: Array) -> tuple[Array, Array]:
    """The local maximum above each of the (k, d) starts, and its height, of order 1.

    Each step is Newton's within the region's tangent walls, projected back at several lengths.
    """
    points, heights, d = starts.copy(), function(starts), region.dimension
    todo, steps = np.arange(len(points)), np.full((len(points), d), STEP)

    def columns(at: Array) -> Array:
        return np.column_stack([function(at), region.margins(at)])

    for _ in range(_MOST_STEPS):
        slopes, bends, steps = derivatives(
            region, columns, points[todo], np.minimum(4 * steps, STEP)
        )
        moves = newton_steps(region, points[todo], slopes, bends, steps / STEP)
        moving = (np.abs(moves) > _SHORTEST * steps).any(axis=1)
        todo, moves, steps = todo[moving], moves[moving], steps[moving]
        if not len(todo):
            break
        trials = np.repeat(points[todo, None], len(_LENGTHS), axis=1)
        trials[:, :, :d] += _LENGTHS[:, None] * moves[:, None]
        trials, inside = region.project(trials.reshape(-1, points.shape[1]))
        reached = np.where(inside, function(trials), -np.inf)
        best = reached.reshape(len(todo), -1).argmax(axis=1) + len(_LENGTHS) * np.arange(len(todo))
        gains = reached[best] - np.maximum(heights[todo], 0)
        better = gains > 0
        points[todo[better]], heights[todo[better]] = trials[best[better]], reached[best[better]]
        todo, steps = todo[gains > _LEAST_GAIN], steps[gains > _LEAST_GAIN]
        if not len(todo) or time_is_up():
            break
    return points, heights
