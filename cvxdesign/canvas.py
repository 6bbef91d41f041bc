"""What every picture shares: axes, colours, labels and argument checks."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .errors import DesignError
from .results.plan import Plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, RED = "#1f5fa8", "#c8321e"
NO_MATPLOTLIB = "Pictures need matplotlib: install cvxdesign with its `plot` extra."


def axes(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.0)) -> "Axes":
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise DesignError(NO_MATPLOTLIB) from None
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: object) -> str:
    """Dollar signs would make matplotlib parse a name as mathematics, and a leading _ hide it."""
    return re.sub("^_", " _", str(text).replace("$", r"\$"))


def require(item: object, *kinds: type) -> None:
    if not isinstance(item, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise DesignError(f"This picture needs a {wanted}, not {type(item).__name__}.")


def named(items: object) -> dict[str, Any]:
    if isinstance(items, Mapping):
        return {plain(name): item for name, item in items.items()}
    listed = items if isinstance(items, list | tuple) else [items]
    names = [
        getattr(item, "method", "plan" if isinstance(item, Plan) else "table") for item in listed
    ]
    return {
        f"{name} {i + 1}" if names.count(name) > 1 else name: item
        for i, (name, item) in enumerate(zip(names, listed))
    }
