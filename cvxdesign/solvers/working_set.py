"""A task restricted to a few candidates."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ..certificates.bounds import allowance, knapsack, upper_bound
from ..certificates.dual import Dual
from ..checks import Array
from ..information.factor import Factor, completed, factorise
from ..information.sources import scores, total_score
from ..task import Task
from ..tolerances import AT_BOUND, EPS, TINY, WHOLE_SUM
from .solution import Solution

# A repair can break another row, so it is repeated, up to this many times.
_MOST_REPAIRS = 4
# Rows that are closer to parallel than this are repaired as one, or the repair would be huge.
_PARALLEL = 1e-7


class WorkingSet:
    """A task on the k candidates in `index`.

    Its variables x are the weights above their lower bounds, so that 0 <= x <= `room`,
    sum(x) = `total` and `low` <= `matrix` @ x <= `high`. A Solution of a working set holds x, and
    a bound that covers these candidates alone.
    """

    def __init__(self, task: Task, index: Array) -> None:
        limits = task.limits
        self.task, self.index, self.objective = task, index, task.objective
        self.rows = task.candidates.rows(index)
        self.total = limits.spare
        self.room = limits.upper[index] - limits.lower[index]
        self.matrix, self.low, self.high = None, limits.low, limits.high
        if limits.matrix is not None:
            used = limits.matrix @ limits.lower
            self.matrix = limits.matrix[:, index]
            self.low, self.high = self.low - used, self.high - used

    @functools.cached_property
    def base(self) -> Array | None:
        """Fixed information, filled out so that positive x give a nonsingular M."""
        return completed(self.rows, self.task.base)

    def factor(self, x: Array) -> Factor:
        return factorise(self.rows, x, self.task.base)

    def estimates(self, x: Array) -> bool:
        return self.task.log_value(self.factor(x)) > -math.inf

    def score(self, x: Array) -> float:
        """The log value, or minus infinity if x misses a constraint."""
        whole = with_held(self.task, Solution(self.index, x))
        return self.task.score(whole.support, whole.weights, self.factor(x))

    def bound(self, dual: Dual) -> float:
        """The log of the bound over the working set alone."""
        highest = self._best_sum(dual)[0]
        constant = allowance(dual.prices, self.low, self.high)
        if self.task.held is not None:
            constant += total_score(self.task.held, dual.root(self.task.prior_size))
        return upper_bound(self.task, dual, highest + constant)

    def cutoff(self, dual: Dual) -> float:
        """The score, net of prices, that a newcomer must beat."""
        return self._best_sum(dual)[1]

    def _best_sum(self, dual: Dual) -> tuple[float, float]:
        net = scores(self.rows, dual.root(self.task.prior_size))
        if self.matrix is not None:
            net -= self.matrix.T @ dual.prices
        if self.task.limits.bounded:
            return knapsack(net, 0 * net, self.room, self.total)
        return float(net.max()), float(net.max())

    def usable(self, prices: Array) -> Array:
        """A price on a limit that is not there would make the bound infinite."""
        return np.where(np.isfinite(np.where(prices > 0, self.high, self.low)), prices, 0)

    def repaired(self, x: Array) -> Array:
        """The nearby x that meets its bounds, the sum and any broken rows exactly.

        It takes least-squares steps, in which each x moves the less the nearer it is to a bound.
        """
        x = np.clip(x, 0, self.room)
        if not self.task.limits.bounded and self.matrix is None:
            return x / x.sum()
        x = np.where(x > self.room * (1 - AT_BOUND), self.room, x)
        sides = np.zeros(len(self.low))
        for _ in range(_MOST_REPAIRS):
            system, goal = np.ones((1, len(x))), np.array([self.total])
            if self.matrix is not None:
                totals = self.matrix @ x
                sides = np.where(totals >= self.high, 1, np.where(totals <= self.low, -1, sides))
                held = np.flatnonzero(sides)
                system = np.vstack([system, self.matrix[held].toarray()])
                goal = np.append(goal, np.where(sides > 0, self.high, self.low)[held])
            sizes = np.maximum(np.abs(system).max(axis=1), TINY)
            miss = (goal - system @ x) / sizes
            if np.abs(miss).max() < 2 * EPS:
                break
            freedom = np.sqrt(np.minimum(x, self.room - x))
            step = np.linalg.lstsq(system / sizes[:, None] * freedom, miss, rcond=_PARALLEL)[0]
            x = np.clip(x + freedom * step, 0, self.room)
        if abs(x.sum() - self.total) < WHOLE_SUM:
            return x
        return x * (self.total / max(x.sum(), TINY))


@dataclass(frozen=True)
class Attempt:
    """How to solve a working set: to `accuracy`, from x = `start`, which is about `gap` short."""

    accuracy: float
    start: Array | None
    gap: float


def with_held(task: Task, found: Solution) -> Solution:
    """A Solution that holds x, with the weights that the lower bounds hold."""
    if task.held is None:
        return found
    full = task.limits.lower.copy()
    full[found.support] += found.weights
    used = full > 0
    used[found.support] = True
    support = np.flatnonzero(used)
    return replace(found, support=support, weights=full[support])
