"""The fast path: damped Newton steps on the support, for a smooth criterion with no constraints.

At weights x on k candidates, the gradient d_i = trace(N A_i) has mean x'd, and max(d) - x'd bounds
the gap in the log value (the equivalence theorem). A step admits some candidates above the mean,
and with the (k, k) Hessian -H it solves

    maximise d'p - p'(H + damping * diag(H))p / 2   over   sum(p) = 0,  x + p >= 0.

That has exact zeros, so nothing needs pruning afterwards. The method gives up if M nears
singularity or it stalls, and column generation takes over.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..certificates.bounds import upper_bound
from ..certificates.dual import Dual
from ..checks import Array
from ..information.candidates import diverse
from ..information.factor import cholesky_root
from ..information.sources import gram, scores, squares
from ..running import Clock
from ..task import Task
from ..tolerances import NOISE, ROUNDING
from .caratheodory import caratheodory, most_support
from .solution import Solution, Watcher

# The Hessian may have this many rows more than m^2.
_MOST_ROWS = 3000
# Within the tolerance, a few more steps settle which of several neighbours is the support point.
# They end once the gap is this share of the tolerance, and a rough solve takes none.
_SPARE_STEPS, _SETTLED, _ROUGH_TOL = 4, 1e-4, 1e-3
# Damping grows this many times before a step is given up, and never eases below the second.
_MOST_TRIALS, _LEAST_DAMPING = 12, 1e-2
# So many trials at a singular M suggest that the optimum is singular too.
_MOST_SINGULAR = 8
# A candidate with little curvature is damped as if it had this share of the most.
_LEAST_CURVATURE = 1e-3
# H is singular where the weights are not unique. This much of its diagonal outweighs rounding.
_RIDGE = 10 * NOISE
# Guesses at the zeros of a step. After the first few they only add zeros, so that they end.
_MOST_GUESSES, _FREE_GUESSES = 30, 3


@dataclass(frozen=True)
class _Point:
    """Weights x on `index`, with (T, m, m) roots of M's inverse and of the gradient N."""

    index: Array
    x: Array
    root: Array
    log_value: float
    slope: Array


def active_set_newton(
    task: Task, start: Solution, tol: float, clock: Clock, watch: Watcher
) -> Solution | None:
    """The solution reached, which says if it `stopped` short. None if the start is singular."""
    newton = _Newton(task)
    if (point := newton.at(start.support, start.weights)) is None:
        return None
    most_steps = 60 + 4 * task.candidates.basis.rank
    spare_steps = 0 if tol > _ROUGH_TOL else _SPARE_STEPS
    for step in itertools.count(1):
        d = scores(newton.rows, point.slope)
        highest = float(d.max())
        gap = highest - float(point.x @ d[point.index])
        watch(point.log_value, point.log_value + max(gap, 0) + NOISE)
        within = gap < tol / 4
        spare_steps -= within
        settled = within and (gap < _SETTLED * tol or spare_steps < 0)
        if settled or step == most_steps or clock.expired:
            break
        if (moved := newton.step(point, newton.newcomers(point, d, gap), gap)) is None:
            break
        point = moved
    support, weights = _fewest(newton.rows, point)
    dual = Dual(task.objective.slope(point.root)[1])
    stopped = "" if within or clock.expired else "Newton's method stalled"
    log_upper = upper_bound(task, dual, highest)
    return Solution(support, weights, point.log_value, dual, log_upper, "newton", stopped)


class _Newton:
    """Levenberg-Marquardt steps: the damping grows until a step gains, and eases after it."""

    def __init__(self, task: Task) -> None:
        self.objective, self.rows = task.objective, task.candidates.all_rows("Newton's method")
        self.fixed = 0.0 if task.fixed is None else squares(task.fixed)
        self.damping, self.singular_trials = 1.0, 0

    def at(self, index: Array, x: Array) -> _Point | None:
        """None if M is too near to singular."""
        root = cholesky_root(gram(self.rows[:, index], x) + self.fixed)
        if root is None:
            return None
        return _Point(index, x / x.sum(), root, *self.objective.gradient(root))

    def newcomers(self, point: _Point, d: Array, gap: float) -> Array:
        """A varied few of the candidates outside the support that are clearly above the mean."""
        above = d > point.x @ d[point.index] + gap / 50
        above[point.index] = False
        count = max(2 * self.rows.shape[3], len(point.index) // 3, 12)
        return diverse(lambda i: self.rows[:, i], point.slope, d, np.flatnonzero(above), count)

    def step(self, point: _Point, newcomers: Array, gap: float) -> _Point | None:
        index, x = np.append(point.index, newcomers), np.append(point.x, np.zeros(len(newcomers)))
        _, _, responses, m = self.rows.shape
        if len(index) * responses > _MOST_ROWS + m * m:
            return None
        _, d, H = self.objective.curvature(point.root, self.rows[:, index])
        H *= -1
        diagonal = H.diagonal().copy()
        scale = np.maximum(diagonal, _LEAST_CURVATURE * diagonal.max())
        for _ in range(_MOST_TRIALS):
            np.fill_diagonal(H, diagonal + (self.damping * min(gap, 1) / 10 + _RIDGE) * scale)
            if (trial := _quadratic_step(H, d, x)) is not None:
                moved = self.at(index[trial > 0], trial[trial > 0])
                self.singular_trials += moved is None
                if self.singular_trials > _MOST_SINGULAR:
                    return None
                if moved is not None and _gains(point, moved, predicted=float((trial - x) @ d)):
                    self.damping = max(self.damping / 3, _LEAST_DAMPING)
                    return moved
            self.damping *= 6
        return None


def _gains(point: _Point, moved: _Point, predicted: float) -> bool:
    """Armijo's condition: a tenth of the first-order gain, as far as rounding lets us tell."""
    gain = moved.log_value - point.log_value
    return gain >= max(predicted / 10 - ROUNDING * (1 + abs(point.log_value)), -NOISE)


def _quadratic_step(H: Array, d: Array, x: Array) -> Array | None:
    """x + p for the model's best step p, found by guessing which of its weights are zero."""
    target = d + H @ x
    free, sides = np.arange(len(x)), np.column_stack([target, np.ones(len(x))])
    for guess in range(_MOST_GUESSES):
        factor, failed = dpotrf((H[free][:, free] if guess else H).T, clean=False)
        if failed:
            return None
        a, b = dpotrs(factor, sides[free])[0].T
        multiplier = (a.sum() - 1) / b.sum()
        new = np.zeros(len(x))
        new[free] = a - multiplier * b
        wrongly_zero = np.zeros(len(x), dtype=bool)
        if guess < _FREE_GUESSES:
            wrongly_zero = (target - H @ new > multiplier + NOISE) & (new == 0)
        if new.min() >= 0 and not wrongly_zero.any():
            return new
        free = np.flatnonzero((new > 0) | wrongly_zero)
    return None


def _fewest(rows: Array, point: _Point) -> tuple[Array, Array]:
    """The sorted support and weights, on as few candidates as the same M allows."""
    x = point.x
    # A large support that is already within Caratheodory's bound is not worth the cubic work.
    if not 100 < len(x) <= most_support(rows):
        x = caratheodory(rows[:, point.index], x)
    order = np.argsort(point.index)
    order = order[x[order] > ROUNDING]
    return point.index[order], x[order] / x[order].sum()
