"""A space too large to scan: a sample as its candidates, and an ascent by changes beyond it."""

from collections.abc import Callable

import numpy as np

from ..checks import Array
from ..spaces.changes import Changes
from ..spaces.unlisted import Unlisted
from ..tolerances import NOISE
from .basis import Basis
from .candidates import AtPoints, Proof, Shortlist, Trace
from .sources import BLOCK, Source, scores

# The sample's best points that are climbed from, and the most changes offered to each at once.
_STARTS, _OFFERS = 24, 200
# Short moves shrink by the first factor whenever no point gains, until they reach the second.
_SHRINK, _LAST_RADIUS = 0.1, 1e-3
# An ascent computes about this many numbers, in at least and at most so many rounds.
_MOST_NUMBERS, _ROUNDS = 1e8, (10, 300)


class Sampled(AtPoints):
    """As finite candidates it is the space's sample; `peaks` climbs beyond that."""

    def __init__(
        self,
        space: Unlisted,
        source: Source,
        at: Callable[[Array], Array],
        basis: Basis | None = None,
        noise: float = NOISE,
    ) -> None:
        self.space, self._at = space, at
        super().__init__(source, basis, noise)

    def scope(self, proved: bool) -> str:
        return f"all of {self.space!r}" if proved else f"a search of {self.space!r}"

    def like(
        self,
        source: Source,
        at: Callable[[Array], Array],
        trace: Trace,
        basis: Basis | None,
        noise: float = NOISE,
    ) -> "Sampled":
        return Sampled(self.space, source, at, basis, noise)

    def support_at(self, positions: Array) -> Array:
        return self.space._sample[positions]

    def peaks(self, root: Array, points: Array) -> tuple[Array, Array]:
        """Each point takes the change that most raises trace(N A(x)), until none does."""
        lattice, rng = self.space._lattice, np.random.default_rng(0)
        changes, lifted = Changes(lattice), self.basis.lift(root)

        def heights_at(offers: Array) -> Array:
            listed = offers.reshape(-1, offers.shape[-1])
            parts = np.array_split(listed, len(listed) * self.source.width // BLOCK + 1)
            with np.errstate(all="ignore"):
                found = [scores(rows := self.raw(p), lifted[:, : rows.shape[3]]) for p in parts]
            heights = np.concatenate(found).reshape(offers.shape[:-1])
            return np.where(lattice.allows(offers) & np.isfinite(heights), heights, -np.inf)

        points, heights, radii = points.copy(), heights_at(points), np.ones(len(points))
        numbers = len(points) * min(changes.count, _OFFERS) * (self.source.width + points.shape[1])
        for _ in range(int(np.clip(_MOST_NUMBERS / numbers, *_ROUNDS))):
            if not len(todo := np.flatnonzero(radii > _LAST_RADIUS)):
                break
            offers = changes.of(points[todo], rng, radii[todo].max(), _OFFERS)
            theirs = heights_at(offers)
            gains = theirs.max(axis=1) > heights[todo] * (1 + NOISE)
            small = theirs.max(axis=1) < heights[todo] * (1 + _LAST_RADIUS**2)
            points[todo[gains]] = offers[gains, theirs[gains].argmax(axis=1)]
            heights[todo[gains]] = theirs[gains].max(axis=1)
            radii[todo[small]] *= _SHRINK
        return points, heights

    def best(self, root: Array, count: int) -> Shortlist:
        points, heights = self.peaks(root, self.support_at(self.scan(root, _STARTS).index))
        return Shortlist(np.arange(len(points)), heights, self.raw(points)).top(count)

    def highest(self, root: Array, near: Array) -> float:
        return float(self.best(root, 1).scores[0])

    def prove(self, root: Array, found: float, slack: float) -> Proof:
        return Proof(np.inf, found, self.space._sample[:0])
