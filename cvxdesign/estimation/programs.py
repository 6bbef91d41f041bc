"""What the likelihoods share: checked counts, and a way to solve their conic forms."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..checks import Array, real_array
from ..errors import DesignError, SolverError
from ..methods import Conic
from ..running import Clock
from ..solvers.conic_solvers import run

if TYPE_CHECKING:
    import cvxpy as cp

# About the best that Clarabel reaches. A smaller value that it returns stands for zero.
CONIC_ACCURACY = 1e-11


def square_counts(table: ArrayLike | pd.DataFrame, name: str, most: int) -> Array:
    counts = real_array(table, name, [2])
    if counts.shape[0] != counts.shape[1] or not 2 <= len(counts) <= most:
        raise DesignError(
            f"{name} must be square, from 2 x 2 to {most} x {most}, but has shape {counts.shape}."
        )
    frame = table if isinstance(table, pd.DataFrame) else None
    if frame is not None and frame.index.is_unique and set(frame.index) == set(frame.columns):
        counts = real_array(frame[list(frame.index)], name)
    return not_negative(counts, name)


def not_negative(counts: Array, name: str) -> Array:
    if counts.min() < 0:
        at = [int(i) for i in np.unravel_index(counts.argmin(), counts.shape)]
        raise DesignError(f"{name} must not be negative, but has {counts.min():g} at {at}.")
    if not counts.any():
        raise DesignError(f"{name} holds nothing but zeros.")
    return counts


def solve(
    method: Conic,
    goal: "cp.Expression",
    constraints: "list[cp.Constraint]",
    variable: "cp.Variable",
    clock: Clock,
) -> Array:
    """The value of `variable` where `goal` is largest."""
    import cvxpy as cp

    program, failures = cp.Problem(cp.Maximize(goal), constraints), []
    for solver in [method.solver.upper()] if method.solver else ["CLARABEL", "SCS"]:
        try:
            return run(program, variable, solver, CONIC_ACCURACY, clock)
        except SolverError as error:
            failures.append(str(error))
    raise SolverError(" ".join(failures))
