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
from ..tolerances import NOISE
from .pool import Pool, group_rows
from .request import PROOF

MAX_SLOTS = 5000
# A node's relaxation is solved to this gap. Its bound is true at any gap.
_NODE_TOL = 1e-6
# A node is enumerated if that takes fewer operations than this, about the cost of a relaxation.
_ENUMERATION_WORK = 300_000
# Rounding in a screened value, which comes from the inverse of a ridged M.
_SCREEN_ERROR = 1e-6


def branch_and_bound(
    pool: Pool,
    best: Array,
    best_value: float,
    known_bound: float,
    clock: Clock,
    report: Callable[[float, float], None],
    most_nodes: float = math.inf,
) -> tuple[Array, float, float]:
    """The best counts, their log value, and a bound on that of every plan.

    A node holds the plans with lower <= counts <= upper, and the best proportions within those
    limits bound them all. The node with the highest bound is split first, at the count that is
    farthest from whole.
    """
    relax, order = _node_relaxation(pool, clock), itertools.count()
    upper = np.minimum(np.tile(pool.quotas.upper, pool.blocks), np.repeat(pool.sizes, pool.n))
    lower = np.zeros_like(upper) if pool.blocks > 1 else pool.quotas.lower
    nodes = [(-known_bound, next(order), lower.astype(np.int32), upper.astype(np.int32))]
    while nodes and -nodes[0][0] > best_value + PROOF and not clock.expired and most_nodes >= 1:
        most_nodes -= 1
        report(best_value, -nodes[0][0])
        key, _, lower, upper = heapq.heappop(nodes)
        if (left := pool.runs - int(lower.sum())) < 0 or upper.sum() < pool.runs:
            continue
        upper = np.minimum(upper, lower + left)
        if _small_enough_to_list(pool, int((upper > lower).sum()), left):
            best, best_value = _enumerated(pool, lower, upper, left, best, best_value)
            continue
        log_upper, relaxed = relax(lower, upper)
        bound, whole = min(-key, log_upper), np.round(relaxed).astype(int)
        if bound > best_value + PROOF and (value := pool.log_value(whole)) > best_value:
            best, best_value = whole, value
        if bound > best_value:
            for child in _split(lower, upper, relaxed):
                heapq.heappush(nodes, (-bound, next(order), *child))
    return best, best_value, max(best_value, -nodes[0][0] if nodes else -math.inf)


def _node_relaxation(pool: Pool, clock: Clock) -> Callable[[Array, Array], tuple[float, Array]]:
    """From a node's limits to a bound on its log values, and the best fractional counts."""
    T, slots, _, m = pool.rows.shape
    candidates = Candidates(Stored(pool.rows), Basis.identity(T, m))
    matrix, low, high = _rows(pool)

    def relax(lower: Array, upper: Array) -> tuple[float, Array]:
        limits = Limits(lower / pool.runs, upper / pool.runs, matrix, low, high, [""] * len(low))
        task = Task(pool.objective, candidates, limits, pool.fixed)
        try:
            found = generate(task, Engine(), first_working_set(task), _NODE_TOL, clock)
        except (InfeasibleError, NotEstimableError):
            return -math.inf, lower
        except SolverError:  # the parent's bound still holds
            return math.inf, (lower + upper) / 2
        return found.log_upper, np.bincount(found.support, found.weights, slots) * pool.runs

    return relax


def _split(lower: Array, upper: Array, relaxed: Array) -> list[tuple[Array, Array]]:
    free = np.flatnonzero(upper > lower)
    i = free[np.abs(relaxed - np.round(relaxed))[free].argmax()]
    cut = np.clip(math.floor(relaxed[i]), lower[i], upper[i] - 1)
    raised, capped = lower.copy(), upper.copy()
    raised[i], capped[i] = cut + 1, cut
    return [(raised, upper), (lower, capped)]


def _small_enough_to_list(pool: Pool, free: int, left: int) -> bool:
    T, slots, _, m = pool.rows.shape
    work_per_plan = T * (m * m + left + slots)
    return not left or math.comb(free + left - 1, left) * work_per_plan < _ENUMERATION_WORK


def _rows(pool: Pool) -> tuple[sparse.csc_array | None, Array, Array]:
    """The linear constraints on the slots' weights."""
    count, n = pool.blocks, pool.n
    parts = [
        (sparse.csr_array(np.tile(pool.quotas.matrix, count)), pool.quotas.low, pool.quotas.high)
    ]
    if pool.quotas.groups is not None:
        shared = group_rows(pool.quotas.groups)
        limits = np.zeros(shared.shape[0]), np.ones(shared.shape[0])
        parts.append((sparse.hstack([shared] * count), *limits))
    if count > 1:
        bounded = np.flatnonzero((pool.quotas.lower > 0) | (pool.quotas.upper < pool.runs))
        totals = sparse.kron(np.ones((1, count)), sparse.eye_array(n), format="csr")[bounded]
        parts.append((totals, pool.quotas.lower[bounded], pool.quotas.upper[bounded]))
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
    for column in picks.T:
        plans[np.arange(len(picks)), column] += 1
    plans = plans[(plans <= upper).all(axis=1) & (pool.misses(plans) == 0)]
    if not len(plans):
        return best, best_value
    used = np.flatnonzero(upper)
    outer = pool.rows[:, used].swapaxes(2, 3) @ pool.rows[:, used]
    matrices = np.einsum("pk,tkij->tpij", plans[:, used] / pool.runs, outer, optimize=True)
    return best_screened(pool, matrices, lambda j: plans[j].astype(int), best, best_value)


def best_screened(
    pool: Pool, matrices: Array, counts_of: Callable[[int], Array], best: Array, best_value: float
) -> tuple[Array, float]:
    """Of plans with these (T, plans, m, m) matrices. Those that may be best are scored exactly."""
    screened = pool.objective.screen(np.linalg.inv(matrices + pool.background[..., None, :, :]))
    for j in np.argsort(-screened):
        if screened[j] < best_value - _SCREEN_ERROR:
            break
        if (value := pool.log_value(counts := counts_of(j))) > best_value + NOISE:
            best, best_value = counts, value
    return best, best_value
