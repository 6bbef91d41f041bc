"""Models given as numbers: regressors, several responses, or information matrices."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ..checks import Array, listing, real_array, spell, unmasked, valid_text
from ..errors import DesignError
from ..information.sources import BLOCK, Distributed, Source, Stored
from ..labels import first_match
from ..semidefinite import MATRIX_NOISE, matrix_roots
from ..spaces.base import FiniteSpace, Space
from ..spaces.finite import Grid, Table
from ..spaces.unlisted import Unlisted
from ..tables import named_columns, spare_name
from .base import Model, Part, check_size, numeric_column

# The weights of a fingerprint. They differ, so that swapping two rows changes it.
_UNEVEN = np.random.default_rng(0).uniform(1, 2, 1 << 14)


class Information:
    """A model given as the information matrix of each candidate.

    Args:
        matrices: Shape (n, m, m), each symmetric and positive semidefinite.
        parameters: The m names of their rows and columns. By default theta0, theta1 and so on.
    """

    def __init__(self, matrices: ArrayLike, parameters: Iterable[str] | None = None) -> None:
        A = real_array(matrices, "The array of information matrices", [3])
        if A.shape[1] != A.shape[2]:
            raise DesignError(f"Information needs shape (n, m, m), but the shape is {A.shape}.")
        check_size(A.shape[2])
        self._names = None if parameters is None else _checked_names(parameters, A.shape[2])
        self._rows = matrix_roots(A, "Information matrix {}")


def _checked_names(parameters: object, count: int) -> list[str]:
    ordered = isinstance(parameters, Iterable) and not isinstance(parameters, str | set)
    names = list(cast(Iterable[str], parameters)) if ordered else []
    if not ordered or not all(isinstance(name, str) and name for name in names):
        raise DesignError(f"parameters must be a list of names, not {parameters!r}.")
    if len(names) != count:
        raise DesignError(f"There are {len(names)} names for the matrices' {count} parameters.")
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise DesignError(f"Two parameters are called `{repeated[0]}`. Rename one.")
    return [valid_text(str(name)) for name in names]


class ArrayModel(Model):
    """Rows that the user computed. A space only labels them."""

    space: FiniteSpace

    def __init__(self, model: Any, space: Space | None) -> None:
        self.has_responses = not isinstance(model, Information)
        names = None
        if isinstance(model, Information):
            model, names, self.noise = model._rows, model._names, MATRIX_NOISE
        elif isinstance(model, pd.DataFrame):
            frame = Table(model).frame
            names = list(frame.columns)
            model = np.array([numeric_column(frame, name) for name in names]).T
        elif sparse.issparse(model):
            raise DesignError("The model is a sparse matrix. Make it dense with .toarray().")
        distributed = type(model).__module__.startswith("dask.array")
        # Large arrays are read in place; small ones are copied, so later edits cannot reach us.
        large = isinstance(model, np.ndarray) and model.size > BLOCK // 2
        if not distributed and (not large or model.dtype == object or np.ma.is_masked(model)):
            model = _small_array(model)
        if model.dtype.kind not in "iubf":
            raise DesignError(f"The model must hold real numbers, not {model.dtype}.")
        if model.ndim not in (2, 3) or not all(size > 0 for size in model.shape):
            raise DesignError(
                "The model must have shape (candidates, parameters) or (candidates, responses, "
                f"parameters) with known, positive sizes, but its shape is {model.shape}."
            )
        self._in_place = large
        model = model if distributed else np.asarray(model)
        rows = model[None, :, None] if model.ndim == 2 else model[None]
        _, size, self.responses, m = rows.shape
        check_size(m)
        self.names = names or [f"theta{j}" for j in range(m)]
        self._source = Distributed(rows) if distributed else Stored(rows)
        for found in self._source.map(_first_not_finite):
            if found:
                row, j, value = found
                raise DesignError(f"The model has {spell(value)} at row {row}, column {j}.")
        if isinstance(space, Unlisted):
            raise DesignError(f"The model has {size} rows, too few for {space!r}. Use a formula.")
        if not isinstance(space, FiniteSpace | None):
            raise DesignError(
                "An array has no values between its rows. On a region, use a formula."
            )
        if space is not None and len(space) != size:
            raise DesignError(f"The model has {size} rows, but the space has {len(space)}.")
        self.labelled = space is not None
        self.space = Positions(size) if space is None else space
        self.key = spare_name("candidate", space.names if space is not None else ())

    def source(self, part: Part = "information", space: Space | None = None) -> Source:
        if part == "shift" and not self.has_responses:
            raise DesignError("Blocks need regressors: Information matrices have no mean to shift.")
        if space is None and part != "shift":
            return self._source
        if not isinstance(space, FiniteSpace | None):
            raise DesignError("An array has no values on a region. Give the region's regressors.")
        if space is None:
            r = self.responses
            shape = (1, self._source.size, r, r)
            return Source(shape, lambda index: np.tile(np.eye(r), (1, len(index), 1, 1)))
        return super().source(part, space)

    def fingerprint(self) -> Array:
        """An array that is read in place has each run of rows summed, with uneven weights."""
        return np.hstack(list(self._source.map(_weighted_sums))) if self._in_place else np.zeros(0)

    def compute(self, table: pd.DataFrame, part: Part) -> Array:
        return self.source(part).take(self._locate(table))

    def settings(self, support: Array) -> pd.DataFrame:
        table = super().settings(support)
        return table.assign(**{self.key: support}) if self.ambiguous() else table

    def _locate(self, table: pd.DataFrame) -> Array:
        """The candidates that a table's rows name, by position or else by their labels."""
        if self.key in table:
            index = numeric_column(table, self.key)
            bad = (index % 1 != 0) | (index < 0) | (index >= self._source.size)
            if bad.any():
                raise DesignError(f"There is no candidate {index[bad][0]:g}.")
            return index.astype(int)
        names = self.space.names
        if missing := [name for name in names if name not in table]:
            raise DesignError(f"The table lacks {listing(missing)}, so its rows cannot be matched.")
        listed, table = self.space.take(np.arange(len(self.space))), named_columns(table)
        labels, given = (
            pd.MultiIndex.from_arrays([first_match(rows[name], listed[name]) for name in names])
            for rows in (listed, table)
        )
        if labels.has_duplicates:
            raise DesignError(f"Candidates share labels, so the table needs a `{self.key}` column.")
        index = labels.get_indexer(given)
        if (index < 0).any():
            raise DesignError(
                f"Row {table.index[index.argmin()]} matches no candidate, and an array model has "
                "no values elsewhere. Use a formula, or pass the runs' regressors as an array."
            )
        return index

    def ambiguous(self) -> bool:
        """Whether a table needs positions, because the labels do not identify a candidate."""
        return self.labelled and type(self.space) is Table and self.space.frame.duplicated().any()


class Positions(Grid):
    """The space of an array without labels: one column, the position of the row."""

    def __init__(self, size: int) -> None:
        self._size, self.names = size, ["candidate"]

    def __repr__(self) -> str:
        return f"{self._size} rows"

    def take(self, index: ArrayLike) -> pd.DataFrame:
        return pd.DataFrame({"candidate": index}, index=index)


def _small_array(model: ArrayLike) -> Array:
    try:
        return unmasked(model)
    except (TypeError, ValueError) as error:
        raise DesignError(
            "The model must be a formula, a regular array of real numbers, or an Information, "
            f"GLM, Nonlinear or ODE object, but this {type(model).__name__} is none of them: "
            f"{error}"
        ) from None


def _first_not_finite(start: int, rows: Array) -> tuple[int, int, float] | None:
    numbers = rows.ravel(order="K")
    with np.errstate(all="ignore"):
        if np.isfinite(numbers @ numbers) or np.isfinite(rows).all():
            return None
    at = tuple(np.argwhere(~np.isfinite(rows))[0])
    return start + int(at[1]), int(at[3]), float(rows[at])


def _weighted_sums(start: int, rows: Array) -> Array:
    parts = np.array_split(rows[0], rows.shape[1] // len(_UNEVEN) + 1)
    return np.ravel([_UNEVEN[: len(part)] @ part.reshape(len(part), -1) for part in parts])
