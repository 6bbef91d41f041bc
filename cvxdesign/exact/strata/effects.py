"""Functions of a group's hard setting, of which its random effect is taken to be a combination."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.linalg import qr

from ...checks import Array
from ...enclosures.graph import Operand
from ...models.base import Model
from ...spaces.regions import Region
from ...spaces.unlisted import stated_factors

# The continuous factors by name, as columns or as nodes.
Amounts: TypeAlias = pd.DataFrame | Mapping[str, Operand]

# With more hard settings than this, their indicators would make a relaxation slow.
_MOST_INDICATORS = 48
# A function adds nothing if less than this share of it lies outside the span of the others.
_INDEPENDENT = 1e-7


class OwnColumns:
    """The model's columns that use only the `hard` factors, as far as its structure shows."""

    def __init__(self, model: Model, hard: Sequence[str]) -> None:
        self.columns = [j for j, used in enumerate(model.degrees or []) if used.keys() <= set(hard)]

    def at(self, table: pd.DataFrame, amounts: Amounts, columns: Array) -> list[Operand]:
        """From discrete settings, continuous ones and the model's columns, as arrays or nodes."""
        return list(columns[self.columns])


class AllFunctions(OwnColumns):
    """Also a constant, the continuous hard factors, and indicators of the discrete hard settings.

    A `sample` of settings shows which of those there are, and which functions repeat others.
    """

    def __init__(self, model: Model, hard: Sequence[str], sample: pd.DataFrame) -> None:
        super().__init__(model, hard)
        space = stated_factors(model.space)
        continuous = space.continuous if isinstance(space, Region) else []
        self._ranges = [name for name in hard if name in continuous]
        self._labels = [name for name in hard if name not in continuous]
        self._settings = self._keys(sample).unique() if self._labels else pd.Index([])
        every = self._every(sample, sample, model.compute(sample, "information")[0, :, 0].T)
        values = np.column_stack([np.broadcast_to(np.asarray(e), len(sample)) for e in every])
        sizes = np.linalg.norm(values, axis=0)
        triangle, order = qr(values / np.where(sizes > 0, sizes, 1), mode="r", pivoting=True)
        self._kept = np.sort(order[: np.count_nonzero(np.abs(triangle.diagonal()) > _INDEPENDENT)])

    def _keys(self, table: pd.DataFrame) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(table[self._labels])

    def _every(self, table: pd.DataFrame, amounts: Amounts, columns: Array) -> list[Operand]:
        functions = [*super().at(table, amounts, columns), 1.0, *(amounts[n] for n in self._ranges)]
        if 0 < len(self._settings) <= _MOST_INDICATORS:
            found = self._settings.get_indexer(self._keys(table))
            functions += [(found == j) * 1.0 for j in range(len(self._settings))]
        return functions

    def at(self, table: pd.DataFrame, amounts: Amounts, columns: Array) -> list[Operand]:
        every = self._every(table, amounts, columns)
        return [every[j] for j in self._kept]
