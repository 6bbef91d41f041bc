"""The approximate design that `solve` returns."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..checks import Array
from ..errors import DesignError
from .certificate import Certificate, Conditions
from .display import Displayed


@dataclass(frozen=True, eq=False, repr=False)
class Design(Displayed):
    """Proportions of runs, with the proof of how good they are.

    `table` is the support with its weights. `information` is M in the user's parameters, stacked
    under a prior. `history` has a row for the start and one for each update. `shadow_prices` has
    an entry for each constraint: the change in log `value` per unit change in its limit.
    """

    table: pd.DataFrame
    information: Array
    certificate: Certificate
    converged: bool
    method: str
    history: pd.DataFrame
    parameters: list[str]
    shadow_prices: list[Any]
    _headline: str
    _support: Array
    _shares: Array
    _size: int
    # From the documented algorithms: the last iterate before cleaning, and each candidate's
    # cluster.
    iterate: Array | None = None
    clusters: Array | None = field(default=None)

    @functools.cached_property
    def weights(self) -> Array:
        """One weight per candidate, in the user's order; on a region, one per support point."""
        weights = np.zeros(self._size)
        weights[self._support] = self._shares
        return weights

    @property
    def value(self) -> float:
        return self.certificate.value

    @property
    def efficiency_bound(self) -> float | None:
        return self.certificate.efficiency_bound

    @property
    def optimality(self) -> str:
        return self.certificate.optimality

    @property
    def conditions(self) -> Conditions | None:
        return self.certificate.conditions

    @property
    def iterations(self) -> int:
        return max(len(self.history) - 1, 0)

    def merged(self) -> pd.DataFrame:
        """Each cluster of the clustering method as one point, at its centre of mass.

        Clusters lighter than a thousandth of the heaviest are left out. The points need not be
        candidates, and the certificate does not cover them: pass the table to `evaluate`.
        """
        if self.clusters is None:
            raise DesignError("Only a design from the clustering method has clusters to merge.")
        *factors, weight = self.table.columns
        labels = self.clusters[self._support]
        heaviest_first = np.argsort(-self._shares)
        result = self.table.iloc[heaviest_first].groupby(labels[heaviest_first]).first()
        result[weight] = self.table[weight].groupby(labels).sum()
        for name in self.table[factors].select_dtypes("number"):
            result[name] = (self.table[name] * self._shares).groupby(labels).sum() / result[weight]
        result = result[result[weight] > 1e-3 * result[weight].max()]
        result = result.assign(**{weight: result[weight] / result[weight].sum()})
        return result.sort_values(factors).reset_index(drop=True)

    def _lines(self) -> list[str]:
        state = "converged" if self.converged else "NOT CONVERGED"
        count = len(self.table)
        return [
            self._headline,
            *str(self.certificate).splitlines(),
            f"{count} support point{'s' * (count > 1)}; method {self.method}, {state} after "
            f"{self.iterations} updates.",
            parameter_line(self.parameters),
        ]

    def _tables(self) -> list[pd.DataFrame]:
        return [self.table]


def parameter_line(names: list[str]) -> str:
    return (
        f"Parameters: {', '.join(names[:30])}{f' and {len(names) - 30} more' * (len(names) > 30)}"
    )
