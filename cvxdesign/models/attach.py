"""From the `model` and `space` arguments of a Problem to a Model."""

from typing import TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from ..errors import DesignError
from ..snapshots import snapshot
from ..spaces.base import Space
from ..spaces.finite import Grid, Table
from ..spaces.regions import Region
from ..spaces.shapes import Box, Mixture
from ..spaces.unlisted import Unlisted
from ..tables import ArrowTable, TableLike, as_table, in_pandas, is_table
from .arrays import ArrayModel, Information
from .base import Model
from .formula import FormulaModel
from .glm import GLM, GLMModel
from .nonlinear import Nonlinear, NonlinearModel
from .ode.equations import ODE
from .ode.model import ODEModel
from .prior import Prior, as_prior

# An array may also be a DataFrame of regressors, a memory map or a Dask array.
ModelLike: TypeAlias = (
    str | GLM | Nonlinear | ODE | Information | ArrayLike | pd.DataFrame | ArrowTable
)
SpaceLike: TypeAlias = Grid | Box | Mixture | TableLike


def as_space(space: object, name: str = "The space") -> Space:
    if isinstance(space, Space):
        own = snapshot(space)
        return Unlisted(own) if isinstance(own, Grid | Region) and own._vast else own
    if is_table(space := in_pandas(space)):
        return Table(as_table(space, name).copy())
    hint = " To name a criterion, write criterion=..." if isinstance(space, str) else ""
    raise DesignError(
        f"{name} must be a DataFrame, Grid, Box or Mixture, not {type(space).__name__}.{hint}"
    )


def attach(model: ModelLike, space: SpaceLike | None, to_the_ends: bool) -> Model:
    """With `to_the_ends`, a prior on ranges has points at their ends."""
    where = None if space is None else as_space(space)
    if not isinstance(model, str | GLM | Nonlinear | ODE):
        return ArrayModel(in_pandas(model), where)
    if where is None:
        raise DesignError("This model needs a space: a DataFrame, Grid, Box or Mixture.")
    if isinstance(model, str):
        return FormulaModel(model, where)
    model = snapshot(model)
    if to_the_ends and isinstance(model.theta, Prior) and model.theta._uniform:
        model._prior = as_prior(model.theta._with_ends())
    if isinstance(model, ODE):
        return ODEModel(model, where)
    return GLMModel(model, where) if isinstance(model, GLM) else NonlinearModel(model, where)
