"""The changes of one run that keep its hard settings, for walks in strata.

With W = V^-1, adding e to row i of X adds to X'WX what an exchange would if the row
b = (WX)_i / sqrt(W_ii) left and b + sqrt(W_ii) e entered. So walks hold the rows b, and their
neighbours multiply each e by a run's `scale`, sqrt(W_ii).
"""

from abc import abstractmethod

import numpy as np

from ...checks import Array
from ...criteria.updates import Forms
from ..factor_neighbours import FactorNeighbours
from ..tabulation import Tabulation
from ..walks import BARRED, Neighbours, Restart
from .moves import LatticeMoves, ListMoves, Moves

# The groups' moves unsettle a walk too, so cells are barred for less time than without them.
_TENURE_SHARE = 0.6


class InStrata(Neighbours):
    moves: Moves

    @abstractmethod
    def rows(self, states: Array) -> Array:
        """(..., m), for states along the last axis."""

    def shaken(self, state: Array, share: float, rng: np.random.Generator) -> Array:
        return self.moves.shaken(state, share, rng)


class EasyFactors(InStrata, FactorNeighbours):
    """One easy factor of one run at another level."""

    def __init__(self, moves: LatticeMoves, table: Tabulation, scale: Array) -> None:
        # With no easy factor the changes of runs are never made, but they must have a shape.
        no_nuisance = np.zeros((len(scale), 0))
        easy = moves.parts[moves.easy] | (not moves.has_easy)
        super().__init__(moves.lattice, table, no_nuisance, moves.sample, easy)
        self.moves, self._scale = moves, scale.astype(np.float32)[:, None, None, None]
        self.tenure *= _TENURE_SHARE

    def rows(self, states: Array) -> Array:
        return np.asarray(
            self.table.values[(states @ self._layout).astype(int) + self.table.offsets]
        )

    def place(self, walks: Array, runs: Array, states: Array) -> Array:
        rows = super().place(walks, runs, states)
        self.differences[walks, :, :, :, runs] *= self._scale[runs]
        return rows


class SameCell(InStrata):
    """Any run swapped for a candidate of its cell. The changes are (walks, runs, candidates)."""

    moves: ListMoves

    def __init__(self, moves: ListMoves, rows: Array, scale: Array) -> None:
        (size, m), runs = rows.shape, len(scale)
        self.moves, self._rows, self._single = moves, rows, rows.astype(np.float32)
        self._scale = scale.astype(np.float32)[:, None]
        self.restarts = Restart(0.15, min(2 * runs, 60)), Restart(1.0, min(4 * runs, 120))
        self.length, self.tenure = 12 * runs, min(max(runs / 5, 1), 8)
        self.work = size * (runs * (6 + m / 20) + m * (0.7 + m / 40))

    def rows(self, states: Array) -> Array:
        return np.asarray(self._rows[self.moves.positions(states)])

    def prepare(self, states: Array) -> None:
        self.states, self._at = states.copy(), self.moves.positions(states)
        self._penalties = np.zeros((*self._at.shape, len(self._rows)), dtype=np.float32)
        # The step until which a run may not change.
        self._held = np.zeros(self._at.shape, dtype=np.int32)

    def place(self, walks: Array, runs: Array, states: Array) -> Array:
        self.states[walks, runs] = states
        self._at[walks, runs] = at = self.moves.positions(states)
        self._penalties[walks, runs] = (self.moves.cells != self.moves.cells[at, None]) * BARRED
        self._penalties[walks, runs, at] = BARRED
        return np.asarray(self._rows[at])

    def forms(self, matrix: Array, images: Array, own: Array) -> Forms:
        """Here e is the scale times g - x, for a candidate's row g and the run's own, x."""
        G, at, own = self._single, self._at[:, :, None], own[:, :, None]
        X, solved = G[self._at] * self._scale, matrix @ G.T
        lengths = np.einsum("wmk,km->wk", solved, G)
        both = (images.swapaxes(1, 2) * self._scale) @ G.T
        both -= np.take_along_axis(both, at, axis=2) - own
        entering = (X * (-2 * self._scale)) @ solved
        entering += self._scale**2 * lengths[:, None]
        entering += both
        entering += both
        entering -= np.take_along_axis(entering, at, axis=2) - own
        return Forms(own, entering, both)

    def forbid(self, merits: Array) -> None:
        merits -= self._penalties

    def bar_recent(self, merits: Array, step: int) -> None:
        merits[self._held > step] = -BARRED

    def changed(self, walks: Array, picks: Array, until: Array | None) -> tuple[Array, Array]:
        runs, entering = np.divmod(picks, len(self._rows))
        if until is not None:
            self._held[walks, runs] = until
        return runs, self.moves.sample[entering]

    def by_run(self) -> Array:
        return np.arange(self._penalties[0].size).reshape(-1, len(self._rows))
