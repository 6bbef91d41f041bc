"""A continuous region in whitened coordinates: a cloud of candidates, and a search beyond it."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ..checks import Array
from ..spaces.hill_climbing import along_axes, climb, summits
from ..spaces.regions import Region, distinct
from .basis import RANK_TOLERANCE, Basis
from .candidates import Candidates, Shortlist
from .sources import Source, scores


class Continuum(Candidates):
    """As finite candidates it is the region's cloud; `peaks` and `best` search the region.

    `at(points)` gives raw rows at coordinates, with NaN where the model is undefined.
    """

    def __init__(
        self,
        region: Region,
        at: Callable[[Array], Array],
        source: Source,
        basis: Basis | None = None,
        noise: float = RANK_TOLERANCE,
    ) -> None:
        self.region, self.at = region, at
        super().__init__(source, basis, noise)

    def rows_at(self, points: Array) -> Array:
        return self.basis.whiten(self.at(points))

    def peaks(
        self, root: Array, near: Array | None = None, starts: int = 60
    ) -> tuple[Array, Array]:
        """Local maxima of trace(N A(x)) and their heights. The first climb from `near`."""
        heights = self.scores(root)
        scale = max(heights.max(), 1e-300)

        def height(at: Array) -> Array:
            return scores(self.rows_at(at), root) / scale

        points = summits(self.region, height, heights / scale, starts)
        points, found = climb(
            self.region, height, points if near is None else np.vstack([near, points])
        )
        for _ in range(1 + (starts > 100) if self.region.dimension > 1 else 0):
            best = np.argsort(-found, kind="stable")
            best = best[np.sort(distinct(points[best], 3))]
            others = along_axes(self.region, height, points[best[: 2 * starts]], starts)
            others = others[cdist(others, points, "chebyshev").min(axis=1) > 1 / 64]
            if not len(others):
                break
            others, reached = climb(self.region, height, others)
            points, found = np.vstack([points, others]), np.append(found, reached)
        return points, found * scale

    def best(self, root: Array, count: int) -> Shortlist:
        points, heights = self.peaks(root, starts=200)
        return Shortlist(np.arange(len(points)), heights, self.at(points)).top(count)
