"""Pictures of a report: correlations between terms, and power against runs."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
import pandas as pd

from ..canvas import BLUE, RED, axes, plain
from ..checks import Array, real_array
from ..errors import DesignError
from ..results.report import Report
from .aliasing import further_terms, term_correlations
from .judge import Judge

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Gives the axes to draw on, for a figure of this size in inches.
AxesFor: TypeAlias = Callable[[tuple[float, float]], "Axes"]

# A map has room for figures in its cells, and for every term's name, up to so many terms.
_MOST_FIGURES, _MOST_NAMES = 16, 110
# A legend has room for so many curves, and a label for so many characters.
_MOST_CURVES, _LONGEST = 8, 28
# The runs on the axis: so many, until every term has this power or they have grown so many times.
_POINTS, _AMPLE, _MOST_GROWTH = 60, 0.9, 64
# Curves that differ by less than this cannot be told apart, and share a line.
_SAME_CURVE = 2e-3
# The power that experimenters usually aim for.
_CUSTOMARY = 0.8
# A label's width in inches, for each character and each point of its font.
_CHARACTER_WIDTH = 0.008


def correlations(report: Report, formula: str | None = None, ax: "Axes | None" = None) -> "Figure":
    """A map of the absolute correlations between terms over the runs, in coded units.

    Terms with several columns show their largest canonical correlation. Constant terms are grey.

    Args:
        report: What `evaluate` gives for a formula or a GLM.
        formula: Further terms that the model leaves out, or a word such as "interactions".
        ax: The axes to draw on, if not new ones.

    Returns:
        The figure.
    """
    judge = judge_of(report)
    further = {} if formula is None else further_terms(judge, formula)
    return draw_correlations(judge, further, lambda size: axes(ax, size))


def power(
    report: Report,
    effect: float = 2.0,
    sigma: float = 1.0,
    alpha: float = 0.05,
    runs: Sequence[int] | Array | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Each term's power against the number of runs, if the design kept its proportions.

    Args:
        report: What `evaluate` gives for a formula or a GLM.
        effect: As for `Report.term_power`.
        sigma: Likewise.
        alpha: Likewise.
        runs: The numbers of runs to show. By default, up to where every term has ample power.
        ax: The axes to draw on, if not new ones.

    Returns:
        The figure.
    """
    totals = None if runs is None else np.unique(real_array(runs, "runs", [1]))
    if totals is not None and totals[0] <= 0:
        raise DesignError(f"runs must be positive, but has {totals[0]:g}.")
    return draw_power(report, (effect, sigma, alpha), totals, lambda size: axes(ax, size))


def judge_of(report: Report) -> Judge:
    if not isinstance(report, Report):
        raise DesignError(
            f"This picture needs a Report, not {type(report).__name__}. Give it what "
            "problem.evaluate(...) returns."
        )
    return cast(Judge, report._judge)


def _label(name: str) -> str:
    """On one line, and without its middle if it is long."""
    name, half = "".join(c if c.isprintable() else " " for c in name), _LONGEST // 2
    return plain(name if len(name) <= _LONGEST else f"{name[:half]}\u2026{name[1 - half :]}")


def draw_correlations(judge: Judge, further: dict[str, Array], axes_for: AxesFor) -> "Figure":
    if not (count := len(judge.coding.terms) + len(further)):
        raise DesignError("The model has no term beside the intercept, so there is nothing to map.")
    table = term_correlations(judge, further)
    labels, side = [_label(name) for name in table], min(1.6 + 0.32 * count, 7 + count / 40, 10)
    points = min(9.0, 0.85 * 72 * side / min(count, _MOST_NAMES))
    margin = _CHARACTER_WIDTH * points * max(map(len, labels))
    ax = axes_for((side + margin + 1.3, side + margin + 0.4))
    ax.set_facecolor("0.75")
    image = ax.imshow(table.to_numpy(), cmap="Blues", vmin=0, vmax=1, interpolation="none")
    shown = range(0, count, math.ceil(count / _MOST_NAMES))
    ax.set_xticks(shown, labels[:: shown.step], rotation=90, fontsize=points)
    ax.set_yticks(shown, labels[:: shown.step], fontsize=points)
    ax.tick_params(length=0)
    ax.spines[:].set(visible=True, color="0.6")
    for (i, j), r in np.ndenumerate(table.to_numpy()):
        if count <= _MOST_FIGURES and i != j and round(r, 2) > 0:
            colour = "white" if r > 0.6 else "black"
            ax.text(j, i, f"{r:.2f}", ha="center", va="center", fontsize=7.5, color=colour)
    if 0 < len(further) < count:
        for line in (ax.axhline, ax.axvline):
            line(count - len(further) - 0.5, color=RED, linewidth=1)
        ax.set_title("Terms past the red lines are not in the model", fontsize=9)
    ax.figure.colorbar(image, ax=ax, shrink=0.7, aspect=30, label="absolute correlation")
    return cast("Figure", ax.figure)


def draw_power(
    report: Report, test: tuple[float, float, float], totals: Array | None, axes_for: AxesFor
) -> "Figure":
    judge = judge_of(report)
    totals = _totals(report, test) if totals is None else totals
    table = pd.DataFrame({total: judge.term_power(*test, total) for total in totals})
    if (table := table.dropna(how="all")).empty:
        raise DesignError("No term can be tested at these numbers of runs, so there is no curve.")
    ax, groups = axes_for((7.2, 3.8)), _alike(table)
    styles = itertools.cycle(["-", "--", "-."])
    for k, names in enumerate(groups):
        more = f" and {len(names) - 1} more" if len(names) > 1 else ""
        brief = len(together := ", ".join(names)) <= _LONGEST
        label = _label(together) if brief else _label(names[0]) + more
        if k < _MOST_CURVES:
            ax.plot(totals, table.loc[names[0]], next(styles), label=label, zorder=3)
        else:
            rest = sum(map(len, groups[k:]))
            label = f"{rest} with more power" if k == _MOST_CURVES else ""
            ax.plot(totals, table.loc[names[0]], color="0.75", linewidth=0.8, label=label)
    ax.axhline(_CUSTOMARY, color="0.6", linewidth=0.8, linestyle=":")
    if report.runs and totals[0] <= report.runs <= totals[-1]:
        ax.axvline(report.runs, color=BLUE, linewidth=0.8, alpha=0.5, label=f"{report.runs} runs")
    ax.set(xlabel="runs, in the same proportions", ylabel="power", ylim=(0, 1.02))
    ax.locator_params(axis="x", integer=True)
    ax.set_title("Effect {:g}, sigma {:g}, alpha {:g}".format(*test), fontsize="medium")
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9)
    return cast("Figure", ax.figure)


def _totals(report: Report, test: tuple[float, float, float]) -> Array:
    judge, own = judge_of(report), report.runs or 1
    first = 1 if judge.known_variance else round(1 - judge.residual(0))
    last = start = 2 * max(first, own, len(judge.names))
    while last < _MOST_GROWTH * start and judge.term_power(*test, last).min() < _AMPLE:
        last = math.ceil(1.5 * last)
    spread = np.geomspace(first, last, _POINTS // 2), np.linspace(first, last, _POINTS // 2)
    return np.unique(np.concatenate([*spread, [max(own, first)]]).round())


def _alike(table: pd.DataFrame) -> list[list[str]]:
    """The terms that share each curve, the weakest first."""
    curves, groups = table.fillna(0).to_numpy(), dict[int, list[int]]()
    for k in np.argsort(curves.sum(axis=1), kind="stable").tolist():
        same = (j for j in groups if np.abs(curves[j] - curves[k]).max() < _SAME_CURVE)
        groups.setdefault(next(same, k), []).append(k)
    return [list(table.index[sorted(members)]) for members in groups.values()]
