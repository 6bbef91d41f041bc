"""The report that `Problem.evaluate` gives on anybody's runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import nctdtr, ndtr, ndtri, stdtrit

from ..checks import Array, number, real_array, unknown
from ..errors import DesignError
from ..labels import position_of
from .design import fit_lines
from .display import Displayed


class Judging(Protocol):
    """What a report works out only when it is asked. Tests are for the runs scaled to a `total`."""

    known_variance: bool

    def require_test(self, total: float) -> None: ...

    def parameter_freedom(self, total: float) -> Array: ...

    def term_power(self, effect: float, sigma: float, alpha: float, total: float) -> pd.Series: ...

    def degrees_of_freedom(self) -> pd.Series: ...

    def alias_matrix(self, formula: str) -> pd.DataFrame: ...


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
        relative_standard_errors: Those over the size of each parameter's guess, or of its mean
            under a prior. None if the model has no guesses.
        rival_fit: As for a Design.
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
    _judge: Judging
    bound_proved: bool = False
    _claim: str = ""
    _searched: bool = False
    relative_standard_errors: pd.Series | None = None
    rival_fit: pd.Series | None = None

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
            The power by parameter, with NaN for one that cannot be estimated or, under strata,
            tested. There the degrees of freedom are Satterthwaite's.
        """
        errors = self.standard_errors
        if isinstance(effects, Mapping):
            errors, effects = errors[list(map(self._parameter, effects))], list(effects.values())
        sizes = real_array(effects, "effects", [0, 1])
        if sizes.size not in (1, len(errors)):
            raise DesignError(f"There are {sizes.size} effects for {len(errors)} parameters.")
        total = self._total(runs)
        errors = errors * number(sigma, "sigma", above=0) * math.sqrt((self.runs or 1) / total)
        shift, tail = np.abs(sizes) / errors, number(alpha, "alpha", above=0, at_most=1) / 2
        self._judge.require_test(total)
        freedom = pd.Series(self._judge.parameter_freedom(total), self.standard_errors.index)
        freedom = freedom[errors.index].to_numpy()
        if self._judge.known_variance:
            result = ndtr(ndtri(tail) + shift) + ndtr(ndtri(tail) - shift)
        else:  # SciPy gives NaN far out in the tails
            edge = stdtrit(freedom, tail)
            result = nctdtr(freedom, -shift, edge).fillna(1)
            result += nctdtr(freedom, shift, edge).fillna(0)
        return result.clip(upper=1).where(np.isfinite(errors) & ~np.isnan(freedom)).rename("power")

    def term_power(
        self, effect: float = 2.0, sigma: float = 1.0, alpha: float = 0.05, runs: int | None = None
    ) -> pd.Series:
        """The power of each term's F test, whatever the units and the coding of categories.

        Under strata, the test has Satterthwaite's degrees of freedom. For binomial and Poisson
        models it is a Wald test, and `effect` is on the scale of the linear predictor.

        Args:
            effect: The gap between the term's highest and lowest mean. Numeric factors are coded
                from -1 to 1. The worst pair of categories is this far apart, with others midway.
            sigma: The errors' standard deviation. Strata add their ratios' share to the variance.
            alpha: The test's level.
            runs: Scales the design to this many runs. Proportions need it.

        Returns:
            The power by term, without the intercept. It is NaN for a term that is aliased, or
            whose stratum has no degrees of freedom for error.

        Example:
            >>> problem = cd.Problem("kind", cd.Grid(kind=["a", "b", "c", "d"]))
            >>> problem.evaluate({"kind": list("abcd") * 5}).term_power().round(4).to_dict()
            {'kind': 0.6442}
        """
        power = self._judge.term_power(effect, sigma, alpha, total := self._total(runs))
        self._judge.require_test(total)
        return power

    @property
    def degrees_of_freedom(self) -> pd.Series:
        """How the runs divide among "model", with its intercept, "lack of fit" and "pure error".

        Fixed blocks add "blocks", and a stratum called `plot` adds "plot error".

        Example:
            >>> report = cd.Problem("x", cd.Grid(x=[-1, 0, 1])).evaluate({"x": [-1, 0, 0, 0, 1]})
            >>> report.degrees_of_freedom.to_dict()
            {'model': 2, 'lack of fit': 1, 'pure error': 2}
        """
        return self._judge.degrees_of_freedom()

    def alias_matrix(self, formula: str) -> pd.DataFrame:
        """The bias in each estimate for a unit coefficient of each term that the model leaves out.

        Args:
            formula: Further terms, or a word such as "interactions". The model's own are ignored.

        Returns:
            A row for each parameter and a column for each further one, in the factors' own units.
            The row of a parameter that cannot be estimated is NaN.

        Example:
            >>> report = cd.Problem("x", cd.Grid(x=[-1, 0, 1])).evaluate({"x": [-1, 0, 0, 1]})
            >>> report.alias_matrix("quadratic").round(6).to_dict()
            {'I(x**2)': {'Intercept': 0.5, 'x': 0.0}}
        """
        return self._judge.alias_matrix(formula)

    def _total(self, runs: int | None) -> float:
        if runs is None and self.runs is None:
            raise DesignError("The table holds proportions, so power needs runs=, their number.")
        return number(self.runs if runs is None else runs, "runs", above=0)

    def _parameter(self, name: str) -> str:
        names: list[str] = list(self.standard_errors.index)
        if (found := position_of(str(name), names)) is None:
            raise unknown("parameter", name, names)
        return names[found]

    @property
    def _comparison(self) -> str:
        if self.efficiency is None:
            return self.reference
        return f"Efficiency {self.efficiency:.6f} ({self._claim}) against {self.reference}."

    @property
    def _alias_lines(self) -> list[str]:
        return [
            f"`{name}` is aliased with {', '.join(others)}."
            if others
            else f"`{name}` is never observed."
            for name, others in self.aliased.items()
        ]

    def _lines(self) -> list[str]:
        D, A, I, G = (self.figures[letter] for letter in "DAIG")
        return [
            self._headline,
            self._comparison,
            f"Per run: det^(1/m) {D:.6g}, trace {A:.6g}, average variance {I:.6g}, largest "
            f"variance {'found ' if self._searched else ''}{G:.6g}.",
            *fit_lines(self.rival_fit),
            *self._alias_lines,
        ]

    def _tables(self) -> list[pd.DataFrame]:
        others = self.correlations.abs().where(~np.eye(len(self.correlations), dtype=bool))
        columns = {
            "standard error": self.standard_errors,
            "relative": self.relative_standard_errors,
            "largest correlation": others.max().round(6),
        }
        return [pd.DataFrame({name: c for name, c in columns.items() if c is not None})]
