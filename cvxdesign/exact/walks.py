"""Tabu search for D and A, in many walks at once, so that each call to NumPy serves them all.

A walk always makes the best change of one run that does not undo a recent one, even for the
worse. `Neighbours` says what the changes are. The inverse of M follows by rank-two updates in
double precision, and the changes are ranked in single precision. No value from here is reported:
the best plans are scored afresh.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..criteria.updates import Forms, determinant_ratio, trace_fall
from ..tolerances import MAX_EXPONENT, TINY

# Added to X'X, whose entries are about the number of runs, so that a walk can cross singular plans.
RIDGE = 1e-4
# Taken from the merit of a change that is not allowed.
BARRED = np.float32(1e30)
# A gain in log value below the first is rounding. One above the second may undo a recent change.
_GAIN, _CLEAR_GAIN = 1e-10, 1e-6
# The inverse is formed afresh after so many steps, or a change of the determinant by this factor.
_REFRESH, _DRASTIC = 500, 50
# Under A, a change that leaves this share of the determinant is beyond single precision.
_NEARLY_SINGULAR = 1e-3
# Work is counted in units of about a nanosecond. A step has this much, however few the walks.
_OVERHEAD, _MOST_WALKS = 130_000, 48
# The walks' own work in a step is between these multiples of that. More would outgrow the cache.
_BATCH = (2, 5)
# A walk's tenures lie within the first range of its own mean, and that within the second of all.
_TENURES, _MEAN_TENURES = (0.3, 1.7), (0.6, 1.8)
# A walk that gets this many times fewer steps than it needs begins with a quicker descent.
_SHORT = 20
# Once it has freed a block of this size, glibc keeps smaller ones. Otherwise it returns each step's
# arrays to the system, and fetching their pages again can take three times as long as the step.
_HEAP_BYTES = 16_000_000
# How many of the best plans are kept.
_KEPT = 8


class Restart(NamedTuple):
    """A walk draws this share of its best plan afresh, and ends after `patience` idle steps."""

    share: float
    patience: int


class Neighbours(ABC):
    """The plans one change away. `states` is (walks, runs, k): each run as k whole numbers.

    Arrays over the changes have the walks first, and the rest in a shape of the subclass's choice.
    """

    states: Array
    # The steps that a walk needs to do well, the mean tenure, and the work of one `forms`.
    length: float
    tenure: float
    work: float
    # Further work in each step, however few the walks.
    overhead = 0
    restarts: tuple[Restart, ...]

    @abstractmethod
    def prepare(self, states: Array) -> None:
        """Make room for these walks."""

    @abstractmethod
    def place(self, walks: Array, runs: Array, states: Array) -> Array:
        """Set some runs, and give their rows."""

    @abstractmethod
    def forms(self, matrix: Array, images: Array, own: Array) -> Forms:
        """For each change, from (m, m) V, its (m, runs) products Vf, and each run's f'Vf."""

    @abstractmethod
    def forbid(self, merits: Array) -> None:
        """Bar the changes that no plan may make."""

    @abstractmethod
    def bar_recent(self, merits: Array, step: int) -> None: ...

    @abstractmethod
    def changed(self, walks: Array, picks: Array, until: Array | None) -> tuple[Array, Array]:
        """The run that each change concerns, and its new state. It is barred `until` a step."""

    @abstractmethod
    def by_run(self) -> Array:
        """(runs, k): the positions of each run's changes."""

    @abstractmethod
    def shaken(self, state: Array, share: float, rng: np.random.Generator) -> Array:
        """A plan with a share of it drawn afresh."""


@dataclass(frozen=True)
class Goal:
    """With M = X'X + background: the largest det M or, given `weights` L, least trace(L M^-1)."""

    background: Array
    weights: Array | None

    def matrix(self, rows: Array) -> Array:
        return rows.mT @ rows + self.background + RIDGE * np.eye(len(self.background))

    def log_value(self, matrix: Array, inverse: Array) -> Array:
        """For one M or a stack of them."""
        if self.weights is None:
            return np.asarray(np.linalg.slogdet(matrix)[1] / len(self.background))
        return np.asarray(-np.log(np.einsum("ij,...ij->...", self.weights, inverse)))


def best_plans(
    neighbours: Neighbours,
    goal: Goal,
    starts: list[Array],
    budget: float,
    rng: np.random.Generator,
    enough: Callable[[float, Array], bool],
    begin: "Callable[[Array], Walks] | None" = None,
) -> list[Array]:
    """The best distinct plans met in a `budget` of work, or until the best of them is `enough`.

    Walks beyond the `starts` begin from shaken copies of them: lightly if they are many, and so
    the best of an earlier search. The formulas for work are fitted to measured times. `begin` makes
    another sort of walks from their states.
    """
    np.empty(_HEAP_BYTES, dtype=np.uint8)
    runs, m = len(starts[0]), len(goal.background)
    work = neighbours.work + (2.3 + min(m, 90) / 90) * m * (m + runs) + 2500
    if goal.weights is not None:
        work += 1.3 * neighbours.work + 0.04 * m * m * (2 * m + runs)
    overhead = _OVERHEAD + neighbours.overhead
    affordable = (budget / neighbours.length - overhead) / work
    count = int(np.clip(np.clip(affordable, *np.array(_BATCH) * _OVERHEAD / work), 1, _MOST_WALKS))
    steps = int(budget / (overhead + count * work))
    given = starts[:count]
    share = neighbours.restarts[0].share if len(given) == len(starts) > _KEPT // 2 else 1
    others = [
        neighbours.shaken(starts[w % len(starts)], share, rng) for w in range(count - len(given))
    ]
    states = np.array(given + others)
    walks = begin(states) if begin else Walks(neighbours, goal, states, rng)
    if steps < neighbours.length / _SHORT:
        walks.descend(int(budget / (work + m * m * (m + runs) / 8)), enough)
    for step in range(1, steps + 1):
        if enough(walks.peaks[top := walks.peaks.argmax()], walks.summits[top]):
            break
        walks.advance(step)
    return walks.best()


class Walks:
    """`columns` is [I, X'] for each walk, and `solved` is M^-1 times that."""

    def __init__(
        self, neighbours: Neighbours, goal: Goal, states: Array, rng: np.random.Generator
    ) -> None:
        self.neighbours, self.goal, self.rng = neighbours, goal, rng
        (count, self.runs, _), self.m = states.shape, len(goal.background)
        self.all = np.arange(count)
        self.columns = np.tile(np.eye(self.m, self.m + self.runs), (count, 1, 1))
        self.solved = np.empty_like(self.columns)
        # Each walk's log value, its highest since its start, and the plan that had that.
        self.values, self.peaks, self.tenures = np.zeros((3, count))
        self.summits = states.copy()
        self.patience, self.peaked_at = np.zeros((2, count), dtype=int)
        self.finished: dict[float, Array] = {}
        self.spent = np.zeros(len(neighbours.restarts))
        neighbours.prepare(states)
        for w, state in enumerate(states):
            self._start(w, state, neighbours.restarts[-1], 0)

    def _start(self, w: int, state: Array, restart: Restart, step: int) -> None:
        self._set(w, np.arange(self.runs), state)
        self.peaks[w], self.summits[w] = self.values[w], state
        self.patience[w], self.peaked_at[w] = restart.patience, step
        factor = math.exp(self.rng.uniform(*np.log(_MEAN_TENURES)))
        self.tenures[w] = factor * self.neighbours.tenure

    def _set(self, w: int, runs: Array, states: Array) -> None:
        rows = self.neighbours.place(np.full(len(runs), w), runs, states)
        self.columns[w, :, self.m + runs] = rows
        self._refresh(w)

    def _matrix(self, w: int | Array) -> Array:
        return self.goal.matrix(self.columns[w, :, self.m :].mT)

    def _refresh(self, w: int | Array) -> None:
        inverse = np.linalg.inv(matrix := self._matrix(w))
        self.solved[w] = inverse @ self.columns[w]
        self.values[w] = self.goal.log_value(matrix, inverse)

    def _merits(self) -> Array:
        """For each change, the factor on the determinant or the fall in the trace."""
        m, X, single = self.m, self.columns[:, :, self.m :], self.solved.astype(np.float32)
        own = np.einsum("wmn,wmn->wn", self.solved[:, :, m:], X).astype(np.float32)
        d = self.neighbours.forms(single[:, :, :m], single[:, :, m:], own)
        merits = determinant_ratio(d)
        if self.goal.weights is not None:
            image = self.goal.weights.astype(np.float32) @ single
            own = np.einsum("wmn,wmn->wn", image[:, :, m:], single[:, :, m:])
            image = single[:, :, :m] @ image
            a = self.neighbours.forms(image[:, :, :m], image[:, :, m:], own)
            singular = merits < _NEARLY_SINGULAR
            merits = trace_fall(d, a, np.maximum(merits, _NEARLY_SINGULAR))
            np.putmask(merits, singular, -BARRED)
        self.neighbours.forbid(merits)
        return merits

    def _merit_for(self, log_values: Array) -> Array:
        """What a change needs in order to reach these."""
        if self.goal.weights is None:
            return np.exp(np.minimum(self.m * (log_values - self.values), MAX_EXPONENT))
        return np.exp(-self.values) - np.exp(-log_values)

    def advance(self, step: int) -> None:
        neighbours, every = self.neighbours, self.all
        flat = (merits := self._merits()).reshape(len(every), -1)
        picks = flat.argmax(axis=1)
        highest = flat[every, picks]
        neighbours.bar_recent(merits, step)
        allowed = flat.argmax(axis=1)
        plain = highest <= self._merit_for(self.peaks + _CLEAR_GAIN)
        picks = np.where(plain & (flat[every, allowed] > -BARRED / 2), allowed, picks)
        until = step + 1 + (self.tenures * self.rng.uniform(*_TENURES, len(every))).astype(int)
        runs, states = neighbours.changed(every, picks, until)
        if (stuck := highest < -BARRED / 2).any():
            states[stuck] = neighbours.states[every, runs][stuck]
        growth = self._exchange(runs, neighbours.place(every, runs, states))
        stale = ~(np.abs(growth) < math.log(_DRASTIC)) | (step % _REFRESH == 0)
        for w in every[stale].tolist():
            self._refresh(w)
        self._note_peaks(step)
        self._restart_idle(step)

    def _restart_idle(self, step: int) -> None:
        for w in self.all[step - self.peaked_at > self.patience].tolist():
            self._restart(w, step)

    def _note_peaks(self, step: int) -> None:
        if (higher := self.values > self.peaks + _GAIN).any():
            self.peaks[higher], self.peaked_at[higher] = self.values[higher], step
            self.summits[higher] = self.neighbours.states[higher]

    def _exchange(self, runs: Array, rows: Array) -> Array:
        """Replace a row in each walk, and give the change in log det M.

        The inverse loses u u' as the new row enters, and gains v v' as the old one leaves.
        """
        at, m = (self.all, slice(None), self.m + runs), self.m
        old, vectors = self.columns[at], np.empty((len(rows), 2, m))
        self.columns[at] = rows
        v, u = self.solved[at], (self.solved[:, :, :m] @ rows[:, :, None])[:, :, 0]
        self.solved[at] = u
        entering, both = 1 + np.vecdot(u, rows), np.vecdot(u, old)
        v -= u * (both / entering)[:, None]
        leaving = np.maximum(1 - np.vecdot(v, old), TINY)
        vectors[:, 0], vectors[:, 1] = u, v
        scaled = vectors / np.column_stack([-entering, leaving])[:, :, None]
        growth = np.log(entering * leaving)
        scaled[np.abs(growth) >= math.log(_DRASTIC)] = 0
        self.solved += scaled.swapaxes(1, 2) @ (vectors @ self.columns)
        if self.goal.weights is None:
            self.values += growth / m
        else:
            rise = np.einsum("wkm,wkm->w", scaled, vectors @ self.goal.weights)
            self.values = -np.log(np.exp(-self.values) + rise)
        return growth

    def _restart(self, w: int, step: int) -> None:
        """The manners of restarting get equal shares of the steps."""
        self._keep(w)
        restart = self.neighbours.restarts[manner := int(self.spent.argmin())]
        self.spent[manner] += restart.patience
        self._start(
            w, self.neighbours.shaken(self.summits[w], restart.share, self.rng), restart, step
        )

    def descend(self, rounds: int, enough: Callable[[float, Array], bool]) -> None:
        """For a large plan: make many runs' best changes at once, and fewer when that fails."""
        neighbours, count = self.neighbours, self.runs // 4
        positions = neighbours.by_run()
        for _ in range(rounds):
            if count < 2 or enough(self.peaks[0], self.summits[0]):
                break
            merits = self._merits()[0].ravel()[positions]
            runs = np.argsort(-merits.max(axis=1))[:count]
            runs = runs[merits[runs].max(axis=1) > self._merit_for(self.values + _GAIN)[0]]
            if len(runs) < 2:
                break
            picks = positions[runs, merits[runs].argmax(axis=1)]
            self._set(0, *neighbours.changed(np.zeros_like(runs), picks, None))
            if self.values[0] > self.peaks[0] + _CLEAR_GAIN:
                self.peaks[0], self.summits[0] = self.values[0], neighbours.states[0]
            else:
                self._set(0, runs, self.summits[0, runs])
                count = len(runs) // 2

    def _keep(self, w: int) -> None:
        """Plans of one value are taken to be the same plan."""
        self.finished.setdefault(round(self.peaks[w] / _GAIN / 100), self.summits[w].copy())
        if len(self.finished) > _KEPT:
            del self.finished[min(self.finished)]

    def best(self) -> list[Array]:
        for w in range(len(self.all)):
            self._keep(w)
        return [self.finished[value] for value in sorted(self.finished, reverse=True)]
