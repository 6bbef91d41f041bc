"""Linear inequalities that follow from a user's cvxpy constraints, by a conic solver's dual."""

import contextlib
import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from . import backends
from .checks import Array
from .errors import SolverError

if TYPE_CHECKING:
    import cvxpy as cp

# The solvers in order, each as tight as it reliably goes: a cut is only as tight as its dual.
_SOLVERS = {
    "CLARABEL": {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11},
    "SCS": {"eps": 1e-9},
}
# Other variables are taken to be at most this many times their size at the program's optimum.
_REACH = 10


class Cut(NamedTuple):
    """slopes @ variable <= limit, of which `charge` is an estimate: a fair one if `solved`."""

    slopes: Array
    limit: float
    charge: float
    solved: bool


def cuts(program: "cp.Problem", variable: "cp.Variable") -> Iterator[Cut]:
    """From each solver in turn: a cut on a vector that is tight at the program's optimum.

    In cone form the constraints read b - A x in K, so any z in the dual cone gives z'A x <= z'b.
    What z leaves over on other variables is charged to the limit.
    """
    import cvxpy as cp

    for solver, options in _SOLVERS.items():
        try:
            data, chain, _ = program.get_problem_data(solver, solver_opts={})
            work = functools.partial(
                chain.solve_via_data, program, data, False, False, dict(options)
            )
            raw = backends.call(solver, work)
        except cp.SolverError:
            continue
        x, z = map(np.array, (raw["x"], raw["y"]) if solver == "SCS" else (raw.x, raw.z))
        if np.isfinite(x).all() and np.isfinite(z).all():
            slopes, mine = data["A"].T @ z, np.zeros(len(x), dtype=bool)
            start = data["param_prob"].var_id_to_col[variable.id]
            mine[start : start + variable.size] = True
            charge = float(_REACH * np.abs(slopes[~mine]) @ (1 + np.abs(x[~mine])))
            status = raw["info"]["status"] if solver == "SCS" else str(raw.status)
            solved = status in ("solved", "Solved", "AlmostSolved")
            yield Cut(slopes[mine], float(z @ data["b"]) + charge, charge, solved)


def status_of(program: "cp.Problem") -> str:
    """Solve a program, and give its status."""
    import cvxpy as cp

    for solver, options in _SOLVERS.items():
        with contextlib.suppress(cp.SolverError):
            backends.solve(program, solver, options)
        if program.status is not None:
            return str(program.status)
    raise SolverError("Neither Clarabel nor SCS could handle the callable's cvxpy program.")
