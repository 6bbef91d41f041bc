"""What every solver returns."""

from dataclasses import dataclass, replace

import numpy as np

from ..certificates.dual import Dual
from ..checks import Array


@dataclass(frozen=True)
class Solution:
    """Weights on some candidates, and a dual that proves no design's log value exceeds `log_upper`.

    On a continuous region `support` holds coordinates, a row per point.
    """

    support: Array
    weights: Array
    log_value: float
    dual: Dual
    log_upper: float
    method: str = ""

    @property
    def gap(self) -> float:
        return self.log_upper - self.log_value

    def with_best_bound(self, other: "Solution | None") -> "Solution":
        if other is None or self.log_upper <= other.log_upper:
            return self
        return replace(self, dual=other.dual, log_upper=other.log_upper)

    def weights_on(self, positions: Array) -> Array:
        """The weights, laid out on sorted positions that include the support."""
        weights = np.zeros(len(positions))
        weights[np.searchsorted(positions, self.support)] = self.weights
        return weights
