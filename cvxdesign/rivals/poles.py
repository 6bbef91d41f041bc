"""Which fits of a rival count: those that are defined over the space, with no pole inside it.

A curve with a pole between two settings can pass near both, but it is no model of the space, and
its gaps there bound nothing. Poles are sought along lines from the middle to the extremes, by
closing in on the sharpest bend of each line.
"""

import numpy as np
import pandas as pd

from ..checks import Array
from ..errors import DesignError
from ..spaces.regions import Region
from .rivalry import Rivalry

# Each look narrows a line eightfold, so that the last spans about 1e-11 of it.
_TICKS, _LOOKS = np.linspace(0, 1, 17), 13
# At the last look, a pole's bend is far more than this many times the usual mean. A kink's fades.
_GROWTH = 1e5
# A smooth bend falls 64-fold with each look. One that falls this much is no pole.
_SMOOTH = 30
# Extremes are taken along each factor, and in so many seeded directions.
_DIRECTIONS = 12


class Admissible:
    """Called with a fit, it says whether that counts.

    A list or a cut region may have holes. If the user's own start has a pole, it is taken to lie in
    one of those, and poles are allowed.
    """

    def __init__(self, rivalry: Rivalry) -> None:
        self.rivalry, table = rivalry, rivalry.everywhere.table
        numeric = [name for name in table if table[name].dtype.kind in "iuf"]
        self._moving = [n for n in numeric if table[n].nunique() > 1 and table[n].notna().all()]
        values = table[self._moving].to_numpy(dtype=float)
        coded = (values - values.mean(axis=0)) / np.ptp(values, axis=0)
        scattered = np.random.default_rng(0).normal(size=(len(self._moving), _DIRECTIONS))
        along = np.hstack([coded, coded @ scattered])
        ends = np.union1d(along.argmin(axis=0), along.argmax(axis=0))
        self._middle = values[(coded**2).sum(axis=1).argmin()]
        self._ends, self._lines = values[ends], table.iloc[ends.repeat(len(_TICKS))]
        whole = isinstance(space := rivalry.truth.space, Region) and space.condition is None
        self.poles_allowed = not whole and self._has_pole(rivalry.start)

    def __call__(self, theta: Array) -> bool:
        try:
            means = self.rivalry.means(self.rivalry.everywhere.table, theta[None])
        except DesignError:
            return False
        return bool(np.isfinite(means).all()) and (self.poles_allowed or not self._has_pole(theta))

    def _has_pole(self, theta: Array) -> bool:
        lines = np.arange(len(self._ends))
        ticks, last = np.tile(_TICKS, (len(lines), 1)), np.zeros(len(lines))
        for look in range(_LOOKS):
            try:
                means = self.rivalry.means(self._settings(ticks), theta[None])
            except DesignError:  # a callable may take only the levels that it knows
                return False
            if np.isinf(means := means.reshape(*ticks.shape, -1)).any():
                return True
            with np.errstate(all="ignore"):
                bends = np.nan_to_num(np.abs(np.diff(means, 2, axis=1)).max(axis=2))
            if (bends.max(axis=1) <= last / _SMOOTH).all():
                return False
            at, last = bends.argmax(axis=1), bends.max(axis=1)
            if not look:  # the largest mean is passed over, as it may be on the pole already
                usual = np.sort(np.nan_to_num(np.abs(means).max(axis=2)))[:, -2]
                sharp = np.maximum(usual, last / _GROWTH / 2)
            low, high = ticks[lines, at, None], ticks[lines, at + 2, None]
            ticks = low + (high - low) * _TICKS
        return bool((last / _GROWTH > sharp).any())

    def _settings(self, ticks: Array) -> pd.DataFrame:
        points = self._middle + ticks[:, :, None] * (self._ends - self._middle)[:, None]
        points = np.where(ticks[:, :, None] == 1, self._ends[:, None], points)
        return self._lines.assign(**dict(zip(self._moving, points.reshape(ticks.size, -1).T)))
