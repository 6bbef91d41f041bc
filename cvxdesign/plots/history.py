"""How the gap closes, update by update."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from ..canvas import axes, named, require
from ..errors import DesignError
from ..results.design import Design
from ..tolerances import NOISE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def convergence(
    designs: Mapping[str, Design] | Sequence[Design], ax: "Axes | None" = None
) -> "Figure":
    """The gap, 1 / bound - 1, against updates.

    Args:
        designs: Designs from several methods, in a list or by label.
        ax: The axes to draw on, if not new ones.

    Returns:
        The figure.
    """
    ax = axes(ax)
    for name, design in named(designs).items():
        require(design, Design)
        bounds = design.history["efficiency_bound"].to_numpy()
        if np.isnan(bounds).all():
            raise DesignError(
                f"`{name}` has no bounds in its history, as its problem is not convex, or its "
                "values are not positive."
            )
        gaps = np.maximum(1 / np.where(bounds > 0, bounds, np.nan) - 1, 10 * NOISE)
        ax.plot(
            np.arange(len(gaps)),
            gaps,
            marker="." if len(gaps) < 30 else "",
            linewidth=1.2,
            label=name,
        )
    ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    ax.set(yscale="log", xlabel="updates", ylabel="certified gap", xlim=(0, None))
    ax.legend(frameon=False)
    return cast("Figure", ax.figure)
