"""From one start to a local optimum over all candidates.

As in column generation, the search keeps a working set. Sequential quadratic programming finds a
local optimum there, Newton's method on its optimality conditions polishes it, and candidates with
a positive directional derivative of the Lagrangian join the set.
"""

import math

import numpy as np
from scipy.optimize import minimize

from ..checks import Array
from ..solvers.solution import Solution
from ..tolerances import AT_BOUND, DEPENDENT, DUST, NOISE, TINY
from .conditions import active, directional
from .program import Role, SmoothProgram

_MOST_ROUNDS, _MOST_NEWTON_STEPS = 60, 8
# SLSQP has no exact Hessian, and gains little beyond this. It leaves a constraint that binds
# within `_BINDING` of its limit.
_SLSQP, _BINDING = {"maxiter": 150, "ftol": 1e-9}, 1e-7
# Squares are minimised until their roots are this small. From there they are solved as equations.
_VANISHED = 1e-6
# A longer Newton step than this has left the reach of the quadratic model.
_LONGEST_STEP = 0.01
# Conditions that hold to this are met to rounding, as is a relative gain that small.
_EXACT = 10 * NOISE


def normalised(program: SmoothProgram, index: Array, w: Array) -> Solution:
    """Weights on any positions, as proportions on a sorted support."""
    weights = np.zeros(program.task.candidates.size)
    weights[index] = np.maximum(w, 0)
    return Solution.from_weights(weights / weights.sum())


def local_optimum(program: SmoothProgram, start: Solution, accuracy: float) -> Solution:
    """Weights with no directional derivative above `accuracy`, or as near as the search gets."""
    limits, every = program.task.limits, np.arange(program.task.candidates.size)
    index, w, previous = start.support, start.weights, -math.inf
    for _ in range(_MOST_ROUNDS):
        w = _sequential_quadratic(program, index, w)
        if not (keep := w > DUST).any():
            return normalised(program, index, np.ones(len(index)))
        design = polish(program, Solution(index[keep], w[keep] / w[keep].sum()))
        state = active(program, design, _BINDING, at=every)
        value, weights = state.values[0], design.weights_on(every)
        if value <= previous + _EXACT * abs(value) or _vanished(program, design, value):
            break
        _, F, worst = directional(state, weights, limits)
        F[(weights > 0) | (limits.upper <= 0)] = -np.inf
        rising = np.argsort(-F)[: np.count_nonzero(max(accuracy, worst / 1000) < F)]
        if not len(rising):
            break
        new = np.union1d(rising[:3], rising[:: len(rising) // 6 + 1])
        index = np.append(design.support, new)
        w, previous = weights[index], value
    return normalised(program, design.support, design.weights)


def _vanished(program: SmoothProgram, design: Solution, value: float) -> bool:
    if program.covariances:
        return program.meets_targets(program.root_at(design.support, design.weights), _VANISHED)
    return program.squares and value > -(_VANISHED**2)


def _sequential_quadratic(program: SmoothProgram, index: Array, w: Array) -> Array:
    """SciPy's SLSQP on the working set. With several pieces, a last variable stays below them."""
    k, limits = len(index), program.task.limits
    functions, lifted = _Functions(program, index, w), len(program.pieces) > 1
    lower, upper, roles = limits.lower[index], limits.upper[index], functions.roles

    def goal(x: Array) -> tuple[float, Array]:
        if lifted:
            return -x[k], -np.eye(k + 1)[k]
        values, gradients = functions.at(x)
        return -values[0], -gradients[0]

    def constraint(kind: str, chosen: Array) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda x: functions.at(x)[0][chosen],
            "jac": lambda x: functions.at(x)[1][chosen],
        }

    constraints = [constraint("eq", roles == Role.EQUALITY)]
    if (above := (roles == Role.INEQUALITY) | (roles == Role.PIECE) & lifted).any():
        constraints.append(constraint("ineq", above))
    bounds = list(zip(lower, upper))
    x, bounds = (np.append(w, -1.0), [*bounds, (None, None)]) if lifted else (w, bounds)
    with np.errstate(all="ignore"):
        x = minimize(
            goal,
            x,
            method="SLSQP",
            jac=True,
            bounds=bounds,
            constraints=constraints,
            options=_SLSQP,
        ).x
    return np.clip(x[:k], lower, upper) if np.isfinite(x).all() else w


class _Functions:
    """The pieces, the constraints and the sum on a working set, at unit scale.

    Covariances explode near a singular M, so all but a log value pass through asinh.
    """

    def __init__(self, program: SmoothProgram, index: Array, w: Array) -> None:
        self.program, self.rows, pieces = program, program.rows[:, index], len(program.pieces)
        self.smooth = [*program.pieces, *program.equalities, *program.inequalities]
        self.scales = np.array([program.scale(f) for f in self.smooth])
        if program.squares:
            self.scales[:pieces] = max(-program.value(program.root(self.rows, w)), TINY)
        self.tamed = np.arange(len(self.smooth)) >= (0 if program.squares else pieces)
        matrix, right, roles = program.linear(index)
        self.matrix, self.right = np.vstack([matrix, np.ones(len(index))]), np.append(right, 1)
        counts = [pieces, len(program.equalities), len(program.inequalities)]
        smooth_roles = np.repeat([Role.PIECE, Role.EQUALITY, Role.INEQUALITY], counts)
        self.roles = np.concatenate([smooth_roles, roles, [Role.EQUALITY]])
        self._latest: dict[bytes, tuple[Array, Array]] = {}

    def at(self, x: Array) -> tuple[Array, Array]:
        """Values and gradients. SLSQP asks for each in turn, so the latest are kept."""
        if (key := x.tobytes()) not in self._latest:
            self._latest = {key: self._computed(*np.split(x, [self.rows.shape[1]]))}
        return self._latest[key]

    def _computed(self, w: Array, below: Array) -> tuple[Array, Array]:
        root = self.program.root(self.rows, w)
        values, slopes, _ = zip(*(f(root, self.rows, False) for f in self.smooth))
        v, g = np.array(values) / self.scales, np.array(slopes) / self.scales[:, None]
        g /= np.where(self.tamed, np.hypot(1, v), 1)[:, None]
        v = np.append(np.where(self.tamed, np.arcsinh(v), v), self.matrix @ w - self.right)
        g, is_piece = np.vstack([g, self.matrix]), self.roles == Role.PIECE
        return (v - below * is_piece, np.c_[g, -1.0 * is_piece]) if len(below) else (v, g)


def polish(program: SmoothProgram, design: Solution) -> Solution:
    """Newton's method on slope + J'multipliers = 0 and the binding constraints, while it gains."""
    index, w, limits = design.support, design.weights, program.task.limits
    lower, upper = limits.lower[index], limits.upper[index]
    free = (w > lower + AT_BOUND) & (w < upper - AT_BOUND)
    w = np.where(free, w, np.where(w > lower + AT_BOUND, upper, lower))
    best, least = w, math.inf
    for _ in range(_MOST_NEWTON_STEPS if free.any() else 0):
        state = active(program, Solution(index, w), _BINDING, index[free], second=True)
        J = np.vstack([state.gradients[1:], np.ones(free.sum())])
        slope, misses = state.gradients[0] / state.unit, np.append(state.values[1:], w.sum() - 1)
        multipliers = np.linalg.lstsq(J.T, -slope, rcond=DEPENDENT)[0]
        residual = slope + multipliers @ J
        error = np.abs(residual).max() + 1000 * np.abs(misses).max()
        if not error < least:
            break
        best, least = w, error
        if error < _EXACT:
            break
        H = state.lagrangian_hessian(multipliers) / state.unit
        size = max(np.abs(H).max(), TINY)
        system = np.block([[H / size, J.T], [J, np.zeros((len(J), len(J)))]])
        right = -np.append(residual / size, misses)
        step = np.linalg.lstsq(system, right, rcond=_EXACT)[0][: free.sum()]
        leaves_bounds = ((w[free] + step <= lower[free]) | (w[free] + step > upper[free])).any()
        if np.abs(step).max() > _LONGEST_STEP or leaves_bounds:
            step = np.linalg.lstsq(J, -misses, rcond=DEPENDENT)[0]  # at least meet the constraints
        w = w.copy()
        w[free] = np.clip(w[free] + step, lower[free], upper[free])
    return Solution(index, best)
