"""The neighbours of a plan on a grid: one factor of one run at another level."""

import numpy as np

from ..checks import Array
from ..criteria.updates import Forms
from ..spaces.lattice import Lattice
from .tabulation import Tabulation
from .walks import BARRED, Neighbours, Restart

# A changed cell is barred for about one step for every so many parameters.
_PARAMETERS_PER_TENURE = 3.5
# The steps that a walk needs for each cell, and the cells at which it gets its full patience.
_STEPS_PER_CELL, _MANY_CELLS = 12, 300
# The work in each step for a factor that `where` names.
_PER_CONDITIONED = 15_000


class FactorNeighbours(Neighbours):
    """A state has a level number for each factor. The changes are (walks, bands, shifts, runs).

    A band holds a few shifts of one factor, around the ring of its levels. A change alters only
    the p columns that use the factor, and `differences` keeps what it adds to those.
    """

    def __init__(
        self,
        grid: Lattice,
        table: Tabulation,
        nuisance: Array,
        sample: Array,
        free: Array | bool = True,
    ) -> None:
        """`nuisance` has each run's further columns, and `sample` some allowed states.

        Only the factors that `free` marks are changed.
        """
        self.grid, self.table, self.nuisance, self.sample = grid, table, nuisance, sample
        (runs, _), m = nuisance.shape, len(table.offsets)
        matter = table.strides.any(axis=1) | grid.conditioned
        moving = np.flatnonzero(matter & free & (grid.sizes > 1))
        others = grid.sizes[moving] - 1
        width = min(set(others), key=lambda width: (-(-others // width) * (width + 1)).sum())
        bands = [(j, first) for j, count in zip(moving, others) for first in range(0, count, width)]
        self.factors, firsts = np.array(bands).T
        self.shifts = firsts[:, None] + np.arange(1, width + 1)
        self.sizes = grid.sizes[self.factors, None]
        strides = table.strides[self.factors]
        p = max(int(np.count_nonzero(strides, axis=1).max()), 1)
        self.columns = np.argsort(strides == 0, axis=1, kind="stable")[:, :p]
        self.strides = np.take_along_axis(strides, self.columns, axis=1)
        self._pairs = self.columns[:, :, None], self.columns[:, None]
        self._layout, self._padding = table.strides.astype(float), self.shifts >= self.sizes
        self._restricted = bool(self._padding.any() or grid.conditioned.any())
        cells = runs * len(moving)
        self.length = _STEPS_PER_CELL * cells
        self.tenure = min(
            max(m / _PARAMETERS_PER_TENURE, 3) * (others.mean() / 2) ** 0.25, cells / 4
        )
        patience = min(cells / _MANY_CELLS, 1)
        self.restarts = (
            Restart(0.12, int(400 * patience) + 10),
            Restart(1.0, int(1500 * patience) + 10),
        )
        self.work = self.shifts.size * (runs * (5 + p * (1.3 + p / 40)) + 12 * p)
        self.overhead = _PER_CONDITIONED * int(grid.conditioned.sum())
        if grid.conditioned.any():
            self.work += self.shifts.size * 6 * (len(grid.names) + 3 * grid.conditioned.sum())

    def prepare(self, states: Array) -> None:
        (count, runs, _), (bands, width) = states.shape, self.shifts.shape
        self.states = states.copy()
        self.differences = np.zeros((count, bands, self.columns.shape[1], width, runs), np.float32)
        self.penalties = np.zeros((count, bands, width, runs), np.float32)
        # The step until which each cell may not change.
        self.barred = np.zeros((count, len(self.grid.names), runs), dtype=np.int32)

    def place(self, walks: Array, runs: Array, states: Array) -> Array:
        self.states[walks, runs] = states
        places = (states @ self._layout).astype(int) + self.table.offsets
        values, now = self.table.values, states[:, self.factors, None]
        levels, here = (now + self.shifts) % self.sizes, places[:, self.columns, None]
        there = here + self.strides[:, :, None] * (levels - now)[:, :, None]
        self.differences[walks, :, :, :, runs] = values[there] - values[here]
        if self._restricted:
            self.penalties[walks, :, :, runs] = (
                self._padding | ~self._allowed(states, levels)
            ) * BARRED
        return np.hstack([values[places], self.nuisance[runs]])

    def _allowed(self, states: Array, levels: Array) -> Array:
        allowed = np.ones(levels.shape, dtype=bool)
        if len(bands := np.flatnonzero(self.grid.conditioned[self.factors])):
            chosen = self.factors[bands, None, None] == np.arange(states.shape[1])
            offers = np.where(chosen, levels[:, bands, :, None], states[:, None, None])
            allowed[:, bands] = self.grid.allows(offers)
        return allowed

    def forms(self, matrix: Array, images: Array, own: Array) -> Forms:
        """With g = f + e: f'Vg = f'Vf + e'Vf, and g'Vg = f'Vg + e'Vf + e'Ve."""
        e, small, own = self.differences, matrix[:, *self._pairs], own[:, None, None]
        if e.shape[2] == 1:
            cross, entering = e[:, :, 0] * images[:, self.columns], np.square(e[:, :, 0])
            entering *= small
        else:
            cross = np.einsum("wbpsn,wbpn->wbsn", e, images[:, self.columns])
            flat = e.reshape(*e.shape[:3], -1)
            entering = np.einsum("wbpx,wbpx->wbx", small @ flat, flat).reshape(cross.shape)
        entering += cross
        cross += own
        entering += cross
        return Forms(own, entering, cross)

    def forbid(self, merits: Array) -> None:
        if self._restricted:
            merits -= self.penalties

    def bar_recent(self, merits: Array, step: int) -> None:
        merits -= ((self.barred > step)[:, self.factors] * BARRED)[:, :, None]

    def changed(self, walks: Array, picks: Array, until: Array | None) -> tuple[Array, Array]:
        band, shift, runs = np.unravel_index(picks, self.penalties.shape[1:])
        states, at = self.states[walks, runs], (np.arange(len(runs)), self.factors[band])
        states[at] = (states[at] + self.shifts[band, shift]) % self.sizes[band, 0]
        if until is not None:
            self.barred[walks, at[1], runs] = until
        return runs, states

    def by_run(self) -> Array:
        return np.arange(self.penalties[0].size).reshape(-1, len(self.nuisance)).T

    def shaken(self, state: Array, share: float, rng: np.random.Generator) -> Array:
        drawn = self.sample[rng.integers(len(self.sample), size=len(state))]
        if share < 1:
            drawn = np.where(rng.random(state.shape) < share, drawn, state)
        return np.where(self.grid.allows(drawn)[:, None], drawn, state)
