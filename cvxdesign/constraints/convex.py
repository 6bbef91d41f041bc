"""The convex constraints that users state."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..checks import Array, number, real_array
from ..criteria.combined import Level
from ..criteria.compound import CriterionLike, as_efficiency
from ..errors import DesignError, InfeasibleError


def _limits(kind: str, lower: ArrayLike | None, upper: ArrayLike | None) -> tuple[Array, Array]:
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
    """Limits on each candidate's weight.

    Args:
        lower: One proportion for all candidates, or one for each.
        upper: Likewise.

    Example:
        >>> problem = cd.Problem("x", cd.Grid(x=[-2, -1, 1, 2]), constraints=[cd.Bounds(upper=0.4)])
        >>> problem.solve().weights.round(3).tolist()
        [0.4, 0.1, 0.1, 0.4]
    """

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        self.lower, self.upper = _limits("Bounds", lower, upper)


class Linear:
    """lower <= matrix @ weights <= upper, for budgets and quotas.

    Args:
        matrix: A row for each constraint and a column for each candidate. It may be sparse.
        lower: One limit for all rows, or one for each.
        upper: Likewise.
    """

    def __init__(
        self,
        matrix: "ArrayLike | sparse.sparray | sparse.spmatrix",
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> None:
        if sparse.issparse(matrix):
            given = sparse.coo_array(matrix, dtype=float, copy=True)
            self.matrix = sparse.csr_array(given.reshape(-1, given.shape[-1]))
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
    """A floor under another criterion's efficiency, against its unconstrained optimum.

    Args:
        criterion: A letter or a criterion object.
        level: The floor, in (0, 1].
    """

    # Another optimum to measure against.
    _against: Level | None = None

    def __init__(self, criterion: CriterionLike, level: float) -> None:
        self.criterion = as_efficiency(criterion)
        self.level = number(level, "The efficiency level", above=0)
        if self.level > 1:
            raise InfeasibleError(f"No design has an efficiency above 1, and the level is {level}.")
