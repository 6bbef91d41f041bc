"""The working-set problem by Newton steps, for smooth criteria under linear constraints."""

import numpy as np

from ..certificates.dual import Dual
from ..checks import Array
from ..constraints.limits import row_sizes
from ..information.factor import inverse_root
from ..running import Clock
from ..task import Task
from .interior_point import maximise
from .working_set import WorkingSet

# Each step factors a dense matrix with a row for every response of every working candidate.
MAX_ROWS = 8000


def applies(task: Task) -> bool:
    limits = task.limits
    return task.objective.smooth and not limits.floors and limits.custom is None


def newton_step(
    working: WorkingSet, start: Array | None, gap: float, accuracy: float, clock: Clock
) -> tuple[Array, Dual]:
    """Solve to `accuracy`, from a `start` that is about `gap` short of the optimum."""
    rows, base, objective = working.rows, working.base, working.objective
    room = np.where(working.room < working.total, working.room, np.inf)
    centre = np.minimum(working.room, 1) * min(
        working.total / np.minimum(working.room, 1).sum(), 0.9
    )
    blend = 1.0 if start is None else min(max(gap, 1e-9), 0.2)
    x = centre if start is None else (1 - blend) * start + blend * centre
    matrix, low, high = np.ones((1, len(x))), np.array([working.total]), np.array([working.total])
    if not np.isfinite(room).any():
        x *= working.total / x.sum()
    if working.matrix is not None:
        used = np.isfinite(working.low) | np.isfinite(working.high)
        sizes = row_sizes(working.matrix)[used]
        least, most = working.low[used] / sizes, working.high[used] / sizes
        # On the support a tight row is nearly parallel to the sum, so measure it from its limit.
        limit = np.where(np.isfinite(most), most, least)
        limit = np.where(np.abs(limit) < 2 * working.total, limit, 0)
        shift = limit / max(working.total, 1e-300)
        shifted = working.matrix.toarray()[used] / sizes[:, None] - shift[:, None]
        rounding = np.abs(shifted) < 1e-10 * np.abs(shift)[:, None]
        matrix = np.vstack([matrix, np.where(rounding, 0, shifted)])
        low, high = np.append(low, least - limit), np.append(high, most - limit)

    def derivatives(x: Array) -> tuple[float, Array, Array]:
        return objective.curvature(inverse_root(rows, x, base), rows)

    x, multipliers = maximise(derivatives, x, room, matrix, low, high, accuracy, clock, blend)
    prices = np.zeros(len(working.low))
    if working.matrix is not None:
        prices[used] = multipliers[1:] / sizes
    plane = objective.slope(inverse_root(rows, x, base))[1]
    return x, Dual(plane, [], usable(prices, working))


def usable(prices: Array, working: WorkingSet) -> Array:
    """A price on a limit that is not there would make the bound infinite."""
    return np.where(np.isfinite(np.where(prices > 0, working.high, working.low)), prices, 0)
