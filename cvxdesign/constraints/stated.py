"""What a user's callable stated, kept as it was when the problem was built."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy import sparse

from ..cvxpy_trees import Substitutes, copied_tree
from ..errors import DesignError, InfeasibleError

if TYPE_CHECKING:
    import cvxpy as cp

# From the variable of weights to a constraint or a list of them.
ConstraintFunction: TypeAlias = Callable[["cp.Variable"], "cp.Constraint | Sequence[cp.Constraint]"]
MAX_CANDIDATES = 100_000


class Stated:
    """One callable's constraints on `weights`, with each Parameter fixed at its value."""

    def __init__(self, function: ConstraintFunction, size: int) -> None:
        import cvxpy as cp

        if size > MAX_CANDIDATES:
            raise DesignError(
                f"A callable constraint puts all {size:,} candidates in one program, and the limit "
                f"is {MAX_CANDIDATES:,}. Bounds and Linear have no such limit."
            )
        self._weights = cp.Variable(size, name="weights")
        built = _built(function, self._weights)
        same: Substitutes = {id(variable): variable for c in built for variable in c.variables()}
        self._constraints = [_finite(copied_tree(c, same, fix=True)) for c in built]
        if any(constraint.parameters() for constraint in self._constraints):
            raise DesignError("A variable's bounds hold a Parameter. State them as constraints.")
        # The user's own variables, which an exported program shares with them.
        self._theirs = [v for v in same.values() if v is not self._weights]

    def on(self, weights: "cp.Variable", others: Substitutes) -> "list[cp.Constraint]":
        """A copy on these weights. Any other variable is renewed, and noted in `others`."""
        others[id(self._weights)] = weights
        return [copied_tree(constraint, others) for constraint in self._constraints]

    def own_variables(self) -> Substitutes:
        return {id(variable): variable for variable in self._theirs}

    def __deepcopy__(self, memo: object) -> "Stated":
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _theirs=[])  # their ids mean nothing in this process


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
        whole = (v.attributes["boolean"] or v.attributes["integer"] for v in constraint.variables())
        if any(whole) or isinstance(constraint, cp.FiniteSet):
            raise DesignError(f"`{constraint}` has an integer variable, so it is not convex.")
        if any(parameter.value is None for parameter in constraint.parameters()):
            raise DesignError(f"`{constraint}` has a cvxpy Parameter without a value.")
        if not constraint.is_dcp():
            raise DesignError(f"The constraint `{constraint}` is not convex by cvxpy's rules.")
    return constraints


def _finite(constraint: "cp.Constraint") -> "cp.Constraint":
    """The constraint, with 0 <= 1 in each entry whose limit is infinite."""
    import cvxpy as cp

    def all_finite(parts: "Sequence[cp.Expression | cp.Constraint]") -> bool:
        values = [constant.value for part in parts for constant in part.constants()]
        return all(np.isfinite(v.data if sparse.issparse(v) else v).all() for v in values)

    if all_finite([constraint]):
        return constraint
    terms = _terms(constraint.expr) if isinstance(constraint, cp.constraints.Inequality) else []
    varying = [term for term in terms if not term.is_constant()]
    with np.errstate(invalid="ignore"):
        offset = sum((t.value for t in terms if t.is_constant()), np.zeros(constraint.shape))
    if not varying or not all_finite(varying) or np.isnan(offset).any():
        raise DesignError(
            "A callable's constraint has a NaN or infinite number. Only the limit of an "
            "inequality may be infinite."
        )
    if np.isposinf(offset).any():
        raise InfeasibleError("A callable's constraint has an infinite limit that nothing meets.")
    binds = np.isfinite(offset)
    return cp.multiply(1.0 * binds, sum(varying)) <= np.where(binds, -offset, 1)


def _terms(expression: "cp.Expression") -> "list[cp.Expression]":
    """What a sum adds up."""
    from cvxpy.atoms.affine.add_expr import AddExpression
    from cvxpy.atoms.affine.unary_operators import NegExpression

    if isinstance(expression, NegExpression):
        return [-term for term in _terms(expression.args[0])]
    if isinstance(expression, AddExpression):
        return [term for part in expression.args for term in _terms(part)]
    return [expression]
