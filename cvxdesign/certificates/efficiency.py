"""From a design and an upper bound to the efficiency that we report."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..checks import Array
from ..criteria.objective import Objective
from ..information.basis import Basis
from ..information.factor import Factor
from ..results.certificate import Certificate
from ..task import Task
from ..tolerances import EPS
from .dual import Dual, user_matrices

# A proved bound within this share of a searched one stands in for it.
_AS_GOOD = 1e-6
# A plane for a user's criterion is in part an estimate. A design this far above it refutes it,
# as no solver's miss of a constraint gains so much.
_REFUTED = 1e-4


def efficiency(log_value: float, log_upper: float) -> float:
    """The lower bound on efficiency that a value and an upper bound give."""
    gap = log_upper - log_value
    return math.exp(-max(gap, 0)) if math.isfinite(gap) else 0.0


def as_ratio(objective: Objective, log_value: float, bound: float) -> float | None:
    """An `efficiency` as a ratio of values, which it is already unless they may be negative."""
    if not objective.signed:
        return bound
    if not (value := objective.value(log_value)) > 0:
        return None
    return value / objective.value(log_value - math.log(bound)) if bound else 0.0


def value_error(log_value: float, objective: Objective, basis: Basis, factor: Factor) -> float:
    """How far rounding may have raised a log value: in whitening, in M, and in the criterion."""
    return basis.error + factor.error + objective.error + 4 * EPS * abs(log_value)


class Standing(NamedTuple):
    """The efficiency bound to report, whether that is proved, and what is."""

    bound: float
    proved: bool
    proved_bound: float


def standing(
    objective: Objective,
    factor: Factor,
    at_least: float,
    log_upper: float,
    log_proved: float,
    tol: float = _AS_GOOD,
) -> Standing:
    """For a log value of `at_least`. The proved bound is reported if it is as good as the other."""
    searched, sure = efficiency(at_least, log_upper), 0.0
    if searched and log_proved < math.inf:
        sure = efficiency(at_least - objective.doubt(factor), max(log_proved, log_upper))
    wanted = 1 / (1 + tol) if searched * (1 + tol) >= 1 else searched / (1 + max(tol, _AS_GOOD))
    return Standing(sure, True, sure) if sure >= wanted else Standing(searched, False, sure)


def certificate_for(
    task: Task,
    support: Array,
    weights: Array,
    dual: Dual,
    log_upper: float,
    log_proved: float,
    tol: float,
    checked_over: Callable[[bool], str],
    rests_on: str,
) -> Certificate:
    """The certificate for the very weights that the user gets, whatever a solver said of them."""
    basis, factor = task.candidates.basis, task.factor(support, weights)
    log_value = task.log_value(factor)
    if task.objective.signed and log_value > log_upper + _REFUTED:
        log_upper = log_proved = math.inf
    # No design can beat the upper bound, so any excess is an error. It is taken off once to reach
    # the bound, and once more so that an error shows as a gap instead of a perfect score.
    excess = max(log_value - log_upper, 0)
    at_least = log_value - value_error(log_value, task.objective, basis, factor) - 2 * excess
    bound, proved, so_far = standing(task.objective, factor, at_least, log_upper, log_proved, tol)
    upper = log_proved if proved else log_upper
    # Weights may miss a constraint by rounding, and so pass the optimum.
    upper = max(upper, log_value) if task.objective.signed else upper
    optimal = "global" if task.candidates.exhaustive else "searched"
    ratio = as_ratio(task.objective, at_least, bound)
    # Nothing can be said of the ratio at a value that is 0 to within the tolerance.
    held = bound if ratio is None or (task.objective.signed and at_least < tol) else ratio
    return Certificate(
        efficiency_bound=ratio,
        value=task.objective.value(log_value),
        optimum_at_most=task.objective.value(upper),
        optimality=optimal if held >= 1 / (1 + tol) else "unverified",
        checked_over=checked_over(proved),
        dual=user_matrices(dual.plane, basis),
        constraint_duals=[user_matrices(plane, basis) for plane in dual.floors],
        row_prices=dual.prices.copy(),
        proved=proved,
        proved_bound=as_ratio(task.objective, at_least, so_far) or 0.0,
        _rests_on=rests_on,
    )
