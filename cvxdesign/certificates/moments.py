"""The highest score over a product of factors, bounded without visiting its settings.

A score g(x)'N g(x) in some monomials g is itself a sum of coefficients times longer monomials,
here called moments. Each moment keeps within known limits, so the score is at most the sum of each
coefficient times the limit that favours it. That is exact when only the constant remains.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..checks import Array
from ..information.product_form import Axis, Monomial, complete_axis, polynomial_axis
from ..spaces.lattice import Lattice
from ..tolerances import NOISE

# Beyond this many terms in all the products of monomials, forming them takes over a second.
_MOST_TERMS = 600_000
# Where 1, x, x^2, x^3 - x and x^4 - x^2 have their extremes between -1 and 1.
_EXTREMES = np.array([-1, -(2**-0.5), -(3**-0.5), 0, 3**-0.5, 2**-0.5, 1])


class Algebra(NamedTuple):
    """An axis, and a `table` of functions at nodes: its own, then any that their products need.

    Every function has its extremes among the nodes. Only the first `axis.size` are in the model.
    """

    axis: Axis
    table: Array


def algebra_of(lattice: Lattice, j: int, degree: float) -> Algebra | None:
    """A score is convex in a factor of degree 1, so the two ends of its range are enough."""
    numbers = lattice.numbers(j)
    levels = math.inf if j < lattice.continuous else 0 if numbers is None else len(set(numbers))
    if degree == 1 and levels > 1:
        ends = np.array([-1.0, 1])
        return Algebra(
            polynomial_axis(lattice, j, ends, np.full(2, 1 / 2), 2), np.vander(ends, 2, True)
        )
    if degree == 2 and levels > 3:
        x = _EXTREMES
        axis = polynomial_axis(lattice, j, np.array([-1.0, 0, 1]), np.full(3, 1 / 3), 3)
        own = [x**0, 1.5**0.5 * x, 4.5**0.5 * (x**2 - 2 / 3)]
        return Algebra(axis, np.column_stack([*own, x**3 - x, x**4 - x**2]))
    complete = complete_axis(lattice, j, degree)
    return complete and Algebra(complete, complete.values(np.arange(complete.size)))


class Moments(NamedTuple):
    """g g' is `products` @ moments, flattened. Each lies from `low` to `high`; the first is 1."""

    products: sparse.csr_array
    low: Array
    high: Array
    # For each moment, the positions of its factors' functions among those of all the algebras.
    parts: Array

    def of_product(self, means: Sequence[Array]) -> Array:
        """The moments of independent factors, from the means of each algebra's functions."""
        return np.concatenate([[1.0], *means])[self.parts].prod(axis=1)

    def coefficients(self, N: Array) -> Array:
        return np.asarray(self.products.T @ N.ravel())

    def highest(self, coefficients: Array) -> float:
        return float(np.maximum(coefficients * self.low, coefficients * self.high).sum())


def moments_of(monomials: Sequence[Monomial], algebras: Mapping[int, Algebra]) -> Moments | None:
    """None if there are too many."""
    expansions = {j: _expansions(algebra) for j, algebra in algebras.items()}
    places: dict[Monomial, int] = {(): 0}
    entries: list[tuple[int, int, int, float]] = []
    lookups = [dict(monomial) for monomial in monomials]
    for s, t in itertools.combinations_with_replacement(range(len(monomials)), 2):
        left, right = lookups[s], lookups[t]
        if left.keys().isdisjoint(right):
            moment = tuple(sorted(monomials[s] + monomials[t]))
            entries.append((s, t, places.setdefault(moment, len(places)), 1.0))
            continue
        used = sorted(left | right)
        for terms in itertools.product(
            *(expansions[j][left.get(j, 0)][right.get(j, 0)] for j in used)
        ):
            moment = tuple((j, i) for j, (i, _) in zip(used, terms) if i)
            place = places.setdefault(moment, len(places))
            entries.append((s, t, place, math.prod(size for _, size in terms)))
        if len(entries) > _MOST_TERMS:
            return None
    table, c = np.array(entries), len(monomials)
    first, second, moments = table[:, :3].T.astype(int)
    sizes = np.tile(table[:, 3] / (1 + (first == second)), 2)
    cells = np.append(first * c + second, second * c + first), np.tile(moments, 2)
    products = sparse.csr_array((sizes, cells), shape=(c * c, len(places)))
    return Moments(products, *_limits(list(places), algebras))


def _expansions(algebra: Algebra) -> list[list[list[tuple[int, float]]]]:
    """For each two of the axis's functions, their product as pairs of a function and its share."""
    own = algebra.table[:, : algebra.axis.size]
    shares = np.tensordot(own[:, :, None] * own[:, None], np.linalg.pinv(algebra.table), (0, 1))
    return [
        [[(i, share) for i, share in enumerate(product) if abs(share) > NOISE] for product in row]
        for row in shares.tolist()
    ]


def _limits(
    moments: Sequence[Monomial], algebras: Mapping[int, Algebra]
) -> tuple[Array, Array, Array]:
    """The factors of a moment vary freely, so its limits are products of theirs."""
    ends, first = [(1.0, 1.0)], {}
    for j, algebra in algebras.items():
        first[j] = len(ends)
        ends += zip(algebra.table.min(axis=0), algebra.table.max(axis=0))
    longest, limits = max(map(len, moments)), np.ones((len(moments), 2))
    parts = [
        [first[j] + i for j, i in moment] + [0] * (longest - len(moment)) for moment in moments
    ]
    for part in (positions := np.array(parts, dtype=int)).T:
        corners = (limits[:, :, None] * np.array(ends)[part][:, None]).reshape(-1, 4)
        limits = np.column_stack([corners.min(axis=1), corners.max(axis=1)])
    return limits[:, 0], limits[:, 1], positions
