"""A row's regressors must not depend on which other rows came with it."""

import contextlib
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ..checks import Array
from ..errors import DesignError

# The factors whose extremes are tried, and how many rows are tried beside those.
_MOST_FACTORS, _SPREAD = 8, 5


def telling_rows(table: pd.DataFrame, factors: Sequence[str]) -> Array:
    """The positions of a few rows: the first, the last, some between, and the extremes."""
    numeric = [name for name in factors if table[name].dtype.kind in "iuf"][:_MOST_FACTORS]
    columns = [np.nan_to_num(table[n].to_numpy(dtype=float, na_value=np.nan)) for n in numeric]
    extremes = [at for values in columns for at in (values.argmin(), values.argmax())]
    return np.unique([*np.linspace(0, len(table) - 1, _SPREAD).astype(int), *extremes])


def first_dependent(
    compute: Callable[[pd.DataFrame], Array], table: pd.DataFrame, within: float
) -> int | None:
    """A column of the (k, columns) result in which a row alone differs from itself in company.

    The difference must exceed a share `within` of the column. A row that fails alone gets a
    neighbour.
    """
    together = compute(table)
    size = np.abs(np.nan_to_num(together, posinf=0, neginf=0)).max(axis=0)
    for i, row in enumerate(together):
        for start, stop in ((i, i + 1), (max(i - 1, 0), max(i + 1, 2))):
            with contextlib.suppress(DesignError), np.errstate(all="ignore"):
                alone = compute(table.iloc[start:stop])[i - start]
                if alone.shape == row.shape:
                    same = np.isclose(alone, row, 0, within * size, equal_nan=True)
                    if not same.all():
                        return int(same.argmin())
                    break
    return None
