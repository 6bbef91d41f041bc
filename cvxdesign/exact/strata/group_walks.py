"""Tabu walks in strata. Between changes of single runs, whole groups change their hard settings."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...tolerances import TINY
from ..walks import Goal, Walks
from .correlated import GroupExchange
from .neighbours import InStrata

# A group is offered up to so many hard settings at a time.
_OFFERS = 12
# Groups take about this share of the work of single runs, or more to have a turn for every
# round of those.
_GROUP_SHARE = 0.6
# The work of a turn for groups of one size, however few the walks.
_PER_BATCH = 250_000
# A new peak is higher by this much in log value.
_GAIN = 1e-8


# A group moves even for the worse, but not if that takes more than this from log det M, or as much
# from a trace. Such a move nearly loses a term, and the runs' own changes cannot win it back.
_MOST_LOSS = 1.0
# A group that has moved waits for up to this share of the others' turns.
_TENURE = 0.4


class _Move(NamedTuple):
    """For each walk: the rise in log value, the group, and its runs' new states."""

    gains: Array
    groups: Array
    states: Array


def walks_for(
    neighbours: InStrata, goal: Goal, inverse: Array, rng: np.random.Generator
) -> Callable[[Array], Walks]:
    """What begins the walks. The neighbours' estimates of work then allow for the groups."""
    moves, m = neighbours.moves, len(goal.background)
    hard = [batch for batch in moves.batches if batch.part != moves.easy]
    work = sum(
        len(runs) * min(moves.count(part), _OFFERS) * _work_of_move(runs.shape[1], m)
        for part, runs in hard
    )
    own = neighbours.work + 3 * m * (m + len(inverse))
    period = min(1 + int(work / (_GROUP_SHARE * own)), len(inverse)) if moves.has_easy else 1
    neighbours.work += work / period
    neighbours.overhead += len(hard) * _PER_BATCH // period
    return functools.partial(GroupWalks, neighbours, goal, inverse, period, rng)


class GroupWalks(Walks):
    """`rows` is X for each walk, and the runs' `columns` are the rows b of `neighbours.py`."""

    neighbours: InStrata

    def __init__(
        self,
        neighbours: InStrata,
        goal: Goal,
        inverse: Array,
        period: int,
        rng: np.random.Generator,
        states: Array,
    ) -> None:
        """`inverse` is that of V, and groups move once in a `period` of steps."""
        moves, m = neighbours.moves, len(goal.background)
        self.inverse, self.scale = inverse, np.sqrt(inverse.diagonal())
        self.spread, self.rows = inverse / self.scale, np.zeros((*states.shape[:2], m))
        self.groups = [GroupExchange(inverse, b) for b in moves.batches if b.part != moves.easy]
        self.period, self.rising = period, np.ones(len(states), dtype=bool)
        self.barred = [np.zeros((len(states), len(g.runs)), dtype=int) for g in self.groups]
        super().__init__(neighbours, goal, states, rng)

    def _set(self, w: int, runs: Array, states: Array) -> None:
        self._set_many(np.array([w]), runs[None], states[None])

    def _set_many(self, walks: Array, runs: Array, states: Array) -> None:
        """(walks, size) runs take new states."""
        at = np.repeat(walks, runs.shape[1]), runs.ravel()
        self.rows[at] = self.neighbours.place(*at, states.reshape(runs.size, -1))
        self.columns[walks, :, self.m :] = self.rows[walks].swapaxes(1, 2) @ self.spread
        self._refresh(walks)

    def _matrix(self, w: int | Array) -> Array:
        weighted = self.columns[w, :, self.m :] * self.scale
        return weighted @ self.rows[w] + self.goal.matrix(self.rows[0, :0])

    def _exchange(self, runs: Array, rows: Array) -> Array:
        """The other runs' rows b follow the change, through the run's row of W."""
        m, change = self.m, rows - self.rows[self.all, runs]
        self.rows[self.all, runs] = rows
        entering = self.columns[self.all, :, m + runs] + self.scale[runs, None] * change
        growth, others = super()._exchange(runs, entering), self.spread[runs]
        others[self.all, runs] = 0
        self.columns[:, :, m:] += change[:, :, None] * others[:, None]
        self.solved[:, :, m:] += (self.solved[:, :, :m] @ change[:, :, None]) * others[:, None]
        return growth

    def advance(self, step: int) -> None:
        if step % self.period == 0 and self.groups:
            self._move_groups(step)
            self._note_peaks(step)
        if self.neighbours.moves.has_easy:
            before = self.values.copy()
            super().advance(step)
            self.rising = (self.values > before) | (self.peaked_at == step)
        else:
            self._restart_idle(step)

    def _move_groups(self, step: int) -> None:
        """Each walk makes the best move of one group, but none that loses while its runs gain."""
        moves = [self._best_move(*pair, step) for pair in zip(self.groups, self.barred)]
        gains = np.array([move.gains for move in moves])
        least = np.where(self.rising, 0, -_MOST_LOSS / self.m)
        wanted = gains.max(axis=0) > (least if self.neighbours.moves.has_easy else -np.inf)
        for k, (move, groups, barred) in enumerate(zip(moves, self.groups, self.barred)):
            if len(walks := np.flatnonzero(wanted & (gains.argmax(axis=0) == k))):
                self._set_many(walks, groups.runs[move.groups[walks]], move.states[walks])
                tenures = self.rng.integers(
                    1, max(int(len(groups.runs) * _TENURE), 2) + 1, len(walks)
                )
                barred[walks, move.groups[walks]] = step + 1 + self.period * tenures

    def descend(self, rounds: int, enough: Callable[[float, Array], bool]) -> None:
        if self.neighbours.moves.has_easy:
            super().descend(rounds, enough)

    def _best_move(self, groups: GroupExchange, barred: Array, step: int) -> _Move:
        """A group that has just moved may do so again only to reach a new peak."""
        neighbours, (part, runs) = self.neighbours, (groups.part, groups.runs)
        states = neighbours.states[:, runs]
        listed = states.reshape(-1, *states.shape[2:])
        moved, allowed = neighbours.moves.offers(listed, part, self.rng, 1.0, _OFFERS)
        moved = moved.reshape(*states.shape[:2], *moved.shape[1:])
        weighted = self.columns[:, :, self.m :].swapaxes(1, 2) * self.scale[:, None]
        leaving = groups.leaving(weighted[:, runs])[:, :, None]
        entering = leaving + groups.added(
            neighbours.rows(moved) - self.rows[:, runs, None].swapaxes(2, 3)
        )
        gains, needed = self._gains(leaving, entering), self.peaks - self.values + _GAIN
        free = (barred <= step)[:, :, None] | (gains > needed[:, None, None])
        gains = np.where(allowed.reshape(gains.shape) & free, gains, -np.inf)
        group, offer = np.divmod(gains.reshape(len(gains), -1).argmax(axis=1), gains.shape[2])
        return _Move(gains[self.all, group, offer], group, moved[self.all, group, offer])

    def _gains(self, leaving: Array, entering: Array) -> Array:
        """The rise in log value for each (walk, group, offer), by Woodbury's identity.

        With U the rows that enter and leave, and J their signs, M becomes M + U'JU.
        """
        size, weights = leaving.shape[-2], self.goal.weights
        rows = np.concatenate(np.broadcast_arrays(entering, leaving), axis=-2)
        inverse, signs = self.solved[:, :, : self.m], np.repeat([1.0, -1.0], size)
        solved = (rows.reshape(len(rows), -1, self.m) @ inverse).reshape(rows.shape)
        if 2 * size > self.m:  # M^-1 times the new M is then the smaller matrix
            core = np.eye(self.m) + solved.swapaxes(-1, -2) * signs @ rows
        else:
            core = np.diag(signs) + solved @ rows.swapaxes(-1, -2)
        if weights is None:
            return np.asarray(np.linalg.slogdet(core)[1] / self.m)
        trace = np.exp(-self.values)[:, None, None]
        if 2 * size > self.m:
            after = np.einsum("...ii", np.linalg.solve(core, (inverse @ weights)[:, None, None]))
        else:
            images = solved @ weights @ solved.swapaxes(-1, -2)
            after = trace - np.einsum("...ii", np.linalg.solve(core, images))
        return np.where(after > 0, np.log(trace / np.maximum(after, TINY)), -np.inf)


def _work_of_move(size: int, m: int) -> float:
    """In units of about a nanosecond, fitted to measured times."""
    rank = min(2 * size, m)
    return 800 + size * m * (25 + m / 4 + rank / 2) + rank**3
