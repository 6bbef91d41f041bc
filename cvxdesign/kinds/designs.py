"""From a solution to the Design that the user gets."""

import math
from typing import Any

import numpy as np

from ..certificates.bounds import best_within_bounds, bound_over_list
from ..checks import Array
from ..constraints.convex import Bounds, EfficiencyAtLeast, Linear
from ..errors import warn
from ..formulation import Formulation
from ..information.sources import BLOCK, gram, squares
from ..results.certificate import Certificate
from ..results.design import Design
from ..running import Clock
from ..solvers.solution import Solution
from ..tables import spare_name


def design_from(
    problem: Formulation,
    found: Solution,
    certificate: Certificate,
    prices: list[Any],
    miss: str,
    tol: float,
    clock: Clock,
) -> Design:
    """`miss` says how far a design is from the tolerance, or is empty. A miss is warned of."""
    if miss:
        reason = found.stopped or "it could make no further progress"
        reason = "the time limit ran out" if clock.expired else reason
        warn(f"The {found.method} method missed tol={tol:g}, with {miss}: {reason}.")
    candidates, used = problem.task.candidates, found.weights > 0
    support, weights = found.support[used], found.weights[used]
    table = problem.model.settings(support)
    table[spare_name("weight", table.columns)] = weights
    positions, size = candidates.numbered(support)
    return Design(
        table=table,
        information=_information(problem, support, weights),
        certificate=certificate,
        converged=not miss,
        method=found.method,
        history=clock.history(),
        parameters=list(problem.model.names),
        shadow_prices=prices,
        _headline=f"Design for {problem.value_line(certificate.value)}",
        _support=positions,
        _shares=weights,
        _size=size,
        iterate=found.iterate,
        clusters=found.clusters,
    )


def _information(problem: Formulation, support: Array, weights: Array) -> Array:
    """The M that the criterion sees, in the user's parameters, a block of rows at a time."""
    candidates, known = problem.task.candidates, problem.model.known
    blocks = len(support) * candidates.source.width // (2 * BLOCK) + 1
    parts = np.array_split(np.arange(len(support)), blocks)
    with np.errstate(over="ignore", invalid="ignore"):
        total = np.sum([gram(candidates.raw(support[i]), weights[i]) for i in parts], axis=0)
        if (rows := known.rows) is not None:
            total = known.share * total + squares(rows)
        total = (total + total.swapaxes(1, 2)) / 2
    return total[0] if len(total) == 1 else total


def shadow_prices(problem: Formulation, solution: Solution) -> list[Any]:
    """For each constraint, the change in log value per unit change in its limit."""
    task, dual = problem.task, solution.dual
    # Duals come in the units of the solver's objective; this is what log value is in them.
    unit = dual.plane.per_price(solution.log_value)
    rows, floors = iter(dual.prices / unit), zip(dual.floors, task.limits.floors)
    callables, prices = iter(dual.custom), list[Any]()
    for constraint in problem.constraints:
        if isinstance(constraint, Linear):
            prices.append(np.array([next(rows) for _ in constraint.lower]))
        elif isinstance(constraint, EfficiencyAtLeast):
            plane, floor = next(floors)
            prices.append(-math.exp(plane.log_polar + floor.level.high) / unit / constraint.level)
        elif isinstance(constraint, Bounds):
            net = bound_over_list(task, dual).net
            gain = (net - best_within_bounds(task.limits, net)[1]) / unit
            binding = np.where(
                gain > 0,
                constraint.upper == task.limits.upper,
                constraint.lower == task.limits.lower,
            )
            prices.append(gain * binding)
        else:
            prices.append([y / unit for y in next(callables, [])])
    return prices
