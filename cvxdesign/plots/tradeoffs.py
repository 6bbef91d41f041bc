"""What one criterion costs in another."""

from typing import TYPE_CHECKING, cast

import pandas as pd

from ..canvas import BLUE, axes, plain, require
from ..checks import real_array
from ..errors import DesignError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# An efficiency is against a computed optimum, so it can pass 1 by as much as a loose `tol`.
_MOST_EFFICIENCY = 1.01


def frontier(table: pd.DataFrame, ax: "Axes | None" = None) -> "Figure":
    """The efficiencies of designs for two criteria, joined in the table's order.

    Args:
        table: A row for each design. The first two columns are efficiencies from 0 to 1, and their
            names label the axes. Other columns are ignored.
        ax: The axes to draw on, if not new ones.

    Returns:
        The figure.
    """
    require(table, pd.DataFrame)
    if table.shape[1] < 2:
        raise DesignError(f"A frontier needs two columns of efficiencies, not {table.shape[1]}.")
    points = real_array(table.iloc[:, :2], "The table of efficiencies")
    if len(outside := points[(points < 0) | (points > _MOST_EFFICIENCY)]):
        raise DesignError(
            f"The first two columns must be efficiencies from 0 to 1, but hold {outside[0]:g}."
        )
    ax = axes(ax, (5.2, 4.4))
    ax.plot(*points.T, color=BLUE, marker="o", markersize=4)
    ax.set(xlabel=plain(table.columns[0]), ylabel=plain(table.columns[1]))
    return cast("Figure", ax.figure)
