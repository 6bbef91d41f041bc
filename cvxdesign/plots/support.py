"""The weights of a design, or the counts of a plan, as bars."""

from typing import TYPE_CHECKING, cast

import numpy as np

from ..canvas import BLUE, axes, plain, require
from ..results.design import Design
from ..results.plan import Plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def weights(design: Design | Plan, ax: "Axes | None" = None) -> "Figure":
    """A bar for each support point of a design, or for each distinct run of a plan: the top 40.

    Args:
        design: A design or a plan.
        ax: The axes to draw on, if not new ones.

    Returns:
        The figure.
    """
    require(design, Design, Plan)
    if isinstance(design, Plan):
        amounts = design.table.groupby(
            list(design.table.columns), observed=True, dropna=False
        ).size()
        points = amounts.index.to_frame(index=False)
    else:
        points, amounts = design.table.iloc[:, :-1], design.table.iloc[:, -1]
    shown = np.sort(np.argsort(-amounts.to_numpy(), kind="stable")[:40])
    cell = lambda value: f"{value:.4g}" if isinstance(value, float) else str(value)  # noqa: E731
    labels = [
        plain(", ".join(map(cell, row)))[:60] for row in points.iloc[shown].itertuples(index=False)
    ]
    ax = axes(ax, (6.4, 1.4 + 0.24 * len(shown)))
    ax.bar_label(ax.barh(range(len(shown)), amounts.iloc[shown], color=BLUE), fmt="%.3g", padding=3)
    ax.margins(x=0.12)
    ax.set_yticks(range(len(shown)), labels)
    ax.set(xlabel="runs" if isinstance(design, Plan) else "weight", ylim=(len(shown) - 0.4, -0.6))
    cut = f" (the heaviest {len(shown)} of {len(points)})" if len(points) > len(shown) else ""
    ax.set_title(plain(", ".join(points.columns))[:70] + cut, loc="left", fontsize="medium")
    return cast("Figure", ax.figure)
