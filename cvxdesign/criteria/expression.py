"""A user's concave expression of M: checked, kept, restated in other coordinates, and evaluated."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import solve_triangular

from ..checks import Array
from ..cone_cuts import status_of
from ..cvxpy_trees import Substitutes, copied_tree
from ..errors import DesignError
from ..tolerances import NOISE, TINY

if TYPE_CHECKING:
    import cvxpy as cp

# A matrix such as M - I may be definite only for designs that are this much better than the usual.
_MULTIPLES = (1, 4, 100)
# A solver would follow log(t) far out, and call that an optimum. So it is unbounded if it still
# rises, by the second figure, where a variable is this multiple of all the numbers in sight.
_FAR, _RISING = 1e3, 1e-5


class MatrixExpression:
    """What a function returned for an m x m variable, with each Parameter fixed at its value."""

    def __init__(self, function: "Callable[[cp.Expression], cp.Expression]", m: int) -> None:
        import cvxpy as cp

        self._M = cp.Variable((m, m), symmetric=True, name="M")
        built = _checked(function, self._M)
        self._tree = copied_tree(built, {id(v): v for v in built.variables()}, fix=True)
        # With other variables, a value is their best, which takes a solver.
        self.has_variables = len(built.variables()) > 1
        self.inverts = any(isinstance(n, cp.MatrixFrac | cp.tr_inv) for n in _nodes(self._tree))

    def __deepcopy__(self, memo: object) -> "MatrixExpression":
        return self

    def of(
        self, X: "cp.Expression", U: Array, needs: "list[cp.Constraint] | None"
    ) -> "cp.Expression":
        """A copy for M = U'XU, where X is near the identity. It may add to a program's `needs`.

        Raw units would upset the cones of a determinant, an inverse or a least eigenvalue of some
        A. So those are restated for W'AW, which is near the identity too.
        """
        import cvxpy as cp

        M = cp.symmetric_wrap(U.T @ X @ U)
        substitutes: Substitutes = {id(self._M): M}
        for node in _nodes(self._tree):
            A = _definite_argument(node, to_solve=needs is not None)
            if A is self._M and len(U) == U.shape[1]:
                substitutes[id(node)] = _restated(node, X, np.linalg.inv(U), needs)
            elif A is not None and (W := self._whitener(A, U)) is not None:
                inner = cp.symmetric_wrap(W.T @ copied_tree(A, {id(self._M): M}) @ W)
                substitutes[id(node)] = _restated(node, inner, W, needs)
        return cp.reshape(copied_tree(self._tree, substitutes), (), order="F")

    def _whitener(self, A: "cp.Expression", U: Array) -> Array | None:
        """W with W'AW = I at a multiple of U'U, if A depends on M alone and is definite there."""
        if [variable is self._M for variable in A.variables()] != [True]:
            return None
        roots = (_inverse_root(_numeric(A, multiple * U.T @ U)) for multiple in _MULTIPLES)
        return next((root for root in roots if root is not None), None)

    def evaluator(self, U: Array) -> Callable[[Array], float]:
        """From X to the value at M = U'XU, which is minus infinity outside the domain."""
        import cvxpy as cp

        if self.has_variables:
            return lambda X: self._best(X, U)
        variable = cp.Variable((len(U),) * 2, symmetric=True)
        tree = self.of(variable, U, None)
        domain = tree.domain
        below = [c.expr for c in domain if isinstance(c, cp.constraints.Inequality)]
        definite = [c.expr for c in domain if isinstance(c, cp.PSD)]

        def value(X: Array) -> float:
            try:
                with np.errstate(all="ignore"):
                    inside = all(np.max(_numeric(part, X)) <= 0 for part in below) and all(
                        _semidefinite(_numeric(part, X)) for part in definite
                    )
                    result = float(_numeric(tree, X).real) if inside else math.nan
            except np.linalg.LinAlgError:
                return -math.inf
            return result if math.isfinite(result) else -math.inf

        return value

    def require_bounded(self, U: Array) -> None:
        """A concave function that other variables can raise for ever does so at any M."""
        if not self.has_variables:
            return
        numbers = [U.T @ U, *(constant.value for constant in self._tree.constants())]
        far = _FAR * (1 + max(float(np.abs(_dense(number)).max()) for number in numbers))
        near, further = (self._best(np.eye(len(U)), U, reach) for reach in (far, 10 * far))
        if further > near + _RISING * (1 + abs(near)):
            raise DesignError(
                "The Concave expression is unbounded: a variable other than M can go on raising it."
            )

    def _best(self, X: Array, U: Array, reach: float | None = None) -> float:
        """The value when the other variables are at their best, within any `reach`."""
        import cvxpy as cp

        variable = cp.Variable(X.shape, symmetric=True)
        goal = self.of(variable, U, None)
        within = [cp.abs(v) <= reach for v in goal.variables() if reach and v is not variable]
        program = cp.Problem(cp.Maximize(goal), [variable == X, *within])
        return float(program.solution.opt_val) if "optimal" in status_of(program) else -math.inf


def _checked(function: "Callable[[cp.Expression], object]", M: "cp.Variable") -> "cp.Expression":
    import cvxpy as cp

    try:
        result = function(M)
    except Exception as error:
        raise DesignError(
            f"The Concave function failed on a cvxpy matrix of shape {M.shape}: {error!r}"
        ) from error
    if not isinstance(result, cp.Expression):
        raise DesignError(
            "The Concave function must return a cvxpy expression of M, not "
            f"{type(result).__name__}."
        )
    if result.size != 1 or result.is_complex():
        found = "is complex" if result.size == 1 else f"has shape {result.shape}"
        raise DesignError(
            f"The Concave expression must be a real scalar, but {found}. Reduce it, as with "
            "cvxpy.sum or cvxpy.min."
        )
    if any(parameter.value is None for parameter in result.parameters()):
        raise DesignError("The Concave expression has a cvxpy Parameter without a value.")
    if not all(np.isfinite(_dense(leaf.value)).all() for leaf in result.constants()):
        raise DesignError(
            "The Concave expression is unbounded or undefined: it has a NaN or infinite number."
        )
    if any(v.attributes["boolean"] or v.attributes["integer"] for v in result.variables()):
        raise DesignError("The Concave expression has an integer variable, so it is not concave.")
    if not result.is_concave():
        advice = " It is convex: to minimise it, negate it." if result.is_convex() else ""
        raise DesignError(f"The Concave expression is not concave by cvxpy's rules.{advice}")
    if not any(variable is M for variable in result.variables()):
        raise DesignError("The Concave expression does not depend on M.")
    return result


def _definite_argument(node: "cp.Expression", to_solve: bool) -> "cp.Expression | None":
    """The matrix of a node that `_restated` knows. cvxpy has lambda_min(A) as -lambda_max(-A)."""
    import cvxpy as cp
    from cvxpy.atoms.affine.unary_operators import NegExpression

    if type(node) is cp.lambda_max and to_solve:
        return node.args[0].args[0] if isinstance(node.args[0], NegExpression) else None
    fraction = isinstance(node, cp.MatrixFrac) and node.args[0].is_constant()
    return node.args[-1] if fraction or isinstance(node, cp.log_det | cp.tr_inv) else None


def _restated(
    node: "cp.Expression", inner: "cp.Expression", W: Array, needs: "list[cp.Constraint] | None"
) -> "cp.Expression":
    """A node in terms of `inner`, which is W'AW."""
    import cvxpy as cp

    if isinstance(node, cp.log_det):
        return cp.log_det(inner) - 2 * np.linalg.slogdet(W)[1]
    K = W.T @ _dense(node.args[0].value) if isinstance(node, cp.MatrixFrac) else W.T
    size = max(float(np.linalg.norm(K)), TINY)
    if type(node) is cp.lambda_max and needs is not None:
        needs.append(inner >> (t := cp.Variable()) * (K @ K.T / size**2))
        return -t / size**2
    return size**2 * cp.matrix_frac(K / size, inner)


def _nodes(node: "cp.Expression") -> "list[cp.Expression]":
    return [node, *(below for part in node.args for below in _nodes(part))]


def _dense(value: "ArrayLike | sparse.sparray") -> Array:
    return np.asarray(sparse.coo_array(value).toarray() if sparse.issparse(value) else value)


def _semidefinite(matrix: Array) -> bool:
    values = np.linalg.eigvalsh(matrix)
    return bool(values[0] >= -NOISE * abs(values[-1]))


def _inverse_root(matrix: Array) -> Array | None:
    try:
        factor = np.linalg.cholesky((matrix + matrix.T) / 2)
    except np.linalg.LinAlgError:
        return None
    return np.asarray(
        solve_triangular(factor, np.eye(len(factor)), lower=True, check_finite=False)
    ).T


def _numeric(node: "cp.Expression", X: Array) -> Array:
    """A tree's value at its one variable X. cvxpy would store X, which threads cannot share."""
    import cvxpy as cp

    if not node.args:
        return X if isinstance(node, cp.Variable) else _dense(node.value)
    values = [_numeric(part, X) for part in node.args]
    if isinstance(node, cp.MatrixFrac):  # an inverse would lose the digits near a singular X
        return np.array(np.vdot(values[0], np.linalg.solve(values[1], values[0])))
    if type(node) is cp.lambda_max and (root := _inverse_root(-values[0])) is not None:
        return np.array(-1 / np.linalg.norm(root, 2) ** 2)  # eigh would lose it in raw units
    return np.reshape(_dense(node.numeric(values)), node.shape)
