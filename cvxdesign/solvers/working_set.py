"""A task restricted to a few candidates."""

import functools
import math

import numpy as np

from ..certificates.bounds import allowance, knapsack, upper_bound
from ..certificates.dual import Dual
from ..checks import Array
from ..information.factor import Factor, completed, factorise
from ..information.sources import scores
from ..task import Task
from ..tolerances import EPS, FEASIBLE


class WorkingSet:
    """A task on a working set. Its variables x are the weights above their lower bounds."""

    def __init__(self, task: Task, index: Array) -> None:
        limits = task.limits
        self.task, self.index, self.objective = task, index, task.objective
        self.rows = task.candidates.rows(index)
        self.total = 1 - float(limits.lower.sum()) if limits.bounded else 1.0
        self.room = limits.upper[index] - limits.lower[index]
        self.matrix, self.low, self.high = None, limits.low, limits.high
        if limits.matrix is not None:
            used = limits.matrix @ limits.lower
            self.matrix, self.low, self.high = (
                limits.matrix[:, index],
                self.low - used,
                self.high - used,
            )

    @functools.cached_property
    def base(self) -> Array | None:
        """Fixed information, filled out so that positive x give a nonsingular M."""
        return completed(self.rows, self.task.base)

    def factor(self, x: Array) -> Factor:
        return factorise(self.rows, x, self.task.base)

    def weights(self, x: Array) -> tuple[Array, Array]:
        """The positions and weights of the whole design."""
        if self.task.held is None:
            return self.index, x
        full = self.task.limits.lower.copy()
        full[self.index] += x
        index = np.union1d(self.index, np.flatnonzero(full))
        return index, full[index]

    def score(self, x: Array) -> float:
        """The log value, or minus infinity if x misses a constraint."""
        factor = self.factor(x)
        miss, _ = self.task.violation(*self.weights(x), factor)
        return self.task.log_value(factor) if miss <= FEASIBLE / 2 else -math.inf

    def price(self, dual: Dual) -> tuple[float, float]:
        """The bound over the working set alone, and the net score that a newcomer must beat."""
        root = dual.root(self.task.prior_size)
        net, constant = scores(self.rows, root), 0.0
        if self.task.held is not None:
            constant += float(((self.task.held @ root) ** 2).sum())
        if self.matrix is not None:
            net -= self.matrix.T @ dual.prices
            constant += allowance(dual.prices, self.low, self.high)
        top = level = float(net.max())
        if self.task.limits.bounded:
            top, level = knapsack(net, 0 * net, self.room, self.total)
        return upper_bound(self.task, dual, top + constant), level

    def repaired(self, x: Array) -> Array:
        """The nearby x that meets its bounds, the sum and any broken rows exactly."""
        x = np.clip(x, 0, self.room)
        if not self.task.limits.bounded and self.matrix is None:
            return x / x.sum()
        x = np.where(x > self.room * (1 - 1e-9), self.room, x)
        sides = np.zeros(len(self.low))
        for _ in range(4):
            system, goal = np.ones((1, len(x))), np.array([self.total])
            if self.matrix is not None:
                totals = self.matrix @ x
                sides = np.where(totals >= self.high, 1, np.where(totals <= self.low, -1, sides))
                held = np.flatnonzero(sides)
                system = np.vstack([system, self.matrix[held].toarray()])
                goal = np.append(goal, np.where(sides > 0, self.high, self.low)[held])
            sizes = np.maximum(np.abs(system).max(axis=1), 1e-300)
            miss = (goal - system @ x) / sizes
            if np.abs(miss).max() < 2 * EPS:
                break
            freedom = np.sqrt(np.minimum(x, self.room - x))
            step = np.linalg.lstsq(system / sizes[:, None] * freedom, miss, rcond=1e-7)[0]
            x = np.clip(x + freedom * step, 0, self.room)
        return x if abs(x.sum() - self.total) < 1e-12 else x * (self.total / max(x.sum(), 1e-300))
