"""Random settings of a lattice, even where few meet its condition."""

import math

import numpy as np

from ..checks import Array
from ..tolerances import TINY
from .changes import Changes
from .lattice import Lattice
from .regions import Region

# Settings are drawn and sifted if at least one in so many is allowed.
_RAREST = 12
# Otherwise so many are repaired, with so many offers at a time, and then walk at random.
_CHAINS, _OFFERS = 256, 16
# A repair ends when this many rounds bring no setting nearer to the condition.
_PATIENCE = 40
# The steps of a walk for each factor in the condition: before its first point, and between points.
_FIRST_STEPS, _LATER_STEPS = 4, 0.5
# A walk has so many more first steps.
_LEAST_STEPS = 80
# Walks are cut short at so many numbers for each point wanted, and so many in all.
_NUMBERS_PER_POINT, _MOST_NUMBERS = 5000, 2e7
# Half of a covering sample has this share of its numbers at an end of their ranges.
_AT_ENDS = 0.8


def sampled(lattice: Lattice, count: int, rng: np.random.Generator) -> Array:
    """Allowed points, about uniform. There are none if none could be found."""
    found = []
    for tried in range(1, _RAREST + 1):
        points, within = _scattered(lattice, count, rng)
        found.append(points[within & lattice.allows(points)])
        if (kept := sum(map(len, found))) >= count:
            return np.vstack(found)[:count]
        if kept * _RAREST < tried * count:
            break
    if lattice.region._sparse:
        points = _thinned(lattice, points, rng)
        found.append(points[lattice.allows(points)])
    if len(chains := np.vstack(found)[:count]) < _CHAINS:
        chains = repaired(lattice, np.vstack([chains, points])[:_CHAINS], rng)
    return _walked(lattice, chains, count, rng) if len(chains) else chains


def _scattered(lattice: Lattice, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Points with every level equally often, and whether each fell within the ranges by itself."""
    region, unit = lattice.region, rng.random((count, lattice.continuous))
    if (moving := region.normal > 0).any():
        shares = rng.dirichlet(np.ones(moving.sum()), count)
        unit[:, moving] = shares * region.share / region.normal[moving]
    codes = [
        rng.permutation(count) % size if size <= count else rng.integers(size, size=count)
        for size in lattice.sizes
    ]
    return lattice.nearest(np.column_stack([unit, *codes])), unit.max(axis=1, initial=0) <= 1


def _thinned(lattice: Lattice, points: Array, rng: np.random.Generator) -> Array:
    """Points with few amounts present: vertices of a mixture, and otherwise mostly zeros."""
    region, d, points = lattice.region, lattice.continuous, points.copy()
    kept = float(lattice.conditioned.sum()) ** -rng.random(len(points)) / 2
    for j in np.flatnonzero(lattice.conditioned).tolist():
        points[rng.random(len(points)) > kept, j] = lattice.zero(j)
    if region.mixed.any():
        points[:, :d] = np.where(region.mixed, _edges(region, len(points), rng)[0], points[:, :d])
    return lattice.nearest(points)


def repaired(
    lattice: Lattice, points: Array, rng: np.random.Generator, held: Array | None = None
) -> Array:
    """The points that changes can bring to meet `where`. Each may hold one coordinate as it is."""
    if lattice.region.condition is None:
        return points
    changes, points = Changes(lattice, lattice.conditioned), points.copy()
    misses, idle = lattice.violation(points), 0
    while len(todo := np.flatnonzero(misses >= 0)) and idle < _PATIENCE:
        offers = changes.of(points[todo], rng, most=_OFFERS)
        theirs, rows = lattice.violation(offers), np.arange(len(todo))
        if held is not None:
            theirs[offers[rows, :, held[todo]] != points[todo, held[todo], None]] = np.inf
        best = theirs.argmin(axis=1)
        offers, theirs = offers[rows, best], theirs[rows, best]
        # Ever smaller gains would never end.
        idle = 0 if (theirs < misses[todo] * (1 - 0.1 / len(lattice.names))).any() else idle + 1
        taken = theirs <= misses[todo]
        points[todo[taken]], misses[todo[taken]] = offers[taken], theirs[taken]
    return points[misses < 0]


def _walked(lattice: Lattice, chains: Array, count: int, rng: np.random.Generator) -> Array:
    """Points from walks whose proposals are symmetric, so that they tend to be uniform."""
    bound = lattice.conditioned.copy()
    bound[: lattice.continuous] |= lattice.region.mixed
    columns = np.flatnonzero(bound & lattice.varies(lattice.names))
    chains, found = chains[np.arange(max(_CHAINS, len(chains))) % len(chains)], list[Array]()
    first, later = len(columns) * _FIRST_STEPS + _LEAST_STEPS, len(columns) * _LATER_STEPS
    numbers = (first * len(chains) + later * count) * len(lattice.names)
    share = min(min(_NUMBERS_PER_POINT * count, _MOST_NUMBERS) / max(numbers, 1), 1)
    while len(found) * len(chains) < count:
        for _ in range(math.ceil((later if found else first) * share)):
            offers, within = _proposed(lattice, chains, columns, rng)
            chains = np.where((within & lattice.allows(offers))[:, None], offers, chains)
        found.append(chains)
    return np.where(bound, np.vstack(found)[:count], _scattered(lattice, count, rng)[0])


def _proposed(
    lattice: Lattice, points: Array, columns: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw one factor afresh, or let two trade places. Two components keep their sum."""
    d, rows, points = lattice.continuous, np.arange(len(points)), points.copy()
    sizes = np.append(np.zeros(d), lattice.sizes)
    normal = np.append(lattice.region.normal, np.zeros(len(lattice.sizes)))
    a, b = rng.choice(columns, (2, len(points)))
    if lattice.region._sparse and len(ranges := columns[columns < d]) and rng.random() < 0.5:
        # On a face, only the amounts that are present can move, and they stay present.
        present = lattice.region.amounts(points)[:, ranges] != 0
        a, b = ranges[(rng.random((2, *present.shape)) * present).argmax(axis=2)]
    old_a, old_b, draw = points[rows, a], points[rows, b], rng.random(len(points))
    swap = (rng.random(len(points)) < 0.5) & (sizes[a] == sizes[b])
    new_a = np.where(swap, old_b, np.where(a < d, draw, np.floor(draw * sizes[a])))
    new_b = np.where(swap, old_a, old_b)
    paired = (normal[a] > 0) & (normal[b] > 0) & (a != b)
    held = old_a * normal[a] + old_b * normal[b]
    to_a = np.where(swap, old_b * normal[b], draw * held)
    points[rows, b] = np.where(paired, (held - to_a) / np.maximum(normal[b], TINY), new_b)
    points[rows, a] = np.where(paired, to_a / np.maximum(normal[a], TINY), new_a)
    within = (paired | (normal[a] + normal[b] == 0)) & (points[:, :d] <= 1).all(axis=1)
    return lattice.nearest(points), within


def towards_ends(lattice: Lattice, points: Array, share: float, rng: np.random.Generator) -> Array:
    """Each number goes to an end of its range with this chance, and otherwise to the middle.

    A blend goes to a vertex with that chance, and otherwise to the middle of an edge. A point
    that `where` would forbid stays as it is.
    """
    moved, region, d = points.copy(), lattice.region, lattice.continuous
    for j in np.flatnonzero(lattice.has_interior).tolist():
        three = lattice.levels(j, 3)
        if (numbers := lattice.numbers(j)) is not None:
            three = three[np.argsort(numbers[three.astype(int)])]
        chances = [share / 2, 1 - share, share / 2]
        moved[:, j] = rng.choice(three[[0, len(three) // 2, -1]], len(points), p=chances)
    if region.mixed.any():
        vertex, neighbour = _edges(region, len(points), rng)
        blends = np.where(rng.random((len(points), 1)) < share, vertex, (vertex + neighbour) / 2)
        moved[:, :d] = np.where(region.mixed, blends, moved[:, :d])
    moved = lattice.nearest(moved)
    return np.where(lattice.allows(moved)[:, None], moved, points)


def _edges(region: Region, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Random vertices, and those at which an absent component replaces the last one to fill."""
    order, rows = rng.random((count, region.dimension)).argsort(axis=1), np.arange(count)
    vertex = _filled(region, order)
    present = np.take_along_axis(vertex * region.normal, order, 1) > 0
    last = region.dimension - 1 - present[:, ::-1].argmax(axis=1)
    other = (rng.random(order.shape) * (region.normal[order] > 0) * ~present).argmax(axis=1)
    order[rows, last], order[rows, other] = order[rows, other], order[rows, last]
    return vertex, _filled(region, order)


def _filled(region: Region, order: Array) -> Array:
    """The vertices at which the components fill up in these orders."""
    room = region.normal[order]
    taken = np.clip(region.share - (room.cumsum(axis=1) - room), 0, room)
    unit = np.zeros(order.shape)
    np.put_along_axis(unit, order, taken / np.maximum(room, TINY), axis=1)
    return unit


def covering(lattice: Lattice, count: int) -> Array:
    """A fixed sample that also has the ends of the ranges, and every level that can be found."""
    rng, d = np.random.default_rng(0), lattice.continuous
    points = sampled(lattice, count, rng)
    if not len(points):
        return points
    points[::2] = towards_ends(lattice, points[::2], _AT_ENDS, rng)
    missing = [
        (j, level)
        for j, size in enumerate(lattice.sizes, d)
        for level in np.setdiff1d(lattice.levels(j, _CHAINS), points[:, j])
    ]
    if not missing:
        return points
    held, levels = np.repeat(missing, _OFFERS // 4, axis=0).T
    more = points[rng.integers(len(points), size=len(held))]
    more[np.arange(len(more)), held.astype(int)] = levels
    return np.vstack([points, repaired(lattice, more, rng, held.astype(int))])
