"""The integer problem on a pool of candidates."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..checks import Array
from ..constraints.limits import Floor
from ..criteria.objective import Objective
from ..information.factor import factorise, stack
from ..information.sources import condensed, gram, squares
from ..tolerances import FEASIBLE, NOISE, SEARCH_RIDGE

# What rounding may add to a scaled row's sum, for each run.
_ROW_SLACK = 100 * NOISE


@dataclass(frozen=True)
class Quotas:
    """lower <= n <= upper and low <= matrix @ n <= high, for each candidate's total count n.

    Candidates with the same number in `groups` share one run. Those numbers are below n's length.
    """

    lower: Array
    upper: Array
    matrix: Array
    low: Array
    high: Array
    groups: Array | None = None

    @classmethod
    def at_most(cls, most: int, size: int) -> "Quotas":
        none = np.zeros(0)
        return cls(np.zeros(size, dtype=int), np.full(size, most), np.zeros((0, size)), none, none)


@dataclass(frozen=True)
class Pool:
    """Counts on slots: b * n + i is candidate i of n in block b, which has `sizes[b]` runs.

    A plan's information is `fixed` plus the mean over its runs. `rows` is (T, slots, r, m).
    """

    objective: Objective
    floors: Sequence[Floor]
    rows: Array
    fixed: Array | None
    sizes: Array
    quotas: Quotas

    @functools.cached_property
    def runs(self) -> int:
        return int(self.sizes.sum())

    @property
    def n(self) -> int:
        return len(self.quotas.lower)

    @property
    def blocks(self) -> int:
        return len(self.sizes)

    @functools.cached_property
    def background(self) -> Array:
        """What is added to M for screening: the fixed information and the ridge."""
        ridge = SEARCH_RIDGE * np.eye(self.rows.shape[3])
        return ridge if self.fixed is None else ridge + squares(self.fixed)

    def narrowed(self, free: Array, counts: Array) -> "Pool":
        """In one block under bounds alone: the `free` slots, with the other counts held."""
        runs = counts[free].sum()
        held = stack(self.rows[:, ~free], counts[~free] / self.runs, self.fixed)
        quotas = replace(
            Quotas.at_most(0, free.sum()),
            lower=self.quotas.lower[free],
            upper=self.quotas.upper[free],
        )
        rows = self.rows[:, free] * math.sqrt(runs / self.runs)
        fixed = condensed(held) if held.size else None
        return replace(self, rows=rows, fixed=fixed, sizes=np.array([runs]), quotas=quotas)

    def matrices(self, counts: Array) -> Array:
        used = np.flatnonzero(counts)
        return gram(self.rows[:, used], counts[used] / self.runs) + self.background

    def by_block(self, counts: Array) -> Array:
        """(..., slots) as (..., blocks, n)."""
        return counts.reshape(*counts.shape[:-1], self.blocks, -1)

    def totals(self, counts: Array) -> Array:
        return self.by_block(counts).sum(axis=-2)

    def row_misses(self, sums: Array) -> Array:
        """How far the rows' sums, along the last axis, lie outside their limits."""
        outside = np.maximum(self.quotas.low - sums, sums - self.quotas.high)
        return np.maximum(outside - _ROW_SLACK * self.runs, 0).sum(axis=-1)

    def bound_misses(self, totals: Array) -> Array:
        return np.maximum(np.maximum(self.quotas.lower - totals, totals - self.quotas.upper), 0)

    def group_counts(self, totals: Array) -> Array:
        """The runs in each group, along the last axis."""
        assert self.quotas.groups is not None
        counts = np.zeros_like(totals)
        np.add.at(counts.T, self.quotas.groups, totals.T)
        return counts

    def misses(self, counts: Array) -> Array:
        """The total violation of the linear constraints, for one plan or a stack of them."""
        totals = self.totals(counts)
        wrong_sizes = np.abs(self.by_block(counts).sum(axis=-1) - self.sizes)
        crowded = np.zeros(1) if self.quotas.groups is None else self.group_counts(totals) - 1
        return (
            np.maximum(crowded, 0).sum(axis=-1)
            + self.bound_misses(totals).sum(axis=-1)
            + self.row_misses(totals @ self.quotas.matrix.T)
            + wrong_sizes.sum(axis=-1)
        )

    def screened(self, counts: Array) -> float:
        """A quick upper bound on the log value, comparable with those of swaps."""
        return float(self.objective.screen(np.linalg.inv(self.matrices(counts))[:, None])[0])

    def log_value(self, counts: Array) -> float:
        """The exact log value, or minus infinity if the plan is not allowed."""
        if self.misses(counts) > 0:
            return -math.inf
        factor = factorise(self.rows, counts / self.runs, self.fixed)
        for objective in (self.objective, *(floor.objective for floor in self.floors)):
            objective.refine(factor)
        met = all(f.objective.log_value(factor) >= f.level.high - FEASIBLE for f in self.floors)
        return self.objective.log_value(factor) if met else -math.inf


def group_rows(groups: Array) -> sparse.csr_array:
    """A row of ones for each group that has several candidates."""
    rows = sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
    return rows[np.flatnonzero(np.bincount(groups) > 1)]
