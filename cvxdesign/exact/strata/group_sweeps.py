"""Coordinate exchange in strata, for any criterion: each group, and then each run, gets offers."""

import math
from collections.abc import Callable

import numpy as np

from ...checks import Array
from ...criteria.objective import Exchange
from ...information.sources import BLOCK
from ...tolerances import TINY
from ..pool import Pool
from ..tabu_search import GAIN, root_for_swaps
from .correlated import GroupExchange
from .moves import Moves

# Work is in units of about a nanosecond: for a batch, for a visit, and for a swap's cost of 1.
_PER_BATCH, _PER_VISIT, _PER_UPDATE = 1.5e6, 1e5, 6
# A group gets no more offers than this much work can score, within these limits.
_WORK_PER_VISIT, _OFFERS = 1e6, (8, 300)


class GroupSweeps:
    """As `Sweeps`. `rows` gives the (T, points, m) whitened rows of points, or NaN."""

    def __init__(
        self,
        moves: Moves,
        rows: Callable[[Array], Array],
        pool: Pool,
        inverse: Array,
        rng: np.random.Generator,
    ) -> None:
        self.moves, self.rows, self.pool, self.inverse, self.rng = moves, rows, pool, inverse, rng
        self.shortest, self.typical_loss, self.work = moves.shortest, 0.0, 0.0
        (T, _, _, m), self._batches = pool.rows.shape, []
        for batch in moves.batches:
            groups, size = batch.runs.shape
            per_offer = T * (
                _PER_UPDATE * pool.objective.swap_cost(m, size) + size * m * (25 + m / 8)
            )
            affordable = min(_WORK_PER_VISIT / per_offer, 4 * BLOCK / (T * groups * size * m))
            offers = max(min(moves.count(batch.part), int(np.clip(affordable, *_OFFERS))), 1)
            self._batches.append((GroupExchange(inverse, batch), offers))
            self.work += _PER_BATCH + groups * (_PER_VISIT + T * m**3 / 8 + offers * per_offer)

    def swept(
        self, points: Array, radius: float, temperature: float, finished: Callable[[], bool]
    ) -> tuple[Array, float]:
        """The runs after one sweep, and their screened log value."""
        pool, points, scale = self.pool, points.copy(), 1 / math.sqrt(self.pool.runs)
        rows, value, losses = np.nan_to_num(self.rows(points)), -math.inf, [np.zeros(0)]
        weighted = self.inverse @ rows
        matrices = rows.swapaxes(1, 2) @ weighted * scale**2 + pool.background
        root = root_for_swaps(matrices)
        for groups, most in self._batches:
            offers, theirs, allowed = self._offered(points, groups, radius, most)
            for g in self.rng.permutation(np.flatnonzero(allowed[:, 1:].any(axis=1))).tolist():
                runs, choices = groups.runs[g], np.flatnonzero(allowed[g])
                changes = theirs[:, g, choices] - rows[:, None, runs]
                leaving = groups.leaving(weighted[:, runs], g)[:, None]
                exchange = Exchange(
                    matrices, root, leaving, leaving + groups.added(changes, g), scale
                )
                merits = np.nan_to_num(pool.objective.swaps(exchange)[0], nan=-1 / TINY)
                losses.append(np.abs(merits[0] - merits[1:]))
                noise = temperature * self.rng.gumbel(size=len(merits))
                noise[0] += GAIN
                if pick := int((merits + noise).argmax()):
                    points[runs] = offers[g, choices[pick]]
                    rows[:, runs] = theirs[:, g, choices[pick]]
                    weighted += self.inverse[:, runs] @ changes[:, pick]
                    matrices = rows.swapaxes(1, 2) @ weighted * scale**2 + pool.background
                    root = root_for_swaps(matrices)
                value = merits[pick]
                if finished():
                    return points, value
        self.typical_loss = float(np.median(every)) if len(every := np.concatenate(losses)) else 0.0
        return points, value

    def _offered(
        self, points: Array, groups: GroupExchange, radius: float, most: int
    ) -> tuple[Array, Array, Array]:
        """Each group's offers, their rows, and which it may take. It is itself first."""
        own = points[groups.runs]
        moved, allowed = self.moves.offers(own, groups.part, self.rng, radius, most)
        moved = np.where(allowed[:, :, None, None], moved, own[:, None])
        offers = np.concatenate([own[:, None], moved], axis=1)
        rows = self.rows(offers.reshape(-1, own.shape[2]))
        rows = rows.reshape(len(rows), *offers.shape[:3], -1)
        defined = np.isfinite(rows[:, :, 1:]).all(axis=(0, 3, 4))
        return (
            offers,
            np.nan_to_num(rows),
            np.pad(allowed & defined, ((0, 0), (1, 0)), constant_values=True),
        )
