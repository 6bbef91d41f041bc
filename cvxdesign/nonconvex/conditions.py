"""The first- and second-order conditions that a local optimum satisfies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space, orth
from scipy.optimize import linprog

from ..checks import Array
from ..constraints.limits import Limits
from ..information.sources import moments
from ..results.certificate import Conditions
from ..solvers.solution import Solution
from ..tolerances import FEASIBLE, LP_TOL, TINY, WHOLE_SUM
from .program import Role, SmoothProgram

# A multiplier, derivative or curvature below this share of its scale is zero. It leaves room for
# the rounding in Hessians, which square M's condition number.
_ZERO = 1e-9
# However loose the tolerance, a weight this far above its bound is inside.
_CLEARLY_INSIDE = 0.01
# With more free weights than this, the Hessian is not formed.
_MOST_FREE = 2000


@dataclass(frozen=True)
class Active:
    """The objective and the binding constraints at some weights, to second order if asked.

    Row 0 is the least piece, and `roles` has an entry for each later row: a PIECE is one that ties
    with it. `unit` standardises the objective's derivatives.
    """

    values: Array
    gradients: Array
    hessians: Sequence[Array | float]
    roles: Array
    unit: float
    worst_inequality: float

    def lagrangian_hessian(self, multipliers: Array) -> Array:
        curved = sum(self.unit * m * h for m, h in zip(multipliers, self.hessians[1:]))
        return np.asarray(self.hessians[0] + curved)


def active(
    program: SmoothProgram,
    design: Solution,
    near: float,
    at: Array | None = None,
    second: bool = False,
) -> Active:
    """Derivatives for the candidates `at`, or the support, with the constraints within `near`."""
    at = design.support if at is None else at
    root, rows = program.root_at(design.support, design.weights), program.rows[:, at]
    pieces: list[Sequence[Any]] = [f(root, rows, second) for f in program.pieces]
    least, *others = sorted(pieces, key=lambda piece: piece[0])
    unit = max(-2 * least[0], TINY) if program.squares else 1.0
    # Each of these is a role with a value, a gradient and a Hessian.
    zeros = [
        (Role.EQUALITY, *(part / program.scale(f) for part in f(root, rows, second)))
        for f in program.equalities
    ]
    limits: list[Any] = [
        (Role.PIECE, *((a - b) / unit for a, b in zip(other, least))) for other in others
    ]
    limits += [(Role.INEQUALITY, *f(root, rows, second)) for f in program.inequalities]
    matrix, right, roles = program.linear(design.support)
    lines = zip(roles, matrix @ design.weights - right, program.linear(at)[0])
    limits += [(*line, 0.0) for line in lines]
    misses = [abs(value) if role == Role.EQUALITY else -value for role, value, _, _ in limits]
    binding = [limit for limit in limits if limit[0] == Role.EQUALITY or limit[1] <= near]
    kept, values, gradients, hessians = zip((Role.PIECE, *least), *zeros, *binding)
    worst = max([0.0, *misses])
    return Active(np.array(values), np.array(gradients), hessians, np.array(kept[1:]), unit, worst)


def directional(state: Active, weights: Array, limits: Limits) -> tuple[Array, Array, float]:
    """The multipliers that best explain the weights, the directional derivatives F, the worst one.

    Under constraints the multipliers solve a linear program: minimise t, with F_i <= t where a
    weight can rise, and F_i * (its excess over its bound) >= -t where it can fall.
    """
    slope, constraints = state.gradients[0] / state.unit, state.gradients[1:]
    can_rise, can_fall = weights < limits.upper - WHOLE_SUM, weights > limits.lower
    excess = (weights - limits.lower)[can_fall]
    multipliers, level = np.zeros(len(constraints)), float(weights @ slope)
    if len(constraints) or (limits.upper < 1).any() or limits.lower.any():
        # The variables are the multipliers, the level and t. Tied pieces share a weight of 1.
        terms = np.column_stack([constraints.T, -np.ones(len(slope))])
        matrix = np.vstack([terms[can_rise], -terms[can_fall] * excess[:, None]])
        ties = np.append(state.roles == Role.PIECE, [0, 0])
        matrix = np.vstack([np.c_[matrix, -np.ones(len(matrix))], ties])
        right = np.concatenate([-slope[can_rise], slope[can_fall] * excess, [1]])
        lowest = [*(None if role == Role.EQUALITY else 0 for role in state.roles), None, 0]
        bounds = [(low, None) for low in lowest]
        options = {"primal_feasibility_tolerance": LP_TOL, "dual_feasibility_tolerance": LP_TOL}
        fit = linprog(np.eye(len(bounds))[-1], matrix, right, bounds=bounds, options=options)
        if fit.success:
            multipliers, level = fit.x[:-2], fit.x[-2]
    F = slope + multipliers @ constraints - level
    worst = max(F[can_rise].max(initial=0), -(F[can_fall] * excess).min(initial=0))
    return multipliers, F, float(worst)


def examine(program: SmoothProgram, design: Solution, tol: float) -> Conditions:
    """The conditions of Mandal, Torsney and Chowdhury (2017, section 2), with constraints."""
    limits, every = program.task.limits, np.arange(program.task.candidates.size)
    weights, near = design.weights_on(every), max(tol, FEASIBLE)
    root = program.root_at(design.support, design.weights)
    state = active(program, design, near, every)
    multipliers, F, worst = directional(state, weights, limits)
    estimable, on_target = program.estimable(design), program.meets_targets(root, tol)
    feasible = estimable and infeasibility(program, design) <= near
    first_order = feasible and (on_target or worst <= tol)
    free = weights > limits.lower + min(np.sqrt(tol), _CLEARLY_INSIDE)
    free &= weights < limits.upper - WHOLE_SUM
    if not on_target:  # a weight at its bound with a zero derivative may move too
        free |= np.abs(F) <= max(10 * min(worst, tol), _ZERO)
    support = np.flatnonzero(free & (limits.upper > limits.lower))
    hessian, definite = np.zeros((0, 0)), not len(support)
    if 0 < len(support) <= _MOST_FREE:
        state = active(program, design, near, support, second=True)
        hessian, definite = _reduced(program, state, multipliers * (not on_target), support)
    covariances = np.array([program.value_of(f, root) + f.target for f in program.forms])
    covariances *= 1 if estimable else np.nan
    scales = np.array([program.scale(f) for f in program.equalities])
    return Conditions(
        feasible=feasible,
        first_order=first_order,
        second_order=first_order and not on_target and definite,
        largest_derivative=0.0 if on_target else worst,
        support=support,
        reduced_hessian=hessian,
        eigenvalues=np.linalg.eigvalsh(hessian),
        multipliers=multipliers[: len(scales)] * state.unit / scales,
        residuals=np.array([program.value_of(f, root) for f in program.equalities]),
        covariances=covariances,
        correlations=covariances / [f.spread(root) or 1.0 for f in program.forms],
    )


def infeasibility(program: SmoothProgram, design: Solution) -> float:
    """The worst miss among all the constraints."""
    return max(
        program.miss(program.equalities, program.root_at(design.support, design.weights)),
        active(program, design, 0.0).worst_inequality,
        program.task.limits.linear_violation(design.support, design.weights)[0],
    )


def _reduced(
    program: SmoothProgram, state: Active, multipliers: Array, support: Array
) -> tuple[Array, bool]:
    """The Lagrangian's Hessian along the constraints, and whether it is negative definite there."""
    k = len(support)
    hessian = state.lagrangian_hessian(multipliers)
    binding = state.gradients[1:][(state.roles == Role.EQUALITY) | (multipliers > _ZERO)]
    lengths = np.maximum(np.linalg.norm(binding, axis=1, keepdims=True), TINY)
    tangent = null_space(np.vstack([np.ones(k), binding / lengths]), _ZERO)
    # Weights can shift between candidates without changing M, and such shifts change nothing.
    features = np.vstack(
        [*moments(program.rows[:, support]).swapaxes(1, 2), program.linear(support)[0]]
    )
    moving = tangent @ orth((features @ tangent).T, _ZERO) if tangent.size else tangent
    curvatures = np.linalg.eigvalsh(moving.T @ hessian @ moving)
    definite = bool((curvatures < -_ZERO * np.abs(hessian).max()).all())
    # Without other constraints, use the paper's basis: the last weight is 1 less the others.
    basis = tangent if len(binding) else np.vstack([np.eye(k - 1), -np.ones(k - 1)])
    return basis.T @ hessian @ basis, definite
