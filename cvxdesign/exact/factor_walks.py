"""Walks over changes of one factor, for a formula on some levels of each."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from ..checks import Array
from ..information.product_form import highest_degrees
from ..models.base import Model
from ..spaces.lattice import Lattice
from ..spaces.sampling import sampled
from .factor_neighbours import FactorNeighbours
from .goals import goal_for, is_tuned, level_of
from .incumbent import Incumbent
from .request import PROOF
from .tabulation import tabulated
from .walks import best_plans

# The levels for a factor in which the model is no polynomial, or which `where` names.
_SOME_LEVELS = 9
# Restarts draw their runs from so many settings.
_SAMPLE = 512


def levels_for(model: Model, lattice: Lattice, most: int = 0) -> list[Array]:
    """The values of each coordinate: as few as the model needs, and `most` where it is curved."""
    columns = model.degrees or []
    degrees, levels = highest_degrees(lattice, columns), []
    for j, name in enumerate(lattice.names):
        degree, alone = degrees.get(j, 1), sum(column.keys() == {name} for column in columns)
        count = int(degree) + 1 if degree < _SOME_LEVELS else max(_SOME_LEVELS, 2 * alone + 1)
        count = max(count, _SOME_LEVELS) if lattice.conditioned[j] else count
        finer = lattice.levels(j, most if most and count > 2 else count)
        levels.append(np.union1d(lattice.levels(j, count), finer))
    return levels


def points_on(levels: list[Array], state: Array) -> Array:
    """From level numbers to the lattice's own coordinates."""
    return np.column_stack([values[x] for values, x in zip(levels, state.T)])


def walked(
    best: Incumbent,
    lattice: Lattice,
    levels: list[Array],
    starts: list[Array],
    budget: float,
    rng: np.random.Generator,
    offer: Callable[[Array], None],
) -> list[Array]:
    """The best plans of walks on a grid of these levels, or none if the model has no table there.

    A plan that may meet the bound goes to `offer` at once.
    """
    relaxation, request, grid = best.relaxation, best.request, lattice.on_levels(levels)
    model, basis, pool = relaxation.problem.model, relaxation.basis, best.any_pool
    table = tabulated(model, grid) if basis.rank == basis.scale.shape[2] else None
    if table is None or not table.strides.any():
        return []
    if not len(sample := sampled(grid, max(_SAMPLE, request.runs), rng).astype(int)):
        return []
    some = sample[: request.runs]

    def state_of(points: Array) -> Array:
        nearest = [
            np.abs(x[:, None] - values).argmin(axis=1) for values, x in zip(levels, points.T)
        ]
        return np.where(grid.allows(state := np.column_stack(nearest))[:, None], state, some)

    points_of = functools.partial(points_on, levels)
    m, raw = len(table.offsets), relaxation.raw_at(grid.frame(some), request.block_of)[0, :, 0]
    transform = block_diag(table.transform, np.eye(basis.rank - m))
    coordinates = np.linalg.solve(basis.lift(np.eye(basis.rank)[None])[0], transform)
    goal, level = goal_for(pool, coordinates), math.inf
    if is_tuned(pool, model):
        level = level_of(best.log_upper - PROOF, pool, goal, coordinates, raw @ transform)
    enough = best.watching(level, lambda state: offer(points_of(state)))
    neighbours = FactorNeighbours(grid, table, raw[:, m:], sample)
    found = best_plans(neighbours, goal, list(map(state_of, starts)), budget, rng, enough)
    return list(map(points_of, found))
