"""Support points that read well: 0.499997 of a range becomes a half, and 64.9999998 becomes 65."""

import numpy as np

from ..certificates.dual import Dual
from ..checks import Array
from ..information.continuum import Continuum
from ..information.factor import factorise
from ..information.sources import scores
from ..task import Task

# A coordinate is simple if it is a multiple of one over this: halves to sixths, eighths, tenths.
_SIMPLE = 120
# A setting is simple if it has no more significant digits than this.
_MOST_DIGITS = 6
# Tried in turn: how far a point's rows may move, as a share of their length.
_MOVES = (1e-4, 1e-9, 1e-13)
# What the simpler points may cost a point's score, and then the log value.
_SCORE_LOSS, _VALUE_LOSS = 1e-9, 1e-10


def simplified(task: Task, points: Array, weights: Array, dual: Dual) -> Array:
    """Each coordinate at the simplest value that is as good, if the design is no worse for it."""
    continuum, root = task.candidates, dual.root(task.prior_size)
    assert isinstance(continuum, Continuum)

    def log_values(at: Array) -> Array:
        factor = factorise(continuum.rows(at), weights, task.fixed)
        return np.array([objective.log_value(factor) for objective in task.objectives])

    for move in _MOVES:
        trial = points
        for axis in range(continuum.region.dimension):
            trial = _simplest(continuum, trial, axis, root, move)
        if (trial == points).all() or (log_values(trial) >= log_values(points) - _VALUE_LOSS).all():
            return trial
    return points


def _simplest(continuum: Continuum, points: Array, axis: int, root: Array, move: float) -> Array:
    region, unit = continuum.region, points[:, axis]
    values = region.low[axis] + unit * region.span[axis]
    short = [
        [float(f"{value:.{digits}g}") for value in values] for digits in range(1, _MOST_DIGITS + 1)
    ]
    in_units = (np.array([0 * values, *short]) - region.low[axis]) / (region.span[axis] or 1)
    options = np.vstack(
        [unit.round(), 1 - unit.round(), in_units, (unit * _SIMPLE).round() / _SIMPLE, unit]
    )
    trials = np.tile(points, (len(options), 1))
    trials[:, axis] = options.ravel()
    trials, inside = region.project(trials)
    trials[-len(points) :], inside[-len(points) :] = points, True
    with np.errstate(all="ignore"):
        rows = continuum.rows(trials)
        heights = scores(rows, root).reshape(options.shape)
        images = rows.swapaxes(0, 1).reshape(*options.shape, -1)
        near = np.linalg.norm(images - images[-1], axis=2) <= move * np.linalg.norm(
            images[-1], axis=1
        )
    good = (
        inside.reshape(options.shape)
        & near
        & (heights >= heights[-1] - _SCORE_LOSS * np.abs(heights[-1]))
    )
    return trials[good.argmax(axis=0) * len(points) + np.arange(len(points))]
