"""Calls to Clarabel, SCS and MOSEK through cvxpy."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import backends
from ..checks import Array
from ..errors import SolverError
from ..running import Clock

if TYPE_CHECKING:
    import cvxpy as cp

# The most parameters that each solver is given. Clarabel's memory grows with their fourth power.
SOLVERS = {"CLARABEL": 60, "SCS": 250, "MOSEK": 250}


# The tightest tolerance that each can reach. Asked for more, it stalls and gives a worse answer.
_TIGHTEST = {"CLARABEL": 1e-12, "SCS": 1e-11, "MOSEK": 1e-10}
# From this many parameters SCS is the quicker.
_SCS_FIRST = 24
# A solver's time limit must be positive and finite, and so is held between these seconds.
_LEAST_SECONDS, _MOST_SECONDS = 0.05, 1e6


def default_solvers(parameters: int) -> list[str]:
    order = ["CLARABEL", "SCS"] if parameters < _SCS_FIRST else ["SCS", "CLARABEL"]
    return [solver for solver in order if parameters <= SOLVERS[solver]]


def _options(solver: str, accuracy: float, clock: Clock) -> dict[str, Any]:
    seconds = min(max(clock.remaining, _LEAST_SECONDS), _MOST_SECONDS)
    if solver == "CLARABEL":
        tight = max(accuracy / 100, _TIGHTEST[solver])
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tight)
        return tolerances | {"time_limit": seconds, "accept_unknown": True, "max_threads": 1}
    if solver == "SCS":
        tight = max(accuracy / 30, _TIGHTEST[solver])
        return {"eps_abs": tight, "eps_rel": tight, "max_iters": 20_000, "time_limit_secs": seconds}
    tolerances = {
        f"MSK_DPAR_INTPNT_CO_TOL_{name}": _TIGHTEST[solver]
        for name in ("PFEAS", "DFEAS", "REL_GAP")
    }
    return {"mosek_params": tolerances | {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}}


def run(
    problem: "cp.Problem", variable: "cp.Variable", solver: str, accuracy: float, clock: Clock
) -> Array:
    """Solve a cvxpy problem, and return the value of one variable."""
    try:
        # The status is ignored: the certificate judges the answer.
        backends.solve(problem, solver, _options(solver, accuracy, clock))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Clarabel's Rust is not an Exception
        if solver == "MOSEK":
            raise SolverError(
                "MOSEK failed. It needs the `mosek` extra and a licence; without them, leave the "
                f"solver unnamed or name CLARABEL or SCS. It said: {error}"
            ) from None
        raise SolverError(f"{solver} failed: {error}") from None
    if variable.value is None or not np.isfinite(variable.value).all():
        raise SolverError(f"{solver} gave no solution: its status is {problem.status or 'failed'}.")
    return np.array(variable.value)
