"""The integer problem on a pool of candidates."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..constraints.limits import Floor
from ..criteria.objective import Objective
from ..information.factor import factorise
from ..information.sources import gram
from ..tolerances import FEASIBLE

# Lets a search pass through singular plans, at a large but finite cost.
_RIDGE = 1e-7


@dataclass(frozen=True)
class Pool:
    """Counts on slots: b * n + i is candidate i of n in block b, which has `sizes[b]` runs.

    A plan's information is `fixed` plus the mean over its runs. `lower`, `upper` and the scaled
    rows `low <= matrix @ totals <= high` apply to each candidate's total over the blocks.
    """

    objective: Objective
    floors: Sequence[Floor]
    rows: Array
    fixed: Array | None
    sizes: Array
    lower: Array
    upper: Array
    matrix: Array
    low: Array
    high: Array

    @functools.cached_property
    def runs(self) -> int:
        return int(self.sizes.sum())

    @functools.cached_property
    def background(self) -> Array:
        """What is added to M for screening: the fixed information and the ridge."""
        ridge = _RIDGE * np.eye(self.rows.shape[3])
        return ridge if self.fixed is None else ridge + self.fixed.swapaxes(1, 2) @ self.fixed

    def matrices(self, counts: Array) -> Array:
        used = np.flatnonzero(counts)
        return gram(self.rows[:, used], counts[used] / self.runs) + self.background

    def totals(self, counts: Array) -> Array:
        return counts.reshape(*counts.shape[:-1], len(self.sizes), -1).sum(axis=-2)

    def row_misses(self, sums: Array) -> Array:
        """How far the rows' sums, along the last axis, lie outside their limits."""
        return np.maximum(np.maximum(self.low - sums, sums - self.high) - 1e-11 * self.runs, 0).sum(
            axis=-1
        )

    def bound_misses(self, totals: Array) -> Array:
        return np.maximum(np.maximum(self.lower - totals, totals - self.upper), 0)

    def misses(self, counts: Array) -> Array:
        """The total violation of the linear constraints, for one plan or a stack of them."""
        totals = self.totals(counts)
        wrong_sizes = np.abs(
            counts.reshape(*totals.shape[:-1], len(self.sizes), -1).sum(axis=-1) - self.sizes
        )
        return (
            self.bound_misses(totals).sum(axis=-1)
            + self.row_misses(totals @ self.matrix.T)
            + wrong_sizes.sum(axis=-1)
        )

    def log_value(self, counts: Array) -> float:
        """The exact log value, or minus infinity if the plan is not allowed."""
        if self.misses(counts) > 0:
            return -math.inf
        factor = factorise(self.rows, counts / self.runs, self.fixed)
        for objective in (self.objective, *(floor.objective for floor in self.floors)):
            objective.refine(factor)
        met = all(f.objective.log_value(factor) >= f.level.high - FEASIBLE for f in self.floors)
        return self.objective.log_value(factor) if met else -math.inf
