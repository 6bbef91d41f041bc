"""From a solution to the Design that the user gets."""

import math
from typing import Any

import numpy as np

from .certificates.bounds import best_within_bounds, bound_over_list
from .checks import Array
from .constraints.convex import Bounds, EfficiencyAtLeast, Linear
from .errors import warn
from .formulation import Formulation
from .information.candidates import Candidates
from .information.sources import BLOCK, gram
from .judging import certified, examined
from .methods import Outcome
from .results.design import Design
from .running import Clock
from .solvers.solution import Solution
from .spaces.finite import spare_name


def _information(candidates: Candidates, support: Array, weights: Array) -> Array:
    """M in the user's parameters, a block of rows at a time."""
    blocks = len(support) * candidates.source.width // (2 * BLOCK) + 1
    parts = np.array_split(np.arange(len(support)), blocks)
    with np.errstate(over="ignore", invalid="ignore"):
        total = np.sum([gram(candidates.raw(support[i]), weights[i]) for i in parts], axis=0)
        total = (total + total.swapaxes(1, 2)) / 2
    return total[0] if len(total) == 1 else total


def _shadow_prices(problem: Formulation, solution: Solution) -> list[Any]:
    task, dual = problem.task, solution.dual
    # Duals come in the units of the solver's objective; this is what log value is in them.
    unit = math.exp(dual.plane.log_polar + solution.log_value)
    rows, floors = iter(dual.prices / unit), zip(dual.floors, task.limits.floors)
    prices: list[Any] = []
    for constraint in problem.constraints:
        if isinstance(constraint, Linear):
            prices.append(np.array([next(rows) for _ in constraint.lower]))
        elif isinstance(constraint, EfficiencyAtLeast):
            plane, floor = next(floors)
            prices.append(-math.exp(plane.log_polar + floor.level.high) / unit / constraint.level)
        elif isinstance(constraint, Bounds):
            net = bound_over_list(task, dual)[1]
            gain = (net - best_within_bounds(task.limits, net)[1]) / unit
            binding = np.where(
                gain > 0,
                constraint.upper == task.limits.upper,
                constraint.lower == task.limits.lower,
            )
            prices.append(gain * binding)
        else:
            assert task.limits.custom is not None
            groups = dual.custom or [[] for _ in task.limits.custom.functions]
            prices.append(
                [y / unit for y in groups[task.limits.custom.functions.index(constraint)]]
            )
    return prices


def design_from(problem: Formulation, outcome: Outcome, tol: float, clock: Clock) -> Design:
    """Certify what a method found, and warn if that misses the tolerance."""
    found = outcome.found
    if isinstance(found, Solution):
        used = found.weights > 0
        index, weights = found.support[used], found.weights[used]
        certificate = certified(problem, found, tol)
        converged = certificate.optimality != "unverified"
        prices = _shadow_prices(problem, found)
        short = f"an efficiency bound of {certificate.efficiency_bound:.9g}"
    else:
        index, weights = np.flatnonzero(found), found[found > 0]
        certificate, prices = examined(problem, found, tol), []
        assert certificate.conditions is not None
        converged = certificate.conditions.first_order or certificate.optimality == "global"
        short = f"a directional derivative of {certificate.conditions.largest_derivative:.3g}"
        short = short if certificate.conditions.feasible else "weights that are not feasible"
    if not converged:
        reason = "the time limit ran out" if clock.expired else outcome.reason
        warn(f"The {outcome.method} method missed tol={tol:g}, with {short}: {reason}.")
    table = problem.model.settings(index)
    table[spare_name("weight", table.columns)] = weights
    positions, size = problem.task.candidates.numbered(index)
    return Design(
        table=table,
        information=_information(problem.task.candidates, index, weights),
        certificate=certificate,
        converged=converged,
        method=outcome.method,
        history=clock.history(),
        parameters=list(problem.model.names),
        shadow_prices=prices,
        _headline=f"Design for {problem.value_line(certificate.value)}",
        _support=positions,
        _shares=weights,
        _size=size,
        **outcome.extras,
    )
