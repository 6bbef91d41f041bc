"""I and G: criteria on the variance of the predicted mean."""

import functools
import math
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Array, distribution, real_array
from ..errors import DesignError, warn
from ..information.basis import Basis
from ..information.candidates import Candidates
from ..information.factor import ESTIMABLE
from ..information.sources import Source, Stored, compressed, flat
from ..models.attach import SpaceLike, as_space
from ..spaces.base import FiniteSpace, Space
from ..spaces.finite import Table
from ..spaces.quadrature import quadrature
from ..spaces.regions import Region
from ..spaces.unlisted import Unlisted
from ..tables import in_pandas, is_table
from ..tolerances import DEPENDENT, MAX_EXPONENT
from .averages import without_list
from .context import Context
from .family import Criterion, PhiOptimal
from .objective import Objective
from .worst_variance import WorstVariance, each_response

# A coarser rule may change an average by this share before the user is warned.
_RESOLVED = 5e-3


class IOptimal(PhiOptimal):
    """The number of parameters over the average variance of the predicted mean.

    Args:
        region: What to average over, if not the problem's own space: a table, Grid, Box or
            Mixture, or an array of regressors. A table may have a `weight` column.
    """

    def __init__(self, region: SpaceLike | ArrayLike | None = None) -> None:
        super().__init__(-1)
        self.name = "I"
        region = in_pandas(region)
        if region is None or is_table(region) or isinstance(region, Space):
            self.region: Space | Array | None = (
                None if region is None else as_space(region, "The region")
            )
        else:
            self.region = real_array(region, "The region's regressors", [2, 3])

    def _target(self, context: Context) -> Array:
        model = context.model
        region = model.space if self.region is None else self.region
        if isinstance(region, Space) and (found := without_list(model, region)):
            return _root_of_mean(context.predictions(found[0]), context.prior_points)
        if isinstance(region, Region):
            return _integrated(context, region)
        source: Source
        if isinstance(region, np.ndarray):
            if region.shape[-1] != len(model.names):
                raise DesignError(
                    f"The region has {region.shape[-1]} regressors, but the model has "
                    f"{len(model.names)} parameters."
                )
            stacked = region.reshape(len(region), -1, len(model.names))
            source = Stored(np.broadcast_to(stacked, (len(model.prior), *stacked.shape)))
        else:
            source = model.source("prediction", None if self.region is None else region)
            if isinstance(self.region, Table):
                shares = distribution(model.amounts(self.region.frame), "The region's weights")
                scale, plain = np.sqrt(shares * len(shares))[:, None, None], source
                source = Source(plain.shape, lambda index: plain.take(index) * scale[index])
        return _root_of_mean(context.predictions(source), context.prior_points)

    def _trace(self, s: int, context: Context) -> str:
        region = context.model.space if self.region is None else self.region
        if isinstance(region, Region | Unlisted):
            found = without_list(context.model, region)
            rule = found[1] if found else quadrature(cast(Region, region))[2]
            return f"average variance over {region!r}, by {rule},"
        if isinstance(self.region, FiniteSpace | np.ndarray):
            return f"average variance over {len(self.region):,} given points"
        return "average variance over the candidates"


def _integrated(context: Context, region: Region) -> Array:
    """The root of the mean of g g' over a region, with a warning if a coarser rule disagrees."""
    model = context.model
    model.source("prediction", region)  # refuses a model that has no values there

    def root(coarse: bool) -> Array:
        points, weights, _ = quadrature(region, coarse=coarse)
        scale = np.sqrt(weights * len(weights))[:, None, None]

        def rows(index: Array) -> Array:
            return model.rows(region.frame(points[index]), "prediction") * scale[index]

        source = Source((len(model.prior), len(points), model.responses, len(model.names)), rows)
        return _root_of_mean(context.predictions(source), context.prior_points)

    K, other = root(False), root(True)
    L, rough = K @ K.swapaxes(1, 2), other @ other.swapaxes(1, 2)
    if (change := (np.abs(L - rough).max(axis=(1, 2)) / L.max(axis=(1, 2))).max()) > _RESOLVED:
        warn(
            f"The average over {region!r} is not resolved: a coarser rule changes it by "
            f"{change:.1%}. Narrow the region, or give IOptimal a table of points."
        )
    return K


def _root_of_mean(predictions: Candidates, prior_points: Array) -> Array:
    """(T, m, s) matrices K with K K' the mean of g g' over the predictions.

    Of many, the mean itself is quicker to form. Only their rows can tell its rank from rounding.
    """
    basis = predictions.basis
    if len(predictions.sample[0]) < predictions.size:
        values, axes = np.linalg.eigh(predictions.mean_information()[prior_points])
        if (values[:, 0] > DEPENDENT * values[:, -1]).all():
            return np.asarray(axes * np.sqrt(values)[:, None])
    parts = predictions.source.map(functools.partial(_triangle, basis))
    stacked = np.concatenate(list(parts), axis=1)[prior_points] / np.sqrt(predictions.size)
    _, sizes, axes = np.linalg.svd(stacked, full_matrices=False)
    K = axes.swapaxes(1, 2) * np.where(sizes > ESTIMABLE * sizes[:, :1], sizes, 0)[:, None]
    if not K.any(axis=(1, 2)).all():
        raise DesignError("The predicted mean does not depend on the parameters in this region.")
    return K[:, :, K.any(axis=(0, 1))]


def _triangle(basis: Basis, start: int, rows: Array) -> Array:
    return compressed(flat(basis.whiten(rows)))


class GOptimal(Criterion):
    """The number of parameters over the largest variance of a predicted response in the space."""

    name = "G"

    def _bind(self, context: Context) -> Objective:
        model = context.model
        predictions = context.over_space("prediction")
        span = _root_of_mean(context.predictions(predictions.source), context.prior_points)
        if model.responses > 1 and model.has_responses:
            predictions = each_response(
                predictions, functools.partial(model.traced, part="prediction")
            )
        return WorstVariance(predictions, span.shape[2], context.prior_points, context.weights)

    def _figure(self, log_value: float, objective: Objective, context: Context) -> str:
        return f"largest variance {objective.count * math.exp(min(-log_value, MAX_EXPONENT)):.7g}"
