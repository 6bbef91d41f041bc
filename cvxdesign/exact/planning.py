"""Choose a planner for a request, and find the bound that needs no search."""

import math

import numpy as np

from ..ceiling import Ceiling, ceiling_of
from ..certificates.whole_runs import treatment_bound, two_level_bound, two_level_loss
from ..criteria.family import PhiOptimal
from ..errors import DesignError
from ..formulation import Formulation
from ..information.sources import BLOCK, Stored
from ..results.plan import Plan
from ..running import Clock
from ..scanning import NO_TIME_TO_SCAN, is_costly, structure_suffices, too_slow
from .centre import centre_runs
from .choices import Choices, lattice_for
from .planner import FactorPlanner, Planner
from .relaxation import Relaxation
from .request import Request
from .strata.planning import planned_in_strata

# With fewer factors, no construction is missed and no scan is worth saving.
_SOME_FACTORS = 3


def planned(
    problem: Formulation, request: Request, clock: Clock, scanning: type[Planner] = FactorPlanner
) -> Plan:
    """`scanning` is the planner that solves this kind of space's relaxation."""
    if request.layout is not None:
        return planned_in_strata(problem, request, clock)
    model, limits = problem.model, problem.task.limits
    if limits.custom:
        raise DesignError(
            "Exact plans take Bounds, Linear and EfficiencyAtLeast, but no callables."
        )
    if limits.per_candidate and request.centres.any():
        raise DesignError("Bounds and Linear would not count centre runs. Give those as existing=.")
    lattice, count = lattice_for(model, request), int(request.centres.sum())
    relaxation = Relaxation(problem, request, centre_runs(model, lattice, count) if count else None)
    choices = Choices(lattice, relaxation) if lattice else None
    ceiling, planner, reason = Ceiling(), scanning, ""
    if lattice and not limits.per_candidate:
        hurried = too_slow(problem, clock.remaining)
        if (needed := hurried or is_costly(problem)) or len(lattice.names) >= _SOME_FACTORS:
            ceiling = ceiling_of(problem, relaxation.settled_rows, ascend=needed)
        # Without effort, a plan is the rounded relaxation wherever there can be one.
        if structure_suffices(problem, ceiling) and (request.effort or scanning is FactorPlanner):
            planner, reason = FactorPlanner, ceiling.reason
        elif hurried:
            planner, reason = FactorPlanner, NO_TIME_TO_SCAN
    # Both are for M per chosen run.
    bound = min(ceiling.log_upper, _for_whole_runs(relaxation, ceiling))
    bound += math.log(relaxation.share)
    return planner(relaxation, choices, clock).plan(bound, reason)


def _for_whole_runs(relaxation: Relaxation, ceiling: Ceiling) -> float:
    """A bound for two levels, or for treatments in blocks. Blocks can only lower the first."""
    problem, request = relaxation.problem, relaxation.request
    objective, candidates = problem.task.objective, problem.task.candidates
    T, size, responses, m = candidates.source.shape
    bound = ceiling.log_upper + two_level_loss(request.runs, m) if ceiling.two_level else math.inf
    in_memory = (
        candidates.exhaustive and isinstance(candidates.source, Stored) and size * m <= BLOCK
    )
    plain = T * responses == 1 and candidates.basis.rank == m and relaxation.settled_rows is None
    if not (in_memory and plain and problem.exactly_known):
        return bound
    rows = candidates.source.block(0, size)
    criterion = problem.criterion
    if isinstance(criterion, PhiOptimal) and criterion.p == 0 and criterion.of is None:
        bound = min(bound, two_level_bound(rows[0, :, 0], request.runs))
    treatments = request.blocked and size == m and not objective.signed
    if treatments and not np.ptp(problem.model.source("shift").block(0, size)):
        bound = min(bound, treatment_bound(objective, candidates.basis.whiten(rows), request.sizes))
    return bound
