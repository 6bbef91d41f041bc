"""The settings that a request allows on a grid or region, as points of its lattice."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..checks import Array, unknown
from ..errors import DesignError, InfeasibleError, warn
from ..labels import first_match
from ..models.arrays import ArrayModel
from ..models.base import Model, numeric_column
from ..runs import Runs
from ..spaces.finite import Grid
from ..spaces.lattice import VISIBLE_DIGITS, Lattice
from ..spaces.regions import Region
from ..spaces.sampling import sampled
from ..spaces.unlisted import stated_factors
from .pool import Quotas
from .relaxation import Relaxation
from .request import Request

# A random plan is chosen from at least so many settings, and from so many for each distinct run.
_SAMPLE, _SPARE = 512, 12
# Less than this share of its range is a trace of an amount.
_TRACE = 1e-5


def lattice_for(model: Model, request: Request) -> Lattice | None:
    """None for a table or an array. It refuses a step or a column that the space lacks."""
    stated = None if isinstance(model, ArrayModel) else stated_factors(model.space)
    if request.once is not None and request.once not in model.space.names:
        raise unknown("column for once:", request.once, model.space.names)
    if request.step is not None and not isinstance(stated, Region):
        raise DesignError(
            "step= is for the ranges of a Box or Mixture, and this space has only levels."
        )
    return None if stated is None else Lattice(stated, request.step)


def used_values(request: Request, old: Runs | None) -> pd.DataFrame | None:
    """The existing runs, if they say which values of the column `once` they used."""
    has_column = old is not None and old.table is not None and request.once in old.table
    return old.table if old is not None and has_column else None


def too_few_values(request: Request, count: int) -> DesignError:
    if request.once is None:
        return InfeasibleError(f"Without replicates, this space takes at most {count} runs.")
    return InfeasibleError(
        f"With once={request.once!r}, {request.runs} runs need {request.runs} values of it, and "
        f"only {count} are free."
    )


class Choices:
    """Runs that must differ have `keys`, and no two may share one."""

    def __init__(self, lattice: Lattice, relaxation: Relaxation) -> None:
        self.model, self.request = relaxation.problem.model, relaxation.request
        self._grid = self.model.space if isinstance(self.model.space, Grid) else None
        self.lattice, self._used = lattice, np.zeros(0)
        self.distinct = self.request.most < self.request.runs
        table = used_values(self.request, relaxation.old)
        if relaxation.centre is not None and not self.request.replicates:
            table = relaxation.centre.table
        if table is not None:
            region, points = lattice.region, np.zeros((len(table), len(lattice.names)))
            for j, name in enumerate(lattice.names):
                if self.request.once not in (None, name):
                    continue
                if name in region.levels:
                    points[:, j] = first_match(table[name], region.levels[name])
                else:
                    points[:, j] = (numeric_column(table, name) - region.low[j]) / (
                        region.span[j] or 1
                    )
            self._used, self.distinct = self.keys(points), True

    def support(self, points: Array) -> Array:
        """Points as the problem's candidates know them."""
        return points if self._grid is None else self._grid._positions(points)

    def points(self, support: Array) -> Array:
        return support if self._grid is None else self._grid._coordinates(support)

    def keys(self, points: Array) -> Array:
        return self.lattice.keys(points, self.request.once)

    def spaced(self, points: Array) -> Array:
        """Nearby points in whole steps. Distinct runs keep to a few decimals, to differ visibly."""
        if self.distinct:
            points = points.round(VISIBLE_DIGITS)
        return self.lattice.nearest(points) if self.distinct or self.request.step else points

    def without_traces(self, points: Array, used: Array) -> Array:
        """Amounts that a search left next to zero become zero, unless `where` needs them."""
        lattice, d = self.lattice, self.lattice.continuous
        zeros = np.array([lattice.zero(j) for j in range(d)])
        amounts = np.abs(lattice.region.amounts(points))
        traces = (amounts > 0) & (amounts < _TRACE * lattice.region.span) & lattice.conditioned[:d]
        clean = points.copy()
        clean[:, :d] = np.where(traces, zeros, points[:, :d])
        allowed, affected = lattice.allows(clean := lattice.nearest(clean)), traces.any(axis=1)
        if (affected & ~allowed & used).any():
            warn(
                f"Some runs meet where=`{lattice.region.where}` only by a trace of an amount. "
                "Give step=, so that what is present can be measured.",
                UserWarning,
            )
        return np.where((affected & allowed)[:, None], clean, points)

    def unused(self, points: Array) -> Array:
        """Whether no existing run or centre run has taken the key."""
        return (
            ~np.isin(self.keys(points), self._used)
            if len(self._used)
            else np.ones(points.shape[:-1], dtype=bool)
        )

    def defined(self, points: Array) -> Array:
        """Whether the model has values there."""
        rows = self.model.compute(self.lattice.frame(points), "information")
        return np.asarray(np.isfinite(rows).all(axis=(0, 2, 3)))

    def quotas(self, points: Array) -> Quotas:
        quotas = Quotas.at_most(self.request.most, len(points))
        if not self.distinct:
            return quotas
        groups = np.unique(self.keys(points), return_inverse=True)[1]
        return replace(quotas, upper=quotas.upper * self.unused(points), groups=groups)

    def sample(self, rng: np.random.Generator) -> Array:
        """Allowed points at which the model is defined, in random order. There may be none."""
        count = max(_SAMPLE, self.request.runs * (_SPARE if self.distinct else 1))
        every = self.lattice.listed(_SPARE * count) if self.distinct else None
        points = sampled(self.lattice, count, rng) if every is None else rng.permutation(every)
        region = self.lattice.region
        if not len(points) and region.dimension and not (region._vast or self.request.step):
            points = rng.permutation(region.cloud)  # only a projection meets an equality
        return points[self.defined(points)] if len(points) else points

    def random_plan(self, rng: np.random.Generator) -> Array:
        return self.first_runs(self.sample(rng))

    def first_runs(self, points: Array) -> Array:
        """A plan from the first of some allowed points that can be run together."""
        runs = self.request.runs
        if self.distinct:
            points = points[self.unused(points)]
            points = points[np.sort(np.unique(self.keys(points), return_index=True)[1])]
            if len(points) < runs:
                raise too_few_values(self.request, len(points))
        if not len(points):
            where = self.lattice.region.where
            raise InfeasibleError(
                f"No setting in whole steps was found that meets where=`{where}`."
            )
        return points[np.arange(runs) % len(points)]

    def without_repeats(self, points: Array, spare: Array) -> Array:
        """Runs that repeat a key give way to some of a `spare` plan, and the others stay."""
        kept = np.zeros(len(points), dtype=bool)
        kept[np.unique(self.keys(points), return_index=True)[1]] = True
        kept &= self.unused(points)
        points, free = points.copy(), ~np.isin(self.keys(spare), self.keys(points[kept]))
        points[~kept] = spare[free][: np.count_nonzero(~kept)]
        return points
