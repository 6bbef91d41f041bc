"""A continuous region in whitened coordinates: a cloud of candidates, and a search beyond it."""

from collections.abc import Callable

import numpy as np

from ..checks import Array
from ..spaces.hill_climbing import along_axes, climb, summits
from ..spaces.regions import Region
from ..tolerances import NOISE, TINY
from .basis import Basis
from .candidates import Candidates, Shortlist
from .sources import Source, scores

# How many of the cloud's summits are climbed: in a solver's round, for G, and for a certificate.
QUICK, CAREFUL, THOROUGH = 60, 200, 300


class Continuum(Candidates):
    """As finite candidates it is the region's cloud; `peaks` searches the region itself.

    A support is a row of coordinates for each point. `at` gives the raw rows there, with NaN
    where the model is undefined.
    """

    # A climb stops when a step gains less than NOISE, so it may be a few such steps short.
    exhaustive, search_error = False, 100 * NOISE

    def __init__(
        self,
        region: Region,
        source: Source,
        at: Callable[[Array], Array],
        basis: Basis | None = None,
        noise: float = NOISE,
    ) -> None:
        self.region, self._at = region, at
        super().__init__(source, basis, noise)

    @property
    def scope(self) -> str:
        return f"a numerical search of {self.region!r}"

    def like(
        self,
        source: Source,
        at: Callable[[Array], Array],
        basis: Basis | None,
        noise: float = NOISE,
    ) -> "Continuum":
        return Continuum(self.region, source, at, basis, noise)

    def support_at(self, positions: Array) -> Array:
        return self.region.cloud[positions]

    def numbered(self, support: Array) -> tuple[Array, int]:
        return np.arange(len(support)), len(support)

    def raw(self, support: Array) -> Array:
        return self._at(support)

    def where_defined(self, points: Array) -> tuple[Array, Array]:
        """The points at which the model is defined, and their raw rows."""
        rows = self.raw(points)
        defined = np.isfinite(rows).all(axis=(0, 2, 3))
        return points[defined], rows[:, defined]

    def peaks(
        self, root: Array, near: Array | None = None, starts: int = QUICK
    ) -> tuple[Array, Array]:
        """Local maxima of trace(N A(x)) and their heights. The first ones climb from `near`.

        The others climb from the summits of the cloud, and from lines through the peaks so found.
        """
        heights = self.scores(root)
        scale = max(heights.max(), TINY)

        def height(at: Array) -> Array:
            return scores(self.rows(at), root) / scale

        tops = summits(self.region, height, heights / scale, starts)
        points, found = climb(
            self.region, height, tops if near is None else np.vstack([near, tops])
        )
        sweeps = 0 if self.region.dimension == 1 else 1 if starts == QUICK else 2
        for _ in range(sweeps):
            others = along_axes(self.region, height, points, found, starts)
            if not len(others):
                break
            others, reached = climb(self.region, height, others)
            points, found = np.vstack([points, others]), np.append(found, reached)
        return points, found * scale

    def best(self, root: Array, count: int) -> Shortlist:
        points, heights = self.peaks(root, starts=CAREFUL)
        return Shortlist(np.arange(len(points)), heights, self.raw(points)).top(count)

    def highest(self, root: Array, near: Array) -> float:
        return float(self.peaks(root, near[:THOROUGH], THOROUGH)[1].max())
