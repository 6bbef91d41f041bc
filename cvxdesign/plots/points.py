"""The settings at which a picture evaluates the model."""

import numpy as np
import pandas as pd

from ..formulation import Formulation
from ..spaces.quadrature import quadrature
from ..spaces.regions import Region

_MOST_POINTS = 40_000


def points_of(problem: Formulation, evenly: bool = False) -> pd.DataFrame:
    """The candidates or a sample of them; of a region, points that cover it."""
    space, rng = problem.model.space, np.random.default_rng(0)
    if not isinstance(space, Region):
        size = len(listed := space._listed())
        return listed.take(
            np.arange(size)
            if size <= _MOST_POINTS
            else np.unique(rng.integers(size, size=_MOST_POINTS))
        )
    if not evenly:
        return space.frame(space.cloud)
    points, shares, _ = quadrature(space, scattered=True)
    return space.frame(points[rng.choice(len(points), _MOST_POINTS, p=shares)])
