"""A design's information matrices in factored form, singular ones included."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.lapack import dpotrf, dtrtri

from ..checks import Array
from ..tolerances import EPS, WELL_CONDITIONED
from .sources import compressed, weighted

# A target is estimable if it leaves the span of the support by no more than rounding explains.
ESTIMABLE = 2e-11
# A row below this is dropped, since the squares of its reciprocal would overflow.
_LEAST_ROW = 1e-140
# A Cholesky factor of M loses as many digits as M's condition number has: seven at most.
_CHOLESKY_CONDITION = 1e7


@dataclass(frozen=True)
class Factor:
    """M^- = root @ root.T at each prior point, with the null space of M beside it.

    Both arrays are (T, m, m), padded with zero columns. `null` is None if no M is singular, and
    `error` bounds the relative rounding error of a variance computed from `root`.
    """

    root: Array
    null: Array | None
    error: float
    # (T, q, m), with M as their cross-product.
    rows: Array

    def estimates(self, K: Array, prior_points: Array | slice = slice(None)) -> Array:
        """(T, s): which columns of K are estimable."""
        if self.null is None:
            return np.ones((len(K), K.shape[2]), dtype=bool)
        outside = np.linalg.norm(self.null[prior_points].swapaxes(1, 2) @ K, axis=1)
        return outside <= ESTIMABLE * np.linalg.norm(K, axis=1)


def stack(rows: Array, weights: Array, base: Array | None) -> Array:
    """The weighted rows above `base`, the (T, q, m) rows of information that is already there."""
    top = weighted(rows, weights)
    return top if base is None else np.concatenate([top, base], axis=1)


def factorise(rows: Array, weights: Array, base: Array | None = None) -> Factor:
    """Factor M(w) from its rows, since forming M would square its condition number."""
    used = weights > 0
    matrix = stack(rows[:, used], weights[used], base)
    m = matrix.shape[2]
    if matrix.shape[1] >= m:
        triangle = compressed(matrix)
        values = np.linalg.svd(triangle, compute_uv=False)
        if (values[:, -1] > WELL_CONDITIONED * values[:, 0]).all():
            condition = float((values[:, 0] / values[:, -1]).max())
            return Factor(np.linalg.inv(triangle), None, 8 * m * EPS * condition, triangle)
    roots, nulls, errors = zip(*map(_factorise_carefully, matrix))
    null = np.array(nulls)
    return Factor(np.array(roots), null if null.any() else None, max(errors), matrix)


def _factorise_carefully(matrix: Array) -> tuple[Array, Array, float]:
    """Judge rank on rows of unit length, so that a small weight is never taken for none."""
    m = matrix.shape[1]
    sizes = np.abs(matrix).max(axis=1)
    order = np.argsort(-sizes)[: np.count_nonzero(sizes > _LEAST_ROW)]
    root, null = np.zeros((m, m)), np.zeros((m, m))
    if not len(order):
        return root, np.eye(m), 0.0
    _, values, axes = np.linalg.svd(compressed(matrix[order] / sizes[order, None]))
    rank = int((values > ESTIMABLE / 10 * values[0]).sum())
    span, null[:, rank:] = axes[:rank].T, axes[rank:].T
    # Sorted rows and pivoted columns keep QR accurate row by row.
    triangle, pivots = qr(matrix[order] @ span, mode="r", pivoting=True)
    root[:, :rank] = span[:, pivots] @ solve_triangular(triangle[:rank], np.eye(rank))
    return root, null, 8 * m * EPS * float(values[0] / values[rank - 1])


def inverse_root(rows: Array, weights: Array, base: Array | None = None) -> Array:
    """The quick form of `factorise(...).root`, for weights known to give a nonsingular M."""
    return np.linalg.inv(compressed(stack(rows, weights, base)))


def cholesky_root(matrices: Array) -> Array | None:
    """The quickest root, from M itself, or None if M is too ill-conditioned for that."""
    roots = np.empty_like(matrices)
    for t, matrix in enumerate(matrices):
        factor, failed = dpotrf(matrix)
        if failed:
            return None
        roots[t] = dtrtri(factor, overwrite_c=True)[0]
    return roots if np.abs(roots).max() ** 2 * matrices.max() < _CHOLESKY_CONDITION else None


def floored_root(matrices: Array, floor: float) -> Array:
    """A root of M's inverse even where M is singular, by raising its eigenvalues to `floor`."""
    values, axes = np.linalg.eigh(matrices)
    return axes / np.sqrt(np.maximum(values, floor))[:, None]


def completed(rows: Array, base: Array | None) -> Array | None:
    """`base`, with unit information in each direction that neither it nor the rows span.

    That makes M nonsingular, and changes the variance of nothing that was estimable.
    """
    null = factorise(rows, np.ones(rows.shape[1]), base).null
    if null is None:
        return base
    filler = null.swapaxes(1, 2)
    return filler if base is None else np.concatenate([base, filler], axis=1)
