"""A first working set, which can meet the linear constraints and spans all that they allow."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..checks import Array
from ..constraints.limits import row_sizes
from ..errors import InfeasibleError, NotEstimableError
from ..information.factor import factorise
from ..task import Task


def first_working_set(task: Task) -> Array:
    candidates, limits = task.candidates, task.limits
    if not limits.per_candidate:
        return candidates.support_at(candidates.spanning)
    room = limits.upper - limits.lower
    total = 1 - limits.lower.sum()
    spanning = candidates.spanning[room[candidates.spanning] > 0]
    if limits.matrix is not None:
        index = _feasible_support(task, spanning)
    else:
        m = candidates.basis.rank
        order = np.argsort(-candidates.scores(np.tile(np.eye(m), (task.prior_size, 1, 1))))
        order = order[room[order] > 0]
        index = np.union1d(
            spanning, order[: np.searchsorted(np.cumsum(room[order]), 1.3 * total) + 1]
        )
    index = index if total > 1e-12 else index[:0]
    while True:
        factor = factorise(candidates.rows(index), np.ones(len(index)), task.base)
        if factor.null is None or total <= 1e-12:
            break
        # Look for feasible weights that reach a direction which is still missing.
        reach = candidates.scores(factor.null) * (room > 0)
        reach[reach < 1e-18] = 0
        if limits.matrix is None:
            found = np.flatnonzero(reach == reach.max())[:1]
        else:
            found = np.flatnonzero(_lp(task, np.arange(len(room)), -reach).x > 1e-10)
        if not reach[found].any() or np.isin(found, index).all():
            break
        index = np.union1d(index, found)
    if task.log_value(factor) == -np.inf:
        raise NotEstimableError(
            "The constraints leave too few candidates with any weight to estimate the target."
        )
    if limits.custom:
        limits.custom.require_feasible(limits.linear_on(limits.custom.weights))
        return np.flatnonzero(room > 0) if len(index) else index
    return index


def _system(task: Task, index: Array) -> tuple[Any, Array]:
    """G x <= h for the weights above their lower bounds, rows scaled to unit size."""
    limits = task.limits
    sizes, used = row_sizes(limits.matrix), limits.matrix @ limits.lower
    matrix = sparse.diags_array(1 / sizes) @ limits.matrix[:, index]
    right = np.concatenate([(limits.high - used) / sizes, (used - limits.low) / sizes])
    return sparse.vstack([matrix, -matrix], format="csc"), np.minimum(right, 2)


def _lp(task: Task, index: Array, cost: Array, extra: Any = None, rows: Any = None) -> Any:
    """Minimise over x on `index`, with one more variable whose column in G is `extra`."""
    limits = task.limits
    G, h = _system(task, index)
    room = (limits.upper - limits.lower)[index]
    ones = np.ones((1, len(index)))
    if extra is not None:
        G, room = sparse.hstack([G, np.full((len(h), 1), extra)]), np.append(room, 2)
        ones = np.append(ones, [[0]], axis=1)
    if rows is not None:
        G, h = sparse.vstack([G, rows]), np.append(h, np.zeros(rows.shape[0]))
    options = {"primal_feasibility_tolerance": 1e-10, "presolve": False}
    total = [1 - limits.lower.sum()]
    return linprog(cost, G, h, ones, total, np.column_stack([0 * room, room]), options=options)


def _feasible_support(task: Task, spanning: Array) -> Array:
    """The support of feasible weights that give the spanning candidates as much as they can."""
    size = task.candidates.size
    sample = np.union1d(spanning, task.candidates.sample[0][::4])
    for index in (sample, np.arange(size)):
        last = np.eye(1, len(index) + 1, len(index))[0]
        picks = sparse.eye_array(size, format="csr")[spanning][:, index]
        rows = sparse.hstack([-picks, np.ones((len(spanning), 1))])
        result = _lp(task, index, -last, 0.0, rows)
        if result.success:
            return index[result.x[:-1] > 1e-12]
    result = _lp(task, index, last, -1.0)
    prices = result.ineqlin.marginals.reshape(2, -1) if result.success else np.ones((1, 1))
    culprits = [
        task.limits.labels[int(row)] for row in np.flatnonzero(np.abs(prices).max(axis=0) > 1e-9)
    ]
    raise InfeasibleError(
        f"No weights that sum to 1{' within the Bounds' * task.limits.bounded} can meet "
        f"{' together with '.join(culprits[:6])}{' and more' * (len(culprits) > 6)}. "
        "Limits apply to proportions: divide a total budget by the number of runs."
    )
