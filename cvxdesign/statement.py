"""A problem as it was stated, and the kind that it makes with whatever exists already."""

import contextlib
from dataclasses import replace
from typing import NamedTuple

from .checks import counted, whole
from .criteria.family import Criterion, Spanning
from .errors import DesignError, NotEstimableError
from .exact.request import Request
from .existing import read_existing
from .grouping import check_strata, grouped
from .information.known import Known
from .kinds.base import Kind
from .kinds.listed import OnList
from .kinds.region import OnRegion
from .kinds.without_list import WithoutList
from .methods import Method
from .models.base import Model
from .nonconvex.covariance import MinCovariance
from .nonconvex.equalities import Equality
from .nonconvex.kind import Nonconvex
from .precision import ExistingLike
from .results.design import Design
from .results.plan import Plan
from .rivals.criterion import TOptimal
from .rivals.linear import AgainstLinear
from .rivals.nonlinear import AgainstNonlinear
from .rivals.rivalry import Rivalry
from .running import Clock
from .runs import Runs, read_runs
from .snapshots import snapshot
from .spaces.regions import Region
from .spaces.unlisted import Unlisted
from .stratum import StrataLike, as_strata
from .tables import RunsLike, in_pandas


def _kind_of(model: Model, criterion: Criterion | MinCovariance, constraints: list[object]) -> Kind:
    if isinstance(criterion, TOptimal):
        rivalry = Rivalry(model, criterion.rival)
        against = AgainstLinear if rivalry.linear else AgainstNonlinear
        return against(rivalry, constraints, _kind_of)
    if isinstance(model.space, Unlisted):
        return WithoutList(model, criterion, constraints)
    if isinstance(model.space, Region):
        return OnRegion(model, model.space, criterion, constraints)
    if isinstance(criterion, MinCovariance) or any(isinstance(c, Equality) for c in constraints):
        return Nonconvex(model, criterion, constraints)
    return OnList(model, criterion, constraints)


class Stage(NamedTuple):
    """The kind that finds proportions for the next `runs`, and those in words if others exist."""

    kind: Kind
    existing: ExistingLike | None
    runs: int | None
    words: str

    def solve(self, method: Method, tol: float, clock: Clock, prove: bool = False) -> Design:
        design = (self.kind.solve_and_prove if prove else self.kind.solve)(method, tol, clock)
        if not self.words:
            return design
        headline = design._headline.replace("Design for", f"Design for {self.words}, for", 1)
        return replace(design, existing=self.existing, runs=self.runs, _headline=headline)


class Statement:
    """`kind` is for an experiment with nothing before it.

    If that cannot estimate the target, a precision or earlier runs still may. So the refusal waits
    for a call without them, and meanwhile `kind` only describes the model and the space.
    """

    def __init__(
        self, model: Model, criterion: Criterion | MinCovariance, constraints: list[object]
    ) -> None:
        self.model, self.criterion, self.constraints = model, criterion, constraints
        try:
            self.kind, self._refusal = _kind_of(model, criterion, constraints), ""
        except NotEstimableError as error:
            self.kind, self._refusal = _kind_of(model, Spanning(repr(criterion)), []), str(error)

    def for_proportions(self, existing: ExistingLike | None, runs: int | None) -> Stage:
        read, new = read_existing(self.model, existing), 1 if runs is None else whole(runs, "runs")
        if read and runs is None:
            raise DesignError(
                "existing= needs runs=, the number of new runs, to weigh them against it."
            )
        known, after = read.beside(new), f" after {read.count} existing" if read.count else ""
        words = f"{counted(new, 'run')}{after}{known.words}" if read else ""
        return Stage(self._knowing(known), snapshot(in_pandas(existing)), runs, words)

    def for_plan(self, request: Request) -> tuple[Kind, Request]:
        if request.strata:
            check_strata(request.strata, self.model, self.constraints)
        read = read_existing(self.model, request.existing, request.strata)
        kind = self._for_whole_experiment(read.beside(request.total))
        return kind, replace(request, old=read.runs)

    def for_table(
        self,
        table: RunsLike | Plan | Design,
        existing: ExistingLike | None,
        name: str,
        strata: StrataLike | None = None,
    ) -> tuple[Kind, Runs, Runs | None]:
        """The kind that judges some runs, those runs, and the earlier ones."""
        runs = table.runs if isinstance(table, Design) else None
        strata = as_strata(table.strata if isinstance(table, Plan) and strata is None else strata)
        if strata:
            check_strata(strata, self.model, self.constraints)
        if isinstance(table, Plan | Design):
            table, existing = table.table, table.existing if existing is None else existing
        new = read_runs(self.model, table, name, [stratum.name for stratum in strata])
        read = read_existing(self.model, existing, strata)
        if runs is not None:
            new = replace(new, amounts=new.amounts * runs, counted=True)
        if read and not new.counted:
            raise DesignError(
                "Proportions cannot be added to existing runs or a precision: give whole counts."
            )
        new = grouped(new, strata) if strata else new
        return self._for_whole_experiment(read.beside(new.amounts.sum())), new, read.runs

    def _for_whole_experiment(self, known: Known) -> Kind:
        """Plans and reports add the earlier runs themselves, which may be in blocks."""
        if known.made is not None:
            with contextlib.suppress(NotEstimableError):
                return self._knowing(known.before_any_run())
        return self._knowing(known)

    def _knowing(self, known: Known) -> Kind:
        self.kind.require_unchanged()
        if known.rows is not None:
            return _kind_of(self.model.knowing(known), self.criterion, self.constraints)
        if self._refusal:
            raise NotEstimableError(self._refusal)
        return self.kind
