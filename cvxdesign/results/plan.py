"""The exact plan that `Problem.exact` returns."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..checks import Array
from .design import parameter_line
from .display import Displayed


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Displayed):
    """The runs to carry out, in random order within blocks.

    `value` is per run, existing runs included. `efficiency_bound` is against the best plan that
    meets the same request. `cut_short` says that the time limit ended the search.
    """

    table: pd.DataFrame
    value: float
    efficiency_bound: float
    proved_optimal: bool
    cut_short: bool
    parameters: list[str]
    existing: Any
    _summary: list[str]
    _support: Array
    _counts: Array
    _size: int

    @functools.cached_property
    def counts(self) -> Array:
        """New runs per candidate, in the user's order; on a region, per distinct point."""
        counts = np.zeros(self._size, dtype=int)
        counts[self._support] = self._counts
        return counts

    def _lines(self) -> list[str]:
        return [*self._summary, parameter_line(self.parameters)]

    def _tables(self) -> list[pd.DataFrame]:
        return [self.table]
