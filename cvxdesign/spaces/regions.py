"""Continuous regions, with discrete factors beside the continuous ones.

Inside the package a point of a region is a row of coordinates: first each continuous factor on a
scale of 0 to 1, then the position of each discrete factor among its levels.
"""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..checks import Array, listing, number, real_array
from ..errors import DesignError
from ..expressions import SETTLED, Expression
from ..labels import first_match
from ..tolerances import AT_BOUND, EPS, NOISE, TINY, WHOLE_SUM
from .base import FiniteSpace, Space, check_factors
from .finite import Levels, Table, factor_levels, plain

# A range (low, high), or a list of discrete levels.
RangeOrLevels: TypeAlias = tuple[float, float] | Levels

# Beyond these continuous factors, or combinations of levels, no cloud can cover a region.
_MOST_CONTINUOUS, _MOST_COMBINATIONS = 20, 5000

# A user's point within this share of each range from the region is in it: tables print six digits.
_TYPED = 1e-6
# The step for the slope of a condition, as a share of a range.
_STEP = 1e-6
# Conditions whose unit normals differ by less than this, the error of those slopes, are one wall.
_PARALLEL = 1e-8
# A decimal is short if it has this many digits, counted from the largest end of its range.
_DIGITS = 10
# Less than this share of a range is what a projection leaves of an amount that must be zero.
_TRACE = 10 * NOISE
# A point that so many Gauss-Newton steps do not bring inside is given up.
_MOST_PROJECTIONS = 30


def distinct(points: Array, digits: int) -> Array:
    """The position of the first of each set of points that agree to so many decimals."""
    return np.unique(points.round(digits), axis=0, return_index=True)[1]


def distinct_peaks(points: Array) -> Array:
    """`distinct` on a scale that tells apart points which crowd the low end of a range."""
    return distinct(points**0.1, 6)


class Region(Space):
    """What Box and Mixture share. With no continuous factor, it gives a Grid coordinates."""

    def __init__(
        self,
        factors: dict[str, RangeOrLevels],
        where: str | None,
        components: Sequence[str] = (),
        total: float = 1.0,
    ) -> None:
        self._components, self._total = components, total
        self.factors, self.names, self.where = factors, list(factors), where
        ranges = {name: checked_range(name, v) for name, v in factors.items() if is_range(v)}
        self.levels = {n: factor_levels(n, v) for n, v in factors.items() if n not in ranges}
        self.continuous, self.dimension = list(ranges), len(ranges)
        self.low, high = np.reshape(list(ranges.values()), (-1, 2)).T
        self.high, self.span = high, high - self.low
        largest = np.maximum(np.abs([self.low, high]).max(axis=0), TINY)
        self._decimals = 10.0 ** np.clip(_DIGITS - np.floor(np.log10(largest)), 0, 22)
        self.combinations = math.prod(len(levels) for levels in self.levels.values())
        self._vast = self.dimension > _MOST_CONTINUOUS or self.combinations > _MOST_COMBINATIONS
        if self._vast:
            check_factors(len(factors))
        self.mixed = np.isin(self.continuous, components)
        # The components sum to their total where normal @ coordinates == share.
        self.normal, self.share = self.span * self.mixed / total, 1 - self.low @ self.mixed / total
        if components and not WHOLE_SUM < self.share < self.normal.sum() - WHOLE_SUM:
            raise DesignError(
                f"The components {listing(components)} must sum to {total:g} with room to vary, "
                f"but their lower limits sum to {self.low @ self.mixed:g} and their upper limits "
                f"to {high @ self.mixed:g}."
            )
        self.condition = None if where is None else Expression(where, "where").over(self.names)
        # Whether it matters that an amount is exactly zero.
        self._sparse = self.condition is not None and self.condition.counts_zeros
        if self.condition and ranges and not self._vast and not len(self.cloud):
            raise DesignError(f"No point of the region was found that meets where=`{where}`.")

    def __repr__(self) -> str:
        parts = [f"{name}={value!r}" for name, value in self.factors.items()]
        parts += [f"total={self._total:g}"] if self._total != 1 else []
        parts += [f"where={self.where!r}"] if self.where else []
        return f"{type(self).__name__}({', '.join(parts)})"

    def amounts(self, points: Array) -> Array:
        """The continuous factors in the user's units."""
        unit = points[:, : self.dimension]
        below, above = self.low * (1 - unit), self.high * unit
        # A short decimal survives the trip to coordinates and back, and keeps its side of a jump.
        values, slack = below + above, 4 * EPS * (np.abs(below) + np.abs(above))
        slack += 4 * EPS * self._total * self.mixed  # a component is what the others leave
        short = np.rint(values * self._decimals) / self._decimals
        is_short = (np.abs(short - values) < slack) & (unit > 0) & (unit < 1)
        values = np.where(is_short, short, values)
        if self._sparse:
            values[np.abs(values) < _TRACE * self.span] = 0
        return values

    def _columns(self, points: Array) -> dict[str, Any]:
        columns = dict(zip(self.continuous, self.amounts(points).T))
        for j, (name, levels) in enumerate(self.levels.items(), self.dimension):
            columns[name] = levels[points[:, j].astype(int)]
        return {name: columns[name] for name in self.names}

    def frame(self, points: Array) -> pd.DataFrame:
        """Coordinates as a table in the user's units."""
        return pd.DataFrame(self._columns(points), copy=False)

    def _settings(self, support: Array) -> pd.DataFrame:
        return self.frame(support)

    def _listed(self) -> FiniteSpace:
        return Table(self.frame(self.cloud).rename_axis("point"))

    def locate(
        self, table: pd.DataFrame, project: Callable[[Array], tuple[Array, Array]] | None = None
    ) -> Array:
        """The coordinates of a table's rows, which must lie in the region, as `project` tells."""
        if missing := [name for name in self.names if name not in table]:
            raise DesignError(f"The table of points lacks {listing(missing)}.")
        values = table[self.continuous].to_numpy()
        values = real_array(values, "The table of points") if self.continuous else values
        unit = (values - self.low) / np.where(self.span > 0, self.span, 1)
        codes = [first_match(table[name], levels) for name, levels in self.levels.items()]
        points = np.column_stack([unit, *codes])
        moved, inside = (project or self.project)(np.maximum(points, 0))
        inside &= np.abs(moved - points).max(axis=1) < _TYPED
        if not inside.all():
            name = "the space" if project else repr(self)
            raise DesignError(f"Row {table.index[~inside][0]} lies outside {name}.")
        return moved

    def specimen(self) -> pd.DataFrame:
        """The rows from which a formula learns its coding."""
        return self.frame(self.cloud)

    def margins(self, points: Array) -> Array:
        """(points, conditions): all non-negative where `where` holds."""
        if self.condition is None:
            return np.zeros((len(points), 0))
        values = {name: plain(column) for name, column in self._columns(points).items()}
        margins = self.condition.margins(values, self.continuous)
        stacked = np.column_stack([np.broadcast_to(margin, len(points)) for margin in margins])
        return np.nan_to_num(stacked, nan=-SETTLED, posinf=SETTLED, neginf=-SETTLED)

    def allows(self, points: Array) -> Array:
        """Whether `where` holds."""
        return np.asarray((self.margins(points) >= 0).all(axis=1))

    def slopes(self, points: Array) -> Array:
        """(points, conditions, dimension): the gradients of the margins."""
        steps = _STEP * np.eye(self.dimension, points.shape[1])
        shifted = np.stack([points[:, None] + steps, points[:, None] - steps])
        margins = self.margins(shifted.reshape(-1, points.shape[1])).reshape(*shifted.shape[:3], -1)
        return (margins[0] - margins[1]).swapaxes(1, 2) / (2 * _STEP)

    def clipped(self, points: Array) -> Array:
        """The nearest points within the ranges whose components have their total."""
        points, d = points.copy(), self.dimension
        unit = points[:, :d] * (self.span > 0)
        if self.mixed.any():
            # The sum is piecewise linear in the shift along the normal: find the piece, then solve.
            moving = self.normal > 0
            u, normal = unit[:, moving], self.normal[moving]
            knots = np.sort(np.hstack([-u / normal, (1 - u) / normal]), axis=1)
            sums = np.clip(u[:, None] + knots[:, :, None] * normal, 0, 1) @ normal
            row, after = np.arange(len(u)), (sums >= self.share).argmax(axis=1)
            a, b = (row, after - 1), (row, after)
            shift = knots[a] + (knots[b] - knots[a]) * (self.share - sums[a]) / (sums[b] - sums[a])
            unit = unit + shift[:, None] * self.normal
        dust = NOISE * self.mixed  # what the shift leaves of an end
        points[:, :d] = np.where(unit <= dust, 0, np.where(unit >= 1 - dust, 1, unit))
        return points

    def project(self, points: Array) -> tuple[Array, Array]:
        """Nearby points of the region, and for each whether one was found."""
        points = self.clipped(points)
        inside = np.ones(len(points), dtype=bool)
        if self.condition is None:
            return points, inside
        todo = np.arange(len(points))
        for _ in range(_MOST_PROJECTIONS):
            margins = self.margins(points[todo])
            inside[todo] = (margins >= 0).all(axis=1)
            margins, todo = margins[~inside[todo]], todo[~inside[todo]]
            if not len(todo):
                break
            slopes, unit = self.slopes(points[todo]), points[todo, : self.dimension]
            lengths = np.linalg.norm(slopes, axis=2)
            inside[todo] = (margins >= -NOISE * lengths).all(axis=1)
            # A Gauss-Newton step on the broken conditions, along the faces that hold it back.
            held = margins <= 0 if self._sparse else margins < 0
            slopes = slopes / np.maximum(lengths, TINY)[:, :, None] * held[:, :, None]
            misses = -np.minimum(margins, 0) / np.where(
                lengths > np.abs(margins) * TINY, lengths, np.inf
            )
            push = np.einsum("kc,kcd->kd", misses, slopes)
            free = ~((unit <= 0) & (push < 0) | (unit >= 1) & (push > 0))
            normal = np.broadcast_to(self.normal, unit.shape)[:, None]
            system = np.concatenate([slopes, normal], axis=1) * free[:, None]
            steps = np.linalg.pinv(system, _PARALLEL)[:, :, :-1] @ misses[:, :, None]
            go = ~inside[todo] & (np.abs(steps).max(axis=(1, 2)) > 0)
            todo = todo[go]
            points[todo, : self.dimension] += np.clip(steps[go, :, 0], -1, 1)
            points[todo] = self.clipped(points[todo])
            if not len(todo):
                break
        return points, inside

    def keeping_walls(self, points: Array, origins: Array) -> Array:
        """Points moved back onto each boundary of `where` that their origins lie on."""
        points = self.clipped(points)
        if self.condition is None:
            return points
        slopes = self.slopes(points)
        lengths = np.maximum(np.linalg.norm(slopes, axis=2), np.sqrt(TINY))
        touching = self.margins(origins) < AT_BOUND * lengths
        # Twice the distance takes them outside, from where the projection is exact.
        distances = np.where(touching, np.maximum(self.margins(points), 0), 0) / lengths
        points[:, : self.dimension] -= 2 * np.einsum("kc,kcd->kd", distances / lengths, slopes)
        return self.project(points)[0]

    def with_points(self, points: Array) -> "Region":
        """The same region, with more points in its cloud."""
        wider = copy.copy(self)
        wider.cloud = np.unique(np.vstack([self.cloud, points]), axis=0)
        return wider

    def with_levels(self, unit: Array) -> Array:
        """Continuous coordinates crossed with every combination of the discrete factors."""
        shape = [len(levels) for levels in self.levels.values()]
        codes = np.indices(shape).reshape(len(shape), self.combinations).T
        return np.hstack([np.tile(unit, (len(codes), 1)), np.repeat(codes, len(unit), axis=0)])

    @functools.cached_property
    def cloud(self) -> Array:
        """Points that cover the region and its boundary: where every search starts."""
        d, rng = self.dimension, np.random.default_rng(0)
        budget = max(40, min(7000, 60_000 // self.combinations))
        if self._sparse and d > 5:  # projecting is slow, and sends many points to one face
            budget = max(40, budget // 6)
        levels = max(3, min({1: 1001, 2: 41, 3: 15}.get(d, 9), int(budget ** (1 / d)) - 1 | 1))
        if levels**d <= 3 * budget:
            lattice = np.indices([levels] * d).reshape(d, -1).T / (levels - 1)
        else:
            lattice = rng.choice([0, 0.5, 1], size=(budget, d), p=[0.4, 0.2, 0.4])
        scatter = rng.random((min(budget // 4, 300 * d), d))
        # Dose and time scales often hide their features in a sliver at the end of the range.
        slivers = 10 ** rng.uniform(-7, -1, scatter.shape)
        ends = np.choose(
            rng.integers(4, size=scatter.shape), [slivers, slivers, 1 - slivers, scatter]
        )
        parts = [lattice, scatter, ends]
        if d > 3:  # the lattice is coarse by now, and optima favour the edges
            edges = rng.integers(2, size=(min(budget, 20 * d * 2 ** (d - 1)), d)).astype(float)
            edges[np.arange(len(edges)), rng.integers(d, size=len(edges))] = rng.random(len(edges))
            parts.append(edges)
        if self.mixed.any():
            blends, moving = scatter.copy(), self.normal > 0
            shares = rng.dirichlet(np.ones(moving.sum()), len(blends))
            blends[:, moving] = shares * self.share / self.normal[moving]
            parts.append(blends)
        points, inside = self.project(self.with_levels(np.vstack(parts)))
        points = points[inside]
        return points[distinct(points, 11)]


def is_range(value: object) -> bool:
    return isinstance(value, tuple) and not any(isinstance(v, str) for v in value)


def checked_range(name: str, value: object) -> Array:
    ends = real_array(value, f"The range of `{name}`", [1])
    if len(ends) != 2 or ends[0] > ends[1]:
        raise DesignError(
            f"The range of `{name}` must be (low, high) with low below high, not {value!r}. "
            "Give discrete levels as a list."
        )
    number(float(ends[1]) - float(ends[0]), f"The width of `{name}`")
    return ends
