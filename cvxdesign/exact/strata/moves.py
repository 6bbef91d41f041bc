"""Changes to a plan that keep its hard factors constant within their groups.

A setting is a point. Its coordinates fall into parts: one for each set of hard factors, and last
the easy ones. A move gives one part of a donor's point to every run of a group. For the easy part,
each run is a group.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...checks import Array
from ...layout import Layout
from ...spaces.changes import Changes
from ...spaces.lattice import Lattice
from ...tolerances import AT_BOUND, TINY


class Batch(NamedTuple):
    """Groups of one size that share a part, as (groups, size) runs."""

    part: int
    runs: Array


class Moves(ABC):
    """`parts` is (parts, coordinates), and `sample` has some allowed points."""

    # The shortest move of a factor, as a share of its range.
    shortest = 1.0
    # Whether a single run has anything to change.
    has_easy: bool

    def __init__(self, layout: Layout, parts: Array, sample: Array) -> None:
        self.layout, self.parts, self.sample, self.easy = layout, parts, sample, len(parts) - 1
        self.batches = []
        for part, groups in enumerate([*layout.held.values(), np.arange(layout.runs)]):
            order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)[groups]
            self.batches += [
                Batch(part, order[sizes[order] == size].reshape(-1, size)) for size in set(sizes)
            ]

    @abstractmethod
    def settled(self, points: Array) -> tuple[Array, Array]:
        """Points with these hard settings and like easy ones, and whether those are allowed."""

    @abstractmethod
    def count(self, part: int) -> int:
        """The number of donors that a point has."""

    @abstractmethod
    def donors(
        self, points: Array, part: int, rng: np.random.Generator, radius: float, most: int
    ) -> Array:
        """(points, up to `most`, coordinates): others to take the part from, some in a `radius`."""

    def taking(self, points: Array, donors: Array, part: int) -> tuple[Array, Array]:
        """(..., size, k) points with a part of (..., k) donors, and whether each group may.

        A run that `where` bars from the new hard setting takes the donor's easy settings too.
        """
        donors, taken = donors[..., None, :], self.parts[part]
        moved, allowed = self.settled(np.where(taken, donors, points))
        if part != self.easy and not allowed.all():
            both = np.where(taken | self.parts[self.easy], donors, points)
            moved[~allowed], allowed[~allowed] = self.settled(both[~allowed])
        return moved, np.asarray(allowed.all(axis=-1))

    def offers(
        self, points: Array, part: int, rng: np.random.Generator, radius: float, most: int
    ) -> tuple[Array, Array]:
        """For (groups, size, k) points: (groups, offers, size, k) ones, and which are changes."""
        donors = self.donors(points[:, 0], part, rng, radius, most)
        moved, allowed = self.taking(points[:, None], donors, part)
        return moved, allowed & (moved != points[:, None]).any(axis=(2, 3))

    def shaken(self, plan: Array, share: float, rng: np.random.Generator) -> Array:
        """A plan in which this share of the groups and runs has had a random donor."""
        plan = plan.copy()
        for part, runs in self.batches:
            runs = runs[rng.random(len(runs)) < share]
            if len(runs):
                donors = self.sample[rng.integers(len(self.sample), size=len(runs))]
                moved, allowed = self.taking(plan[runs], donors, part)
                plan[runs[allowed]] = moved[allowed]
        return plan

    def random_plan(self, rng: np.random.Generator) -> Array:
        """One setting throughout keeps to any strata, so the shaking starts from that."""
        same = np.tile(self.sample[rng.integers(len(self.sample))], (self.layout.runs, 1))
        return self.shaken(self.shaken(same, 1, rng), 1, rng)

    def crossed(self, seeds: Array, most: int) -> Array:
        """About so many points that combine the parts of the first seeds."""
        points = seeds[:1]
        for part, coordinates in enumerate(self.parts):
            left = len(self.parts) - part - (not self.has_easy)
            count = round((most / len(points)) ** (1 / max(left, 1)))
            donors = _first(seeds, seeds[:, coordinates])[: max(count, 1)]
            moved, allowed = self.taking(points[:, None, None], donors, part)
            if allowed.any():
                points = _first(moved[allowed][:, 0], moved[allowed][:, 0])
        return points


class LatticeMoves(Moves):
    """Donors differ in one factor. `matter` marks the coordinates that the model uses."""

    def __init__(self, layout: Layout, lattice: Lattice, sample: Array, matter: Array) -> None:
        hard = np.array([np.isin(lattice.names, names) for names in layout.held], dtype=bool)
        hard = hard.reshape(-1, len(lattice.names))
        super().__init__(layout, np.vstack([hard, ~hard.any(axis=0)]), sample)
        self.lattice, d = lattice, lattice.continuous
        self._changes = [Changes(lattice, part & matter) for part in self.parts]
        self.has_easy = bool((self.parts[self.easy] & matter).any())
        self.shortest = min(changes.shortest for changes in self._changes)
        # The easy components, if they must fill what hard ones leave.
        mixed = lattice.region.normal > 0
        self._filling = mixed & self.parts[self.easy, :d]
        self._shared = bool((self.parts[:, :d] & mixed).any(axis=1).sum() > 1)

    def count(self, part: int) -> int:
        return self._changes[part].count

    def donors(
        self, points: Array, part: int, rng: np.random.Generator, radius: float, most: int
    ) -> Array:
        return self._changes[part].of(points, rng, radius, most).astype(points.dtype)

    def settled(self, points: Array) -> tuple[Array, Array]:
        if not self._shared:
            return points, self.lattice.allows(points).copy()
        region, filling = self.lattice.region, self._filling
        unit = points[..., : self.lattice.continuous]
        left = region.share - unit @ (region.normal * ~filling)
        scale = left / np.maximum(unit @ (region.normal * filling), TINY**0.5)
        scaled = np.clip(unit * scale[..., None], 0, 1).reshape(-1, len(filling))
        unit[..., filling] = self.lattice.steps.rounded(scaled).reshape(unit.shape)[..., filling]
        whole = np.abs(unit @ region.normal - region.share) < AT_BOUND / 1000
        return points, whole & self.lattice.allows(points)


class ListMoves(Moves):
    """A point numbers a candidate's setting of each part. `points` has one for each candidate.

    Candidates with the same hard settings form a cell.
    """

    def __init__(self, layout: Layout, points: Array) -> None:
        super().__init__(layout, np.eye(points.shape[1], dtype=bool), points)
        self._sizes = points.max(axis=0) + 1
        self._hash = np.random.default_rng(0).integers(1 << 62, size=self.easy)
        self._keys, self.cells = np.unique(points[:, :-1] @ self._hash, return_inverse=True)
        places = self.cells * self._sizes[-1] + points[:, -1]
        self._order = np.argsort(places)
        self._places, self._members = places[self._order], np.bincount(self.cells)
        self._ends, self.has_easy = np.cumsum(self._members), bool(self._members.max() > 1)

    @classmethod
    def on(cls, layout: Layout, table: pd.DataFrame, factors: list[str]) -> "ListMoves":
        """For a table of candidates. Rows that agree in the `factors` still differ as settings."""
        easy = _combinations(table, [name for name in factors if name not in layout.hard])
        columns = [_combinations(table, list(names)) for names in layout.held]
        repeat = pd.Series(easy).groupby([easy, *columns]).cumcount().to_numpy()
        return cls(layout, np.column_stack([*columns, easy + repeat * (easy.max() + 1)]))

    def _cell_of(self, points: Array) -> tuple[Array, Array]:
        keys = points[..., :-1] @ self._hash
        cells = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return cells, self._keys[cells] == keys

    def positions(self, points: Array) -> Array:
        """The candidate with each point's easy setting in its cell, or else with the next one."""
        cells = self._cell_of(points)[0]
        found = np.searchsorted(self._places, cells * self._sizes[-1] + points[..., -1])
        return np.asarray(self._order[np.minimum(found, self._ends[cells] - 1)])

    def settled(self, points: Array) -> tuple[Array, Array]:
        return self.sample[self.positions(points)], self._cell_of(points)[1]

    def count(self, part: int) -> int:
        return int(self._members.max() if part == self.easy else self._sizes[part]) - 1

    def donors(
        self, points: Array, part: int, rng: np.random.Generator, radius: float, most: int
    ) -> Array:
        count = max(self.count(part), 1)
        shifts = np.arange(1, count + 1)
        if count > most:
            shifts = rng.integers(1, count + 1, size=(len(points), most))
        if part != self.easy:
            moved = points[:, None] + shifts[..., None] * self.parts[part]
            return np.asarray(moved % self._sizes)
        cells = self._cell_of(points)[0][:, None]
        own = np.searchsorted(self._places, cells * self._sizes[-1] + points[:, -1:])
        last = self._ends[cells] - 1
        return np.asarray(
            self.sample[self._order[last - (last - own + shifts) % self._members[cells]]]
        )


def _combinations(table: pd.DataFrame, names: list[str]) -> Array:
    """A number for each row, shared by those that agree in these columns, in their order."""
    numbers = np.zeros(len(table), dtype=int)
    for name in names:
        values = table[name]
        codes, levels = pd.factorize(values, sort=values.dtype != object, use_na_sentinel=False)
        numbers = np.unique(numbers * len(levels) + codes, return_inverse=True)[1]
    return numbers


def _first(points: Array, keys: Array) -> Array:
    """The points whose row of keys no earlier one has."""
    return points[np.sort(np.unique(keys, axis=0, return_index=True)[1])]
