"""Matrices that users give us, checked and factored."""

import numpy as np

from .checks import Array
from .errors import DesignError
from .tolerances import EPS

# Matrices are taken to be given to half a float's digits, since they are squares of their rows.
MATRIX_NOISE = 1e-8
# An eigenvalue of a scaled matrix below minus this is no rounding error.
_INDEFINITE = 1e-9


def matrix_roots(A: Array, label: str) -> Array:
    """(n, r, m) rows B with B'B = A. Each matrix is scaled first, so units do not affect rank."""
    scale = np.sqrt(np.abs(np.diagonal(A, axis1=1, axis2=2)))
    scale = np.maximum(scale, MATRIX_NOISE * scale.max(axis=0))
    scale[scale == 0] = 1
    scaled = A / scale[:, :, None] / scale[:, None, :]
    skew = np.abs(scaled - scaled.swapaxes(1, 2)).max(axis=(1, 2)) > MATRIX_NOISE
    if skew.any():
        raise DesignError(f"{label.format(skew.argmax())} is not symmetric.")
    values, axes = np.linalg.eigh(scaled)
    if (negative := values[:, 0] < -_INDEFINITE * np.maximum(values[:, -1], 1)).any():
        worst = int(negative.argmax())
        raise DesignError(
            f"{label.format(worst)} is indefinite: it must be positive semidefinite, but has the "
            f"negative eigenvalue {np.linalg.eigvalsh(A[worst])[0]:.3g}."
        )
    values[values < 8 * EPS * A.shape[1] * values[:, -1:]] = 0
    rank = max(int((values > 0).sum(axis=1).max()), 1)
    rows = (axes * np.sqrt(values)[:, None]).swapaxes(1, 2)[:, -rank:] * scale[:, None]
    return rows * (np.diagonal(A, axis1=1, axis2=2) > 0)[:, None]


def root_error(A: Array, roots: Array) -> float:
    """c such that each A differs from B'B by at most c times its diagonal, rounding included."""
    scale = np.sqrt(np.abs(np.diagonal(A, axis1=1, axis2=2)))
    scale[scale == 0] = 1
    scaled = roots / scale[:, None]
    residual = A / scale[:, :, None] / scale[:, None] - scaled.swapaxes(1, 2) @ scaled
    return float(np.linalg.norm(residual, 2, axis=(1, 2)).max()) + A.shape[1] * EPS
