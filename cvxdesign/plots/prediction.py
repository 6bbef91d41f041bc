"""The variance of predictions over the space."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from ..canvas import axes, named, require
from ..information.sources import scores
from ..models.arrays import ArrayModel
from ..problem import Problem
from ..results.design import Design
from ..results.plan import Plan
from ..runs import experiment
from ..tables import RunsLike
from ..tolerances import DUST
from .points import points_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Runs: TypeAlias = Design | Plan | RunsLike


def fraction_of_design_space(
    problem: Problem,
    designs: _Runs | Sequence[_Runs] | Mapping[str, _Runs],
    ax: "Axes | None" = None,
) -> "Figure":
    """Prediction variance per run against the fraction of the space at or below it.

    Args:
        problem: Gives the model and the space.
        designs: A design, plan or table, a list of them, or a dict of them by label.
        ax: The axes to draw on, if not new ones.

    Returns:
        The figure.
    """
    require(problem, Problem)
    formulation, ax = problem._formulation, axes(ax)
    model = formulation.model
    if isinstance(model, ArrayModel):
        predictions = formulation.task.candidates.sample[1]
    else:
        predictions = model.rows(points_of(formulation, evenly=True), "prediction")
    for name, item in named(designs).items():
        kind, new, old = problem._statement.for_table(item, None, name)
        whole = experiment(kind.formulation, new, old)
        rows, factor = whole.context.basis.whiten(predictions), whole.factor
        variances = scores(rows, factor.root * np.sqrt(model.prior)[:, None, None])
        if factor.null is not None:
            variances[scores(rows, factor.null) > DUST**2] = np.nan
        lost = np.isnan(variances).mean()
        label = f"{name} (infinite on {lost:.0%})" if lost else name
        ax.plot(np.linspace(0, 1, len(variances)), np.sort(variances), label=label)
    ax.set(
        xlabel="fraction of the design space",
        ylabel="prediction variance per run",
        xlim=(0, 1),
        ylim=(0, None),
    )
    ax.legend(frameon=False)
    return cast("Figure", ax.figure)
