"""Generalised least squares, before there are any responses."""

import numpy as np

from ..checks import Array
from ..information.basis import Basis
from ..information.sources import compressed
from ..layout import Layout


class Fit:
    """For (T, n, p) `rows`, each times the root of its count, and (T, q, p) rows of a precision.

    The coordinates are those in which X'V^-1 X, with the precision, is the identity. `axes` is
    V^(-1/2) X in them. Rank is judged before V comes in, as V cannot change it.
    """

    def __init__(
        self, rows: Array, precision: Array, prior: Array, layout: Layout | None, noise: float
    ) -> None:
        self.prior, self.layout, n = prior, layout, rows.shape[1]
        both = np.concatenate([rows, precision], axis=1)
        self._basis = Basis(compressed(both), noise)
        both = self._basis.whiten(both[:, :, None])[:, :, 0]
        both[:, :n] = self._decorrelated(both[:, :n])
        axes, triangle = np.linalg.qr(both)
        self.axes, self._root = axes[:, :n], np.linalg.inv(triangle)

    def _decorrelated(self, rows: Array) -> Array:
        return self.layout.decorrelated(rows) if self.layout else rows

    def roots(self, combinations: Array) -> Array:
        """(T, rank, q): K, with K'K the covariance of q combinations of the first coefficients.

        A column is NaN if its combination cannot be estimated.
        """
        each = np.tile(combinations, (len(self.prior), 1, 1))
        K = self._root.swapaxes(1, 2) @ self._basis.target(each.swapaxes(1, 2))
        return np.where(self._basis.unseen(each).any(axis=0), np.nan, K)

    def mean(self, arrays: Array) -> Array:
        """Over the prior."""
        return np.tensordot(self.prior, arrays, 1)

    def bias(self, combinations: Array, left_out: Array, noise: float) -> Array:
        """(q, k): L (X'V^-1 X)^-1 X'V^-1 X2, for (T, n, k) rows X2. Relative `noise` becomes 0."""
        K, others = self.roots(combinations).swapaxes(1, 2), self._decorrelated(left_out)
        bias = K @ (self.axes.swapaxes(1, 2) @ others)
        most = np.linalg.norm(K, axis=2)[:, :, None] * np.linalg.norm(others, axis=1)[:, None]
        return self.mean(np.where(np.abs(bias) < noise * most, 0, bias))
