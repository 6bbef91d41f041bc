"""A working set whose criterion and floors are all smooth, by the method of multipliers.

With margins c_j(x) above the floors, maximise f(x) - sum_j max(0, mu_j - rho c_j(x))^2 / (2 rho),
then set each mu_j to the term that was squared (Rockafellar 1973). Unlike a cone form, this is not
troubled by eigenvalues of very different sizes.
"""

import functools
from dataclasses import replace

import numpy as np

from ..certificates.dual import Dual
from ..checks import Array
from ..information.factor import inverse_root
from ..running import Clock
from ..task import Task
from ..tolerances import FEASIBLE, TINY
from .smooth_program import maximise_on
from .working_set import Attempt, WorkingSet

_MOST_ROUNDS = 30
# rho starts here, and grows by the second figure whenever a round gains little.
_FIRST_PENALTY, _GROWTH, _MOST_PENALTY = 100.0, 10, 1e13
# A floor is met to this, well inside what we promise.
_MISS = FEASIBLE / 10


def applies(task: Task) -> bool:
    smooth = all(objective.smooth for objective in task.objectives)
    return smooth and bool(task.limits.floors) and task.limits.custom is None


def solve_with_floors(working: WorkingSet, attempt: Attempt, clock: Clock) -> tuple[Array, Dual]:
    """The optimal x. Each floor's plane is its gradient there, times its multiplier."""
    floors = working.task.limits.floors
    # The bound takes the low end of each level, so aim as near to that as is feasible.
    levels = np.array([max(f.level.low, f.level.high - FEASIBLE / 4) for f in floors])
    multipliers, penalty, before = np.zeros(len(floors)), _FIRST_PENALTY, np.inf
    for _ in range(_MOST_ROUNDS):
        penalised = functools.partial(_penalised, working, levels + multipliers / penalty, penalty)
        x, prices = maximise_on(working, penalised, attempt, clock)
        root = inverse_root(working.rows, x, working.base)
        logs, planes = zip(*(floor.objective.slope(root) for floor in floors))
        margins = np.array(logs) - levels
        multipliers = np.maximum(multipliers - penalty * margins, 0)
        error = max(-margins.min() / _MISS, multipliers @ np.abs(margins) / attempt.accuracy)
        if error <= 1 or clock.expired:
            break
        penalty = min(penalty * (_GROWTH if error > before / _GROWTH**2 else 1), _MOST_PENALTY)
        attempt, before = replace(attempt, start=x, gap=float(np.abs(margins).min())), error
    scaled = [plane.scaled(max(mu, TINY)) for plane, mu in zip(planes, multipliers)]
    return x, Dual(working.objective.slope(root)[1], scaled, prices)


def _penalised(
    working: WorkingSet, targets: Array, penalty: float, x: Array
) -> tuple[float, Array, Array]:
    """The log value, less penalty / 2 times the square of each shortfall from a target."""
    root = inverse_root(working.rows, x, working.base)
    value, gradient, hessian = working.objective.curvature(root, working.rows)
    for floor, target in zip(working.task.limits.floors, targets):
        own, slope, curvature = floor.objective.curvature(root, working.rows)
        if (force := penalty * (target - own)) > 0:
            value, gradient = value - force**2 / (2 * penalty), gradient + force * slope
            hessian = hessian + force * curvature - penalty * np.outer(slope, slope)
    return value, gradient, hessian
