"""The entry point for a convex task, finite or continuous."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..certificates.dual import Dual
from ..certificates.efficiency import as_value
from ..checks import Array
from ..constraints.limits import Limits
from ..criteria.combined import Least
from ..errors import InfeasibleError, SolverError
from ..running import Clock
from ..task import Task
from ..tolerances import FEASIBLE
from .anchors import first_working_set
from .engine import Engine
from .solution import Solution

# How a space is searched: (task, engine, anchors, tol, clock) -> its solution.
Search: TypeAlias = Callable[[Task, Engine, Array, float, Clock], Solution]


# Most floors are cleared with room to spare, which a rough solve shows.
_ROUGH_TOL = 1e-3


def solve(search: Search, task: Task, engine: Engine, tol: float, clock: Clock) -> Solution:
    """Find candidates on which the constraints can be met, and search from them."""
    engine.check(task)
    anchors = first_working_set(task)
    if not len(anchors):
        return _only_design(search, task, engine, clock)
    if task.limits.floors:
        above = _above_floors(search, task, engine, clock)
        anchors = np.unique(np.concatenate([anchors, above]), axis=0)
    solution = search(task, engine, anchors, tol, clock)
    if solution.log_value == -math.inf and not task.limits.absent:
        in_time = " within the time limit" if clock.expired else ""
        raise SolverError(
            "No solver found weights that estimate the target and meet the constraints to "
            f"{FEASIBLE:g}{in_time}. The constraints may leave "
            "almost no room: try loosening them."
        )
    return solution


def _above_floors(search: Search, task: Task, engine: Engine, clock: Clock) -> Array:
    """The support of a design that clears every floor, found by maximising the least margin."""
    floors = task.limits.floors
    least = Least([floor.objective for floor in floors], [floor.level for floor in floors])
    margin = Task(least, task.candidates, replace(task.limits, floors=()), task.fixed)
    for tol in (_ROUGH_TOL, FEASIBLE):
        found = solve(search, margin, engine, tol, clock.aside())
        if found.log_upper < 0:
            asked = " and ".join(floor.label for floor in floors)
            others = " under the other constraints" if task.limits.per_candidate else ""
            raise InfeasibleError(
                f"No design meets {asked}{others}: at best it "
                f"reaches {math.exp(found.log_upper):.6g} times the level asked for."
            )
        if found.log_value > 0:
            break
    if not task.limits.bounded:
        return found.support
    return found.support[found.weights > task.limits.lower[found.support]]


def _only_design(search: Search, task: Task, engine: Engine, clock: Clock) -> Solution:
    """The lower bounds use up all the weight, so they are the one feasible design."""
    index = np.flatnonzero(task.limits.lower)
    weights = task.limits.lower[index]
    factor = task.factor(index, weights)
    miss, name = task.violation(index, weights, factor)
    if miss > FEASIBLE:
        raise InfeasibleError(f"The Bounds fix every weight, and those weights miss {name}.")
    free = Task(task.objective, task.candidates, Limits.free(task.candidates.size), task.fixed)
    plane = solve(search, free, engine, _ROUGH_TOL, clock.aside()).dual.plane
    log_value = task.log_value(factor)
    clock.record(as_value(log_value), 1.0)
    dual = Dual(plane, [], np.zeros(len(task.limits.low)))
    return Solution(index, weights, log_value, dual, log_value, engine.method)
