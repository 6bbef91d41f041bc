"""Moves of a group's runs as exchanges of rows, so that the usual formulas score them.

Let W = V^-1, and W_SS = LL' for a group S. Adding E to its rows of X adds to X'WX the
cross-product of B + L'E, less that of B = L^-1 (WX)_S.
"""

import numpy as np

from ...checks import Array
from .moves import Batch


class GroupExchange:
    """For the groups of one batch. Arrays have them third from last, or fourth with offers."""

    def __init__(self, inverse: Array, batch: Batch) -> None:
        self.part, self.runs = batch
        lower = np.linalg.cholesky(inverse[self.runs[:, :, None], self.runs[:, None]])
        self._upper, self._solver = lower.swapaxes(1, 2), np.linalg.inv(lower)

    def leaving(self, weighted: Array, groups: int | slice = slice(None)) -> Array:
        """B, from the groups' rows of WX."""
        return np.asarray(self._solver[groups] @ weighted)

    def added(self, changes: Array, groups: int | slice = slice(None)) -> Array:
        """L'E, from (..., offers, size, m) changes E."""
        return np.asarray(self._upper[groups, None] @ changes)
