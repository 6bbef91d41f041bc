"""Upper bounds on the log value of every feasible design.

Write score_i = trace(N A_i), where N adds the floors' matrices to the objective's. A design that
meets floor k has trace(N_k M) >= polar(N_k) * level_k, so

    value(M(w)) * polar(N_0) <= sum_i w_i score_i + trace(N M_fixed) - sum_k polar(N_k) level_k.

`upper_bound` is this inequality. The other functions find the largest sum_i w_i score_i.
"""

import math
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..constraints.limits import Limits
from ..information.sources import total_score
from ..task import Task
from ..tolerances import EPS, NOISE, ROUNDING, TINY
from .dual import Dual

# Beyond this condition number, rounding in an inverse could exceed the margin that follows.
_INVERTIBLE, _INVERSE_MARGIN = 1e5, 1.001
# So many more top scorers are sorted at first than could possibly fill a total.
_SORTED = 256


class ListBound(NamedTuple):
    """A bound, and each candidate's score net of the constraints' prices."""

    log_upper: float
    net: Array


def upper_bound(task: Task, dual: Dual, highest: float) -> float:
    """The log of the bound, given the largest sum of w_i * score_i over feasible weights.

    A floor's level is known only between two ends, and the low one gives the safer bound.
    """
    error, total = task.candidates.basis.error + task.objective.error + ROUNDING, highest
    if task.fixed is not None:
        total += total_score(task.fixed, dual.root(task.prior_size))
    planes = zip(dual.floors, task.limits.floors)
    demanded = sum(math.exp(plane.log_polar + floor.level.low) for plane, floor in planes)
    right_side = total + error * abs(total) - demanded * (1 - error)
    bound = dual.plane.log_bound(right_side)
    return bound + 4 * EPS * abs(bound) if math.isfinite(bound) else math.inf


def bound_from_peak(task: Task, dual: Dual, peak: float) -> float:
    """With no limits on single candidates, the best weights all go to the highest score."""
    return upper_bound(task, dual, peak + abs(peak) * task.candidates.search_error)


def bound_over_space(task: Task, dual: Dual, near: Array) -> float:
    """`bound_from_peak`, by a scan of a list, or a search of a region from `near` a support."""
    return bound_from_peak(task, dual, task.candidates.highest(dual.root(task.prior_size), near))


def proved_bound(task: Task, dual: Dual, peak: float, slack: float) -> tuple[float, float, Array]:
    """Try to prove `bound_from_peak` to within `slack`.

    Returns that bound, which higher peaks may have raised, the one that was proved, and the peaks.
    """
    if not math.isfinite(searched := bound_from_peak(task, dual, peak)):
        return searched, math.inf, np.zeros(0)
    proof = task.candidates.prove(
        dual.root(task.prior_size), peak, slack * dual.plane.unit(searched)
    )
    return (
        bound_from_peak(task, dual, proof.found),
        bound_from_peak(task, dual, proof.upper),
        proof.peaks,
    )


def bound_over_list(task: Task, dual: Dual) -> ListBound:
    """The bound under any constraints, and each candidate's score net of their prices.

    For feasible w, adding prices @ (limit - matrix @ w) and b - a @ w can only raise the sum. That
    leaves just the bounds on each weight, which make a knapsack problem.
    """
    limits, gross = task.limits, task.candidates.scores(dual.root(task.prior_size))
    if not limits.per_candidate:
        return ListBound(upper_bound(task, dual, float(gross.max())), gross)
    net, constant = gross * (1 + task.candidates.basis.error), 0.0
    if limits.matrix is not None:
        net = net - limits.matrix.T @ dual.prices
        constant += allowance(dual.prices, limits.low, limits.high)
    if dual.cut is not None:
        net, constant = net - dual.cut[0], constant + dual.cut[1]
    top = best_within_bounds(limits, net)[0]
    rounding = ROUNDING * (abs(float(gross.max())) + abs(top) + abs(constant))
    return ListBound(upper_bound(task, dual, top + constant + rounding), net)


def allowance(prices: Array, low: Array, high: Array) -> float:
    """The most that prices @ (matrix @ w) can be when the rows keep within their limits."""
    return float(prices @ np.where(prices > 0, high, np.where(prices < 0, low, 0)))


def best_within_bounds(limits: Limits, scores: Array) -> tuple[float, float]:
    """The largest scores @ w within the bounds, and the score of the last candidate to fill."""
    if not limits.bounded:
        return float(scores.max()), float(scores.max())
    return knapsack(scores, limits.lower, limits.room, limits.spare)


def knapsack(scores: Array, lower: Array, room: Array, total: float) -> tuple[float, float]:
    """Maximise scores @ (lower + x) over 0 <= x <= room with sum(x) = total, through its dual.

    Any `level` gives a true bound. The least is at the score of the last candidate to fill.
    """
    level = scores[filling(scores, room, total + NOISE)[-1]]
    above = np.flatnonzero(scores > level)
    gain = room[above] @ (scores[above] - level)
    return float(lower @ scores + level * total + gain), float(level)


def filling(scores: Array, room: Array, total: float) -> Array:
    """The top scorers, best first, until they have room for `total` or there are no more."""
    open_scores = scores if room.all() else np.where(room > 0, scores, -np.inf)
    count = _SORTED + int(np.clip(total / max(room.max(), TINY), 0, len(scores)))
    while True:  # sort no more than it takes
        count = min(count, len(scores))
        top = np.argpartition(open_scores, -count)[-count:]
        top = top[np.argsort(-open_scores[top])]
        filled = np.cumsum(room[top])
        if filled[-1] > total or count == len(scores):
            return top[: np.searchsorted(filled, min(total, filled[-1])) + 1]
        count *= 8


def bound_without_scan(task: Task, dual: Dual, earlier: Array, cutoff: float) -> float:
    """A bound for the candidates that scored at most `cutoff` under an `earlier` root of N.

    If N <= c * N_earlier, they now score at most c * cutoff.
    """
    root = dual.root(task.prior_size)
    definite = np.isrealobj(root) and np.isrealobj(earlier) and earlier.shape[1] <= earlier.shape[2]
    if not definite or np.linalg.cond(earlier).max() > _INVERTIBLE:
        return math.inf
    relative = np.linalg.pinv(earlier) @ root
    growth = _INVERSE_MARGIN * float(np.linalg.norm(relative, 2, axis=(1, 2)).max()) ** 2
    return upper_bound(task, dual, growth * cutoff)


def kiefer_wolfowitz_bound(task: Task) -> float:
    """The log of 1, with rounding. It bounds G, as the variances average m over any support."""
    return task.candidates.basis.error + task.candidates.search_error
