"""The same information on fewer candidates, by Caratheodory's theorem."""

import numpy as np
from scipy.optimize import nnls

from ..checks import Array
from ..information.sources import compressed, moments


def most_support(rows: Array) -> int:
    """The candidates that any information can need: one for each entry of M, and one more."""
    T, _, _, m = rows.shape
    return T * m * (m + 1) // 2 + 1


def caratheodory(rows: Array, weights: Array, extra: Array | None = None) -> Array:
    """Weights with the same sum, information and `extra` totals, on fewer candidates.

    Non-negative least squares ends at a vertex, whose support is linearly independent.
    """
    T, k, _, m = rows.shape
    count = T * m * (m + 1) // 2 + 1
    if k < 2 or (k <= count and k * count > 2e7):
        return weights
    if k > 8 * count + 1000:
        half = k // 2
        for part in (slice(half), slice(half, None)):
            weights = weights.copy()
            weights[part] = caratheodory(
                rows[:, part], weights[part], None if extra is None else extra[:, part]
            )
        used = weights > 0
        if used.sum() < k:
            weights[used] = caratheodory(
                rows[:, used], weights[used], None if extra is None else extra[:, used]
            )
        return weights
    features = np.vstack([moments(rows).swapaxes(1, 2).reshape(-1, k), np.ones(k)])
    if extra is not None:
        features = np.vstack(
            [features, extra / np.maximum(np.abs(extra).max(1, keepdims=True), 1e-300)]
        )
    if k <= len(features):
        features = compressed(features)
        if np.abs(features.diagonal()).min() > 1e-10 * np.abs(features).max():
            return weights
    if (total := weights.sum()) < 1e-100:
        return 0 * weights
    try:
        reduced, residual = nnls(features, features @ weights / total, maxiter=30 * k)
    except RuntimeError:
        return weights
    return np.where(reduced > 1e-15, reduced * total, 0) if residual < 1e-11 else weights
