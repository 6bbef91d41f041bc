"""What an experiment has already: the argument `existing`, read."""

import math
from collections.abc import Mapping, Sized
from dataclasses import dataclass

import numpy as np

from .checks import Array
from .errors import DesignError, warn
from .grouping import grouped
from .information.known import Known
from .information.sources import flat
from .models.arrays import ArrayModel
from .models.base import Model
from .precision import ExistingLike, Precision
from .runs import Runs, read_runs
from .stratum import Stratum
from .tables import RunsLike, as_table, in_pandas, is_table


@dataclass(frozen=True)
class Existing:
    """Runs already made, and (T, q, m) rows whose cross-product is a prior precision."""

    runs: Runs | None = None
    precision: Array | None = None
    error: float = 0.0

    def __bool__(self) -> bool:
        return self.runs is not None or self.precision is not None

    @property
    def count(self) -> int:
        return 0 if self.runs is None else len(self.runs.amounts)

    def beside(self, new: float) -> Known:
        """What is known per run, once there are so many new runs."""
        total = self.count + new
        return Known(
            None if self.precision is None else self.precision / math.sqrt(total),
            None if self.runs is None else flat(self.runs.rows) / math.sqrt(total),
            new / total,
            self.error,
            None if self.runs is None else self.runs.table,
        )


def read_existing(
    model: Model, given: ExistingLike | None, strata: tuple[Stratum, ...] = ()
) -> Existing:
    """A table, a Precision, or a list with any number of those and at most one table."""
    listed = list(given) if isinstance(given, list | tuple) else [given]
    if not any(isinstance(item, Precision) for item in listed):
        listed = listed if len(listed) == 1 and is_table(in_pandas(listed[0])) else [given]
    tables = [item for item in listed if not (item is None or isinstance(item, Precision))]
    if len(tables) > 1:
        raise DesignError(
            f"existing may list one table beside a Precision, but lists {len(tables)} items. "
            "Stack them in one table."
        )
    precisions = [item for item in listed if isinstance(item, Precision)]
    parts = [item._rows(model.names, model.positions, len(model.prior)) for item in precisions]
    runs = _runs_made(model, tables[0], [s.name for s in strata]) if tables else None
    return Existing(
        grouped(runs, strata, earlier=True) if runs and strata else runs,
        np.concatenate(parts, axis=1) if parts else None,
        max((item._error for item in precisions), default=0.0),
    )


def _runs_made(model: Model, table: RunsLike, random: list[str]) -> Runs | None:
    """Each row is one run, whatever other columns it has."""
    table = in_pandas(table)
    if isinstance(table, Sized) and not isinstance(table, str) and len(table) == 0:
        return None
    one_number_each = isinstance(table, Mapping) and all(map(np.isscalar, table.values()))
    if one_number_each or (isinstance(table, np.ndarray) and not isinstance(model, ArrayModel)):
        raise DesignError(
            "existing must be a table with a column for each factor. For a matrix of prior "
            "information, or its diagonal by name, write existing=cd.Precision(...)."
        )
    if is_table(table):  # a column called weight may well be the response
        frame = as_table(table, "existing")
        while weight := model.own_column("weight", frame):
            warn(
                f"Each existing row counts as one run, and the `{weight}` column is ignored.",
                UserWarning,
            )
            frame = frame.drop(columns=weight)
        table = frame
    return read_runs(model, table, "existing", random)
