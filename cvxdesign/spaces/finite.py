"""Finite spaces: a table of candidates, or a factorial grid that is never built whole."""

import math
import sys
from collections.abc import Iterable, Mapping, Sized
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..checks import Array, real_array, valid_text
from ..errors import DesignError
from ..expressions import Expression
from ..labels import canonical
from ..tables import in_pandas, named_columns
from .base import FiniteSpace, check_factors

Levels: TypeAlias = Iterable[float] | Iterable[str]

MAX_GRID_ROWS = 100_000_000
# A grid's rows are built so many at a time.
_BLOCK = 1 << 18


class Table(FiniteSpace):
    """A DataFrame of candidates, with the user's own index."""

    def __init__(self, frame: pd.DataFrame) -> None:
        if len(frame) == 0:
            raise DesignError("The table of candidates is empty: it has no rows.")
        self.frame = named_columns(frame)
        self.names: list[str] = list(self.frame.columns)

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, index: Array) -> pd.DataFrame:
        return self.frame.iloc[index]

    def specimen(self) -> pd.DataFrame:
        return self.frame


def factor_levels(name: str, levels: Iterable[object]) -> Array | pd.Categorical:
    """The levels of one factor: a numeric array, or a Categorical for text."""
    levels = in_pandas(levels)
    if not pd.api.types.is_list_like(levels) or isinstance(levels, Mapping | set):
        raise DesignError(f"The levels of `{name}` must be a list, not {levels!r}.")
    if isinstance(getattr(levels, "dtype", None), pd.CategoricalDtype):
        if pd.isna(levels).any() or not len(levels := pd.Categorical(levels).copy()):
            raise DesignError(f"The levels of `{name}` are empty, or have a missing value.")
        return levels
    if isinstance(levels, Sized) and len(levels) > MAX_GRID_ROWS:
        raise DesignError(
            f"`{name}` has {len(levels):,} levels, and the limit is {MAX_GRID_ROWS:,}."
        )
    levels = list(levels)
    text = [isinstance(level, str) for level in levels]
    if levels and all(text):
        return pd.Categorical([valid_text(str(level)) for level in levels])
    if any(text):
        raise DesignError(f"The levels of `{name}` mix text with other values: {levels!r}.")
    checked = real_array(levels, f"The list of levels of `{name}`", [1])
    return np.array(levels) if np.array(levels).dtype.kind in "iub" else checked


def plain(column: ArrayLike) -> Array:
    """A column as an array for arithmetic: integers become floats, which cannot overflow."""
    if isinstance(column, pd.Categorical):
        levels = [canonical(v) if isinstance(v, str) else v for v in column.categories]
        return plain(pd.Index(levels).to_numpy())[column.codes]
    values = np.asarray(column)
    return values.astype(float) if values.dtype.kind in "iubf" else values


class Grid(FiniteSpace):
    """The full factorial of lists of levels, last factor fastest. It is never built whole.

    Args:
        where: Keeps the rows that meet a condition, such as `"temp + 50*ph <= 700"`.
        levels: For each factor, its numbers or its labels.

    Example:
        >>> len(cd.Grid(x=[0, 1, 2], kind=["a", "b"], where="x < 2 or kind == 'a'"))
        5
    """

    def __init__(self, /, *, where: str | None = None, **levels: Levels) -> None:
        if not levels:
            raise DesignError("A Grid needs at least one factor, as in Grid(x=[-1, 0, 1]).")
        self._levels = {name: factor_levels(name, values) for name, values in levels.items()}
        self._shape = tuple(len(values) for values in self._levels.values())
        self._size = math.prod(self._shape)
        self._where = where
        self._kept: Array | None = None
        self.names = list(levels)
        self._vast = self._size > MAX_GRID_ROWS
        if self._vast:
            check_factors(len(levels))
        strides = [math.prod(self._shape[j + 1 :]) for j in range(len(self._shape))]
        self._strides = dict(zip(self.names, strides))
        if where is not None:
            condition = Expression(where, "where").over(self.names)
            if not self._vast:
                self._restrict(condition)

    def __len__(self) -> int:
        if self._vast and (self._where or self._size > sys.maxsize):
            self._require_list()
        return self._size

    def _require_list(self) -> None:
        if self._vast:
            raise DesignError(
                f"This grid has {self._size:,} rows, and no more than {MAX_GRID_ROWS:,} can be "
                "listed. Problem.exact plans runs on it without a list."
            )

    def _positions(self, codes: Array) -> Array:
        """Where the rows with these positions among each factor's levels stand."""
        flat = codes.astype(int) @ np.array(list(self._strides.values()))
        return flat if self._kept is None else np.searchsorted(self._kept[:-1], flat)

    def _coordinates(self, positions: Array) -> Array:
        """The inverse of `_positions`."""
        flat = positions if self._kept is None else self._kept[positions]
        return np.column_stack([self._codes(flat, name) for name in self.names]).astype(float)

    def __repr__(self) -> str:
        factors = ", ".join(f"{name}: {size} levels" for name, size in zip(self.names, self._shape))
        return f"Grid({factors}{f', where {self._where}' if self._where else ''})"

    def _codes(self, flat: Array, name: str) -> Array:
        return flat // self._strides[name] % len(self._levels[name])

    def _restrict(self, condition: Expression) -> None:
        used = {name: plain(v) for name, v in self._levels.items() if name in condition.names}
        kept = []
        for start in range(0, self._size, _BLOCK):
            flat = np.arange(start, min(start + _BLOCK, self._size), dtype=np.int32)
            values = {name: levels[self._codes(flat, name)] for name, levels in used.items()}
            kept.append(flat[np.broadcast_to(condition.holds(values), flat.shape)])
        self._kept = np.concatenate(kept)
        self._size = len(self._kept)
        if not self._size:
            raise DesignError(f"No row of the grid meets where=`{condition.text}`.")

    def take(self, index: ArrayLike) -> pd.DataFrame:
        """Build some of the rows.

        Args:
            index: Their positions.

        Returns:
            A table of them, indexed by position.
        """
        self._require_list()
        index = np.asarray(index)
        flat = index.astype(np.int32) if self._kept is None else self._kept[index]
        columns = {name: v[self._codes(flat, name)] for name, v in self._levels.items()}
        return pd.DataFrame(columns, index=index, copy=False)

    def to_frame(self) -> pd.DataFrame:
        """Every row, in the order of a design's weights."""
        self._require_list()
        return self.take(np.arange(self._size)).reset_index(drop=True)

    def specimen(self) -> pd.DataFrame:
        """The rows from which a formula learns its coding: all, or a sample with every level."""
        if self._size <= _BLOCK:
            return self.to_frame()
        chosen = [np.random.default_rng(0).integers(self._size, size=_BLOCK // 4)]
        for name, levels in self._levels.items():
            if self._kept is None:
                chosen.append(np.arange(len(levels)) * self._strides[name])
                continue
            witness = np.zeros(len(levels), dtype=int)
            for start in range(0, self._size, _BLOCK):
                codes = self._codes(self._kept[start : start + _BLOCK], name)
                witness[codes] = np.arange(start, start + len(codes))
            chosen.append(witness)
        return self.take(np.unique(np.concatenate(chosen)))
