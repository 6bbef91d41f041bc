"""Certificates for anybody's weights."""

import math
from dataclasses import replace

import numpy as np

from .certificates.bounds import bound_over_space
from .certificates.dual import Dual
from .certificates.efficiency import certificate_for
from .checks import Array
from .errors import InfeasibleError
from .formulation import Formulation
from .nonconvex.conditions import examine
from .nonconvex.relaxations import lagrangian_bound
from .results.certificate import Certificate
from .solvers.solution import Solution

# Weights from elsewhere may miss a constraint by this much, as a solver's usually do.
_LENIENT = 1e-6


def own_gradient(problem: Formulation, index: Array, weights: Array) -> Solution | None:
    """The bound of the equivalence theorem, where the criterion has a gradient at these weights."""
    task = problem.solved_as
    factor = task.factor(index, weights)
    if not (task.objective.smooth and task.limits.absent and factor.null is None):
        return None
    log_value, plane = task.objective.slope(factor.root)
    dual = Dual(plane)
    log_upper = bound_over_space(task, dual, index)
    return problem.translated(Solution(index, weights, log_value, dual, log_upper))


def certify(problem: Formulation, index: Array, weights: Array, tol: float) -> Certificate:
    """For anybody's weights: by their own gradient if that suffices, else by the optimum's dual."""
    task = problem.task
    factor = task.factor(index, weights)
    miss, name = task.violation(index, weights, factor)
    if miss > _LENIENT:
        raise InfeasibleError(
            f"These weights miss {name} by {miss:.3g}, so they have no efficiency."
        )
    own = own_gradient(problem, index, weights)
    if own is None or (own.gap > tol and problem.solved_as is task):
        own = replace(problem.best, support=index, weights=weights).with_best_bound(own)
    return certified(problem, own, tol)


def examined(problem: Formulation, weights: Array, tol: float) -> Certificate:
    """For a problem that is not convex: the local conditions, and a relaxation's bound if any."""
    program = problem.program
    assert program is not None
    conditions = examine(program, weights, tol)
    index = np.flatnonzero(weights)
    status = "local" if conditions.second_order else "unverified"
    if program.covariances:
        root = program.root(program.rows[:, index], weights[index])
        value = min(piece(root, program.rows[:, :1], False)[0] for piece in program.pieces)
        at_zero = conditions.feasible and program.miss(program.covariances, root) <= min(tol, 1e-6)
        value = value if program.estimable(weights) else -math.inf
        return Certificate(
            None,
            value,
            0.0,
            "global" if at_zero else status,
            problem.checked_over,
            conditions=conditions,
        )
    solution = replace(problem.best, support=index, weights=weights[index])
    plain = certified(problem, solution, tol)
    if not conditions.feasible:
        return replace(plain, efficiency_bound=None, optimality=status, conditions=conditions)
    if plain.optimality != "global":
        tighter = lagrangian_bound(
            program, conditions.multipliers / max(plain.value, 1e-300), min(tol, 1e-6)
        )
        solution = solution.with_best_bound(tighter)
    result = certified(problem, solution, min(tol, 1e-6))
    for level in problem.ceilings():
        if level < solution.log_upper:
            result = certified(problem, replace(solution, log_upper=level), min(tol, 1e-6))
    return replace(
        result,
        optimality="global" if result.optimality == "global" else status,
        checked_over=f"all {len(weights):,} candidates, against a convex relaxation",
        conditions=conditions,
    )


def certified(problem: Formulation, solution: Solution, tol: float) -> Certificate:
    design = solution.support, solution.weights
    return certificate_for(
        problem.task, *design, solution.dual, solution.log_upper, tol, problem.checked_over
    )
