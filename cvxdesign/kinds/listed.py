"""A convex problem on a list of candidates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..checks import Array, distribution
from ..constraints.convex import EfficiencyAtLeast
from ..criteria.family import Criterion
from ..exact.list_planner import ListPlanner
from ..exact.planning import planned
from ..exact.request import Request
from ..formulation import Formulation
from ..information.candidates import Candidates
from ..methods import Method
from ..models.base import Model
from ..results.design import Design
from ..results.plan import Plan
from ..running import Clock
from ..solvers.conic_program import whole_program
from ..solvers.pools import on_list
from ..solvers.solution import Solution
from ..spaces.finite import Table
from .base import WeightsLike
from .convex import Convex

if TYPE_CHECKING:
    import cvxpy as cp


class OnList(Convex):
    def __init__(
        self,
        model: Model,
        criterion: Criterion,
        constraints: Sequence[object],
        implied: Sequence[EfficiencyAtLeast] = (),
    ) -> None:
        self.candidates = Candidates(model.source(), noise=model.noise)
        self.formulation = Formulation(
            model, self.candidates, on_list, criterion, constraints, implied
        )

    @property
    def extent(self) -> str:
        return f"{self.candidates.size:,} candidates"

    def _run(self, method: Method, tol: float, clock: Clock) -> Solution:
        return method._solve(self.formulation, tol, clock)

    def read_weights(self, weights: WeightsLike) -> Solution:
        if isinstance(weights, Design | Plan):
            weights = weights.weights if isinstance(weights, Design) else weights.counts
        if isinstance(weights, pd.Series):
            weights = self._in_our_order(weights)
        return Solution.from_weights(distribution(weights, "weights", self.candidates.size))

    def _in_our_order(self, weights: pd.Series) -> pd.Series:
        """By label, if the Series has exactly the candidates' labels; otherwise as it stands."""
        space = self.formulation.model.space
        labels = space.frame.index if isinstance(space, Table) else pd.RangeIndex(len(weights))
        comparable = weights.index.is_unique and labels.is_unique and len(labels) == len(weights)
        return weights.loc[labels] if comparable and labels.isin(weights.index).all() else weights

    def exact(self, request: Request, clock: Clock) -> Plan:
        return planned(self.formulation, request, clock, ListPlanner)

    def regressors(self) -> Array:
        self.candidates.require_in_memory("regressors")
        return np.array(self.candidates.source.block(0, self.candidates.size))

    def to_cvxpy(self) -> "tuple[cp.Problem, cp.Variable]":
        return whole_program(self.formulation.task)
