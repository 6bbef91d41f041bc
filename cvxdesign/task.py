"""A convex design problem in whitened coordinates, and the bound that a dual gives."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np

from .checks import Array
from .constraints.limits import Limits
from .criteria.objective import Objective, Plane, joint_root
from .information.candidates import Candidates
from .information.factor import Factor, factorise, stack
from .information.sources import BLOCK, compressed, condensed, weighted
from .tolerances import EPS


@dataclass(frozen=True)
class Dual:
    """A plane above the objective, one above each floor, and a price for each linear row."""

    plane: Plane
    floors: list[Plane] = field(default_factory=list)
    prices: Array = field(default_factory=lambda: np.zeros(0))
    # The solver's duals for each callable's constraints. They are reported, but prove nothing.
    custom: list[list[Array]] = field(default_factory=list)

    def root(self, T: int) -> Array:
        return joint_root([self.plane, *self.floors], T)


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
    def prior_size(self) -> int:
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

    def factor(self, support: Array, weights: Array) -> Factor:
        """M for a whole design, a block of rows at a time."""
        base, step = self.fixed, max(2 * BLOCK // self.candidates.source.width, 1)
        for start in range(0, len(support) - step, step):
            rows = self.candidates.rows(support[start : start + step])
            base = condensed(stack(rows, weights[start : start + step], base))
        last = slice((len(support) - 1) // step * step, None)
        return factorise(self.candidates.rows(support[last]), weights[last], base)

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
        gross = self.candidates.scores(dual.root(self.prior_size))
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
            highest += float(((self.fixed @ dual.root(self.prior_size)) ** 2).sum())
        highest += error * abs(highest)
        for plane, floor in zip(dual.floors, self.limits.floors):
            highest -= math.exp(plane.log_polar + floor.level.low) * (1 - error)
        bound = math.log(highest) - dual.plane.log_polar if highest > 0 else math.inf
        return bound + 4 * EPS * abs(bound) if math.isfinite(bound) else math.inf


def allowance(prices: Array, low: Array, high: Array) -> float:
    """The most that prices @ (matrix @ w) can be when the rows keep within their limits."""
    return float(prices @ np.where(prices > 0, high, np.where(prices < 0, low, 0)))
