"""A convex problem on a continuous region."""

from collections.abc import Sequence

from ..checks import distribution
from ..constraints.convex import EfficiencyAtLeast
from ..criteria.family import Criterion
from ..errors import DesignError
from ..exact.region_planner import RegionPlanner
from ..exact.request import Request
from ..formulation import Formulation
from ..information.continuum import Continuum
from ..methods import Method
from ..models.base import Model
from ..results.design import Design
from ..results.plan import Plan
from ..running import Clock
from ..solvers.region_search import on_region
from ..solvers.solution import Solution
from ..spaces.regions import Region
from ..tables import as_table
from .base import WeightsLike
from .convex import Convex


class OnRegion(Convex):
    def __init__(
        self, model: Model, region: Region, criterion: object, constraints: Sequence[object]
    ) -> None:
        only_floors = all(isinstance(constraint, EfficiencyAtLeast) for constraint in constraints)
        if not (isinstance(criterion, Criterion) and only_floors):
            raise DesignError(
                "On a continuous region the only constraint is EfficiencyAtLeast, and the "
                "criterion must be convex. The others need a fixed list of candidates: use a Grid "
                "or a table."
            )
        self.region = region
        continuum = Continuum(region, model.source(), model.rows_at, noise=model.noise)
        self.formulation = Formulation(model, continuum, on_region, criterion, constraints)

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
        return RegionPlanner(self.formulation, request, clock).plan()
