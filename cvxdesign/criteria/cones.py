"""The information matrices of a design as cvxpy expressions."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from ..checks import Array
from ..information.factor import completed, inverse_root
from ..information.sources import moments

if TYPE_CHECKING:
    import cvxpy as cp

# A dual that is all zeros still needs a ridge, which then has this scale.
_LEAST_DUAL = 1e-30


class Builder:
    """Hands each criterion its own matrix variable, tied to the weights by an equation.

    The dual of that equation is the criterion's N. The matrices are whitened once more, so that
    the `reference` weights give the identity: whitened parameters = `whitener` @ the builder's.
    """

    def __init__(
        self, weights: "cp.Expression", rows: Array, base: Array | None, reference: Array
    ) -> None:
        self.weights, self.size = weights, rows.shape[3]
        self.whitener = inverse_root(rows, reference, filled := completed(rows, base))
        self._moments = moments(rows @ self.whitener[:, None])
        self._bare, self._filled = (
            None if part is None else moments((part @ self.whitener)[:, None])[:, 0]
            for part in (base, filled)
        )
        self._upper = np.triu_indices(self.size)

    def matrix(self, prior_point: int, filled: bool = True) -> "tuple[cp.Variable, cp.Constraint]":
        """A symmetric variable equal to M(w) at one prior point, and the equation that says so.

        If `filled`, it has unit information in the directions that no weights reach.
        """
        import cvxpy as cp

        matrix = cp.Variable((self.size, self.size), symmetric=True)
        # A matrix of outer products compiles in linear time; F' diag(w) F takes quadratic time.
        entries = self._moments[prior_point].T @ self.weights
        if (base := self._filled if filled else self._bare) is not None:
            entries = entries + base[prior_point]
        i, j = self._upper
        return matrix, cp.vec(matrix, order="F")[i + j * self.size] == entries

    def dual_root(self, prior_point: int, equation: "cp.Constraint", ridge: float) -> Array:
        """The root of an equation's dual, projected onto the cone, in whitened parameters."""
        half = np.zeros((self.size, self.size))
        half[self._upper] = equation.dual_value / 2
        values, axes = np.linalg.eigh(half + half.T)
        values = np.maximum(values, 0) + ridge * max(values[-1], _LEAST_DUAL)
        return self.whitener[prior_point] @ axes * np.sqrt(values)


def total(weights: Array, terms: "list[cp.Expression]") -> "cp.Expression":
    """The weighted sum of scalar cvxpy expressions."""
    return functools.reduce(lambda a, b: a + b, (w * term for w, term in zip(weights, terms)))
