"""The one loop and stopping rule of the documented algorithms, and their entry from `solve`."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..certificates.bounds import bound_over_list
from ..certificates.dual import Dual
from ..checks import Array, distribution, whole
from ..errors import DesignError, MonotonicityWarning, NotEstimableError, warn
from ..formulation import Formulation
from ..methods import Method
from ..running import Clock
from ..solvers.caratheodory import caratheodory, most_support
from ..solvers.solution import Solution
from ..tables import TableLike
from ..tolerances import EPS, NOISE
from .objectives import DesignObjective, OnRows
from .simplex import SimplexObjective

# (weights, value, partial derivatives) -> the next weights, in a new array.
Update = Callable[[Array, float, Array], Array]

# A relative fall in the value below this may be rounding in a sum over many candidates.
_FALL = 100 * NOISE
# The loop gives up after this many updates that neither gain nor narrow the gap by this factor.
_PATIENCE, _NARROWER = 500, 0.999
# Weights cycle if they move by more than rounding could, and return to within a share of that.
_REAL_STEP, _RETURNED = 1e-7, 1e-9
# The sizes of weight that a converged iterate may do without, boldest first.
_DUST = (1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-10, 1e-13, 1e-30)


def iterate(
    objective: SimplexObjective,
    w: Array,
    update: Update,
    tol: float,
    limit: int,
    clock: Clock,
    should_rise: bool = False,
) -> Solution:
    """Update until max F <= tol. If the iterates cycle, stall or diverge, return the best.

    The solution has a weight for every candidate, and `stopped` is empty just if it converged.
    If the criterion falls when it `should_rise`, that is warned of.
    """
    trail, stopped = _Trail(w), f"it reached max_iterations={limit}"
    for count in range(limit + 1):
        value, d = objective.evaluate(w)
        if not math.isfinite(value) or not math.isfinite(gap := objective.gap(w, value, d)):
            if not count:
                raise DesignError("The objective or its derivatives are not finite at the start.")
            w, stopped, trail.fell_at = trail.best, "the iterates diverged", count
            break
        clock.record(*objective.reported(value, gap))
        trouble = trail.trouble(count, w, value, d, gap)
        if gap <= tol or count == limit:
            stopped = "" if gap <= tol else stopped
            break
        if trouble or clock.expired:
            w, stopped = trail.best, trouble or "the time limit ran out"
            break
        w = update(w, value, d)
    if should_rise and trail.fell_at >= 0:
        warn(
            "The iteration was not monotonic: the criterion fell at some update.",
            MonotonicityWarning,
        )
    return Solution(np.arange(len(w)), w, stopped=stopped)


class _Trail:
    """What the loop remembers of earlier iterates, to tell when it is getting nowhere."""

    def __init__(self, w: Array) -> None:
        self.best = self.old = self.older = w
        self.best_value, self.last_value, self.least_gap = -math.inf, -math.inf, math.inf
        self.progressed_at, self.fell_at = 0, -1

    def trouble(self, count: int, w: Array, value: float, d: Array, gap: float) -> str:
        """Note an iterate, and say why to give up, if there is a reason."""
        size = abs(value) + abs(float(w @ d))
        noise = _FALL * size
        if value < self.last_value - noise:
            self.fell_at = count
        if value > self.best_value + 4 * EPS * size or gap < _NARROWER * self.least_gap:
            self.progressed_at, self.least_gap = count, min(gap, self.least_gap)
        if value >= self.best_value - noise:
            self.best, self.best_value = w, value
        cycling = count > 1 and value <= self.last_value + noise and self._came_back(w)
        self.older, self.old, self.last_value = self.old, w, value
        if count - self.progressed_at > max(_PATIENCE, count // 2):
            wandering = self.fell_at > count - _PATIENCE // 5
            return "the weights oscillate; take smaller steps" if wandering else "it stalled"
        return "the weights oscillate between two designs; take smaller steps" if cycling else ""

    def _came_back(self, w: Array) -> bool:
        if not self.older.shape == self.old.shape == w.shape:
            return False
        step = np.abs(w - self.old).sum()
        return bool(step > _REAL_STEP and np.abs(w - self.older).sum() < _RETURNED * step)


@dataclass(frozen=True, kw_only=True, eq=False)
class Iterative(Method):
    """A documented algorithm. `start` is a weight for each candidate."""

    start: ArrayLike | TableLike | None = None
    max_iterations: int = 200_000

    def __post_init__(self) -> None:
        whole(self.max_iterations, "max_iterations", 0)

    @abstractmethod
    def _update(self, objective: SimplexObjective, start: Array) -> Update:
        """The algorithm's step, which must return a new array."""

    def _default_start(self, objective: SimplexObjective) -> Array:
        return np.full(objective.size, 1 / objective.size)

    def _warning(self, objective: SimplexObjective) -> str | None:
        """Why it may not be monotonic. None if it should be, and "" if falls are in its nature."""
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

    def _iterate(self, objective: SimplexObjective, tol: float, clock: Clock) -> Solution:
        w = self._start(objective)
        update = self._update(objective, w)
        if doubt := self._warning(objective):
            warn(f"Monotonicity is not guaranteed: {doubt}.", MonotonicityWarning)
        return iterate(objective, w, update, tol, int(self.max_iterations), clock, doubt is None)

    def _run_on(self, objective: OnRows, tol: float, clock: Clock) -> Solution:
        """The algorithm's design: tidied if it converged, with the raw iterate beside it."""
        last = self._iterate(objective, tol, clock)
        w = last.weights if last.stopped else _tidied(objective, last.weights, tol)
        return replace(
            Solution.from_weights(w),
            method=self.name,
            stopped=last.stopped,
            iterate=last.weights,
            clusters=objective.clusters,
        )

    def _require_smooth_and_free(self, problem: Formulation) -> None:
        if problem.constraints or not problem.solved_as.objective.smooth:
            raise self._needs(
                "no constraints" if problem.constraints else "a smooth criterion", problem
            )

    def _solve(self, problem: Formulation, tol: float, clock: Clock) -> Solution:
        self._require_smooth_and_free(problem)
        task = problem.solved_as
        rows = task.candidates.all_rows(f"The {self.name} method")
        if task.fixed is not None:  # the weights sum to 1, so every candidate may carry it
            shared = np.repeat(task.fixed[:, None], rows.shape[1], axis=1)
            rows = np.concatenate([rows, shared], axis=2)
        objective = DesignObjective(task.objective, rows, task.candidates.spanning)
        objective.coordinates = lambda: _coordinates(problem)
        found = self._run_on(objective, tol, clock)
        found = replace(found, log_value=task.log_value(task.factor(found.support, found.weights)))
        # The dual is the algorithm's own gradient, so `converged` is about the algorithm.
        assert found.iterate is not None
        proofs = []
        for w in (found.weights_on(np.arange(objective.size)), found.iterate):
            dual = Dual(task.objective.slope(objective.root(objective.matrix(w)))[1])
            proofs.append(
                replace(found, dual=dual, log_upper=bound_over_list(task, dual).log_upper)
            )
        return problem.translated(proofs[0].with_best_bound(proofs[1]))


def _tidied(objective: OnRows, converged: Array, tol: float) -> Array:
    """A converged iterate without its dust, as far as it still meets the stopping rule."""
    w, reached = converged.copy(), objective.evaluate(converged)[0]
    for dust in _DUST:
        trial = np.where(converged > dust, converged, 0)
        if trial.any():
            trial /= trial.sum()
            value, d = objective.evaluate(trial)
            if value >= reached and objective.gap(trial, value, d) <= tol:
                w = trial.copy()
                break
    if len(used := np.flatnonzero(w)) > most_support(objective.rows):
        w[used] = caratheodory(objective.rows[:, used], w[used])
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
