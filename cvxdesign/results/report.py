"""The report that `Problem.evaluate` gives on anybody's runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import nctdtr, ndtr, ndtri, stdtrit

from ..checks import number, real_array, unknown
from ..errors import DesignError
from ..labels import position_of
from .display import Displayed


@dataclass(frozen=True, eq=False, repr=False)
class Report(Displayed):
    """How good a table of runs is.

    Attributes:
        value: The criterion, per run.
        efficiency: `value` over that of the `reference`. None if the space is too large to scan
            and its structure gives no bound.
        efficiency_bound: The same, allowing for the reference's own tolerance.
        reference: What the table is compared with, in words.
        runs: Their number, or None if the table holds proportions.
        figures: Per run: "D" is det(M)^(1/m), "A" the trace of M^-1, and "I" and "G" the average
            and the largest prediction variance over the problem's space.
        standard_errors: For unit error variance and `runs` runs, or one run for proportions.
            They are infinite for parameters that are aliased.
        correlations: Between the estimates.
        aliased: Each parameter that cannot be told from earlier ones, with those.
        bound_proved: Whether `efficiency_bound` is proved, as for a Certificate.
    """

    value: float
    efficiency: float | None
    efficiency_bound: float | None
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
    bound_proved: bool = False
    _claim: str = ""
    _searched: bool = False

    def power(
        self,
        effects: ArrayLike | Mapping[str, float],
        sigma: float = 1.0,
        alpha: float = 0.05,
        runs: int | None = None,
    ) -> pd.Series:
        """The power of each coefficient's two-sided t test; for binomial and Poisson, Wald test.

        Args:
            effects: The true coefficients: one number for all, a list, or a dict by name.
            sigma: The errors' standard deviation.
            alpha: The test's level.
            runs: Scales the design to this many runs. Proportions need it.

        Returns:
            The power by parameter, with NaN for one that cannot be estimated.
        """
        errors = self.standard_errors
        if isinstance(effects, Mapping):
            errors, effects = errors[list(map(self._parameter, effects))], list(effects.values())
        sizes = real_array(effects, "effects", [0, 1])
        if sizes.size not in (1, len(errors)):
            raise DesignError(f"There are {sizes.size} effects for {len(errors)} parameters.")
        if runs is None and self.runs is None:
            raise DesignError("The table holds proportions, so power needs runs=, their number.")
        total = number(self.runs if runs is None else runs, "runs", above=0)
        errors = errors * number(sigma, "sigma", above=0) * math.sqrt((self.runs or 1) / total)
        shift, tail = np.abs(sizes) / errors, number(alpha, "alpha", above=0, at_most=1) / 2
        freedom = total * self._responses - self._rank
        if self._known_variance:
            result = ndtr(ndtri(tail) + shift) + ndtr(ndtri(tail) - shift)
        elif freedom < 1:
            raise DesignError(
                f"{total:g} runs leave no degrees of freedom for error, so there is no test."
            )
        else:  # SciPy gives NaN far out in the tails
            edge = stdtrit(freedom, tail)
            result = nctdtr(freedom, -shift, edge).fillna(1)
            result += nctdtr(freedom, shift, edge).fillna(0)
        return result.clip(upper=1).where(np.isfinite(errors)).rename("power")

    def _parameter(self, name: str) -> str:
        names: list[str] = list(self.standard_errors.index)
        if (found := position_of(str(name), names)) is None:
            raise unknown("parameter", name, names)
        return names[found]

    def _lines(self) -> list[str]:
        D, A, I, G = (self.figures[letter] for letter in "DAIG")
        lines = [
            self._headline,
            self.reference
            if self.efficiency is None
            else f"Efficiency {self.efficiency:.6f} ({self._claim}) against {self.reference}.",
            f"Per run: det^(1/m) {D:.6g}, trace {A:.6g}, average variance {I:.6g}, largest "
            f"variance {'found ' if self._searched else ''}{G:.6g}.",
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
