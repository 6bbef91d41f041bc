"""The entry point: checks arguments and wires the parts together."""

from typing import Any

import numpy as np
import pandas as pd

from .algorithms.atwood import Atwood
from .algorithms.clustering import Clustering
from .algorithms.lagrangian import Lagrangian
from .algorithms.multiplicative import Multiplicative
from .algorithms.vertex import Vertex
from .certificates.efficiency import as_value
from .checks import Array, choice, distribution, number
from .designs import design_from
from .errors import DesignError
from .evaluation import report_on
from .exact.list_planner import ListPlanner
from .exact.region_planner import RegionPlanner
from .exact.request import Request
from .formulation import Formulation
from .judging import certify, examined
from .methods import Auto, Conic, Method, Newton
from .models.attach import as_table, attach
from .results.certificate import Certificate
from .results.design import Design
from .results.plan import Plan
from .results.report import Report
from .running import Progress, one_thread, running
from .solvers.conic_program import whole_program
from .spaces.finite import Table, spare_name

_METHODS = {
    method.name: method
    for method in (Auto, Conic, Newton, Multiplicative, Clustering, Vertex, Atwood, Lagrangian)
}


def as_method(method: Any) -> Method:
    if isinstance(method, Method):
        return method
    return _METHODS[choice(method, "method, unless an object such as Conic(),", _METHODS)]()  # type: ignore[abstract]


class Problem:
    """A model, the settings that could be run, and what makes a design good.

    `model` is an (n, m) or (n, r, m) array, a formula, Information, GLM or Nonlinear. `space` is a
    DataFrame, Grid, Box or Mixture. `criterion` is "D", "A", "E", "I", "G" or a criterion object.
    """

    def __init__(
        self, model: Any, space: Any = None, criterion: Any = "D", *, constraints: Any = ()
    ) -> None:
        with one_thread():
            self._formulation = Formulation(attach(model, space), criterion, constraints)

    @property
    def parameters(self) -> list[str]:
        """The names of the parameters, in the order of vectors and matrices."""
        return list(self._formulation.model.names)

    @property
    def regressors(self) -> Array:
        """The candidates' rows: (n, m), or (n, r, m) with A_i = B_i'B_i, after a prior's axis."""
        self._require_finite("regressors")
        candidates = self._formulation.task.candidates
        candidates.require_in_memory("regressors")
        rows = np.array(candidates.source.block(0, candidates.size))
        rows = rows[:, :, 0] if rows.shape[2] == 1 else rows
        return rows[0] if len(rows) == 1 else rows

    def solve(
        self,
        method: Any = "auto",
        *,
        tol: float = 1e-6,
        time_limit: float | None = None,
        progress: Progress = None,
    ) -> Design:
        """The optimal proportions, to an efficiency bound of 1 / (1 + tol).

        `time_limit` is in seconds. `progress` is True, False, None for only on a terminal, or a
        callable that is given (iteration, value, efficiency bound).
        """
        method, tol = as_method(method), number(tol, "tol", above=0)
        with running(time_limit, progress) as clock:
            outcome = method._run(self._formulation, tol, clock)
            return design_from(self._formulation, outcome, tol, clock)

    def certify(self, weights: Any, *, tol: float = 1e-6) -> Certificate:
        """How good anybody's weights or counts are. On a region, give a table of points."""
        problem, tol = self._formulation, number(tol, "tol", above=0)
        index, shares = self._support(weights)
        with one_thread():
            if problem.convex:
                return certify(problem, index, shares, tol)
            return examined(problem, np.bincount(index, shares, problem.task.candidates.size), tol)

    def _support(self, weights: Any) -> tuple[Array, Array]:
        """The candidates, or points of a region, that have weight, and their weights."""
        region = self._formulation.region
        if isinstance(weights, Design | Plan):
            weights = (
                weights.table
                if region
                else weights.weights
                if isinstance(weights, Design)
                else weights.counts
            )
        if region:
            table = as_table(weights, "On a region, the design to certify")
            shares = table.get(spare_name("weight", region.names), np.ones(len(table)))
            return region.locate(table), distribution(shares, "weights")
        space = self._formulation.model.space
        if isinstance(weights, pd.Series) and weights.index.is_unique:
            labels = space.frame.index if isinstance(space, Table) else pd.RangeIndex(len(weights))
            if (
                len(labels) == len(weights)
                and labels.is_unique
                and labels.isin(weights.index).all()
            ):
                weights = weights.loc[labels]
        w = distribution(weights, "weights", self._formulation.task.candidates.size)
        return np.flatnonzero(w), w[w > 0]

    def _value(self, weights: Any) -> float:
        task = self._formulation.task
        return as_value(task.log_value(task.factor(*self._support(weights))))

    def exact(
        self,
        runs: int,
        *,
        existing: Any = None,
        replicates: bool = True,
        prove: bool = False,
        seed: int = 0,
        time_limit: float | None = None,
        blocks: Any = None,
        effort: float = 1.0,
        progress: Progress = None,
    ) -> Plan:
        """A plan of `runs` new runs, found by a heuristic search unless `prove` is set.

        `existing` is a table of runs already made. `blocks` lists the sizes of fixed blocks.
        `effort` scales the length of the search; 0 gives efficient rounding alone.
        """
        self._formulation.require_convex("An exact plan")
        with running(time_limit, progress) as clock:
            request = Request.checked(runs, existing, replicates, prove, seed, blocks, effort)
            planner = RegionPlanner if self._formulation.region else ListPlanner
            return planner(self._formulation, request, clock).plan()

    def evaluate(
        self, table: pd.DataFrame | Plan | Design | Any, *, existing: Any = None
    ) -> Report:
        """Score a table of runs, or of points with a `weight` column, against this problem."""
        self._formulation.require_convex("evaluate")
        if isinstance(table, Plan):
            existing = table.existing if existing is None else existing
        with one_thread():
            return report_on(
                self._formulation,
                table.table if isinstance(table, Plan | Design) else table,
                existing,
            )

    def to_cvxpy(self) -> tuple[Any, Any]:
        """The whole conic program and its weight variable, to extend. Name a solver to solve it."""
        self._formulation.require_convex("to_cvxpy")
        self._require_finite("to_cvxpy")
        return whole_program(self._formulation.task)

    def _require_finite(self, what: str) -> None:
        if self._formulation.region:
            raise DesignError(f"{what} needs a finite list of candidates: use a Grid or a table.")

    def __repr__(self) -> str:
        problem = self._formulation
        where = (
            repr(problem.region)
            if problem.region
            else f"{problem.task.candidates.size:,} candidates"
        )
        constraints = f", {len(problem.constraints)} constraint(s)" * bool(problem.constraints)
        return (
            f"Problem({len(self.parameters)} parameters, {where}, criterion "
            f"{problem.criterion!r}{constraints})"
        )
