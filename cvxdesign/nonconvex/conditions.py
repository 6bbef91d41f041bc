"""The first- and second-order conditions that a local optimum satisfies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space, orth
from scipy.optimize import linprog

from ..checks import Array
from ..information.sources import moments
from ..results.certificate import Conditions
from .covariance import Covariance
from .program import SmoothProgram


@dataclass(frozen=True)
class Active:
    """The objective and the binding constraints at some weights, to second order if asked.

    Row 0 is the least piece. `kinds` marks each later row: 0 for an equality, 1 for an inequality,
    2 for another piece that ties with it. `unit` standardises the objective's derivatives.
    """

    values: Array
    gradients: Array
    hessians: list[Any]
    kinds: Array
    unit: float
    worst_inequality: float


def active(
    program: SmoothProgram,
    index: Array,
    weights: Array,
    second: bool,
    near: float,
    at: Array | None = None,
) -> Active:
    """Derivatives for the candidates `at` (by default `index`), with constraints within `near`."""
    rows = program.rows[:, index]
    root = program.root(rows, weights)
    rows = rows if at is None else program.rows[:, at]
    pieces: list[Any] = [f(root, rows, second) for f in program.pieces]
    first, *others = sorted(pieces, key=lambda piece: piece[0])
    unit = max(-2 * first[0], 1e-300) if program.squares else 1.0
    found, kinds = [first], []
    for f in program.equalities:
        found.append(tuple(part / program.scale(f) for part in f(root, rows, second)))
        kinds.append(0)
    ties = [tuple((a - b) / unit for a, b in zip(other, first)) for other in others]
    floors = [f(root, rows, second) for f in program.inequalities]
    matrix, right, equal = program.linear(index)
    slopes = matrix if at is None else program.linear(at)[0]
    lines = [(value, slope, 0.0) for value, slope in zip(matrix @ weights - right, slopes)]
    worst = 0.0
    for triple, kind in zip(
        [*ties, *floors, *lines], [2] * len(ties) + [1] * len(floors) + list(1 - equal)
    ):
        worst = max(worst, abs(triple[0]) if kind == 0 else -triple[0])
        if kind == 0 or triple[0] <= near:
            found.append(triple)
            kinds.append(kind)
    values, gradients, hessians = zip(*found)
    return Active(
        np.array(values), np.array(gradients), list(hessians), np.array(kinds), unit, worst
    )


def directional(
    state: Active, weights: Array, lower: Array, upper: Array
) -> tuple[Array, Array, float]:
    """The multipliers that best explain the weights, the directional derivatives, the worst one."""
    slope, constraints = state.gradients[0] / state.unit, state.gradients[1:]
    can_rise, can_fall = weights < upper - 1e-12, weights > lower
    spare = (weights - lower)[can_fall]
    multipliers, level = np.zeros(len(constraints)), float(weights @ slope)
    if len(constraints) or (upper < 1).any() or lower.any():
        # Minimise t, with F_i <= t where a weight can rise and F_i >= -t / (its excess) where it
        # can fall.
        terms = np.column_stack([constraints.T, -np.ones(len(slope))])
        matrix = np.vstack([terms[can_rise], -terms[can_fall] * spare[:, None]])
        matrix = np.vstack(
            [np.c_[matrix, -np.ones(len(matrix))], np.append(state.kinds == 2, [0, 0])]
        )
        right = np.concatenate([-slope[can_rise], slope[can_fall] * spare, [1]])
        signs = [(0 if kind else None, None) for kind in state.kinds] + [(None, None), (0, None)]
        options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        fit = linprog(np.eye(len(signs))[-1], matrix, right, bounds=signs, options=options)
        if fit.success:
            multipliers, level = fit.x[:-2], fit.x[-2]
    F = slope + multipliers @ constraints - level
    return (
        multipliers,
        F,
        float(max(F[can_rise].max(initial=0), -(F[can_fall] * spare).min(initial=0))),
    )


def examine(program: SmoothProgram, weights: Array, tol: float) -> Conditions:
    """The conditions of Mandal, Torsney and Chowdhury (2017, section 2), with constraints."""
    limits, every = program.task.limits, np.arange(len(weights))
    used = np.flatnonzero(weights)
    root, near = program.root(program.rows[:, used], weights[used]), max(tol, 1e-8)
    state = active(program, used, weights[used], False, near, at=every)
    dust = min(np.sqrt(tol), 1e-2)
    multipliers, F, worst = directional(state, weights, limits.lower, limits.upper)
    estimable = program.estimable(weights)
    at_zero = bool(program.covariances) and program.miss(program.covariances, root) <= tol
    misses = program.miss(program.equalities, root), state.worst_inequality
    feasible = estimable and max(*misses, limits.linear_violation(every, weights)[0]) <= near
    # A weight at its bound with a zero derivative may move too, which only widens the test.
    inside = (weights > limits.lower + dust) & (weights < limits.upper - 1e-12)
    free = inside if at_zero else inside | (np.abs(F) <= max(10 * min(worst, tol), 1e-9))
    support = np.flatnonzero(free & (limits.upper > limits.lower))
    hessian, definite = np.zeros((0, 0)), False
    if 0 < len(support) <= 2000:
        state = active(program, used, weights[used], True, near, at=support)
        hessian, definite = _reduced(
            program, state, 0 * multipliers if at_zero else multipliers, support
        )
    forms = [f for f in (*program.covariances, *program.equalities) if isinstance(f, Covariance)]
    covariances = np.array([f(root, program.rows[:, :1], False)[0] + f.target for f in forms])
    first_order = feasible and (at_zero or worst <= tol)
    return Conditions(
        feasible=feasible,
        first_order=first_order,
        second_order=first_order and not at_zero and (definite or not len(support)),
        largest_derivative=0.0 if at_zero else worst,
        support=support,
        reduced_hessian=hessian,
        eigenvalues=np.linalg.eigvalsh(hessian),
        multipliers=np.array(
            [m * state.unit / program.scale(f) for m, f in zip(multipliers, program.equalities)]
        ),
        residuals=np.array([f(root, program.rows[:, :1], False)[0] for f in program.equalities]),
        covariances=covariances if estimable else np.nan * covariances,
        correlations=covariances
        / [(f.spread(root) or 1.0) if estimable else np.nan for f in forms],
    )


def _reduced(
    program: SmoothProgram, state: Active, multipliers: Array, support: Array
) -> tuple[Array, bool]:
    """The Lagrangian's Hessian along the constraints, and whether it is negative definite there."""
    k = len(support)
    hessian = state.hessians[0] + sum(
        state.unit * m * h for m, h in zip(multipliers, state.hessians[1:])
    )
    binding = state.gradients[1:][(state.kinds == 0) | (multipliers > 1e-9)]
    lengths = np.maximum(np.linalg.norm(binding, axis=1, keepdims=True), 1e-300)
    tangent = null_space(np.vstack([np.ones(k), binding / lengths]), 1e-9)
    # Weights can shift between candidates without changing M, and such shifts change nothing.
    features = np.vstack(
        [*moments(program.rows[:, support]).swapaxes(1, 2), program.linear(support)[0]]
    )
    moving = tangent @ orth((features @ tangent).T, 1e-9) if tangent.size else tangent
    curvatures = np.linalg.eigvalsh(moving.T @ hessian @ moving)
    definite = bool((curvatures < -1e-9 * np.abs(hessian).max()).all())
    # Without other constraints, use the paper's basis: the last weight is 1 less the others.
    basis = tangent if len(binding) else np.vstack([np.eye(k - 1), -np.ones(k - 1)])
    return basis.T @ hessian @ basis, definite
