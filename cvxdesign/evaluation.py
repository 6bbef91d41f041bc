"""Score anybody's table of runs."""

import math
from typing import Any

import numpy as np
import pandas as pd

from .certificates.efficiency import as_value, efficiency, value_error
from .criteria.compound import as_criterion
from .errors import DesignError, NotEstimableError
from .formulation import Formulation
from .information.basis import Basis
from .information.sources import compressed, weighted
from .models.glm import GLMModel
from .results.report import Report
from .running import floor6
from .runs import Experiment, experiment, read_existing, read_runs


def _figure(letter: str, whole: Experiment) -> float:
    try:
        objective: Any = as_criterion(letter)._bind(whole.context)
    except NotEstimableError:
        return 0.0 if letter == "D" else math.inf
    log_value = objective.log_value(whole.factor)
    count = objective.count if letter == "G" else objective.s
    return as_value(log_value) if letter == "D" else count * as_value(-log_value)


def report_on(problem: Formulation, table: Any, existing: Any) -> Report:
    model, new, old = (
        problem.model,
        read_runs(problem, table, "The table"),
        read_existing(problem, existing),
    )
    counted = not (new.amounts % 1).any()
    if old and not counted:
        raise DesignError("Proportions cannot be added to existing runs: give whole counts.")
    whole, names, m = experiment(problem, new, old), model.names, len(model.names)
    basis, factor, objective = (
        whole.context.basis,
        whole.factor,
        problem.objective_in(whole.context),
    )
    log_value = objective.log_value(factor)
    try:
        best = problem.best
    except NotEstimableError:  # the constraints can estimate the target only beside existing runs
        problem = problem.unconstrained(problem.criterion)
        best = problem.best
    identity = np.tile(np.eye(m), (len(model.prior), 1, 1))
    K = basis.target(identity)
    known = (factor.estimates(K) & ~basis.unseen(identity)).all(axis=0)
    spread = K.swapaxes(1, 2) @ factor.root
    covariance = np.tensordot(model.prior, spread @ spread.swapaxes(1, 2), 1)
    deviations = np.where(known, np.sqrt(covariance.diagonal()), np.nan)
    own = Basis(compressed(weighted(whole.rows, whole.weights)), basis.noise)
    label = lambda j: names[j] if j < m else "blocks"  # noqa: E731
    aliases = own.aliases(int(own.ranks.argmin())) if not known.all() else {}
    reference = (
        f"the optimal approximate design for {problem.criterion!r}, over {problem.checked_over}"
    )
    reference += " (the table was not checked against them)" * bool(problem.constraints)
    reference += f", known only to {floor6(efficiency(best.log_value, best.log_upper))}" * (
        best.gap > 1e-6
    )
    what = f"{whole.total:g} runs" if counted else f"Proportions on {len(new.amounts)} points"
    return Report(
        value=as_value(log_value),
        efficiency=as_value(log_value - best.log_value),
        efficiency_bound=efficiency(
            log_value - value_error(log_value, objective, basis, factor), best.log_upper
        ),
        reference=reference,
        runs=int(whole.total) if counted else None,
        figures={letter: _figure(letter, whole) for letter in "DAIG"},
        standard_errors=pd.Series(
            deviations / math.sqrt(whole.total if counted else 1), names, name="standard error"
        ).fillna(math.inf),
        correlations=pd.DataFrame(covariance / deviations / deviations[:, None], names, names),
        aliased={label(j): [label(i) for i in others] for j, others in aliases.items()},
        _headline=(
            f"{what}{f' in {whole.blocks} blocks' * bool(whole.blocks)}, for "
            f"{problem.value_line(as_value(log_value))}"
        ),
        _rank=own.rank,
        _responses=model.responses,
        _known_variance=isinstance(model, GLMModel) and model.glm.family in ("binomial", "poisson"),
    )
