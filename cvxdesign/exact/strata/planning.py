"""From a request in strata to a plan: bound, search, and prove if that is asked or quick."""

import math
from dataclasses import replace

import numpy as np

from ...checks import Array, counted, listing
from ...errors import DesignError, NotEstimableError, warn
from ...formulation import Formulation
from ...information.basis import Basis
from ...layout import Layout
from ...results.plan import Plan
from ...running import Clock
from ...runs import Runs, factor_in_strata
from ...stratum import refuse_with_strata
from ...tolerances import NOISE
from ..choices import Choices, lattice_for
from ..incumbent import Incumbent
from ..pool import Quotas
from ..relaxation import Relaxation
from ..request import PROOF, Request
from ..run_sheet import run_sheet
from .bounds import Bound, tightest_bound, whole_plots
from .effects import OwnColumns
from .search import StrataSearch
from .whole_plots import WholePlots

# Unless a proof is asked for, it is tried on no more plots than this, for so many nodes.
_FEW_PLOTS, _BRIEF_NODES = 200, 100
# The open nodes of a proof may take this many bytes.
_NODE_BYTES = 2e9
# Plans are tried one by one if their matrices have so many numbers, which take a quarter of a
# second, or so many times that for a proof.
_ENUMERATION, _FOR_A_PROOF = 3e6, 10


class _InOrder(Incumbent):
    """In strata, a plan's value depends on where each run stands."""

    _runs: Array

    @property
    def runs(self) -> Array:
        return self._runs

    def offer(self, runs: Array) -> None:
        task, layout = self.relaxation.task, self.request.layout
        assert layout is not None
        factor = factor_in_strata(layout, task.candidates.rows(runs), task.fixed)
        task.objective.refine(factor)
        if (log_value := task.log_value(factor)) > self.log_value + NOISE or not self.valid:
            self.support, self.counts = np.unique(runs, axis=0, return_counts=True)
            self._runs, self.log_value = runs, log_value
        self.report(self.log_value)


def planned_in_strata(problem: Formulation, request: Request, clock: Clock) -> Plan:
    _require_free_names(problem, request)
    relaxation, choices = _relaxed(problem, request)
    relaxation.require_enough_runs()
    _require_enough_groups(relaxation)
    rng = np.random.default_rng(request.seed)
    best = _InOrder(relaxation, lambda support: Quotas.at_most(request.runs, len(support)), clock)
    search = StrataSearch(best, choices, rng)
    if (plots := whole_plots(relaxation, choices)) is None and request.prove:
        raise DesignError(
            "prove=True needs a list of every possible whole plot, and these are too many. It "
            "suits small nested groups on a few levels. Without it, a plan still has a bound."
        )
    bound = tightest_bound(relaxation, plots, clock)
    best.bound_by(bound.log_upper, bound.log_proved)
    search.run(bound.support)
    if plots is not None and not best.finished:
        _prove(best, plots)
    if not best.valid:
        raise _failure(best)
    return run_sheet(best, bound.reason, rng)


def bound_in_strata(problem: Formulation, layout: Layout, old: Runs | None) -> Bound:
    """What `planned_in_strata` would bound new runs in this layout by, before any proof."""
    request = Request.checked(layout.runs, None, True, False, 0, None, 1, 0, None, None, None)
    relaxation, choices = _relaxed(problem, replace(request, layout=layout, old=old))
    return tightest_bound(relaxation, whole_plots(relaxation, choices), Clock())


def _relaxed(problem: Formulation, request: Request) -> tuple[Relaxation, Choices | None]:
    refuse_with_strata({"a Concave criterion": problem.task.objective.signed})
    lattice, relaxation = lattice_for(problem.model, request), Relaxation(problem, request, None)
    relaxation.within(problem.task.limits)
    return relaxation, Choices(lattice, relaxation) if lattice else None


def _prove(best: Incumbent, plots: WholePlots) -> None:
    """Branch and bound on the plots that could be in a better plan. Unasked, it is brief."""
    request, open_plots = best.request, plots.promising(best.log_value)
    nodes = _NODE_BYTES / max(8 * len(open_plots), 1)
    if not request.prove:
        nodes = request.effort * _BRIEF_NODES if len(open_plots) <= _FEW_PLOTS else 0
    work = _ENUMERATION * (_FOR_A_PROOF if request.prove else request.effort)
    runs, log_upper = plots.best_plan(open_plots, best, nodes, work)
    if runs is not None:
        best.offer(runs)
    best.bound_by(log_upper, log_upper if best.relaxation.problem.exactly_known else math.inf)
    if request.prove and best.log_upper > best.log_value + 2 * PROOF and not best.clock.expired:
        warn("The proof is unfinished: its open branches would outgrow the memory allowed.")


def _require_free_names(problem: Formulation, request: Request) -> None:
    for stratum in request.strata:
        if stratum.name in [*problem.model.space.names, *problem.model.outcomes]:
            raise DesignError(
                f"The plan needs a column `{stratum.name}` for a stratum's groups, but the "
                "problem has one already. Give the stratum another name=."
            )


def _require_enough_groups(relaxation: Relaxation) -> None:
    """A group gives one row to the columns that are constant in it, however many runs it has."""
    model, layout, task = relaxation.problem.model, relaxation.request.layout, relaxation.task
    assert layout is not None
    if all(term.span.shape[2] < len(model.names) for term in task.objective.terms):
        return
    for groups in layout.held.values():
        columns = OwnColumns(model, hard := layout.constant_in(groups)).columns
        known, settled = 0, relaxation.settled_rows
        if settled is not None and columns:
            known = Basis(settled[:, :, columns]).rank
        if (needed := len(columns) - known) > (count := groups.max() + 1):
            despite = ", even with what exists already" if known else ""
            raise NotEstimableError(
                f"Too few plots: {listing(hard)} can be set only {counted(count, 'time')}, once "
                f"for each group, and that cannot estimate the {len(columns)} parameters "
                f"{listing(model.names[j] for j in columns)}{despite}. Use at least {needed} "
                "groups, or drop a term."
            )


def _failure(best: Incumbent) -> DesignError:
    request, layout = best.request, best.request.layout
    assert layout is not None
    finding = "There is no" if best.log_upper == -math.inf else "The search found no"
    hard = listing(layout.hard)
    advice = (
        f"There may be too few plots for the terms in {hard}: try more groups, or"
        if hard
        else "Try"
    )
    finer = " or a finer step" if request.step else ""
    return NotEstimableError(
        f"{finding} plan of {request.runs} runs{layout.words} that can estimate the target. "
        f"{advice} more runs{finer}."
    )
