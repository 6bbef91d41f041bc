"""Criteria that combine others, and the letters that name the common ones."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from ..checks import number
from ..errors import DesignError
from .combined import Geometric, Least
from .context import Context, Target
from .family import AOptimal, Criterion, DOptimal, EOptimal
from .objective import Objective
from .prediction import GOptimal, IOptimal

# Editors offer the letters, and `str` admits one that is held in a variable.
CriterionLike: TypeAlias = Literal["D", "A", "E", "I", "G"] | str | Criterion


class Compound(Criterion):
    """The weighted geometric mean of several criteria.

    Args:
        terms: Pairs `(weight, criterion)`. The weights need not sum to 1.

    Example:
        >>> cd.Compound([(3, "D"), (1, "I")])
        Compound(3 D, 1 I)
    """

    def __init__(self, terms: Sequence[tuple[float, CriterionLike]]) -> None:
        try:
            pairs = [(weight, criterion) for weight, criterion in terms]
        except (TypeError, ValueError):
            raise DesignError("Compound needs a list of (weight, criterion) pairs.") from None
        self.terms = [(number(w, "A compound's weight"), as_efficiency(c)) for w, c in pairs]
        weights = [weight for weight, _ in self.terms]
        if not weights or min(weights) < 0 or not any(weights):
            raise DesignError(f"Compound needs weights that are not negative or all 0: {weights}.")
        self._cautious = any(criterion._cautious for _, criterion in self.terms)
        self.name = "Compound(" + ", ".join(f"{w:g} {c!r}" for w, c in self.terms) + ")"

    def _bind(self, context: Context) -> Objective:
        weights, parts = zip(*((w, c._bind(context)) for w, c in self.terms if w > 0))
        return Geometric(parts, np.array(weights))


class Compromise(Criterion):
    """log det C + epsilon * log det M_22, where M_22 is the block of the nuisance parameters.

    This is the barrier criterion (4.2) of Atwood (1980). Since det M = det C * det M_22, it is a
    compound of D_s and D, and `value` is exp(that sum / (s + epsilon * r)).

    Args:
        of: The parameters of interest, as for DOptimal.
        epsilon: The weight of the others, in (0, 1].
    """

    def __init__(self, of: Target, epsilon: float) -> None:
        self.part, self.epsilon = DOptimal(of), number(epsilon, "epsilon", above=0, at_most=1)
        self.name = f"Compromise({self.part!r}, epsilon {epsilon:g})"

    def _bind(self, context: Context) -> Objective:
        part, whole = self.part._bind(context), DOptimal()._bind(context)
        s, m = part.terms[0].span.shape[2], len(context.model.names)
        weights = np.array([(1 - self.epsilon) * s, self.epsilon * m])
        return Geometric([part, whole], weights) if self.epsilon < 1 else whole


class Maximin(Criterion):
    """The least efficiency among several criteria, each against its unconstrained optimum.

    Args:
        criteria: Letters or criterion objects.
    """

    def __init__(self, criteria: Sequence[CriterionLike]) -> None:
        if not isinstance(criteria, list | tuple) or not criteria:
            raise DesignError("Maximin needs a list of at least one criterion.")
        self.criteria = [as_efficiency(criterion) for criterion in criteria]
        self._cautious = any(criterion._cautious for criterion in self.criteria)
        self.name = f"Maximin({', '.join(map(repr, self.criteria))})"

    def _bind(self, context: Context) -> Objective:
        parts = [criterion._bind(context) for criterion in self.criteria]
        return Least(parts, [context.optimum(c, context.prior_points) for c in self.criteria])

    def _figure(self, log_value: float, objective: Objective, context: Context) -> str:
        return "the least efficiency"


class WorstCase(Criterion):
    """The least efficiency over a prior's points, each against its own local optimum.

    Args:
        criterion: What is measured at each point.
    """

    _cautious = True

    def __init__(self, criterion: CriterionLike = "D") -> None:
        self.criterion = as_efficiency(criterion)
        self.name = f"WorstCase({self.criterion!r})"

    def _bind(self, context: Context) -> Objective:
        each = [context.at(prior_point) for prior_point in context.prior_points]
        parts = [self.criterion._bind(one) for one in each]
        return Least(parts, [context.optimum(self.criterion, one.prior_points) for one in each])

    def _figure(self, log_value: float, objective: Objective, context: Context) -> str:
        return "the least efficiency over the prior's points"


_LETTERS = {"D": DOptimal, "A": AOptimal, "E": EOptimal, "I": IOptimal, "G": GOptimal}


def as_criterion(criterion: object) -> Criterion:
    if isinstance(criterion, Criterion):
        return criterion
    if isinstance(criterion, str) and criterion.upper() in _LETTERS:
        return _LETTERS[criterion.upper()]()
    raise DesignError(
        f"Unknown criterion {criterion!r}. A convex criterion is one of 'D', 'A', 'E', 'I' and "
        "'G', or an object such as COptimal(c)."
    )


def as_efficiency(criterion: object) -> Criterion:
    """A criterion that is to be compared or combined with others."""
    if reason := (result := as_criterion(criterion))._stands_alone:
        raise DesignError(f"{result!r} can only be a problem's own criterion, since {reason}.")
    return result
