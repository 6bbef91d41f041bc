"""What a Report keeps of its runs, and works out from them on request."""

import functools
import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..checks import Array
from ..errors import DesignError
from ..information.basis import Basis
from ..information.sources import compressed, weighted
from ..labels import numbered
from ..models.arrays import ArrayModel
from ..models.base import Model
from ..models.formula import FormulaModel
from ..models.glm import GLMModel
from ..running import running
from ..runs import Experiment, Runs, widened
from ..tolerances import NOISE
from .coding import Coding, coding_of
from .fit import Fit
from .freedom import explained, in_strata
from .left_out import left_out
from .power import checked_test, f_power, noncentrality
from .satterthwaite import Satterthwaite
from .span import CODED_NOISE


def formula_of(model: Model | None) -> FormulaModel:
    if not isinstance(model, FormulaModel | GLMModel):
        raise DesignError(
            "Only a formula or a GLM has terms. For other models, a report has `power` and "
            "`correlations` by parameter."
        )
    return model.linear if isinstance(model, GLMModel) else model


class Tests(NamedTuple):
    """Hypotheses, each with its covariance and what sets its degrees of freedom, if estimable."""

    covariances: list[Array | None]
    shares: list[Array | None]
    strata: Satterthwaite | None


class Judge:
    """It keeps no model that may hold a user's function, so that it can always be pickled."""

    def __init__(self, whole: Experiment, new: Runs, old: Runs | None) -> None:
        model = whole.context.model
        self.total, self.names, self.layout = whole.total, model.names, whole.layout
        family = model.glm.family if isinstance(model, GLMModel) else "gaussian"
        self.known_variance = family in ("binomial", "poisson")
        self.is_glm = isinstance(model, GLMModel)
        self._model = model if isinstance(model, FormulaModel | GLMModel) else None
        self._factors = None if isinstance(model, ArrayModel) else model.factors
        self._parts = [new] if old is None else [new, old]
        self._rows, self.amounts = whole.rows, whole.weights * whole.total
        self._prior, self._noise = model.prior, whole.context.basis.noise
        self._has_responses, precision = model.has_responses, model.known.precision
        none = np.zeros((len(model.prior), 0, len(model.names)))
        self._precision = none if precision is None else precision * math.sqrt(whole.total)

    @functools.cached_property
    def _basis(self) -> Basis:
        return Basis(compressed(weighted(self._rows, self.amounts)), self._noise)

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        tables = [part.table for part in self._parts if part.table is not None]
        return pd.concat(tables, join="inner", ignore_index=True)

    @property
    def formula(self) -> FormulaModel:
        return formula_of(self._model)

    def as_rows(self, columns: Array) -> Array:
        """(T, n, k): further columns of the linear predictor, as rows of the information."""
        assert self._model is not None
        return weighted(self._model.rows(self.table, "shift") * columns[:, None], self.amounts)

    @functools.cached_property
    def _fit(self) -> Fit:
        rows = weighted(self._rows, self.amounts)
        precision = widened(self._precision, rows.shape[2])
        return Fit(rows, precision, self._prior, self.layout, self._noise)

    @functools.cached_property
    def coding(self) -> Coding:
        return coding_of(self.formula, self.table)

    @functools.cached_property
    def coded_fit(self) -> Fit:
        coding, blocks = self.coding, weighted(self._rows[..., len(self.names) :], self.amounts)
        own = widened(self.as_rows(coding.columns), coding.raw.shape[1])
        rows = np.concatenate([own, blocks], axis=2)
        precision = widened(self._precision @ coding.raw, rows.shape[2])
        return Fit(rows, precision, self._prior, self.layout, CODED_NOISE)

    def _tests(self, fit: Fit, hypotheses: list[Array]) -> Tests:
        strata = Satterthwaite(fit, self.layout, self._basis.rank) if self.layout else None
        tests = Tests([], [], strata)
        for K in map(fit.roots, hypotheses):
            estimable = K.size > 0 and not np.isnan(K).any()
            tests.covariances.append(fit.mean(K.swapaxes(1, 2) @ K) if estimable else None)
            tests.shares.append(strata.shares(K) if strata and estimable else None)
        return tests

    @functools.cached_property
    def _parameter_tests(self) -> Tests:
        return self._tests(self._fit, list(np.eye(len(self.names))[:, None]))

    @functools.cached_property
    def _term_tests(self) -> Tests:
        return self._tests(self.coded_fit, self.coding.hypotheses)

    @functools.cached_property
    def _noncentralities(self) -> Array:
        pairs = zip(self.coding.terms, self._term_tests.covariances)
        return np.array([math.nan if C is None else noncentrality(term, C) for term, C in pairs])

    def residual(self, total: float) -> float:
        """The degrees of freedom for error, in all strata together."""
        return math.inf if self.known_variance else total * self._rows.shape[2] - self._basis.rank

    def require_test(self, total: float) -> None:
        if self.residual(total) < 1:
            raise DesignError(
                f"{total:g} runs leave no degrees of freedom for error, so there is no test."
            )

    def _freedom(self, tests: Tests, total: float) -> Array:
        if tests.strata is None or self.residual(total) < 1:
            residual = self.residual(total)
            return np.full(len(tests.shares), residual if residual >= 1 else math.nan)
        freedom = tests.strata.freedom
        return np.array([math.nan if s is None else freedom(s, total) for s in tests.shares])

    @running()
    def parameter_freedom(self, total: float) -> Array:
        if self.layout is None:
            return np.full(len(self.names), self.residual(total))
        return self._freedom(self._parameter_tests, total)

    @running()
    def term_tests(self, effect: float, sigma: float, alpha: float, total: float) -> pd.DataFrame:
        """By term: its `columns`, whether it is `aliased`, its error's `freedom`, and `power`."""
        (size, alpha), terms = checked_test(effect, sigma, alpha), self.coding.terms
        columns = np.array([len(hypothesis) for hypothesis in self.coding.hypotheses], dtype=int)
        freedom, unit = self._freedom(self._term_tests, total), self._noncentralities
        with np.errstate(over="ignore"):
            power = f_power(unit * size * size * total / self.total, columns, freedom, alpha)
        table = {"columns": columns, "aliased": np.isnan(unit), "freedom": freedom, "power": power}
        return pd.DataFrame(table, [term.name for term in terms])

    def term_power(self, effect: float, sigma: float, alpha: float, total: float) -> pd.Series:
        return self.term_tests(effect, sigma, alpha, total)["power"]

    @running()
    def degrees_of_freedom(self) -> pd.Series:
        if any((part.amounts % 1).any() for part in self._parts):
            raise DesignError("Proportions have no degrees of freedom. Give a row for each run.")
        if not self._has_responses:
            raise DesignError("Information matrices have no responses, so no degrees of freedom.")
        responses, blocks = self._rows.shape[2], self._rows.shape[3] - len(self.names)
        entries, groups = [("model", self._basis.rank - blocks)], list[Array]()
        if self.layout:
            strata, groups = in_strata(self.layout, self._basis.whiten(self._rows)[0, :, 0])
            entries += strata
        if blocks:
            entries.insert(1, ("blocks", blocks))
            groups.append(self._blocks())
        settled = responses * explained(self._settings(), groups)
        entries.append(("lack of fit", settled - sum(count for _, count in entries)))
        entries.append(("pure error", responses * round(self.total) - settled))
        names, counts = zip(*entries)
        return pd.Series(counts, list(names), dtype=int, name="degrees of freedom")

    def _blocks(self) -> Array:
        """A number for each row. No block has both new and existing runs."""
        labels = [
            (part.blocks if part.blocks is not None else 0 * part.amounts) * 2 + k
            for k, part in enumerate(self._parts)
        ]
        return np.unique(np.concatenate(labels), return_inverse=True)[1]

    def _settings(self) -> Array:
        """A number for each row, shared by replicates."""
        if self._factors is None:
            keys = self._rows[0, :, :, : len(self.names)].reshape(len(self.amounts), -1)
        else:
            levels = [numbered(self.table[name]) for name in self._factors]
            keys = np.column_stack([0 * self.amounts, *levels])
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()

    @running()
    def alias_matrix(self, formula: str) -> pd.DataFrame:
        wider, terms = left_out(self.formula, formula, self.table)
        further = [j for term in terms for j in term.columns]
        rows = self.as_rows(wider.rows(self.table)[0, :, 0][:, further])
        bias = self._fit.bias(np.eye(len(self.names)), rows, NOISE)
        return pd.DataFrame(bias, self.names, [wider.names[j] for j in further])
