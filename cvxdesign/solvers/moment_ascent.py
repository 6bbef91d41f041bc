"""The best design over a product of factors, relaxed to its moments.

A linear model's M is a linear function of the design's moments. Letting each range over its own
limits, whether or not a design has them all, gives a relaxation. Its gradient is a dual, whose
highest score `certificates/moments.py` bounds. Symmetry makes the ascent short: for main effects
it ends where it starts, at the uniform design, and for a quadratic only two moments move.
"""

import contextlib
import math
from typing import NamedTuple, cast

import numpy as np
from scipy.optimize import Bounds, minimize

from ..certificates.bounds import upper_bound
from ..certificates.dual import Dual
from ..certificates.moments import Moments
from ..checks import Array
from ..criteria.matrix_mean import MatrixMean
from ..information.factor import cholesky_root
from ..running import Clock, noted
from ..task import Task
from ..tolerances import NOISE

# The ascent ends at this gap.
_SOLVED = 1e-9
# The power of the smooth matrix mean whose gradient stands in for that of E.
_NEARLY_E = -30
# It has so much work, in units of about a nanosecond, in at least and at most so many evaluations.
_WORK, _EVALUATIONS = 5e8, (70, 1500)
# It gets this share of a time limit.
_TIME_SHARE = 0.3
# Its first step has length 1, and at this scale keeps M positive definite.
_SCALE = 0.05


class MomentRelaxation(NamedTuple):
    """The whitened rows are monomials times (c, r, m) `coefficients`, to a length of `error`.

    `start` has the moments of a design that is good for D. Without `ascend`, that is the end too.
    """

    moments: Moments
    coefficients: Array
    error: float
    start: Array
    ascend: bool


class _Point(NamedTuple):
    """The relaxation at some moments: the bound there, and what lies behind it."""

    log_upper: float
    inverse_root: Array
    dual_root: Array
    highest: float


def ascended(task: Task, relaxed: MomentRelaxation) -> tuple[float, float]:
    """The log bound, and how far it may be above the relaxation's optimum.

    It is L-BFGS on the moments. E has no gradient, and borrows that of a nearby matrix mean.
    """
    objective, (moments, B, error, start, ascend) = cast(MatrixMean, task.objective), relaxed
    smooth = (
        objective
        if objective.smooth
        else MatrixMean(_NEARLY_E, objective.K, objective.prior_points, objective.weights)
    )
    (c, r, m), known = B.shape, 0.0 if task.fixed is None else task.fixed[0].T @ task.fixed[0]
    most = np.clip(
        _WORK / (c * r * m * (c + 2 * m) / 8 + 500 * len(moments.low) + 2e5), *_EVALUATIONS
    )
    clock = Clock(max(_TIME_SHARE * noted(Clock, Clock).remaining, 0))
    best: list[_Point] = []
    losses: list[float] = []

    def loss(scaled: Array) -> tuple[float, Array]:
        means = (moments.products @ (scaled * _SCALE)).reshape(c, c) @ B.reshape(c, -1)
        M = B.reshape(-1, m).T @ means.reshape(-1, m) + known
        if (root := cholesky_root(M[None])) is None:
            if not losses:
                raise StopIteration
            return losses[0], np.zeros_like(scaled)
        log_value, dual = smooth.gradient(root)
        image = (B.reshape(-1, m) @ dual[0]).reshape(c, -1)
        coefficients = moments.coefficients(image @ image.T)
        highest = moments.highest(coefficients)
        gap = math.log(highest + float(np.sum(known * (dual[0] @ dual[0].T))))
        if not best or log_value + gap < best[0].log_upper:
            best[:] = [_Point(log_value + gap, root, dual, highest)]
        losses.append(-log_value)
        if gap < _SOLVED or len(losses) >= most or clock.expired or not ascend:
            raise StopIteration
        return -log_value, -coefficients * _SCALE

    start = (start if objective.p == 0 else np.eye(1, len(start))[0]) / _SCALE
    limits = Bounds(moments.low / _SCALE, moments.high / _SCALE)
    with contextlib.suppress(StopIteration):
        minimize(
            loss, start, jac=True, method="L-BFGS-B", bounds=limits, options={"ftol": 0, "gtol": 0}
        )
    if not best:
        return math.inf, math.inf
    _, root, dual, highest = best[0]
    # An error in the rows moves the root of a score by at most its length times the dual's.
    highest = (math.sqrt(highest) + 4 * error * float(np.linalg.norm(dual[0], 2))) ** 2
    plane = objective.plane(dual, objective.log_polars(dual))
    log_upper = upper_bound(task, Dual(plane), highest * (1 + m * NOISE))
    return log_upper, log_upper - float(objective.screen(root @ root.swapaxes(1, 2)))
