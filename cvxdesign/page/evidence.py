"""The sections on what the runs can show: power, degrees of freedom and aliasing."""

import functools
import math

import numpy as np
import pandas as pd

from ..checks import Array, counted
from ..errors import DesignError
from ..judging.aliasing import further_terms, term_biases
from ..judging.judge import Judge
from ..judging.pictures import draw_correlations, draw_power, judge_of
from ..judging.span import CODED_NOISE
from ..results.report import Report
from .markup import Html, missing, picture, table, tag

# For each term, so many of the largest biases are named. Two decimals hide one below the least.
_MOST_NAMED, _LEAST_BIAS = 4, 0.005
# A printed map can name so many terms. Beyond that it shows only the model's own.
_MOST_MAPPED = 70


def power_section(report: Report, test: tuple[float, float, float], whole: bool) -> list[Html]:
    judge, (effect, sigma, alpha) = judge_of(report), test
    try:
        terms = judge.term_tests(*test, judge.total)
        if terms.empty:
            raise DesignError("The model has no term beside the intercept.")
    except DesignError as error:
        return [missing("power by term", error), *_standard_errors(report)]
    scale = "on the scale of the linear predictor" if judge.is_glm else "in the response's units"
    method = "a Wald test" if judge.known_variance else "an F test"
    strata = " Each test has Satterthwaite's degrees of freedom." if judge.layout else ""
    meaning = (
        f"Power is the chance that {method} at level {alpha:g} detects a term whose highest and "
        f"lowest means are {effect:g} apart, {scale}, when the errors' standard deviation is "
        f"{sigma:g}. A usual aim is 0.8.{strata}"
    )
    try:
        if not whole:
            raise DesignError("These are proportions, and power needs whole runs.")
        judge.require_test(judge.total)
        head = ["Term", "Degrees of freedom", "For its error", "Power"]
        listed = table(head, (_power_row(*row) for row in terms.itertuples()), "figures")
    except DesignError as error:
        listed = missing("table of power", error)
    curves = picture(
        functools.partial(draw_power, report, test, None),
        "picture of power against runs",
        "Power if the design kept its proportions. A plan made for another size may differ.",
    )
    return [tag("p", meaning, kind="lead"), listed, curves]


def _power_row(name: str, columns: int, aliased: bool, freedom: float, power: float) -> list[str]:
    reason = "aliased" if aliased else "no error to test it against"
    error = f"{round(freedom, 1):.10g}" if math.isfinite(freedom) and not aliased else ""
    return [name, str(columns), error, reason if math.isnan(power) else f"{power:.3f}"]


def _standard_errors(report: Report) -> list[Html]:
    head = ["Parameter", "Standard error, for unit error variance"]
    errors = report.standard_errors.items()
    rows = [[str(name), f"{e:.4g}" if math.isfinite(e) else "aliased"] for name, e in errors]
    if (relative := report.relative_standard_errors) is not None:
        head.append("Relative to its guess")
        rows = [[*row, f"{e:.1%}" if math.isfinite(e) else ""] for row, e in zip(rows, relative)]
    return [table(head, rows, "figures")]


def freedom_section(report: Report) -> list[Html]:
    try:
        counts = report.degrees_of_freedom
    except DesignError as error:
        return [missing("count of degrees of freedom", error)]
    rows = [[str(source), str(count)] for source, count in counts.items()]
    meaning = (
        "The model's count includes its intercept. Pure error comes from repeated settings, and "
        "lack of fit from settings beyond those that the model needs. A test of the model's fit "
        "needs some of each."
    )
    listed = table(
        ["Source", "Degrees of freedom"], [*rows, ["total", str(counts.sum())]], "figures"
    )
    return [tag("p", meaning, kind="lead"), listed]


def aliasing_section(report: Report) -> list[Html]:
    judge = judge_of(report)
    parts = [tag("p", tag("strong", line)) for line in report._alias_lines]
    parts = parts or [tag("p", "Every parameter of the model can be estimated.")]
    try:
        model = judge.formula
    except DesignError as error:
        return [*parts, missing("table of bias or map of correlations", error)]
    if not model.factors:
        return parts
    try:
        idle = [name for name in model.space.names if name not in model.factors]
        further = further_terms(judge, "quadratic", idle)
        parts += _biases(judge, further)
    except DesignError as error:
        further = {}
        parts.append(missing("table of bias from products and squares of the factors", error))
    mapped = further if len(judge.coding.terms) + len(further) <= _MOST_MAPPED else {}
    caption = (
        "Correlations between terms over the runs. White is 0, where two terms do not interfere. "
        "At 1 they cannot be told apart, and a grey term does not vary."
    )
    draw = functools.partial(draw_correlations, judge, mapped)
    return [*parts, picture(draw, "map of correlations between terms", caption)]


def _biases(judge: Judge, further: dict[str, Array]) -> list[Html]:
    if not further:
        return [tag("p", "The model leaves out no product of two factors, and no square.")]
    biases = term_biases(judge, further)
    left = f"The model leaves out {counted(len(further), 'term')} of a full quadratic."
    if unseen := [name for name, X in further.items() if np.ptp(X, axis=0).max() < CODED_NOISE]:
        left += f" These runs cannot reveal {_some(unseen)}, which they hold constant."
    if (biases < _LEAST_BIAS).all(axis=None):
        return [tag("p", f"{left} Nothing that is left out biases a term other than the mean.")]
    meaning = (
        f"{left} If a term that is left out matters, it biases the estimates. Each figure is the "
        "size of that bias for a coefficient of 1, with factors coded from -1 to 1. At 1, the "
        "whole effect is mistaken for the model's term."
    )
    rows = ([str(name), _largest(row)] for name, row in biases.iterrows())
    return [tag("p", meaning, kind="lead"), table(["Term", "Biased by"], rows, "biases")]


def _largest(biases: pd.Series) -> str:
    if biases.isna().any():
        return "cannot be estimated"
    found = biases[biases >= _LEAST_BIAS].round(2).sort_values(ascending=False, kind="stable")
    return _some([f"{name} ({size:.2f})" for name, size in found.items()]) or "none"


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
