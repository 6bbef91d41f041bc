"""The constraints that the interior-point method takes beside its polytope.

Each is a slack in a cone with a multiplier, whose product is driven to a target. Eliminating both
from Newton's equations adds a `stiffness` to the matrix and a `force` to the right side.
"""

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from ..checks import Array
from ..information.sources import gram, squares

# From the variables and multipliers z to the values c, their Jacobian, and the Hessian of z'c.
Constraints: TypeAlias = Callable[[Array, Array], tuple[Array, Array, Array]]


class Move(NamedTuple):
    """Changes in a slack and its multiplier, and their steepest falls as shares of themselves."""

    ds: Array
    dz: Array
    primal_fall: float
    dual_fall: float


class Cone(ABC):
    """A constraint at one iterate.

    `pull` is the multiplier's force on the variables. `slackness` is its product with the slack,
    which has `degree` terms. The slack is `residual` from its value, and that `shortfall` below 0.
    """

    pull: Array
    slackness: float
    degree: int
    residual = shortfall = 0.0
    # Equations that it leaves in the system: rows @ dv = give * their multipliers.
    rows, give = np.zeros((0, 0)), np.zeros(0)

    @abstractmethod
    def stiffness(self) -> Array: ...

    @abstractmethod
    def aim(self, target: float, predicted: Move | None) -> Array:
        """The multiplier that meets the target if no variable moves, with Mehrotra's correction."""

    @abstractmethod
    def force(self, aim: Array) -> Array: ...

    @abstractmethod
    def move(self, aim: Array, dv: Array, multipliers: Array) -> Move: ...

    @abstractmethod
    def slackness_after(self, move: Move, length: float, dual_length: float) -> float: ...

    @abstractmethod
    def slope(self, move: Move, target: float) -> float:
        """The rate at which a move raises this cone's part of the barrier Lagrangian."""

    @abstractmethod
    def moved(
        self, v: Array, move: Move, length: float, dual_length: float, target: float
    ) -> tuple[Self, float]:
        """The cone at the variables v that a step reaches, and the gain in that part."""


class Margins(Cone):
    """c(v) >= 0 for smooth concave c. The slacks s equal c only in the limit."""

    def __init__(self, function: Constraints, v: Array, s: Array, z: Array) -> None:
        self.function, self.s, self.z = function, s, z
        values, self.jacobian, self.hessian = function(v, z)
        self.excess = values - s
        self.pull, self.slackness, self.degree = z @ self.jacobian, float(s @ z), len(s)
        self.residual, self.shortfall = float(z @ np.abs(self.excess)), -float(values.min())

    def stiffness(self) -> Array:
        scaled = self.jacobian * np.sqrt(self.z / self.s)[:, None]
        matrix = scaled.T @ scaled
        matrix -= self.hessian
        return matrix

    def aim(self, target: float, predicted: Move | None) -> Array:
        correction = 0 if predicted is None else predicted.ds * predicted.dz
        return (target - correction - self.z * self.excess) / self.s

    def force(self, aim: Array) -> Array:
        return aim @ self.jacobian

    def move(self, aim: Array, dv: Array, multipliers: Array) -> Move:
        change = self.give * multipliers if len(multipliers) else self.jacobian @ dv
        ds, dz = change + self.excess, aim - self.z - self.z * change / self.s
        return Move(ds, dz, -float((ds / self.s).min()), -float((dz / self.z).min()))

    def slackness_after(self, move: Move, length: float, dual_length: float) -> float:
        return float((self.s + length * move.ds) @ (self.z + dual_length * move.dz))

    def slope(self, move: Move, target: float) -> float:
        return float(target * (move.ds / self.s).sum() - (self.z + move.dz) @ self.excess)

    def moved(
        self, v: Array, move: Move, length: float, dual_length: float, target: float
    ) -> tuple[Self, float]:
        s, z = self.s + length * move.ds, self.z + dual_length * move.dz
        new = type(self)(self.function, v, s, z)
        priced = (self.z + move.dz) @ (new.excess - self.excess)
        return new, float(priced + target * np.log(s / self.s).sum())


class Floors(Margins):
    """A few margins that stay in the system as equations.

    A floor that leaves little room has a huge multiplier, and its stiffness would swamp the rest.
    """

    def __init__(self, function: Constraints, v: Array, s: Array, z: Array) -> None:
        super().__init__(function, v, s, z)
        self.rows, self.give = self.jacobian, s / z

    def stiffness(self) -> Array:
        return -self.hessian


@dataclass(frozen=True)
class Pencils:
    """The matrices S = base + sum_i x_i A_i - t KK', one for each of B variables t.

    x is the first k variables, with (B, k, r, m) `rows`. The t are those at `places`.
    """

    rows: Array
    base: Array
    K: Array
    places: Array

    def at(self, v: Array) -> Array:
        return self.base + _combined(self.rows, self.K, v, self.places)


def _combined(rows: Array, K: Array, v: Array, places: Array) -> Array:
    return gram(rows, v[: rows.shape[1]]) - v[places, None, None] * (K @ K.swapaxes(1, 2))


def _squared_products(rows: Array, r: int) -> Array:
    """trace(A_i A_j), for matrices A with r rows each."""
    products, k = rows @ rows.T, len(rows) // r
    products *= products
    return products if r == 1 else products.reshape(k, r, k, r).sum(axis=(1, 3))


class Semidefinite(Cone):
    """S(v) >> 0, with multipliers X = root root'. S is linear, and is met exactly.

    All is in Nesterov-Todd coordinates, where S and X are both diag(`middle`).
    For scaled rows F of rank one, the stiffness is FF' squared entry by entry.
    """

    def __init__(self, pencils: Pencils, v: Array, root: Array) -> None:
        self.pencils, self.root, self.size = pencils, root, len(v)
        products, axes = np.linalg.eigh(root.swapaxes(1, 2) @ pencils.at(v) @ root)
        if not products.min() > 0:
            raise np.linalg.LinAlgError("rounding has reached the edge of the cone")
        self.middle = np.sqrt(products)
        self.scaling = root @ axes / np.sqrt(self.middle)[:, None]
        B, k, r, m = pencils.rows.shape
        self.flat = pencils.rows.reshape(B, -1, m) @ self.scaling
        self.scaled, self.K = self.flat.reshape(B, k, r, m), self.scaling.swapaxes(1, 2) @ pencils.K
        self.diagonal = self.middle[:, None] * np.eye(m)
        self.pull = self.force(self.diagonal)
        self.slackness, self.degree = float(products.sum()), products.size

    def stiffness(self) -> Array:
        (_, k, r, _), places = self.scaled.shape, self.pencils.places
        padded = np.pad(self.flat, ((0, 0), (0, (self.size - k) * r), (0, 0)))
        matrix = functools.reduce(operator.iadd, (_squared_products(rows, r) for rows in padded))
        across = ((self.flat @ self.K) ** 2).reshape(len(places), k, -1).sum(axis=2)
        matrix[places, :k], matrix[:k, places] = -across, -across.T
        matrix[places, places] = (squares(self.K) ** 2).sum(axis=(1, 2))
        return matrix

    def aim(self, target: float, predicted: Move | None) -> Array:
        middle = self.middle[:, None]
        centre = target / middle * np.eye(middle.shape[2])
        if predicted is None:
            return centre
        product = predicted.ds @ predicted.dz
        return centre - (product + product.swapaxes(1, 2)) / (middle + middle.swapaxes(1, 2))

    def force(self, aim: Array) -> Array:
        force, (_, k, r, _) = np.zeros(self.size), self.scaled.shape
        each = np.einsum("bij,bij->i", self.flat @ aim, self.flat)
        force[:k] = each if r == 1 else each.reshape(k, r).sum(axis=1)
        force[self.pencils.places] = -np.einsum("bij,bij->b", aim @ self.K, self.K)
        return force

    def move(self, aim: Array, dv: Array, multipliers: Array) -> Move:
        ds = _combined(self.scaled, self.K, dv, self.pencils.places)
        dz = aim - self.diagonal - ds
        sizes = np.sqrt(self.middle[:, None] * self.middle[:, :, None])
        shares = np.linalg.eigvalsh(ds / sizes)
        # With no aim, the two changes add up to minus the point itself.
        dual_fall = -np.linalg.eigvalsh(dz / sizes).min() if aim.any() else 1 + shares.max()
        return Move(ds, dz, -float(shares.min()), float(dual_fall))

    def slackness_after(self, move: Move, length: float, dual_length: float) -> float:
        s, z = self.diagonal + length * move.ds, self.diagonal + dual_length * move.dz
        return float(np.vdot(s, z))

    def slope(self, move: Move, target: float) -> float:
        return target * float((move.ds.diagonal(0, 1, 2) / self.middle).sum())

    def moved(
        self, v: Array, move: Move, length: float, dual_length: float, target: float
    ) -> tuple[Self, float]:
        factor = np.linalg.cholesky(self.diagonal + dual_length * move.dz)
        new = type(self)(self.pencils, v, self.scaling @ factor)
        # The products are the eigenvalues of X S, and the factor gives the determinant of X.
        growth = np.log(new.middle**2 / factor.diagonal(0, 1, 2) ** 2 / self.middle).sum()
        return new, target * float(growth)
