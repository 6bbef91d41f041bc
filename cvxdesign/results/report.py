"""The report that `Problem.evaluate` gives on anybody's runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import nctdtr, ndtr, ndtri, stdtrit

from ..checks import number, real_array, squeeze, unknown
from ..errors import DesignError
from ..running import floor6
from .display import Displayed


@dataclass(frozen=True, eq=False, repr=False)
class Report(Displayed):
    """How good a table of runs is.

    `efficiency` compares `value` with the `reference`, and `efficiency_bound` allows for the
    reference's own tolerance. `figures` are per run: D is det(M)^(1/m), A the trace of M^-1, and
    I and G the average and largest prediction variance over the problem's space.
    `standard_errors` are for unit error variance and `runs` runs, or for one run if the table
    holds proportions. They are infinite for the terms that are `aliased`.
    """

    value: float
    efficiency: float
    efficiency_bound: float
    reference: str
    runs: int | None
    figures: dict[str, float]
    standard_errors: pd.Series
    correlations: pd.DataFrame
    aliased: dict[str, list[str]]
    _headline: str
    _rank: int
    _responses: int
    _known_variance: bool

    def power(
        self, effects: Any, sigma: float = 1.0, alpha: float = 0.05, runs: int | None = None
    ) -> pd.Series:
        """The power of each coefficient's two-sided test, if its true value is as in `effects`.

        `effects` is a number, a list, or a dict by name. The test is a t test, or a Wald test for
        binomial and Poisson models. `runs` scales the design, and is needed for proportions.
        """
        errors = self.standard_errors
        if isinstance(effects, Mapping):
            names = {squeeze(name): name for name in errors.index}
            for name in effects:
                if squeeze(str(name)) not in names:
                    raise unknown("parameter", name, errors.index)
            errors, effects = (
                errors[[names[squeeze(name)] for name in effects]],
                list(effects.values()),
            )
        sizes = real_array(effects, "effects", [0, 1])
        if sizes.size not in (1, len(errors)):
            raise DesignError(f"There are {sizes.size} effects for {len(errors)} parameters.")
        if runs is None and self.runs is None:
            raise DesignError("The table holds proportions, so power needs runs=, their number.")
        total = number(self.runs if runs is None else runs, "runs", above=0)
        shift = np.abs(sizes) / (
            number(sigma, "sigma", above=0) * errors * math.sqrt((self.runs or 1) / total)
        )
        tail, freedom = (
            number(alpha, "alpha", above=0, at_most=1) / 2,
            total * self._responses - self._rank,
        )
        if self._known_variance:
            result = ndtr(ndtri(tail) + shift) + ndtr(ndtri(tail) - shift)
        elif freedom < 1:
            raise DesignError(
                f"{total:g} runs leave no degrees of freedom for error, so there is no test."
            )
        else:
            edge = stdtrit(freedom, tail)
            result = nctdtr(freedom, -shift, edge).fillna(1) + nctdtr(freedom, shift, edge).fillna(
                0
            )
        return result.clip(upper=1).where(np.isfinite(errors)).rename("power")

    def _lines(self) -> list[str]:
        D, A, I, G = (self.figures[letter] for letter in "DAIG")
        lines = [
            self._headline,
            f"Efficiency {self.efficiency:.6f} (at least {floor6(self.efficiency_bound)}) "
            f"against {self.reference}.",
            f"Per run: det^(1/m) {D:.6g}, trace {A:.6g}, average variance {I:.6g}, largest "
            f"variance {G:.6g}.",
        ]
        for name, others in self.aliased.items():
            lines.append(
                f"`{name}` is aliased with {', '.join(others)}."
                if others
                else f"`{name}` is never observed."
            )
        return lines

    def _tables(self) -> list[pd.DataFrame]:
        others = self.correlations.abs().where(~np.eye(len(self.correlations), dtype=bool))
        return [
            pd.DataFrame(
                {
                    "standard error": self.standard_errors,
                    "largest correlation": others.max().round(6),
                }
            )
        ]
