"""A user's own cvxpy constraints, and the linear cuts that certify a design under them."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .. import backends
from ..checks import Array
from ..errors import InfeasibleError, SolverError
from .stated import Stated, Substitutes

if TYPE_CHECKING:
    import cvxpy as cp

# The problem's other constraints, on a variable of weights.
Others: TypeAlias = Callable[["cp.Variable"], "list[cp.Constraint]"]
# The solvers in order, each as tight as it reliably goes: a cut is only as tight as its dual.
_SOLVERS = {
    "CLARABEL": {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11},
    "SCS": {"eps": 1e-9},
}


class Custom:
    """All that the callables stated about the weights of `size` candidates."""

    def __init__(self, stated: Sequence[Stated], size: int) -> None:
        self.stated, self.size = stated, size

    def groups(self, weights: "cp.Variable", export: bool = False) -> "list[list[cp.Constraint]]":
        """Each callable's constraints on these weights. An `export` has the user's variables."""
        variables: Substitutes = {}
        for part in self.stated if export else ():
            variables |= part.own_variables()
        return [part.on(weights, variables) for part in self.stated]

    def _fresh(self, others: Others | None = None) -> "tuple[cp.Variable, list[cp.Constraint]]":
        """New weights under these constraints and, if there are `others`, on the simplex."""
        import cvxpy as cp

        weights = cp.Variable(self.size)
        constraints = [constraint for group in self.groups(weights) for constraint in group]
        if others is None:
            return weights, constraints
        return weights, [weights >= 0, cp.sum(weights) == 1, *constraints, *others(weights)]

    def require_feasible(self, others: Others) -> None:
        import cvxpy as cp

        if "infeasible" in _solved(cp.Problem(cp.Minimize(0), self._fresh(others)[1])):
            raise InfeasibleError("No weights that sum to 1 meet the callable's constraints.")

    def violation(self, weights: Array) -> float:
        import cvxpy as cp

        variable, constraints = self._fresh()
        program = cp.Problem(cp.Minimize(cp.norm_inf(variable - weights)), constraints)
        # To measure a miss of the other cones, cvxpy would call its default solver.
        kinds = cp.constraints
        plain = (kinds.Inequality, kinds.Equality, cp.Zero, cp.NonNeg, cp.SOC, cp.PSD)
        if len(program.variables()) > 1 or not all(isinstance(c, plain) for c in constraints):
            return np.inf if "infeasible" in _solved(program) else float(program.value)
        variable.value = weights
        with np.errstate(all="ignore"):
            misses = [np.max(constraint.violation()) for constraint in constraints]
        return float(np.nan_to_num(misses, nan=np.inf).max(initial=0))

    def cut(self, scores: Array, others: Others) -> tuple[Array, float]:
        """(a, b) with a @ w <= b for all feasible w, tight where scores @ w is largest.

        In cone form the constraints read b - A x in K, so any z in the dual cone gives
        z'A x <= z'b. What z leaves over on auxiliary variables is charged to b.
        """
        import cvxpy as cp

        scale, (weights, constraints) = np.abs(scores).max(), self._fresh(others)
        program = cp.Problem(cp.Maximize(scores / scale @ weights), constraints)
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
                start = data["param_prob"].var_id_to_col[weights.id]
                mine[start : start + len(scores)] = True
                charge = 10 * np.abs(slopes[~mine]) @ (1 + np.abs(x[~mine]))
                return scale * slopes[mine], float(scale * (z @ data["b"] + charge))
        return np.zeros_like(scores), 0.0


def _solved(program: "cp.Problem") -> str:
    import cvxpy as cp

    for solver, options in _SOLVERS.items():
        with contextlib.suppress(cp.SolverError):
            backends.solve(program, solver, options)
        if program.status is not None:
            return str(program.status)
    raise SolverError("Neither Clarabel nor SCS could handle the callable's constraints.")
