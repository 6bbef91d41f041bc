"""Tabu search over swaps: always make the best swap allowed, even one for the worse.

Counts have a slot for each candidate in each block. Swaps are compared by their screened log
value, which is quick and may be too high. `record` is the screened value of the best plan, and a
walk's `peak` the highest since its restart. Only a plan that beats the record is scored exactly.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..criteria.objective import Exchange, Objective
from ..information.factor import cholesky_root, floored_root
from ..running import Clock
from .pool import Pool

# A swap gains if it adds this much to the log value. The update formulas' rounding is below that.
GAIN = 1e-10
# The least eigenvalue used for an M too near singular to factor, well below the pool's ridge.
_LEAST_EIGENVALUE = 1e-9
# Below this many parameters, a call costs more than the factorisation that it makes.
_SMALL = 8
# A step scores the swaps of at most this many distinct runs, drawn at random.
MOST_LEAVING = 80
# The search takes up to this many steps to find a first valid plan, whatever its budget. A user's
# own criterion is too slow for more than the second figure.
_STEPS_TO_FIND_A_PLAN, _COSTLY_STEPS = 3000, 50
# A small pool has few plans, so it gets only so many steps for each slot that each run could take.
_STEPS_PER_CHOICE = 20
# The price of breaking a constraint changes by this factor at each step, so that the walk keeps
# near the boundary. It stays within these limits, the lower one divided by the number of runs.
_PENALTY_FACTOR, _LEAST_PENALTY, _MOST_PENALTY = 1.3, 1e-4, 1e6
# A floor's miss is in log value, where one run makes about this much less difference than in a row.
_FLOOR_WEIGHT = 10


class _Restart(NamedTuple):
    """Each run moves from `least * moves` to `moves` times. `patience` idle swaps end the walk."""

    moves: float
    least: float
    patience: int


# These get equal shares of the steps. Two-level problems yield to short walks from a lightly
# shaken best plan, and others to long walks from a random one.
_RESTARTS = (_Restart(0.45, 0, 15), _Restart(6.0, 1 / 3, 120))


class _Swap(NamedTuple):
    """One run moves between two slots of a block."""

    leaving: int
    entering: int
    screened: float
    feasible: bool

    def beats(self, record: float) -> bool:
        return self.feasible and self.screened > record + GAIN


def tabu_search(
    pool: Pool,
    start: Array,
    steps: int,
    enough: float,
    rng: np.random.Generator,
    clock: Clock,
    report: Callable[[float], None],
    greedy: bool = False,
) -> tuple[Array, float]:
    """The best counts met in `steps` swaps, and their log value. It stops on reaching `enough`.

    Each step scores the swap of every run for every candidate, less a penalty for broken
    constraints. It takes the best that does not undo a recent one, unless a barred swap beats the
    record. A `greedy` search ends where no swap beats the record.
    """
    best, best_value = start, pool.log_value(start)
    record = pool.screened(start) if best_value > -math.inf else -math.inf
    walk = _Walk(pool, start, rng)
    most = _COSTLY_STEPS if pool.objective.signed else _STEPS_TO_FIND_A_PLAN
    to_find = min(most, _STEPS_PER_CHOICE * len(start) * pool.runs)
    for step in range(1, max(steps, to_find) + 1):
        valid = best_value > -math.inf
        if valid and (step > steps or best_value >= enough or clock.expired):
            break
        if walk.stale(step):
            walk.restart(best if valid else walk.counts, step)
        if (swap := walk.best_swap()) is None:
            break
        if not swap.beats(record):
            if greedy and valid:
                break
            swap = walk.best_allowed_swap(step) or swap
        walk.make(swap, step)
        if swap.beats(record) and (exact := pool.log_value(walk.counts)) > best_value:
            best, best_value, record = walk.counts.copy(), exact, pool.screened(walk.counts)
        report(best_value)
    return best, best_value


class _Walk:
    """The current plan, with the memory that bars swaps and the penalty on broken constraints."""

    # From `best_swap`: the slots that may lose a run, and (out, n) figures for their swaps.
    out: Array
    values: Array
    misses: Array | None
    merits: Array

    def __init__(self, pool: Pool, start: Array, rng: np.random.Generator) -> None:
        self.pool, self.counts, self.rng, self.penalty = pool, start.copy(), rng, 1 / pool.runs
        # The steps until which a slot may not gain a run, and may not lose one.
        self.barred_until, self.held_until = np.zeros((2, len(start)), dtype=int)
        self.manner, self.spent = 0, [0] * len(_RESTARTS)
        self.peak, self.peaked_at = -math.inf, 0

    def stale(self, step: int) -> bool:
        return step - self.peaked_at > min(_RESTARTS[self.manner].patience, 4 * self.pool.runs)

    def restart(self, origin: Array, step: int) -> None:
        self.manner = self.spent.index(min(self.spent))
        restart = _RESTARTS[self.manner]
        moves = restart.moves * self.rng.uniform(restart.least, 1)
        self.counts = _shaken(self.pool, origin, moves, self.rng)
        self.peak, self.peaked_at = -math.inf, step

    def best_swap(self) -> _Swap | None:
        """Score the swaps from the current plan, and give the best, barred or not."""
        pool, counts = self.pool, self.counts
        out = np.flatnonzero(counts if pool.blocks > 1 else counts > pool.quotas.lower)
        if not len(out):
            return None
        if len(out) > MOST_LEAVING:
            out = np.sort(self.rng.choice(out, MOST_LEAVING, replace=False))
        self.out, (self.values, self.misses) = out, _swap_scores(pool, counts, out)
        misses = self.misses
        self.merits = self.values if misses is None else self.values - self.penalty * misses
        return self._highest(self.merits)

    def best_allowed_swap(self, step: int) -> _Swap | None:
        """Among the swaps just scored, the best that is not barred."""
        merits, n = self.merits.copy(), self.pool.n
        merits[self.held_until[self.out] > step] = -np.inf
        for block, barred in enumerate((self.barred_until > step).reshape(-1, n)):
            merits[np.ix_(self.out // n == block, barred)] = -np.inf
        return self._highest(merits)

    def _highest(self, merits: Array) -> _Swap | None:
        n = self.pool.n
        i, j = divmod(int(merits.argmax()), n)
        if merits[i, j] == -np.inf:
            return None
        feasible = self.misses is None or self.misses[i, j] == 0
        return _Swap(self.out[i], self.out[i] // n * n + j, self.values[i, j], feasible)

    def make(self, swap: _Swap, step: int) -> None:
        n = self.pool.n
        self.counts[swap.leaving] -= 1
        self.counts[swap.entering] += 1
        self.spent[self.manner] += 1
        # Random tenures break cycles, and a small pool cannot spare many candidates.
        tenure = self.rng.integers(min(n // 4, 4) + 1, min(n, 27) + 3)
        self.barred_until[swap.leaving] = step + tenure
        self.held_until[swap.entering] = step + self.rng.integers(1, 3)
        if swap.feasible:
            self.penalty = max(self.penalty / _PENALTY_FACTOR, _LEAST_PENALTY / self.pool.runs)
        else:
            self.penalty = min(self.penalty * _PENALTY_FACTOR, _MOST_PENALTY)
        if swap.beats(self.peak):
            self.peak, self.peaked_at = swap.screened, step


def root_for_swaps(matrices: Array) -> Array:
    """A root of each M's inverse. Many small ones are quicker in one call to `eigh`."""
    many_small = len(matrices) > 1 and matrices.shape[1] < _SMALL
    root = None if many_small else cholesky_root(matrices)
    return floored_root(matrices, _LEAST_EIGENVALUE) if root is None else root


def _swap_scores(pool: Pool, counts: Array, out: Array) -> tuple[Array, Array | None]:
    """(out, n): screened log values, and any constraints' misses, for swaps within a block."""
    n, matrices = pool.n, pool.matrices(counts)
    root = root_for_swaps(matrices)
    scale, exchanges = 1 / math.sqrt(pool.runs), []
    for block in range(pool.blocks):
        leaving, entering = out[out // n == block], slice(block * n, (block + 1) * n)
        exchanges.append(
            Exchange(matrices, root, pool.rows[:, leaving], pool.rows[:, entering], scale)
        )

    def screened(objective: Objective) -> Array:
        each = [objective.swaps(exchange) for exchange in exchanges]
        return each[0] if len(each) == 1 else np.concatenate(each)

    values, quotas = screened(pool.objective), pool.quotas
    totals, origin = pool.totals(counts), out % n
    values[np.arange(len(out)), origin] = -np.inf
    misses = [
        _FLOOR_WEIGHT * np.maximum(f.level.high - screened(f.objective), 0) for f in pool.floors
    ]
    if pool.blocks == 1:
        values[:, totals >= quotas.upper] = -np.inf
    elif quotas.lower.any() or quotas.upper.min() < pool.runs:
        # Trading runs between blocks takes two swaps, and the first may break a bound.
        now = pool.bound_misses(totals)
        more, fewer = pool.bound_misses(totals + 1) - now, pool.bound_misses(totals - 1) - now
        misses.append(now.sum() + fewer[origin, None] + more)
    if (groups := quotas.groups) is not None:
        held = pool.group_counts(totals)
        rest = held[groups] - (groups[origin, None] == groups)
        misses.append(np.maximum(held - 1, 0).sum() - (held[groups[origin], None] > 1) + (rest > 0))
    if len(quotas.matrix):
        without = quotas.matrix @ totals - quotas.matrix.T[origin]
        misses.append(pool.row_misses(without[:, None] + quotas.matrix.T))
    return values, functools.reduce(np.add, misses) if misses else None


def _shaken(pool: Pool, counts: Array, moves: float, rng: np.random.Generator) -> Array:
    """A plan after so many random moves within blocks for each run, up to 60 runs."""
    n, counts = pool.n, counts.copy()
    for _ in range(2 + int(moves * min(pool.runs, 60))):
        totals = pool.totals(counts)
        leaving = np.flatnonzero((counts > 0) & np.tile(totals > pool.quotas.lower, pool.blocks))
        entering = np.flatnonzero(totals < pool.quotas.upper)
        if len(leaving) and len(entering):
            slot = leaving[rng.integers(len(leaving))]
            counts[slot] -= 1
            counts[slot // n * n + entering[rng.integers(len(entering))]] += 1
    return counts
