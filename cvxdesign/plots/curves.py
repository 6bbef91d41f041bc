"""A model's mean along one factor, with a design's settings on it."""

from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from ..canvas import RED, axes, plain, require
from ..checks import Array, listing, unknown
from ..errors import DesignError
from ..models.base import numeric_column
from ..models.mean_model import MeanModel
from ..problem import Problem
from ..results.design import Design
from ..results.plan import Plan
from ..runs import read_runs
from ..tables import TableLike, as_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS, _MOST_CURVES = 801, 12
# The areas of the markers for no weight, and what the heaviest adds to that.
_AREAS = (20, 120)


def curve(
    problem: Problem,
    design: Design | Plan | TableLike,
    along: str | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """The mean of a Nonlinear or ODE model, with a marker wherever the design measures it.

    There is a curve for each response, and for each of the design's settings of the other factors.
    Under a prior it is the average mean.

    Args:
        problem: Gives the model and the space.
        design: A design, plan or table. A marker's area grows with its weight.
        along: The factor on the horizontal axis: by default the time, or the only factor.
        ax: The axes to draw on, if not new ones.

    Returns:
        The figure.
    """
    require(problem, Problem)
    if not isinstance(model := problem._statement.model, MeanModel):
        raise DesignError("This picture needs a model that states its mean: Nonlinear or ODE.")
    given = design.table if isinstance(design, Design | Plan) else design
    runs, ax = read_runs(model, as_table(given, "The design"), "The design"), axes(ax)
    assert runs.table is not None
    model, table = model.by_reading(runs.table)
    along = _axis(model, along)
    others = [name for name in model.factors if name != along]
    table = table[[along, *others]].reset_index(drop=True)
    amounts = pd.Series(runs.amounts.repeat(len(table) // len(runs.amounts)))
    marks = amounts.groupby([table[name] for name in table], observed=True).sum()
    table, areas = marks.index.to_frame(index=False), _AREAS[0] + _AREAS[1] * marks / marks.max()
    groups = list(table.groupby(others, observed=True)) if others else [((), table)]
    if len(groups) > _MOST_CURVES:
        raise DesignError(f"The design has {len(groups)} curves, and {_MOST_CURVES} can be drawn.")
    with problem._running():
        marked = numeric_column(table, along)
        every = np.append(marked, _extent(model, along))
        x = np.union1d(np.linspace(every.min(), every.max(), _POINTS), marked)
        for setting, own in groups:
            means = np.tensordot(
                model.prior, model.means(own.iloc[[0] * len(x)].assign(**{along: x})), 1
            )
            words = [
                f"{n} = {v:.4g}" if isinstance(v, float) else f"{n} = {v}"
                for n, v in zip(others, setting)
            ]
            for name, y in zip(model.response_names, means.T):
                ax.plot(
                    x, y, label=plain(", ".join([name, *words] if model.responses > 1 else words))
                )
                at = x.searchsorted(own[along])
                ax.scatter(x[at], y[at], areas.iloc[own.index], RED, zorder=3)
    ax.set(
        xlabel=plain(along),
        ylabel=plain(model.response_names[0]) if model.responses == 1 else "mean",
    )
    if len(groups) * model.responses > 1:
        ax.legend(frameon=False)
    return cast("Figure", ax.figure)


def _axis(model: MeanModel, along: str | None) -> str:
    along = along or model.time or (model.factors[0] if len(model.factors) == 1 else None)
    if along is None:
        raise DesignError(f"Name the factor to draw with along=: one of {listing(model.factors)}.")
    if along not in model.factors:
        raise unknown("factor", along, model.factors)
    return along


def _extent(model: MeanModel, along: str) -> Array:
    """The space's values of a factor. A time starts at 0."""
    start = np.zeros(int(along == model.time))
    if along not in model.space.names:
        return start
    return np.append(numeric_column(model.space.specimen(), along), start)
