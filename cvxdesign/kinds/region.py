"""A convex problem on a continuous region."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from ..checks import distribution
from ..errors import warn
from ..exact.planning import planned
from ..exact.region_planner import RegionPlanner
from ..exact.request import Request
from ..formulation import Formulation
from ..information.continuum import Continuum, NewFeature
from ..information.features import resolved, unseen_points
from ..methods import Method
from ..models.base import Model
from ..results.certificate import Certificate
from ..results.design import Design
from ..results.plan import Plan
from ..results.report import Report
from ..running import Clock
from ..runs import Runs
from ..solvers.merging import continuum_of
from ..solvers.region_search import on_region, with_proof
from ..solvers.solution import Solution
from ..spaces.regions import Region, distinct
from ..tables import as_table
from .base import Kind, WeightsLike, needing_no_list
from .convex import Convex

Result = TypeVar("Result")
# How often a cloud may be widened in one call, and around how many points at a time.
_MOST_WIDENINGS, _MOST_FEATURES = 20, 8
# Points that agree to so many decimals show the same feature.
_SAME_DIGITS = 6
_NO_GRAPH = "only a formula, GLM or expression of known functions and modest size can be enclosed"


class OnRegion(Kind):
    """Each call runs on a cloud, and starts again on a wider one if it meets a new feature."""

    def __init__(
        self, model: Model, region: Region, criterion: object, constraints: Sequence[object]
    ) -> None:
        self._model = model
        self._terms = needing_no_list(criterion, constraints, "a continuous region"), constraints
        model.source()  # refuses a model that is undefined somewhere
        self._cloud = self._on(resolved(region, model.rows_at, model.noise))
        self.formulation = self._cloud.formulation

    @property
    def extent(self) -> str:
        return self._cloud.extent

    def _on(self, region: Region, patience: Clock | None = None) -> "_OnCloud":
        """The problem on this cloud, widened until it sees every direction that can be found."""
        for _ in range(_MOST_WIDENINGS):
            model = self._model.on(region)
            continuum = Continuum(
                region, model.source(), model.rows_at, model.traced, None, model.noise, patience
            )
            try:
                if continuum.basis.rank < len(model.names) and len(
                    points := unseen_points(continuum)
                ):
                    raise NewFeature(points)
                return _OnCloud(Formulation(model, continuum, on_region, *self._terms))
            except NewFeature as feature:
                region, last = self._wider(region, feature), feature
        raise last

    def _wider(self, region: Region, feature: NewFeature) -> Region:
        some = feature.points[distinct(feature.points, _SAME_DIGITS)][:_MOST_FEATURES]
        return resolved(region, self._model.rows_at, self._model.noise, through=some)

    def _adapting(
        self, call: "Callable[[_OnCloud], Result]", cloud: "_OnCloud | None" = None
    ) -> Result:
        cloud = cloud or self._cloud
        for _ in range(_MOST_WIDENINGS):
            try:
                return call(cloud)
            except NewFeature as feature:
                patience = cloud.continuum.prover.patience
                cloud = self._on(self._wider(cloud.region, feature), patience)
        return call(cloud)

    def solve(self, method: Method, tol: float, clock: Clock) -> Design:
        return self._adapting(lambda cloud: cloud.solve(method, tol, clock))

    def solve_and_prove(self, method: Method, tol: float, clock: Clock) -> Design:
        patient = self._on(self._cloud.region, patience=clock)
        design = self._adapting(lambda cloud: cloud.solve(method, tol, clock), patient)
        if design.optimality == "searched" and design.certificate.proved:
            return replace(design, certificate=replace(design.certificate, optimality="global"))
        if not design.certificate.proved:
            reason = "rounding, a singularity or the number of boxes stopped it"
            reason = "the time limit ran out" if clock.expired else reason
            reason = reason if patient.continuum.prover.applies else _NO_GRAPH
            warn(f"The proof is unfinished: {reason}. {design.certificate._verdict}.")
        return design

    def read_weights(self, weights: WeightsLike) -> Solution:
        return self._cloud.read_weights(weights)

    def certify(self, design: Solution, tol: float) -> Certificate:
        return self._adapting(lambda cloud: cloud.certify(design, tol))

    def exact(self, request: Request, clock: Clock) -> Plan:
        return self._adapting(lambda cloud: cloud.exact(request, clock))

    def evaluate(self, new: Runs, old: Runs | None) -> Report:
        return self._adapting(lambda cloud: cloud.evaluate(new, old))


class _OnCloud(Convex):
    def __init__(self, formulation: Formulation) -> None:
        self.formulation, self.continuum = formulation, continuum_of(formulation.task)
        self.region = self.continuum.region

    @property
    def extent(self) -> str:
        return repr(self.region)

    def _run(self, method: Method, tol: float, clock: Clock) -> Solution:
        return method._solve_on_region(self.formulation, tol, clock)

    def read_weights(self, weights: WeightsLike) -> Solution:
        given = weights.table if isinstance(weights, Design | Plan) else weights
        table = as_table(given, "On a region, the design to certify")
        shares = self.formulation.model.amounts(table)
        return Solution(self.region.locate(table), distribution(shares, "weights"))

    def exact(self, request: Request, clock: Clock) -> Plan:
        return planned(self.formulation, request, clock, RegionPlanner)

    def _proved(self, solution: Solution, tol: float) -> Solution:
        return with_proof(self.formulation.solved_as, solution, tol)[0]
