"""The linear algebra of an interior-point step."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..checks import Array
from ..tolerances import ROUNDING, TINY

# Keeps the Schur complement definite if a row is empty, with room to divide by it.
_EMPTY_ROW = 1e-200


def kkt_solver(
    stiffness: Array, barrier: Array, J: Array, jitter: float
) -> Callable[[Array, Array], tuple[Array, Array]]:
    """Solves (diag(barrier) + stiffness) dx + J' dy = a and J dx = b, by the Schur complement."""
    k = len(stiffness)
    factor = _cholesky(stiffness, barrier[:k], jitter) if stiffness.ndim == 2 else None
    if factor is None:
        barrier = barrier + np.append(stiffness, np.zeros(len(barrier) - k))

    def inverse(b: Array) -> Array:
        if factor is None:
            return (b.T / barrier).T
        top = dpotrs(factor, b[:k], lower=True)[0]
        return top if k == len(b) else np.concatenate([top, (b[k:].T / barrier[k:]).T])

    lifted = inverse(J.T)
    schur = _cholesky(J @ lifted, np.full(len(J), _EMPTY_ROW))

    def solve(a: Array, b: Array) -> tuple[Array, Array]:
        free = inverse(a)
        dy = dpotrs(schur, J @ free - b, lower=True)[0]
        return free - lifted @ dy, dy

    return solve


def _cholesky(matrix: Array, diagonal: Array, jitter: float = ROUNDING) -> Array:
    """The factor of matrix + diag(diagonal), with the least jitter that makes it definite."""
    size = np.abs(matrix.diagonal()) + TINY
    for power in range(11):
        shifted = matrix.copy()
        shifted.flat[:: len(matrix) + 1] += diagonal + jitter * 100**power * size
        factor, failed = dpotrf(shifted.T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the Hessian is not negative semidefinite")
