"""On a region, one support point for each cluster."""

import contextlib
import math
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ..checks import Array
from ..errors import SolverError
from ..information.continuum import Continuum
from ..information.factor import factorise
from ..running import Clock
from ..task import Task
from ..tolerances import ROUNDING
from .engine import Engine
from .pruning import pruned
from .simple_points import simplified
from .solution import Solution
from .working_set import Attempt, WorkingSet

# Points further apart than this share of a range are never one cluster.
_CLUSTER_WIDTH = 0.1
# The search places a point to about this share of a range.
_PLACED = 1e-5
# Tried in turn: what a merger may cost, and the weight below which a point is dropped.
_MERGERS = ((1e-3, 1e-3), (1e-4, 1e-5), (1e-6, 1e-6), (1e-8, 1e-8), (1e-11, 1e-11), (-1, 0))
# A weight below this share of the largest is dropped if the others can make up for it.
_SLIGHT = 1e-2
# Merged points are given new weights to this accuracy, from about the second figure away.
_ACCURACY, _MERGED_GAP = 1e-11, 1e-4
# A target further than this from the span is not within a nudge. The second is the step of a
# forward difference, near the root of EPS, and the third how far such a difference can be trusted.
_FAR, _NUDGE, _NUDGE_RANK = 0.05, 1e-7, 1e-5
# The most nudges. Gauss-Newton steps from so near need only a few.
_MOST_NUDGES = 8
# Even past the time limit, a design on merged points is worth these seconds.
_GRACE = 0.2


def continuum_of(task: Task) -> Continuum:
    assert isinstance(task.candidates, Continuum), "only the solvers for regions ask for this"
    return task.candidates


def merged(continuum: Continuum, points: Array, weights: Array, loss: float) -> tuple[Array, Array]:
    """Replace close points by their centre of mass, while that costs about `loss` or less.

    The cost is Ward's: the squared distance between whitened rows, times w_a w_b / (w_a + w_b).
    """
    images = _images(continuum, points)
    size = math.sqrt(weights @ (images**2).sum(axis=1) / weights.sum())
    images = images / size
    # Each cluster remembers its heaviest member, and that member's weight.
    heaviest, most, points, weights = points.copy(), weights.copy(), points.copy(), weights.copy()
    while len(points) > 1:
        costs = cdist(images, images, "sqeuclidean") / (1 / weights + 1 / weights[:, None])
        costs[cdist(points, points, "chebyshev") > _CLUSTER_WIDTH] = np.inf
        np.fill_diagonal(costs, np.inf)
        # Merge every pair that are each other's cheapest partner.
        a, b = np.arange(len(points)), costs.argmin(axis=1)
        pairs = (b[b] == a) & (a < b) & (costs[a, b] <= loss)
        if not pairs.any():
            break
        a, b = a[pairs], b[pairs]
        share = (weights[b] / (weights[a] + weights[b]))[:, None]
        points[a] += share * (points[b] - points[a])
        images[a] += share * (images[b] - images[a])
        heaviest[a] = np.where((most[b] > most[a])[:, None], heaviest[b], heaviest[a])
        weights[a], most[a] = weights[a] + weights[b], np.maximum(most[a], most[b])
        points, weights, images, heaviest, most = (
            np.delete(values, b, axis=0) for values in (points, weights, images, heaviest, most)
        )
    points, inside = continuum.region.project(points)
    # Across a kink, a peak or many decades, the centre of mass is not like the cluster at all.
    centres, members = (_images(continuum, at) / size for at in (points, heaviest))
    like = _distances(centres, images) <= _distances(members, images)
    return np.where((inside & like)[:, None], points, heaviest), weights


def _images(continuum: Continuum, points: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return continuum.rows(points).swapaxes(0, 1).reshape(len(points), -1)


def _distances(a: Array, b: Array) -> Array:
    return np.linalg.norm(a - b, axis=-1)


def consolidated(
    task: Task, solution: Solution, engine: Engine, tol: float, clock: Clock
) -> Solution:
    """The same design with one point for each cluster, if that keeps the tolerance."""
    continuum, used = continuum_of(task), solution.weights > 0
    solution = replace(solution, support=solution.support[used], weights=solution.weights[used])
    spare = max((tol - solution.gap) / 2, tol / 100)
    for loss, dust in _MERGERS:
        points, weights = merged(continuum, solution.support, solution.weights, loss)
        points, weights = points[weights > dust], weights[weights > dust]
        points = _estimable(task, points)
        points = simplified(task, points, weights, solution.dual)
        working = WorkingSet(task.on_rows(continuum.raw(points)), np.arange(len(points)))
        if not working.estimates(x := weights / weights.sum()):
            continue
        if working.score(x) < solution.log_value - 100 * _ACCURACY:
            attempt = Attempt(_ACCURACY, x, _MERGED_GAP)
            briefly = Clock(max(clock.remaining, _GRACE))
            with contextlib.suppress(SolverError):
                x = engine.solve(working, attempt, spare, briefly).weights
        if (log_value := working.score(x)) > solution.log_value - spare:
            trial = replace(solution, support=working.index, weights=x, log_value=log_value)
            trial = pruned(working.task, trial, engine, tol, clock)
            trial = _without_dust(working.task, trial, engine, solution.log_value - spare, clock)
            kept = points[trial.support]
            order = np.lexsort(np.hstack([(kept / _PLACED).round(), kept]).T[::-1])
            points, weights = points[trial.support[order]], trial.weights[order]
            return replace(solution, support=points, weights=weights, log_value=trial.log_value)
    return solution


def _without_dust(
    task: Task, found: Solution, engine: Engine, least: float, clock: Clock
) -> Solution:
    """Where the weights are not unique, the fewest points can include some with next to none."""
    keep = found.weights > _SLIGHT * found.weights.max()
    if keep.all() or clock.expired:
        return found
    working = WorkingSet(task, found.support[keep])
    x = found.weights[keep] / found.weights[keep].sum()
    if not working.estimates(x):
        return found
    with contextlib.suppress(SolverError):
        best = engine.solve(
            working, Attempt(_ACCURACY, x, _MERGED_GAP), found.log_value - least, clock
        )
        if best.log_value > least and best.weights.min() > found.weights.min():
            return replace(
                found, support=best.support, weights=best.weights, log_value=best.log_value
            )
    return found


def _estimable(task: Task, points: Array) -> Array:
    """Nudge a singular design's points until the target lies exactly in the span of their rows.

    This is Gauss-Newton on the target's part in the null space, over the interior coordinates.
    """
    continuum = continuum_of(task)
    d, ones = continuum.region.dimension, np.ones(len(points))
    terms = [term for objective in task.objectives for term in objective.terms]

    def outside(rows: Array) -> Array:
        null = factorise(rows, ones, task.fixed).null
        null = np.zeros((len(rows), rows.shape[3], 1)) if null is None else null
        onto = null @ null.swapaxes(1, 2)
        return np.concatenate([(onto[term.prior_points] @ term.span).ravel() for term in terms])

    for _ in range(_MOST_NUDGES):
        miss = outside(rows := continuum.rows(points))
        free = np.argwhere((points[:, :d] > 0) & (points[:, :d] < 1))
        if not ROUNDING < np.abs(miss).max() < _FAR or not len(free):
            break
        steps = np.zeros((len(free), points.shape[1]))
        steps[np.arange(len(free)), free[:, 1]] = _NUDGE * continuum.scales(points)[tuple(free.T)]
        shifted = continuum.region.project(points[free[:, 0]] + steps)[0]
        columns = []
        for i, row in zip(free[:, 0], continuum.rows(shifted).swapaxes(0, 1)):
            changed = rows.copy()
            changed[:, i] = row
            columns.append(outside(changed) - miss)
        amounts = np.linalg.lstsq(np.column_stack(columns), -miss, rcond=_NUDGE_RANK)[0]
        moved = points.copy()
        np.add.at(moved, free[:, 0], amounts[:, None] * (shifted - points[free[:, 0]]))
        moved, inside = continuum.region.project(moved)
        if not inside.all():
            break
        points = moved
    return points
