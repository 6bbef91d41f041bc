"""Interior points leave dust, and spread weight over ties. Prune and polish the support.

Weights below a threshold are dropped, and the rest are solved for again. The first threshold
that costs no more than a sliver of the tolerance wins.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..certificates.bounds import bound_over_list
from ..certificates.dual import Dual
from ..checks import Array
from ..errors import SolverError
from ..information.sources import scores
from ..running import Clock
from ..task import Task
from ..tolerances import AT_BOUND, NOISE, WHOLE_SUM
from . import newton_program
from .caratheodory import caratheodory
from .engine import Engine
from .solution import Solution
from .working_set import Attempt, WorkingSet, with_held

# As shares of the largest weight, boldest first.
_THRESHOLDS = (1e-3, 1e-5, 1e-7, 1e-9, 1e-12, 0)
# No run would be planned for a weight below this share. One that a polish leaves is dropped too,
# and one that the target needs is no sign that the threshold is wrong.
_NEGLIGIBLE = 1e-6
# A polish starts this near to its optimum. Newton's method then reaches rounding error, and a
# conic solver the second figure.
_POLISH_GAP, _CONIC_ACCURACY = 1e-7, 1e-10
_MOST_POLISHES, _MOST_POLISHED_ROWS = 4, 1500
# If a missed tolerance leaves this gap to a design's own gradient, no threshold will close it.
_HOPELESS = 0.01
# With more linear rows than this, Caratheodory's reduction costs more than the solve.
_MOST_REDUCED_ROWS = 500


def pruned(task: Task, solution: Solution, engine: Engine, tol: float, clock: Clock) -> Solution:
    """The sparsest nearby design that gives up no more than a sliver of the tolerance."""
    x = solution.weights - task.limits.lower[solution.support]
    if not (x > 0).any():
        return solution
    support, x = WorkingSet(task, solution.support[x > 0]), x[x > 0]
    spare = tol / 20
    if solution.gap < tol:
        spare = max(min(spare, (tol - solution.gap) / 2), NOISE)
    sparsest = None
    for threshold, keep in _supports(support, x):
        working = WorkingSet(task, support.index[keep])
        trial = _polished(working, x[keep], solution, threshold, engine, spare, clock)
        if trial is None:
            continue
        sparsest = sparsest or trial
        if trial.dual is solution.dual or task.limits.per_candidate:
            break
        # A smooth, nonsingular design should pass the equivalence theorem with its own gradient.
        own = replace(trial, log_upper=bound_over_list(task, trial.dual).log_upper)
        if own.gap <= max(solution.gap, tol / 4):
            return own
        if own.gap > _HOPELESS and solution.gap > tol:
            break
    return solution if sparsest is None else replace(sparsest, dual=solution.dual)


def _supports(working: WorkingSet, x: Array) -> Iterator[tuple[float, Array]]:
    """Each threshold that gives a new support, with a mask of that support."""
    sizes = set()
    for threshold in _THRESHOLDS:
        keep = x > threshold * x.max()
        for _ in range(working.rows.shape[3] if threshold < _NEGLIGIBLE else 0):
            factor = working.factor(x * keep)
            if factor.null is None or working.task.log_value(factor) > -math.inf:
                break
            keep[(x * scores(working.rows, factor.null)).argmax()] = True  # the target needs it
        if keep.sum() not in sizes:
            sizes.add(keep.sum())
            yield threshold, keep


def _polished(
    working: WorkingSet,
    x: Array,
    solution: Solution,
    threshold: float,
    engine: Engine,
    spare: float,
    clock: Clock,
) -> Solution | None:
    """The best weights on a support, or None if they lose more than `spare` against `solution`."""
    if working.room.sum() < working.total - WHOLE_SUM or not working.estimates(x):
        return None
    best = None
    for _ in range(_MOST_POLISHES):
        for trial, dual in _trials(working, working.repaired(x), solution, engine, spare, clock):
            x = working.repaired(trial)
            log_value = working.score(x)
            if log_value > -math.inf and log_value >= solution.log_value - spare:
                best = replace(solution, support=working.index, weights=x, log_value=log_value)
                best = with_held(working.task, replace(best, dual=dual))
                break
        else:
            break
        keep = x > min(threshold, _NEGLIGIBLE) * x.max()
        if keep.all() or not working.estimates(x * keep):
            break
        working, x = WorkingSet(working.task, working.index[keep]), x[keep]
    return best


def _trials(
    working: WorkingSet, x: Array, solution: Solution, engine: Engine, spare: float, clock: Clock
) -> list[tuple[Array, Dual]]:
    """In order of preference: x polished and on fewer points, x polished, and x as it is."""
    trials, size = [(x, solution.dual)], newton_program.dense_size(working.task, len(x))
    with contextlib.suppress(SolverError, np.linalg.LinAlgError):
        if newton_program.is_smooth(working.task) and size <= _MOST_POLISHED_ROWS:
            x, own = newton_program.solve_newton(working, Attempt(NOISE, x, _POLISH_GAP), clock)
            trials.insert(0, (x, own if working.base is None else solution.dual))
        elif working.score(x) < solution.log_value - spare / 10 and not clock.expired:
            accuracy = spare / 20 if engine.uses_newton(working.task) else _CONIC_ACCURACY
            found = engine.solve(working, Attempt(accuracy, x, _POLISH_GAP), spare, clock)
            trials.insert(0, (found.weights, solution.dual))
    x, dual = trials[0]
    return [(_fewest(working, x), dual), *trials]


def _fewest(working: WorkingSet, x: Array) -> Array:
    """The same M and row totals, with fewer weights strictly between their bounds."""
    limits = working.task.limits
    if limits.custom or len(working.low) > _MOST_REDUCED_ROWS:
        return x
    free = x < working.room * (1 - AT_BOUND) if limits.bounded else np.ones(len(x), dtype=bool)
    totals = None if working.matrix is None else working.matrix[:, free].toarray()
    result = x.copy()
    result[free] = caratheodory(working.rows[:, free], x[free], totals)
    return result if (result <= working.room).all() else x
