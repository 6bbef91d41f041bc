"""A table whose rows are most of a grid, as a lattice that allows only those."""

import math

import numpy as np
import pandas as pd

from ..checks import Array
from ..errors import DesignError
from .lattice import Lattice
from .regions import Region

# With more combinations than this for each row, few changes of one factor would stay in the table.
_SPARSEST = 3
# A column with more values than this is not a factor's levels.
_MOST_LEVELS = 50
# NumPy's limit on the axes of an array, in all its versions.
_MOST_COLUMNS = 32


class TableGrid(Lattice):
    """`states` has each row's level numbers."""

    def __init__(self, levels: dict[str, pd.Series], states: Array) -> None:
        super().__init__(Region(dict(levels), None))
        self.states, self._rows = states, np.full(self.sizes, -1)
        self._rows[*states.T] = np.arange(len(states))
        self.conditioned = np.full(len(levels), (self._rows < 0).any())

    @classmethod
    def of(cls, table: pd.DataFrame) -> "TableGrid | None":
        """None if it is far from a grid, or has values that a Grid would not take."""
        codes = {name: pd.factorize(table[name], use_na_sentinel=False)[0] for name in table}
        firsts = {name: np.unique(own, return_index=True)[1] for name, own in codes.items()}
        sizes = list(map(len, firsts.values()))
        if not 0 < len(sizes) <= _MOST_COLUMNS or max(sizes) > _MOST_LEVELS:
            return None
        if math.prod(sizes) > _SPARSEST * len(table):
            return None
        levels = {name: table[name].iloc[first] for name, first in firsts.items()}
        try:
            return cls(levels, np.column_stack(list(codes.values())))
        except DesignError:
            return None

    def rows(self, states: Array) -> Array:
        """The table's row with these levels, or -1."""
        return np.asarray(self._rows[*np.moveaxis(states.astype(int), -1, 0)])

    def allows(self, points: Array) -> Array:
        return self.rows(points) >= 0
