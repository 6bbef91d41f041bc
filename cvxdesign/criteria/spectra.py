"""Singular values that stay accurate when tiny weights or raw units make them very unequal."""

import math

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dgejsv

from ..checks import Array
from ..tolerances import ROUNDING, TINY, WELL_CONDITIONED

# The least singular value whose square is still a normal float.
_SMALLEST = math.sqrt(TINY)


def log_mean(logs: Array, p: float) -> Array:
    """The logarithm of the power mean of exp(logs), along the last axis."""
    if p == 0:
        return logs.mean(axis=-1)
    edge = logs.max(axis=-1) if p > 0 else logs.min(axis=-1)
    if p == -np.inf:
        return edge
    return edge + np.log1p(np.expm1(p * (logs - edge[..., None])).mean(axis=-1)) / p


def log_squares(values: Array) -> Array:
    return 2 * np.log(np.maximum(values, _SMALLEST))


def singular(matrices: Array) -> tuple[Array, Array]:
    """Left vectors and singular values of a stack of matrices.

    The usual algorithm loses any value far below the largest. Jacobi's keeps them all, if it is
    only the scaling of rows and columns that sets them apart.
    """
    axes, values, _ = np.linalg.svd(matrices, full_matrices=False)
    if matrices.shape[1] >= matrices.shape[2]:
        for t in np.flatnonzero(values[:, -1] < WELL_CONDITIONED * values[:, 0]):
            sizes, left, _, work, _, failed = dgejsv(
                matrices[t], joba=2, jobu=0, jobv=3, jobr=0, jobp=1
            )
            if not failed:
                axes[t], values[t] = left, sizes * (work[0] / work[1])
    return axes, values


def orthonormal(K: Array) -> tuple[Array, float, float]:
    """A basis for the span of K, the log of its volume, and the rounding error of the two.

    The error is measured, by redoing the work with each entry disturbed in its last digits.
    """

    def factor(matrix: Array) -> tuple[Array, float]:
        sizes = np.abs(matrix).max(axis=0)
        order = np.argsort(-np.abs(matrix / sizes).max(axis=1))
        Q, R, _ = qr(matrix[order] / sizes, mode="economic", pivoting=True, check_finite=False)
        return Q[np.argsort(order)], float(np.log(np.abs(R.diagonal())).sum() + np.log(sizes).sum())

    Q, volume = factor(K)
    if K.shape[0] == K.shape[1]:
        return Q, volume, 0.0  # the span is everything, and the volume cancels from any ratio
    signs = np.sign(np.sin(np.arange(K.size) ** 2.0 + 1)).reshape(K.shape)
    other = factor(K * (1 + ROUNDING * signs))[0]
    return Q, volume, 4 * float(np.linalg.norm(other - Q @ (Q.T @ other)))
