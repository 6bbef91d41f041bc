"""The convex criteria that users name. Each binds to a problem as an Objective."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..checks import Array, number, real_array
from ..errors import DesignError
from ..information.candidates import Candidates
from ..information.sources import Source, Stored
from ..models.arrays import matrix_roots
from ..models.attach import as_space
from ..spaces.finite import Grid
from ..spaces.quadrature import quadrature
from ..spaces.regions import Region
from .combined import Geometric, Least
from .matrix_mean import MatrixMean
from .objective import Objective
from .setting import Setting, candidates_of
from .worst_variance import WorstVariance, each_response


class Criterion(ABC):
    """A concave score of the information matrix, larger being better."""

    name: str

    @abstractmethod
    def _bind(self, setting: Setting) -> Objective: ...

    def _figure(self, log_value: float, objective: Any, setting: Setting) -> str:
        """The familiar form of the value, for summaries."""
        return ""

    def __repr__(self) -> str:
        return self.name


class PhiOptimal(Criterion):
    """The matrix mean (trace(C^p) / s)^(1/p) of the information on the target, for p < 1.

    `of` is a list of parameter names, indices or expressions, or an m x s matrix K for K'theta.
    """

    def __init__(self, p: float, of: Any = None) -> None:
        self.p = p if isinstance(p, float) and p == -math.inf else number(p, "p")
        if self.p >= 1:
            raise DesignError(f"p must be below 1, not {p!r}.")
        self.of = of
        self.name = {0: "D", -1: "A", -math.inf: "E"}.get(self.p, f"phi({self.p:g})")  # type: ignore[call-overload]

    def _target(self, setting: Setting) -> Array:
        K = setting.whitened(setting.coefficients(self.of))
        if self.of is not None:
            rank = np.linalg.matrix_rank(K / np.abs(K).max(axis=1, keepdims=True), rtol=1e-13).min()
            if rank < K.shape[2]:
                raise DesignError(
                    f"The {K.shape[2]} targets in `of` are linearly dependent: their rank is "
                    f"{rank}. Drop the repeats, or use LOptimal(K @ K.T)."
                )
        return K

    def _bind(self, setting: Setting) -> Objective:
        return MatrixMean(self.p, self._target(setting), setting.channels, setting.weights)

    def _figure(self, log_value: float, objective: Any, setting: Setting) -> str:
        several = len(setting.channels) > 1
        if self.p == 0:
            return f"{'mean ' * several}log det {round(objective.s * log_value, 12) + 0:.7g}"
        if self.p == -1:
            label = f"{'geometric mean of the ' * several}{self._trace(objective.s, setting)}"
            return f"{label} {objective.s * math.exp(min(-log_value, 700)):.7g}"
        return "the least eigenvalue" if self.p == -math.inf and not several else ""

    def _trace(self, s: int, setting: Setting) -> str:
        return "trace" if s > 1 else "variance"

    def __repr__(self) -> str:
        if self.of is None:
            return self.name
        items = np.array(self.of, dtype=object, ndmin=1)
        return f"{self.name} for " + (", ".join(map(str, items)) if items.ndim == 1 else "K'theta")


class DOptimal(PhiOptimal):
    """det(C)^(1/s): the smallest confidence ellipsoid. With `of`, D_s or D_A."""

    def __init__(self, of: Any = None) -> None:
        super().__init__(0, of)


class AOptimal(PhiOptimal):
    """s / trace(C^-1): the least sum of variances."""

    def __init__(self, of: Any = None) -> None:
        super().__init__(-1, of)


class EOptimal(PhiOptimal):
    """The least eigenvalue of C. With `of`, E_A."""

    def __init__(self, of: Any = None) -> None:
        super().__init__(-math.inf, of)


class COptimal(PhiOptimal):
    """1 / the variance of one estimate: c'theta, a parameter, or an expression in parameters."""

    def __init__(self, c: Any) -> None:
        super().__init__(-1, c if isinstance(c, str | int) else real_array(c, "c", [1, 2]))
        self.name = "c"

    def _target(self, setting: Setting) -> Array:
        return setting.whitened(setting.vector(self.of, "c"))


class LOptimal(PhiOptimal):
    """rank(L) / trace(L M^-), for a positive semidefinite m x m matrix L."""

    def __init__(self, L: Any) -> None:
        super().__init__(-1)
        self.name, self.L = "L", real_array(L, "L", [2])
        if self.L.shape[0] != self.L.shape[1]:
            raise DesignError(f"L must be a square matrix, but has shape {self.L.shape}.")
        self._root = matrix_roots(self.L[None], "L")[0].T

    def _target(self, setting: Setting) -> Array:
        if len(self.L) != (m := len(setting.model.names)):
            raise DesignError(f"L has shape {self.L.shape}, but the model has {m} parameters.")
        return setting.whitened(setting.coefficients(self._root, "L"))


class IOptimal(PhiOptimal):
    """The number of parameters over the average variance of the predicted mean.

    The average runs over the problem's own space, or over `region`: a DataFrame, Grid, Box or
    Mixture, or an array of regressors.
    """

    def __init__(self, region: Any = None) -> None:
        super().__init__(-1)
        self.name = "I"
        spatial = isinstance(region, pd.DataFrame | dict | Grid | Region)
        if region is None or spatial:
            self.region = region if region is None else as_space(region, "The region")
        else:
            self.region = real_array(region, "The region's regressors", [2, 3])  # type: ignore[assignment]

    def _target(self, setting: Setting) -> Array:
        model = setting.model
        region = model.space if self.region is None else self.region
        if isinstance(region, Region):
            model.source("prediction", region)  # refuses a model that has no values there
            points, weights, _ = quadrature(region)
            rows = lambda index: model.rows(region.frame(points[index]), "prediction")  # noqa: E731
            scale = np.sqrt(weights * len(weights))[:, None, None]
            shape = (len(model.prior), len(points), model.responses, len(model.names))
            source = Source(shape, lambda index: rows(index) * scale[index])
        elif isinstance(region, np.ndarray):
            if region.shape[-1] != len(model.names):
                raise DesignError(
                    f"The region has {region.shape[-1]} regressors, but the model has "
                    f"{len(model.names)} parameters."
                )
            stacked = region.reshape(len(region), -1, len(model.names))
            source = Stored(np.broadcast_to(stacked, (len(model.prior), *stacked.shape)))
        else:
            source = model.source("prediction", self.region)
        return _root_of_mean(setting.predictions(source), setting.channels)

    def _trace(self, s: int, setting: Setting) -> str:
        region = setting.model.space if self.region is None else self.region
        if isinstance(region, Region):
            return f"average variance over {region!r}, by {quadrature(region)[2]},"
        over = "the candidates" if self.region is None else f"{len(region):,} given points"
        return f"average variance over {over}"


def _root_of_mean(predictions: Candidates, channels: Array) -> Array:
    """(T, m, s) matrices K with K K' the mean of g g' over the predictions."""
    index, raw = predictions.sample
    if len(index) == predictions.size:
        rows = predictions.basis.whiten(raw)[channels]
        stacked = rows.reshape(len(rows), -1, rows.shape[3]) / np.sqrt(len(index))
        _, sizes, axes = np.linalg.svd(stacked, full_matrices=False)
        K = axes.swapaxes(1, 2) * np.where(sizes > 1e-11 * sizes[:, :1], sizes, 0)[:, None]
    else:
        values, axes = np.linalg.eigh(predictions.mean_information()[channels])
        K = axes * np.sqrt(np.where(values > 1e-14 * values[:, -1:], values, 0))[:, None]
    if not K.any(axis=(1, 2)).all():
        raise DesignError("The predicted mean does not depend on the parameters in this region.")
    return K[:, :, K.any(axis=(0, 1))]


class GOptimal(Criterion):
    """The number of parameters over the largest variance of a predicted response in the space."""

    name = "G"

    def _bind(self, setting: Setting) -> Objective:
        model, basis = setting.model, setting.basis
        predictions = candidates_of(model, "prediction", basis)
        setting.predictions(predictions.source)
        count = _root_of_mean(Candidates(predictions.source, basis), setting.channels).shape[2]
        if model.responses > 1 and model.has_responses:
            predictions = each_response(predictions)
        return WorstVariance(predictions, count, setting.channels, setting.weights)

    def _figure(self, log_value: float, objective: Any, setting: Setting) -> str:
        return f"largest variance {objective.count * math.exp(min(-log_value, 700)):.7g}"


class Compound(Criterion):
    """The weighted mean of log values, from pairs `(weight, criterion)`."""

    def __init__(self, terms: Sequence[tuple[float, Any]]) -> None:
        try:
            pairs = [(weight, criterion) for weight, criterion in terms]
        except (TypeError, ValueError):
            raise DesignError("Compound needs a list of (weight, criterion) pairs.") from None
        self.terms = [(number(w, "A compound's weight"), as_criterion(c)) for w, c in pairs]
        weights = [weight for weight, _ in self.terms]
        if not weights or min(weights) < 0 or not any(weights):
            raise DesignError(f"Compound needs weights that are not negative or all 0: {weights}.")
        self.name = "Compound(" + ", ".join(f"{w:g} {c!r}" for w, c in self.terms) + ")"

    def _bind(self, setting: Setting) -> Objective:
        weights, parts = zip(*((w, c._bind(setting)) for w, c in self.terms if w > 0))
        return Geometric(parts, np.array(weights))


class Compromise(Criterion):
    """log det C + epsilon * log det M_22, for the parameters `of` and the nuisance block M_22.

    This is the barrier criterion (4.2) of Atwood (1980). Since det M = det C * det M_22, it is a
    compound of D_s and D, and `value` is exp(that sum / (s + epsilon * r)).
    """

    def __init__(self, of: Any, epsilon: float) -> None:
        self.part, self.epsilon = DOptimal(of), number(epsilon, "epsilon", above=0, at_most=1)
        self.name = f"Compromise({self.part!r}, epsilon {epsilon:g})"

    def _bind(self, setting: Setting) -> Objective:
        part, whole = self.part._bind(setting), DOptimal()._bind(setting)
        s, m = part.terms[0].span.shape[2], len(setting.model.names)
        weights = np.array([(1 - self.epsilon) * s, self.epsilon * m])
        return Geometric([part, whole], weights) if self.epsilon < 1 else whole


class Maximin(Criterion):
    """The least efficiency among several criteria, each against its unconstrained optimum."""

    def __init__(self, criteria: Sequence[Any]) -> None:
        if not isinstance(criteria, list | tuple) or not criteria:
            raise DesignError("Maximin needs a list of at least one criterion.")
        self.criteria = [as_criterion(criterion) for criterion in criteria]
        self.name = f"Maximin({', '.join(map(repr, self.criteria))})"

    def _bind(self, setting: Setting) -> Objective:
        parts = [criterion._bind(setting) for criterion in self.criteria]
        return Least(parts, [setting.optimum(c, setting.channels) for c in self.criteria])

    def _figure(self, log_value: float, objective: Any, setting: Setting) -> str:
        return "the least efficiency"


class WorstCase(Criterion):
    """The least efficiency over a prior's points, each against its own local optimum."""

    def __init__(self, criterion: Any = "D") -> None:
        self.criterion = as_criterion(criterion)
        self.name = f"WorstCase({self.criterion!r})"

    def _bind(self, setting: Setting) -> Objective:
        each = [setting.at(channel) for channel in setting.channels]
        parts = [self.criterion._bind(one) for one in each]
        return Least(parts, [setting.optimum(self.criterion, one.channels) for one in each])

    def _figure(self, log_value: float, objective: Any, setting: Setting) -> str:
        return "the least efficiency over the prior's points"


_LETTERS = {"D": DOptimal, "A": AOptimal, "E": EOptimal, "I": IOptimal, "G": GOptimal}


def as_criterion(criterion: Any) -> Criterion:
    if isinstance(criterion, Criterion):
        return criterion
    if isinstance(criterion, str) and criterion.upper() in _LETTERS:
        return _LETTERS[criterion.upper()]()
    raise DesignError(
        f"Unknown criterion {criterion!r}. A convex criterion is one of 'D', 'A', 'E', 'I' and "
        "'G', or an object such as COptimal(c)."
    )
