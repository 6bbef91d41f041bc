"""The local maxima of a function over a region.

All starts climb together, because evaluating a model costs about the same for one point as for
a thousand.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..checks import Array
from ..tolerances import NOISE, ROUNDING, TINY
from .regions import Region, distinct

Function: TypeAlias = Callable[[Array], Array]

# Where a line across the region is sampled, and where a walk to a higher point is.
_TICKS, _WALK = np.linspace(0, 1, 33), np.array([0.01, 0.2, 0.5, 0.8])
# The multiples of a Newton step that are tried, all at once.
_LENGTHS = np.array([1, 3, 0.5, 0.2, 0.05, 0.01, 1e-3, 1e-4])
_MOST_STEPS = 40
# A climb ends at a step this short, as a share of a range: its gain would be far below NOISE.
_SHORTEST = 1e-11
# The step of a central difference: about the cube root of EPS, and never below the second figure,
# where rounding takes over. A second difference above the third says that it was too long.
_STEP, _LEAST_STEP, _SHARP = 2e-5, 1e-9, 1e-5
# The least curvature that is assumed, so that a flat function gives a finite step.
_FLAT = 1e-6


def summits(region: Region, function: Function, heights: Array, most: int) -> Array:
    """The best points of the cloud that a valley separates from the next higher one."""
    best = np.argsort(-heights, kind="stable")[:3000]
    points = region.cloud[best]
    apart = points * np.where(np.arange(points.shape[1]) < region.dimension, 1, 10)
    neighbours = KDTree(apart).query(apart, np.arange(1, 2 * region.dimension + 2))[1]
    tops = np.flatnonzero(neighbours.min(axis=1) == np.arange(len(best)))[: 5 * most]
    # The cloud is uneven, so a point on a slope can top its neighbours: walk to the next higher.
    distances = np.where(np.arange(len(best)) < tops[:, None], cdist(apart[tops], apart), np.inf)
    higher, near = distances.argmin(axis=1), distances.min(axis=1) < 0.2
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
    region: Region, function: Function, points: Array, step: float = _STEP
) -> tuple[Array, Array]:
    """Gradients (k, q, d) and Hessians (k, q, d, d) of a function with q columns.

    The differences stay within the ranges, since a model may be undefined beyond them.
    """
    k, d = len(points), region.dimension
    unit = points[:, :d]
    room = np.minimum(unit, 1 - unit)
    h = np.where(room > 0, np.clip(room / 100, _LEAST_STEP, step), step)
    centre = np.clip(unit, h, 1 - h)
    eye, (i, j) = np.eye(d), np.triu_indices(d, 1)
    offsets = np.vstack([np.zeros(d), eye, -eye, eye[i] + eye[j]])
    stencil = np.repeat(points[:, None], len(offsets), axis=1)
    stencil[:, :, :d] = np.clip(centre[:, None] + offsets * h[:, None], 0, 1)
    values = function(stencil.reshape(k * len(offsets), -1)).reshape(k, len(offsets), -1)
    middle, up, down, both = np.split(values.swapaxes(1, 2), [1, 1 + d, 1 + 2 * d], axis=2)
    h = h[:, None]
    hessian = ((up + down - 2 * middle) / h**2)[..., None] * eye
    mixed = (both - up[..., i] - up[..., j] + middle) / (h[..., i] * h[..., j])
    hessian[..., i, j] = hessian[..., j, i] = mixed
    gradient = (up - down) / (2 * h) + np.einsum("kqij,kj->kqi", hessian, unit - centre)
    # Where the first column bends sharply within a step, the step was too long.
    sharp = np.abs(up + down - 2 * middle)[:, 0].max(axis=1) > _SHARP * (
        1 + np.abs(middle[:, 0, 0])
    )
    if step > 10 * _LEAST_STEP and sharp.any():
        gradient[sharp], hessian[sharp] = derivatives(region, function, points[sharp], step / 50)
    return np.nan_to_num(gradient), np.nan_to_num(hessian)


def newton_steps(region: Region, function: Function, points: Array) -> Array:
    """For each point, the step to the top of a concave quadratic model within the region."""
    d = region.dimension
    gradients, hessians = derivatives(
        region, lambda at: np.column_stack([function(at), region.margins(at)]), points
    )
    margins = region.margins(points)
    plane = null_space(region.normal[None]) if region.mixed.any() else np.eye(d)
    steps = np.zeros_like(points)
    for k, (gradient, hessian) in enumerate(zip(gradients, hessians)):
        walls = np.vstack([gradient[1:], np.eye(d), -np.eye(d)]) @ plane
        room = np.concatenate([np.maximum(margins[k], 0), points[k, :d], 1 - points[k, :d]])
        slope, curvature = plane.T @ gradient[0], hessian[0]
        step, prices = _quadratic_step(slope, plane.T @ curvature @ plane, walls, room)
        if prices[: -2 * d].any():
            curvature = curvature + np.tensordot(prices[: -2 * d], hessian[1:], 1)
        if prices.any():
            # Only the curvature along the binding walls matters; across them it may be convex.
            along = null_space(walls[prices > 0])
            onto = plane @ along @ along.T
            across = np.eye(len(slope)) - along @ along.T
            bent = onto.T @ curvature @ onto - across * np.linalg.norm(slope)
            step, _ = _quadratic_step(slope, bent, walls, room)
        steps[k, :d] = plane @ step
    return steps


def _quadratic_step(slope: Array, hessian: Array, walls: Array, room: Array) -> tuple[Array, Array]:
    """Maximise slope's - s'|H|s/2 subject to walls @ s >= -room, as a least-distance problem."""
    curvatures, axes = np.linalg.eigh(hessian)
    root = axes / np.sqrt(np.maximum(np.abs(curvatures), np.linalg.norm(slope) / 4 + _FLAT))
    free = root @ (root.T @ slope)
    system = np.column_stack([walls @ root, -room - walls @ free])
    norms = np.maximum(np.linalg.norm(system, axis=1), TINY)
    goal = np.eye(system.shape[1])[-1]
    duals = nnls((system / norms[:, None]).T, goal, maxiter=100 * len(system))[0] / norms
    residual = system.T @ duals - goal
    if residual[-1] > -ROUNDING:
        return 0 * free, 0 * duals
    return free - root @ residual[:-1] / residual[-1], duals / -residual[-1]


def climb(region: Region, function: Function, starts: Array) -> tuple[Array, Array]:
    """The local maximum above each of the (k, d) starts, and its height, of order 1.

    Each step is Newton's within the region's tangent walls, projected back at several lengths.
    """
    points, heights = starts.copy(), function(starts)
    todo = np.arange(len(points))
    for _ in range(_MOST_STEPS):
        steps = newton_steps(region, function, points[todo])
        moving = np.abs(steps).max(axis=1) > _SHORTEST
        todo, steps = todo[moving], steps[moving]
        if not len(todo):
            break
        trials = points[todo, None] + _LENGTHS[:, None] * steps[:, None]
        trials, inside = region.project(trials.reshape(-1, points.shape[1]))
        reached = np.where(inside, np.nan_to_num(function(trials), nan=-np.inf), -np.inf)
        best = reached.reshape(len(todo), -1).argmax(axis=1) + len(_LENGTHS) * np.arange(len(todo))
        gains = reached[best] - heights[todo]
        better = gains > 0
        points[todo[better]], heights[todo[better]] = trials[best[better]], reached[best[better]]
        todo = todo[gains > NOISE]
        if not len(todo):
            break
    return points, heights
