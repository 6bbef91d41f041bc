"""The same information on fewer candidates, by Caratheodory's theorem."""

import numpy as np
from scipy.optimize import nnls

from ..checks import Array
from ..information.sources import compressed, moments
from ..tolerances import DEPENDENT, EPS, TINY

# Beyond this many entries, a support that is within the bound is not worth reducing.
_MOST_ENTRIES = 20_000_000
# A reduction is kept only if it changes M by less than this, far inside any tolerance.
_SAME_INFORMATION = 1e-11


def most_support(rows: Array) -> int:
    """The candidates that any information can need: one for each entry of M, and one more."""
    T, _, _, m = rows.shape
    return T * m * (m + 1) // 2 + 1


def caratheodory(rows: Array, weights: Array, extra: Array | None = None) -> Array:
    """Weights with the same sum, information and `extra @ weights`, on fewer candidates.

    Non-negative least squares ends at a vertex, whose support is linearly independent.
    """
    k, most = len(weights), most_support(rows)
    if k < 2 or (k <= most and k * most > _MOST_ENTRIES) or not weights.any():
        return weights
    if k > 8 * most + 1000:
        return _by_halves(rows, weights, extra)
    features = np.vstack([moments(rows).swapaxes(1, 2).reshape(-1, k), np.ones(k)])
    if extra is not None:
        sizes = np.maximum(np.abs(extra).max(axis=1, keepdims=True), TINY)
        features = np.vstack([features, extra / sizes])
    if k <= len(features):
        features = compressed(features)
        if np.abs(features.diagonal()).min() > DEPENDENT * np.abs(features).max():
            return weights
    total = weights.sum()
    try:
        reduced, residual = nnls(features, features @ (weights / total), maxiter=30 * k)
    except RuntimeError:
        return weights
    if residual >= _SAME_INFORMATION:
        return weights
    return np.where(reduced > 4 * EPS, reduced * total, 0)


def _by_halves(rows: Array, weights: Array, extra: Array | None) -> Array:
    """Reduce each half, and then what is left of both."""
    weights = weights.copy()

    def reduce(part: Array) -> None:
        totals = None if extra is None else extra[:, part]
        weights[part] = caratheodory(rows[:, part], weights[part], totals)

    for half in np.split(np.arange(len(weights)), [len(weights) // 2]):
        reduce(half)
    if not weights.all():
        reduce(np.flatnonzero(weights))
    return weights
