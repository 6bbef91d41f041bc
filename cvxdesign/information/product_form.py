"""A linear model's rows as combinations of monomials: products of functions of one factor each."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..checks import Array
from ..spaces.lattice import Lattice

# Pairs of a coordinate and one of its functions other than the constant, in order.
Monomial: TypeAlias = tuple[tuple[int, int], ...]

# No form is sought with more monomials, a factor with more levels, or a higher polynomial.
_MOST_MONOMIALS, _MOST_LEVELS, _MOST_DEGREE = 1200, 100, 12
# The fit has at least this many points, and this many for each monomial of the largest column.
_POINTS, _POINTS_PER_CELL = 1024, 20
# A fit is exact but for rounding. One that misses a column by this share of its size is not used.
_MISFIT = 1e-10


class Axis(NamedTuple):
    """Functions of one factor: `values` gives them at coordinates, and the first is 1.

    If `graded`, function i is a polynomial of degree i.
    """

    values: Callable[[Array], Array]
    size: int
    graded: bool


class ProductForm(NamedTuple):
    """rows(x) = monomials(x) @ coefficients, to within `misfit` in each column."""

    monomials: list[Monomial]
    coefficients: Array
    misfit: Array


def highest_degrees(lattice: Lattice, degrees: Sequence[Mapping[str, float]]) -> dict[int, float]:
    """For each coordinate that the model uses."""
    highest: dict[int, float] = {}
    for name, degree in itertools.chain(*(column.items() for column in degrees)):
        j = lattice.names.index(name)
        highest[j] = max(highest.get(j, 0), degree)
    return highest


def coded(lattice: Lattice, j: int, coordinates: Array) -> Array:
    """A numeric factor on a scale of -1 to 1."""
    if (numbers := lattice.numbers(j)) is None:
        return 2 * coordinates - 1
    return 2 * (numbers[coordinates.astype(int)] - numbers.min()) / (np.ptp(numbers) or 1) - 1


def polynomial_axis(lattice: Lattice, j: int, nodes: Array, weights: Array, size: int) -> Axis:
    """Polynomials that are orthonormal on some coded nodes."""
    R = np.linalg.qr(chebyshev.chebvander(nodes, size - 1) * np.sqrt(weights)[:, None])[1]
    inverse = np.linalg.inv(R) * np.sign(R.diagonal())
    return Axis(
        lambda at: chebyshev.chebvander(coded(lattice, j, at), size - 1) @ inverse, size, True
    )


def complete_axis(lattice: Lattice, j: int, degree: float) -> Axis | None:
    """As many orthonormal functions as a discrete factor has levels."""
    if j < lattice.continuous or (size := lattice.sizes[j - lattice.continuous]) > _MOST_LEVELS:
        return None
    graded = degree <= _MOST_DEGREE and lattice.numbers(j) is not None
    nodes = coded(lattice, j, np.arange(size)) if graded else np.zeros(size)
    Q = np.linalg.qr(chebyshev.chebvander(nodes, int(degree) if graded else 0), "complete")[0]
    return Axis(lambda at: Q[at.astype(int)] / Q[0, 0], int(size), graded)


def uniform_axis(lattice: Lattice, j: int, degree: float) -> Axis | None:
    """Functions that are orthonormal over the whole range, or over all the levels."""
    if j < lattice.continuous and degree <= _MOST_DEGREE:
        nodes, weights = legendre.leggauss(int(degree) + 1)
        return polynomial_axis(lattice, j, nodes, weights / 2, len(nodes))
    numbers = lattice.numbers(j)
    if numbers is None or degree > _MOST_DEGREE or len(np.unique(numbers)) <= _MOST_LEVELS:
        return complete_axis(lattice, j, degree)
    nodes = coded(lattice, j, np.arange(len(numbers)))
    return polynomial_axis(lattice, j, nodes, np.full(len(nodes), 1 / len(nodes)), int(degree) + 1)


def product_form(
    lattice: Lattice,
    degrees: Sequence[Mapping[str, float]],
    axes: Mapping[int, Axis],
    rows_at: Callable[[Array], Array],
) -> ProductForm | None:
    """The degrees say which monomials a column can hold, so a fit at enough points is exact.

    It covers the whole product of the factors, whatever `where` or a mixture's total may say.
    """
    found: dict[Monomial, None] = {(): None}
    cells = 1
    for column in degrees:
        used = sorted((lattice.names.index(name), degree) for name, degree in column.items())
        counts = [int(min(axes[j].size, g + 1 if axes[j].graded else math.inf)) for j, g in used]
        if (cells := max(cells, math.prod(counts))) > _MOST_MONOMIALS:
            return None
        for functions in itertools.product(*map(range, counts)):
            found.setdefault(tuple((j, i) for (j, _), i in zip(used, functions) if i))
    if len(found) > _MOST_MONOMIALS:
        return None
    rng, count = np.random.default_rng(0), max(_POINTS, 4 * len(found), _POINTS_PER_CELL * cells)
    # Crowding the ends of the ranges keeps a fit of polynomials well conditioned.
    unit = np.sin(np.pi / 2 * rng.random((count, lattice.continuous))) ** 2
    points = np.hstack([unit, rng.integers(lattice.sizes, size=(count, len(lattice.sizes)))])
    values = {j: axis.values(points[:, j]).T for j, axis in axes.items()}
    design = np.array(
        [math.prod((values[j][i] for j, i in m), start=np.ones(count)) for m in found]
    )
    rows, cross = rows_at(points), design @ design.T
    if not np.isfinite(rows).all() or np.linalg.eigvalsh(cross)[0] < count * np.sqrt(_MISFIT):
        return None
    inverse = np.linalg.inv(cross)
    coefficients = inverse @ (design @ rows)
    coefficients += inverse @ (design @ (rows - design.T @ coefficients))
    misfit = np.abs(rows - design.T @ coefficients).max(axis=0)
    exact = (misfit <= _MISFIT * np.abs(rows).max(axis=0)).all()
    return ProductForm(list(found), coefficients, misfit) if exact else None
