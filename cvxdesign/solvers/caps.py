"""Caps that spread the weight over many candidates, as when choosing a subsample.

At the optimum, every candidate that scores above a threshold is full and every one below it is
empty. Few lie between. So Frank-Wolfe steps, which move many weights at once, find the threshold
roughly. Then a band of candidates around it is solved exactly, with the rest held as they are,
until none is on the wrong side. Both work on a pool of top scorers, which each scan widens.

Here x is the weights less their lower bounds.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ..certificates.bounds import bound_over_list, filling
from ..certificates.dual import Dual
from ..checks import Array
from ..constraints.limits import Limits
from ..information.candidates import Candidates
from ..information.factor import cholesky_root, stack
from ..information.sources import Stored, condensed, gram, scores, squares
from ..running import Clock
from ..task import Task
from ..tolerances import AT_BOUND, FEASIBLE
from . import newton_program
from .engine import Engine
from .pruning import pruned
from .solution import Solution, Watcher
from .working_set import Attempt, WorkingSet, with_held

_MOST_SCANS, _MOST_BANDS = 30, 40
# A scan adds top scorers to the pool until they have room for this many times the weight.
_POOL_ROOM = 2.5
# Bands begin once the candidates outside the pool add less than this to the gap.
_MISSING = 1e-3
# A first band has this many rows, and the second figure more for each parameter.
_BAND, _BAND_PER_PARAMETER = 120, 6
# A band grows by this factor whenever it fails to cut the gap to the second figure of itself.
_GROWTH, _GOOD_CUT = 1.5, 0.2
# It grows faster once its cost is only in proportion to its size.
_CHEAP_GROWTH = 4
# Frank-Wolfe steps end after so many, or once they would move this share of a band's candidates.
_MOST_STEPS, _FEW_MOVES = 40, 0.25
# A step stops short of its vertex, whose M may be singular, and is found to the second figure.
_LONGEST_STEP, _STEP_ERROR = 0.99, 1e-3
# A weight this close to a bound, as a share of its room, is a barrier's way of being at it.
_SETTLED = 1e-3
# Shares of the tolerance: the gap that ends the work, and the accuracy of a band.
_SHARP, _FINEST = 1 / 4, 1 / 300


def suits(task: Task, engine: Engine, anchors: Array) -> bool:
    """Whether there are bounds alone, which fill more candidates than a band would hold."""
    limits = task.limits
    alone = limits.bounded and limits.matrix is None and not limits.floors
    return alone and engine.uses_newton(task) and len(anchors) > 2 * _first_band(task)


def _first_band(task: Task) -> int:
    rows = _BAND + _BAND_PER_PARAMETER * task.candidates.basis.rank
    return max(rows // task.candidates.source.shape[2], _BAND // 2)


def under_caps(
    task: Task, engine: Engine, anchors: Array, tol: float, clock: Clock, watch: Watcher
) -> Solution:
    """The best solution found. The `anchors` have room for all the weight, and span the model."""
    pool, best = _Pool(task, anchors), None
    watch(-math.inf, math.inf)
    for _ in range(_MOST_SCANS):
        rough = pool.frank_wolfe(clock)
        if rough is None or clock.expired:
            break
        log_upper, net = bound_over_list(task, rough.dual)
        nearly_all_there = log_upper < rough.log_upper + _MISSING
        pool.widen(net, scatter=not nearly_all_there)
        if nearly_all_there:
            break
    for _ in range(_MOST_SCANS):
        pool.frank_wolfe(clock)
        found = pool.solve(engine, tol, clock)
        log_upper, net = bound_over_list(task, found.dual)
        whole = replace(found, support=pool.index, weights=pool.spread(found.weights))
        best = with_held(task, replace(whole, log_upper=log_upper)).or_better(best, 0)
        watch(best.log_value, best.log_upper)
        pool_was_enough = log_upper <= found.log_upper + tol * _FINEST
        if best.gap <= tol * _SHARP or pool_was_enough or clock.expired:
            break
        pool.widen(net, scatter=False)
    assert best is not None
    return best


class _Pool:
    """The candidates in `index`, with their latest x and scores. Its bounds cover them alone.

    Members with the same rows count as one, with their room in common.
    """

    def __init__(self, task: Task, anchors: Array) -> None:
        self.whole, self.objective, self.total = task, task.objective, task.limits.spare
        self.known = 0.0 if task.base is None else squares(task.base)
        self.basis, self.band = task.candidates.basis.of_whitened(), _first_band(task)
        self.rng = np.random.default_rng(0)
        self._take(anchors)
        self.x = self.room * (self.total / self.room.sum())
        self.net = (self.rows**2).sum(axis=(0, 2, 3))

    def _take(self, index: Array) -> None:
        rows = self.whole.candidates.rows(index)
        fingerprints = np.einsum("tkrm,trm->k", rows, self.rng.random(rows[:, 0].shape))
        _, self.first, self.kind = np.unique(fingerprints, return_index=True, return_inverse=True)
        self.index, self.rows = index, rows[:, self.first]
        self.room = np.bincount(self.kind, self.whole.limits.room[index])
        self.task = self._part(slice(None), self.total, self.whole.base)

    def spread(self, x: Array) -> Array:
        """x for each of `index`. Like members fill one after another."""
        if len(x) == len(self.index):
            return x[self.kind]
        order = np.argsort(self.kind, kind="stable")
        kind, room = self.kind[order], self.whole.limits.room[self.index[order]]
        before = np.cumsum(room) - room
        left = x[kind] - (before - before[np.searchsorted(kind, kind)])
        return np.where(left > AT_BOUND * room, np.minimum(left, room), 0)[np.argsort(order)]

    def widen(self, net: Array, scatter: bool) -> None:
        """Take in top scorers. Those may all be alike, so a `scatter` adds as many at random."""
        room, before = self.whole.limits.room, Solution(self.index, self.spread(self.x))
        top = filling(net, room, _POOL_ROOM * self.total)
        drawn = self.rng.integers(len(net), size=len(top) if scatter else 0)
        taken = np.zeros(len(net), dtype=bool)
        taken[np.concatenate([self.index, top, drawn])] = True
        self._take(np.flatnonzero(taken & (room > 0)))
        self.x = np.bincount(self.kind, before.weights_on(self.index))
        self.net = net[self.index[self.first]]

    def _part(self, which: Array | slice, total: float, base: Array | None) -> Task:
        room = self.room[which]
        candidates = Candidates(Stored(self.rows[:, which]), self.basis)
        return Task(self.objective, candidates, Limits(0 * room, room, total=total), base)

    def frank_wolfe(self, clock: Clock) -> Solution | None:
        """Improve x, and give its gradient and bound. None at a kink, or if M is near singular."""
        M = gram(self.rows, self.x) + self.known
        for steps_left in reversed(range(_MOST_STEPS)):
            if not self.objective.smooth or (found := cholesky_root(M)) is None:
                return None
            root = found
            self.net = scores(self.rows, self.objective.gradient(root)[1])
            vertex = self._filled(filling(self.net, self.room, self.total))
            moves = (np.abs(vertex - self.x) / self.room).sum()
            if moves < _FEW_MOVES * self.band or not steps_left or clock.expired:
                break
            used = np.flatnonzero(vertex)
            change = gram(self.rows[:, used], vertex[used]) + self.known - M
            length = self._step_length(M, change)
            self.x, M = self.x + length * (vertex - self.x), M + length * change
        log_value, plane = self.objective.slope(root)
        log_upper = bound_over_list(self.task, dual := Dual(plane)).log_upper
        return Solution(self.first, self.x, log_value, dual, log_upper)

    def solve(self, engine: Engine, tol: float, clock: Clock) -> Solution:
        """The optimum on the pool, band by band."""
        best, gap = None, math.inf
        attempt = Attempt(min(tol * _FINEST, FEASIBLE), None, 1.0)
        for _ in range(_MOST_BANDS):
            band, full = self._around_threshold()
            rows = stack(self.rows[:, full], self.room[full], self.whole.base)
            held = condensed(rows) if rows.size else None
            part = self._part(band, self.total - self.room[full].sum(), held)
            found = engine.solve(WorkingSet(part, np.arange(len(band))), attempt, tol / 4, clock)
            log_upper, self.net = bound_over_list(self.task, found.dual)
            found, before = replace(found, log_upper=log_upper), gap
            if done := (gap := found.gap) <= tol * _SHARP or clock.expired:
                found = pruned(part, found, engine, tol, clock)
            self.x = np.where(full, self.room, 0)
            self.x[band[found.support]] = found.weights
            best = replace(found, support=self.first, weights=self.x).or_better(best, tol * _SHARP)
            stuck = not gap < _GOOD_CUT * before
            if done or (stuck and len(band) == len(self.x)):
                break
            if stuck:
                cheap = newton_program.mixes(self.task, _CHEAP_GROWTH * self.band)
                self.band = int(self.band * (_CHEAP_GROWTH if cheap else _GROWTH))
        assert best is not None
        return best

    def _step_length(self, M: Array, change: Array) -> float:
        def slope(length: float) -> float:
            if (root := cholesky_root(M + length * change)) is None:
                return -1.0
            N = self.objective.gradient(root)[1]
            return float(np.vdot(N, change @ N))

        if slope(0) <= 0:
            return 0.0
        if slope(_LONGEST_STEP) >= 0:
            return _LONGEST_STEP
        return float(brentq(slope, 0, _LONGEST_STEP, xtol=_STEP_ERROR))

    def _filled(self, order: Array) -> Array:
        """The x that fills candidates in this order, until the weight is used up."""
        x, room = np.zeros(len(self.room)), self.room[order]
        x[order] = np.clip(self.total - (np.cumsum(room) - room), 0, room)
        return x

    def _rounded(self) -> Array:
        """Fill a systematic sample in order of score, so that tied candidates keep their share."""
        order = np.argsort(-self.net, kind="stable")
        drawn = np.diff(np.round(np.cumsum((self.x / self.room)[order])), prepend=0) > 0
        return self._filled(np.concatenate([order[drawn], order[~drawn]]))

    def _at_bounds(self, x: Array) -> tuple[Array, Array]:
        return x > self.room * (1 - _SETTLED), x < self.room * _SETTLED

    def _around_threshold(self) -> tuple[Array, Array]:
        """A band, and a mask of the full candidates outside it.

        It has those between their bounds, the lowest full ones, and the highest empty ones. As
        these may all be alike, it also has some from further along each side.
        """
        net, (full, empty) = self.net, self._at_bounds(self.x)
        if np.count_nonzero(~full & ~empty) > self.band // 2:
            full, empty = self._at_bounds(self._rounded())
        spanning = self.kind[np.isin(self.index, self.whole.candidates.spanning)]
        parts = [spanning, np.flatnonzero(~full & ~empty)]
        for side, keys in ((np.flatnonzero(full), net), (np.flatnonzero(empty), -net)):
            ranked, count = side[np.argsort(keys[side], kind="stable")], self.band // 2
            further = np.geomspace(1, len(side) + 1, count // 2, endpoint=False).astype(int) - 1
            parts += [ranked[: count - count // 4], ranked[further[further < len(side)]]]
        band = np.unique(np.concatenate(parts))
        full[band] = False
        return band, full
