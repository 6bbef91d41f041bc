"""A user's own function, checked and completed with the derivatives that it lacks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..algorithms.simplex import SimplexObjective
from ..checks import Array
from ..errors import DesignError
from ..tolerances import TINY

Callback: TypeAlias = Callable[[Array], ArrayLike]

# The forward step for a Hessian, as a share of a coordinate, or of `_LEAST_SCALE` of the largest.
_STEP, _LEAST_SCALE = 1e-6, 1e-5


@dataclass(frozen=True)
class Function:
    """`hessian` may return just the diagonal. Without one, the gradient is differenced."""

    objective: Callback
    gradient: Callback
    hessian: Callback | None = None

    def __post_init__(self) -> None:
        if not all(map(callable, (self.objective, self.gradient, self.hessian or self.gradient))):
            raise DesignError("The objective, its gradient and any hessian must be callables.")

    def first(self, x: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            value = np.asarray(self.objective(x.copy()), float)
            gradient = np.asarray(self.gradient(x.copy()), float)
        if value.size != 1 or gradient.shape != x.shape:
            raise DesignError(
                f"The objective must return a number and the gradient shape {x.shape}, but they "
                f"gave shapes {value.shape} and {gradient.shape}."
            )
        defined = np.isfinite(value) and np.isfinite(gradient).all()
        return value.item() if defined else -math.inf, gradient

    def second(self, x: Array) -> tuple[float, Array, Array]:
        value, gradient = self.first(x)
        if value == -math.inf:
            return value, gradient, 0 * gradient
        if self.hessian:
            hessian = np.asarray(self.hessian(x.copy()), dtype=float)
            if hessian.shape not in (x.shape, x.shape * 2):
                raise DesignError(
                    f"The hessian must have shape {x.shape * 2}, not {hessian.shape}."
                )
            return value, gradient, hessian
        steps = _STEP * np.maximum(np.abs(x), _LEAST_SCALE * np.abs(x).max() + TINY)
        rows = np.array(
            [(self.first(x + step)[1] - gradient) / step.sum() for step in np.diag(steps)]
        )
        # Each entry comes from the larger of its two steps, which rounding hurts less.
        return value, gradient, np.where(steps[:, None] >= steps, rows, rows.T)

    def through(self, vertices: Array) -> "Function":
        """The function of weights p whose argument is p @ vertices: equation (2.2)."""

        def hessian(p: Array) -> Array:
            H = self.second(p @ vertices)[2]
            return (vertices * H if H.ndim == 1 else vertices @ H) @ vertices.T

        return Function(
            lambda p: self.first(p @ vertices)[0],
            lambda p: vertices @ self.first(p @ vertices)[1],
            hessian,
        )


class OnSimplex(SimplexObjective):
    """A Function for the documented algorithms. `power` is one known to converge, if any."""

    def __init__(self, function: Function, size: int, power: float | None = None) -> None:
        self.function, self.size, self.default_power = function, size, power

    def derivatives(self, w: Array) -> tuple[float, Array]:
        return self.function.first(w)
