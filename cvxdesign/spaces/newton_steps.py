"""Steps to the top of a concave quadratic model within a region's walls, for many points at once.

The walls that hold the slope back are kept to, and the step is Newton's along them. If it meets
another wall it stops there, and goes on along that one too.
"""

import numpy as np

from ..checks import Array
from ..tolerances import TINY
from .regions import Region

# The least curvature that is assumed, so that a flat function gives a finite step.
_FLAT = 1e-6
# A wall is touched from this near, in the function's own scale.
_TOUCHING = 1e-9
# Walls that are nearer to parallel than the root of this count as one.
_PARALLEL = 1e-12
_MOST_TURNS = 3


def newton_steps(
    region: Region, points: Array, gradients: Array, hessians: Array, scales: Array
) -> Array:
    """From the derivatives of a function and of the margins, and its scale on each axis."""
    unit, gradients = points[:, : region.dimension], gradients * scales[:, None]
    hessians = hessians * scales[:, None, :, None] * scales[:, None, None]
    lengths = np.maximum(np.linalg.norm(gradients[:, 1:], axis=2), np.sqrt(TINY))
    walls = _Walls(region, gradients[:, 1:] / lengths[:, :, None], scales)
    room = np.hstack(
        [np.maximum(region.margins(points), 0) / lengths, unit / scales, (1 - unit) / scales]
    )
    slope, steps, every = gradients[:, 0], np.zeros_like(unit), np.arange(len(unit))
    held, going = walls.holding(slope, room < _TOUCHING), np.ones(len(unit), dtype=bool)
    for _ in range(_MOST_TURNS):
        along, prices = walls.along(held, slope)
        curved = np.maximum(prices[:, : lengths.shape[1]], 0) / lengths
        hessian = hessians[:, 0] + np.einsum("kq,kqij->kij", curved, hessians[:, 1:])
        rest = _times(along, slope + _times(hessian, steps))
        curvatures, axes = np.linalg.eigh(along @ hessian @ along)
        least = np.linalg.norm(rest, axis=1, keepdims=True) / 4 + _FLAT
        move = _times(axes.swapaxes(1, 2), rest) / np.maximum(np.abs(curvatures), least)
        move = _times(along, _times(axes, move)) * going[:, None]
        approach = -_times(walls.normals, move)
        blocks = (approach > room) & ~held
        shares = np.where(blocks, room / np.where(blocks, approach, 1), 1)
        first, share = shares.argmin(axis=1), shares.min(axis=1, keepdims=True)
        steps, room = steps + share * move, np.maximum(room - share * approach, 0)
        if not (going := share[:, 0] < 1).any():
            break
        held[every, first] |= going
    # A coordinate that ends on its wall is put exactly there.
    ends = held[:, lengths.shape[1] :].reshape(len(unit), 2, -1) & ~region.mixed
    steps = steps * scales
    return np.where(ends[:, 0], -unit, np.where(ends[:, 1], 1 - unit, steps))


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("kij,kj->ki", matrices, vectors)


class _Walls:
    """For each point, the inward unit normals of the conditions, lower ends and upper ends."""

    def __init__(self, region: Region, conditions: Array, scales: Array) -> None:
        k, count, d = conditions.shape
        self._only_ends = not count and not region.mixed.any()
        ends = np.broadcast_to(np.vstack([np.eye(d), -np.eye(d)]), (k, 2 * d, d))
        self.normals = np.concatenate([conditions, ends], axis=1)
        total = region.normal * scales
        total = total / np.maximum(np.linalg.norm(total, axis=1, keepdims=True), TINY)
        self._always = total[:, None] * total[:, :, None] + np.diag(region.span == 0)

    def along(self, held: Array, slope: Array) -> tuple[Array, Array]:
        """The projection onto the directions along the held walls, and those walls' multipliers."""
        d = slope.shape[1]
        if self._only_ends:
            return np.eye(d) * ~(held[:, :d] | held[:, d:])[:, None], np.zeros(held.shape)
        normals = self.normals * held[:, :, None]
        sizes, axes = np.linalg.eigh(normals.swapaxes(1, 2) @ normals + self._always)
        free = sizes < _PARALLEL
        force = _times(axes, _times(axes.swapaxes(1, 2), slope) / np.where(free, np.inf, sizes))
        return axes * free[:, None] @ axes.swapaxes(1, 2), -_times(normals, force)

    def holding(self, slope: Array, touched: Array) -> Array:
        """The touched walls that the slope presses on. Add the worst, and drop any that pulls."""
        if self._only_ends:
            return touched & (_times(self.normals, slope) < 0)
        held, every = np.zeros_like(touched), np.arange(len(slope))
        least = _PARALLEL * np.linalg.norm(slope, axis=1)
        for _ in range(2 * slope.shape[1]):
            along, prices = self.along(held, slope)
            pulls = prices.min(axis=1) < -least
            presses = np.where(touched & ~held, -_times(self.normals, _times(along, slope)), 0)
            adds = (presses.max(axis=1) > least) & ~pulls
            if not (pulls | adds).any():
                break
            held[every, prices.argmin(axis=1)] &= ~pulls
            held[every, presses.argmax(axis=1)] |= adds
        return held
