"""The entry point for a convex task, finite or continuous."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..certificates.dual import Dual
from ..checks import Array
from ..constraints.limits import Limits
from ..criteria.combined import Least
from ..errors import InfeasibleError, SolverError
from ..running import Clock
from ..task import Task
from ..tolerances import FEASIBLE
from .anchors import first_working_set
from .engine import Engine
from .solution import Solution, recorder

# How a space is searched: (task, engine, anchors, tol, clock) -> its solution.
Search: TypeAlias = Callable[[Task, Engine, Array, float, Clock], Solution]


# Most floors are cleared with room to spare, which a rough solve shows.
_ROUGH_TOL = 1e-3
# What may be wrong when a user's own criterion is not solved.
UPSET = "raw units may have upset the conic solvers, so centre and scale the factors"
_NOWHERE = f"The Concave expression may be minus infinity at every design allowed. If not, {UPSET}."
# The shares of an unfinished design that are tried in a blend with a feasible one.
_SHARES = (0.99, 0.9, 0.7, 0.5, 0.3, 0.1, 1e-2, 1e-4, 1e-8, 0)


def solve(search: Search, task: Task, engine: Engine, tol: float, clock: Clock) -> Solution:
    """Find candidates on which the constraints can be met, and search from them."""
    engine.check(task)
    anchors = first_working_set(task)
    if not len(anchors):
        return _only_design(search, task, engine, clock)
    try:
        if task.limits.floors:
            solution = _with_floors(search, task, engine, anchors, tol, clock)
        else:
            solution = search(task, engine, anchors, tol, clock)
    except SolverError as error:
        if not task.objective.signed:
            raise
        raise SolverError(f"{error} {_NOWHERE}") from None
    if solution.log_value == -math.inf and task.objective.signed:
        raise SolverError(f"No design with a finite value was found. {_NOWHERE}")
    if solution.log_value == -math.inf and not task.limits.absent:
        in_time = " within the time limit" if clock.expired else ""
        raise SolverError(
            "No solver found weights that estimate the target and meet the constraints to "
            f"{FEASIBLE:g}{in_time}. The constraints may leave "
            "almost no room: try loosening them."
        )
    return solution


def _with_floors(
    search: Search, task: Task, engine: Engine, anchors: Array, tol: float, clock: Clock
) -> Solution:
    """Search from a design above the floors. If time runs out, that design is the way back."""
    above = _above_floors(search, task, engine, clock)
    used = above.weights > task.limits.lower[above.support] if task.limits.bounded else slice(None)
    anchors = np.unique(np.concatenate([anchors, above.support[used]]), axis=0)
    try:
        found = search(task, engine, anchors, tol, clock)
    except SolverError:
        if not clock.expired:
            raise
        # A conic solver that is cut short may give nothing, and Newton's start still has a dual.
        found = search(task, Engine(), anchors, tol, clock)
    if found.log_value > -math.inf and not clock.expired:
        return found
    # Every criterion is concave, so a design near enough to `above` clears the floors too.
    blends = (_scored(task, _blend([found, above], [share, 1 - share])) for share in _SHARES)
    best = max(blends, key=lambda blend: blend.log_value)
    if best.log_value <= found.log_value:
        return found
    return replace(found, support=best.support, weights=best.weights, log_value=best.log_value)


def _blend(designs: Sequence[Solution], shares: Sequence[float]) -> Solution:
    together = np.concatenate([design.support for design in designs])
    support, place = np.unique(together, axis=0, return_inverse=True)
    parts = [share * design.weights for design, share in zip(designs, shares)]
    weights = np.bincount(place.ravel(), np.concatenate(parts))
    return Solution(support[weights > 0], weights[weights > 0])


def _scored(task: Task, design: Solution) -> Solution:
    factor = task.factor(design.support, design.weights)
    return replace(design, log_value=task.score(design.support, design.weights, factor))


def _above_floors(search: Search, task: Task, engine: Engine, clock: Clock) -> Solution:
    """A design that clears every floor: the mean of their own optima, or that of most margin."""
    floors = task.limits.floors
    if optima := [Solution(*f.level.reached_by) for f in floors if f.level.reached_by]:
        mean = _blend(optima, [1 / len(optima)] * len(optima))
        factor = task.factor(mean.support, mean.weights)
        if not task.violation(mean.support, mean.weights, factor)[0]:
            return mean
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
    return found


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
    recorder(clock, task.objective)(log_value, log_value)
    dual = Dual(plane, [], np.zeros(len(task.limits.low)))
    return Solution(index, weights, log_value, dual, log_value, engine.method)
