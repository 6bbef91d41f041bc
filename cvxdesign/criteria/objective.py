"""What a method may ask of a convex criterion, and the planes that certify it.

Every objective is concave, increasing and homogeneous in the information matrices, so any
positive semidefinite N gives a plane above it: value(M) <= trace(N M) / polar(N). The polar is
the least trace(N M) / value(M) over all M. Any smaller number is safe, and a larger one is not.
The exception is a user's own criterion, for which see `user_objective.py`.
"""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..checks import Array
from ..information.factor import Factor
from .cones import Builder

if TYPE_CHECKING:
    import cvxpy as cp

# A negative eigenvalue below this share of the largest is a solver's error, and cheap to give up.
_SLIGHT = 1e-8
_LARGEST_LOG = math.log(sys.float_info.max)


def as_value(log_value: float) -> float:
    return math.exp(log_value) if log_value < _LARGEST_LOG else math.inf


@dataclass(frozen=True)
class Plane:
    """value(M) <= sum over terms and prior points of trace(N M), divided by exp(log_polar).

    Each term holds its prior points and the (T, m, q) roots of its matrices N.
    """

    terms: list[tuple[Array, Array]]
    log_polar: float

    def log_bound(self, highest: float) -> float:
        """The most that the log value can be where the sum of trace(N M) is at most `highest`."""
        return math.log(highest) - self.log_polar if highest > 0 else math.inf

    def unit(self, log_value: float) -> float:
        """The rise in trace(N M) that raises the log of the bound by about 1, from this value."""
        return math.exp(self.log_polar + log_value)

    def per_price(self, log_value: float) -> float:
        """The rise in trace(N M) that is a shadow price of 1."""
        return self.unit(log_value)

    def scaled(self, factor: float) -> "Plane":
        terms = [(prior_points, root * np.sqrt(factor)) for prior_points, root in self.terms]
        return Plane(terms, self.log_polar + np.log(factor))


def joint_root(planes: Sequence[Plane], T: int) -> Array:
    """A (T, m, q) root of the sum of all the planes' matrices."""
    terms = [term for plane in planes for term in plane.terms]
    if len(terms) == 1 and len(terms[0][0]) == T:
        return terms[0][1]
    m = terms[0][1].shape[1]
    total = np.zeros((T, m, m))
    for prior_points, root in terms:
        total[prior_points] += (root @ root.swapaxes(1, 2)).real
    indefinite = any(np.iscomplexobj(root) for _, root in terms)
    return signed_root(total) if indefinite else psd_root(total)


def psd_root(matrices: Array) -> Array:
    """Roots of the nearest positive semidefinite matrices."""
    values, axes = np.linalg.eigh(matrices)
    return axes * np.sqrt(np.maximum(values, 0))[..., None, :]


def signed_root(matrices: Array) -> Array:
    """R with RR' at least the matrices. A clearly negative eigenvalue gets an imaginary column."""
    values, axes = np.linalg.eigh(matrices)
    values[(values < 0) & (values > -_SLIGHT * values.max())] = 0
    return axes * np.emath.sqrt(values)[..., None, :]


@dataclass(frozen=True)
class Cone:
    """An objective inside a cvxpy program.

    `log_value` is concave. If the objective stands alone, `goal` may hold the constraints and the
    cvxpy objective of a plainer program, and `figure` that objective in the user's units.
    After solving, `plane(ridge)` reads the dual, adding ridge * I to each N.
    """

    log_value: "cp.Expression"
    constraints: "list[cp.Constraint]"
    plane: Callable[[float], Plane]
    goal: "tuple[list[cp.Constraint], cp.Maximize | cp.Minimize] | None" = None
    figure: "cp.Maximize | cp.Minimize | None" = None


@dataclass(frozen=True)
class Exchange:
    """Plans one swap away: `inverse_root` factors M, one of `out` leaves, one of `into` enters.

    A run adds the cross-product of its rows times `scale`.
    """

    matrices: Array
    inverse_root: Array
    out: Array
    into: Array
    scale: float

    def swapped(self) -> Array:
        """(T, out, into, m, m): M after each swap."""
        out, into = (rows.swapaxes(2, 3) @ rows * self.scale**2 for rows in (self.out, self.into))
        return self.matrices[:, None, None] - out[:, :, None] + into[:, None]

    def inverses(self) -> Array:
        return np.linalg.inv(self.swapped())


class Objective(ABC):
    """A criterion in whitened coordinates. Values are logarithms, which cannot overflow."""

    # Whether `slope` and `curvature` exist wherever M is nonsingular.
    smooth = False
    # The relative rounding error of its own constants.
    error = 0.0
    # The number of estimates by which the value is standardised: s, in s / trace(C^-1).
    count = 1
    # Whether values may be negative, so that a ratio of two is an efficiency only sometimes.
    signed = False

    def value(self, log_value: float) -> float:
        return as_value(log_value)

    @abstractmethod
    def log_value(self, factor: Factor) -> float:
        """Minus infinity where the target is not estimable."""

    @abstractmethod
    def cone(self, builder: Builder) -> Cone:
        """The objective in cvxpy, on the matrices that `builder.matrix` ties to the weights."""

    @abstractmethod
    def screen(self, inverses: Array) -> Array:
        """Upper bounds on the log values of many designs, from their (T, ..., m, m) inverses."""

    @property
    @abstractmethod
    def terms(self) -> Sequence["PriorMean"]:
        """The single criteria that it is made of."""

    def gradient(self, inverse_root: Array) -> tuple[float, Array]:
        """The log value, and a (T, m, q) root of its gradient in M."""
        raise NotImplementedError

    def slope(self, inverse_root: Array) -> tuple[float, Plane]:
        """The log value and its tangent plane, scaled so that trace(N M) = 1."""
        raise NotImplementedError

    def curvature(self, inverse_root: Array, rows: Array) -> tuple[float, Array, Array]:
        """The log value, with its gradient and Hessian in the weights of `rows`."""
        raise NotImplementedError

    def swaps(self, exchange: Exchange) -> Array:
        """(out, into): `screen` for every swap."""
        return self.screen(exchange.inverses())

    def swap_cost(self, m: int, responses: int) -> float:
        """The work for one swap at one prior point, in units of a rank-one update."""
        return 100 + 12 * m**2

    def doubt(self, factor: Factor) -> float:
        """A proved limit on how far a finite `log_value` is too high, beyond rounding."""
        return max((term.doubt(factor) for term in self.terms if term is not self), default=0.0)

    def refine(self, factor: Factor) -> bool:
        """Tighten `cone` and `screen` at this design if they are loose there, and say if so."""
        return any([term.refine(factor) for term in self.terms if term is not self])  # noqa: C419


class PriorMean(Objective):
    """One criterion, averaged in logarithms over some points of the prior, with these `weights`.

    Its own arrays have an entry for each of its `prior_points`. Factors, inverses and rows from
    outside have one for every point of the prior, so index those by `prior_points`.
    """

    # (T, m, s): what a design must be able to estimate.
    span: Array

    def __init__(self, prior_points: Array, weights: Array) -> None:
        self.prior_points, self.weights = prior_points, weights / weights.sum()
        self.entropy = -float(self.weights @ np.log(self.weights))

    @property
    def terms(self) -> Sequence["PriorMean"]:
        return [self]

    def mean(self, logs: Array) -> Array:
        """From (T, ...) log values to their weighted mean."""
        return logs[0] if len(logs) == 1 else np.tensordot(self.weights, logs, 1)

    def plane(self, roots: Array, log_polars: Array) -> Plane:
        """The plane from (T, m, q) roots of N and (T,) log polars, one of each for each point.

        It holds because a weighted geometric mean is below the arithmetic one.
        """
        return Plane([(self.prior_points, roots)], float(self.mean(log_polars)) + self.entropy)
