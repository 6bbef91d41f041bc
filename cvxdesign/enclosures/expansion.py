"""A model's rows and a region's conditions, each to second order about the centres of boxes."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..tolerances import EPS, ROUNDING, TINY
from .derivatives import Derivative
from .graph import Graph, Node
from .intervals import NEAR_ZERO
from .tape import ABOVE, BELOW, FREE, ON, Tape, decided

# A factor is rough in a box if its second-order term exceeds the rows' whole range this many times.
_ROUGH = 1000


@dataclass
class Boxes:
    """The last axis of each array counts the boxes.

    `ends` is (2, variables), `levels` the combination of discrete levels, and `sides` what a box
    assumes of each switch at each prior point.
    """

    ends: Array
    levels: Array
    sides: Array

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, index: Array | slice) -> "Boxes":
        return Boxes(self.ends[..., index], self.levels[index], self.sides[:, index])

    @staticmethod
    def joined(parts: "Sequence[Boxes]") -> "Boxes":
        fields = zip(*((part.ends, part.levels, part.sides) for part in parts))
        return Boxes(*(np.concatenate(field, axis=-1) for field in fields))


class Polynomial(NamedTuple):
    """Over a box, with s in [-1, 1] along each variable, a quantity lies within `error` of

        value + sum_i slopes_i s_i + sum_{i <= j} (bends_ij +- doubts_ij) s_i s_j.

    `ends` encloses it too. The last axis counts the boxes, and i or ij is the first.
    """

    value: Array
    slopes: Array
    bends: Array
    doubts: Array
    error: Array
    ends: Array


class Expanded(NamedTuple):
    """`rows` has (T, r, m) quantities. `margins` must not be negative, if they are `active`."""

    rows: Polynomial
    margins: Polynomial
    active: Array
    # Which boxes hold no point, which switches are open, and the variables with no expansion.
    empty: Array
    open_switches: Array
    rough: Array


class Expansion:
    """(r, m) nodes of `rows`, on the region where no node of `conditions` is negative."""

    def __init__(
        self, graph: Graph, rows: Array, conditions: Sequence[Node], prior_size: int
    ) -> None:
        self.graph, self.shape, d = graph, (prior_size, *rows.shape), len(graph.variables)
        nodes = [graph.of(node) for node in (*rows.ravel(), *conditions)]
        # Each switch, and whether it is asked for > 0, for >= 0, or both.
        asked: dict[int, tuple[Node, set[bool]]] = {}
        for node in Tape(nodes).nodes:
            if node.kind == "choose" and (switch := node.arguments[0]).varies:
                asked.setdefault(switch.id, (switch, set()))[1].add(node.data)
        nodes += [switch for switch, _ in asked.values()]
        self.pairs = np.array(list(itertools.combinations_with_replacement(range(d), 2))).T
        along = [Derivative(variable) for variable in graph.variables]
        first = [[derivative(node) for node in nodes] for derivative in along]
        second = [[along[j](node) for node in first[i]] for i, j in self.pairs.T]
        self.values, self._count, self._conditions = Tape(nodes), len(nodes), len(conditions)
        self._at_centre = Tape(itertools.chain(nodes, *first))
        self._over_box = Tape(itertools.chain(nodes, *second))
        # A condition or switch that depends on the prior counts once for each of its points.
        trial = self.values.run(np.zeros((2, d, 1)), np.zeros(1, dtype=int))
        self._copies = [values.shape[1] for values in trial[rows.size :]]
        varies = [np.isin(range(d), list(node.varies)) for node in nodes[rows.size :]]
        self.margin_varies = np.repeat(np.reshape(varies, (-1, d)), self._copies, axis=0).astype(
            bool
        )
        copies = self._copies[len(conditions) :]
        self._switches = dict(zip(asked, itertools.pairwise(np.cumsum([0, *copies]))))
        uses = [[strict in kinds for _, kinds in asked.values()] for strict in (True, False)]
        self.strict, self.weak = np.repeat(np.array(uses, dtype=bool), copies, axis=1)[:, :, None]

    @property
    def steps(self) -> int:
        """The operations that an expansion takes."""
        return len(self._at_centre.steps) + len(self._over_box.steps)

    def rows_near(self, variables: Array, levels: Array) -> Array:
        """(2, T, k, r, m): the rows' enclosures at some points, or their limits at 0."""
        ends = np.stack([variables, np.where(variables == 0, NEAR_ZERO, variables)])
        rows = self._split(self.values.run(ends, levels), len(levels))[0]
        return np.moveaxis(rows[0], -1, 2)

    def whole(self) -> Boxes:
        """The ranges, for each combination of levels."""
        count = self.graph.combinations
        ends = np.repeat(np.array([self.graph.low, self.graph.high])[:, :, None], count, axis=2)
        return Boxes(ends, np.arange(count), np.zeros((len(self.strict), count), dtype=np.int8))

    def over(self, boxes: Boxes) -> Expanded:
        """Taylor's theorem, with the Hessian enclosed over the box.

        A variable in which that fails, as a dose does near zero, is not expanded: it keeps its
        whole range at the centre.
        """
        sides = {id: boxes.sides[start:stop] for id, (start, stop) in self._switches.items()}
        size, (i, j) = len(boxes), self.pairs
        middle = boxes.ends[0] / 2 + boxes.ends[1] / 2
        radius = np.abs(boxes.ends - middle).max(axis=0) * (1 + 2 * EPS)
        over_box = self._split(self._over_box.run(boxes.ends, boxes.levels, sides), size)
        rough = self._rough(over_box[0], radius)
        centre, radius = np.where(rough, boxes.ends, middle), np.where(rough, 0, radius)
        at_centre = self._split(self._at_centre.run(centre, boxes.levels, sides), size)
        areas = radius[i] * radius[j] * np.where(i == j, 0.5, 1)[:, None]
        rows, margins = (_polynomial(*pair, radius, areas) for pair in zip(at_centre, over_box))
        return Expanded(rows, *self._constraints(margins, boxes.sides), rough)

    def _split(self, outputs: list[Array], size: int) -> tuple[Array, Array]:
        """For each order of derivative, the rows (2, T, r, m, boxes) and margins (2, K, boxes)."""
        T, r, m = self.shape
        orders = len(outputs) // self._count
        rows = np.empty((orders, 2, T, r * m, size))
        margins = np.empty((orders, 2, sum(self._copies), size))
        starts = np.cumsum([0, *self._copies])
        for position, values in enumerate(outputs):
            order, k = divmod(position, self._count)
            if k < r * m:
                rows[order, :, :, k] = values
            else:
                margins[order, :, starts[k - r * m] : starts[k - r * m + 1]] = values
        return rows.reshape(orders, 2, T, r, m, size), margins

    def _rough(self, rows: Array, radius: Array) -> Array:
        own = 1 + np.flatnonzero(self.pairs[0] == self.pairs[1])
        bends = np.abs(rows[own]).max(axis=1) * radius[:, None, None, None] ** 2
        reach = _ROUGH * np.abs(rows[0]).max(axis=0)
        smooth = np.isfinite(bends) & ~(bends > np.maximum(reach, np.sqrt(TINY)))
        return ~smooth.all(axis=(1, 2, 3)) & (radius > 0)

    def _constraints(
        self, margins: Polynomial, sides: Array
    ) -> tuple[Polynomial, Array, Array, Array]:
        """The conditions, and then each switch with the sign that a box assumes."""
        count = self._conditions
        switches = margins.ends[:, count:]
        known = [np.logical_or(*decided(switches, FREE, strict)) for strict in (True, False)]
        open_switches = (sides == FREE) & (self.strict & ~known[0] | self.weak & ~known[1])
        # Where the side that was assumed leaves out 0, a switch that only touches 0 has no point.
        touches = (sides == ABOVE) & self.strict & (switches[1] <= 0)
        touches |= (sides == BELOW) & self.weak & (switches[0] >= 0)
        assumed = np.vstack(
            [
                np.ones((count, sides.shape[1]), bool),
                (sides == ABOVE) | (sides == ON),
                (sides == BELOW) | (sides == ON),
            ]
        )
        value, slopes, bends, doubts, error, ends = margins

        def signed(part: Array, sign: float) -> Array:
            return np.concatenate([part, sign * part[..., count:, :]], axis=-2)

        ends = np.concatenate([ends, -switches[::-1]], axis=1)
        both = Polynomial(
            signed(value, -1),
            signed(slopes, -1),
            signed(bends, -1),
            signed(doubts, 1),
            signed(error, 1),
            ends,
        )
        swing = (
            np.abs(both.slopes).sum(axis=0)
            + (np.abs(both.bends) + both.doubts).sum(axis=0)
            + both.error
        )
        fails = (ends[1] < 0) | (both.value + swing < 0)
        holds = (ends[0] >= 0) | (both.value - swing >= 0)
        empty = (assumed & fails).any(axis=0) | touches.any(axis=0)
        return both, assumed & ~holds, empty, open_switches

    @property
    def constrains(self) -> Array:
        """(margins, variables): which variables each margin of an `Expanded` depends on."""
        return np.vstack([self.margin_varies, self.margin_varies[self._conditions :]])


def _polynomial(at_centre: Array, over_box: Array, radius: Array, areas: Array) -> Polynomial:
    def scaled(ends: Array, by: Array) -> tuple[Array, Array]:
        """Midpoints and radii. Whatever multiplies a width of 0 is left out, even if unknown."""
        half = np.expand_dims(by / 2, tuple(range(1, ends.ndim - 2)))
        middle, spread = ends[:, 1] + ends[:, 0], ends[:, 1] - ends[:, 0]
        for part in (middle, spread):
            part *= half
            np.copyto(part, 0, where=half == 0)
        return middle, spread

    value, error = scaled(at_centre[:1], np.ones((1, 1)))
    slopes, unsure = scaled(at_centre[1:], radius)
    bends, doubts = scaled(over_box[1:], areas)
    size = np.abs(value[0]) + np.abs(slopes).sum(axis=0) + (np.abs(bends) + doubts).sum(axis=0)
    error = (error[0] + unsure.sum(axis=0)) * (1 + ROUNDING) + 4 * EPS * size
    return Polynomial(value[0], slopes, bends, doubts, error, over_box[0])
