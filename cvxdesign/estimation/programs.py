"""What the likelihoods share: checked counts, and a way to solve their conic forms."""

from typing import Any

import numpy as np

from ..checks import Array, real_array
from ..errors import DesignError, SolverError
from ..methods import Conic
from ..running import Clock
from ..solvers.conic_solvers import run


def square_counts(table: Any, name: str, most: int) -> Array:
    counts = real_array(table, name, [2])
    if counts.shape[0] != counts.shape[1] or not 2 <= len(counts) <= most:
        raise DesignError(
            f"{name} must be square, from 2 x 2 to {most} x {most}, but has shape {counts.shape}."
        )
    rows, columns = getattr(table, "index", None), getattr(table, "columns", None)
    if columns is not None and set(rows) == set(columns) and list(rows) != list(columns):  # type: ignore[arg-type]
        counts = real_array(table[list(rows)], name)  # type: ignore[arg-type]
    return not_negative(counts, name)


def not_negative(counts: Array, name: str) -> Array:
    if counts.min() < 0:
        at = [int(i) for i in np.unravel_index(counts.argmin(), counts.shape)]
        raise DesignError(f"{name} must not be negative, but has {counts.min():g} at {at}.")
    if not counts.any():
        raise DesignError(f"{name} holds nothing but zeros.")
    return counts


def solve(method: Conic, goal: Any, constraints: list[Any], variable: Any, clock: Clock) -> Array:
    """The value of `variable` where `goal` is largest."""
    import cvxpy as cp

    program, failures = cp.Problem(cp.Maximize(goal), constraints), []
    for solver in [method.solver.upper()] if method.solver else ["CLARABEL", "SCS"]:
        try:
            return run(program, variable, solver, 1e-11, clock)
        except SolverError as error:
            failures.append(str(error))
    raise SolverError(" ".join(failures))
