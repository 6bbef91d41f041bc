"""Mixture proportions and Bradley-Terry strengths: examples E2 and E3 of the thesis."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, log_expit, softmax, xlogy

from ..algorithms.loop import Iterative
from ..checks import Array, listing, number, real_array
from ..errors import DesignError, NotEstimableError
from ..methods import Conic
from ..problem import MethodLike, as_method
from ..running import Clock, running
from ..tables import in_pandas
from ..tolerances import EPS, NOISE, ROUNDING
from . import programs
from .functions import Function, OnSimplex
from .general import Maximum, finished, on_simplex

# Bradley-Terry's Newton steps solve a dense system in the items, and a few of them suffice.
_MOST_ITEMS, _MOST_STEPS = 2000, 200


def log_likelihood(columns: Array, shares: Array) -> Function:
    """shares @ log(columns @ p). With shares that sum to 1, its derivatives are standardised."""
    return Function(
        lambda p: shares @ np.log(columns @ p),
        lambda p: (shares / (columns @ p)) @ columns,
        lambda p: -(columns.T * (shares / (columns @ p) ** 2)) @ columns,
    )


def _in_total(found: Maximum, total: float, offset: float = 0.0) -> Maximum:
    """From the mean log-likelihood to the log-likelihood."""
    history = found.history.assign(value=found.history["value"] * total + offset)
    gap = None if found.gap is None else found.gap * total
    return replace(found, value=found.value * total + offset, gap=gap, history=history)


def mixture_proportions(
    densities: ArrayLike,
    counts: ArrayLike | None = None,
    *,
    method: MethodLike = "auto",
    tol: float = 1e-6,
) -> Maximum:
    """Maximum-likelihood proportions of a mixture of known components.

    Args:
        densities: Entry [i, j] is component j's density at observation i.
        counts: How often each observation occurred.
        method: "auto", "conic" or a published algorithm. "multiplicative" is EM.
        tol: The gap in log-likelihood, per observation.

    Returns:
        The proportions as `x`, and the log-likelihood as `value`.
    """
    f = programs.not_negative(real_array(densities, "densities", [2]), "densities")
    n = (
        np.ones(len(f))
        if counts is None
        else programs.not_negative(real_array(counts, "counts", [1]), "counts")
    )
    if len(n) != len(f):
        raise DesignError(f"There are {len(n)} counts for {len(f)} observations.")
    if (impossible := (n > 0) & ~f.any(axis=1)).any():
        raise NotEstimableError(
            f"Observation {impossible.argmax()} has zero density under every component."
        )
    f, n = f[n > 0], n[n > 0]
    peaks, shares, method = f.max(axis=1), n / n.sum(), as_method(method)
    function = log_likelihood(f / peaks[:, None], shares)
    if isinstance(method, Conic):
        import cvxpy as cp

        p, clock = cp.Variable(f.shape[1], nonneg=True), Clock()
        x = programs.solve(
            method, shares @ cp.log(f / peaks[:, None] @ p), [cp.sum(p) == 1], p, clock
        )
        x = np.maximum(x, 0) / np.maximum(x, 0).sum()
        value, d = function.first(x)
        # Any other design's gradient bounds the maximum too, and Newton's is the sharpest.
        sharp = on_simplex(function, len(x), True, "auto", tol)
        slack = min(d.max() - 1 + 4 * EPS, sharp.value + (sharp.gap or 0) - value + 4 * EPS)
        found = finished(x, value, slack, True, number(tol, "tol", above=0), clock)
    else:
        found = on_simplex(function, f.shape[1], True, method, tol, power=1)  # power 1 is EM
    return _in_total(found, float(n.sum()), float(n @ np.log(peaks)))


def bradley_terry(
    wins: ArrayLike | pd.DataFrame, *, method: MethodLike = "auto", tol: float = 1e-6
) -> Maximum:
    """Maximum-likelihood strengths from paired comparisons.

    Args:
        wins: Entry [i, j] counts how often i was preferred to j. The diagonal is ignored.
        method: "auto", "conic" or a published algorithm.
        tol: The gap in log-likelihood, per comparison.

    Returns:
        The strengths as `x`, which sum to 1, and the log-likelihood as `value`.
    """
    counts = programs.square_counts(wins, "The table of wins", _MOST_ITEMS)
    np.fill_diagonal(counts, 0)
    _require_finite_estimate(counts, list(pd.DataFrame(in_pandas(wins)).index))
    W, method, tol = counts / counts.sum(), as_method(method), number(tol, "tol", above=0)
    games, k, reason = W + W.T, len(W), ""

    def value(logs: Array) -> float:
        return float(np.vdot(W, log_expit(logs[:, None] - logs)))

    def newton(logs: Array) -> tuple[Array, Array]:
        """The Newton step in log strengths, and the win probabilities that it predicts."""
        q = expit(logs[:, None] - logs)
        curvature = games * q * q.T
        laplacian = np.diag(curvature.sum(axis=1)) - curvature
        step = np.append(np.linalg.solve(laplacian[:-1, :-1], (W - games * q).sum(axis=1)[:-1]), 0)
        return step, q + q * q.T * (step[:, None] - step)

    with running() as clock:
        logs = np.zeros(k)
        if isinstance(method, Conic):
            import cvxpy as cp

            b, (i, j) = cp.Variable(k), np.nonzero(W)
            logs = programs.solve(
                method, -W[i, j] @ cp.logistic(b[j] - b[i]), [cp.sum(b) == 0], b, clock
            )
        elif isinstance(method, Iterative):
            slopes = lambda p: W.sum(axis=1) / p - (games / (p[:, None] + p)).sum(axis=1)  # noqa: E731
            last = method._iterate(
                OnSimplex(Function(lambda p: value(np.log(p)), slopes), k), tol, clock
            )
            logs, reason = np.log(last.weights), last.stopped
        else:
            for _ in range(_MOST_STEPS):
                clock.record(value(logs))
                if np.abs(step := newton(logs)[0]).max() < 10 * NOISE:
                    break
                while value(logs + step) < value(logs) - 4 * EPS:
                    step /= 2
                logs = logs + step
        # Probabilities that reproduce everybody's wins are dual feasible: their entropy is a bound.
        q = newton(logs)[1]
        upper = float(np.vdot(games, xlogy(q, q))) if q.min() >= 0 else math.inf
        found = finished(
            softmax(logs), value(logs), upper - value(logs) + ROUNDING, True, tol, clock, reason
        )
    return _in_total(found, float(counts.sum()))


def _require_finite_estimate(counts: Array, names: list[object]) -> None:
    """Ford's condition: a chain of wins must lead from everybody to everybody else."""
    groups, labels = connected_components(counts > 0, connection="strong")
    for group in range(groups if groups > 1 else 0):
        inside = labels == group
        if not counts[~inside][:, inside].any():
            met = "lost to" if counts[inside][:, ~inside].any() else "met"
            raise NotEstimableError(
                f"There is no finite estimate: {listing(names[i] for i in np.flatnonzero(inside))} "
                f"never {met} any of the others. Add comparisons, or a small count to every pair."
            )
