"""What every solver returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..certificates.dual import NO_DUAL, Dual
from ..certificates.efficiency import as_ratio, efficiency
from ..checks import Array
from ..criteria.objective import Objective
from ..running import Clock

# Is told the log value and the log of its upper bound after each update.
Watcher: TypeAlias = Callable[[float, float], None]


@dataclass(frozen=True)
class Solution:
    """Weights on a support, and a dual that proves no design's log value exceeds `log_upper`.

    `log_upper` must come from `certificates/bounds.py`. A solver that has no proof to offer gives
    the support and the weights alone. `stopped` says why it stopped short, if it did and knows.
    """

    support: Array
    weights: Array
    log_value: float = math.nan
    dual: Dual = NO_DUAL
    log_upper: float = math.inf
    method: str = ""
    stopped: str = ""
    # On a region `log_upper` rests on a search, and this is the bound that has been proved.
    log_proved: float = math.inf
    # From the published algorithms: the last iterate, uncleaned, and each candidate's cluster.
    iterate: Array | None = None
    clusters: Array | None = None

    @classmethod
    def from_weights(cls, weights: Array) -> "Solution":
        """From a weight for every candidate. Those that are not positive are left out."""
        return cls(np.flatnonzero(weights > 0), weights[weights > 0])

    @property
    def gap(self) -> float:
        return self.log_upper - self.log_value

    def weights_on(self, positions: Array) -> Array:
        """The weights, laid out on sorted positions that include the support."""
        weights = np.zeros(len(positions))
        weights[np.searchsorted(positions, self.support)] = self.weights
        return weights

    def with_best_bound(self, other: "Solution | None") -> "Solution":
        if other is None:
            return self
        tighter = self if self.log_upper <= other.log_upper else other
        log_proved = min(self.log_proved, other.log_proved)
        return replace(self, dual=tighter.dual, log_upper=tighter.log_upper, log_proved=log_proved)

    def or_better(self, earlier: "Solution | None", margin: float) -> "Solution":
        """These weights, unless the earlier ones beat them by `margin`, with the tighter bound."""
        if earlier is not None and earlier.log_value > self.log_value + margin:
            return earlier.with_best_bound(self)
        return self.with_best_bound(earlier)


def unwatched(log_value: float, log_upper: float) -> None:
    """The watcher of a solve that is part of another."""


def recorder(clock: Clock, objective: Objective) -> Watcher:
    """The watcher that fills a clock's history."""
    return lambda log_value, log_upper: clock.record(*progress(objective, log_value, log_upper))


def progress(objective: Objective, log_value: float, log_upper: float) -> tuple[float, float]:
    """The value and the efficiency bound, which is NaN if there is no such thing."""
    ratio = as_ratio(objective, log_value, efficiency(log_value, log_upper))
    return objective.value(log_value), math.nan if ratio is None else ratio
