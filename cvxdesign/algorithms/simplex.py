"""What the documented algorithms need of an objective over the simplex."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from ..checks import Array
from ..tolerances import ROUNDING

# The forward step for a Hessian, about the root of EPS, for a weight of at least the second figure.
_STEP, _LEAST_SCALE = 1e-7, 1e-2
# A line search probes first at this length, and ends at this relative accuracy, which costs only
# its square of the gain. Below the third figure a step changes no weight.
_FIRST_PROBE, _ACCURACY, _SHORTEST = 1e-4, 1e-4, 1e-18

# Along a segment: the fraction travelled -> the value and its derivative.
Line = Callable[[float], tuple[float, float]]

# Stands for a slope that is undefined or minus infinity, which a root finder cannot take.
_STEEPEST = -1e300


class SimplexObjective(ABC):
    """A function to maximise over weights that are not negative and sum to 1."""

    size: int
    # A power with which the multiplicative algorithm is known to converge, if there is one.
    default_power: float | None = None
    # Whether Yu's Theorem 1 makes every power up to 1 monotonic. None: no theory is expected.
    monotone: bool | None = None
    # For clustering: where the candidates lie, and the cluster that each was last put in.
    coordinates: Callable[[], Array] | None = None
    clusters: Array | None = None

    _last: tuple[Array, float, Array] | None = None

    @abstractmethod
    def derivatives(self, w: Array) -> tuple[float, Array]:
        """The value, minus infinity where undefined, and the partial derivatives d."""

    def evaluate(self, w: Array) -> tuple[float, Array]:
        """`derivatives`, remembered so that an accepted trial step costs nothing more."""
        if self._last is None or self._last[0] is not w:
            self._last = (w, *self.derivatives(w))
        return self._last[1:]

    def value(self, w: Array) -> float:
        return self.evaluate(w)[0]

    def gap(self, w: Array, value: float, d: Array) -> float:
        """What the stopping rule compares with tol: the largest directional derivative."""
        return float(d.max() - w @ d)

    def reported(self, value: float, gap: float) -> tuple[float, float]:
        """The value and efficiency bound for the history."""
        return value, math.nan

    def hessian(self, w: Array, index: Array) -> Array:
        """Second derivatives among some weights; by default, differences of the first ones."""
        d, columns = self.evaluate(w)[1][index], []
        for i in index:
            moved = w.copy()
            moved[i] += (h := _STEP * max(w[i], _LEAST_SCALE))
            columns.append((self.derivatives(moved)[1][index] - d) / h)
        return (np.array(columns) + np.array(columns).T) / 2

    def line(self, w: Array, end: Array) -> Line:
        @functools.cache
        def along(alpha: float) -> tuple[float, float]:
            value, d = self.derivatives((1 - alpha) * w + alpha * end)
            return value, float(d @ (end - w)) if math.isfinite(value) else -math.inf

        return along

    def regularity(self, w: Array) -> float:
        """log h(M) in Atwood (1980): minus infinity where the objective is singular."""
        return 0.0 if math.isfinite(self.derivatives(w)[0]) else -math.inf

    def restricted(self, index: Array) -> "SimplexObjective | None":
        """The same objective on some of the weights, if that is cheaper to evaluate."""
        return None

    def few_points(self) -> Array:
        """A start with a small support, if the objective knows one."""
        return np.full(self.size, 1 / self.size)

    def leverages(self, w: Array, index: Array) -> tuple[int, Array] | None:
        """For D and D_s with one response: s, and f' M^-1 f at some candidates."""
        return None


def line_maximum(line: Line) -> float:
    """The first maximum on [0, 1], for a line that rises at 0."""

    def slope(alpha: float) -> float:
        return _STEEPEST if math.isnan(found := line(alpha)[1]) else max(found, _STEEPEST)

    start, rise = line(0.0)
    if rise <= 0:
        return 0.0
    # Secant steps bracket the maximum closely, which matters when it is at a tiny alpha.
    low, high = 0.0, _FIRST_PROBE
    while (ahead := slope(high)) > 0 and high < 1:
        guess = high * rise / (rise - ahead) if ahead < rise else 1.0
        low, high = high, min(max(1.1 * guess, 2 * high), 1.0)
    alpha = (
        1.0 if ahead > 0 else brentq(slope, low, high, xtol=_SHORTEST, rtol=_ACCURACY, disp=False)
    )
    while not line(alpha)[0] >= start - ROUNDING * abs(start) and alpha > _SHORTEST:
        alpha /= 2  # the line need not be concave
    return alpha
