"""From the `model` and `space` arguments of a Problem to a Model."""

from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from ..errors import DesignError
from ..snapshots import snapshot
from ..spaces.base import Space, TableLike
from ..spaces.finite import Grid, Table
from ..spaces.regions import Box, Mixture
from .arrays import ArrayModel, Information
from .base import Model
from .formula import FormulaModel
from .glm import GLM, GLMModel
from .nonlinear import Nonlinear, NonlinearModel

# An array may also be a DataFrame of regressors, a memory map or a Dask array.
ModelLike: TypeAlias = str | GLM | Nonlinear | Information | ArrayLike | pd.DataFrame
SpaceLike: TypeAlias = Grid | Box | Mixture | TableLike


def as_table(table: object, name: str) -> pd.DataFrame:
    """A DataFrame with string column names, from a DataFrame or a dict of columns."""
    if isinstance(table, Mapping):
        try:
            table = pd.DataFrame(table)
        except ValueError as error:
            raise DesignError(f"{name} does not form a table: {error}") from None
    if not isinstance(table, pd.DataFrame):
        raise DesignError(f"{name} must be a DataFrame, not {type(table).__name__}.")
    if len(table) == 0:
        raise DesignError(f"{name} is empty: it has no rows.")
    return Table(table).frame


def as_space(space: object, name: str = "The space") -> Space:
    if isinstance(space, Space):
        return snapshot(space)
    if isinstance(space, pd.DataFrame | Mapping):
        return Table(as_table(space, name).copy())
    hint = " To name a criterion, write criterion=..." if isinstance(space, str) else ""
    raise DesignError(
        f"{name} must be a DataFrame, Grid, Box or Mixture, not {type(space).__name__}.{hint}"
    )


def attach(model: ModelLike, space: SpaceLike | None) -> Model:
    where = None if space is None else as_space(space)
    if not isinstance(model, str | GLM | Nonlinear):
        return ArrayModel(model, where)
    if where is None:
        raise DesignError("This model needs a space: a DataFrame, Grid, Box or Mixture.")
    if isinstance(model, str):
        return FormulaModel(model, where)
    model = snapshot(model)
    return GLMModel(model, where) if isinstance(model, GLM) else NonlinearModel(model, where)
