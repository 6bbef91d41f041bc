"""A working set by the interior-point method."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag, qr, solve_triangular

from ..certificates.dual import Dual
from ..checks import Array
from ..constraints.limits import row_sizes
from ..information.factor import inverse_root
from ..information.sources import gram, moments, squares
from ..running import Clock
from ..task import Task
from ..tolerances import DEPENDENT, DUST, FEASIBLE, NOISE, TINY
from .epigraph import Epigraph, Iterate, Solved, covers
from .interior_point import maximise
from .working_set import Attempt, WorkingSet

# Each step factors a dense matrix with a row for every response of every working candidate.
MAX_ROWS = 8000
# From a start nearer than this to a curved edge, steps are short until they have left it.
_LEAST_DEPTH = 0.05
# With this many candidates beyond three for each entry of M, a step of low rank is the quicker.
_WORTH_MIXING = 150


def is_smooth(task: Task) -> bool:
    """Whether the criterion is, with at most linear constraints."""
    limits = task.limits
    return task.objective.smooth and not limits.floors and limits.custom is None


def applies(task: Task) -> bool:
    return task.limits.custom is None and all(map(covers, task.objectives))


def dense_size(task: Task, candidates: int) -> int:
    """The order of the matrix that each step factors, on a working set of so many candidates."""
    dense = 2 * _entries(task) if mixes(task, candidates) else candidates
    return dense * task.candidates.source.shape[2] + len(task.limits.low)


def mixes(task: Task, candidates: int) -> bool:
    """Whether caps have brought in many more candidates than M has entries."""
    return task.limits.bounded and candidates > _WORTH_MIXING + 3 * _entries(task)


def _entries(task: Task) -> int:
    return task.prior_size * math.comb(task.candidates.basis.rank + 1, 2)


def solve_newton(working: WorkingSet, attempt: Attempt, clock: Clock) -> tuple[Array, Dual]:
    """The optimal x. The dual is made of gradients there, and of the constraints' multipliers."""
    smooth, objective = is_smooth(working.task), working.objective
    x, gap = _interior_start(
        working, attempt.start, attempt.gap if smooth else max(attempt.gap, _LEAST_DEPTH)
    )
    rows, mixing, root_at = _fewest_rows(working)
    graph = Epigraph(rows, working.base, root_at, x if mixing is None else mixing @ x, gap)
    goal = graph.piece(objective, 1.0)
    # The bound takes the low end of each level, so aim as near to that as is feasible.
    floors = [
        graph.floor(floor.objective, max(floor.level.low, floor.level.high - FEASIBLE / 4))
        for floor in working.task.limits.floors
    ]

    def derivatives(v: Array) -> tuple[float, Array, Array]:
        if smooth:  # the same, with less copying
            return objective.curvature(root_at(v), rows)
        iterate = Iterate(graph, v)
        return *goal.at(iterate, 1.0), iterate.hessian(dense=mixing is not None)

    further = graph.start[rows.shape[1] :]
    mixing = None if mixing is None else block_diag(mixing, np.eye(len(further)))
    room = np.where(working.room < working.total, working.room, np.inf)
    limited = np.isfinite(working.low) | np.isfinite(working.high)
    matrix, low, high, sizes = _scaled_rows(working, limited)
    v, multipliers, cones = maximise(
        derivatives,
        np.append(x, further),
        np.append(room, np.full(len(further), np.inf)),
        np.hstack([matrix, np.zeros((len(matrix), len(further)))]),
        low,
        high,
        attempt.accuracy,
        clock,
        gap,
        graph.cones(),
        mixing,
    )
    prices = np.zeros(len(working.low))
    prices[limited] = multipliers[1:] / sizes
    solved = Solved.of(inverse_root(working.rows, x := v[: len(x)], working.base), cones)
    return x, Dual(goal.plane(solved, 1.0), [f(solved) for f in floors], working.usable(prices))


def _fewest_rows(working: WorkingSet) -> tuple[Array, Array | None, Callable[[Array], Array]]:
    """Rows, the matrix that turns x into weights on them, and the root of M^-1 from those.

    Caps can need far more candidates than M has entries. A few then span the information of all,
    with weights of either sign, and only those need derivatives.
    """
    rows, base, k = working.rows, working.base, len(working.index)
    if not mixes(working.task, k):
        return rows, None, lambda x: inverse_root(rows, x, base)
    triangle, order = qr(moments(rows).swapaxes(1, 2).reshape(-1, k), mode="r", pivoting=True)
    q = np.count_nonzero(np.abs(triangle.diagonal()) > NOISE * abs(triangle[0, 0]))
    mixing = solve_triangular(triangle[:q, :q], triangle[:q])[:, np.argsort(order)]
    few, known = rows[:, order[:q]], 0.0 if base is None else squares(base)
    return (
        few,
        mixing,
        lambda y: np.linalg.inv(np.linalg.cholesky(gram(few, y) + known)).swapaxes(1, 2),
    )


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
