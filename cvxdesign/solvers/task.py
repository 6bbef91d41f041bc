"""A convex design problem in whitened coordinates, and the bound that a dual gives."""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..checks import EPS, Array
from ..constraints.limits import FEASIBLE, Limits, knapsack
from ..criteria.objective import Objective, Plane, joint_root
from ..information.candidates import Candidates
from ..information.factor import Factor, completed, factorise
from ..information.sources import compressed, condensed, scores, weighted


@dataclass(frozen=True)
class Dual:
    """A plane above the objective, one above each floor, and a price for each linear row."""

    plane: Plane
    floors: list[Plane] = field(default_factory=list)
    prices: Array = field(default_factory=lambda: np.zeros(0))
    # The solver's duals for each callable's constraints. They are reported, but prove nothing.
    custom: list[list[Array]] = field(default_factory=list)

    def root(self, points: int) -> Array:
        return joint_root([self.plane, *self.floors], points)


@dataclass(frozen=True)
class Solution:
    """Weights on some candidates, and a dual that proves no design's log value exceeds `log_upper`.

    On a continuous region `index` holds coordinates, a row per point.
    """

    index: Array
    weights: Array
    log_value: float
    dual: Dual
    log_upper: float
    method: str = ""

    @property
    def gap(self) -> float:
        return self.log_upper - self.log_value

    def with_best_bound(self, other: "Solution | None") -> "Solution":
        if other is None or self.log_upper <= other.log_upper:
            return self
        return replace(self, dual=other.dual, log_upper=other.log_upper)


def efficiency(log_value: float, log_upper: float) -> float:
    """The lower bound on efficiency that a value and an upper bound give."""
    gap = log_upper - log_value
    return math.exp(-max(gap, 0)) if math.isfinite(gap) else 0.0


@dataclass(frozen=True)
class Task:
    """Maximise `objective` over weights on `candidates` that keep within `limits`.

    `fixed` holds the (T, q, m) rows of information that is there whatever the weights.
    """

    objective: Objective
    candidates: Candidates
    limits: Limits
    fixed: Array | None = None

    @property
    def points(self) -> int:
        return self.candidates.source.shape[0]

    @functools.cached_property
    def held(self) -> Array | None:
        """The rows of the information that the lower bounds put there."""
        if not self.limits.bounded or not len(held := np.flatnonzero(self.limits.lower)):
            return None
        parts = [
            compressed(weighted(self.candidates.rows(part), self.limits.lower[part]))
            for part in np.array_split(held, len(held) // 20_000 + 1)
        ]
        return condensed(np.concatenate(parts, axis=1))

    @functools.cached_property
    def base(self) -> Array | None:
        parts = [part for part in (self.held, self.fixed) if part is not None]
        return np.concatenate(parts, axis=1) if parts else None

    def log_value(self, factor: Factor) -> float:
        return self.objective.log_value(factor)

    def shortfall(self, factor: Factor) -> tuple[float, str]:
        """The worst miss among the floors, and its name."""
        misses = [
            (-math.expm1(min(floor.objective.log_value(factor) - floor.level.high, 0)), floor.label)
            for floor in self.limits.floors
        ]
        return max([(0.0, ""), *misses])

    def price(self, dual: Dual) -> tuple[float, Array]:
        """The bound that a dual proves, and each candidate's score net of prices."""
        limits = self.limits
        gross = self.candidates.scores(dual.root(self.points))
        if not limits.per_candidate:
            return self.upper(dual, float(gross.max())), gross
        net = gross * (1 + self.candidates.basis.error)
        constant, size = 0.0, float(gross.max())
        if limits.matrix is not None:
            net = net - limits.matrix.T @ dual.prices
            constant = allowance(dual.prices, limits.low, limits.high)
        if limits.custom:
            slopes, bound = limits.custom.cut(net, limits.linear_on(limits.custom.weights))
            net, constant = net - slopes, constant + bound
        top = limits.maximum(net)[0]
        rounding = 64 * EPS * (size + abs(top) + abs(constant))
        return self.upper(dual, top + constant + rounding), net

    def upper(self, dual: Dual, highest: float) -> float:
        """The log of the bound, given the largest sum of w_i * score_i over feasible weights."""
        error = self.candidates.basis.error + self.objective.error + 64 * EPS
        if self.fixed is not None:
            highest += float(((self.fixed @ dual.root(self.points)) ** 2).sum())
        highest += error * abs(highest)
        for plane, floor in zip(dual.floors, self.limits.floors):
            highest -= math.exp(plane.log_polar + floor.level.low) * (1 - error)
        bound = math.log(highest) - dual.plane.log_polar if highest > 0 else math.inf
        return bound + 4 * EPS * abs(bound) if math.isfinite(bound) else math.inf


def allowance(prices: Array, low: Array, high: Array) -> float:
    """The most that prices @ (matrix @ w) can be when the rows keep within their limits."""
    return float(prices @ np.where(prices > 0, high, np.where(prices < 0, low, 0)))


class Restricted:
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
        misses = self.task.shortfall(factor), self.task.limits.linear_violation(*self.weights(x))
        return self.task.log_value(factor) if max(misses)[0] <= FEASIBLE / 2 else -math.inf

    def price(self, dual: Dual) -> tuple[float, float]:
        """The bound over the working set alone, and the net score that a newcomer must beat."""
        root = dual.root(self.task.points)
        net, constant = scores(self.rows, root), 0.0
        if self.task.held is not None:
            constant += float(((self.task.held @ root) ** 2).sum())
        if self.matrix is not None:
            net -= self.matrix.T @ dual.prices
            constant += allowance(dual.prices, self.low, self.high)
        top = level = float(net.max())
        if self.task.limits.bounded:
            top, level = knapsack(net, 0 * net, self.room, self.total)
        return self.task.upper(dual, top + constant), level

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
