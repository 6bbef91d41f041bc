"""The linear algebra of an interior-point step."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..checks import Array
from ..tolerances import ROUNDING, TINY

Inverse: TypeAlias = Callable[[Array], Array]

# Keeps the Schur complement definite if a row is empty, with room to divide by it.
_EMPTY_ROW = 1e-200


def kkt_solver(
    stiffness: Array, mixing: Array | None, barrier: Array, J: Array, give: Array, jitter: float
) -> Callable[[Array, Array], tuple[Array, Array]]:
    """Solves (diag(barrier) + S) dx + J' dy = a and J dx - give * dy = b, by the Schur complement.

    S covers the first variables. It is `stiffness`, or mixing' stiffness mixing, or a diagonal.
    """
    k = len(stiffness) if mixing is None else mixing.shape[1]
    top: Inverse | None = None
    if stiffness.ndim == 1:
        barrier = barrier + np.append(stiffness, np.zeros(len(barrier) - k))
    elif mixing is None:
        top = _inverse(stiffness, barrier[:k], jitter)
    else:
        root = np.tril(_cholesky(stiffness, np.zeros(len(stiffness)), jitter))
        top = _low_rank_inverse(mixing.T @ root, barrier[:k], jitter)

    def inverse(b: Array) -> Array:
        if top is None:
            return (b.T / barrier).T
        return top(b) if k == len(b) else np.concatenate([top(b[:k]), (b[k:].T / barrier[k:]).T])

    lifted = inverse(J.T)
    schur = _inverse(J @ lifted, give + _EMPTY_ROW, ROUNDING)

    def solve(a: Array, b: Array) -> tuple[Array, Array]:
        free = inverse(a)
        dy = schur(J @ free - b)
        return free - lifted @ dy, dy

    return solve


def _inverse(matrix: Array, diagonal: Array, jitter: float) -> Inverse:
    factor = _cholesky(matrix, diagonal, jitter)
    return lambda b: dpotrs(factor, b, lower=True)[0]


def _low_rank_inverse(G: Array, diagonal: Array, jitter: float) -> Inverse:
    """Of diag(diagonal) + GG', for a tall G.

    Woodbury's formula would divide by the entries that vanish, those of variables between their
    bounds. So it takes the others, and leaves a small dense system in those.
    """
    lengths, q = np.einsum("ij,ij->i", G, G), G.shape[1]
    diagonal, count = diagonal + jitter * lengths, min(2 * q, len(G))
    loose = np.argpartition(lengths / diagonal, -count)[-count:]
    reciprocal = 1 / diagonal
    reciprocal[loose] = 0
    scaled = G * reciprocal[:, None]
    middle = _inverse(G.T @ scaled, np.ones(q), jitter)
    dense = _inverse(G[loose] @ middle(G[loose].T), diagonal[loose], jitter)

    def inverse(b: Array) -> Array:
        rest = scaled.T @ b
        among_loose = dense(b[loose] - G[loose] @ middle(rest))
        x = (b.T * reciprocal).T - scaled @ middle(G[loose].T @ among_loose + rest)
        x[loose] = among_loose
        return x

    return inverse


def _cholesky(matrix: Array, diagonal: Array, jitter: float) -> Array:
    """The factor of matrix + diag(diagonal), with the least jitter that makes it definite."""
    size = np.abs(matrix.diagonal()) + TINY
    for power in range(11):
        shifted = matrix.copy()
        shifted.flat[:: len(matrix) + 1] += diagonal + jitter * 100**power * size
        factor, failed = dpotrf(shifted.T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the Hessian is not negative semidefinite")
