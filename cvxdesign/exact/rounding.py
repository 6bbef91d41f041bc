"""From proportions to whole numbers of runs."""

import functools

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ..backends import interruptibly
from ..checks import Array, distribution, whole
from ..errors import DesignError, SolverError
from ..tolerances import AT_BOUND, TINY

# Rows with a cosine above this are neighbours that share one support point's weight.
_SAME_DIRECTION = 0.99
# Less of a run than this is a solver's dust, and no reason to prefer a candidate.
_LEAST_TARGET = 1e-6
# The integer program need only find a fair start, which the search then improves.
_LOOSE_GAP = 0.7
# The status with which `milp` says that there is no solution.
_INFEASIBLE = 2


def efficient_rounding(weights: ArrayLike, runs: int) -> Array:
    """Round proportions to whole runs, by the method of Pukelsheim and Rieder (1992).

    Args:
        weights: The proportions.
        runs: The total, at least the number of positive weights.

    Returns:
        The counts that maximise min(count / (runs * weight)), which is a lower bound on their
        efficiency, relative to `weights`, under every criterion here.

    Example:
        >>> cd.efficient_rounding([0.6, 0.3, 0.1], 7).tolist()
        [4, 2, 1]
    """
    w, runs = distribution(weights, "weights"), whole(runs, "runs")
    support = np.flatnonzero(w)
    if runs < len(support):
        raise DesignError(
            f"Efficient rounding keeps every support point, and {runs} runs cannot cover "
            f"{len(support)} of them. Use Problem.exact."
        )
    shares = w[support]
    n = np.maximum(np.ceil((runs - len(support) / 2) * shares - AT_BOUND), 1)
    while n.sum() < runs:
        n[np.argmin(n / shares)] += 1
    while n.sum() > runs:
        n[np.argmax((n - 1) / shares)] -= 1
    counts = np.zeros(len(w), dtype=int)
    counts[support] = n
    return counts


def rounded(rows: Array, weights: Array, runs: int) -> Array:
    """Efficient rounding, or if runs are too few for that, rounding of the heaviest clusters."""
    if runs >= np.count_nonzero(weights):
        return efficient_rounding(weights, runs)
    directions = rows.swapaxes(0, 1).reshape(len(weights), -1)
    directions = directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), TINY)
    pooled = weights.copy()
    for i in np.argsort(-weights):
        if pooled[i]:
            close = directions @ directions[i] > _SAME_DIRECTION
            close[i] = True
            total, pooled[close] = pooled[close].sum(), 0
            pooled[i] = total
    pooled[np.argsort(-pooled, kind="stable")[runs:]] = 0
    return efficient_rounding(pooled, runs)


def within_bounds(target: Array, lower: Array, upper: Array, runs: int) -> Array:
    """The counts within their bounds that are nearest to `target`."""
    counts = np.clip(np.floor(target + AT_BOUND), lower, upper).astype(int)
    while excess := counts.sum() - runs:
        sign = -np.sign(excess)
        able = np.flatnonzero(counts > lower if excess > 0 else counts < upper)
        order = able[np.argsort(-sign * (target - counts)[able], kind="stable")]
        counts[order[: abs(excess)]] += sign
    return counts


def within_rows(
    target: Array,
    lower: Array,
    upper: Array,
    runs: int,
    matrix: sparse.sparray,
    low: Array,
    high: Array,
    seconds: float,
) -> Array | None:
    """Counts near `target` that meet linear rows too, or None if there are none."""
    n, near = len(target), np.flatnonzero(target > _LEAST_TARGET)
    k = len(near)
    # One more variable for each point of the target's support measures what it falls short by.
    rows = sparse.block_array(
        [
            [matrix, None],
            [np.ones((1, n)), None],
            [sparse.eye_array(n, format="csr")[near], sparse.eye_array(k)],
        ]
    )
    program = functools.partial(
        milp,
        np.append(np.zeros(n), np.ones(k)),
        integrality=np.arange(n + k) < n,
        bounds=Bounds(np.append(lower, np.zeros(k)), np.append(upper, np.full(k, np.inf))),
        constraints=LinearConstraint(
            rows, np.r_[low, runs, target[near]], np.r_[high, runs, np.full(k, np.inf)]
        ),
        options={"mip_rel_gap": _LOOSE_GAP, "time_limit": seconds},
    )
    result = interruptibly(program)
    if result.x is None and result.status != _INFEASIBLE:
        raise SolverError(f"No whole plan that meets the constraints was found in {seconds:.0f} s.")
    return None if result.x is None else np.round(result.x[:n]).astype(int)
