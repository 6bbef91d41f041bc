"""Runs in strata: what allows them, and the groups of anybody's table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .checks import Array, unknown
from .errors import DesignError, warn
from .labels import numbered
from .layout import Layout, first_runs, labels_for, require_few
from .models.base import Model, column, row_name
from .models.glm import GLMModel
from .runs import Runs
from .stratum import Stratum, refuse_with_strata


def check_strata(strata: Sequence[Stratum], model: Model, constraints: Sequence[object]) -> None:
    """A random effect adds to one response with a constant variance. Nothing else is modelled."""
    refusals = {
        "a GLM, whose information under random effects has no closed form. Use a formula, or "
        "fixed blocks=": isinstance(model, GLMModel),
        "a variance that changes with the settings": not model.constant_variance,
        "several responses or Information matrices": model.responses > 1 or not model.has_responses,
        "constraints. Restrict the settings with where= instead": bool(constraints),
    }
    refuse_with_strata(refusals)
    for stratum in strata:
        if stratum.name == "weight":
            raise DesignError("A column `weight` holds counts. Give the stratum another name.")
        for name in stratum.factors:
            if name not in model.space.names:
                raise unknown("hard-to-change factor", name, model.space.names)


def grouped(runs: Runs, strata: tuple[Stratum, ...], earlier: bool = False) -> Runs:
    """With a row for each run, and the layout that the table's columns or the strata give.

    `earlier` runs that name no groups are taken to have been set up afresh, one by one.
    """
    if not runs.counted:
        raise DesignError("Proportions cannot be put in strata. Give a row for each run.")
    require_few(runs.amounts.sum())
    each = np.repeat(np.arange(len(runs.amounts)), runs.amounts.astype(int))
    table = pd.DataFrame(index=each) if runs.table is None else runs.table.iloc[each]
    groups = []
    for stratum in strata:
        if stratum.name in table or (stratum.groups is None and not earlier):
            labels = column(table, stratum.name)
        elif earlier:
            labels = pd.Series(range(len(each)))
            warn(
                f"The existing runs have no column `{stratum.name}`, so each counts as a group "
                "of its own.",
                UserWarning,
            )
        else:
            labels = labels_for(stratum, len(each))
        groups.append(numbered(labels))
        if runs.table is not None:
            _require_held(stratum, table, labels, groups[-1])
    return replace(
        runs,
        rows=runs.rows[:, each],
        amounts=np.ones(len(each)),
        blocks=None if runs.blocks is None else runs.blocks[each],
        table=None if runs.table is None else table,
        layout=Layout(strata, np.array(groups)),
    )


def _require_held(stratum: Stratum, table: pd.DataFrame, labels: pd.Series, groups: Array) -> None:
    first = first_runs(groups)
    for name in stratum.factors:
        levels = numbered(values := column(table, name))
        if (changed := levels != levels[first]).any():
            at = changed.argmax()
            raise DesignError(
                f"`{name}` must be constant within each `{stratum.name}`, but in "
                f"`{stratum.name}` {labels.iloc[at]} it is {values.iloc[first[at]]} at "
                f"{row_name(table, first[at])} and {values.iloc[at]} at {row_name(table, at)}."
            )
