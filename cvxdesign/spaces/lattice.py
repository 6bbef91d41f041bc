"""A grid or a region as a product of factors, which can be searched without a list."""

import functools
import math
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ..checks import Array
from ..tolerances import AT_BOUND
from .finite import Grid, plain
from .regions import Region
from .steps import Step, Steps

# To list the lattice, at most this many combinations are tried.
_MOST_TRIED = 300_000
# Runs differ visibly in a continuous factor if they do to this many decimals of its range.
VISIBLE_DIGITS = 3


class Lattice:
    """The settings that a plan may use. A point is a row of coordinates, as in a Region.

    A Grid is a region with no continuous factor. `names` follow the coordinates.
    """

    def __init__(self, space: Grid | Region, step: Step | None = None) -> None:
        self.region = region = (
            space if isinstance(space, Region) else Region(dict(space._levels), space._where)
        )
        self.steps, self.continuous = Steps(region, step), region.dimension
        self.names = [*region.continuous, *region.levels]
        self.sizes = np.array([len(levels) for levels in region.levels.values()], dtype=int)
        self.conditioned = np.isin(self.names, region.condition.names if region.condition else [])
        self._plain = {name: plain(levels) for name, levels in region.levels.items()}

    def frame(self, points: Array) -> pd.DataFrame:
        return self.region.frame(points)

    def numbers(self, j: int) -> Array | None:
        """The levels of coordinate j, if it is discrete and they are numbers."""
        levels = self.region.levels.get(self.names[j])
        is_numeric = isinstance(levels, np.ndarray) and levels.dtype.kind in "iuf"
        return np.asarray(levels, dtype=float) if is_numeric else None

    @functools.cached_property
    def has_interior(self) -> Array:
        """Which coordinates are numbers with values between their ends."""
        d = self.continuous
        discrete = [
            self.numbers(j) is not None and size > 2 for j, size in enumerate(self.sizes, d)
        ]
        return np.array([True] * d + discrete)

    def _values(self, points: Array) -> dict[str, Array]:
        """What the condition reads."""
        amounts, d = self.region.amounts(points), self.continuous
        return {
            (name := self.names[j]): (
                amounts[:, j] if j < d else self._plain[name][points[:, j].astype(int)]
            )
            for j in np.flatnonzero(self.conditioned)
        }

    def allows(self, points: Array) -> Array:
        """Whether `where` holds, for points along the last axis."""
        if self.region.condition is None:
            return np.ones(points.shape[:-1], dtype=bool)
        listed = points.reshape(-1, len(self.names))
        holds = self.region.condition.holds(self._values(listed))
        return np.broadcast_to(holds, len(listed)).reshape(points.shape[:-1])

    def violation(self, points: Array) -> Array:
        """By how much `where` fails, with every number taken as continuous. It guides a repair."""
        assert self.region.condition is not None
        values = self._values(listed := points.reshape(-1, len(self.names)))
        numeric = [name for name, column in values.items() if column.dtype.kind == "f"]
        total = np.zeros(len(listed))
        for margin in self.region.condition.margins(values, numeric):
            total += np.maximum(-np.nan_to_num(margin, nan=-1), 0)
        return np.where(self.allows(points), -1, total.reshape(points.shape[:-1]))

    def nearest(self, points: Array) -> Array:
        """Nearby points in whole steps, which `where` may forbid."""
        d = self.continuous
        return np.hstack([self.steps.nearest(points[:, :d]), points[:, d:]])

    def locate(self, table: pd.DataFrame) -> Array:
        """The coordinates of a table's rows, which must be allowed."""
        return self.region.locate(
            table, lambda points: (near := self.nearest(points), self.allows(near))
        )

    def keys(self, points: Array, name: str | None = None) -> Array:
        """A number for each point, shared by those that look the same, or do so in one factor."""
        d, pitch = self.continuous, self.steps.pitch
        spacing = np.where(pitch > 0, pitch / 2, 10.0**-VISIBLE_DIGITS)
        whole = np.concatenate([np.rint(points[..., :d] / spacing + AT_BOUND), points[..., d:]], -1)
        if name is not None:
            return whole[..., self.names.index(name)].astype(np.int64)
        return whole.astype(np.int64) @ self._hash

    @functools.cached_property
    def _hash(self) -> Array:
        return np.random.default_rng(0).integers(1 << 62, size=len(self.names))

    def zero(self, j: int) -> float:
        """The value of coordinate j at which the factor is nearest to zero."""
        if j < self.continuous:
            return float(np.clip(-self.region.low[j] / (self.region.span[j] or 1), 0, 1))
        return 0.0 if (numbers := self.numbers(j)) is None else float(np.abs(numbers).argmin())

    def levels(self, j: int, most: int) -> Array:
        """Values of coordinate j: every label, or about `most` numbers spread over its range."""
        d, even = self.continuous, np.linspace(0, 1, most)
        zero = [self.zero(j)] if self.region._sparse and self.conditioned[j] else []
        if j < d:
            return np.unique(self.steps.rounded(np.tile(np.append(even, zero)[:, None], d))[:, j])
        if (numbers := self.numbers(j)) is None or len(numbers) <= most:
            return np.arange(float(self.sizes[j - d]))
        wanted = numbers.min() + np.ptp(numbers) * even
        return np.unique([*(np.abs(numbers - value).argmin() for value in wanted), *zero]).astype(
            float
        )

    def on_levels(self, levels: Sequence[Array]) -> "Lattice":
        """The grid of some values of each coordinate. Its own coordinates are their positions."""
        longest = max(map(len, levels))
        table = self.frame(np.column_stack([np.resize(some, longest) for some in levels]))
        columns = {name: table[name].iloc[: len(some)] for name, some in zip(self.names, levels)}
        return Lattice(Region(dict(columns), self.region.where))

    def listed(self, most: int) -> Array | None:
        """Every point, unless a factor is free or they may be more than `most`."""
        region, steps, d = self.region, self.steps, self.continuous
        if (~steps.stepped & (region.span > 0)).any():
            return None
        counts = np.where(steps.stepped, steps.last - steps.first + 1, 1)
        rest = int((counts * region.mixed).argmax()) if region.mixed.any() else None
        shape = [1 if j == rest else int(count) for j, count in enumerate([*counts, *self.sizes])]
        if math.prod(shape) > _MOST_TRIED:
            return None
        points = combinations(shape).astype(float)
        points[:, :d] = unit = steps.at(points[:, :d] + steps.first) * steps.stepped
        if rest is not None:
            unit[:, rest] += (region.share - unit @ region.normal) / region.normal[rest]
            points[:, :d] = steps.rounded(unit)
            points = points[np.abs(points[:, :d] - unit).max(axis=1) < AT_BOUND]
        points = points[self.allows(points)] if len(points) else points
        return points if len(points) <= most else None

    def varies(self, names: Collection[str]) -> Array:
        """Which coordinates are among these factors, and have more than one value."""
        return np.isin(self.names, list(names)) & np.append(self.region.span > 0, self.sizes > 1)


def combinations(shape: Sequence[int]) -> Array:
    """Every combination of positions, last fastest, for any number of factors."""
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    return np.arange(math.prod(shape))[:, None] // strides[: len(shape)] % np.array(shape, int)
