"""Criteria as users name them: the base class, and the family of matrix means."""

import math
from abc import ABC, abstractmethod
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Array, number, real_array
from ..errors import DesignError
from ..semidefinite import matrix_roots
from ..tolerances import MAX_EXPONENT, NOISE
from .context import Context, Target, labelled
from .matrix_mean import MatrixMean
from .objective import Objective

# A power this close to 0 is D to every digit, and one below the second is E.
_ZERO_POWER, _LEAST_POWER = 1e-30, -1e6
_NAMES = {0.0: "D", -1.0: "A", -math.inf: "E"}


class Criterion(ABC):
    """A concave score of the information matrix, larger being better."""

    name: str
    # Whether it looks at the worst point of a prior.
    _cautious = False
    # Why it cannot be compared or combined with others, if it cannot.
    _stands_alone = ""

    def _for_size(self, m: int) -> Self:
        """What a problem with m parameters keeps of it."""
        return self

    @abstractmethod
    def _bind(self, context: Context) -> Objective: ...

    def _figure(self, log_value: float, objective: Objective, context: Context) -> str:
        """The familiar form of the value, for summaries."""
        return ""

    def __repr__(self) -> str:
        return self.name


class PhiOptimal(Criterion):
    """The matrix mean (trace(C^p) / s)^(1/p) of C, the information on s estimates.

    Args:
        p: The power, below 1. At 0 this is D, at -1 it is A, and at minus infinity it is E.
        of: The target: parameter names, indices or expressions, or an m x s matrix K for
            K'theta. None means every parameter.
    """

    def __init__(self, p: float, of: Target | None = None) -> None:
        self.p = p if isinstance(p, float) and p == -math.inf else number(p, "p")
        if self.p >= 1:
            raise DesignError(f"p must be below 1, not {p!r}.")
        if -math.inf < self.p < _LEAST_POWER:
            raise DesignError(f"p = {p:g} cannot be told from minus infinity. Use EOptimal.")
        self.p, self.of = self.p if abs(self.p) > _ZERO_POWER else 0, of
        self.name = _NAMES.get(self.p, f"phi({self.p:g})")

    def _target(self, context: Context) -> Array:
        K = context.whitened(given := context.coefficients(self.of))
        if self.of is not None:
            # Whitening can make distinct targets nearly parallel, and so can the user's units.
            rank = max(_rank(K), _rank(given[context.prior_points]))
            if rank < K.shape[2]:
                raise DesignError(
                    f"The {K.shape[2]} targets in `of` are linearly dependent: their rank is "
                    f"{rank}. Drop the repeats, or use LOptimal(K @ K.T)."
                )
        return K

    def _bind(self, context: Context) -> Objective:
        return MatrixMean(self.p, self._target(context), context.prior_points, context.weights)

    def _figure(self, log_value: float, objective: Objective, context: Context) -> str:
        several = len(context.prior_points) > 1
        if self.p == 0:
            label = "mean log det" if several else "log det"
            return f"{label} {round(objective.count * log_value, 12) + 0:.7g}"
        if self.p == -1:
            label = self._trace(objective.count, context)
            label = f"geometric mean of the {label}" if several else label
            return f"{label} {objective.count * math.exp(min(-log_value, MAX_EXPONENT)):.7g}"
        return "the least eigenvalue" if self.p == -math.inf and not several else ""

    def _trace(self, s: int, context: Context) -> str:
        return "trace" if s > 1 else "variance"

    def __repr__(self) -> str:
        if self.of is None:
            return self.name
        items = np.array(self.of, dtype=object, ndmin=1)
        if items.ndim == 1 and not all(isinstance(item, str | int) for item in items):
            return f"{self.name} for the combination {items.tolist()}"
        return f"{self.name} for " + (", ".join(map(str, items)) if items.ndim == 1 else "K'theta")


class DOptimal(PhiOptimal):
    """det(C)^(1/s): the smallest confidence ellipsoid. With `of`, D_s or D_A.

    Args:
        of: The target: parameter names, indices or expressions, or an m x s matrix K for
            K'theta. None means every parameter.

    Example:
        >>> problem = cd.Problem("x + I(x**2)", cd.Grid(x=[-1, 0, 1]), cd.DOptimal("I(x**2)"))
        >>> problem.solve().weights.round(3).tolist()
        [0.25, 0.5, 0.25]
    """

    def __init__(self, of: Target | None = None) -> None:
        super().__init__(0, of)


class AOptimal(PhiOptimal):
    """s / trace(C^-1): the least sum of variances.

    Args:
        of: The target, as for DOptimal.
    """

    def __init__(self, of: Target | None = None) -> None:
        super().__init__(-1, of)


class EOptimal(PhiOptimal):
    """The least eigenvalue of C: the best for the worst contrast. With `of`, E_A.

    Args:
        of: The target, as for DOptimal.
    """

    def __init__(self, of: Target | None = None) -> None:
        super().__init__(-math.inf, of)


class COptimal(PhiOptimal):
    """1 / the variance of one estimate.

    Args:
        c: A parameter, an expression in the parameters, or the coefficients c of c'theta.

    Example:
        >>> at_two = cd.COptimal("Intercept + 2*x")
        >>> cd.Problem("x", cd.Grid(x=[-1, 1]), at_two).solve().weights.round(3).tolist()
        [0.25, 0.75]
    """

    def __init__(self, c: Target) -> None:
        super().__init__(
            -1, c if isinstance(c, str | int) or labelled(c) else real_array(c, "c", [1, 2])
        )
        self.name = "c"

    def _target(self, context: Context) -> Array:
        return context.whitened(context.vector(cast(Target, self.of), "c"))


class LOptimal(PhiOptimal):
    """rank(L) / trace(L M^-): the least weighted sum of variances and covariances.

    Args:
        L: A positive semidefinite m x m matrix.
    """

    def __init__(self, L: ArrayLike) -> None:
        super().__init__(-1)
        self.name, self.L = "L", real_array(L, "L", [2])
        if self.L.shape[0] != self.L.shape[1]:
            raise DesignError(f"L must be a square matrix, but has shape {self.L.shape}.")
        self._root = matrix_roots(self.L[None], "L")[0].T

    def _target(self, context: Context) -> Array:
        if len(self.L) != (m := len(context.model.names)):
            raise DesignError(f"L has shape {self.L.shape}, but the model has {m} parameters.")
        return context.whitened(context.coefficients(self._root, "L"))


def _rank(K: Array) -> int:
    return int(np.linalg.matrix_rank(K / np.abs(K).max(axis=1, keepdims=True), rtol=NOISE).min())


def determinant_of_span(context: Context) -> Objective:
    """D for whatever the candidates can estimate, in whitened units."""
    identity = np.tile(np.eye(context.basis.rank), (len(context.prior_points), 1, 1))
    return MatrixMean(0, identity, context.prior_points, context.weights)


class Spanning(Criterion):
    """D for whatever can be estimated. It stands in for a criterion that cannot be bound."""

    def __init__(self, name: str) -> None:
        self.name = name

    def _bind(self, context: Context) -> Objective:
        return determinant_of_span(context)
