"""A user's own cvxpy constraints, and the linear cuts that certify a design under them."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..checks import Array
from ..cone_cuts import cuts, status_of
from ..cvxpy_trees import Substitutes
from ..errors import InfeasibleError
from .stated import Stated

if TYPE_CHECKING:
    import cvxpy as cp

# The problem's other constraints, on a variable of weights.
Others: TypeAlias = Callable[["cp.Variable"], "list[cp.Constraint]"]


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

        if "infeasible" in status_of(cp.Problem(cp.Minimize(0), self._fresh(others)[1])):
            raise InfeasibleError("No weights that sum to 1 meet the callable's constraints.")

    def violation(self, weights: Array) -> float:
        import cvxpy as cp

        variable, constraints = self._fresh()
        program = cp.Problem(cp.Minimize(cp.norm_inf(variable - weights)), constraints)
        # To measure a miss of the other cones, cvxpy would call its default solver.
        kinds = cp.constraints
        plain = (kinds.Inequality, kinds.Equality, cp.Zero, cp.NonNeg, cp.SOC, cp.PSD)
        if len(program.variables()) > 1 or not all(isinstance(c, plain) for c in constraints):
            return np.inf if "infeasible" in status_of(program) else float(program.value)
        variable.value = weights
        with np.errstate(all="ignore"):
            misses = [np.max(constraint.violation()) for constraint in constraints]
        return float(np.nan_to_num(misses, nan=np.inf).max(initial=0))

    def cut(self, scores: Array, others: Others) -> tuple[Array, float]:
        """(a, b) with a @ w <= b for all feasible w, tight where scores @ w is largest."""
        import cvxpy as cp

        scale, (weights, constraints) = np.abs(scores).max(), self._fresh(others)
        program = cp.Problem(cp.Maximize(scores / scale @ weights), constraints)
        cut = next(cuts(program, weights), None)
        return (
            (np.zeros_like(scores), 0.0) if cut is None else (scale * cut.slopes, scale * cut.limit)
        )
