"""A first working set, which can meet the linear constraints and spans all that they allow."""

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from ..backends import interruptibly
from ..certificates.bounds import filling
from ..checks import Array
from ..constraints.limits import row_sizes
from ..errors import InfeasibleError, NotEstimableError
from ..information.factor import Factor, factorise
from ..task import Task
from ..tolerances import LP_TOL, WHOLE_SUM

# The score, in a direction of mean square 1, of a row that only rounding takes there.
_UNREACHED = 1e-18
# Under bounds alone, the first candidates have room for this much more than the weight to place.
_SPARE_ROOM = 1.3
# An error names at most so many of the rows at fault.
_MOST_NAMED = 6


def first_working_set(task: Task) -> Array:
    """Its support, which is empty if the lower bounds use up all the weight."""
    candidates, limits = task.candidates, task.limits
    if not limits.per_candidate:
        return candidates.support_at(candidates.spanning)
    room, total = limits.room, limits.spare
    spanning = candidates.spanning[room[candidates.spanning] > 0]
    if limits.matrix is None:
        index = np.union1d(spanning, _longest_rows(task, room, _SPARE_ROOM * total))
    else:
        index = _feasible_support(task, spanning)
    index = _spanning_all(task, index, room) if total > WHOLE_SUM else index[:0]
    if (factor := _evenly(task, index)).null is not None and task.log_value(factor) == -np.inf:
        raise NotEstimableError(
            "The constraints leave too few candidates with any weight to estimate the target."
        )
    if limits.custom:
        limits.custom.require_feasible(limits.linear_on)
        return np.flatnonzero(room > 0) if len(index) else index
    return index


def _evenly(task: Task, index: Array) -> Factor:
    return factorise(task.candidates.rows(index), np.ones(len(index)), task.base)


def _longest_rows(task: Task, room: Array, total: float) -> Array:
    """The candidates with the most information, until they have room for `total`."""
    identity = np.tile(np.eye(task.candidates.basis.rank), (task.prior_size, 1, 1))
    longest = filling(task.candidates.scores(identity), room, total)
    return longest[room[longest] > 0]


def _spanning_all(task: Task, index: Array, room: Array) -> Array:
    """Add the support of feasible weights that reach a missing direction, while there are any."""
    while (missing := _evenly(task, index).null) is not None:
        reach = task.candidates.scores(missing) * (room > 0)
        reach[reach < _UNREACHED] = 0
        if task.limits.matrix is None:
            found = np.array([reach.argmax()])
        else:
            found = np.flatnonzero(_lp(task, np.arange(len(room)), -reach).x > LP_TOL)
        if not reach[found].any() or np.isin(found, index).all():
            break
        index = np.union1d(index, found)
    return index


def _system(task: Task, index: Array) -> tuple[sparse.sparray, Array]:
    """G x <= h for the weights above their lower bounds, rows scaled to unit size."""
    limits = task.limits
    assert limits.matrix is not None
    sizes, used = row_sizes(limits.matrix), limits.matrix @ limits.lower
    matrix = sparse.diags_array(1 / sizes) @ limits.matrix[:, index]
    right = np.concatenate([(limits.high - used) / sizes, (used - limits.low) / sizes])
    return sparse.vstack([matrix, -matrix], format="csc"), np.minimum(right, 2)


def _lp(
    task: Task,
    index: Array,
    cost: Array,
    extra: float | None = None,
    rows: sparse.sparray | None = None,
) -> OptimizeResult:
    """Minimise over x on `index`, with one more variable whose column in G is `extra`.

    Further `rows` may not be positive.
    """
    limits = task.limits
    G, h = _system(task, index)
    room = limits.room[index]
    ones = np.ones((1, len(index)))
    if extra is not None:
        G, room = sparse.hstack([G, np.full((len(h), 1), extra)]), np.append(room, 2)
        ones = np.append(ones, [[0]], axis=1)
    if rows is not None:
        G, h = sparse.vstack([G, rows]), np.append(h, np.zeros(rows.shape[0]))
    options = {"primal_feasibility_tolerance": LP_TOL, "presolve": False}
    total = [limits.spare]
    bounds = np.column_stack([0 * room, room])
    return interruptibly(lambda: linprog(cost, G, h, ones, total, bounds, options=options))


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
            return index[result.x[:-1] > WHOLE_SUM]
    result = _lp(task, index, last, -1.0)  # the least miss, whose prices name the rows at fault
    prices = result.ineqlin.marginals.reshape(2, -1) if result.success else np.ones((1, 1))
    priced = np.flatnonzero(np.abs(prices).max(axis=0) > 10 * LP_TOL)
    culprits = " together with ".join(task.limits.labels[int(row)] for row in priced[:_MOST_NAMED])
    within = " within the Bounds" if task.limits.bounded else ""
    more = " and more" if len(priced) > _MOST_NAMED else ""
    raise InfeasibleError(
        f"No weights that sum to 1{within} can meet {culprits}{more}. "
        "Limits apply to proportions: divide a total budget by the number of runs."
    )
