"""The determinant or trace that walks pursue for a criterion, and when they may stop."""

import numpy as np

from ..checks import Array
from ..criteria.matrix_mean import MatrixMean
from ..models.base import Model
from .pool import Pool
from .walks import Goal

# Every direction gets at least this share of a trace's mean weight, or the ridge could replace it.
_LEAST_WEIGHT = 1e-4


def is_tuned(pool: Pool, model: Model) -> bool:
    """Whether the criterion is itself a walk's goal: D, A or I for every parameter.

    Blocks of a linear model have a fixed determinant, so D beside them is D for all columns.
    """
    objective, (T, _, responses, m) = pool.objective, pool.rows.shape
    if not isinstance(objective, MatrixMean) or T * responses > 1 or pool.floors:
        return False
    every_parameter = objective.s == m or (
        objective.s == len(model.names) and model.constant_variance
    )
    return objective.p in (0, -1) and every_parameter


def goal_for(pool: Pool, coordinates: Array) -> Goal:
    """For rows that are the pool's times `coordinates`. Other criteria get the nearer goal."""
    term = pool.objective.terms[0]
    background = coordinates.T @ pool.background.reshape(len(coordinates), -1) @ coordinates
    if not isinstance(term, MatrixMean) or term.p >= 0:
        return Goal(pool.runs * background, None)
    values, axes = np.linalg.eigh((K := coordinates.T @ term.K[0]) @ K.T)
    weights = np.maximum(values / values.mean(), _LEAST_WEIGHT)
    return Goal(pool.runs * background, axes * weights @ axes.T)


def level_of(log_value: float, pool: Pool, goal: Goal, coordinates: Array, rows: Array) -> float:
    """A log value of a tuned criterion on the goal's scale, which any plan's `rows` fix.

    A goal's determinant is taken per column, and so counts those of the blocks too.
    """
    inverse = np.linalg.inv(matrix := goal.matrix(rows))
    whitened = pool.runs * coordinates @ inverse @ coordinates.T
    rise = log_value - float(pool.objective.screen(whitened[None]))
    scale = pool.objective.count / len(matrix) if goal.weights is None else 1
    return float(goal.log_value(matrix, inverse)) + scale * rise
