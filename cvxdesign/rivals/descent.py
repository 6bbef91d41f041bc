"""Least squares by the method of Levenberg and Marquardt, from many starts at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..errors import DesignError
from ..information.sources import weighted
from ..tolerances import EPS, NOISE, TINY
from .rivalry import Rivalry, Sample

MOST_STEPS = 150
# The first damping, the one at which no step helps, and its factors after a gain and after a loss.
_FIRST_DAMPING, _STUCK, _EASED, _STIFFENED = 1e-3, 1e8, 0.1, 7.0
# After this many steps, a descent is given up if its pace cannot take it below the target.
_FAIR_TRIAL = 15
# The step of a central difference, as a share of a parameter's size.
_DIFFERENCE = EPS ** (1 / 3)
# A change below this share of the means has few digits, as when a parameter is next to 0.
_FAINT = 1e-10
# A parameter that has fallen below this share of its start is taken to have that size still.
_SMALL = 1e-2
# A step in a logarithm is at most this long, so that one step cannot wipe a parameter out.
_LONGEST = 3.0
# A parameter of an integration moves by at most this share of its size, so that a rate seldom
# changes its sign, or leaps to where the equations are stiff.
_CAUTIOUS = 0.8


class Descents(NamedTuple):
    """Where each start ended, its mean squared gap there, and whether it was still falling."""

    fits: Array
    values: Array
    falling: Array


def sizes(rivalry: Rivalry, fits: Array, least: float = 1.0) -> Array:
    """The size of each parameter: its own, or the `least` share of its start, or of 1."""
    return np.maximum(np.abs(fits), least * np.where(rivalry.start == 0, 1, np.abs(rivalry.start)))


def _stepped(rivalry: Rivalry, fits: Array, moves: Array) -> tuple[Array, Array]:
    """A step as it stands, and the same step taken in the parameters' logarithms.

    The second keeps their signs, and follows a valley in which a product of them is constant.
    """
    with np.errstate(all="ignore"):
        if rivalry.integrated:
            longest = np.abs(moves / sizes(rivalry, fits, _SMALL)).max(axis=1, keepdims=True)
            moves = moves / np.maximum(longest / _CAUTIOUS, 1)
        scaled = fits * np.exp(np.clip(moves / fits, -_LONGEST, _LONGEST))
        return fits + moves, np.where(fits == 0, moves, scaled)


def descend(
    rivalry: Rivalry,
    sample: Sample,
    starts: Array,
    target: float = np.inf,
    allowed: Callable[[Array], bool] | None = None,
    stop: Callable[[], bool] = lambda: False,
    steps: int = MOST_STEPS,
    rough: bool = False,
) -> Descents:
    """Only fits below `target` are wanted. Steps keep to fits that are `allowed`.

    The ends of `rough` descents may need a polish.
    """
    fits, roots = starts.copy(), np.sqrt(sample.weights)[:, None]
    gaps = _gaps(rivalry, sample, fits)
    values, damping = sample.mean_square(gaps), np.full(len(fits), _FIRST_DAMPING)
    exact = (EPS * sample.size) ** 2
    falling = (values > exact) & (values < np.inf)
    least_gain = rivalry.rival.noise if rivalry.integrated else NOISE
    for step in range(steps):
        if not len(active := np.flatnonzero(falling)) or stop():
            break
        before, here = values[active], fits[active]
        with np.errstate(all="ignore"):
            rows = weighted(_slopes(rivalry, sample, here, rough), sample.weights)
            rows = np.where(np.abs(rows) < TINY**-0.5, rows, 0)
            # A parameter that has ceased to matter is still charged for a move of its own size.
            charge = np.sqrt(before)[:, None] / sizes(rivalry, here)
            scale = np.maximum(np.hypot(np.linalg.norm(rows, axis=1), charge), TINY)
            left, singular, right = np.linalg.svd(rows / scale[:, None], full_matrices=False)
            along = np.einsum("tkq,tk->tq", left, (gaps[active] * roots).reshape(len(here), -1))
            along *= singular > NOISE
            shrunk = along * singular / (singular**2 + damping[active, None])
            moves = np.einsum("tq,tqp->tp", shrunk, right) / scale
            both = np.vstack(_stepped(rivalry, here, moves))
        ends = sample.mean_square(both_gaps := _gaps(rivalry, sample, both))
        for i in np.flatnonzero(ends < np.tile(before, 2)) if allowed else ():
            ends[i] = ends[i] if allowed and allowed(both[i]) else np.inf
        lower = ends.reshape(2, -1).argmin(axis=0) * len(here) + np.arange(len(here))
        trial, trial_gaps, reached = both[lower], both_gaps[lower], ends[lower]
        better = reached < before
        moved = active[better]
        fits[moved], gaps[moved], values[moved] = trial[better], trial_gaps[better], reached[better]
        damping[active] *= np.where(better, _EASED, _STIFFENED)
        # After failures, steps are short and promise little. Before any, a long one may still gain.
        promise = (along * np.where(better[:, None], along, shrunk * singular)).sum(axis=1)
        pace = (before - values[active]) * steps
        hopeless = better & (step >= _FAIR_TRIAL) & (values[active] - pace > target)
        settled = (promise <= least_gain * before) & (better | (damping[active] > _FIRST_DAMPING))
        stuck = (damping[active] > _STUCK) | (values[active] <= exact)
        falling[active] = ~(settled | hopeless | stuck)
    return Descents(fits, values, falling)


def _gaps(rivalry: Rivalry, sample: Sample, fits: Array) -> Array:
    return _guarded(lambda some: rivalry.gaps(sample, some), fits, sample.means.shape)


def _slopes(rivalry: Rivalry, sample: Sample, fits: Array, rough: bool) -> Array:
    """An error in a slope enters a minimum squared, so plain differences will often do.

    They spare a callable its choice of steps, and an expression its limits at many wild starts.
    """
    (T, p), shape = fits.shape, sample.means.shape
    if rivalry.integrated or not (rough or rivalry.rival.approximation):
        return _guarded(lambda some: rivalry.slopes(sample, some), fits, (*shape, p))

    def changes(steps: Array) -> Array:
        around = np.array([fits[:, None] + sign * steps[:, None] * np.eye(p) for sign in (-1, 1)])
        below, above = _gaps(rivalry, sample, around.reshape(-1, p)).reshape(2, T, p, *shape)
        return np.moveaxis(below - above, 1, 3)

    found = changes(steps := _DIFFERENCE * np.abs(fits))
    longer = _DIFFERENCE * sizes(rivalry, fits, _SMALL)
    if (faint := (np.abs(found).max(axis=(1, 2)) <= _FAINT * sample.size) & (steps < longer)).any():
        found = changes(steps := np.where(faint, longer, steps))
    return found / (2 * steps[:, None, None])


def _guarded(compute: Callable[[Array], Array], fits: Array, shape: tuple[int, ...]) -> Array:
    """NaN for each fit at which the rival fails, as a callable or an integration may."""
    if np.isfinite(fits).all():
        try:
            return compute(fits)
        except DesignError:
            pass
    if len(fits) == 1:
        return np.full((1, *shape), np.nan)
    return np.concatenate([_guarded(compute, half, shape) for half in np.array_split(fits, 2)])
