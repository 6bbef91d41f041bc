"""The neighbours of a setting: one factor changes, or one component gives to another."""

from enum import IntEnum

import numpy as np

from ..checks import Array
from ..tolerances import AT_BOUND, TINY
from .lattice import Lattice

# A factor with more numeric levels than this is changed as a range is.
_FEW_LEVELS = 12
# Each component gives to about this many others, in each way.
_PARTNERS = 4


class _Way(IntEnum):
    """Where a factor goes in its range. A positive way moves so many levels on, in a ring."""

    LOW, HIGH, MIDDLE, ANY, UP, DOWN, ZERO = 0, -1, -2, -3, -4, -5, -6


class Changes:
    """Each change is a coordinate and a way. Those of a component choose their pair at random."""

    def __init__(self, lattice: Lattice, factors: Array | None = None) -> None:
        """`factors` marks the coordinates that matter. Those in `where` always do."""
        self.lattice, region, d = lattice, lattice.region, lattice.continuous
        self._components = np.flatnonzero(region.normal > 0)
        # For a factor with many numeric levels: their positions by size, and the reverse.
        self._ranked: dict[int, tuple[Array, Array]] = {}
        wanted = lattice.varies(lattice.names) & (True if factors is None else factors)
        wanted[self._components] = True
        changes: list[tuple[int, int]] = []
        wanted |= lattice.conditioned & lattice.varies(lattice.names)
        for j in map(int, np.flatnonzero(wanted)):
            ways: list[int] = [way for way in _Way if way != _Way.ZERO or region._sparse]
            if j in self._components:
                ways = [_Way.HIGH, _Way.MIDDLE, _Way.ANY, _Way.UP]
                ways *= min(len(self._components) - 1, _PARTNERS)
            elif (
                j >= d
                and (numbers := lattice.numbers(j)) is not None
                and len(numbers) > _FEW_LEVELS
            ):
                self._ranked[j] = np.argsort(numbers), np.argsort(np.argsort(numbers))
            elif j >= d:
                ways = list(range(1, lattice.sizes[j - d]))
            changes += [(j, way) for way in ways]
        self._changes = np.array(changes or [(0, _Way.LOW)])
        # One change may be unable to follow a boundary, so some are made two at a time.
        self._bound = np.flatnonzero(lattice.conditioned[self._changes[:, 0]])
        self.count = len(self._changes) + len(self._bound)
        # The shortest move that any factor can make, as a share of its range.
        pitches = [
            *lattice.steps.pitch[wanted[:d]],
            *(1 / len(r) for r, _ in self._ranked.values()),
        ]
        self.shortest = min(pitches, default=1.0)

    def of(
        self, points: Array, rng: np.random.Generator, radius: float = 1.0, most: int | None = None
    ) -> Array:
        """(points, changes, coordinates), which `where` may forbid. `radius` limits short moves."""
        count, single = min(self.count, most or self.count), len(self._changes)
        chosen = np.tile(np.arange(count), len(points))
        if count < self.count:
            chosen = rng.integers(self.count, size=len(chosen))
        twice = np.flatnonzero(chosen >= single)
        chosen[twice] = self._bound[chosen[twice] - single]
        moved = self._made(np.repeat(points, count, axis=0), chosen, rng, radius)
        if len(twice):
            moved[twice] = self._made(
                moved[twice], rng.choice(self._bound, len(twice)), rng, radius
            )
        return moved.reshape(len(points), count, -1)

    def _made(self, points: Array, chosen: Array, rng: np.random.Generator, radius: float) -> Array:
        lattice, d = self.lattice, self.lattice.continuous
        columns, ways = self._changes[chosen].T
        rows = np.flatnonzero(ways > 0)
        at = rows, columns[rows]
        points[at] = (points[at] + ways[rows]) % lattice.sizes[columns[rows] - d]
        for j, (by_size, ranks) in self._ranked.items():
            rows, top = np.flatnonzero(columns == j), len(ranks) - 1
            zero = ranks[int(lattice.zero(j))] / top
            unit = ranks[points[rows, j].astype(int)] / top
            unit = _along(unit, ways[rows], 1 / top, zero, radius, rng)
            points[rows, j] = by_size[np.rint(unit * top).astype(int)]
        if d:
            region, paired = lattice.region, np.isin(columns, self._components)
            rows = np.flatnonzero((columns < d) & ~paired)
            j = columns[rows]
            pitch, zero = lattice.steps.pitch[j], -region.low[j] / np.maximum(region.span[j], TINY)
            points[rows, j] = _along(points[rows, j], ways[rows], pitch, zero, radius, rng)
            if paired.any():
                points[paired, :d] = self._traded(points[paired, :d], ways[paired], radius, rng)
            points[:, :d] = lattice.steps.rounded(points[:, :d])
        return points

    def _traded(self, unit: Array, ways: Array, radius: float, rng: np.random.Generator) -> Array:
        """A component that is present gives some of what it can to another, in whole steps."""
        steps, normal, components = self.lattice.steps, self.lattice.region.normal, self._components
        low, high = steps.rounded(np.repeat([[0.0], [1.0]], len(normal), axis=1))
        rows, spare = np.arange(len(unit)), (unit - low)[:, components] > AT_BOUND
        place = (rng.random(spare.shape) * spare).argmax(axis=1)
        giver = components[place]
        taker = components[(place + rng.integers(1, len(components), len(unit))) % len(components)]
        most = np.minimum(
            (unit[rows, giver] - low[giver]) * normal[giver],
            (high[taker] - unit[rows, taker]) * normal[taker],
        )
        least = steps.transfer[giver, taker]
        amount = most * _along(np.zeros(len(unit)), ways, 0.0, 0.0, radius, rng)
        measure = np.where(least > 0, least, 1)
        whole = np.minimum(np.maximum(np.rint(amount / measure), 1), most / measure + AT_BOUND)
        amount = np.where(least > 0, np.floor(whole) * least, amount)
        unit[rows, giver] -= amount / normal[giver]
        unit[rows, taker] += amount / normal[taker]
        return unit


def _along(
    unit: Array,
    ways: Array,
    pitch: Array | float,
    zero: Array | float,
    radius: float,
    rng: np.random.Generator,
) -> Array:
    """New places in a range of 0 to 1."""
    short = np.maximum(radius * 10 ** rng.uniform(-1, 0, len(unit)), pitch)
    places = np.broadcast_arrays(0, 1, 0.5, rng.random(len(unit)), unit + short, unit - short, zero)
    return np.clip(np.choose(-ways, places), 0, 1)
