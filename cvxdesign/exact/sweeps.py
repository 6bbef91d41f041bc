"""Coordinate exchange for any criterion and model: each run in turn is offered its neighbours.

At a temperature above zero a run takes a random offer, the more likely the better it is, so a
falling temperature anneals the plan. One call to the model serves many runs' offers.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..checks import Array
from ..criteria.objective import Exchange
from ..information.sources import BLOCK, gram
from ..spaces.changes import Changes
from ..spaces.lattice import Lattice
from ..tolerances import TINY
from .choices import Choices
from .pool import Pool
from .relaxation import Relaxation
from .tabu_search import GAIN, root_for_swaps

# Work is in units of about a nanosecond: for a sweep, for a run in it, and for a swap's cost of 1.
_PER_SWEEP, _PER_VISIT, _PER_UPDATE = 1.5e6, 7e4, 6
# A run gets no more offers than this much work can score, within these limits.
_WORK_PER_VISIT, _OFFERS = 2e6, (12, 300)
# What a floor's miss costs, beside a gain in log value.
_PENALTY = 30


class Sweeps:
    """`pool` is any of the relaxation's, for its criterion. `work` is that of one sweep."""

    def __init__(
        self, relaxation: Relaxation, pool: Pool, choices: Choices, rng: np.random.Generator
    ) -> None:
        self.relaxation, self.pool, self.choices, self.rng = relaxation, pool, choices, rng
        lattice, mattering = choices.lattice, [*choices.model.factors, choices.request.once or ""]
        self.changes = Changes(lattice, lattice.varies(mattering))
        self.shortest = self.changes.shortest
        self.offers, self.work = _affordable(pool, lattice, self.changes.count)
        # The median loss of a change in the last sweep, in log value.
        self.typical_loss = 0.0

    def _rows(self, points: Array, blocks: Array) -> Array:
        raw = self.relaxation.raw_at(self.choices.lattice.frame(points), blocks)
        with np.errstate(all="ignore"):
            return self.relaxation.basis.whiten(raw)

    def _offered(self, points: Array, radius: float) -> Iterator[tuple[int, Array, Array]]:
        """Each run in random order, with its allowed offers and their rows. It is itself first."""
        choices, blocks = self.choices, self.relaxation.request.block_of
        T, _, r, m = self.pool.rows.shape
        numbers = len(points) * (self.offers + 1) * (T * r * m + points.shape[1])
        batches = min(2 * numbers // BLOCK + 1, len(points))
        for runs in np.array_split(self.rng.permutation(len(points)), batches):
            changed = self.changes.of(points[runs], self.rng, radius, self.offers)
            if choices.distinct:
                spaced = choices.spaced(changed.reshape(-1, points.shape[1]))
                changed = spaced.reshape(changed.shape)
            offers = np.concatenate([points[runs, None], changed], axis=1)
            allowed = choices.lattice.allows(offers) & choices.unused(offers)
            allowed &= (offers != offers[:, :1]).any(axis=2)
            allowed[:, 0] = True
            listed, owners = offers[allowed], np.nonzero(allowed)[0]
            rows = self._rows(listed, blocks[runs][owners])
            defined = np.isfinite(rows).all(axis=(0, 2, 3))
            listed, rows, owners = listed[defined], rows[:, defined], owners[defined]
            ends = np.searchsorted(owners, np.arange(len(runs) + 1))
            for run, start, stop in zip(runs, ends, ends[1:]):
                yield run, listed[start:stop], rows[:, start:stop]

    def swept(
        self, points: Array, radius: float, temperature: float, finished: Callable[[], bool]
    ) -> tuple[Array, float]:
        """The runs after one sweep, and their screened log value, less any penalty."""
        pool, points, scale = self.pool, points.copy(), 1 / math.sqrt(self.pool.runs)
        own = self._rows(points, self.relaxation.request.block_of)
        matrices = gram(own, np.full(len(points), scale**2)) + pool.background
        root, value, losses = root_for_swaps(matrices), -math.inf, [np.zeros(0)]
        keys = self.choices.keys(points) if self.choices.distinct else None
        for run, offers, rows in self._offered(points, radius):
            merits = self._merits(Exchange(matrices, root, rows[:, :1], rows, scale))
            losses.append(np.abs(merits[0] - merits[1:]))
            if keys is not None:
                theirs = self.choices.keys(offers)
                merits[np.isin(theirs, keys) & (theirs != keys[run])] = -np.inf
            noise = temperature * self.rng.gumbel(size=len(merits))
            noise[0] += GAIN
            if pick := int((merits + noise).argmax()):
                points[run] = offers[pick]
                matrices += gram(rows[:, [0, pick]], np.array([-1, 1]) * scale**2)
                root = root_for_swaps(matrices)
                if keys is not None:
                    keys[run] = theirs[pick]
            value = merits[pick]
            if finished():
                break
        self.typical_loss = float(np.median(every)) if len(every := np.concatenate(losses)) else 0.0
        return points, value

    def _merits(self, exchange: Exchange) -> Array:
        merits = self.pool.objective.swaps(exchange)[0]
        for floor in self.pool.floors:
            misses = floor.level.high - floor.objective.swaps(exchange)[0]
            merits -= _PENALTY * np.maximum(misses, 0)
        return np.nan_to_num(merits, nan=-1 / TINY)


def _affordable(pool: Pool, lattice: Lattice, changes: int) -> tuple[int, float]:
    """The offers for each run, and the work of a sweep, by formulas fitted to measured times."""
    objectives = [pool.objective, *(f.objective for f in pool.floors)]
    T, _, r, m = pool.rows.shape
    scoring = _PER_UPDATE * sum(o.swap_cost(m, r) for o in objectives) + r * m * (15 + m / 8)
    making = 20 * len(lattice.names) + 50 * (lattice.continuous + int(lattice.conditioned.sum()))
    per_offer, factoring = T * scoring + making, T * (1e4 + 6 * m * m + m**3 / 8)
    offers = min(changes, int(np.clip(_WORK_PER_VISIT / per_offer, *_OFFERS)))
    per_visit = len(objectives) * _PER_VISIT + factoring + offers * per_offer
    return offers, _PER_SWEEP + 2e4 * m + pool.runs * per_visit
