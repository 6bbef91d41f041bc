"""The entry point: it checks arguments, and hands them to the kind of problem."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import pandas as pd

from .algorithms.atwood import Atwood
from .algorithms.clustering import Clustering
from .algorithms.multiplicative import Multiplicative
from .algorithms.vertex import Vertex
from .checks import Array, choice, number, switch, whole
from .constraints.convex import Bounds, EfficiencyAtLeast, Linear
from .constraints.stated import ConstraintFunction, Stated
from .criteria.compound import CriterionLike, as_criterion, as_efficiency
from .criteria.family import Criterion
from .errors import DesignError
from .exact.request import MAX_RUNS, Request
from .files.cells import as_path
from .files.writing import write_files
from .formulation import Formulation
from .kinds.base import Kind, WeightsLike
from .methods import Auto, Conic, Method, Newton
from .models.attach import ModelLike, SpaceLike, attach
from .nonconvex.covariance import MinCovariance
from .nonconvex.equalities import Equality
from .nonconvex.lagrangian import Lagrangian
from .page.document import page_for
from .precision import ExistingLike
from .results.certificate import Certificate
from .results.design import Design
from .results.plan import Plan
from .results.report import Report
from .running import Clock, Progress, running
from .sizing import Goal, Growth, smallest_plan
from .snapshots import snapshot
from .spaces.base import FiniteSpace, Space
from .spaces.steps import Step
from .statement import Statement
from .stratum import StrataLike
from .tables import RunsLike
from .tradeoff import frontier

if TYPE_CHECKING:
    import cvxpy as cp

MethodName: TypeAlias = Literal[
    "auto", "conic", "newton", "multiplicative", "clustering", "vertex", "atwood", "lagrangian"
]
# Editors offer the names, and `str` admits one that is held in a variable.
MethodLike: TypeAlias = MethodName | str | Method
Constraint: TypeAlias = Bounds | Linear | EfficiencyAtLeast | Equality | ConstraintFunction

_METHODS: dict[str, Callable[[], Method]] = {
    method.name: method
    for method in (Auto, Conic, Newton, Multiplicative, Clustering, Vertex, Atwood, Lagrangian)
}


def as_method(method: MethodLike) -> Method:
    if isinstance(method, Method):
        return method
    return _METHODS[choice(method, "method, unless an object such as Conic(),", _METHODS)]()


def _as_constraints(given: object) -> list[object]:
    listed = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    for constraint in listed:
        known = isinstance(constraint, Bounds | Linear | EfficiencyAtLeast | Equality)
        if not known and (not callable(constraint) or isinstance(constraint, type)):
            raise DesignError(
                f"Unknown constraint {constraint!r}. Use Bounds, Linear, EfficiencyAtLeast, "
                "EqualVariance, Uncorrelated, EfficiencyEquals, or a function of the cvxpy weights."
            )
    return listed


def _kept(constraint: object, space: Space) -> object:
    if callable(constraint) and isinstance(space, FiniteSpace):
        return Stated(constraint, len(space))
    return snapshot(constraint)


class Problem:
    """A model, the settings that could be run, and what makes a design good.

    It is a value: later changes to its arguments do not reach it, and it may be copied, pickled
    and used from several threads.

    Args:
        model: A formula, a GLM, a Nonlinear, an ODE, an Information, or an array of regressors
            with shape (candidates, parameters) or (candidates, responses, parameters).
        space: The settings: a table of candidates, a Grid, a Box or a Mixture. An array needs
            none, and takes one only as labels.
        criterion: "D", "A", "E", "I", "G", or an object such as `COptimal("x")`.
        constraints: Bounds, Linear, EfficiencyAtLeast, equalities, or functions from the cvxpy
            weight variable to convex constraints.

    Example:
        >>> problem = cd.Problem("x + I(x**2)", cd.Grid(x=[-1, -0.5, 0, 0.5, 1]), "A")
        >>> problem.parameters
        ['Intercept', 'x', 'I(x**2)']
    """

    def __init__(
        self,
        model: ModelLike,
        space: SpaceLike | None = None,
        criterion: CriterionLike | MinCovariance = "D",
        *,
        constraints: Sequence[Constraint] | Constraint | None = (),
    ) -> None:
        with running():
            goal = criterion if isinstance(criterion, MinCovariance) else as_criterion(criterion)
            listed = _as_constraints(constraints)
            criteria = [goal, *(c.criterion for c in listed if isinstance(c, EfficiencyAtLeast))]
            cautious = any(isinstance(c, Criterion) and c._cautious for c in criteria)
            attached = attach(model, space, to_the_ends=cautious)
            goal = goal._for_size(len(attached.names)) if isinstance(goal, Criterion) else goal
            self._terms = attached, snapshot(goal), [_kept(c, attached.space) for c in listed]
            self._fingerprint = attached.fingerprint()
            self._statement = Statement(*self._terms)

    def __getstate__(self) -> dict[str, Any]:
        with self._running():
            return {name: value for name, value in vars(self).items() if name != "_statement"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        with self._running():
            self._statement = Statement(*self._terms)

    @contextmanager
    def _running(
        self, time_limit: float | None = None, progress: Progress = False
    ) -> Iterator[Clock]:
        """The clock for one call, once it is clear that the problem is still the same."""
        with running(time_limit, progress) as clock:
            self._terms[0].require_unchanged(self._fingerprint)
            yield clock

    @property
    def _kind(self) -> Kind:
        return self._statement.kind

    @property
    def _formulation(self) -> Formulation:
        with self._running():
            return self._kind.formulation

    @property
    def parameters(self) -> list[str]:
        """The names of the parameters, in the order of vectors and matrices."""
        return list(self._terms[0].names)

    @property
    def regressors(self) -> Array:
        """The candidates' rows: (n, m), or (n, r, m) with A_i = B_i'B_i, after a prior's axis."""
        with self._running():
            rows = self._kind.regressors()
        rows = rows[:, :, 0] if rows.shape[2] == 1 else rows
        return rows[0] if len(rows) == 1 else rows

    def solve(
        self,
        method: MethodLike = "auto",
        *,
        tol: float = 1e-6,
        time_limit: float | None = None,
        progress: Progress = None,
        prove: bool = False,
        existing: ExistingLike | None = None,
        runs: int | None = None,
    ) -> Design:
        """Find the optimal proportions.

        Args:
            method: A method's name, or an object such as `Conic("SCS")` or `Atwood()`.
            tol: Stop at an efficiency bound of 1 / (1 + tol).
            time_limit: Seconds after which to stop with the best design so far.
            progress: True, False, None for only on a terminal, or a callable that is given the
                iteration, the value and the efficiency bound.
            prove: On a region, work at the proof until it is done or time runs out.
            existing: A table of runs already made, a Precision, or a list with both.
            runs: The number of new runs, which `existing` needs.

        Returns:
            The design with its certificate. If it misses `tol`, there is a ConvergenceWarning.

        Example:
            >>> design = cd.Problem("x + I(x**2)", cd.Grid(x=[-1, 0, 1]), "A").solve()
            >>> design.weights.round(3).tolist(), design.efficiency_bound > 0.999999
            ([0.25, 0.5, 0.25], True)
        """
        method, tol = as_method(method), number(tol, "tol", above=0)
        with self._running(time_limit, progress) as clock:
            stage = self._statement.for_proportions(existing, runs)
            return stage.solve(method, tol, clock, switch(prove, "prove"))

    def tradeoff(
        self,
        other: CriterionLike,
        points: int = 11,
        *,
        tol: float = 1e-6,
        time_limit: float | None = None,
        existing: ExistingLike | None = None,
        runs: int | None = None,
    ) -> pd.DataFrame:
        """Find the designs that give up least of this criterion for more of another.

        Args:
            other: A letter or a criterion object.
            points: How many designs, from this criterion's optimum to that of `other`.
            tol: As for `solve`, for each design.
            time_limit: Seconds for them all.
            existing: As for `solve`.
            runs: Likewise.

        Returns:
            A row for each design: its two efficiencies, against the optima under this problem's
            constraints; its `efficiency_bound` against the frontier; whether it `converged`; and
            the `design` itself.

        Example:
            >>> problem = cd.Problem("x + I(x**2)", cd.Grid(x=[-1, 0, 1]))
            >>> problem.tradeoff("A", points=2)[["D", "A"]].round(3).values.tolist()
            [[1.0, 0.889], [0.945, 1.0]]
        """
        other, tol = snapshot(as_efficiency(other)), number(tol, "tol", above=0)
        with self._running(time_limit) as clock:
            stage = existing, runs
            return frontier(self._statement, other, stage, whole(points, "points", 2), tol, clock)

    def certify(
        self,
        weights: WeightsLike,
        *,
        tol: float = 1e-6,
        existing: ExistingLike | None = None,
        runs: int | None = None,
    ) -> Certificate:
        """Prove how good anybody's design is.

        Args:
            weights: A weight or count for each candidate, or a Design or Plan. On a region, or a
                grid too large to list, a table of points, which may have a `weight` column.
            tol: A bound of 1 / (1 + tol) counts as optimal.
            existing: As for `solve`. A Design brings its own.
            runs: Likewise.

        Returns:
            The certificate, whose bound is close to the true efficiency.

        Example:
            >>> problem = cd.Problem("x", cd.Grid(x=[-1, 0, 1]))
            >>> round(problem.certify([1, 2, 1]).efficiency_bound, 4)
            0.7071
        """
        tol = number(tol, "tol", above=0)
        if isinstance(weights, Design):
            existing = weights.existing if existing is None else existing
            runs = weights.runs if runs is None else runs
        with self._running():
            kind = self._statement.for_proportions(existing, runs).kind
            return kind.certify(kind.read_weights(weights), tol)

    def exact(
        self,
        runs: int,
        *,
        existing: ExistingLike | None = None,
        replicates: bool = True,
        prove: bool = False,
        seed: int = 0,
        time_limit: float | None = None,
        blocks: Sequence[int] | Array | None = None,
        effort: float = 1.0,
        progress: Progress = None,
        center: int = 0,
        step: Step | None = None,
        once: str | None = None,
        strata: StrataLike | None = None,
    ) -> Plan:
        """Plan whole runs, by a heuristic search unless `prove` is set.

        Args:
            runs: The number of new runs.
            existing: A table of runs already made, a Precision, or a list with both.
            replicates: Whether a setting may be run more than once.
            prove: Go on until no plan can be better. It can take exponential time.
            seed: Fixes the search and the order of the runs.
            time_limit: Seconds after which to stop with the best valid plan so far.
            blocks: The sizes of fixed blocks.
            effort: Scales the length of the search; 0 gives efficient rounding alone.
            progress: As for `solve`.
            center: How many of the runs are at the middle of every numeric factor's range.
            step: Continuous factors keep to multiples of it. A dict gives each of some its own.
            once: A column in which no value may be used twice, existing runs included.
            strata: Groups of runs that share a random effect, and any factors that are hard to
                change.

        Returns:
            The runs, in an order as random as blocks and strata allow, with a bound on their
            efficiency against the best such plan.

        Example:
            >>> plan = cd.Problem("x + I(x**2)", cd.Grid(x=[-1, -0.5, 0, 0.5, 1])).exact(6)
            >>> plan.counts.tolist(), plan.proved_optimal
            ([2, 0, 2, 0, 2], True)
        """
        request = Request.checked(
            runs, existing, replicates, prove, seed, blocks, effort, center, step, once, strata
        )
        with self._running(time_limit, progress) as clock:
            kind, request = self._statement.for_plan(request)
            return kind.exact(request, clock)

    def evaluate(
        self,
        table: RunsLike | Plan | Design,
        *,
        existing: ExistingLike | None = None,
        strata: StrataLike | None = None,
    ) -> Report:
        """Score anybody's runs against this problem's optimum.

        Args:
            table: A row for each run, on the grid or off it, or points with a `weight` column.
                A `block` column names blocks. A Plan or Design brings its own `existing`.
            existing: Earlier runs or a Precision, which count too.
            strata: Groups of runs that share a random effect. A Plan brings its own.

        Returns:
            The efficiency, standard errors, correlations and aliasing, and the power of tests.

        Example:
            >>> report = cd.Problem("x", cd.Grid(x=[-1, 0, 1])).evaluate({"x": [-1, 0, 0, 1]})
            >>> round(report.efficiency, 4)
            0.7071
        """
        with self._running():
            kind, new, old = self._statement.for_table(table, existing, "The table", strata)
            return kind.evaluate(new, old)

    def runs_for(
        self,
        power: float = 0.8,
        effect: float = 2.0,
        sigma: float = 1.0,
        alpha: float = 0.05,
        *,
        max_runs: int = 10_000,
        existing: ExistingLike | None = None,
        replicates: bool = True,
        seed: int = 0,
        time_limit: float | None = None,
        effort: float = 1.0,
        progress: Progress = None,
        center: int = 0,
        step: Step | None = None,
        once: str | None = None,
        strata: StrataLike | None = None,
        group_size: int | Sequence[int] | None = None,
    ) -> Plan:
        """Find a small plan in which every term has some power, by trying `exact` at a few sizes.

        Args:
            power: The least that `Report.term_power` may give any term.
            effect: As for `Report.term_power`.
            sigma: Likewise.
            alpha: Likewise.
            max_runs: The most new runs to consider.
            existing: As for `exact`.
            replicates: Likewise.
            seed: Likewise.
            time_limit: Seconds for all the sizes. A plan with the power comes first.
            effort: As for `exact`, at each size.
            progress: Likewise.
            center: As for `exact`.
            step: Likewise.
            once: Likewise.
            strata: Likewise. One with a number of `groups` keeps that number.
            group_size: The runs in a group, for each stratum with no `groups`. Those multiply.

        Returns:
            The smallest such plan that was found. A smaller one may exist.

        Example:
            >>> len(cd.Problem("a + b", cd.Grid(a=[0, 1], b=[0, 1])).runs_for(0.8).table)
            11
        """
        goal = Goal.checked(power, effect, sigma, alpha)
        most = whole(number(max_runs, "max_runs", at_most=MAX_RUNS), "max_runs")
        growth = Growth(strata, group_size)
        counts = growth.counts(whole(center, "center", 0) + 1, most)

        def plan_for(runs: int, seconds: float) -> Plan:
            return self.exact(
                runs,
                existing=existing,
                replicates=replicates,
                seed=seed,
                time_limit=seconds,
                effort=effort,
                progress=progress,
                center=center,
                step=step,
                once=once,
                strata=growth.at(runs),
            )

        with self._running(time_limit) as clock:
            capped = once is not None or not switch(replicates, "replicates")
            return smallest_plan(self._statement, goal, counts, plan_for, capped, clock)

    def write_report(
        self,
        table: RunsLike | Plan | Design,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        effect: float = 2.0,
        sigma: float = 1.0,
        alpha: float = 0.05,
        existing: ExistingLike | None = None,
        strata: StrataLike | None = None,
    ) -> None:
        """Write one HTML page with the run sheet, efficiency, power, aliasing and pictures.

        It needs no network and has no script. It is written whole or not at all.

        Args:
            table: A Plan, a Design or anybody's runs, as for `evaluate`.
            path: The file, such as "plan.html".
            title: The page's heading.
            effect: As for `Report.term_power`.
            sigma: Likewise.
            alpha: Likewise.
            existing: As for `evaluate`.
            strata: Likewise.
        """
        path = as_path(path)
        with self._running():
            page = page_for(self._statement, table, title, effect, sigma, alpha, existing, strata)
        write_files({path: page})

    def to_cvxpy(
        self, *, existing: ExistingLike | None = None, runs: int | None = None
    ) -> "tuple[cp.Problem, cp.Variable]":
        """Export the whole conic program, to extend it.

        Args:
            existing: As for `solve`.
            runs: Likewise.

        Returns:
            The cvxpy problem and its variable of weights. Name a solver when you solve it.
        """
        with self._running():
            return self._statement.for_proportions(existing, runs).kind.to_cvxpy()

    def __repr__(self) -> str:
        parts = [f"{len(self.parameters)} parameters", self._kind.extent]
        parts.append(f"criterion {self._terms[1]!r}")
        if constraints := self._terms[2]:
            parts.append(f"{len(constraints)} constraint(s)")
        return f"Problem({', '.join(parts)})"
