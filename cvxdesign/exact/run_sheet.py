"""From counts to the Plan that the user gets."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ..certificates.efficiency import as_ratio
from ..checks import Array, counted
from ..errors import NotEstimableError
from ..labels import first_match, numbered
from ..layout import labels_for
from ..results.certificate import above, claim, no_bound
from ..results.plan import Plan
from ..runs import Experiment, experiment, read_runs
from ..spaces.unlisted import Unlisted
from ..stratum import Stratum
from ..tables import spare_name
from .incumbent import Incumbent
from .relaxation import Relaxation
from .request import PROOF, Request
from .strata.symmetry import random_order

# The search and the run sheet compute a value in different coordinates, and may differ by this.
_RECOMPUTED = PROOF / 100
# Beyond this, a float cannot count in ones.
_LARGEST_LABEL = 2**53


def run_sheet(best: Incumbent, reason: str, rng: np.random.Generator) -> Plan:
    """The runs in random order, valued from their table. `reason` is for a missing bound."""
    relaxation, request, problem = best.relaxation, best.request, best.relaxation.problem
    candidates = relaxation.task.candidates
    table, labels = _shuffled(best, rng)
    runs = read_runs(problem.model, table, "The plan")
    if request.blocked:
        name = spare_name("block", [*table.columns, *problem.model.outcomes])
        table.insert(0, name, labels + _first_block(relaxation))
        runs = replace(runs, blocks=labels)
    if request.strata:
        for position, stratum in enumerate(request.strata):
            table.insert(position, stratum.name, _group_labels(stratum, relaxation))
        runs = replace(runs, layout=request.layout)
    whole = experiment(problem, runs, relaxation.old)
    log_upper, log_proved = best.log_upper, best.log_proved
    log_value, bound = whole.scored(problem, log_upper, log_proved)
    if log_value == -np.inf:
        raise NotEstimableError(
            f"No plan of {len(table)} runs was found that can estimate the target."
        )
    on_list = candidates.exhaustive and log_upper - log_value <= PROOF + _RECOMPUTED
    on_list = on_list and not problem.imprecise and problem.row_error <= PROOF
    proved = bool(on_list or bound.proved_bound >= 1 - PROOF - _RECOMPUTED)
    cut_short, unbounded = best.clock.expired and not proved, log_upper == math.inf and bool(reason)
    objective = problem.task.objective
    value, ratio = objective.value(log_value), as_ratio(objective, log_value, bound.bound)
    if unbounded:
        standing = no_bound(reason)
    elif ratio is None:
        standing = f"No such plan has a value {above(objective.value(log_upper), bound.proved)}."
    else:
        sure = as_ratio(objective, log_value, bound.proved_bound) or 0.0
        words = claim(ratio, bound.proved, sure, problem.rests_on)
        standing = f"Efficiency {words} against the best such plan."
    positions, counts, size = _counted(best)
    return Plan(
        table=table,
        value=value,
        # Where a scan could give a bound, it is always a number.
        efficiency_bound=None if unbounded and isinstance(problem.model.space, Unlisted) else ratio,
        proved_optimal=proved,
        cut_short=cut_short,
        parameters=list(problem.model.names),
        existing=request.existing,
        _summary=[
            f"{_extent(request, whole)}, for {problem.value_line(value)}",
            f"{_verdict(proved, cut_short)} {standing}",
        ],
        _support=positions,
        _counts=counts,
        _size=size,
        bound_proved=bound.proved and not unbounded,
        strata=request.strata,
    )


def _shuffled(best: Incumbent, rng: np.random.Generator) -> tuple[pd.DataFrame, Array]:
    """The new runs, centre runs included, in as random an order as may be, and each one's block."""
    request, centre = best.request, best.relaxation.centre
    table, labels = best.relaxation.problem.model.settings(best.runs), request.block_of
    if centre is not None:
        table = pd.concat([table, centre.table])
        labels = np.append(labels, np.repeat(np.arange(len(request.sizes)), request.centres))
    if request.layout is None:
        order = np.lexsort((rng.permutation(len(labels)), labels))
    else:
        order = random_order(request.layout, rng)
    return table.iloc[order].reset_index(drop=True), labels[order]


def _counted(best: Incumbent) -> tuple[Array, Array, int]:
    """The positions that have runs, their counts, and the number of positions."""
    relaxation, totals = best.relaxation, best.totals
    candidates, centre = relaxation.task.candidates, relaxation.centre
    positions, size = candidates.numbered(best.support[totals > 0])
    runs, central = np.repeat(positions, totals[totals > 0]), relaxation.centre_positions
    if centre is not None and not candidates.exhaustive:
        settings = pd.concat(
            [relaxation.problem.model.settings(best.support[totals > 0]), centre.table]
        )
        numbers = pd.factorize(pd.MultiIndex.from_frame(settings))[0]
        runs, central, size = numbers[runs], numbers[size:], int(numbers.max()) + 1
    return *np.unique(np.append(runs, central[central >= 0]), return_counts=True), size


def _first_block(relaxation: Relaxation) -> int:
    """New blocks are numbered after the existing ones, so that the two tables can be stacked."""
    table = relaxation.old.table if relaxation.old else None
    if table is None or not (name := relaxation.problem.model.own_column("block", table)):
        return 1
    return _last_number(table[name]) + 1


def _last_number(labels: pd.Series) -> int:
    numbers = pd.to_numeric(labels.astype(str), errors="coerce").to_numpy(dtype=float)
    return int(numbers[np.abs(numbers) < _LARGEST_LABEL].max(initial=0))


def _group_labels(stratum: Stratum, relaxation: Relaxation) -> Array:
    """The stratum's own, unless an existing run has one of them. Then they are numbered on."""
    labels = labels_for(stratum, relaxation.request.runs)
    table = relaxation.old.table if relaxation.old else None
    if table is not None and stratum.name in table:
        old = table[stratum.name]
        if isinstance(stratum.groups, int) or (first_match(labels, old) >= 0).any():
            return numbered(labels) + _last_number(old) + 1
    return labels.to_numpy()


def _extent(request: Request, whole: Experiment) -> str:
    blocks = f" in {counted(len(request.sizes), 'block')}" if request.blocked else ""
    blocks += request.layout.words if request.layout else ""
    old = f" after {whole.total - request.total:g} existing" if whole.total > request.total else ""
    centres = f" ({request.centres.sum()} at the centre)" if request.centres.any() else ""
    return f"Plan of {request.total} runs{centres}{blocks}{old}{whole.context.model.known.words}"


def _verdict(proved: bool, cut_short: bool) -> str:
    found = "Proved optimal" if proved else "Found by a heuristic search, not proved optimal"
    return f"{found}{', as the time limit ran out' if cut_short else ''}."
