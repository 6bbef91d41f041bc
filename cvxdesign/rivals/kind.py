"""What problems with a rival share: their terms, and results in the true model's parameters."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..checks import Array
from ..constraints.convex import EfficiencyAtLeast
from ..criteria.family import Criterion, Spanning
from ..errors import DesignError
from ..exact.request import Request
from ..formulation import Formulation
from ..information.sources import gram, squares
from ..kinds.base import Kind, WeightsLike
from ..models.base import Model
from ..nonconvex.equalities import Equality
from ..results.design import Design
from ..results.report import Report
from ..runs import Runs
from ..solvers.solution import Solution
from ..spaces.base import FiniteSpace
from .criterion import LastColumn, TOptimal
from .rivalry import Rivalry, Sample

# Chooses the convex kind for a model's space.
Chooser: TypeAlias = Callable[[Model, Criterion, list[object]], Kind]


class AgainstRival(Kind):
    """It hands models of the gaps to convex kinds."""

    # The kind for the gaps at a first fit, which knows the space and the constraints.
    inner: Kind

    def __init__(self, rivalry: Rivalry, constraints: Sequence[object], choose: Chooser) -> None:
        if rivalry.truth.known.precision is not None:
            raise not_with_a_rival("Precision: it is about the model's parameters, not the rival's")
        if any(isinstance(c, EfficiencyAtLeast | Equality) for c in constraints):
            raise not_with_a_rival("efficiency floors or equalities. Use Bounds or Linear")
        if constraints and not isinstance(rivalry.truth.space, FiniteSpace):
            raise not_with_a_rival("constraints without a list of candidates. Use a Grid or table")
        self.rivalry, self.constraints, self._choose = rivalry, list(constraints), choose

    def convex(self, gaps: Model) -> Kind:
        return self._choose(gaps, LastColumn(), self.constraints)

    @functools.cached_property
    def _estimating(self) -> Kind:
        """The true model by itself, for all that concerns its own parameters."""
        return self._choose(self.rivalry.truth, Spanning(TOptimal.name), [])

    @property
    def formulation(self) -> Formulation:  # type: ignore[override]
        return self._estimating.formulation

    @property
    def extent(self) -> str:
        return self.inner.extent

    def require_unchanged(self) -> None:
        self.rivalry.require_unchanged()

    def read_weights(self, weights: WeightsLike) -> Solution:
        return self.inner.read_weights(weights)

    def regressors(self) -> Array:
        return self._estimating.regressors()

    def squared_gaps(self, design: Design, table: pd.DataFrame) -> Array:
        """At these settings, for the fits that gave a design its bound."""
        if design._fits is None or design._fits[0].shape[1] != len(self.rivalry.names):
            raise DesignError("The sensitivity needs a design of this problem, with its rival.")
        fits, shares = design._fits
        gaps = self.rivalry.gaps(self.rivalry.sample(table), fits[shares > 0])
        return np.asarray(shares[shares > 0] @ (gaps**2).sum(axis=2))

    def _sample(self, table: pd.DataFrame, weights: Array) -> Sample:
        """A design for the new runs, beside any earlier ones."""
        known = self.rivalry.truth.known
        if (made := known.settings) is not None:
            earlier = np.full(len(made), (1 - known.share) / len(made))
            table, weights = pd.concat([table, made]), np.append(known.share * weights, earlier)
        return self.rivalry.sample(table, weights)

    def _sample_of(self, design: Design) -> Sample:
        return self._sample(design.table.iloc[:, :-1], design._shares)

    def _sample_of_runs(self, table: pd.DataFrame, amounts: Array, old: Runs | None) -> Sample:
        if old is not None:
            table, amounts = pd.concat([table, old.table]), np.append(amounts, old.amounts)
        return self.rivalry.sample(table, amounts / amounts.sum())

    def _presented(self, design: Design, theta: Array, fits: Array, shares: Array) -> Design:
        """A design for the gaps, as one for the true model."""
        truth = self.rivalry.truth
        with np.errstate(all="ignore"):
            rows = truth.compute(design.table.iloc[:, :-1], "information")
            information = truth.known.share * gram(rows, design._shares)
            if (made := truth.known.rows) is not None:
                information += squares(made)
        return replace(
            design,
            information=information[0],
            certificate=replace(design.certificate, dual=None),
            parameters=list(truth.names),
            rival_fit=self.rivalry.labelled(theta),
            _fits=(fits, shares),
        )

    def _estimates(self, new: Runs, old: Runs | None) -> Report:
        """A report whose standard errors and figures are those of the true model."""
        if new.blocks is not None or new.layout is not None:
            raise not_with_a_rival("blocks or strata. Drop their column, or make it a factor")
        return self._estimating.evaluate(new, old)


def require_plain(request: Request) -> None:
    if request.blocked or request.strata:
        raise not_with_a_rival("blocks or strata. Plan each group as a stage, with existing=")


def reread(runs: Runs | None, gaps: Model) -> Runs | None:
    """The same runs, with the rows of a model of the gaps."""
    return None if runs is None else replace(runs, rows=gaps.rows(runs.table))


def not_with_a_rival(what: str) -> DesignError:
    return DesignError(f"TOptimal takes no {what}.")
