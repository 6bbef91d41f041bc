"""From counts to the Plan that the user gets."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..certificates.efficiency import Standing, as_value
from ..checks import Array, counted
from ..errors import NotEstimableError
from ..results.certificate import claim
from ..results.plan import Plan
from ..running import Clock
from ..runs import Experiment, experiment, read_runs
from ..tables import spare_name
from .relaxation import Relaxation
from .request import PROOF, Request

# The search and the run sheet compute a value in different coordinates, and may differ by this.
_RECOMPUTED = PROOF / 100
# Beyond this, a float cannot count in ones.
_LARGEST_LABEL = 2**53


def run_sheet(
    relaxation: Relaxation,
    support: Array,
    counts: Array,
    log_upper: float,
    log_proved: float,
    rng: np.random.Generator,
    clock: Clock,
) -> Plan:
    """The runs in random order. `counts` is (blocks, support); the value comes from the table."""
    problem, request, candidates = (
        relaxation.problem,
        relaxation.request,
        relaxation.task.candidates,
    )
    order = [rng.permutation(np.repeat(np.arange(len(support)), row)) for row in counts]
    table = problem.model.settings(support[np.concatenate(order)]).reset_index(drop=True)
    runs = read_runs(problem, table, "The plan")
    if request.blocked:
        labels = np.repeat(np.arange(len(counts)), request.sizes)
        name = spare_name("block", [*table.columns, *problem.model.outcomes])
        table.insert(0, name, labels + _first_block(relaxation))
        runs = replace(runs, blocks=labels)
    whole = experiment(problem, runs, relaxation.old)
    log_value, bound = whole.scored(problem, log_upper, log_proved)
    if log_value == -np.inf:
        raise NotEstimableError(
            f"No plan of {len(table)} runs was found that can estimate the target."
        )
    on_list = candidates.exhaustive and log_upper - log_value <= PROOF + _RECOMPUTED
    proved = bool(on_list or bound.proved_bound >= 1 - PROOF)
    cut_short = clock.expired and not proved
    totals = counts.sum(axis=0)
    positions, size = candidates.numbered(support[totals > 0])
    return Plan(
        table=table,
        value=as_value(log_value),
        efficiency_bound=bound.bound,
        proved_optimal=proved,
        cut_short=cut_short,
        parameters=list(problem.model.names),
        existing=request.existing,
        _summary=[
            f"{_extent(request, whole)}, for {problem.value_line(as_value(log_value))}",
            _verdict(bound, proved, cut_short, candidates.exhaustive),
        ],
        _support=positions,
        _counts=totals[totals > 0],
        _size=size,
        bound_proved=bound.proved,
    )


def _first_block(relaxation: Relaxation) -> int:
    """New blocks are numbered after the existing ones, so that the two tables can be stacked."""
    table = relaxation.old.table if relaxation.old else None
    if table is None or not (name := relaxation.problem.model.own_column("block", table)):
        return 1
    numbers = pd.to_numeric(table[name].astype(str), errors="coerce").to_numpy(dtype=float)
    return int(numbers[np.abs(numbers) < _LARGEST_LABEL].max(initial=0)) + 1


def _extent(request: Request, whole: Experiment) -> str:
    blocks = f" in {counted(len(request.sizes), 'block')}" if request.blocked else ""
    old = f" after {whole.total - request.runs:g} existing" if whole.total > request.runs else ""
    return f"Plan of {request.runs} runs{blocks}{old}"


def _verdict(bound: Standing, proved: bool, cut_short: bool, exhaustive: bool) -> str:
    found = "Proved optimal" if proved else "Found by a heuristic search, not proved optimal"
    why = ", as the time limit ran out" if cut_short else ""
    return f"{found}{why}. Efficiency {claim(*bound, not exhaustive)} against the best such plan."
