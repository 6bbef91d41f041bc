"""Score anybody's table of runs."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .ceiling import Ceiling, ceiling_of
from .certificates.efficiency import as_ratio, efficiency
from .checks import Array
from .criteria.compound import as_criterion
from .criteria.context import Context
from .criteria.objective import as_value
from .errors import NotEstimableError
from .exact.strata.planning import bound_in_strata
from .formulation import Formulation
from .information.basis import Basis
from .information.factor import Factor
from .information.sampled import Sampled
from .information.sources import compressed, weighted
from .judging.judge import Judge
from .layout import Layout
from .results.certificate import claim, no_bound
from .results.report import Report
from .running import floor6
from .runs import Experiment, Runs, experiment
from .scanning import is_costly, structure_suffices
from .spaces.unlisted import Unlisted, stated_factors

# A reference optimum with a wider gap than this, the default tolerance, is reported as such.
_LOOSE = 1e-6


def _figure(letter: str, context: Context, factor: Factor) -> float:
    """A criterion in its familiar form: D as it is, and the others as variances."""
    try:
        objective = as_criterion(letter)._bind(context)
    except NotEstimableError:
        return 0.0 if letter == "D" else math.inf
    log_value = objective.log_value(factor)
    return as_value(log_value) if letter == "D" else objective.count * as_value(-log_value)


def _covariance(whole: Experiment) -> tuple[Array, Array]:
    """The estimates' covariance per run, and their deviations, which are NaN if not estimable."""
    model, basis = whole.context.model, whole.context.basis
    identity = np.tile(np.eye(len(model.names)), (len(model.prior), 1, 1))
    K = basis.target(identity)
    known = (whole.factor.estimates(K) & ~basis.unseen(identity)).all(axis=0)
    spread = K.swapaxes(1, 2) @ whole.factor.root
    covariance = np.tensordot(model.prior, spread @ spread.swapaxes(1, 2), 1)
    return covariance, np.where(known, np.sqrt(covariance.diagonal()), np.nan)


def _aliased(whole: Experiment, names: list[str]) -> dict[str, list[str]]:
    """Each column that the runs cannot tell from the blocks or from earlier columns, with those."""
    rows = weighted(whole.rows, whole.weights)
    nuisance = rows.shape[2] - len(names)
    own = Basis(compressed(np.roll(rows, nuisance, axis=2)), whole.context.basis.noise)
    labels, result = ["blocks"] * nuisance + names, {}
    for j, others in own.aliases(int(own.ranks.argmin())).items():
        partners = list(dict.fromkeys(labels[i] for i in others))
        if any(i < nuisance for i in others):  # its own lower terms come in only by their coding
            within = {"Intercept", *labels[j].split(":")}
            partners = [name for name in partners if not set(name.split(":")) <= within]
        if j >= nuisance:
            result[labels[j]] = partners
    return result


class Reference(NamedTuple):
    """What a table is compared with: its log value, bounds on the optimum's, and its name.

    `words` takes whether the bound is proved. All three figures are infinite if there is none.
    """

    log_value: float
    log_upper: float
    log_proved: float
    words: Callable[[bool], str]


def _optimum(problem: Formulation) -> Reference:
    try:
        best = problem.best
    except NotEstimableError:  # the constraints can estimate the target only beside existing runs
        problem = problem.unconstrained(problem.criterion)
        best = problem.best

    def words(proved: bool) -> str:
        scope = problem.checked_over(proved)
        text = f"the optimal approximate design for {problem.criterion!r}, over {scope}"
        if problem.constraints:
            text += " (the table was not checked against them)"
        if best.gap > _LOOSE:
            text += f", known only to {floor6(efficiency(best.log_value, best.log_upper))}"
        return text

    return Reference(best.log_value, best.log_upper, problem.log_proved(best), words)


def _structure(problem: Formulation, ceiling: Ceiling) -> Reference:
    text = f"a bound from the model's structure on every design for {problem.criterion!r}"
    text += "" if ceiling.sharp else ", which no design may reach"
    upper = ceiling.log_upper
    return Reference(
        upper, upper, upper, lambda _: text if upper < math.inf else no_bound(ceiling.reason)
    )


def _in_strata(problem: Formulation, layout: Layout, old: Runs | None) -> Reference:
    upper, proved, reason, _ = bound_in_strata(problem, layout, old)
    after = ", after the same existing runs" if old else ""
    text = f"a bound on every plan in these strata for {problem.criterion!r}{after}"
    text = f"{text}, which may be out of reach" if upper < math.inf else no_bound(reason)
    return Reference(upper, upper, proved, lambda _: text)


def _reference(problem: Formulation, new: Runs, old: Runs | None) -> tuple[Reference, bool]:
    """And whether the space goes without scans."""
    ceiling = ceiling_of(problem) if is_costly(problem) else Ceiling()
    unscanned = structure_suffices(problem, ceiling)
    if new.layout is not None:
        return _in_strata(problem, new.layout, old), unscanned
    return _structure(problem, ceiling) if unscanned else _optimum(problem), unscanned


def _without_scans(context: Context) -> Context:
    """A context in which the largest variance is sought by an ascent."""
    model, stated = context.model, stated_factors(context.model.space)
    if stated is None or isinstance(model.space, Unlisted):
        return context
    model = model.on(space := Unlisted(stated))
    candidates = Sampled(space, model.source(), model.rows_at, context.candidates.basis)
    return replace(context, model=model, candidates=candidates)


def report_on(problem: Formulation, new: Runs, old: Runs | None) -> Report:
    model, names = problem.model, problem.model.names
    whole, whole_counts = experiment(problem, new, old), new.counted
    best, unscanned = _reference(problem, new, old)
    log_value, bound = whole.scored(problem, best.log_upper, best.log_proved)
    objective, known = problem.task.objective, not unscanned or best.log_upper < math.inf
    value, reference = objective.value(log_value), best.words(bound.proved)
    ratio, sure = (as_ratio(objective, log_value, b) for b in (bound.bound, bound.proved_bound))
    rated, optimum = known and ratio is not None, objective.value(best.log_value)
    if objective.signed and known and not (rated := min(value, optimum) > 0):
        reference = f"Only positive values give an efficiency. It is {optimum:.7g} for {reference}."
    share = value / optimum if objective.signed and rated else as_value(log_value - best.log_value)
    figures = {letter: _figure(letter, whole.context, whole.factor) for letter in "DAI"}
    figures["G"] = _figure(
        "G", _without_scans(whole.context) if unscanned else whole.context, whole.factor
    )
    covariance, deviations = _covariance(whole)
    errors = pd.Series(deviations, names, name="standard error").fillna(math.inf)
    errors /= math.sqrt(whole.total if whole_counts else 1)
    relative = None if model.theta is None else errors / np.abs(model.prior @ model.theta)
    what = f"{whole.total:g} runs" if whole_counts else f"Proportions on {len(new.amounts)} points"
    what += f" in {whole.blocks} blocks" if whole.blocks else ""
    what += whole.layout.words if whole.layout else ""
    what += model.known.words
    return Report(
        value=value,
        efficiency=share if rated else None,
        efficiency_bound=ratio if rated else None,
        reference=reference,
        runs=round(whole.total) if whole_counts else None,
        figures=figures,
        standard_errors=errors,
        correlations=pd.DataFrame(covariance / deviations / deviations[:, None], names, names),
        aliased=_aliased(whole, names) if np.isnan(deviations).any() else {},
        _headline=f"{what}, for {problem.value_line(value)}",
        _judge=Judge(whole, new, old),
        bound_proved=bound.proved and known,
        _searched=unscanned,
        relative_standard_errors=None if relative is None else relative.rename("relative error"),
        _claim=claim(ratio or 0.0, bound.proved, sure or 0.0, problem.rests_on),
    )
