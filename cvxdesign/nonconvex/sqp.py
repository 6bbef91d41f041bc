"""From one start to a local optimum: sequential quadratic steps, then exact Newton."""

import math
import warnings

import numpy as np
from scipy.optimize import minimize

from ..checks import Array
from .conditions import active, directional
from .program import SmoothProgram


def full_weights(size: int, index: Array, w: Array) -> Array:
    weights = np.zeros(size)
    weights[index] = np.maximum(w, 0)
    return weights / weights.sum()


def local_optimum(
    program: SmoothProgram, index: Array, w: Array, accuracy: float
) -> tuple[Array, Array]:
    """A local optimum over all candidates, by adding those with a positive derivative."""
    limits, size = program.task.limits, program.task.candidates.size
    every, previous = np.arange(size), -math.inf
    for _ in range(60):
        w = _sequential_quadratic(program, index, w)
        keep = w > 1e-9
        if not keep.any():
            return index, np.full(len(index), 1 / len(index))
        index, w = index[keep], polish(program, index[keep], w[keep] / w[keep].sum())
        state = active(program, index, w, False, 1e-7, at=every)
        if state.values[0] <= previous + 1e-12 * abs(state.values[0]) or (
            program.squares and _vanished(program, index, w, state.values[0])
        ):
            break
        previous = state.values[0]
        weights = full_weights(size, index, w)
        _, F, worst = directional(state, weights, limits.lower, limits.upper)
        F[(weights > 0) | (limits.upper <= 0)] = -np.inf
        rising = np.argsort(-F)[: np.count_nonzero(max(accuracy, worst / 1e3) < F)]
        if not len(rising):
            break
        new = np.union1d(rising[:3], rising[:: len(rising) // 6 + 1])
        index, w = np.append(index, new), np.append(w, np.zeros(len(new)))
    weights = full_weights(size, index, w)
    return np.flatnonzero(weights), weights[weights > 0]


def _vanished(program: SmoothProgram, index: Array, w: Array, value: float) -> bool:
    if not program.covariances:
        return value > -1e-12
    return program.miss(program.covariances, program.root(program.rows[:, index], w)) < 1e-6


def _sequential_quadratic(program: SmoothProgram, index: Array, w: Array) -> Array:
    """SLSQP on the working set. Values pass through asinh, since they explode near a singular M."""
    rows, k, limits = program.rows[:, index], len(index), program.task.limits
    functions = [*program.pieces, *program.equalities, *program.inequalities]
    count, lifted = len(program.pieces), len(program.pieces) > 1
    scales = np.array([program.scale(f) for f in functions])
    if program.squares:
        root = program.root(rows, w)
        scales[:count] = max(*(-f(root, rows, False)[0] for f in program.pieces), 1e-300)
    tame = np.arange(len(functions)) >= (0 if program.squares else count)
    matrix, right, equal = program.linear(index)
    kinds = np.concatenate(
        [
            [2] * count,
            [0] * len(program.equalities),
            [1] * len(program.inequalities),
            1 - equal,
            [0],
        ]
    )
    matrix, right = np.vstack([matrix, np.ones(k)]), np.append(right, 1)
    cache: dict[bytes, tuple[Array, Array]] = {}

    def evaluate(x: Array) -> tuple[Array, Array]:
        if (key := x.tobytes()) not in cache:
            root = program.root(rows, x[:k])
            values, slopes, _ = zip(*(f(root, rows, False) for f in functions))
            v, g = np.array(values) / scales, np.array(slopes) / scales[:, None]
            v, g = np.where(tame, np.arcsinh(v), v), g / np.where(tame, np.hypot(1, v), 1)[:, None]
            v, g = np.append(v, matrix @ x[:k] - right), np.vstack([g, matrix])
            if lifted:  # the last variable stays below every piece
                v, g = v - x[k] * (kinds == 2), np.column_stack([g, -1.0 * (kinds == 2)])
            cache.clear()
            cache[key] = v, g
        return cache[key]

    def goal(x: Array) -> tuple[float, Array]:
        if lifted:
            return -x[k], -np.eye(k + 1)[k]
        return -evaluate(x)[0][0], -evaluate(x)[1][0]

    constraints = [
        {
            "type": name,
            "fun": lambda x, i=i: evaluate(x)[0][i],
            "jac": lambda x, i=i: evaluate(x)[1][i],
        }
        for name, i in (("eq", kinds == 0), ("ineq", (kinds == 1) | (kinds == 2) & lifted))
        if i.any()
    ]
    bounds = [*zip(limits.lower[index], limits.upper[index]), *[(None, None)] * lifted]
    x = np.append(w, [-1.0] * lifted)
    with warnings.catch_warnings(action="ignore"):
        options = {"maxiter": 150, "ftol": 1e-9}
        x = minimize(
            goal,
            x,
            method="SLSQP",
            jac=True,
            bounds=bounds,
            constraints=constraints,
            options=options,
        ).x
    return np.clip(x[:k], limits.lower[index], limits.upper[index]) if np.isfinite(x).all() else w


def polish(program: SmoothProgram, index: Array, w: Array) -> Array:
    """Newton's method on the optimality conditions, with exact Hessians, while it converges."""
    limits = program.task.limits
    lower, upper = limits.lower[index], limits.upper[index]
    free = (w > lower + 1e-9) & (w < upper - 1e-9)
    w = np.where(free, w, np.where(w > lower + 1e-9, upper, lower))
    best, least = w, math.inf
    for _ in range(8 if free.any() else 0):
        state = active(program, index, w, True, 1e-7, at=index[free])
        J = np.vstack([state.gradients[1:], np.ones(free.sum())])
        slope, misses = state.gradients[0] / state.unit, np.append(state.values[1:], w.sum() - 1)
        multipliers = np.linalg.lstsq(J.T, -slope, rcond=1e-10)[0]
        error = np.abs(slope + multipliers @ J).max() + 1e3 * np.abs(misses).max()
        if not error < least:
            break
        best, least = w, error
        H = state.hessians[0] / state.unit + sum(
            m * h for m, h in zip(multipliers, state.hessians[1:])
        )
        size = max(np.abs(H).max(), 1e-300)
        system = np.block([[H / size, J.T], [J, np.zeros((len(J), len(J)))]])
        right = -np.append((slope + multipliers @ J) / size, misses)
        step = np.linalg.lstsq(system, right, rcond=1e-12)[0][: free.sum()]
        if error < 1e-12:
            break
        if (
            np.abs(step).max() > 1e-2
            or ((w[free] + step <= lower[free]) | (w[free] + step > upper[free])).any()
        ):
            step = np.linalg.lstsq(J, -misses, rcond=1e-10)[0]  # at least meet the constraints
        w = w.copy()
        w[free] = np.clip(w[free] + step, lower[free], upper[free])
    return best
