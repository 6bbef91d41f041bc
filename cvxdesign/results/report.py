"""The report that `Problem.evaluate` gives on anybody's runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import nctdtr, ndtr, ndtri, stdtrit

from ..checks import number, real_array, unknown
from ..criteria.compound import as_criterion
from ..errors import DesignError, NotEstimableError
from ..formulation import Formulation
from ..information.basis import Basis
from ..information.sources import compressed, weighted
from ..models.base import squeeze
from ..models.glm import GLMModel
from ..running import floor6
from ..runs import Experiment, experiment, read_existing, read_runs
from ..solvers.column_generation import as_value
from ..task import efficiency
from .certificate import checked_over
from .design import value_line
from .display import Displayed


@dataclass(frozen=True, eq=False, repr=False)
class Report(Displayed):
    """How good a table of runs is.

    `efficiency` compares `value` with the `reference`, and `efficiency_bound` allows for the
    reference's own tolerance. `figures` are per run: D is det(M)^(1/m), A the trace of M^-1, and
    I and G the average and largest prediction variance over the problem's space.
    `standard_errors` are for unit error variance and `runs` runs, or for one run if the table
    holds proportions. They are infinite for the terms that are `aliased`.
    """

    value: float
    efficiency: float
    efficiency_bound: float
    reference: str
    runs: int | None
    figures: dict[str, float]
    standard_errors: pd.Series
    correlations: pd.DataFrame
    aliased: dict[str, list[str]]
    _headline: str
    _rank: int
    _responses: int
    _known_variance: bool

    def power(
        self, effects: Any, sigma: float = 1.0, alpha: float = 0.05, runs: int | None = None
    ) -> pd.Series:
        """The power of each coefficient's two-sided test, if its true value is as in `effects`.

        `effects` is a number, a list, or a dict by name. The test is a t test, or a Wald test for
        binomial and Poisson models. `runs` scales the design, and is needed for proportions.
        """
        errors = self.standard_errors
        if isinstance(effects, Mapping):
            names = {squeeze(name): name for name in errors.index}
            for name in effects:
                if squeeze(str(name)) not in names:
                    raise unknown("parameter", name, errors.index)
            errors, effects = (
                errors[[names[squeeze(name)] for name in effects]],
                list(effects.values()),
            )
        sizes = real_array(effects, "effects", [0, 1])
        if sizes.size not in (1, len(errors)):
            raise DesignError(f"There are {sizes.size} effects for {len(errors)} parameters.")
        if runs is None and self.runs is None:
            raise DesignError("The table holds proportions, so power needs runs=, their number.")
        total = number(self.runs if runs is None else runs, "runs", above=0)
        shift = np.abs(sizes) / (
            number(sigma, "sigma", above=0) * errors * math.sqrt((self.runs or 1) / total)
        )
        tail, freedom = (
            number(alpha, "alpha", above=0, at_most=1) / 2,
            total * self._responses - self._rank,
        )
        if self._known_variance:
            result = ndtr(ndtri(tail) + shift) + ndtr(ndtri(tail) - shift)
        elif freedom < 1:
            raise DesignError(
                f"{total:g} runs leave no degrees of freedom for error, so there is no test."
            )
        else:
            edge = stdtrit(freedom, tail)
            result = nctdtr(freedom, -shift, edge).fillna(1) + nctdtr(freedom, shift, edge).fillna(
                0
            )
        return result.clip(upper=1).where(np.isfinite(errors)).rename("power")

    def _lines(self) -> list[str]:
        D, A, I, G = (self.figures[letter] for letter in "DAIG")
        lines = [
            self._headline,
            f"Efficiency {self.efficiency:.6f} (at least {floor6(self.efficiency_bound)}) "
            f"against {self.reference}.",
            f"Per run: det^(1/m) {D:.6g}, trace {A:.6g}, average variance {I:.6g}, largest "
            f"variance {G:.6g}.",
        ]
        for name, others in self.aliased.items():
            lines.append(
                f"`{name}` is aliased with {', '.join(others)}."
                if others
                else f"`{name}` is never observed."
            )
        return lines

    def _tables(self) -> list[pd.DataFrame]:
        others = self.correlations.abs().where(~np.eye(len(self.correlations), dtype=bool))
        return [
            pd.DataFrame(
                {
                    "standard error": self.standard_errors,
                    "largest correlation": others.max().round(6),
                }
            )
        ]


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
        problem = Formulation(model, problem.criterion)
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
        f"the optimal approximate design for {problem.criterion!r}, over {checked_over(problem)}"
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
            log_value - factor.error - basis.error - objective.error, best.log_upper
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
            f"{value_line(problem, as_value(log_value))}"
        ),
        _rank=own.rank,
        _responses=model.responses,
        _known_variance=isinstance(model, GLMModel) and model.glm.family in ("binomial", "poisson"),
    )
