"""Interior points leave dust and spread weight over ties. Prune, polish and reduce the support."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from ..certificates.bounds import bound_over_list
from ..checks import Array
from ..errors import SolverError
from ..information.factor import factorise
from ..information.sources import scores
from ..running import Clock
from ..task import Task
from . import smooth_program
from .caratheodory import caratheodory
from .engine import Engine
from .solution import Solution
from .working_set import WorkingSet


def clean(task: Task, solution: Solution, engine: Engine, tol: float, clock: Clock) -> Solution:
    """The sparsest nearby design that gives up no more than a sliver of the tolerance."""
    limits = task.limits
    x = solution.weights - limits.lower[solution.support]
    index, x = solution.support[x > 0], x[x > 0]
    spare = max(min(tol / 20, (tol - solution.gap) / 2), 1e-13) if solution.gap < tol else tol / 20
    best, tried, rows = None, set(), task.candidates.rows(index)
    for dust in (1e-3, 1e-5, 1e-7, 1e-9, 1e-12, 0) if len(x) else ():
        keep = x > dust * x.max()
        if task.log_value(factorise(rows, x * keep, task.base)) == -math.inf and dust < 1e-6:
            keep = _made_estimable(task, rows, x, keep)
        if keep.sum() in tried:
            continue
        tried.add(keep.sum())
        trial = _polished(task, solution, index[keep], x[keep], dust, engine, spare, clock)
        if trial is None:
            continue
        best = best or trial
        if trial.dual is solution.dual or limits.per_candidate:
            break
        # A smooth, nonsingular design should pass the equivalence theorem with its own gradient.
        own = bound_over_list(task, trial.dual)[0]
        if own - trial.log_value <= max(solution.gap, tol / 4):
            return replace(trial, log_upper=own)
        if own - trial.log_value > 0.01 and solution.gap > tol:
            break
    return solution if best is None else replace(best, dual=solution.dual)


def _made_estimable(task: Task, rows: Array, x: Array, keep: Array) -> Array:
    """Keep a little of the dust too, where the target cannot do without it."""
    keep = keep.copy()
    for _ in range(rows.shape[3]):
        factor = factorise(rows, x * keep, task.base)
        if factor.null is None or task.log_value(factor) > -math.inf:
            break
        keep[(x * scores(rows, factor.null)).argmax()] = True
    return keep


def _polished(
    task: Task,
    solution: Solution,
    index: Array,
    x: Array,
    dust: float,
    engine: Engine,
    spare: float,
    clock: Clock,
) -> Solution | None:
    """The best weights on a support, or None if they lose more than `spare`."""
    working = WorkingSet(task, index)
    if working.room.sum() < working.total - 1e-12:
        return None
    if task.log_value(working.factor(x)) == -math.inf:
        return None
    goal, found = solution.log_value - spare, None
    for _ in range(4):
        x = working.repaired(x)
        smooth = smooth_program.applies(task) and len(x) * working.rows.shape[2] <= 1500
        trials = [(x, solution.dual)]
        with contextlib.suppress(SolverError, np.linalg.LinAlgError):
            if smooth:
                polished, gradient = smooth_program.newton_step(working, x, 1e-7, 1e-13, clock)
                trials.insert(0, (polished, gradient if working.base is None else solution.dual))
            elif working.score(x) < solution.log_value - spare / 10 and not clock.expired:
                trials.insert(
                    0, (engine.solve(working, x, 1e-6, 1e-10, spare, clock).x, solution.dual)
                )
        fewest = [(working.repaired(_fewest(working, x)), dual) for x, dual in trials[:1]]
        for x, dual in fewest + trials:
            repaired = working.repaired(x)
            if (log_value := working.score(repaired)) >= goal and log_value > -math.inf:
                found = working, repaired, dual, log_value
                break
        else:
            break
        keep = x > min(dust, 1e-6) * x.max()
        if keep.all() or task.log_value(working.factor(x * keep)) == -math.inf:
            break
        working, x = WorkingSet(task, working.index[keep]), x[keep]
    if found is None:
        return None
    working, x, dual, log_value = found
    index, weights = working.weights(x)
    return replace(solution, support=index, weights=weights, log_value=log_value, dual=dual)


def _fewest(working: WorkingSet, x: Array) -> Array:
    if working.task.limits.custom or len(working.low) > 500:
        return x
    free = (
        x < working.room * (1 - 1e-9)
        if working.task.limits.bounded
        else np.ones(len(x), dtype=bool)
    )
    extra = None if working.matrix is None else working.matrix[:, free].toarray()
    result = x.copy()
    result[free] = caratheodory(working.rows[:, free], x[free], extra)
    return result if (result <= working.room).all() else x
