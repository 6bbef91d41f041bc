"""What a Problem asks of its kind."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from ..checks import Array
from ..constraints.convex import EfficiencyAtLeast
from ..criteria.family import Criterion
from ..errors import DesignError
from ..exact.request import Request
from ..formulation import Formulation
from ..methods import Method
from ..results.certificate import Certificate
from ..results.design import Design
from ..results.plan import Plan
from ..results.report import Report
from ..running import Clock
from ..runs import Runs
from ..solvers.solution import Solution
from ..tables import TableLike

if TYPE_CHECKING:
    import cvxpy as cp

# Anybody's weights: one for each candidate, a table of points on a region, or a result of ours.
WeightsLike: TypeAlias = ArrayLike | pd.Series | TableLike | Design | Plan


class Kind(ABC):
    """One kind of problem. Arguments arrive checked, and a kind refuses what it cannot do."""

    # The convex problem, or a convex relaxation of it.
    formulation: Formulation

    @property
    @abstractmethod
    def extent(self) -> str:
        """The space in a few words."""

    @abstractmethod
    def solve(self, method: Method, tol: float, clock: Clock) -> Design: ...

    def solve_and_prove(self, method: Method, tol: float, clock: Clock) -> Design:
        """On a list, every bound is proved by its scan."""
        return self.solve(method, tol, clock)

    @abstractmethod
    def read_weights(self, weights: WeightsLike) -> Solution:
        """The support of anybody's weights, and their proportions."""

    @abstractmethod
    def certify(self, design: Solution, tol: float) -> Certificate: ...

    @abstractmethod
    def exact(self, request: Request, clock: Clock) -> Plan: ...

    @abstractmethod
    def evaluate(self, new: Runs, old: Runs | None) -> Report: ...

    def require_unchanged(self) -> None:  # noqa: B027
        """Refuse if a callable of the criterion has changed. Most criteria have none."""

    def value_of(self, weights: WeightsLike) -> float:
        task, design = self.formulation.task, self.read_weights(weights)
        return task.objective.value(task.log_value(task.factor(design.support, design.weights)))

    def regressors(self) -> Array:
        """(T, n, r, m): every candidate's rows."""
        raise _needs_a_list("regressors")

    def to_cvxpy(self) -> "tuple[cp.Problem, cp.Variable]":
        raise _needs_a_list("to_cvxpy")


def _needs_a_list(what: str) -> DesignError:
    return DesignError(f"{what} needs a finite list of candidates: use a Grid or a table.")


def needing_no_list(criterion: object, constraints: Sequence[object], space: str) -> Criterion:
    only_floors = all(isinstance(constraint, EfficiencyAtLeast) for constraint in constraints)
    if not (isinstance(criterion, Criterion) and only_floors):
        raise DesignError(
            f"On {space} the only constraint is EfficiencyAtLeast, and the criterion must be "
            "convex. The others need a fixed list of candidates: use a Grid or a table."
        )
    return criterion
