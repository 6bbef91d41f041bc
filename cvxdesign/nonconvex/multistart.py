"""The best of many local searches, from seeded starts.

The first start is the convex relaxation's optimum. The others are random: by turns a broad one,
and the most promising of many sparse ones. Under equalities, half of them first seek the
constraints, by minimising the squared misses.
"""

import math
from dataclasses import replace

import numpy as np

from ..checks import Array
from ..criteria.objective import as_value
from ..errors import InfeasibleError, SolverError
from ..information.factor import factorise
from ..running import Clock
from ..solvers import convex
from ..solvers.caratheodory import caratheodory
from ..solvers.engine import Engine
from ..solvers.pools import on_list
from ..solvers.solution import Solution
from ..tolerances import DUST, FEASIBLE
from .conditions import active, infeasibility
from .covariance import Covariance, log_value_of, minus_squares
from .program import SmoothProgram
from .sqp import local_optimum, normalised, polish

# The search ends after this many starts, or once this many have reached the best value;
# three times as many if any has ended elsewhere.
_STARTS, _AGREEING = 40, 6
# Values within this of each other, relatively, are the same optimum.
_SAME_VALUE = 1e-6
# Directional derivatives end a tenth below the default tolerance. A design that serves only as a
# start, or to break a tie, needs far less.
_ACCURACY, _ROUGH = 1e-7, 1e-3
# Misses beyond the first figure are given up. Covariances within the second are taken to vanish
# nearby, and within the third nothing can be better.
_OUT_OF_REACH, _WITHIN_REACH, _ON_TARGET = 0.01, 1e-3, 1e-11


def multistart(program: SmoothProgram, labels: list[str], clock: Clock) -> Solution:
    """The best weights found. `labels` names the equalities, for the error if none meets them."""
    relaxed = convex.solve(on_list, program.task, Engine(), _ROUGH, clock.aside())
    rng, tried = np.random.default_rng(0), []
    best, best_value, agreeing, rugged = None, -math.inf, 0, False
    for attempt in range(_STARTS):
        if attempt and clock.expired:
            break
        design = _start(program, relaxed, attempt, rng)
        if program.equalities and attempt % 4 < 2:
            design, miss = _towards_equalities(program, design)
            tried.append(design)
            if miss > _OUT_OF_REACH:
                continue
        tried.append(design := _descended(program, design))
        if (value := _value(program, design)) == -math.inf:
            continue
        margin = _SAME_VALUE * (abs(value) if program.squares else 1)
        agreeing = 1 if value > best_value + margin else agreeing + (value > best_value - margin)
        rugged = rugged or (best is not None and abs(value - best_value) > margin)
        if value > best_value:
            best, best_value = design, value
        clock.record(best_value if program.squares else as_value(best_value))
        unbeatable = program.meets_targets(_root(program, design), _ON_TARGET)
        if unbeatable or agreeing >= _AGREEING * (3 if rugged else 1):
            break
    if best is None:
        raise _nothing_found(program, labels, tried)
    if not program.task.limits.per_candidate:
        fewest = caratheodory(program.rows[:, best.support], best.weights)
        best = normalised(program, best.support, fewest)
    return replace(best, method="multistart newton")


def _root(program: SmoothProgram, design: Solution) -> Array:
    return program.root_at(design.support, design.weights)


def _start(
    program: SmoothProgram, relaxed: Solution, attempt: int, rng: np.random.Generator
) -> Solution:
    size, m, limits = program.task.candidates.size, program.rows.shape[3], program.task.limits
    sparse, even = attempt % 2 == 1, attempt % 4 == 2

    def drawn() -> Solution:
        count = m + rng.integers(3) if sparse else size if size <= 3 * m + 8 else 2 * m + 2
        index = rng.choice(size, min(count, size), replace=False)
        shares = rng.dirichlet(np.full(len(index), 3.0 if even else 1.0))
        # Some of the relaxation's optimum makes a start estimable, and nearer to feasible.
        singular = factorise(program.rows[:, index], np.ones(len(index))).null is not None
        blend = 0.95 if attempt == 0 else 0.3 if singular or not limits.absent else 0
        weights = blend * relaxed.weights_on(np.arange(size))
        weights[index] += (1 - blend) * shares
        index = np.flatnonzero(weights)
        return Solution(index, np.clip(weights, limits.lower, limits.upper)[index])

    draws = [drawn() for _ in range(15 if sparse else 1)]
    return min(draws, key=lambda draw: _distance(program, _root(program, draw)))


def _distance(program: SmoothProgram, root: Array) -> float:
    """The equalities' miss as a correlation, or else the squared covariances."""
    if not program.equalities:
        return -program.value(root)
    spreads = [f.spread(root) if isinstance(f, Covariance) else 1 for f in program.equalities]
    return max(
        abs(program.value_of(f, root)) / (s or 1) for f, s in zip(program.equalities, spreads)
    )


def _towards_equalities(program: SmoothProgram, start: Solution) -> tuple[Solution, float]:
    """A local minimum of the norm of the scaled misses, and that norm."""
    misses = minus_squares(program.equalities, [program.scale(f) for f in program.equalities])
    nearest = replace(program, pieces=[misses], equalities=(), squares=True)
    design = local_optimum(nearest, start, FEASIBLE)
    return design, math.sqrt(-nearest.value(_root(program, design)))


def _descended(program: SmoothProgram, start: Solution) -> Solution:
    """A local optimum. Many designs may meet the targets exactly: then a nearby one best for D."""
    design = local_optimum(program, start, _ACCURACY)
    if not program.meets_targets(_root(program, design), _WITHIN_REACH):
        return design
    exact = replace(
        program,
        pieces=[log_value_of(program.task.objective)],
        equalities=[*program.equalities, *program.covariances],
        covariances=(),
        squares=False,
    )
    near = polish(exact, design)
    trials = [
        local_optimum(exact, near, _ROUGH / 10),
        normalised(exact, near.support, near.weights),
        design,
    ]
    return max(trials, key=lambda trial: (_value(exact, trial), _value(program, trial)))


def _value(program: SmoothProgram, design: Solution) -> float:
    """The objective, or minus infinity unless the weights are well within the constraints."""
    allowed = infeasibility(program, design) < FEASIBLE / 10 and program.estimable(design)
    return program.value(_root(program, design)) if allowed else -math.inf


def _nothing_found(program: SmoothProgram, labels: list[str], tried: list[Solution]) -> Exception:
    if not program.equalities:
        return SolverError(
            "No start led to a design that can estimate the pairs within the limits."
        )

    def residuals(design: Solution) -> Array:
        return np.array([program.value_of(f, _root(program, design)) for f in program.equalities])

    def distance(design: Solution) -> float:
        scaled = residuals(design) / [program.scale(f) for f in program.equalities]
        return float(np.linalg.norm(scaled)) + 1000 * active(program, design, 0.0).worst_inequality

    nearest = min(tried, key=distance)
    misses = zip(labels, residuals(nearest))
    report = "; ".join(f"{label} is off by {miss:.6g}" for label, miss in misses)
    pairs = [
        (int(i), float(f"{w:.4g}")) for i, w in zip(nearest.support, nearest.weights) if w > DUST
    ]
    return InfeasibleError(
        "No feasible design was found. The search is local, so this is not a proof that none "
        f"exists. The nearest miss: {report}, with weights {dict(pairs[:20])}."
    )
