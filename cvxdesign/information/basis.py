"""Whitened coordinates, in which raw units and near-collinearity no longer trouble a solver."""

import copy

import numpy as np

from ..checks import Array
from ..errors import DesignError
from ..tolerances import EPS, NOISE, ROUNDING, TINY
from .sources import compressed, condensed, flat

# Above this condition number an ordinary product would lose digits that a certificate needs.
_ILL_CONDITIONED = 1e4
# A share of a vector above this is real, however noisy the rows: outside a span, or in an alias.
_REAL = 1e-6
# Stands in for the size of a column that has not been seen to differ from 0.
_ANY_SIZE = 1e-100
# An exact dependence leaves a singular value at least this many times below the noise.
_NEAR_NOISE = 30


class Basis:
    """The change of parameters under which given rows have the identity as their mean square.

    `triangle` (T, q, m) is any matrix with the rows' mean cross-product. Directions that the rows
    do not span are dropped, so whitened rows have `rank` columns. With each column scaled to unit
    size, those are the directions whose singular value is below `noise`.
    """

    # The part of `error` that is owed to a prior precision, or to rows that are not exact.
    uncertainty = 0.0

    def __init__(self, triangle: Array, noise: float = NOISE) -> None:
        T, q, m = triangle.shape
        if not np.abs(triangle).max() < 1 / TINY:
            raise DesignError("The model's columns are too large to compute with. Rescale them.")
        triangle = triangle * (np.abs(triangle).max(axis=1, keepdims=True) > TINY)
        # Powers of two scale without rounding.
        self.scale = np.ldexp(1.0, np.frexp(np.abs(triangle).max(axis=1, keepdims=True))[1])
        self.triangle, self.noise = triangle / self.scale, noise
        padded = np.concatenate([self.triangle, np.zeros((T, max(m - q, 0), m))], axis=1)
        _, values, axes = np.linalg.svd(padded, full_matrices=False)
        self.ranks = (values > noise * values[:, :1]).sum(axis=1)
        self.rank = rank = int(self.ranks.min())
        self._whitener = axes[:, :rank].swapaxes(1, 2) / values[:, None, :rank]
        self._null = axes[:, rank:]
        self.condition = float((values[:, 0] / values[:, rank - 1]).max()) if rank else np.inf
        # Whether a dropped direction may be real: it is near the noise, or the next power would be.
        dropped = values[:, rank:] / np.maximum(values[:, :1], TINY)
        close = (dropped > noise / _NEAR_NOISE).any() or self.condition**2 * noise > 1 / _NEAR_NOISE
        self.doubtful = bool(0 < rank < m and close)
        self.careful = self.condition > _ILL_CONDITIONED
        # The relative error of a quadratic form in whitened rows.
        self.error = 8 * m * EPS * min(self.condition, _ILL_CONDITIONED)

    @classmethod
    def identity(cls, T: int, m: int) -> "Basis":
        """For rows that are whitened already."""
        basis = cls(np.tile(np.eye(m), (T, 1, 1)))
        basis._whitener = basis.scale * np.eye(m)
        return basis

    def of_whitened(self) -> "Basis":
        """For rows that this basis has whitened, which keep its error."""
        basis = Basis.identity(len(self.scale), self.rank)
        basis.error, basis.uncertainty = self.error, self.uncertainty
        return basis

    def beside(self, rows: Array) -> "Basis":
        """One that whitens these (T, q, m') rows too. They may have more columns."""
        own = np.pad(
            self.triangle * self.scale, ((0, 0), (0, 0), (0, rows.shape[2] - self.scale.shape[2]))
        )
        wider = Basis(compressed(np.concatenate([own, rows], axis=1)), self.noise)
        wider.allow_for(self.uncertainty)
        return wider

    def allow_for(self, uncertainty: float) -> None:
        self.uncertainty, self.error = self.uncertainty + uncertainty, self.error + uncertainty

    def for_share(self, share: float) -> "Basis":
        """Targets that it whitens have the variances of share * M, for M in this basis."""
        basis = copy.copy(self)
        basis._whitener = self._whitener / np.sqrt(share)
        return basis

    def followed_by(self, transform: Array) -> "Basis":
        """Its whitened rows are these times an invertible (T, rank, rank) transform."""
        basis = copy.copy(self)
        basis._whitener = self._whitener @ transform
        return basis

    def _scaled(self, vectors: Array) -> Array:
        """(T, k, m) vectors in scaled parameters. Missing trailing parameters are nuisance."""
        missing = self.scale.shape[2] - vectors.shape[2]
        padded = np.pad(vectors, ((0, 0), (0, 0), (0, missing))) if missing else vectors
        return padded / self.scale

    def whiten(self, rows: Array) -> Array:
        scaled = self._scaled(flat(rows))
        product = (
            _exact_product(scaled, self._whitener) if self.careful else scaled @ self._whitener
        )
        return product.reshape(len(product), *rows.shape[1:3], self.rank)

    def fixed(self, rows: Array) -> Array:
        """At most m whitened rows with the information of these raw (T, q, m) ones."""
        return condensed(self.whiten(rows[:, :, None])[:, :, 0])

    def target(self, K: Array) -> Array:
        """The (T, m, s) coefficients of K'theta in whitened parameters."""
        return self.whiten(K.swapaxes(1, 2)[:, :, None])[:, :, 0].swapaxes(1, 2)

    def unseen(self, vectors: Array) -> Array:
        """(T, k): which of the (T, k, m) vectors reach outside the span of the rows."""
        scaled = self._scaled(vectors)
        outside = np.abs(scaled @ self._null.swapaxes(1, 2)).max(axis=2, initial=0)
        allowed = min(100 * max(self.noise, EPS * self.condition), _REAL)
        return outside > allowed * np.abs(scaled).max(axis=2)

    def lift(self, root: Array) -> Array:
        """The root of a dual matrix N, from whitened parameters back to the user's."""
        return self._whitener @ root / self.scale.swapaxes(1, 2)

    def unwhitener(self) -> Array:
        """(T, rank, m): U with M = U' M_whitened U."""
        columns = self._whitener.swapaxes(1, 2)
        return columns / (columns**2).sum(axis=2, keepdims=True) * self.scale

    def lift_size(self, root: Array) -> Array:
        """`lift` without cancellation, to which its rounding is proportional."""
        return np.abs(self._whitener) @ np.abs(root) / self.scale.swapaxes(1, 2)

    def beyond(self) -> Array:
        """(T, m, k): a root in the user's parameters, under which a row outside the span scores.

        A score of 1 is well above the noise. A column that is all zeros has no scale to go by.
        """
        outside = np.arange(self.rank, self.scale.shape[2]) >= self.ranks[:, None]
        sizes = np.where(self.triangle.any(axis=1, keepdims=True), self.scale, _ANY_SIZE)
        null = np.where(np.abs(self._null) > ROUNDING, self._null, 0) * outside[:, :, None]
        return (null / sizes).swapaxes(1, 2) / max(_REAL, 1e4 * self.noise)

    def aliases(self, prior_point: int = 0) -> dict[int, dict[int, float]]:
        """Each column that earlier ones determine, with their coefficients."""
        columns, scale = self.triangle[prior_point], self.scale[prior_point, 0]
        independent: list[int] = []
        found = {}
        for j in range(columns.shape[1]):
            values = np.linalg.svd(columns[:, [*independent, j]], compute_uv=False)
            if len(values) > len(independent) and values[-1] > 4 * self.noise * values[0]:
                independent.append(j)
                continue
            fit = np.linalg.lstsq(columns[:, independent], columns[:, j])[0]
            found[j] = {
                i: c * scale[j] / scale[i] for i, c in zip(independent, fit) if abs(c) > _REAL
            }
        return found


def _exact_product(left: Array, right: Array) -> Array:
    """left @ right with about six more digits, by splitting off halves that multiply exactly."""

    def head(matrix: Array, axis: int) -> Array:
        size = np.abs(matrix).max(axis=axis, keepdims=True, initial=0)
        shift = np.ldexp(1.0, np.frexp(size)[1] + 32)
        return (matrix + shift) - shift

    a, b = head(left, 2), head(right, 1)
    return a @ b + (a @ (right - b) + (left - a) @ right)
