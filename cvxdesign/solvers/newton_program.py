"""A working set by the interior-point method."""

from collections.abc import Sequence

import numpy as np

from ..certificates.dual import Dual
from ..checks import Array
from ..constraints.limits import row_sizes
from ..information.factor import inverse_root
from ..running import Clock
from ..task import Task
from ..tolerances import DEPENDENT, DUST, FEASIBLE, TINY
from .curved_cones import Cone
from .epigraph import Epigraph, Iterate, covers
from .interior_point import Derivatives, Optimum, maximise
from .working_set import Attempt, WorkingSet

# Each step factors a dense matrix with a row for every response of every working candidate.
MAX_ROWS = 8000
# From a start nearer than this to a curved edge, steps are short until they have left it.
_LEAST_DEPTH = 0.05


def is_smooth(task: Task) -> bool:
    """Whether the criterion is, with at most linear constraints."""
    limits = task.limits
    return task.objective.smooth and not limits.floors and limits.custom is None


def applies(task: Task) -> bool:
    return task.limits.custom is None and all(map(covers, task.objectives))


def solve_newton(working: WorkingSet, attempt: Attempt, clock: Clock) -> tuple[Array, Dual]:
    """The optimal x. The dual is made of gradients there, and of the constraints' multipliers."""
    solve = _smooth if is_smooth(working.task) else _curved
    return solve(working, attempt, clock)


def _smooth(working: WorkingSet, attempt: Attempt, clock: Clock) -> tuple[Array, Dual]:
    rows, base, objective = working.rows, working.base, working.objective

    def derivatives(x: Array) -> tuple[float, Array, Array]:
        return objective.curvature(inverse_root(rows, x, base), rows)

    x, gap = _interior_start(working, attempt.start, attempt.gap)
    (x, _, _), prices = _maximised(working, derivatives, x, gap, attempt.accuracy, clock)
    return x, Dual(objective.slope(inverse_root(rows, x, base))[1], [], prices)


def _curved(working: WorkingSet, attempt: Attempt, clock: Clock) -> tuple[Array, Dual]:
    x, gap = _interior_start(working, attempt.start, max(attempt.gap, _LEAST_DEPTH))
    graph = Epigraph(working.rows, working.base, x, gap)
    goal = graph.piece(working.objective, 1.0)
    # The bound takes the low end of each level, so aim as near to that as is feasible.
    floors = [
        graph.floor(floor.objective, max(floor.level.low, floor.level.high - FEASIBLE / 4))
        for floor in working.task.limits.floors
    ]

    def derivatives(v: Array) -> tuple[float, Array, Array]:
        iterate = Iterate(graph, v)
        return *goal.at(iterate, 1.0), iterate.hessian()

    found, prices = _maximised(
        working, derivatives, graph.start, gap, attempt.accuracy, clock, graph.cones()
    )
    solved = graph.solved(found.x, found.cones)
    return found.x[: len(x)], Dual(goal.plane(solved, 1.0), [f(solved) for f in floors], prices)


def _maximised(
    working: WorkingSet,
    derivatives: Derivatives,
    start: Array,
    gap: float,
    accuracy: float,
    clock: Clock,
    cones: Sequence[Cone] = (),
) -> tuple[Optimum, Array]:
    """The optimum over x and any further variables, and the prices of the rows."""
    room = np.full(len(start), np.inf)
    room[: len(working.room)] = np.where(working.room < working.total, working.room, np.inf)
    limited = np.isfinite(working.low) | np.isfinite(working.high)
    rows, low, high, sizes = _scaled_rows(working, limited)
    matrix = np.hstack([rows, np.zeros((len(rows), len(start) - rows.shape[1]))])
    found = maximise(derivatives, start, room, matrix, low, high, accuracy, clock, gap, cones)
    prices = np.zeros(len(working.low))
    prices[limited] = found.multipliers[1:] / sizes
    return found, working.usable(prices)


def _interior_start(working: WorkingSet, start: Array | None, gap: float) -> tuple[Array, float]:
    """The start, blended with the centre in proportion to its gap, and that gap."""
    room = np.minimum(working.room, 1)
    x, blend = room * min(working.total / room.sum(), 0.9), 1.0
    if start is not None:
        blend = min(max(gap, DUST), 0.2)
        x = (1 - blend) * start + blend * x
    uncapped = (working.room >= working.total).all()
    return x * (working.total / x.sum()) if uncapped else x, blend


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
