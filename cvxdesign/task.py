"""A convex design problem in whitened coordinates."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from .checks import Array
from .constraints.limits import Limits
from .criteria.objective import Objective
from .information.candidates import Candidates
from .information.factor import Factor, factorise, stack
from .information.sources import BLOCK, compressed, condensed, weighted
from .tolerances import FEASIBLE

# The rows that lower bounds hold are compressed about so many candidates at a time.
_HELD_AT_ONCE = 20_000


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

    @property
    def objectives(self) -> list[Objective]:
        """The objective, then those of the floors."""
        return [self.objective, *(floor.objective for floor in self.limits.floors)]

    def on_rows(self, rows: Array) -> "Task":
        """The same objective and floors, with these raw rows as the only candidates."""
        limits = Limits.free(rows.shape[1], self.limits.floors)
        return Task(self.objective, self.candidates.subset(rows), limits, self.fixed)

    @functools.cached_property
    def held(self) -> Array | None:
        """The rows of the information that the lower bounds put there."""
        if not self.limits.bounded or not len(held := np.flatnonzero(self.limits.lower)):
            return None
        parts = [
            compressed(weighted(self.candidates.rows(part), self.limits.lower[part]))
            for part in np.array_split(held, len(held) // _HELD_AT_ONCE + 1)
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

    def score(self, support: Array, weights: Array, factor: Factor) -> float:
        """The log value, or minus infinity if the design misses a constraint."""
        miss, _ = self.violation(support, weights, factor)
        return self.log_value(factor) if miss <= FEASIBLE / 2 else -math.inf

    def violation(self, support: Array, weights: Array, factor: Factor) -> tuple[float, str]:
        """A design's worst miss among all the constraints, and that constraint's name."""
        misses = [self.limits.linear_violation(support, weights)]
        for floor in self.limits.floors:
            short = min(floor.objective.log_value(factor) - floor.level.high, 0)
            misses.append((-math.expm1(short), floor.label))
        return max(misses)
