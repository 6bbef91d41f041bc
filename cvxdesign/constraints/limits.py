"""All of a problem's convex constraints, in the form that solvers and certificates use."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..checks import Array
from ..criteria.combined import Level
from ..criteria.context import Context
from ..criteria.objective import Objective
from ..errors import DesignError, InfeasibleError
from ..tolerances import FEASIBLE, ROUNDING, WHOLE_SUM
from .convex import Bounds, EfficiencyAtLeast, Linear
from .custom import Custom
from .stated import Stated

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True)
class Floor:
    """An objective's log value must reach a level."""

    objective: Objective
    level: Level
    label: str


@dataclass(frozen=True)
class Limits:
    """lower <= w <= upper and low <= matrix @ w <= high, with floors and custom constraints.

    The weights sum to `total`, which is below 1 for a part of a design whose rest is settled.
    """

    lower: Array
    upper: Array
    matrix: sparse.csc_array | None = None
    low: Array = field(default_factory=lambda: np.zeros(0))
    high: Array = field(default_factory=lambda: np.zeros(0))
    labels: Sequence[str] = ()
    floors: Sequence[Floor] = ()
    custom: Custom | None = None
    bounded: bool = True
    total: float = 1.0

    @classmethod
    def free(cls, size: int, floors: Sequence[Floor] = ()) -> "Limits":
        lower, upper = np.broadcast_to(0.0, size), np.broadcast_to(1.0, size)
        return cls(lower, upper, floors=floors, bounded=False)

    @classmethod
    def in_shares(cls, sorts: Array, shares: Array) -> "Limits":
        """Each candidate is of one sort, and the weights of each sort sum to its share."""
        free, places = cls.free(len(sorts)), (sorts, np.arange(len(sorts)))
        if len(shares) == 1:
            return free
        matrix, labels = sparse.csc_array((np.ones(len(sorts)), places)), ["a share"] * len(shares)
        return replace(free, matrix=matrix, low=shares, high=shares, labels=labels)

    @property
    def per_candidate(self) -> bool:
        """Whether candidates differ in anything but their information."""
        return self.bounded or self.matrix is not None or self.custom is not None

    @property
    def absent(self) -> bool:
        return not (self.per_candidate or self.floors)

    @functools.cached_property
    def room(self) -> Array:
        return self.upper - self.lower

    @functools.cached_property
    def spare(self) -> float:
        """The weight that the lower bounds leave to be placed."""
        return self.total - float(self.lower.sum()) if self.bounded else self.total

    def linear_on(self, weights: "cp.Variable") -> "list[cp.Constraint]":
        """The bounds and rows as cvxpy constraints on the whole weight vector."""
        constraints = [weights >= self.lower, weights <= self.upper] if self.bounded else []
        return constraints + ranges(self.matrix, weights, self.low, self.high)[0]

    def linear_violation(self, index: Array, weights: Array) -> tuple[float, str]:
        """The worst miss among bounds, rows and custom constraints, and its name."""
        misses = [(0.0, "")]
        if self.per_candidate:
            full = np.zeros(len(self.lower))
            full[index] = weights
            outside = np.maximum(self.lower - full, full - self.upper)
            misses.append((outside.max(), f"the Bounds of candidate {outside.argmax()}"))
        if self.matrix is not None:
            totals = self.matrix @ full
            # Rounding alone leaves this much when the limits are in the millions.
            noise = ROUNDING * (abs(self.matrix) @ full)
            outside = np.maximum(self.low - totals, totals - self.high) - noise
            outside /= np.minimum(row_sizes(self.matrix), 1)
            misses.append((outside.max(), self.labels[outside.argmax()]))
        if self.custom:
            misses.append((self.custom.violation(full), "the callable's constraints"))
        return max(misses)


def row_sizes(matrix: sparse.sparray) -> Array:
    sizes = abs(matrix).max(axis=1).toarray().ravel()
    return np.where(sizes > 0, sizes, 1)


def ranges(
    matrix: sparse.sparray | None, x: "cp.Variable", low: Array, high: Array
) -> "tuple[list[cp.Constraint], Callable[[], Array]]":
    """low <= matrix @ x <= high in cvxpy, and a function that reads the rows' signed duals."""
    if matrix is None:
        return [], lambda: np.zeros(0)
    sizes = row_sizes(matrix)
    scaled = sparse.csr_array(sparse.diags_array(1 / sizes) @ matrix)
    equal, parts = low == high, []
    if len(rows := np.flatnonzero(equal)):
        parts.append((rows, 1, scaled[rows] @ x == (high / sizes)[rows]))
    if len(rows := np.flatnonzero(~equal & np.isfinite(high))):
        parts.append((rows, 1, scaled[rows] @ x <= (high / sizes)[rows]))
    if len(rows := np.flatnonzero(~equal & np.isfinite(low))):
        parts.append((rows, -1, scaled[rows] @ x >= (low / sizes)[rows]))

    def prices() -> Array:
        result = np.zeros(len(low))
        for rows, sign, constraint in parts:
            result[rows] += sign * constraint.dual_value
        return result / sizes

    return [constraint for _, _, constraint in parts], prices


def linear_limits(constraints: Sequence[object], size: int) -> Limits:
    """The Bounds, Linear and callable constraints among `constraints`."""
    limits = Limits.free(size)
    lower, upper, rows, labels = limits.lower, limits.upper, [], []
    for position, constraint in enumerate(constraints):
        if isinstance(constraint, Bounds):
            for limit in (constraint.lower, constraint.upper):
                if limit.ndim and limit.size != size:
                    raise DesignError(f"Bounds has {limit.size} limits for {size} candidates.")
            lower, upper = np.maximum(lower, constraint.lower), np.minimum(upper, constraint.upper)
        elif isinstance(constraint, Linear):
            count, columns = constraint.matrix.shape
            if columns != size:
                raise DesignError(f"Linear's matrix has {columns} columns for {size} candidates.")
            rows.append(constraint)
            labels += [f"row {row} of constraint {position} (Linear)" for row in range(count)]
    bounded = any(isinstance(constraint, Bounds) for constraint in constraints)
    if bounded and (lower > upper).any():
        raise InfeasibleError(
            f"The Bounds leave candidate {(lower > upper).argmax()} no weight in [0, 1]."
        )
    if bounded and (lower.sum() > 1 + WHOLE_SUM or upper.sum() < 1 - WHOLE_SUM):
        raise InfeasibleError(
            f"Weights sum to 1, but the lower Bounds sum to {lower.sum():.12g} and the upper "
            f"Bounds to {upper.sum():.12g}. Bounds apply to proportions, not to counts."
        )
    stated = [constraint for constraint in constraints if isinstance(constraint, Stated)]
    return Limits(
        lower,
        upper,
        sparse.vstack([row.matrix for row in rows], format="csc") if rows else None,
        np.concatenate([limits.low, *(row.lower for row in rows)]),
        np.concatenate([limits.high, *(row.upper for row in rows)]),
        labels,
        custom=Custom(stated, size) if stated else None,
        bounded=bounded,
    )


def floors(constraints: Sequence[object], context: Context) -> list[Floor]:
    """The EfficiencyAtLeast constraints among `constraints`."""
    result = []
    for constraint in constraints:
        if isinstance(constraint, EfficiencyAtLeast):
            best = constraint._against or context.optimum(
                constraint.criterion, context.prior_points
            )
            shift = math.log(constraint.level)
            # A level of 1 would leave the solver no interior.
            high = min(best.high + shift, best.low - FEASIBLE / 4)
            level = replace(best, low=min(best.low + shift, high), high=high)
            label = f"EfficiencyAtLeast({constraint.criterion!r}, {constraint.level:g})"
            result.append(Floor(constraint.criterion._bind(context), level, label))
    return result
