"""Centre runs: every number at the middle of its range, and the labels in turn."""

import numpy as np
import pandas as pd

from ..checks import Array
from ..errors import DesignError, InfeasibleError
from ..labels import first_match
from ..models.arrays import ArrayModel
from ..models.base import Model, numeric_column
from ..spaces.base import Space
from ..spaces.finite import Grid, Table, plain
from ..spaces.lattice import Lattice

# The combinations of labels that are tried, beyond those in turn, where `where` forbids some.
_TRIED = 4096
# A candidate within this share of each range from its middle is the centre.
_AT_CENTRE = 1e-9


def centre_runs(model: Model, lattice: Lattice | None, count: int) -> tuple[pd.DataFrame, Array]:
    """Their table, and the position of each among the candidates, or -1."""
    if lattice is None:
        return _on_table(model, count)
    region, rng = lattice.region, np.random.default_rng(0)
    unit = np.where(region.mixed, region.share / (region.normal.sum() or 1), 0.5)
    codes = np.arange(count)[:, None] % lattice.sizes
    if region.condition is not None:
        codes = np.vstack([codes, rng.integers(lattice.sizes, size=(_TRIED, len(lattice.sizes)))])
    table = lattice.frame(lattice.nearest(np.hstack([np.tile(unit, (len(codes), 1)), codes])))
    middles = {
        name: _middle(region.levels[name])
        for j, name in enumerate(lattice.names)
        if lattice.numbers(j) is not None and name not in model.categorical
    }
    if not middles and not region.dimension:
        raise _no_numbers()
    table = table.assign(**middles)
    if region.condition is not None:
        values = {name: plain(table[name].to_numpy()) for name in table}
        allowed = table[np.broadcast_to(region.condition.holds(values), len(table))]
        if allowed.empty:
            centre = ", ".join(
                f"{n} = {table[n].iloc[0]:g}"
                for n in [*region.continuous, *middles]
                if n in region.condition.names
            )
            raise InfeasibleError(
                f"where=`{region.where}` forbids the centre, which has {centre}. Leave out center=."
            )
        all_in_turn = allowed.index[count - 1 : count].tolist() == [count - 1]
        table = allowed if all_in_turn else allowed.drop_duplicates()
    table = table.iloc[np.arange(count) % len(table)].reset_index(drop=True)
    return table, _on_grid(model.space, table)


def _middle(levels: Array) -> float:
    """The level there if there is one, and otherwise a number free of rounding in its tail."""
    middle = float(levels.min()) / 2 + float(levels.max()) / 2
    near = levels[np.abs(levels - middle) <= _AT_CENTRE * np.ptp(levels.astype(float))]
    return near[0] if len(near) else float(f"{middle:.15g}")


def _on_grid(space: Space, table: pd.DataFrame) -> Array:
    if not isinstance(space, Grid):
        return np.full(len(table), -1)
    codes = np.column_stack([first_match(table[name], space._levels[name]) for name in space.names])
    return np.where((codes >= 0).all(axis=1), space._positions(np.maximum(codes, 0)), -1)


def _on_table(model: Model, count: int) -> tuple[pd.DataFrame, Array]:
    """Candidates at the centre if there are any. New rows have only the columns that matter."""
    if not isinstance(model.space, Table):
        raise DesignError("An array has no centre. Give the centre runs' regressors as existing=.")
    frame = model.space.frame
    numeric = [
        n for n in model.factors if frame[n].dtype.kind in "iuf" and n not in model.categorical
    ]
    if not numeric:
        raise _no_numbers()
    columns = {name: numeric_column(frame, name) for name in numeric}
    middles = {name: _middle(values) for name, values in columns.items()}
    central = np.flatnonzero(np.all([columns[name] == middles[name] for name in numeric], axis=0))
    if len(central):
        positions = np.resize(central, count)
        return model.settings(positions).reset_index(drop=True), positions
    if isinstance(model, ArrayModel):
        raise DesignError(
            "No candidate is at the centre, and an array has no values between its rows."
        )
    table = frame[model.factors].assign(**middles).drop_duplicates()
    return table.iloc[np.arange(count) % len(table)].reset_index(drop=True), np.full(count, -1)


def _no_numbers() -> DesignError:
    return DesignError("center= needs a numeric factor: labels have no middle.")
