"""Derivatives by extrapolated central differences, with a step chosen for each value alone."""

from collections.abc import Callable

import numpy as np

from ..checks import Array
from ..tolerances import EPS

# Two extrapolations that agree this well leave a third that is good to a tenth of it.
_AGREEMENT = 1e-8
# Once they agree this well, a smaller step that agrees less shows that rounding has taken over.
_RESOLVED = 1e-4
# The first step is about 2^-9 of the parameter, and each of the next is a sixteenth of the last.
_FIRST_STEP, _MOST_STEPS = 2.0**-9, 6


def jacobian(function: Callable[[Array], Array], theta: Array) -> Array:
    """The derivatives in each parameter, along a new last axis."""
    with np.errstate(all="ignore"):
        centre = function(theta)
        return np.stack([_derivative(function, theta, j, centre) for j in range(len(theta))], -1)


def _derivative(function: Callable[[Array], Array], theta: Array, j: int, centre: Array) -> Array:
    """Shrink the step while that helps.

    A parameter's size says little about its scale: a peak at 500 may be 0.1 wide.
    """
    size, direction = 2.0 ** np.frexp(theta[j])[1], np.eye(len(theta))[j]
    best, least = np.full(centre.shape, np.nan), np.full(centre.shape, np.inf)
    open_ = np.ones(centre.shape, dtype=bool)
    for h in size * _FIRST_STEP / 16.0 ** np.arange(_MOST_STEPS):
        steps = h / np.array([1, 2, 4])
        above, below = ([function(theta + s * direction) for s in sign * steps] for sign in (1, -1))
        slope, change = _at_zero([(a - b) / (2 * s) for a, b, s in zip(above, below, steps)])
        # Steps that jump over a peak agree on a slope of 0, but miss the value between them.
        middle = _at_zero([(a + b) / 2 for a, b in zip(above, below)])[0]
        truncation = np.nan_to_num(change + np.abs(middle - centre) / h, nan=np.inf)
        rounding = 32 * EPS * np.abs(centre) / h
        better = open_ & (truncation + rounding < least)
        best, least = np.where(better, slope, best), np.where(better, truncation + rounding, least)
        agreed = truncation <= np.maximum(_AGREEMENT * np.abs(slope), 16 * rounding)
        worsened = ~better & (least < _RESOLVED * (np.abs(best) + np.abs(centre) / size))
        if not (open_ := open_ & ~agreed & ~worsened).any():
            break
    return best


def _at_zero(values: list[Array]) -> tuple[Array, Array]:
    """Richardson's limit of an even function from h, h/2 and h/4, and the change at that stage."""
    a, b, c = values
    rough, fine = (4 * b - a) / 3, (4 * c - b) / 3
    return (16 * fine - rough) / 15, np.abs(fine - rough)
