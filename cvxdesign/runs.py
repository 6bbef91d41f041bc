"""Runs that have been or will be made: their rows, their blocks, and coordinates that hold them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from .certificates.efficiency import Standing, standing, value_error
from .checks import Array, real_array
from .criteria.context import Context
from .errors import DesignError
from .formulation import Formulation
from .information.candidates import Candidates
from .information.factor import ESTIMABLE, Factor, factorise, stack
from .information.sources import Source, Stored
from .labels import numbered
from .layout import Layout
from .models.arrays import ArrayModel
from .models.base import Model, column
from .spaces.finite import Grid
from .tables import RunsLike, as_table, in_pandas

# A whitened row beyond this is too far outside the candidates to share their coordinates.
_FAR = 30
# So many settings of a grid show whether a formula's columns can make a constant.
_SAMPLED = 8192


@dataclass(frozen=True)
class Runs:
    """Raw rows with a count or weight for each, and a block number if the table names blocks."""

    rows: Array
    amounts: Array
    blocks: Array | None
    table: pd.DataFrame | None
    # Whether the amounts are numbers of runs, and not proportions.
    counted: bool = True
    # If the runs are in strata, each row is one run.
    layout: Layout | None = None

    def shifts(self, problem: Formulation) -> Array:
        if self.table is not None:
            return problem.model.rows(self.table, "shift")
        return np.tile(np.eye(self.rows.shape[2]), (*self.rows.shape[:2], 1, 1))


def read_runs(model: Model, table: RunsLike, name: str, random: Collection[str] = ()) -> Runs:
    """From a table of settings or, for an array model, from the runs' own regressors.

    `random` has the columns of strata, which name no fixed blocks.
    """
    table = in_pandas(table)
    if isinstance(model, ArrayModel) and not isinstance(table, Mapping):
        frame = table if isinstance(table, pd.DataFrame) else None
        if frame is None or (not model.labelled and set(model.names) <= set(frame.columns)):
            rows = real_array(table if frame is None else frame[model.names], name, [2, 3])
            rows = rows.reshape(1, len(rows), -1, rows.shape[-1])
            if rows.shape[3] != len(model.names):
                raise DesignError(
                    f"{name} has {rows.shape[3]} regressors, but the model has {len(model.names)}."
                )
            return Runs(rows, np.ones(rows.shape[1]), None, None)
    table = as_table(table, name)
    amounts, block = model.amounts(table), model.own_column("block", table)
    if amounts.min() < 0 or not amounts.any():
        raise DesignError("The `weight` column must have a positive sum and no negative entry.")
    table, amounts = table[amounts > 0], amounts[amounts > 0]
    is_fixed = block is not None and block not in random
    blocks = numbered(column(table, block)) if block and is_fixed else None
    return Runs(model.rows(table), amounts, blocks, table, not (amounts % 1).any())


def contrasts(sizes: Array) -> Array:
    """Codes for each block that average zero over the runs, so an intercept keeps its meaning."""
    return null_space(np.asarray(sizes, dtype=float)[None])


def with_effects(rows: Array, shifts: Array, codes: Array, common: Array) -> Array:
    """Rows with nuisance columns: the `common` shifts, then each shift times each code."""
    effects = (shifts[..., None] * codes[:, None, None]).reshape(*shifts.shape[:3], -1)
    return np.concatenate([rows, shifts[..., common], effects], axis=3)


def widened(rows: Array, columns: int) -> Array:
    """With zeros for the nuisance parameters."""
    return np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, columns - rows.shape[-1])])


def common_shifts(problem: Formulation) -> Array:
    """The responses whose overall level the model cannot absorb, so that blocks must carry it."""
    source, shifts = problem.task.candidates.source, problem.model.source("shift")
    T, size, r, m = source.shape
    both = Source(
        (T, size, r, m + r), lambda i: np.concatenate([source.take(i), shifts.take(i)], 3)
    )
    if isinstance(problem.model.space, Grid) and problem.model.degrees and size > _SAMPLED:
        some = np.random.default_rng(0).integers(size, size=_SAMPLED)
        both = Stored(both.take(np.append(some, problem.task.candidates.spanning)))
    basis = Candidates(both, noise=max(problem.model.noise, ESTIMABLE)).basis
    absorbed = basis.aliases(int(basis.ranks.argmax()))
    return np.array([j for j in range(r) if m + j not in absorbed], dtype=int)


def context_for(problem: Formulation, rows: Array) -> Context:
    """Coordinates that hold the candidates and these (T, q, m') rows, nuisance columns included."""
    context, basis = problem.context, problem.context.basis
    same_shape = rows.shape[2] == basis.rank == basis.scale.shape[2]
    if same_shape and np.abs(basis.whiten(rows[:, :, None])).max() < _FAR:
        return context
    return replace(context, basis=basis.beside(rows))


@dataclass(frozen=True)
class Experiment:
    """Old and new runs as one design. `rows` are raw, with any nuisance columns.

    Under a `layout`, `factor` is that of X'V^-1 X per run.
    """

    context: Context
    rows: Array
    weights: Array
    factor: Factor
    total: float
    blocks: int
    layout: Layout | None = None

    def scored(
        self, problem: Formulation, log_upper: float, log_proved: float
    ) -> tuple[float, Standing]:
        """The log value, and a lower bound on the efficiency against the optimum."""
        objective = problem.objective_in(self.context)
        log_value = objective.log_value(self.factor)
        error = value_error(log_value, objective, self.context.basis, self.factor)
        return log_value, standing(objective, self.factor, log_value - error, log_upper, log_proved)


def factor_in_strata(layout: Layout, rows: Array, fixed: Array | None) -> Factor:
    """X'V^-1 X per run, beside what is `fixed`. Its rank is judged without V, which keeps it."""
    weights = np.full(layout.runs, 1 / layout.runs)
    null, rows = factorise(rows, weights, fixed).null, layout.decorrelated(rows[:, :, 0])
    rows = rows if null is None else rows - rows @ null @ null.swapaxes(1, 2)
    factor = factorise(rows[:, :, None], weights, fixed)
    return replace(factor, error=factor.error + layout.error)


def experiment(problem: Formulation, new: Runs, old: Runs | None) -> Experiment:
    """If the new runs are in blocks, the old ones form a block too, or several if they say so."""
    parts = [new] if old is None else [new, old]
    amounts, labels = np.concatenate([part.amounts for part in parts]), np.zeros(0, dtype=int)
    if len({part.rows.shape[2] for part in parts}) > 1:
        raise DesignError("The existing runs must have as many responses as the model.")
    rows = np.concatenate([part.rows for part in parts], axis=1)
    if new.blocks is not None:
        for part in parts:
            own = np.zeros(len(part.amounts), dtype=int) if part.blocks is None else part.blocks
            labels = np.append(labels, own + labels.max(initial=-1) + 1)
        shifts = np.concatenate([part.shifts(problem) for part in parts], axis=1)
        codes = contrasts(np.bincount(labels, amounts))[labels]
        rows = with_effects(rows, shifts, codes, common_shifts(problem))
    weights = amounts / amounts.sum()
    precision = problem.model.known.precision
    precision = None if precision is None else widened(precision, rows.shape[3])
    context = context_for(problem, stack(rows, weights, precision))
    fixed = None if precision is None else context.basis.fixed(precision)
    whitened, layout = context.basis.whiten(rows), new.layout
    if layout is None:
        factor = factorise(whitened, weights, fixed)
    else:
        layout = layout.before(old.layout) if old and old.layout else layout
        factor = factor_in_strata(layout, whitened, fixed)
    blocks = int(labels.max(initial=-1)) + 1
    return Experiment(context, rows, weights, factor, float(amounts.sum()), blocks, layout)
