"""Any of our criteria as smooth functions of the weights x and of a few more variables.

- A least eigenvalue is log t, where M(x) - t KK' is semidefinite.
- The least of several log values is u, where each of them less u is a margin that may not be
  negative. That covers Maximin and WorstCase, and G with a value for each prediction.
- A floor is one more margin.

The multiplier of each constraint says how much of its gradient, or which matrix, enters the dual.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..checks import Array
from ..criteria.combined import Combination, Geometric, Least
from ..criteria.matrix_mean import MatrixMean
from ..criteria.objective import Objective, Plane
from ..criteria.worst_variance import WorstVariance, log_precisions
from ..information.sources import compressed, squares, weighted
from ..tolerances import TINY
from .curved_cones import Cone, Floors, Margins, Pencils, Semidefinite

# Variables are positive, so a log value u is stored as this plus its gain since the start.
_DEPTH = 50.0


class Iterate:
    """The variables, a root of M's inverse if it is asked for, and a sum of Hessians."""

    def __init__(self, graph: "Epigraph", v: Array) -> None:
        self.graph, self.v, self.k = graph, v, graph.rows.shape[1]
        self._block: Array | None = None
        self.diagonal = np.zeros(len(v))

    @property
    def root(self) -> Array:
        return self.graph.inverse_root(self.v[: self.k])

    def add(self, hessian: Array) -> None:
        """Add a Hessian in x."""
        self._block = hessian if self._block is None else self._block + hessian

    def hessian(self, dense: bool = False) -> Array:
        if self._block is None:
            return np.diag(self.diagonal) if dense else self.diagonal
        matrix = np.diag(self.diagonal)
        matrix[: self.k, : self.k] += self._block
        return matrix

    def widened(self, slopes: Array) -> Array:
        """Gradients in x, as gradients in all the variables."""
        wide = np.zeros((*slopes.shape[:-1], len(self.v)))
        wide[..., : self.k] = slopes
        return wide


class Solved(NamedTuple):
    """At an optimum: a root of M's inverse, two sets of multipliers, and the roots of each X."""

    root: Array
    multipliers: Array
    of_floors: Array
    roots: Array

    @classmethod
    def of(cls, root: Array, cones: Sequence[Cone]) -> "Solved":
        z = {type(cone): cone.z for cone in cones if isinstance(cone, Margins)}
        roots = [cone.root for cone in cones if isinstance(cone, Semidefinite)]
        none = np.zeros(0)
        return cls(root, z.get(Margins, none), z.get(Floors, none), roots[0] if roots else none)


# Gives a log value and its gradient, and adds its Hessian, times a weight, to the iterate's.
Value: TypeAlias = Callable[[Iterate, float], tuple[float, Array]]
# The same for several at once: (J,) weights give (J,) values and (J, n) gradients.
Several: TypeAlias = Callable[[Iterate, Array], tuple[Array, Array]]


class Piece(NamedTuple):
    """A criterion's log value and its plane. Both take its weight in the Lagrangian."""

    at: Value
    plane: Callable[[Solved, float], Plane]


def covers(objective: Objective) -> bool:
    if isinstance(objective, Combination):
        return all(map(covers, objective.parts))
    return objective.smooth or isinstance(objective, MatrixMean | WorstVariance)


class _Inequalities:
    """Margins as they are collected, with their first slacks and multipliers."""

    def __init__(self, graph: "Epigraph") -> None:
        self.graph, self.slacks, self.multipliers = graph, np.zeros(0), np.zeros(0)
        self._groups: list[tuple[slice, Several]] = []

    def add(self, several: Several, slacks: Array, multipliers: Array) -> slice:
        mine = slice(len(self.slacks), len(self.slacks) + len(slacks))
        self._groups.append((mine, several))
        self.slacks = np.append(self.slacks, slacks)
        self.multipliers = np.append(self.multipliers, multipliers)
        return mine

    def __call__(self, v: Array, multipliers: Array) -> tuple[Array, Array, Array]:
        at = Iterate(self.graph, v)
        values, slopes = zip(*(several(at, multipliers[mine]) for mine, several in self._groups))
        return np.concatenate(values), np.vstack(slopes), at.hessian(dense=True)


class Epigraph:
    """Collects variables and constraints. At the start x, each has a slack of about `depth`."""

    def __init__(
        self,
        rows: Array,
        base: Array | None,
        root_at: Callable[[Array], Array],
        x: Array,
        depth: float,
    ) -> None:
        """`root_at` gives a root of the inverse of M from x."""
        self._root_at = root_at
        self.rows, self.base, self.depth, self.start = rows, base, depth, x
        self._latest: tuple[Array, Array] | None = None
        self._margins, self._floors = _Inequalities(self), _Inequalities(self)
        # For each eigenvalue: its prior point, its K, the place of its t, and the root of its X.
        self._pencils: list[tuple[int, Array, int, Array]] = []

    def inverse_root(self, x: Array) -> Array:
        if self._latest is None or not np.array_equal(self._latest[0], x):
            self._latest = x, self._root_at(x)
        return self._latest[1]

    def piece(self, objective: Objective, weight: float) -> Piece:
        """`weight` guesses the criterion's weight in the Lagrangian."""
        if objective.smooth:
            return self._smooth(objective)
        if isinstance(objective, Geometric):
            parts = [self.piece(p, weight * w) for p, w in zip(objective.parts, objective.weights)]
            return Piece(
                functools.partial(_mean, [part.at for part in parts], objective.weights),
                lambda solved, z: objective.joined(_planes(parts, solved, z * objective.weights)),
            )
        if isinstance(objective, Least):
            return self._least(objective, weight)
        if isinstance(objective, WorstVariance):
            return self._worst_variance(objective, weight)
        assert isinstance(objective, MatrixMean)
        return self._eigenvalue(objective, weight)

    def floor(self, objective: Objective, level: float) -> Callable[[Solved], Plane]:
        """Keep a log value above a level, and give what reads the floor's plane."""
        piece = self.piece(objective, 1.0)
        several = functools.partial(_each, [piece.at], np.array([level]))
        slack = np.maximum(several(Iterate(self, self.start), np.ones(1))[0], self.depth)
        mine = self._floors.add(several, slack, self.depth / slack)
        return lambda solved: _planes([piece], solved, solved.of_floors[mine])[0]

    def cones(self) -> list[Cone]:
        """All the constraints, at the start."""
        cones: list[Cone] = []
        if self._pencils:
            points, K, places, roots = map(np.array, zip(*self._pencils))
            m = self.rows.shape[3]
            base = np.zeros((m, m)) if self.base is None else squares(self.base[points])
            cones.append(
                Semidefinite(Pencils(self.rows[points], base, K, places), self.start, roots)
            )
        for kind, some in ((Margins, self._margins), (Floors, self._floors)):
            if len(some.slacks):
                cones.append(kind(some, self.start, some.slacks, some.multipliers))
        return cones

    def _variable(self, value: float) -> int:
        self.start = np.append(self.start, value)
        return len(self.start) - 1

    def _smooth(self, objective: Objective) -> Piece:
        points = objective.terms[0].prior_points
        rows = self.rows[points]

        def at(iterate: Iterate, weight: float) -> tuple[float, Array]:
            value, gradient, hessian = objective.curvature(iterate.root[points], rows)
            iterate.add(weight * hessian)
            return value, iterate.widened(gradient)

        return Piece(at, lambda solved, z: objective.slope(solved.root[points])[1].scaled(z))

    def _eigenvalue(self, objective: MatrixMean, weight: float) -> Piece:
        """K is scaled so that t starts at 1, and X is a multiple of the inverse of M - KK'."""
        (_, k, _, m), points = self.rows.shape, objective.prior_points
        root, first = self.inverse_root(self.start[:k])[points], len(self._pencils)
        axes, sizes, _ = np.linalg.svd(root.swapaxes(1, 2) @ objective.K)
        scales = sizes[:, :1] * np.sqrt(1 + self.depth)
        shares = np.pad(sizes / scales, ((0, 0), (0, m - sizes.shape[1]))) ** 2
        centre = weight * objective.weights / (shares / (1 - shares)).sum(axis=1)
        roots = root @ axes * np.sqrt(centre[:, None] / (1 - shares))[:, None]
        places = [self._variable(1.0) for _ in points]
        for point, K, place, X in zip(points, objective.K / scales[:, None], places, roots):
            K = compressed(K.T).T
            self._pencils.append((point, np.pad(K, ((0, 0), (0, m - K.shape[1]))), place, X))
        offsets = objective.offset - 2 * np.log(scales[:, 0])

        def at(iterate: Iterate, weight: float) -> tuple[float, Array]:
            t, gradient = iterate.v[places], np.zeros(len(iterate.v))
            gradient[places] = objective.weights / t
            iterate.diagonal[places] -= weight * objective.weights / t**2
            return float(objective.weights @ (np.log(t) + offsets)), gradient

        def plane(solved: Solved, weight: float) -> Plane:
            roots = solved.roots[first : first + len(points)]
            return objective.plane(roots, objective.log_polars(roots))

        return Piece(at, plane)

    def _below(self, several: Several, count: int, weight: float) -> tuple[Value, slice]:
        """A variable below `count` log values, and the places of their margins."""
        values = several(Iterate(self, self.start), np.zeros(count))[0]
        place, shift = self._variable(_DEPTH), values.min() - self.depth - _DEPTH

        def at(iterate: Iterate, weight: float) -> tuple[float, Array]:
            return iterate.v[place] + shift, np.eye(1, len(iterate.v), place)[0]

        def margins(iterate: Iterate, weights: Array) -> tuple[Array, Array]:
            values, slopes = several(iterate, weights)
            slopes[:, place] = -1
            return values - shift - iterate.v[place], slopes

        slacks = values - values.min() + self.depth
        return at, self._margins.add(margins, slacks, weight / slacks / (1 / slacks).sum())

    def _least(self, objective: Least, weight: float) -> Piece:
        count, joined = len(objective.parts), MatrixMean.side_by_side(objective.parts)
        parts = [self.piece(part, weight / count) for part in objective.parts]
        several: Several = functools.partial(_each, [part.at for part in parts], objective.high)
        if joined is not None and joined.smooth:
            several = functools.partial(_together, joined, objective.high)
        at, mine = self._below(several, count, weight)
        return Piece(
            at, lambda solved, _: objective.joined(_planes(parts, solved, solved.multipliers[mine]))
        )

    def _worst_variance(self, objective: WorstVariance, weight: float) -> Piece:
        points, active = objective.prior_points, list(objective.active)

        def several(t: int, iterate: Iterate, weights: Array) -> tuple[Array, Array]:
            root, rows = iterate.root[points[t]], self.rows[points[t]]
            values, slopes, hessian = log_precisions(active[t], root, rows, weights)
            iterate.add(hessian)
            return values + np.log(objective.count), iterate.widened(slopes)

        each = [
            self._below(functools.partial(several, t), len(active[t]), weight * share)
            for t, share in enumerate(objective.weights)
        ]

        def plane(solved: Solved, weight: float) -> Plane:
            """N is M^-1 L M^-1, for L the sum of g g' times its multiplier over its variance."""
            roots, shares = [], []
            for root, rows, (_, mine) in zip(solved.root[points], active, each):
                variances = np.maximum(((rows @ root) ** 2).sum(axis=(1, 2)), TINY)
                shares.append(solved.multipliers[mine] / variances)
                image = compressed(weighted((rows @ root)[None], shares[-1]))[0]
                roots.append(root @ np.pad(image.T, ((0, 0), (0, len(root) - len(image)))))
            return objective.plane_from(roots, shares, active)

        return Piece(functools.partial(_mean, [at for at, _ in each], objective.weights), plane)


def _mean(
    parts: Sequence[Value], shares: Array, iterate: Iterate, weight: float
) -> tuple[float, Array]:
    values, slopes = _each(parts, np.zeros(len(parts)), iterate, weight * shares)
    return float(shares @ values), shares @ slopes


def _each(
    parts: Sequence[Value], levels: Array, iterate: Iterate, weights: Array
) -> tuple[Array, Array]:
    values, slopes = zip(*(at(iterate, weight) for at, weight in zip(parts, weights)))
    return np.array(values) - levels, np.array(slopes)


def _together(
    joined: MatrixMean, levels: Array, iterate: Iterate, weights: Array
) -> tuple[Array, Array]:
    """`_each`, in one call for all the points of a prior."""
    points = joined.prior_points
    logs, slopes, hessian = joined.curvatures(
        iterate.root[points], iterate.graph.rows[points], weights
    )
    iterate.add(hessian)
    return logs - levels, iterate.widened(slopes)


def _planes(parts: Sequence[Piece], solved: Solved, weights: Array) -> list[Plane]:
    return [part.plane(solved, max(weight, TINY)) for part, weight in zip(parts, weights)]
