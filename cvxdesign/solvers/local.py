"""Problems that are not convex: seeded starts, sequential quadratic steps, then exact Newton."""

import contextlib
import math
import warnings
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ..checks import Array
from ..criteria.covariance import Covariance, log_value_of, minus_squares
from ..criteria.matrix_mean import MatrixMean
from ..errors import InfeasibleError, SolverError
from ..information.factor import factorise
from ..running import Clock
from . import convex
from .cleanup import caratheodory
from .engine import Engine
from .stationarity import Program, active, directional, examine
from .task import Solution
from .working_set import as_value

# The search ends after this many starts, or once this many have reached the best value;
# three times as many if any has ended elsewhere.
_STARTS, _AGREEING = 40, 6


def solve(program: Program, labels: list[str], tol: float, clock: Clock) -> Array:
    """The best weights found. `labels` names the equalities, for the error if none meets them."""
    relaxed = convex.solve(program.task, Engine(), 1e-3, clock.aside())
    rng, size = np.random.default_rng(0), program.task.candidates.size
    scales = [program.scale(f) for f in program.equalities]
    nearest = replace(
        program, pieces=[minus_squares(program.equalities, scales)], equalities=(), squares=True
    )
    best, best_value, hits, misses = None, -math.inf, 0, []
    rugged = False
    for attempt in range(_STARTS):
        if attempt and clock.expired:
            break
        # Every other start is the most promising of many sparse designs.
        draws = [_start(program, relaxed, attempt, rng) for _ in range(15 if attempt % 2 else 1)]
        index, w = min(draws, key=lambda draw: _promise(program, *draw))
        if program.equalities and attempt % 4 < 2:
            index, w = _descend(nearest, index, w, 1e-8)
            misses.append(_full(size, index, w))
            if active(nearest, index, w, False, 0.0).values[0] < -1e-4:
                continue
        weights = _full(size, *_descend(program, index, w, 1e-7))
        root = program.root(program.rows, weights)
        if program.covariances and program.miss(program.covariances, root) < 1e-3:
            weights = _onto_zero(program, weights)
            root = program.root(program.rows, weights)
        misses.append(weights)
        if (value := _value(program, weights)) > -math.inf:
            margin = 1e-6 * abs(value) if program.squares else 1e-6
            hits = 1 if value > best_value + margin else hits + (value > best_value - margin)
            rugged = rugged or (best is not None and abs(value - best_value) > margin)
            if value > best_value:
                best, best_value = weights, value
            clock.record(best_value if program.squares else as_value(best_value))
            solved = program.covariances and program.miss(program.covariances, root) < 1e-11
            if solved or hits >= _AGREEING * (3 if rugged else 1):
                break
    if best is None:
        raise _nothing_found(program, labels, misses)
    if not program.task.limits.per_candidate:
        used = best > 0
        best[used] = caratheodory(program.rows[:, used], best[used])
    return best


def _full(size: int, index: Array, w: Array) -> Array:
    weights = np.zeros(size)
    weights[index] = np.maximum(w, 0)
    return weights / weights.sum()


def _start(
    program: Program, relaxed: Solution, attempt: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """First the convex relaxation's optimum, then random weights on random candidates."""
    size, m, limits = program.task.candidates.size, program.rows.shape[3], program.task.limits
    count = m + rng.integers(3) if attempt % 2 else size if size <= 3 * m + 8 else 2 * m + 2
    index = rng.choice(size, min(count, size), replace=False)
    weights = _full(
        size, index, rng.dirichlet(np.full(len(index), 3.0 if attempt % 4 == 2 else 1.0))
    )
    singular = factorise(program.rows[:, index], np.ones(len(index))).null is not None
    share = 0.95 if attempt == 0 else 0.3 * (singular or not limits.absent)
    weights = (1 - share) * weights + share * _full(size, relaxed.index, relaxed.weights)
    index = np.flatnonzero(weights)
    return index, np.clip(weights, limits.lower, limits.upper)[index]


def _promise(program: Program, index: Array, w: Array) -> float:
    """Lower is better: the equalities' miss as a correlation, or else the squared covariances."""
    root, none = program.root(program.rows[:, index], w), program.rows[:, :1]
    if not program.equalities:
        return -min(piece(root, none, False)[0] for piece in program.pieces)
    spreads = [f.spread(root) if isinstance(f, Covariance) else 1 for f in program.equalities]
    return max(abs(f(root, none, False)[0]) / (s or 1) for f, s in zip(program.equalities, spreads))


def _value(program: Program, weights: Array) -> float:
    """The objective, or minus infinity unless the weights are feasible to 1e-9."""
    index = np.flatnonzero(weights)
    state = active(program, index, weights[index], False, 0.0)
    miss = program.miss(program.equalities, program.root(program.rows[:, index], weights[index]))
    broken = max(
        miss, state.worst_inequality, program.task.limits.linear_violation(index, weights[index])[0]
    )
    return float(state.values[0]) if broken < 1e-9 and program.estimable(weights) else -math.inf


def _descend(program: Program, index: Array, w: Array, accuracy: float) -> tuple[Array, Array]:
    """A local optimum over all candidates, by adding those with a positive derivative."""
    limits, size = program.task.limits, program.task.candidates.size
    every, previous = np.arange(size), -math.inf
    for _ in range(60):
        w = _sequential_quadratic(program, index, w)
        keep = w > 1e-9
        if not keep.any():
            return index, np.full(len(index), 1 / len(index))
        index, w = index[keep], _newton(program, index[keep], w[keep] / w[keep].sum())
        state = active(program, index, w, False, 1e-7, at=every)
        if state.values[0] <= previous + 1e-12 * abs(state.values[0]) or (
            program.squares and _vanished(program, index, w, state.values[0])
        ):
            break
        previous = state.values[0]
        weights = _full(size, index, w)
        _, F, worst = directional(state, weights, limits.lower, limits.upper)
        F[(weights > 0) | (limits.upper <= 0)] = -np.inf
        rising = np.argsort(-F)[: np.count_nonzero(max(accuracy, worst / 1e3) < F)]
        if not len(rising):
            break
        new = np.union1d(rising[:3], rising[:: len(rising) // 6 + 1])
        index, w = np.append(index, new), np.append(w, np.zeros(len(new)))
    weights = _full(size, index, w)
    return np.flatnonzero(weights), weights[weights > 0]


def _vanished(program: Program, index: Array, w: Array, value: float) -> bool:
    if not program.covariances:
        return value > -1e-12
    return program.miss(program.covariances, program.root(program.rows[:, index], w)) < 1e-6


def _sequential_quadratic(program: Program, index: Array, w: Array) -> Array:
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


def _newton(program: Program, index: Array, w: Array) -> Array:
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


def _onto_zero(program: Program, weights: Array) -> Array:
    """Among the many designs that meet the targets exactly, a nearby one that is best for D."""
    exact = replace(
        program,
        pieces=[log_value_of(program.task.objective)],
        equalities=[*program.equalities, *program.covariances],
        covariances=(),
        squares=False,
    )
    index, size = np.flatnonzero(weights), len(weights)
    near = _newton(exact, index, weights[index])
    trials = [_full(size, *_descend(exact, index, near, 1e-4)), _full(size, index, near), weights]
    return max(trials, key=lambda trial: (_value(exact, trial), _value(program, trial)))


def _nothing_found(program: Program, labels: list[str], tried: list[Array]) -> Exception:
    if not program.equalities:
        return SolverError(
            "No start led to a design that can estimate the pairs within the limits."
        )

    def distance(weights: Array) -> float:
        root = program.root(program.rows, weights)
        misses = [
            f(root, program.rows[:, :1], False)[0] / program.scale(f) for f in program.equalities
        ]
        index = np.flatnonzero(weights)
        return (
            float(np.linalg.norm(misses))
            + 1e3 * active(program, index, weights[index], False, 0.0).worst_inequality
        )

    weights = min(tried, key=distance)
    residuals = examine(program, weights, 1e-6).residuals
    report = "; ".join(f"{label} is off by {miss:.6g}" for label, miss in zip(labels, residuals))
    support = {int(i): float(f"{weights[i]:.4g}") for i in np.flatnonzero(weights > 1e-9)[:20]}
    return InfeasibleError(
        "No feasible design was found. The search is local, so this is not a proof that none "
        f"exists. The nearest miss: {report}, with weights {support}."
    )


def lagrangian_bound(program: Program, multipliers: Array, tol: float) -> Solution | None:
    """A bound for a trace criterion under covariance equalities, from a convex relaxation.

    Feasible designs have trace(L M^-) = trace((L + sum(lambda E)) M^-), and where that matrix is
    positive semidefinite its L-optimum bounds them all. This is the dual of the minimax program.
    `multipliers` are those of the log value, divided by the value.
    """
    objective = program.task.objective
    if not (isinstance(objective, MatrixMean) and objective.p == -1 and len(objective.K) == 1):
        return None
    L = objective.K[0] @ objective.K[0].T
    E = np.zeros_like(L)
    for multiplier, form in zip(multipliers, program.equalities):
        if isinstance(form, Covariance):
            E += multiplier * (np.outer(form.a, form.b) + np.outer(form.b, form.a)) / 2
    for shrink in (1, 0.999, 0.9, 0.7, 0.5, 0.25):
        values, axes = np.linalg.eigh(L - shrink * objective.s * np.exp(objective.offset[0]) * E)
        if values[0] > -1e-14 * values[-1] and values[-1] > 0:
            keep = values > 1e-14 * values[-1]
            scale = np.sqrt(values[keep] * keep.sum() / objective.s * np.exp(-objective.offset[0]))
            relaxed = MatrixMean(
                -1, (axes[:, keep] * scale)[None], objective.channels, objective.weights
            )
            with contextlib.suppress(SolverError):
                return convex.solve(
                    replace(program.task, objective=relaxed), Engine(), tol / 10, Clock()
                )
    return None
