"""Branch and bound on the counts. Every bound is a certificate for a convex relaxation."""

import heapq
import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..checks import Array
from ..constraints.limits import Limits
from ..errors import InfeasibleError, NotEstimableError, SolverError
from ..information.basis import Basis
from ..information.candidates import Candidates
from ..information.sources import Stored
from ..running import Clock
from ..solvers.anchors import first_working_set
from ..solvers.column_generation import generate
from ..solvers.engine import Engine
from ..task import Task
from .pool import Pool

# A plan is proved optimal if no other can be better by more than this fraction.
PROOF = 1e-7
MAX_SLOTS = 5000


def branch_and_bound(
    pool: Pool,
    best: Array,
    best_value: float,
    ceiling: float,
    clock: Clock,
    report: Callable[[float, float], None],
) -> tuple[Array, float, float]:
    """The best plan, its log value, and a bound on that of every plan. Shortlist bound first."""
    T, slots, _, m = pool.rows.shape
    candidates = Candidates(Stored(pool.rows), Basis.identity(T, m))
    matrix, low, high = _rows(pool)
    blocked, order = len(pool.sizes) > 1, itertools.count()
    upper = np.minimum(np.tile(pool.upper, len(pool.sizes)), np.repeat(pool.sizes, len(pool.lower)))
    lower = np.zeros(slots, dtype=np.int32) if blocked else pool.lower.astype(np.int32)
    nodes = [(-ceiling, next(order), lower, upper.astype(np.int32))]
    while nodes and -nodes[0][0] > best_value + PROOF and not clock.expired:
        report(best_value, -nodes[0][0])
        key, _, lower, upper = heapq.heappop(nodes)
        bound, left = -key, pool.runs - int(lower.sum())
        if left < 0 or upper.sum() < pool.runs:
            continue
        upper = np.minimum(upper, lower + left)
        free = np.flatnonzero(upper > lower)
        if not left or math.comb(len(free) + left - 1, left) * T * (m * m + left + slots) < 300_000:
            best, best_value = _enumerated(pool, lower, upper, left, best, best_value)
            continue
        limits = Limits(lower / pool.runs, upper / pool.runs, matrix, low, high, [""] * len(low))
        task, relaxed = Task(pool.objective, candidates, limits, pool.fixed), (lower + upper) / 2
        try:
            found = generate(task, Engine(), first_working_set(task), 1e-6, clock)
            bound, relaxed = min(bound, found.log_upper), np.zeros(slots)
            relaxed[found.support] = found.weights * pool.runs
        except (InfeasibleError, NotEstimableError):
            continue
        except SolverError:
            pass  # the parent's bound still holds
        if (
            bound > best_value + PROOF
            and (value := pool.log_value(np.round(relaxed).astype(int))) > best_value
        ):
            best, best_value = np.round(relaxed).astype(int), value
        i = free[np.abs(relaxed - np.round(relaxed))[free].argmax()]
        split = np.clip(math.floor(relaxed[i]), lower[i], upper[i] - 1)
        raised, capped = lower.copy(), upper.copy()
        raised[i], capped[i] = split + 1, split
        if bound > best_value:
            for child in ((raised, upper), (lower, capped)):
                heapq.heappush(nodes, (-bound, next(order), *child))
    return best, best_value, max(best_value, -nodes[0][0] if nodes else -math.inf)


def _rows(pool: Pool) -> tuple[sparse.csc_array | None, Array, Array]:
    """The linear constraints on the slots' weights."""
    count, n = len(pool.sizes), len(pool.lower)
    parts = [(sparse.csr_array(np.tile(pool.matrix, count)), pool.low, pool.high)]
    if count > 1:
        bounded = np.flatnonzero((pool.lower > 0) | (pool.upper < pool.runs))
        totals = sparse.kron(np.ones((1, count)), sparse.eye_array(n), format="csr")[bounded]
        parts.append((totals, pool.lower[bounded], pool.upper[bounded]))
        parts.append(
            (sparse.kron(sparse.eye_array(count), np.ones((1, n))), pool.sizes, pool.sizes)
        )
    matrices, low, high = zip(*parts)
    matrix = sparse.csc_array(sparse.vstack(matrices))
    return (
        matrix if matrix.shape[0] else None,
        np.concatenate(low) / pool.runs,
        np.concatenate(high) / pool.runs,
    )


def _enumerated(
    pool: Pool, lower: Array, upper: Array, left: int, best: Array, best_value: float
) -> tuple[Array, float]:
    """Settle a small node by screening all of its plans at once."""
    free = np.flatnonzero(upper > lower)
    picks = np.array(list(itertools.combinations_with_replacement(free, left)), dtype=int)
    plans = np.tile(lower, (len(picks), 1))
    np.add.at(plans, (np.arange(len(picks))[:, None], picks), 1)
    plans = plans[(plans <= upper).all(axis=1) & (pool.misses(plans) == 0)]
    if not len(plans):
        return best, best_value
    used = np.flatnonzero(upper)
    outer = pool.rows[:, used].swapaxes(2, 3) @ pool.rows[:, used]
    matrices = np.einsum("pk,tkij->tpij", plans[:, used] / pool.runs, outer, optimize=True)
    ceilings = pool.objective.screen(np.linalg.inv(matrices + pool.background[..., None, :, :]))
    for j in np.argsort(-ceilings):
        if ceilings[j] < best_value - 1e-6:
            break
        if (value := pool.log_value(plans[j])) > best_value + 1e-12:
            best, best_value = plans[j].astype(int), value
    return best, best_value
