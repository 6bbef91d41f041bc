"""A user's own cvxpy constraints, and the linear cuts that certify a design under them."""

import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..checks import Array
from ..errors import DesignError, InfeasibleError, SolverError

if TYPE_CHECKING:
    import cvxpy as cp

# From the variable of weights to a constraint or a list of them.
ConstraintFunction: TypeAlias = Callable[["cp.Variable"], "cp.Constraint | Sequence[cp.Constraint]"]

MAX_CANDIDATES = 100_000
# The solvers in order, each as tight as it reliably goes: a cut is only as tight as its dual.
_SOLVERS = {
    "CLARABEL": {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11},
    "SCS": {"eps": 1e-9},
}


class Custom:
    """The constraints that callables build on one shared weight variable."""

    def __init__(self, functions: list[ConstraintFunction], size: int) -> None:
        import cvxpy as cp

        if size > MAX_CANDIDATES:
            raise DesignError(
                f"A callable constraint puts all {size:,} candidates in one program, and the limit "
                f"is {MAX_CANDIDATES:,}. Bounds and Linear have no such limit."
            )
        self.functions, self.weights = functions, cp.Variable(size, name="weights")
        self.groups = [self._built(function, self.weights) for function in functions]
        self.constraints = [constraint for group in self.groups for constraint in group]
        self.simplex = [self.weights >= 0, cp.sum(self.weights) == 1]

    def on(self, weights: "cp.Variable") -> "list[cp.Constraint]":
        """The same constraints, built afresh on another variable."""
        return [c for function in self.functions for c in self._built(function, weights)]

    @staticmethod
    def _built(function: ConstraintFunction, weights: "cp.Variable") -> "list[cp.Constraint]":
        import cvxpy as cp

        try:
            result = function(weights)
        except Exception as error:
            raise DesignError(f"The callable constraint failed: {error!r}") from error
        constraints = list(result) if isinstance(result, list | tuple) else [result]
        for constraint in constraints:
            if not isinstance(constraint, cp.Constraint):
                raise DesignError(
                    f"A callable must return cvxpy constraints, not {type(constraint).__name__}."
                )
            if any(
                v.attributes["boolean"] or v.attributes["integer"] for v in constraint.variables()
            ):
                raise DesignError(f"`{constraint}` has an integer variable, so it is not convex.")
            if any(parameter.value is None for parameter in constraint.parameters()):
                raise DesignError(f"`{constraint}` has a cvxpy Parameter without a value.")
            if not constraint.is_dcp():
                raise DesignError(f"The constraint `{constraint}` is not convex by cvxpy's rules.")
        return constraints

    def require_feasible(self, others: "list[cp.Constraint]") -> None:
        import cvxpy as cp

        program = cp.Problem(cp.Minimize(0), self.simplex + self.constraints + others)
        if "infeasible" in _solved(program):
            raise InfeasibleError("No weights that sum to 1 meet the callable's constraints.")

    def violation(self, weights: Array) -> float:
        import cvxpy as cp

        distance = cp.Minimize(cp.norm_inf(self.weights - weights))
        program = cp.Problem(distance, self.constraints)
        if len(program.variables()) > 1:  # the user's own variables need values too
            return np.inf if "infeasible" in _solved(program) else float(program.value)
        self.weights.value = weights
        with np.errstate(all="ignore"):
            misses = [np.max(constraint.violation()) for constraint in self.constraints]
        return float(np.nan_to_num(misses, nan=np.inf).max(initial=0))

    def cut(self, scores: Array, others: "list[cp.Constraint]") -> tuple[Array, float]:
        """(a, b) with a @ w <= b for all feasible w, tight where scores @ w is largest.

        In cone form the constraints read b - A x in K, so any z in the dual cone gives
        z'A x <= z'b. What z leaves over on auxiliary variables is charged to b.
        """
        import cvxpy as cp

        scale = np.abs(scores).max()
        goal = cp.Maximize(scores / scale @ self.weights)
        program = cp.Problem(goal, self.simplex + self.constraints + others)
        for solver, options in _SOLVERS.items():
            try:
                data, chain, _ = program.get_problem_data(solver, solver_opts={})
                raw = chain.solve_via_data(program, data, solver_opts=dict(options))
            except cp.SolverError:
                continue
            x, z = map(np.array, (raw["x"], raw["y"]) if solver == "SCS" else (raw.x, raw.z))
            if np.isfinite(x).all() and np.isfinite(z).all():
                slopes, mine = data["A"].T @ z, np.zeros(len(x), dtype=bool)
                start = data["param_prob"].var_id_to_col[self.weights.id]
                mine[start : start + len(scores)] = True
                charge = 10 * np.abs(slopes[~mine]) @ (1 + np.abs(x[~mine]))
                return scale * slopes[mine], float(scale * (z @ data["b"] + charge))
        return np.zeros_like(scores), 0.0


def _solved(program: "cp.Problem") -> str:
    import cvxpy as cp

    for solver, options in _SOLVERS.items():
        try:
            with warnings.catch_warnings(action="ignore"):
                program.solve(solver=solver, **options)
            return str(program.status)
        except cp.SolverError:
            continue
    raise SolverError("Neither Clarabel nor SCS could handle the callable's constraints.")
