"""A linear model on a grid, as a small table for each column over the few factors that it uses."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..information.sources import BLOCK
from ..models.base import Model
from ..spaces.lattice import Lattice, combinations

# The most numbers to compute for the tables: about a second's work.
_MOST_NUMBERS = 4e7
# A column that adds less than this share of its length to the earlier ones is not told from them.
_INDEPENDENT = 1e-9


class Tabulation(NamedTuple):
    """For level numbers x, values[x @ strides + offsets] is the model's row times `transform`.

    The transform makes each column orthogonal to those that use only some of its factors. That
    cures the user's units, and yet a change of one factor leaves most columns alone.
    """

    values: Array
    strides: Array
    offsets: Array
    transform: Array


def tabulated(model: Model, grid: Lattice) -> Tabulation | None:
    """None if the tables would be large, or if the model is undefined or singular on the grid."""
    if model.degrees is None:
        return None
    m, using = len(model.degrees), defaultdict[tuple[int, ...], list[int]](list)
    for column, degrees in enumerate(model.degrees):
        using[tuple(sorted(map(grid.names.index, degrees)))].append(column)
    if m * sum(math.prod(map(int, grid.sizes[list(used)])) for used in using) > _MOST_NUMBERS:
        return None
    strides, offsets = np.zeros((len(grid.names), m), dtype=int), np.zeros(m, dtype=int)
    transform, values, filled = np.zeros((m, m)), [], 0
    for (used, own), rows in zip(using.items(), _rows_by_table(model, grid, list(using))):
        within = set(used)
        columns = [c for other, some in using.items() if within > set(other) for c in some] + own
        block = rows[:, columns] / math.sqrt(len(rows))
        if not np.isfinite(block).all() or len(block) < len(columns):
            return None
        Q, R = np.linalg.qr(block)
        if (np.abs(R.diagonal()) <= _INDEPENDENT * np.abs(R).max(axis=0)).any():
            return None
        transform[np.ix_(columns, own)] = np.linalg.inv(R)[:, -len(own) :]
        values.append(Q[:, -len(own) :].T.ravel() * math.sqrt(len(rows)))
        steps = len(rows) // np.cumprod(grid.sizes[list(used)])
        strides[np.ix_(list(used), own)] = steps[:, None]
        offsets[own], filled = filled + len(rows) * np.arange(len(own)), filled + len(values[-1])
    return Tabulation(np.concatenate(values), strides, offsets, transform)


def _rows_by_table(model: Model, grid: Lattice, tables: list[tuple[int, ...]]) -> Iterator[Array]:
    """The rows at every combination of each set of factors, from few calls to the model."""
    waiting: list[Array] = []
    for count, used in enumerate(tables, 1):
        cells = combinations(grid.sizes[list(used)].tolist())
        waiting.append(np.zeros((len(cells), len(grid.names))))
        waiting[-1][:, list(used)] = cells
        ends = np.cumsum([len(part) for part in waiting])
        if count == len(tables) or ends[-1] * len(model.names) > BLOCK:
            rows = model.compute(grid.frame(np.vstack(waiting)), "information")[0, :, 0]
            yield from np.split(rows, ends[:-1])
            waiting = []
