"""Equality constraints, which are not convex (Mandal 2000, chapter 8)."""

import math

from ..checks import number
from ..criteria.compound import CriterionLike, as_efficiency
from ..criteria.context import Context, Target
from ..errors import DesignError
from .covariance import Covariance, Smooth, log_value_of, pair


class Equality:
    def _function(self, context: Context) -> Smooth:
        """A function of the design that is zero where the constraint holds."""
        raise NotImplementedError


class Uncorrelated(Equality):
    """Zero covariance between two estimates.

    Args:
        a: A parameter's name or index, an expression, or a vector of coefficients.
        b: Likewise.
    """

    def __init__(self, a: Target, b: Target) -> None:
        self.a, self.b = a, b

    def _function(self, context: Context) -> Smooth:
        return Covariance(*pair(context, self.a, self.b))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.a!r}, {self.b!r})"


class EqualVariance(Uncorrelated):
    """Equal variances for two estimates, which is zero covariance for their sum and difference.

    Args:
        a: A parameter's name or index, an expression, or a vector of coefficients.
        b: Likewise.
    """

    def _function(self, context: Context) -> Smooth:
        a, b = pair(context, self.a, self.b)
        return Covariance(a + b, a - b)


class EfficiencyEquals(Equality):
    """Another criterion's efficiency, against its unconstrained optimum, is exactly `level`.

    Args:
        criterion: A letter or a criterion object. It must be smooth, which E and G are not.
        level: The efficiency, in (0, 1].
    """

    def __init__(self, criterion: CriterionLike, level: float) -> None:
        self.criterion = as_efficiency(criterion)
        self.level = number(level, "The efficiency level", above=0, at_most=1)

    def _function(self, context: Context) -> Smooth:
        objective = self.criterion._bind(context)
        if not objective.smooth:
            raise DesignError(f"EfficiencyEquals needs a smooth criterion, not {self.criterion!r}.")
        best = context.optimum(self.criterion, context.prior_points)
        return log_value_of(objective, best.low + math.log(self.level))

    def __repr__(self) -> str:
        return f"EfficiencyEquals({self.criterion!r}, {self.level:g})"
