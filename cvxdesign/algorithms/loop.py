"""The one loop and stopping rule of the documented algorithms, and their entry from `solve`."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..certificates.bounds import bound_over_list
from ..certificates.dual import Dual
from ..checks import Array, distribution, whole
from ..errors import DesignError, MonotonicityWarning, NotEstimableError, warn
from ..formulation import Formulation
from ..information.factor import factorise
from ..methods import Method, Outcome
from ..running import Clock
from ..solvers.caratheodory import caratheodory
from ..solvers.solution import Solution
from .objectives import CovarianceObjective, DesignObjective
from .simplex import SimplexObjective

# (weights, value, partial derivatives) -> the next weights, in a new array.
Update = Callable[[Array, float, Array], Array]


@dataclass(frozen=True)
class Run:
    weights: Array
    value: float
    gap: float
    reason: str
    fell: bool


def iterate(
    objective: SimplexObjective, w: Array, update: Update, tol: float, limit: int, clock: Clock
) -> Run:
    """Update until max F <= tol. If the iterates cycle, stall or diverge, return the best."""
    best: Run | None = None
    older, old, previous = w, w, -math.inf
    least_gap, progressed, fell_at = math.inf, 0, -1
    for count in range(limit + 1):
        value, d = objective.evaluate(w)
        if not math.isfinite(value) or not math.isfinite(gap := objective.gap(w, value, d)):
            if best is None:
                raise DesignError("The objective or its derivatives are not finite at the start.")
            return replace(best, reason="the iterates diverged", fell=True)
        clock.record(*objective.reported(value, gap))
        noise = 1e-11 * (abs(value) + abs(float(w @ d)))
        fell_at = count if value < previous - noise else fell_at
        now = Run(w, value, gap, f"it reached max_iterations={limit}", fell_at >= 0)
        if gap <= tol or count == limit:
            return now
        if best is None or value > best.value + noise / 1e4 or gap < 0.999 * least_gap:
            progressed, least_gap = count, min(gap, least_gap)
        best = now if best is None or value >= best.value - noise else best
        reason = "the time limit ran out" if clock.expired else ""
        if count > 1 and value <= previous + noise and older.shape == old.shape == w.shape:
            step = np.abs(w - old).sum()
            if step > 1e-7 and np.abs(w - older).sum() < 1e-9 * step:
                reason = "the weights oscillate between two designs; take smaller steps"
        if count - progressed > max(500, count // 2):
            wandering = fell_at > count - 100
            reason = "the weights oscillate; take smaller steps" if wandering else "it stalled"
        if reason:
            return replace(best, reason=reason, fell=now.fell)
        older, old, previous, w = old, w, value, update(w, value, d)
    raise AssertionError("the loop returns at its limit")


@dataclass(frozen=True, kw_only=True, eq=False)
class Iterative(Method):
    """A documented algorithm. `start` is a weight for each candidate."""

    start: Any = None
    max_iterations: int = 200_000

    def __post_init__(self) -> None:
        whole(self.max_iterations, "max_iterations", 0)

    @abstractmethod
    def _update(self, objective: SimplexObjective, start: Array, extras: dict[str, Any]) -> Update:
        """The algorithm's step. It may leave further fields of the Design in `extras`."""

    def _default_start(self, objective: SimplexObjective) -> Array:
        return np.full(objective.size, 1 / objective.size)

    def _warning(self, objective: SimplexObjective) -> str | None:
        """Why monotonicity is not guaranteed; "" if a fall is part of the algorithm's nature."""
        return None

    def _start(self, objective: SimplexObjective) -> Array:
        if self.start is None:
            return self._default_start(objective)
        w = distribution(self.start, "start", objective.size)
        if objective.regularity(w) == -math.inf:
            raise NotEstimableError(
                "The start is singular. These algorithms need a nonsingular start: give weight to "
                "more candidates."
            )
        return w

    def _iterate(
        self, objective: SimplexObjective, tol: float, clock: Clock, extras: dict[str, Any]
    ) -> Run:
        w = self._start(objective)
        update = self._update(objective, w, extras)
        if doubt := self._warning(objective):
            warn(f"Monotonicity is not guaranteed: {doubt}.", MonotonicityWarning)
        run = iterate(objective, w, update, tol, int(self.max_iterations), clock)
        if run.fell and doubt is None:
            warn(
                "The iteration was not monotonic: the criterion fell at some update.",
                MonotonicityWarning,
            )
        return run

    def _objective(self, problem: Formulation) -> SimplexObjective:
        task = problem.solved_as
        if problem.constraints or not task.objective.smooth or problem.region:
            need = "no constraints" if problem.constraints else "a smooth criterion"
            need = "a finite space, such as a Grid" if problem.region else need
            raise DesignError(
                f"The {self.name} method needs {need}, which this problem with criterion "
                f"{problem.criterion!r} does not have. Use 'auto'."
            )
        objective: SimplexObjective
        if problem.program:
            objective = CovarianceObjective(problem.program)
        else:
            rows = task.candidates.all_rows(f"The {self.name} method")
            objective = DesignObjective(task.objective, rows, task.candidates.spanning)
        objective.coordinates = lambda: _coordinates(problem)
        return objective

    def _run(self, problem: Formulation, tol: float, clock: Clock) -> Outcome:
        objective, extras = self._objective(problem), dict[str, Any]()
        run = self._iterate(objective, tol, clock, extras)
        w = _tidied(objective, run, tol) if run.gap <= tol else run.weights
        extras["iterate"] = run.weights
        if not isinstance(objective, DesignObjective):
            return Outcome(w, self.name, run.reason, extras)
        # The dual is the algorithm's own gradient, so `converged` is about the algorithm.
        task, used = problem.solved_as, np.flatnonzero(w)
        log_value, found = task.log_value(factorise(objective.rows[:, used], w[used])), None
        for weights in (run.weights, w):
            dual = Dual(task.objective.slope(objective.root(objective.matrix(weights)))[1])
            found = Solution(
                used, w[used], log_value, dual, bound_over_list(task, dual)[0]
            ).with_best_bound(found)
        assert found is not None
        return Outcome(problem.translated(found), self.name, run.reason, extras)


def _tidied(objective: SimplexObjective, run: Run, tol: float) -> Array:
    """A converged iterate without its dust, as far as it still meets the stopping rule."""
    w, rows = run.weights, getattr(objective, "rows", None)
    for dust in (1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-10, 1e-13, 1e-30):
        trial = np.where(run.weights > dust, run.weights, 0)
        if trial.any():
            trial /= trial.sum()
            value, d = objective.evaluate(trial)
            if value >= run.value and objective.gap(trial, value, d) <= tol:
                w = trial
                break
    used = np.flatnonzero(w)
    if rows is not None and len(used) > len(rows) * math.comb(rows.shape[3] + 1, 2) + 1:
        w = w.copy()
        w[used] = caratheodory(rows[:, used], w[used])
    return w


def _coordinates(problem: Formulation) -> Array:
    """Each factor's levels by rank, with other categories far away; without factors, the rows."""
    space, size = problem.model.space._listed(), problem.task.candidates.size
    if not getattr(problem.model, "labelled", True):
        rows = problem.task.candidates.all_rows("Clustering")
        return rows[len(rows) // 2].reshape(size, -1)
    table = space.take(np.arange(size))
    numeric = table.select_dtypes("number").columns
    ranks = [
        table[name].factorize(sort=name in numeric)[0] * (1 if name in numeric else size)
        for name in table
    ]
    return np.column_stack(ranks).astype(float)
