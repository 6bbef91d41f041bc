"""The exact plan that `Problem.exact` returns."""

import copy
import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..checks import Array
from ..errors import NotEstimableError
from ..formulation import Formulation
from ..running import floor6
from ..runs import experiment, read_existing, read_runs
from ..solvers.column_generation import as_value
from ..spaces.finite import spare_name
from ..task import efficiency
from .design import parameter_line, value_line
from .display import Displayed


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Displayed):
    """The runs to carry out, in random order within blocks.

    `value` is per run, existing runs included. `efficiency_bound` is against the best plan that
    meets the same request. `cut_short` says that the time limit ended the search.
    """

    table: pd.DataFrame
    value: float
    efficiency_bound: float
    proved_optimal: bool
    cut_short: bool
    parameters: list[str]
    existing: Any
    _summary: list[str]
    _support: Array
    _counts: Array
    _size: int

    @functools.cached_property
    def counts(self) -> Array:
        """New runs per candidate, in the user's order; on a region, per distinct point."""
        counts = np.zeros(self._size, dtype=int)
        counts[self._support] = self._counts
        return counts

    def _lines(self) -> list[str]:
        return [*self._summary, parameter_line(self.parameters)]

    def _tables(self) -> list[pd.DataFrame]:
        return [self.table]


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
        log_value - whole.factor.error - whole.context.basis.error - objective.error, log_upper
    )
    proved = log_upper - log_value <= proof + 1e-9 and not problem.region
    verdict = "Proved optimal" if proved else "Found by a heuristic search, not proved optimal"
    extra = (
        f" in {len(sizes)} block{'s' * (len(sizes) > 1)}" * blocked
        + f" after {whole.total - len(table):g} existing" * (whole.total > len(table))
    )
    summary = [
        f"Plan of {len(table)} runs{extra}, for {value_line(problem, as_value(log_value))}",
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
