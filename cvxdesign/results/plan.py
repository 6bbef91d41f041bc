"""The exact plan that `Problem.exact` returns."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..checks import Array
from ..precision import ExistingLike
from ..stratum import Stratum
from .design import fit_lines, parameter_line
from .display import Displayed


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Displayed):
    """Whole runs to carry out.

    Attributes:
        table: A row for each new run, in an order as random as blocks and strata allow.
        value: The criterion per run, existing runs included.
        efficiency_bound: Against the best plan that meets the same request. None if the space is
            too large to scan and its structure gives no bound.
        proved_optimal: Whether no such plan is better.
        cut_short: Whether the time limit ended the search.
        parameters: Their names.
        existing: The earlier runs and precision that it adds to.
        bound_proved: Whether `efficiency_bound` is proved, as for a Certificate.
        strata: Those that it keeps to. The table has a column for each.
        counts: The new runs for each candidate. Centre runs count only if they are candidates.
        rival_fit: As for a Design.
    """

    table: pd.DataFrame
    value: float
    efficiency_bound: float | None
    proved_optimal: bool
    cut_short: bool
    parameters: list[str]
    existing: ExistingLike | None
    _summary: list[str]
    _support: Array
    _counts: Array
    _size: int
    bound_proved: bool = False
    strata: tuple[Stratum, ...] = ()
    rival_fit: pd.Series | None = None

    @functools.cached_property
    def counts(self) -> Array:
        """New runs per candidate, in the user's order; on a region, per distinct point."""
        counts = np.zeros(self._size, dtype=int)
        counts[self._support] = self._counts
        return counts

    def _lines(self) -> list[str]:
        return [*self._summary, *fit_lines(self.rival_fit), parameter_line(self.parameters)]

    def _tables(self) -> list[pd.DataFrame]:
        return [self.table]
