"""The approximate design that `solve` returns."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..checks import Array, counted
from ..errors import DesignError
from ..precision import ExistingLike
from .certificate import Certificate, Conditions
from .display import Displayed

# `merged` leaves out a cluster below this share of the heaviest.
_LIGHT = 1e-3
_MOST_NAMES = 30


@dataclass(frozen=True, eq=False, repr=False)
class Design(Displayed):
    """Proportions of runs, with the proof of how good they are.

    Attributes:
        table: The support, with a `weight` column.
        information: M in the user's parameters, stacked under a prior. It includes what exists.
        certificate: The proof.
        converged: Whether the tolerance was met.
        method: The name of the method that found it.
        history: A row for the start and one for each update.
        parameters: Their names.
        shadow_prices: For each constraint, the change in log `value` per unit of its limit.
        iterate: From a published algorithm, its last weights before any were dropped.
        clusters: From the clustering method, each candidate's cluster.
        existing: The runs and precision that it adds to.
        runs: The number of new runs that it is for, if that was given.
        rival_fit: For TOptimal, the rival's parameters that fit the model best on this design.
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
    iterate: Array | None = None
    clusters: Array | None = None
    existing: ExistingLike | None = None
    runs: int | None = None
    rival_fit: pd.Series | None = None
    # The rival's fits that give the bound, and their shares in it.
    _fits: tuple[Array, Array] | None = None

    @functools.cached_property
    def weights(self) -> Array:
        """One weight per candidate, in the user's order; on a region, one per support point."""
        weights = np.zeros(self._size)
        weights[self._support] = self._shares
        return weights

    @property
    def value(self) -> float:
        """The criterion's value. Larger is better."""
        return self.certificate.value

    @property
    def efficiency_bound(self) -> float | None:
        """A lower bound on the efficiency, or None where no bound exists."""
        return self.certificate.efficiency_bound

    @property
    def optimality(self) -> str:
        """ "global", "searched", "local" or "unverified": see Certificate."""
        return self.certificate.optimality

    @property
    def conditions(self) -> Conditions | None:
        """The local conditions, if the problem is not convex."""
        return self.certificate.conditions

    @property
    def iterations(self) -> int:
        """The number of updates."""
        return max(len(self.history) - 1, 0)

    def merged(self) -> pd.DataFrame:
        """Each cluster of the clustering method as one point, at its centre of mass.

        Returns:
            The points and weights, without clusters below a thousandth of the heaviest. They need
            not be candidates, and the certificate does not cover them: pass them to `evaluate`.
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
        result = result[result[weight] > _LIGHT * result[weight].max()]
        result = result.assign(**{weight: result[weight] / result[weight].sum()})
        return result.sort_values(factors).reset_index(drop=True)

    def _lines(self) -> list[str]:
        state = "converged" if self.converged else "NOT CONVERGED"
        return [
            self._headline,
            *str(self.certificate).splitlines(),
            f"{counted(len(self.table), 'support point')}; method {self.method}, {state} after "
            f"{self.iterations} updates.",
            *fit_lines(self.rival_fit),
            parameter_line(self.parameters),
        ]

    def _tables(self) -> list[pd.DataFrame]:
        return [self.table]


def parameter_line(names: list[str]) -> str:
    return f"Parameters: {_first(names)}"


def fit_lines(fit: pd.Series | None) -> list[str]:
    if fit is None:
        return []
    return [f"The rival's best fit: {_first([f'{name} = {x:.6g}' for name, x in fit.items()])}"]


def _first(items: list[str]) -> str:
    rest = f" and {len(items) - _MOST_NAMES} more" if len(items) > _MOST_NAMES else ""
    return f"{', '.join(items[:_MOST_NAMES])}{rest}"
