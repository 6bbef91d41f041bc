"""A working set by the interior-point method, for a smooth criterion under linear constraints."""

import numpy as np

from ..certificates.dual import Dual
from ..checks import Array
from ..constraints.limits import row_sizes
from ..information.factor import inverse_root
from ..running import Clock
from ..task import Task
from ..tolerances import DEPENDENT, DUST, TINY
from .interior_point import Derivatives, maximise
from .working_set import Attempt, WorkingSet

# Each step factors a dense matrix with a row for every response of every working candidate.
MAX_ROWS = 8000


def applies(task: Task) -> bool:
    limits = task.limits
    return task.objective.smooth and not limits.floors and limits.custom is None


def solve_smooth(working: WorkingSet, attempt: Attempt, clock: Clock) -> tuple[Array, Dual]:
    """The optimal x. The dual is the gradient there, with the rows' multipliers as prices."""
    rows, base, objective = working.rows, working.base, working.objective

    def derivatives(x: Array) -> tuple[float, Array, Array]:
        return objective.curvature(inverse_root(rows, x, base), rows)

    x, prices = maximise_on(working, derivatives, attempt, clock)
    return x, Dual(objective.slope(inverse_root(rows, x, base))[1], [], prices)


def maximise_on(
    working: WorkingSet, derivatives: Derivatives, attempt: Attempt, clock: Clock
) -> tuple[Array, Array]:
    """The best x for any smooth concave function, and the prices of the rows."""
    room = np.where(working.room < working.total, working.room, np.inf)
    x, gap = _interior_start(working, attempt)
    if not np.isfinite(room).any():
        x *= working.total / x.sum()
    limited = np.isfinite(working.low) | np.isfinite(working.high)
    matrix, low, high, sizes = _scaled_rows(working, limited)
    x, multipliers = maximise(derivatives, x, room, matrix, low, high, attempt.accuracy, clock, gap)
    prices = np.zeros(len(working.low))
    prices[limited] = multipliers[1:] / sizes
    return x, working.usable(prices)


def _interior_start(working: WorkingSet, attempt: Attempt) -> tuple[Array, float]:
    """The start, blended with the centre in proportion to its gap, and that gap."""
    room = np.minimum(working.room, 1)
    centre = room * min(working.total / room.sum(), 0.9)
    if attempt.start is None:
        return centre, 1.0
    blend = min(max(attempt.gap, DUST), 0.2)
    return (1 - blend) * attempt.start + blend * centre, blend


def _scaled_rows(working: WorkingSet, limited: Array) -> tuple[Array, Array, Array, Array]:
    """The sum and the limited rows at unit size: their matrix, their limits, the rows' sizes."""
    ones, total = np.ones((1, len(working.index))), np.array([working.total])
    if working.matrix is None:
        return ones, total, total, np.zeros(0)
    sizes = row_sizes(working.matrix)[limited]
    low, high = working.low[limited] / sizes, working.high[limited] / sizes
    # On the support a tight row is nearly parallel to the sum, so measure it from its limit.
    limit = np.where(np.isfinite(high), high, low)
    limit = np.where(np.abs(limit) < 2 * working.total, limit, 0)
    shift = limit[:, None] / max(working.total, TINY)
    rows = working.matrix.toarray()[limited] / sizes[:, None] - shift
    rows[np.abs(rows) < DEPENDENT * np.abs(shift)] = 0
    return (
        np.vstack([ones, rows]),
        np.append(total, low - limit),
        np.append(total, high - limit),
        sizes,
    )
