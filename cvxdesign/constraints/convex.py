"""The convex constraints that users state."""

from typing import Any

import numpy as np
from scipy import sparse

from ..checks import Array, number, real_array
from ..criteria.compound import as_criterion
from ..errors import DesignError, InfeasibleError


def _limits(kind: str, lower: Any, upper: Any) -> tuple[Array, Array]:
    if lower is None and upper is None:
        raise DesignError(f"{kind} needs a lower limit, an upper limit, or both.")
    low, high = (
        real_array(default if given is None else given, f"{kind}'s {name}", [0, 1], infinite=True)
        for given, default, name in ((lower, -np.inf, "lower"), (upper, np.inf, "upper"))
    )
    if low.size != high.size and min(low.size, high.size) > 1:
        raise DesignError(f"{kind} has {low.size} lower limits but {high.size} upper limits.")
    if (crossed := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        raise InfeasibleError(
            f"{kind} has a lower limit above its upper limit, at entry {int(crossed.argmax())}."
        )
    return low, high


class Bounds:
    """Limits on each candidate's weight: one number for all, or one for each."""

    def __init__(self, lower: Any = None, upper: Any = None) -> None:
        self.lower, self.upper = _limits("Bounds", lower, upper)


class Linear:
    """lower <= matrix @ weights <= upper. The matrix may be sparse."""

    def __init__(self, matrix: Any, lower: Any = None, upper: Any = None) -> None:
        if sparse.issparse(matrix):
            self.matrix = sparse.csr_array(
                matrix.reshape(-1, matrix.shape[-1]), dtype=float, copy=True
            )
            real_array(np.append(self.matrix.data, 0), "Linear's sparse data")
        else:
            dense = real_array(matrix, "Linear's matrix", [1, 2])
            self.matrix = sparse.csr_array(np.atleast_2d(dense))
        rows = self.matrix.shape[0]
        limits = _limits("Linear", lower, upper)
        for limit in limits:
            if limit.size not in (1, rows):
                raise DesignError(f"Linear's matrix has {rows} rows, but {limit.size} limits.")
        self.lower, self.upper = (np.broadcast_to(limit, rows) for limit in limits)


class EfficiencyAtLeast:
    """Another criterion's efficiency, against its unconstrained optimum, is at least `level`."""

    def __init__(self, criterion: Any, level: float) -> None:
        self.criterion = as_criterion(criterion)
        self.level = number(level, "The efficiency level", above=0)
        if self.level > 1:
            raise InfeasibleError(f"No design has an efficiency above 1, and the level is {level}.")
