"""The neighbours of a plan on a pool: any run swapped for any candidate."""

import itertools

import numpy as np

from ..checks import Array
from ..criteria.updates import Forms
from .pool import Pool
from .walks import BARRED, Neighbours, Restart

# A run that has just entered stays for this many steps.
_HELD = 2
# The work of restarts, spread over the steps.
_RESTARTING = 4000


class SwapNeighbours(Neighbours):
    """A state is a candidate's position, and the changes are (walks, runs, candidates)."""

    def __init__(self, pool: Pool) -> None:
        m, self.size = pool.rows.shape[3], pool.n
        self.rows = pool.rows[0, :, 0].reshape(pool.blocks, pool.n, m)
        self._single = np.ascontiguousarray(self.rows.swapaxes(1, 2), dtype=np.float32)
        self.block_of = np.repeat(np.arange(pool.blocks), pool.sizes)
        self._ends = [0, *np.cumsum(pool.sizes)]
        # With one block, what belongs to a block spreads over the runs without being copied.
        self._spread = self.block_of if pool.blocks > 1 else slice(None)
        distinct = np.arange(pool.n) if pool.quotas.upper.max() == 1 else None
        # No two runs may be in one group.
        self.groups = distinct if pool.quotas.groups is None else pool.quotas.groups
        self.closed = pool.quotas.upper == 0
        # Two-level problems yield to short walks from a lightly shaken plan, and others to long.
        self.restarts = Restart(0.25, min(2 * pool.runs, 20)), Restart(1.0, min(4 * pool.runs, 120))
        self.length, self.tenure = 12 * pool.runs, min(pool.n / 3, 14)
        self.work = pool.n * (pool.runs * (2 + m / 40) + pool.blocks * m * (0.7 + m / 40))
        self.work = self.work * (1 if self.groups is None else 2) + _RESTARTING

    def prepare(self, states: Array) -> None:
        self.states = states.copy()
        # The steps until which a candidate may not enter a block, and a run may not change.
        self.barred = np.zeros((len(states), *self.rows.shape[:2]), dtype=np.int32)
        self.held = np.zeros(states.shape[:2], dtype=np.int32)
        self._step, (self._walks, self._runs) = 0, np.indices(states.shape[:2])

    def place(self, walks: Array, runs: Array, states: Array) -> Array:
        self.states[walks, runs] = states
        return self.rows[self.block_of[runs], states[:, 0]]

    def forms(self, matrix: Array, images: Array, own: Array) -> Forms:
        entering = np.einsum("wbmp,bmp->wbp", matrix[:, None] @ self._single, self._single)
        both, images = np.empty((*own.shape, self.size), dtype=np.float32), images.swapaxes(1, 2)
        for rows, (start, stop) in zip(self._single, itertools.pairwise(self._ends)):
            np.matmul(images[:, start:stop], rows, out=both[:, start:stop])
        return Forms(own[:, :, None], entering[:, self._spread], both)

    def forbid(self, merits: Array) -> None:
        merits[self._walks, self._runs, self.states[:, :, 0]] = -BARRED
        if self.groups is not None:
            theirs = self.groups[self.states[:, :, 0]]
            used = np.zeros((len(theirs), self.size), dtype=bool)
            used[self._walks, theirs] = True
            taken = used[:, None, self.groups] & (theirs[:, :, None] != self.groups)
            merits -= (taken | self.closed) * BARRED

    def bar_recent(self, merits: Array, step: int) -> None:
        self._step = step
        merits -= ((self.barred > step) * BARRED)[:, self._spread]
        merits[self.held > step] = -BARRED

    def changed(self, walks: Array, picks: Array, until: Array | None) -> tuple[Array, Array]:
        runs, entering = np.divmod(picks, self.size)
        if until is not None:
            self.barred[walks, self.block_of[runs], self.states[walks, runs, 0]] = until
            self.held[walks, runs] = self._step + 1 + until % _HELD
        elif self.groups is not None:  # changes made together must not share a group
            first = np.unique(self.groups[entering], return_index=True)[1]
            runs, entering = runs[first], entering[first]
        return runs, entering[:, None]

    def by_run(self) -> Array:
        return np.arange(len(self.block_of) * self.size).reshape(-1, self.size)

    def shaken(self, state: Array, share: float, rng: np.random.Generator) -> Array:
        state, count = state.copy(), max(2, round(share * len(state) * rng.uniform(0.4, 1.6)))
        runs = rng.permutation(len(state))[:count]
        if self.groups is None:
            state[runs, 0] = rng.integers(self.size, size=len(runs))
            return state
        kept = self.groups[np.delete(state[:, 0], runs)]
        free = rng.permutation(np.flatnonzero(~np.isin(self.groups, kept) & ~self.closed))
        state[runs, 0] = free[np.sort(np.unique(self.groups[free], return_index=True)[1])][
            : len(runs)
        ]
        return state
