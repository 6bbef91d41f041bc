"""A continuous region in whitened coordinates: a cloud of candidates, and a search beyond it."""

import functools
from collections.abc import Callable

import numpy as np

from ..checks import Array
from ..errors import DesignError
from ..running import Clock, time_is_up
from ..spaces.hill_climbing import along_axes, climb, summits
from ..spaces.kinks import onto_kinks
from ..spaces.regions import Region
from ..tolerances import NOISE, TINY
from .basis import Basis
from .candidates import AtPoints, Proof, Shortlist, Trace
from .prover import Prover
from .sources import Source, scores

# How many of the cloud's summits are climbed: in a solver's round, for G, and for a certificate.
QUICK, CAREFUL, THOROUGH = 60, 200, 300
# No whitened row of the cloud is longer than the root of its size, which is well below this.
_STRANGER = 1e3
# A scale is judged by a step of this share of it, and is never below the second figure.
_GLANCE, _LEAST_SCALE = 1e-3, 1e-30


class NewFeature(DesignError):
    """The search met rows that the basis was not made for. The problem must be whitened again."""

    def __init__(self, points: Array) -> None:
        super().__init__("The model has ever narrower or higher peaks. Narrow the region.")
        self.points = points


class Continuum(AtPoints):
    """As finite candidates it is the region's cloud; `peaks` searches the region itself.

    `at` gives NaN where the model is undefined.
    """

    # A climb stops when its steps gain next to nothing, so it may be a little short.
    search_error = 100 * NOISE

    def __init__(
        self,
        region: Region,
        source: Source,
        at: Callable[[Array], Array],
        trace: Trace,
        basis: Basis | None = None,
        noise: float = NOISE,
        patience: Clock | None = None,
    ) -> None:
        self.region, self._at, self._own_basis = region, at, basis is None
        self.prover = Prover(region, at, trace, patience)
        super().__init__(source, basis, noise)

    def scope(self, proved: bool) -> str:
        if proved:
            return f"all of {self.region!r}, by interval arithmetic after a numerical search"
        return f"a numerical search of {self.region!r}"

    def like(
        self,
        source: Source,
        at: Callable[[Array], Array],
        trace: Trace,
        basis: Basis | None,
        noise: float = NOISE,
    ) -> "Continuum":
        return Continuum(self.region, source, at, trace, basis, noise, self.prover.patience)

    def support_at(self, positions: Array) -> Array:
        return self.region.cloud[positions]

    def where_defined(self, points: Array) -> tuple[Array, Array]:
        """The points at which the model is defined, and their raw rows."""
        rows = self.raw(points)
        defined = np.isfinite(rows).all(axis=(0, 2, 3))
        return points[defined], rows[:, defined]

    def scales(self, points: Array) -> Array:
        """(k, d): the share of each range, at most 1, over which a point's rows change wholly.

        Beside a jump, that is on the smooth side.
        """
        k, d = len(points), self.region.dimension
        scales, rows = np.ones((k, d)), self.rows(points)
        length, (owner, axis) = np.abs(rows).max(axis=(0, 2, 3)), np.indices((k, d)).reshape(2, -1)
        while len(owner) and scales.min() > _LEAST_SCALE:
            step = np.eye(d, points.shape[1])[axis] * scales[owner, axis, None] * _GLANCE
            sides = [self.region.clipped(points[owner] + sign * step) for sign in (1, -1)]
            with np.errstate(all="ignore"):
                changes = [
                    np.abs(self.rows(at) - rows[:, owner]).max(axis=(0, 2, 3)) for at in sides
                ]
            moved = [
                np.where((at != points[owner]).any(axis=1), c, np.nan)
                for at, c in zip(sides, changes)
            ]
            steep = np.fmin(*moved) > 20 * _GLANCE * length[owner]
            owner, axis = owner[steep], axis[steep]
            scales[owner, axis] /= 10
        return scales

    def peaks(
        self, root: Array, near: Array | None = None, starts: int = QUICK
    ) -> tuple[Array, Array]:
        """Local maxima of trace(N A(x)) and their heights. The first ones climb from `near`.

        The others climb from the summits of the cloud, and from lines through the peaks so found.
        """
        heights = self.scores(root)
        scale = max(np.abs(heights).max(), TINY)
        # A climb needs positive heights, which an indefinite N does not give.
        ground = 2.0 if np.iscomplexobj(root) else 0.0
        height = functools.partial(self._height, root / np.sqrt(scale), ground=ground)
        tops = summits(self.region, height, heights / scale + ground, starts)
        points, found = climb(
            self.region, height, tops if near is None else np.vstack([near, tops])
        )
        sweeps = 0 if self.region.dimension == 1 else 1 if starts == QUICK else 2
        for _ in range(sweeps):
            if time_is_up():
                break
            if not len(others := along_axes(self.region, height, points, found, starts)):
                break
            others, reached = climb(self.region, height, others)
            points, found = np.vstack([points, others]), np.append(found, reached)
        points, found = onto_kinks(self.region, height, points, found)
        self._require_familiar(points)
        return points, (found - ground) * scale

    def _height(self, root: Array, points: Array, ground: float = 0.0) -> Array:
        """The score, or minus infinity where the model is undefined."""
        with np.errstate(all="ignore"):
            heights = np.minimum(scores(self.rows(points), root), 1 / np.sqrt(TINY))
        return np.where(np.isnan(heights), -np.inf, heights + ground)

    def _require_familiar(self, points: Array) -> None:
        if self._own_basis:
            with np.errstate(all="ignore"):
                rows = self.raw(points)
                strange = np.abs(self.basis.whiten(rows)).max(axis=(0, 2, 3)) > _STRANGER
                strange |= scores(rows, self.basis.beyond()) > 1
            if strange.any():
                raise NewFeature(points[strange])

    def prove(self, root: Array, found: float, slack: float) -> Proof:
        """Whatever beats `found` is climbed from, and the proof goes on about the higher peak."""
        peaks = [self.region.cloud[:0]]
        if np.iscomplexobj(root) or not found > 0:
            return Proof(np.inf, found, peaks[0])
        if not (proof := self.prover.start(self.basis.lift(root), self.basis.lift_size(root))):
            return Proof(np.inf, found, peaks[0])
        best, height = [found], functools.partial(self._height, root / np.sqrt(found))
        for suspects in self.prover.suspects(proof, lambda: best[0] + slack):
            points, inside = self.region.project(suspects)
            if inside.any():
                points, heights = onto_kinks(
                    self.region, height, *climb(self.region, height, points[inside])
                )
                self._require_familiar(points)
                peaks.append(points[heights * found > found + slack / 10])
                best[0] = max(best[0], heights.max() * found)
        return Proof(max(proof.upper, best[0]), best[0], np.vstack(peaks))

    def best(self, root: Array, count: int) -> Shortlist:
        points, heights = self.peaks(root, starts=CAREFUL)
        return Shortlist(np.arange(len(points)), heights, self.raw(points)).top(count)

    def highest(self, root: Array, near: Array) -> float:
        return float(self.peaks(root, near[:THOROUGH], THOROUGH)[1].max())
