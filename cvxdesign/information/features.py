"""Add to a region's cloud wherever a model changes faster than the cloud can see.

Along lines through the region, a gap is divided while the whitened rows at its ends differ much.
The rows are whitened again each time, so the far tail of a narrow peak is enough to lead to it.
"""

from collections.abc import Callable

import numpy as np

from ..checks import Array
from ..errors import DesignError
from ..spaces.regions import Region
from ..tolerances import EPS, TINY
from .basis import Basis
from .continuum import Continuum
from .sources import compressed, flat, scores

# A gap is too wide if the rows differ across it by this share of their typical length.
_JUMP = 0.5
# Where a gap is divided, how often, and how many points may come of that.
_PARTS, _MOST_ROUNDS, _MOST_POINTS = np.arange(1, 8) / 8, 40, 20_000
# A line has further points this near to the ends of its range, or this near to a given point.
_SLIVERS, _AROUND = 10.0 ** -np.arange(1.5, 7.1, 0.5), 10.0 ** -np.arange(1, 14)
# A pole falls tenfold within this share of its coordinate, where floats can barely tell, and
# goes on falling. A single point that stands out, as for x == 0, does not.
_POLE_WIDTH = 1e-11
# The numbers in the dense sample that looks for a direction which the cloud lacks.
_DENSE = 200_000


def resolved(
    region: Region, at: Callable[[Array], Array], noise: float, through: Array | None = None
) -> Region:
    """The region with a cloud that resolves the rows `at`, on some lines or `through` points."""
    origins, axes, line, ticks = _lines(region, through)
    known = compressed(flat(np.nan_to_num(at(region.cloud[:: len(region.cloud) // 300 + 1]))))

    def rows_on(line: Array, ticks: Array) -> tuple[Array, Array]:
        points = origins[line]
        points[np.arange(len(line)), axes[line]] = ticks
        points = region.clipped(points)
        inside = region.allows(points)
        rows = at(np.where(inside[:, None], points, origins[line]))
        usable = inside & (np.abs(rows) < np.sqrt(1 / TINY)).all(axis=(0, 2, 3))
        return points, np.where(usable[:, None, None], rows, np.nan)

    points, rows = rows_on(line, ticks)
    given = len(points)
    for _ in range(_MOST_ROUNDS):
        defined = np.isfinite(rows[0, :, 0, 0])
        basis = Basis(compressed(np.concatenate([known, flat(rows[:, defined])], axis=1)), noise)
        order = np.lexsort((ticks, line))
        left, right = order[:-1], order[1:]
        images = basis.whiten(rows) * np.sqrt(len(ticks))
        jumps = ((images[:, left] - images[:, right]) ** 2).sum(axis=(2, 3)).max(axis=0)
        widths = ticks[right] - ticks[left]
        wide = (jumps > _JUMP**2 * basis.rank) & (line[left] == line[right])
        wide &= widths > 2 * EPS * ticks[right]
        too_many = len(points) + wide.sum() * len(_PARTS) > given + _MOST_POINTS / len(rows) ** 0.5
        if too_many or not wide.any():
            break
        more = (ticks[left[wide], None] + widths[wide, None] * _PARTS).ravel()
        line, ticks = np.append(line, line[left[wide]].repeat(len(_PARTS))), np.append(ticks, more)
        new_points, new_rows = rows_on(line[-len(more) :], more)
        points, rows = np.vstack([points, new_points]), np.concatenate([rows, new_rows], axis=1)
    keep = np.isfinite(rows[0, :, 0, 0]) & (
        np.arange(len(points)) >= (given if through is None else 0)
    )
    if not keep.any():
        return region if through is None else region.with_points(through)
    _refuse_poles(region, at, basis, points[keep], rows[:, keep])
    return region.with_points(
        points[keep] if through is None else np.vstack([through, points[keep]])
    )


def _lines(region: Region, through: Array | None) -> tuple[Array, Array, Array, Array]:
    """Each line's origin and axis, and for each point on them its line and its coordinate."""
    d, cloud = region.dimension, region.cloud
    count = min(region.combinations, 6) if d == 1 else 5
    origins = (
        cloud[np.linspace(0, len(cloud) - 1, count).astype(int)] if through is None else through
    )
    axes = np.tile(np.arange(d), len(origins))
    origins = np.repeat(origins, d, axis=0)
    even = np.linspace(0, 1, 1001 if d == 1 else 65)
    ticks = np.tile(np.concatenate([even, _SLIVERS, 1 - _SLIVERS]), (len(axes), 1))
    if through is not None:
        centres = origins[np.arange(len(axes)), axes, None]
        ticks = np.clip(centres + np.concatenate([[0], _AROUND, -_AROUND]), 0, 1)
    return origins, axes, np.arange(len(axes)).repeat(ticks.shape[1]), ticks.ravel()


def _refuse_poles(
    region: Region, at: Callable[[Array], Array], basis: Basis, points: Array, rows: Array
) -> None:
    """Where the information is unbounded, no design is best."""
    lengths = np.abs(basis.whiten(rows)).max(axis=(0, 2, 3), initial=0)
    d, top = region.dimension, points[lengths.argmax()]
    steps = _POLE_WIDTH * np.eye(d, len(top)) * top
    around = np.vstack([top + times * steps for times in (1, -1, 1000, -1000)])
    sizes = np.abs(at(region.clipped(around))).swapaxes(0, 1).reshape(2, 2, d, -1)
    beside, further = np.fmax(sizes[:, 0], sizes[:, 1])
    there = np.abs(rows[:, lengths.argmax()]).ravel()
    if ((10 * beside < there) & (3 * further < beside)).any():
        raise DesignError(
            f"The information grows without bound near {region.frame(top[None]).iloc[0].to_dict()}."
            " The model has a pole there, at theta or at a point of the prior."
        )


def unseen_points(continuum: Continuum) -> Array:
    """Points whose rows leave the span of the cloud's, by enclosure or by a dense sample."""
    region, root = continuum.region, continuum.basis.beyond()

    def outside(points: Array) -> Array:
        points, inside = region.project(points)
        with np.errstate(all="ignore"):
            reach = np.nan_to_num(scores(continuum.raw(points), root)) * inside
        return points[np.argsort(-reach)[: min(np.count_nonzero(reach > 1), 3)]]

    if proof := continuum.prover.start(root, np.abs(root)):
        for suspects in continuum.prover.suspects(proof, lambda: 1.0):
            if len(found := outside(suspects)):
                return found
        if proof.upper <= 1:
            return region.cloud[:0]
    rng = np.random.default_rng(len(region.cloud))
    points = region.cloud[
        rng.integers(len(region.cloud), size=_DENSE // continuum.source.width + 1)
    ]
    unit = points[:, : region.dimension]
    scatter, ends = rng.random(unit.shape), 10 ** rng.uniform(-20, -5, unit.shape)
    unit[:] = np.where(rng.random(unit.shape) < 0.98, scatter, ends)
    return outside(points)
