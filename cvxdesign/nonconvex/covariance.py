"""Covariance criteria, which are not convex (Mandal, Torsney, Chowdhury 2017)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Array, choice, counted, real_array
from ..criteria.context import Context, Target
from ..criteria.objective import Objective
from ..errors import DesignError
from ..information.sources import flat, scores

# (inverse root of M, rows, whether the Hessian is wanted) -> value, gradient, Hessian or 0.
Smooth: TypeAlias = Callable[[Array, Array, bool], tuple[float, Array, Any]]


@dataclass(frozen=True)
class Covariance:
    """a' M^-1 b - target, for whitened a and b."""

    a: Array
    b: Array
    target: float = 0.0

    def __call__(self, root: Array, rows: Array, second: bool) -> tuple[float, Array, Any]:
        """The value and the derivatives of Theorem 3.1, summed over a candidate's responses."""
        _, k, r, _ = rows.shape
        a, b, V = self.a @ root[0], self.b @ root[0], flat(rows)[0]
        alpha, beta = V @ (root[0] @ a), V @ (root[0] @ b)
        gradient, hessian = -alpha * beta, 0.0
        if second:
            W, cross = V @ root[0], np.outer(alpha, beta)
            hessian = (W @ W.T * (cross + cross.T)).reshape(k, r, k, r).sum(axis=(1, 3))
        return (
            float(a @ b) - self.target,
            gradient if r == 1 else gradient.reshape(k, r).sum(1),
            hessian,
        )

    def spread(self, root: Array) -> float:
        """The product of the two standard deviations."""
        return float(np.linalg.norm(self.a @ root[0]) * np.linalg.norm(self.b @ root[0]))


def pair(context: Context, a: Target, b: Target) -> tuple[Array, Array]:
    """Two functions of the parameters, whitened."""
    if len(context.model.prior) > 1:
        raise DesignError(
            "Covariance criteria and equality constraints need one theta, not a Prior."
        )
    first, second = (context.whitened(context.vector(c, "Each of a pair"))[0, :, 0] for c in (a, b))
    return first, second


def log_value_of(objective: Objective, level: float = 0.0) -> Smooth:
    """A smooth objective's log value, less `level`."""

    def function(root: Array, rows: Array, second: bool) -> tuple[float, Array, Any]:
        if second:
            value, gradient, hessian = objective.curvature(root, rows)
            return value - level, gradient, hessian
        value, slope = objective.gradient(root)
        return value - level, scores(rows, slope), 0.0

    return function


def minus_squares(functions: Sequence[Smooth], scales: Sequence[float] | None = None) -> Smooth:
    """Minus the sum of the squares of some functions, each divided by its scale."""

    def function(root: Array, rows: Array, second: bool) -> tuple[float, Array, Any]:
        value, gradient, hessian = 0.0, np.zeros(rows.shape[1]), 0.0
        for part, scale in zip(functions, scales or [1.0] * len(functions)):
            h, slope, curvature = part(root, rows, second)
            value, gradient = value - (h / scale) ** 2, gradient - 2 * h / scale**2 * slope
            if second:
                hessian = hessian - 2 / scale**2 * (np.outer(slope, slope) + h * curvature)
        return value, gradient, hessian

    return function


class MinCovariance:
    """Bring the covariance of each pair of estimates close to a target. It is not convex.

    Args:
        pairs: Each is two parameter names, indices, expressions or coefficient vectors.
        target: One covariance for all pairs, or one for each.
        combine: The value is minus the "sum" of the squared misses, or minus their "max".
    """

    def __init__(
        self,
        pairs: Sequence[tuple[Target, Target]],
        target: ArrayLike = 0,
        combine: Literal["sum", "max"] | str = "sum",
    ) -> None:
        try:
            if any(isinstance(item, str) for item in pairs):
                raise TypeError
            self.pairs = [(a, b) for a, b in pairs]
            if not self.pairs:
                raise TypeError
        except (TypeError, ValueError):
            raise DesignError(
                "MinCovariance needs a list of pairs, such as [('x', 'z')]."
            ) from None
        targets = real_array(target, "target", [0, 1])
        if targets.size not in (1, len(self.pairs)):
            raise DesignError(f"There are {targets.size} targets for {len(self.pairs)} pairs.")
        self.target = np.broadcast_to(targets, len(self.pairs))
        self.combine = choice(combine, "combine", ["sum", "max"])

    def _covariances(self, context: Context) -> list[Covariance]:
        return [Covariance(*pair(context, *ab), t) for ab, t in zip(self.pairs, self.target)]

    def __repr__(self) -> str:
        return f"MinCovariance({counted(len(self.pairs), 'pair')}, {self.combine})"
