"""Tabu search over swaps: always make the best swap allowed, even one for the worse."""

import math
from collections.abc import Callable

import numpy as np

from ..checks import Array
from ..criteria.objective import Exchange
from ..information.factor import cholesky_root, floored_root
from ..running import Clock
from .pool import Pool

_MOST_LEAVING = 80
# Two kinds of restart get equal shares of the steps. Two-level problems yield to short walks from
# a lightly shaken best plan, and others to long walks from a random one.
# Each is (the share of runs that may be moved, the swaps without gain that end the walk).
_RESTARTS = ((0.45, 15), (6.0, 120))


def _swap_scores(pool: Pool, counts: Array, out: Array) -> tuple[Array, Array | None]:
    """(out, candidates): screened log values and constraint misses, for swaps within a block."""
    n, scale = len(pool.lower), 1 / math.sqrt(pool.runs)
    matrices = pool.matrices(counts)
    if len(matrices) > 1 or (root := cholesky_root(matrices)) is None:
        root = floored_root(matrices, 1e-9)
    values, misses = [], []
    for block in range(len(pool.sizes)):
        leaving = pool.rows[:, out[out // n == block]]
        swap = Exchange(matrices, root, leaving, pool.rows[:, block * n : (block + 1) * n], scale)
        values.append(pool.objective.swaps(swap))
        misses.append(
            sum(10 * np.maximum(f.level.high - f.objective.swaps(swap), 0) for f in pool.floors)
        )
    value = values[0] if len(values) == 1 else np.concatenate(values)
    miss = np.concatenate(misses) if pool.floors else None
    totals, origin = pool.totals(counts), out % n
    if len(pool.sizes) == 1:
        value[:, totals >= pool.upper] = -np.inf
    elif pool.lower.any() or pool.upper.min() < pool.runs:
        # Trading runs between blocks takes two swaps, and the first may break a bound.
        now = pool.bound_misses(totals)
        more, fewer = pool.bound_misses(totals + 1) - now, pool.bound_misses(totals - 1) - now
        miss = now.sum() + fewer[origin, None] + more + (0 if miss is None else miss)
    if len(pool.matrix):
        sums = (pool.matrix @ totals - pool.matrix.T[origin])[:, None] + pool.matrix.T
        miss = pool.row_misses(sums) + (0 if miss is None else miss)
    value[np.arange(len(out)), origin] = -np.inf
    return value, miss


def tabu_search(
    pool: Pool,
    start: Array,
    steps: int,
    ceiling: float,
    rng: np.random.Generator,
    clock: Clock,
    report: Callable[[float], None],
    greedy: bool = False,
) -> tuple[Array, float]:
    """The best plan met in `steps` swaps, and its log value. It stops on reaching `ceiling`.

    Until it has a valid plan it ignores both `steps` and the clock, for a bounded while.
    """
    n, counts = len(pool.lower), start.copy()
    best, best_value = start, pool.log_value(start)
    record = _screened(pool, start) if best_value > -math.inf else -math.inf
    barred_until, held_until = np.zeros((2, len(counts)), dtype=int)
    kind, spent = 0, [0, 0]
    peak, peaked_at, penalty = -math.inf, 0, 1 / pool.runs
    for step in range(1, max(steps, 3000) + 1):
        if best_value > -math.inf and (step > steps or best_value >= ceiling or clock.expired):
            break
        if step - peaked_at > min(_RESTARTS[kind][1], 4 * pool.runs):
            kind = int(spent[1] < spent[0])
            share = _RESTARTS[kind][0] * rng.uniform(kind / 3, 1)
            counts = _shaken(pool, best if best_value > -math.inf else counts, share, rng)
            peak, peaked_at = -math.inf, step
        spent[kind] += 1
        out = np.flatnonzero(counts if len(pool.sizes) > 1 else counts > pool.lower)
        if not len(out):
            break
        if len(out) > _MOST_LEAVING:
            out = np.sort(rng.choice(out, _MOST_LEAVING, replace=False))
        value, miss = _swap_scores(pool, counts, out)
        merit = value if miss is None else value - penalty * miss
        i, j = divmod(int(merit.argmax()), n)
        if merit[i, j] == -np.inf:
            break
        if not (value[i, j] > record + 1e-10 and (miss is None or miss[i, j] == 0)):
            if greedy and best_value > -math.inf:
                break
            allowed = merit.copy()
            allowed[held_until[out] > step] = -np.inf
            for block, barred in enumerate((barred_until > step).reshape(-1, n)):
                allowed[np.ix_(out // n == block, barred)] = -np.inf
            if allowed.flat[second := int(allowed.argmax())] > -np.inf:
                i, j = divmod(second, n)
        entering = out[i] // n * n + j
        counts[out[i]] -= 1
        counts[entering] += 1
        barred_until[out[i]] = step + rng.integers(min(n // 4, 4) + 1, min(n, 27) + 3)
        held_until[entering] = step + rng.integers(1, 3)
        feasible = miss is None or miss[i, j] == 0
        penalty = max(penalty / 1.3, 1e-4 / pool.runs) if feasible else min(penalty * 1.3, 1e6)
        if feasible and value[i, j] > peak + 1e-10:
            peak, peaked_at = value[i, j], step
        if (
            feasible
            and value[i, j] > record + 1e-10
            and (exact := pool.log_value(counts)) > best_value
        ):
            best, best_value, record = counts.copy(), exact, _screened(pool, counts)
        report(best_value)
    return best, best_value


def _screened(pool: Pool, counts: Array) -> float:
    return float(pool.objective.screen(np.linalg.inv(pool.matrices(counts))[:, None])[0])


def _shaken(pool: Pool, counts: Array, share: float, rng: np.random.Generator) -> Array:
    """A plan with a share of its runs moved at random within their blocks."""
    n, counts = len(pool.lower), counts.copy()
    for _ in range(2 + int(share * min(pool.runs, 60))):
        totals = pool.totals(counts)
        leaving = np.flatnonzero((counts > 0) & np.tile(totals > pool.lower, len(pool.sizes)))
        entering = np.flatnonzero(totals < pool.upper)
        if len(leaving) and len(entering):
            slot = leaving[rng.integers(len(leaving))]
            counts[slot] -= 1
            counts[slot // n * n + entering[rng.integers(len(entering))]] += 1
    return counts
