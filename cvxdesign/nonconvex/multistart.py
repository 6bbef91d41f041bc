"""Problems that are not convex: the best of many seeded starts, and a bound where one exists."""

import math
from dataclasses import replace

import numpy as np

from ..certificates.efficiency import as_value
from ..checks import Array
from ..errors import InfeasibleError, SolverError
from ..information.factor import factorise
from ..running import Clock
from ..solvers import convex
from ..solvers.caratheodory import caratheodory
from ..solvers.engine import Engine
from ..solvers.pools import on_list
from ..solvers.solution import Solution
from .conditions import active, examine
from .covariance import Covariance, log_value_of, minus_squares
from .program import SmoothProgram
from .sqp import full_weights, local_optimum, polish

# The search ends after this many starts, or once this many have reached the best value;
# three times as many if any has ended elsewhere.
_STARTS, _AGREEING = 40, 6


def multistart(program: SmoothProgram, labels: list[str], clock: Clock) -> Solution:
    """The best weights found. `labels` names the equalities, for the error if none meets them."""
    relaxed = convex.solve(on_list, program.task, Engine(), 1e-3, clock.aside())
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
            index, w = local_optimum(nearest, index, w, 1e-8)
            misses.append(full_weights(size, index, w))
            if active(nearest, index, w, False, 0.0).values[0] < -1e-4:
                continue
        weights = full_weights(size, *local_optimum(program, index, w, 1e-7))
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
    return replace(Solution.from_weights(best), method="multistart newton")


def _start(
    program: SmoothProgram, relaxed: Solution, attempt: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """First the convex relaxation's optimum, then random weights on random candidates."""
    size, m, limits = program.task.candidates.size, program.rows.shape[3], program.task.limits
    count = m + rng.integers(3) if attempt % 2 else size if size <= 3 * m + 8 else 2 * m + 2
    index = rng.choice(size, min(count, size), replace=False)
    weights = full_weights(
        size, index, rng.dirichlet(np.full(len(index), 3.0 if attempt % 4 == 2 else 1.0))
    )
    singular = factorise(program.rows[:, index], np.ones(len(index))).null is not None
    share = 0.95 if attempt == 0 else 0.3 * (singular or not limits.absent)
    weights = (1 - share) * weights + share * full_weights(size, relaxed.support, relaxed.weights)
    index = np.flatnonzero(weights)
    return index, np.clip(weights, limits.lower, limits.upper)[index]


def _promise(program: SmoothProgram, index: Array, w: Array) -> float:
    """Lower is better: the equalities' miss as a correlation, or else the squared covariances."""
    root, none = program.root(program.rows[:, index], w), program.rows[:, :1]
    if not program.equalities:
        return -min(piece(root, none, False)[0] for piece in program.pieces)
    spreads = [f.spread(root) if isinstance(f, Covariance) else 1 for f in program.equalities]
    return max(abs(f(root, none, False)[0]) / (s or 1) for f, s in zip(program.equalities, spreads))


def _value(program: SmoothProgram, weights: Array) -> float:
    """The objective, or minus infinity unless the weights are feasible to 1e-9."""
    index = np.flatnonzero(weights)
    state = active(program, index, weights[index], False, 0.0)
    miss = program.miss(program.equalities, program.root(program.rows[:, index], weights[index]))
    broken = max(
        miss, state.worst_inequality, program.task.limits.linear_violation(index, weights[index])[0]
    )
    return float(state.values[0]) if broken < 1e-9 and program.estimable(weights) else -math.inf


def _onto_zero(program: SmoothProgram, weights: Array) -> Array:
    """Among the many designs that meet the targets exactly, a nearby one that is best for D."""
    exact = replace(
        program,
        pieces=[log_value_of(program.task.objective)],
        equalities=[*program.equalities, *program.covariances],
        covariances=(),
        squares=False,
    )
    index, size = np.flatnonzero(weights), len(weights)
    near = polish(exact, index, weights[index])
    trials = [
        full_weights(size, *local_optimum(exact, index, near, 1e-4)),
        full_weights(size, index, near),
        weights,
    ]
    return max(trials, key=lambda trial: (_value(exact, trial), _value(program, trial)))


def _nothing_found(program: SmoothProgram, labels: list[str], tried: list[Array]) -> Exception:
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
