"""What the rest of the package may ask of a model once it is attached to a space."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from ..checks import Array, listing, spell, unknown
from ..enclosures.graph import Unprovable
from ..errors import DesignError, warn
from ..information.known import Known
from ..information.sources import Source
from ..labels import position_of
from ..spaces.base import Space
from ..spaces.tracing import TracedRegion
from ..tables import spare_name
from ..tolerances import NOISE

# "information": the rows of A_i. "prediction": gradients of the mean, one per response.
# "shift": how the rows of A_i would respond to a block effect, one column per response.
Part: TypeAlias = Literal["information", "prediction", "shift"]
Approximation: TypeAlias = Literal["", "differences", "a numerical integration"]

MAX_PARAMETERS = 500
# Another process may add up a fingerprint in another order, and differ by this share.
_SAME = 1e-10
# Proportions that were rounded to two decimals still sum to 1 within this.
_ROUNDED_SUM = 0.025


class Model(ABC):
    """A model on a space."""

    names: list[str]
    space: Space
    responses = 1
    # What the model calls its response.
    outcomes: Sequence[str] = ()
    # The factors that it takes as labels, even if they are numbers.
    categorical: Collection[str] = ()
    # For each column of a linear model, its degree in each factor that it uses: infinity where it
    # is no polynomial. None if the columns have no such form.
    degrees: list[dict[str, float]] | None = None
    # The prior's weights, and its (T, m) points if the information depends on them.
    prior: Array = np.ones(1)
    theta: Array | None = None
    # Whether the information rows are the gradients of the mean.
    constant_variance = True
    # Whether a candidate's rows are separate responses, or only a factor of its matrix.
    has_responses = True
    # What the rows come from, if they are not exact.
    approximation: Approximation = ""
    # (T, k, r, m): estimates of the errors in some settings' rows, if those were measured.
    row_errors: Array | None = None
    # The relative accuracy of the rows, below which columns cannot be told apart.
    noise = NOISE
    # What the experiment has already, if this model stands for its next stage.
    known = Known()

    @abstractmethod
    def compute(self, table: pd.DataFrame, part: Part) -> Array:
        """(T, k, r, m) rows at a table of settings, with NaN where the model is undefined."""

    def rows(self, table: pd.DataFrame, part: Part = "information") -> Array:
        """`compute`, with an error that names any row where the model is undefined."""
        return self._defined(self.compute(table, part), table)

    def _defined(self, rows: Array, table: pd.DataFrame) -> Array:
        if not np.isfinite(rows).all():
            t, i, r, j = np.argwhere(~np.isfinite(rows))[0]
            shown = [name for name in self.space.names if name in table][:8]
            setting = ", ".join(f"{name} = {table[name].iloc[i]}" for name in shown)
            row = "a point of the region" if table.index.name == "point" else row_name(table, i)
            point = f", at point {t} of the prior" if len(rows) > 1 else ""
            raise DesignError(
                f"The model's column `{self.names[j]}` is {spell(rows[t, i, r, j])} at "
                f"{row} ({setting}){point}. "
                "Remove that setting or change the model."
            )
        return rows

    def traced(self, region: TracedRegion, part: Part = "information") -> Array:
        """The (r, m) rows as nodes of the region's graph, if the model has such a form."""
        raise Unprovable

    def rows_at(self, support: Array, part: Part = "information") -> Array:
        """`compute` at a support in the model's own space."""
        return self.compute(self.space._settings(support), part)

    def source(self, part: Part = "information", space: Space | None = None) -> Source:
        """The rows of every candidate, or of a region's cloud, computed when they are needed."""
        listed = (self.space if space is None else space)._listed()
        columns = self.responses if part == "shift" else len(self.names)
        shape = (len(self.prior), len(listed), self.responses, columns)
        return Source(shape, lambda index: self.rows(listed.take(index), part)).cached()

    def settings(self, support: Array) -> pd.DataFrame:
        """A support as a new table, from which the model can compute its rows again."""
        return self.space._settings(support).copy()

    def own_column(self, word: str, table: pd.DataFrame) -> str | None:
        """The name under which a table holds our weights or blocks, if it has any.

        A response may be called `weight`. Such a column is ours only if it holds proportions.
        """
        name = spare_name(word, self.space.names)
        if (
            name in self.outcomes
            and (spare := spare_name(word, [*self.space.names, name])) in table
        ):
            return spare
        if name not in table or (name in self.outcomes and not _proportions(table[name])):
            return None
        return name

    def amounts(self, table: pd.DataFrame) -> Array:
        """The count or proportion of each row."""
        if (name := self.own_column("weight", table)) is None:
            return np.ones(len(table))
        amounts = numeric_column(table, name)
        like_a_response = (amounts % 1).any() and amounts.sum() > 1 and not _proportions(amounts)
        if like_a_response and not _proportions(amounts / 100):
            warn(
                f"The `{name}` column sums to {amounts.sum():.6g}, and is read as proportions. "
                f"If it is a response, drop it, or start the formula with `{name} ~`.",
                UserWarning,
            )
        return amounts

    def fingerprint(self) -> Array:
        """Numbers that follow whatever part of the model we could not copy."""
        return np.zeros(0)

    def require_unchanged(self, fingerprint: Array) -> None:
        now = self.fingerprint()
        if now.shape != fingerprint.shape or not np.allclose(now, fingerprint, _SAME, 0, True):
            raise DesignError(
                "The model has changed since the Problem was built: its array was edited in place, "
                "or its callable now returns other values. Build a new Problem."
            )

    @property
    def factors(self) -> list[str]:
        """The columns of the space that the rows depend on."""
        return self.space.names

    def __copy__(self) -> Self:
        """A subclass may be pickled as its recipe, but a copy keeps everything."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def at_point(self, prior_point: int) -> "Model":
        """The same model, with its parameters fixed at one point of the prior."""
        assert self.theta is not None
        local = copy.copy(self)
        local.theta, local.prior = self.theta[[prior_point]], np.ones(1)
        local.row_errors = None if self.row_errors is None else self.row_errors[[prior_point]]
        local.known = self.known.at_point(prior_point)
        return local

    def on(self, space: Space) -> "Model":
        """The same model, on the same settings with another cloud or sample."""
        moved = copy.copy(self)
        moved.space = space
        return moved

    def knowing(self, known: Known) -> Self:
        informed = copy.copy(self)
        informed.known = known
        return informed

    def positions(self, name: str) -> list[int]:
        """The parameters that a name stands for. Spaces and backticks do not matter."""
        found = position_of(name, self.names)
        return [] if found is None else [found]

    def explain(self, column: int, others: dict[int, float]) -> str:
        """Why `column` cannot be estimated, given the earlier columns that determine it."""
        if not others:
            return f"No candidate carries any information about `{self.names[column]}`."
        return (
            f"`{self.names[column]}` cannot be told from {listing(self.names[i] for i in others)}: "
            "their effects are linearly dependent over the candidates. "
            "Add candidates that separate them, or drop a parameter."
        )


def _proportions(values: pd.Series | Array) -> bool:
    numbers = np.asarray(pd.to_numeric(values, errors="coerce"), dtype=float)
    return bool((numbers >= 0).all() and abs(numbers.sum() - 1) <= _ROUNDED_SUM)


def check_size(parameters: int) -> None:
    if parameters > MAX_PARAMETERS:
        raise DesignError(
            f"The model has {parameters:,} parameters, and the limit is {MAX_PARAMETERS}."
        )


def row_name(table: pd.DataFrame, position: int | np.integer) -> str:
    """A row as the user knows it: by its label, or by its line if it came from a file."""
    return f"{'line' if table.index.name == 'line' else 'row'} {table.index[position]}"


def column(table: pd.DataFrame, name: str) -> pd.Series:
    """A column that a model needs, with every value present."""
    if name not in table:
        raise unknown("column", name, table.columns)
    values = table[name]
    bad = values.isna().to_numpy()
    if values.dtype.kind == "f":
        bad = bad | np.isinf(values.to_numpy(dtype=float, na_value=np.nan))
    if bad.any():
        raise DesignError(
            f"Column `{name}` is missing, NaN or infinite at {row_name(table, bad.argmax())}. "
            "Fill it in or remove the row."
        )
    return values


def numeric_column(table: pd.DataFrame, name: str) -> Array:
    """A column as floats. Integers would overflow, and treat ^ as exclusive or."""
    if name in table and np.isfinite(quick := _floats(table[name])).all():
        return quick
    values = column(table, name)
    if values.dtype.kind in "cmM":
        raise DesignError(f"Column `{name}` has type {values.dtype}. Convert it to real numbers.")
    if values.dtype.kind not in "iubf":
        converted = pd.to_numeric(values.astype(object), errors="coerce")
        if converted.isna().any():
            at = int(converted.isna().to_numpy().argmax())
            raise DesignError(
                f"Column `{name}` should hold numbers, but {row_name(table, at)} has "
                f"{values.iloc[at]!r}. Correct it. In a formula, write C({name}) for a category."
            )
        values = converted
    return values.to_numpy(dtype=float)


def _floats(values: pd.Series) -> Array:
    """The usual case, which a search meets thousands of times. Any other gives NaN."""
    return values.to_numpy() if values.dtype == np.float64 else np.array(np.nan)
