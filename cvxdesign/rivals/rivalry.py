"""A model and its rival on one space, and the gaps between their means."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..checks import Array
from ..enclosures.graph import Node, Unprovable
from ..errors import DesignError
from ..information.features import resolved
from ..models.attach import ModelLike, attach
from ..models.base import Model
from ..models.formula import FormulaModel
from ..models.mean_model import MeanModel
from ..models.nonlinear import NonlinearModel
from ..spaces.regions import Region
from ..spaces.tracing import TracedRegion
from ..tolerances import EPS

# The settings on which a first fit is made: enough to show a shape, and cheap from many starts.
PROBED = 300
# A mean is off by about one rounding of each term that it adds up.
_MEAN_ROUNDING = EPS / 2
# A gap within this many times its own error is no gap.
_CLEAR = 100


class Sample(NamedTuple):
    """Weighted settings, with the model's (k, r) means and (k, r, r) inverse deviations there."""

    table: pd.DataFrame
    weights: Array
    means: Array
    scales: Array

    @property
    def size(self) -> float:
        """The largest mean, in standard deviations."""
        return float(np.abs(self.scales @ self.means[..., None]).max())

    def mean_square(self, gaps: Array) -> Array:
        """For each of some fits, from their (T, k, r) gaps."""
        with np.errstate(all="ignore"):
            return np.nan_to_num((gaps**2).sum(axis=2) @ self.weights, nan=np.inf, posinf=np.inf)

    def part(self, rows: Array) -> "Sample":
        weights = np.full(len(rows), 1 / len(rows))
        return Sample(self.table.iloc[rows], weights, self.means[rows], self.scales[rows])


class Rivalry:
    """Fits are (T, p) arrays of the rival's parameters. `start` is the user's guess at them."""

    def __init__(self, model: Model, rival: ModelLike) -> None:
        self.truth, self.rival = _checked_truth(model), _attached_rival(rival, model)
        self.names, self._fingerprint = self.rival.names, self.rival.fingerprint()
        self.start = np.zeros(len(self.names)) if self.rival.theta is None else self.rival.theta[0]
        self.linear = isinstance(self.rival, FormulaModel) or (
            isinstance(self.rival, NonlinearModel)
            and bool(self.rival._gradients)
            and all(gradient.linear for gradient in self.rival._gradients)
        )
        # Only means enter a value or a bound, so derivatives by differences do not matter.
        self._inexact = [
            one for one in (self.truth, self.rival) if one.approximation not in ("", "differences")
        ]
        self.approximation = self._inexact[0].approximation if self._inexact else ""

    @property
    def integrated(self) -> bool:
        """Whether the rival's means come from an integration, which wild parameters make slow."""
        return self.rival in self._inexact

    def require_unchanged(self) -> None:
        self.rival.require_unchanged(self._fingerprint)

    def sample(self, table: pd.DataFrame, weights: Array | None = None) -> Sample:
        """Without weights, the settings count equally."""
        weights = np.full(len(table), 1 / len(table)) if weights is None else weights
        scales = self.truth.compute(table, "shift")[0]
        return Sample(table, weights, self.truth.means(table)[0], scales)

    @functools.cached_property
    def everywhere(self) -> Sample:
        """A sample of a list, or a cloud that resolves the model's mean over a region."""
        space, truth = self.truth.space, self.truth
        if isinstance(region := space, Region):
            space = resolved(
                region, lambda at: truth.means(region.frame(at))[..., None], truth.noise
            )
        listed = space._listed()
        rows = _some(len(listed), 30 * PROBED)
        sample = self.sample(listed.take(rows))
        if (undefined := ~np.isfinite(sample.means).all(axis=1)).any():
            raise DesignError(
                f"The model's mean is undefined at {sample.table[undefined].iloc[0].to_dict()}. "
                "Remove that setting or change the model."
            )
        return sample

    @functools.cached_property
    def probe(self) -> Sample:
        size = len(self.everywhere.table)
        return self.everywhere.part(_some(size, max(PROBED, 4 * len(self.names))))

    def rival_at(self, fits: Array) -> Model:
        return self.rival.at(fits) if isinstance(self.rival, MeanModel) else self.rival

    def means(self, table: pd.DataFrame, fits: Array) -> Array:
        """(T, k, r): the rival's."""
        with np.errstate(all="ignore"):
            if isinstance(self.rival, MeanModel):
                return self.rival.at(fits).means(table)
            return np.einsum("krp,tp->tkr", self.rival.compute(table, "prediction")[0], fits)

    def gaps(self, sample: Sample, fits: Array) -> Array:
        """(T, k, r)."""
        with np.errstate(all="ignore"):
            apart = sample.means - self.means(sample.table, fits)
            return np.einsum("krs,tks->tkr", sample.scales, apart)

    def slopes(self, sample: Sample, fits: Array) -> Array:
        """(T, k, r, p): how fast the gaps fall with each parameter."""
        with np.errstate(all="ignore"):
            rows = self.rival_at(fits).compute(sample.table, "prediction")
            return np.einsum("krs,tksp->tkrp", sample.scales, rows)

    def error(self, fits: Array) -> Array:
        """(T,): how far a gap may be off, through rounding or a numerical integration.

        A parameter times a row is in the mean's units, so it gives the size of a term, and the
        error that was measured in it stands for the mean's.
        """
        probe, size = self.probe, self.probe.size
        terms = np.abs(self.slopes(probe, fits) * fits[:, None, None]).sum(axis=3)
        error = _MEAN_ROUNDING * (size + np.nan_to_num(terms, posinf=0).max(axis=(1, 2)))
        for one in self._inexact:
            if one.row_errors is None:
                error += one.noise * size
            else:
                scale = 1 if one is self.truth else np.abs(probe.scales).max()
                error += scale * np.abs(one.row_errors * one.theta).sum(axis=3).max(initial=0)
        return error

    def negligible(self, theta: Array) -> float:
        """A squared gap that cannot be told from 0 at this fit."""
        return float(_CLEAR * self.error(theta[None])[0]) ** 2

    def labelled(self, theta: Array) -> pd.Series:
        return pd.Series(theta, self.names, name="rival's fit")

    def traced(self, region: TracedRegion, fits: Array) -> Array:
        """The (r, p + 1) slopes and gaps as nodes of the region's graph."""
        rival = self.rival_at(fits)
        slopes = rival.traced(region, "prediction")
        if isinstance(rival, MeanModel):
            means = _traced_means(rival, region)
        else:
            means = slopes @ np.array(list(map(region.graph.parameter, fits.T, self.names)))
        gaps = _traced_means(self.truth, region) - means
        return self.truth.traced(region, "shift") @ np.column_stack([slopes, gaps])


def _traced_means(model: MeanModel, region: TracedRegion) -> Array:
    if not isinstance(model, NonlinearModel) or not model._expressions:
        raise Unprovable
    graph = region.graph
    values: dict[str, Node] = {name: graph.of(region.columns[name]) for name in model._factors}
    values |= {name: graph.parameter(each, name) for name, each in zip(model.names, model.theta.T)}
    return np.array([graph.of(mean.evaluate(values)) for mean in model._expressions])


def _some(size: int, most: int) -> Array:
    """The ends and a seeded sample between them. Strides would alias with a grid."""
    if size <= most:
        return np.arange(size)
    return np.union1d([0, size - 1], np.random.default_rng(0).integers(size, size=most))


def _checked_truth(model: Model) -> MeanModel:
    if not isinstance(model, MeanModel):
        raise DesignError(
            "TOptimal needs the model's mean at known parameters, with normal errors, and a "
            "formula, an array or a GLM does not give that. Write the model as "
            "Nonlinear(mean, theta) or as an ODE, with variance= if that is not constant."
        )
    if len(model.prior) > 1:
        raise DesignError(
            f"TOptimal needs one theta for the model, but its prior has {len(model.prior)} "
            "points. Give a best guess, and try the design at others with `evaluate`."
        )
    return model


@contextmanager
def in_the_rival() -> Iterator[None]:
    """A model's errors do not say which of the two it is."""
    try:
        yield
    except DesignError as error:
        raise DesignError(f"In the rival: {error}") from None


def _attached_rival(rival: ModelLike, model: Model) -> MeanModel | FormulaModel:
    with in_the_rival():
        attached = attach(rival, model.space, to_the_ends=False)
    assert isinstance(attached, MeanModel | FormulaModel)
    if len(attached.prior) > 1:
        raise DesignError("The rival's theta is where its fit starts, so it cannot be a prior.")
    if attached.responses != model.responses:
        raise DesignError(
            f"The model and the rival must have the same number of responses, but have "
            f"{model.responses} and {attached.responses}."
        )
    if model.constant_variance and not attached.constant_variance:
        raise DesignError(
            "Gaps are measured in the model's standard deviations, and only the rival has a "
            "variance. Give variance= to the model."
        )
    return attached
