"""The gaps at some fits of a rival, as models that the convex machinery can solve."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
import pandas as pd

from ..checks import Array
from ..information.known import Known
from ..information.sources import flat
from ..models.base import Model, Part
from ..runs import widened
from ..spaces.tracing import TracedRegion
from .rivalry import Rivalry, Sample

_GAP = "gap between the means"


class _Gaps(Model):
    """Its last column holds gaps. It knows the earlier runs that the true model knows."""

    def __init__(self, rivalry: Rivalry, fits: Array) -> None:
        self.rivalry, self.fits, truth = rivalry, fits, rivalry.truth
        self.space, self.approximation = truth.space, rivalry.approximation
        self.categorical, self.outcomes = rivalry.rival.categorical, rivalry.rival.outcomes
        self.known = Known(share=truth.known.share)
        if (made := truth.known.settings) is not None:
            per_run = np.sqrt((1 - truth.known.share) / len(made))
            self.known = replace(self.known, made=flat(self.rows(made)) * per_run)

    @abstractmethod
    def _rows(self, sample: Sample) -> Array: ...

    def compute(self, table: pd.DataFrame, part: Part) -> Array:
        return self._rows(self.rivalry.sample(table))

    def explain(self, column: int, others: dict[int, float]) -> str:
        return "The rival can match the model exactly, so no design can tell them apart."


class Linearised(_Gaps):
    """Rows [slopes, gap], with a point of the prior for each fit.

    `damping` has (T, q, p) rows that charge for a move of the parameters, as a precision would.
    """

    def __init__(self, rivalry: Rivalry, fits: Array, damping: Array | None = None) -> None:
        (T, p), self.noise = fits.shape, rivalry.rival.noise
        self.names, self.prior = [*rivalry.names, _GAP], np.full(T, 1 / T)
        self.responses = rivalry.truth.responses
        super().__init__(rivalry, fits)
        self.damping = damping
        self.row_errors = rivalry.error(fits)[:, None, None, None] * np.eye(p + 1)[-1]
        if damping is not None:
            self.known = replace(self.known, precision=widened(damping, p + 1))

    def _rows(self, sample: Sample) -> Array:
        gaps = self.rivalry.gaps(sample, self.fits)
        return np.concatenate([self.rivalry.slopes(sample, self.fits), gaps[..., None]], axis=3)

    def traced(self, region: TracedRegion, part: Part = "information") -> Array:
        return self.rivalry.traced(region, self.fits)


class Blended(_Gaps):
    """One column, whose information at a setting is the fits' squared gaps times their shares.

    It is linear in the weights and nowhere below T, so its optimum bounds T's under any limits.
    """

    def __init__(self, rivalry: Rivalry, fits: Array, shares: Array) -> None:
        fits, self._roots = fits[shares > 0], np.sqrt(shares[shares > 0])
        self.names, self.responses = [_GAP], len(fits) * rivalry.truth.responses
        super().__init__(rivalry, fits)
        self.row_errors = (self._roots * rivalry.error(fits)).reshape(1, 1, -1, 1)

    def _rows(self, sample: Sample) -> Array:
        gaps = self.rivalry.gaps(sample, self.fits) * self._roots[:, None, None]
        return gaps.swapaxes(0, 1).reshape(1, len(sample.table), self.responses, 1)

    def traced(self, region: TracedRegion, part: Part = "information") -> Array:
        each = (self.rivalry.traced(region, fit[None])[:, -1:] for fit in self.fits)
        return np.vstack([gaps * float(root) for gaps, root in zip(each, self._roots)])


def moves_and_shares(dual: Array) -> tuple[Array, Array]:
    """What a dual of `Linearised` says of each fit.

    Each of its matrices is a share times vv', where v'row is the linearised gap after a move.
    """
    N = dual.reshape(-1, *dual.shape[-2:])
    shares = np.maximum(N[:, -1, -1], 0)
    with np.errstate(all="ignore"):
        moves = np.where(shares[:, None] > 0, -N[:, :-1, -1] / shares[:, None], 0)
        return moves, shares / shares.sum()
