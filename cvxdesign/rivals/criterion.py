"""The criterion as users name it, and as the convex machinery sees it."""

from typing import TypeAlias

import numpy as np

from ..criteria.combined import Least, Level
from ..criteria.context import Context
from ..criteria.family import Criterion
from ..criteria.matrix_mean import MatrixMean
from ..criteria.objective import Objective
from ..errors import DesignError
from ..models.nonlinear import Nonlinear
from ..models.ode.equations import ODE

RivalLike: TypeAlias = Nonlinear | ODE | str


class TOptimal(Criterion):
    """Tell the model from a rival: the least weighted mean squared gap between their means.

    The model keeps its `theta`, and gaps are in its standard deviations. The rival is fitted, and
    the result's `rival_fit` holds its best parameters. Unless it is linear in them, the value rests
    on a search for that fit, and is not proved.

    Args:
        rival: A Nonlinear or an ODE, whose `theta` is where its fit starts, or a formula.

    Example:
        >>> parabola = cd.Nonlinear("b * x**2", {"b": 1})
        >>> design = cd.Problem(parabola, cd.Grid(x=[-1, 0, 1]), cd.TOptimal("x")).solve()
        >>> design.weights.round(3).tolist(), round(design.value, 4)
        ([0.25, 0.5, 0.25], 0.25)
    """

    name = "T"
    _stands_alone = "it scores a rival's fit, and not the model's information"

    def __init__(self, rival: RivalLike) -> None:
        if not isinstance(rival, RivalLike):
            raise DesignError(
                f"The rival must be a Nonlinear, an ODE or a formula, not {type(rival).__name__}."
            )
        self.rival = rival

    def _bind(self, context: Context) -> Objective:
        raise DesignError(f"T can only be a problem's own criterion, since {self._stands_alone}.")


class LastColumn(Criterion):
    """The information on the last parameter, at the point of the prior where that is least."""

    name = TOptimal.name

    def _bind(self, context: Context) -> Objective:
        each = [context.at(prior_point) for prior_point in context.prior_points]
        parts = [
            MatrixMean(-1, one.whitened(one.coefficients(-1)), one.prior_points, np.ones(1))
            for one in each
        ]
        return parts[0] if len(parts) == 1 else Least(parts, [Level(0, 0)] * len(parts))

    def _figure(self, log_value: float, objective: Objective, context: Context) -> str:
        return "the least mean squared gap"
