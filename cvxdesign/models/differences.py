"""Derivatives by extrapolated central differences, with a step chosen for each value alone."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..checks import Array
from ..errors import DesignError
from ..tolerances import EPS

# Two extrapolations that agree this well leave a third that is good to a tenth of it.
_AGREEMENT = 1e-8
# Once they agree this well, a smaller step that agrees less shows that rounding has taken over.
_RESOLVED = 1e-4
# Both sides of a kink agree with themselves to this share of their difference. A nudge, as a share
# of the first step, ends that.
_ON_A_KINK, _NUDGE = 1e-5, 3e-6
# The usual first step is about 2^-9 of the parameter. Steps differ by a factor of 16.
_FIRST_STEP, _MOST_SHRINKS, _MOST_GROWTHS = 2.0**-9, 10, 24

Function: TypeAlias = Callable[[Array], Array]


class _Estimate(NamedTuple):
    slope: Array
    truncation: Array
    rounding: Array
    # The slopes from above alone, and from below.
    sides: Array


def first_steps(function: Function, theta: Array) -> tuple[Array, Array]:
    """A first step for each parameter, and the relative error that rounding cannot explain.

    A parameter's size says little about its scale: a baseline guessed as 1e-15 moves nothing.
    """
    steps, errors = _FIRST_STEP * 2.0 ** np.frexp(theta)[1], np.zeros(len(theta))
    with np.errstate(all="ignore"):
        centre = function(theta)
        for j, direction in enumerate(np.eye(len(theta))):
            error_at = functools.partial(_relative_error, function, theta, direction, centre)
            h, least = steps[j], error_at(steps[j])
            if least <= _AGREEMENT / 10:
                continue
            moved = np.mean(function(theta + h * direction) != centre) if least < np.inf else 0
            if moved > 0.5:  # is there a step at which rounding explains all of the error?
                errors[j] = min(error_at(h / 16.0**k, noise=True) for k in range(_MOST_SHRINKS))
            _, truncation, rounding, _ = _differences(function, theta, direction, centre, h)
            too_short = (truncation <= 16 * rounding).all()
            for _ in range(_MOST_GROWTHS if too_short else 0):
                error = error_at(h := 16 * h)
                if error >= least and (least < 1 or h > max(abs(theta[j]), 1) / _RESOLVED):
                    break
                if error < min(least, 10 * _AGREEMENT):
                    steps[j], errors[j] = h, 0
                if (least := min(least, error)) <= _AGREEMENT / 10:
                    break
    return steps, errors


def scales_of(theta: Array, steps: Array) -> Array:
    """Each parameter's size, or more if its first step shows that its size is not its scale."""
    return np.maximum(np.abs(theta), steps / _FIRST_STEP / 2)


def _relative_error(
    function: Function,
    theta: Array,
    direction: Array,
    centre: Array,
    h: float,
    noise: bool = False,
) -> float:
    """Relative to the largest slope. It is infinite if nothing moves, or the step goes too far.

    The error is the largest one or, as `noise`, the median of what rounding does not explain.
    """
    try:
        slope, truncation, rounding, _ = _differences(function, theta, direction, centre, h)
    except DesignError:
        return np.inf
    if not (moved := np.isfinite(slope) & (slope != 0)).any():
        return np.inf
    errors = (truncation - 16 * rounding if noise else truncation + rounding)[moved]
    return float((np.median(errors) if noise else errors.max()) / np.abs(slope[moved]).max())


def jacobian(function: Function, theta: Array, steps: Array) -> Array:
    """The derivatives in each parameter, along a new last axis.

    Right on a kink, two parameters could each take another side of it. Such values get the mean of
    the two sides, with theta nudged to each. No search prefers that to the sides themselves.
    """

    def at(theta: Array) -> tuple[Array, Array]:
        centre, each = function(theta), zip(np.eye(len(theta)), steps)
        slopes, torn = zip(*(_derivative(function, theta, e, centre, h) for e, h in each))
        return np.stack(slopes, axis=-1), np.sum(torn, axis=0)[..., None] > 1

    with np.errstate(all="ignore"):
        slopes, torn = at(theta)
        if not torn.any():
            return slopes
        nudge = _NUDGE * steps * np.sqrt(np.arange(len(theta)) + 1.5)
        return np.where(torn, (at(theta + nudge)[0] + at(theta - nudge)[0]) / 2, slopes)


def _derivative(
    function: Function, theta: Array, direction: Array, centre: Array, first: float
) -> tuple[Array, Array]:
    """The slopes, and which values lie on a kink.

    The step shrinks while that helps: a peak at 500 may be 0.1 wide.
    """
    best, least = np.full(centre.shape, np.nan), np.full(centre.shape, np.inf)
    open_, earlier, torn = np.isfinite(centre), best, np.zeros(centre.shape, dtype=bool)
    for h in first / 16.0 ** np.arange(_MOST_SHRINKS):
        slope, truncation, rounding, sides = _differences(function, theta, direction, centre, h)
        # Beside a kink one side is smooth, and agrees with itself from one step to the next.
        errors = np.abs(sides - earlier) + 4 * rounding
        torn |= open_ & (errors.max(axis=0) < _ON_A_KINK * np.abs(sides[0] - sides[1]))
        for side, error in zip(sides, errors):
            smooth = error < np.minimum(truncation, least) / 10
            smooth &= error <= _RESOLVED * np.abs(side) + 8 * rounding
            slope, truncation = np.where(smooth, side, slope), np.where(smooth, error, truncation)
        earlier = sides
        # A step that is too short for a rounded function sees no change at all.
        blind = (slope == 0) & (truncation == 0) & (least < np.abs(best) / 20)
        better = open_ & ~blind & np.isfinite(slope) & (truncation + rounding < least)
        best, least = np.where(better, slope, best), np.where(better, truncation + rounding, least)
        agreed = better & (truncation <= np.maximum(_AGREEMENT * np.abs(slope), 16 * rounding))
        resolved = least < _RESOLVED * (np.abs(best) + np.abs(centre) * _FIRST_STEP / first)
        if not (open_ := open_ & ~agreed & ~blind & (better | ~resolved)).any():
            break
    return best, torn


def _differences(
    function: Function, theta: Array, direction: Array, centre: Array, h: float
) -> _Estimate:
    """The slope from steps of h, h/2 and h/4, with its errors of truncation and of rounding."""
    steps = h / np.array([1, 2, 4])
    above, below = ([function(theta + s * direction) for s in sign * steps] for sign in (1, -1))
    slope, change = _at_zero([(a - b) / (2 * s) for a, b, s in zip(above, below, steps)])
    # Steps that jump over a peak agree on a slope of 0, but miss the value between them.
    missed = _at_zero([(a + b) / 2 - centre for a, b in zip(above, below)])[0]
    truncation = change + np.abs(missed) / h
    truncation, rounding = np.fmin(truncation, np.inf), 32 * EPS * np.abs(centre) / h
    a, b, c = ((np.array(pair) - centre) / s for *pair, s in zip(above, below, steps))
    sides = (8 * c - 6 * b + a) / 3
    return _Estimate(slope, truncation, rounding, np.array([sides[0], -sides[1]]))


def _at_zero(values: list[Array]) -> tuple[Array, Array]:
    """Richardson's limit of an even function from h, h/2 and h/4, and the change at that stage."""
    a, b, c = values
    rough, fine = (4 * b - a) / 3, (4 * c - b) / 3
    return (16 * fine - rough) / 15, np.abs(fine - rough)
