"""The cost of methods over many problems, after Dolan and More (2002)."""

import itertools
from typing import TYPE_CHECKING, Literal, cast

import numpy as np
import pandas as pd

from ..canvas import axes, plain, require
from ..checks import choice
from ..errors import DesignError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Nothing has a ratio to 0, so a cost is at least one update, or less time than any method takes.
_LEAST_COST = {"seconds": 1e-6, "updates": 1}
# Curves often lie on one another, and dashes let the lower one show.
_DASHES = ("-", "--", "-.", ":")


def performance_profile(
    table: pd.DataFrame,
    measure: Literal["seconds", "updates"] = "seconds",
    ax: "Axes | None" = None,
) -> "Figure":
    """For each method, the share of problems that it solves within a factor of the least cost.

    A problem is never solved by a method whose row does not agree, is missing, or has no cost.

    Args:
        table: What `crosscheck` returns for a dict of problems.
        measure: The cost: "seconds", or "updates", of which 0 counts as 1.
        ax: The axes to draw on, if not new ones.

    Returns:
        The figure.
    """
    costs = _costs(table, choice(measure, "measure", _LEAST_COST))
    ratios = costs.div(costs.min(axis=1), axis=0)
    ax, end = axes(ax), 2 * ratios.fillna(1).to_numpy().max()
    for (method, column), dashes in zip(ratios.items(), itertools.cycle(_DASHES)):
        solved = np.sort(column.dropna().to_numpy())
        factors = np.unique([1, *solved, end])
        shares = np.searchsorted(solved, factors, side="right") / len(ratios)
        ax.step(factors, shares, where="post", linestyle=dashes, label=plain(method))
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel=f"{measure}, as a multiple of the least", xlim=(1, end))
    ax.set(ylabel=f"share of the {len(ratios)} problems solved", ylim=(-0.02, 1.02))
    ax.legend(frameon=False, loc="lower right")
    return cast("Figure", ax.figure)


def _costs(table: pd.DataFrame, measure: str) -> pd.DataFrame:
    """A row for each problem and a column for each method, with NaN where it was not solved."""
    require(table, pd.DataFrame)
    needs = {
        "rows indexed by problem and method": list(table.index.names) == ["problem", "method"],
        "one row for each problem and method": len(table) > 0 and table.index.is_unique,
        "a column `agrees` of True and False": "agrees" in table and table.agrees.dtype.kind == "b",
        f"a column `{measure}` of numbers": measure in table and table[measure].dtype.kind in "iuf",
    }
    for need, met in needs.items():
        if not met:
            raise DesignError(
                f"A performance profile needs {need}, which this table lacks. Give it what "
                "crosscheck returns for a dict of problems."
            )
    costs = table[measure].astype(float).where(table["agrees"].fillna(False))
    costs = costs.where(np.isfinite(costs)).clip(lower=_LEAST_COST[measure])
    return costs.unstack("method").reindex(columns=table.index.unique("method"))
