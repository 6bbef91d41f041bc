"""From a design and an upper bound to the efficiency that we report."""

import math
import sys

from ..checks import Array
from ..criteria.objective import Objective
from ..information.basis import Basis
from ..information.factor import Factor
from ..results.certificate import Certificate
from ..task import Task
from ..tolerances import EPS
from .dual import Dual, user_matrices

_LARGEST_LOG = math.log(sys.float_info.max)


def as_value(log_value: float) -> float:
    return math.exp(log_value) if log_value < _LARGEST_LOG else math.inf


def efficiency(log_value: float, log_upper: float) -> float:
    """The lower bound on efficiency that a value and an upper bound give."""
    gap = log_upper - log_value
    return math.exp(-max(gap, 0)) if math.isfinite(gap) else 0.0


def value_error(log_value: float, objective: Objective, basis: Basis, factor: Factor) -> float:
    """How far rounding may have raised a log value: in whitening, in M, and in the criterion."""
    return basis.error + factor.error + objective.error + 4 * EPS * abs(log_value)


def certificate_for(
    task: Task,
    support: Array,
    weights: Array,
    dual: Dual,
    log_upper: float,
    tol: float,
    checked_over: str,
) -> Certificate:
    """The certificate for the very weights that the user gets, whatever a solver said of them."""
    basis, factor = task.candidates.basis, task.factor(support, weights)
    log_value = task.log_value(factor)
    # No design can beat the upper bound, so any excess is an error. It is taken off once to reach
    # the bound, and once more so that an error shows as a gap instead of a perfect score.
    excess = max(log_value - log_upper, 0)
    at_least = log_value - value_error(log_value, task.objective, basis, factor) - 2 * excess
    bound = efficiency(at_least, log_upper)
    optimal = "global" if task.candidates.exhaustive else "searched"
    return Certificate(
        efficiency_bound=bound,
        value=as_value(log_value),
        optimum_at_most=as_value(log_upper),
        optimality=optimal if bound >= 1 / (1 + tol) else "unverified",
        checked_over=checked_over,
        dual=user_matrices(dual.plane, basis),
        constraint_duals=[user_matrices(plane, basis) for plane in dual.floors],
        row_prices=dual.prices.copy(),
    )
