"""Which columns a model can make, at some settings."""

import numpy as np

from ..checks import Array
from ..information.basis import Basis
from ..information.sources import compressed
from ..tolerances import EPS

# In coded units, a smaller difference is rounding. Coding 2000.1 to 2000.3 leaves 1e-12.
CODED_NOISE = 1e-9
# Raw columns fix their span to about EPS times their condition number, and this allows for more.
_MARGIN = 30


class Span:
    """That of the (settings, m) `columns`, in any units."""

    def __init__(self, columns: Array) -> None:
        self._basis = basis = Basis(compressed(columns[None]))
        self.rank = basis.rank
        self._axes, self._triangle = np.linalg.qr(basis.whiten(columns[None, :, None])[0, :, 0])

    def holds(self, columns: Array, noise: float | None = None) -> bool:
        """By default, the `noise` is what columns in coded units would leave outside."""
        noise = noise or max(CODED_NOISE, _MARGIN * EPS * self._basis.condition)
        outside = columns - self._axes @ (self._axes.T @ columns)
        return bool((np.abs(outside).max(axis=0) <= noise * np.abs(columns).max(axis=0)).all())

    def coefficients(self, columns: Array) -> Array:
        """(m, k): those that make these columns, and then any that make zero."""
        made = self._basis.lift(np.linalg.solve(self._triangle, self._axes.T @ columns)[None])
        return np.hstack([made[0], self._basis.beyond()[0]])


def axes_of(columns: Array) -> Array:
    """Orthonormal columns with the span of these, which are in coded units."""
    axes, values, _ = np.linalg.svd(columns, full_matrices=False)
    return axes[:, values > CODED_NOISE * max(values.max(initial=0), 1)]
