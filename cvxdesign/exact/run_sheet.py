"""From counts to the Plan that the user gets."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..certificates.efficiency import as_value, efficiency, value_error
from ..checks import Array
from ..errors import NotEstimableError
from ..formulation import Formulation
from ..results.plan import Plan
from ..running import floor6
from ..runs import experiment, read_existing, read_runs
from ..spaces.finite import spare_name


def plan_from(
    problem: Formulation,
    at: Array,
    counts: Array,
    blocked: bool,
    existing: Any,
    log_upper: float,
    proof: float,
    rng: np.random.Generator,
    cut_short: bool,
) -> Plan:
    """`counts` has a row for each block. The value is computed afresh from the table."""
    order = np.concatenate([rng.permutation(np.repeat(np.arange(len(at)), row)) for row in counts])
    table = problem.model.settings(at[order]).reset_index(drop=True)
    runs, sizes = read_runs(problem, table, "The plan"), counts.sum(axis=1)
    if blocked:
        labels = np.repeat(np.arange(len(counts)), sizes)
        table.insert(0, spare_name("block", table.columns), labels + 1)
        runs = replace(runs, blocks=labels)
    whole = experiment(problem, runs, read_existing(problem, existing))
    objective = problem.objective_in(whole.context)
    log_value = objective.log_value(whole.factor)
    if log_value == -np.inf:
        raise NotEstimableError(
            f"No plan of {len(table)} runs was found that can estimate the target."
        )
    bound = efficiency(
        log_value - value_error(log_value, objective, whole.context.basis, whole.factor), log_upper
    )
    proved = log_upper - log_value <= proof + 1e-9 and not problem.region
    verdict = "Proved optimal" if proved else "Found by a heuristic search, not proved optimal"
    extra = (
        f" in {len(sizes)} block{'s' * (len(sizes) > 1)}" * blocked
        + f" after {whole.total - len(table):g} existing" * (whole.total > len(table))
    )
    summary = [
        f"Plan of {len(table)} runs{extra}, for {problem.value_line(as_value(log_value))}",
        f"{verdict}{', as the time limit ran out' * (cut_short and not proved)}. "
        "Efficiency at least "
        f"{floor6(bound)} against the best such "
        f"plan{', by a numerical search of the region' * bool(problem.region)}.",
    ]
    totals = counts.sum(axis=0)
    used = totals > 0
    positions, size = problem.task.candidates.numbered(at[used])
    return Plan(
        table=table,
        value=as_value(log_value),
        efficiency_bound=bound,
        proved_optimal=bool(proved),
        cut_short=cut_short and not proved,
        parameters=list(problem.model.names),
        existing=None if existing is None else copy.copy(existing),
        _summary=summary,
        _support=positions,
        _counts=totals[used],
        _size=size,
    )
