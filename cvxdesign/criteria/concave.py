"""A user's own criterion: any concave cvxpy expression of M."""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

from ..errors import DesignError
from .context import Context
from .expression import MatrixExpression
from .family import Criterion
from .objective import Objective
from .user_objective import UserObjective

if TYPE_CHECKING:
    import cvxpy as cp


class Concave(Criterion):
    """Any concave function of the information matrix, written in cvxpy.

    `value` is f(M), or its mean over a prior. It may be negative, and there is then no efficiency:
    `certificate.optimum_at_most` is the bound.

    Args:
        f: Takes M, a symmetric cvxpy expression in the order of `problem.parameters`, and returns
            a concave scalar. It is asked once, when the problem is built.

    Example:
        >>> import cvxpy as cp
        >>> total = cd.Concave(lambda M: -cp.tr_inv(M))
        >>> design = cd.Problem("x + I(x**2)", cd.Grid(x=[-1, 0, 1]), total).solve()
        >>> round(design.value, 4), design.efficiency_bound
        (-8.0, None)
    """

    name = "Concave"
    _stands_alone = (
        "its values may be negative and so give no efficiency. Put all the terms in one expression"
    )

    def __init__(self, f: "Callable[[cp.Expression], cp.Expression]") -> None:
        if not callable(f):
            raise DesignError(
                f"Concave needs a function of M, such as cvxpy.log_det, not {type(f).__name__}."
            )
        self._f: Callable[[cp.Expression], cp.Expression] | MatrixExpression = f

    def _for_size(self, m: int) -> Self:
        kept = copy.copy(self)
        kept._f = MatrixExpression(self._f, m) if callable(self._f) else self._f
        return kept

    def _bind(self, context: Context) -> Objective:
        assert isinstance(self._f, MatrixExpression)
        if context.basis.scale.shape[2] > len(context.model.names):
            raise DesignError(
                "Concave takes no blocks: once their effects are allowed for, it need not be "
                "concave. Put the blocks in the model as a factor."
            )
        return UserObjective(self._f, context)
