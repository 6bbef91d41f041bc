"""Tables as users give them: pandas, polars or Arrow, or a dict of columns."""

import re
from collections.abc import Collection, Mapping
from typing import Any, Protocol, TypeAlias, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from .errors import DesignError

Given = TypeVar("Given")


class ArrowTable(Protocol):
    """A polars or Arrow table. Neither package is needed unless you use it."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


TableLike: TypeAlias = pd.DataFrame | ArrowTable | Mapping[str, ArrayLike]
# Runs: a table of their settings or, for an array model, an array of their regressors.
RunsLike: TypeAlias = TableLike | ArrayLike


def in_pandas(value: Given) -> Given | pd.DataFrame | pd.Series:
    """A polars or Arrow table or column in pandas, and anything else as it is."""
    given: Any = value
    packages = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    if "pyarrow" in packages and hasattr(given, "to_pandas"):
        return given.to_pandas()
    if "polars" not in packages:
        return value
    if hasattr(given, "get_columns") or hasattr(given, "collect"):
        columns = given.lazy().collect().get_columns()
        return pd.DataFrame({column.name: in_pandas(column) for column in columns})
    if not hasattr(given, "to_numpy"):
        return value
    # polars's own conversion needs pyarrow. Only an Enum has an order among its categories.
    order = getattr(given.dtype, "categories", None)
    if order is not None and hasattr(order, "to_list"):
        return pd.Series(pd.Categorical(given.to_list(), order.to_list()))
    in_numpy = re.fullmatch(r"(Float|U?Int)(8|16|32|64)", str(given.dtype))
    return pd.Series(given.to_numpy() if in_numpy else given.to_list())


def is_table(value: object) -> bool:
    return isinstance(value, pd.DataFrame | Mapping)


def as_table(table: object, name: str) -> pd.DataFrame:
    """A DataFrame with some rows, and with distinct strings as its column names."""
    table = in_pandas(table)
    if isinstance(table, Mapping):
        try:
            table = pd.DataFrame({key: in_pandas(column) for key, column in table.items()})
        except (TypeError, ValueError) as error:
            raise DesignError(f"{name} does not form a table: {error}") from None
    if not isinstance(table, pd.DataFrame):
        raise DesignError(f"{name} must be a DataFrame, not {type(table).__name__}.")
    if len(table) == 0:
        raise DesignError(f"{name} is empty: it has no rows.")
    return named_columns(table)


def require_one_level(frame: pd.DataFrame) -> None:
    if frame.columns.nlevels > 1:
        raise DesignError(
            f"The table's columns have {frame.columns.nlevels} levels of names. Join them, as "
            "with table.set_axis(table.columns.map('_'.join), axis=1)."
        )


def named_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy whose column names are distinct strings."""
    require_one_level(frame)
    frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
    if frame.columns.has_duplicates:
        name = frame.columns[frame.columns.duplicated()][0]
        raise DesignError(f"The table has two columns called `{name}`. Rename one.")
    return frame


def spare_name(name: str, taken: Collection[str]) -> str:
    """The name of a column that we add, prefixed when the user's own columns have taken it."""
    return spare_name(f"design_{name}", taken) if name in taken else name
