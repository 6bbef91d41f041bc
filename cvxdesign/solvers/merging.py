"""On a region, one support point for each cluster."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ..checks import Array
from ..constraints.limits import Limits
from ..errors import SolverError
from ..information.candidates import Candidates
from ..information.continuum import Continuum
from ..information.factor import factorise
from ..information.sources import Stored
from ..running import Clock
from ..task import Task
from .engine import Engine
from .pruning import pruned
from .solution import Solution
from .working_set import Attempt, WorkingSet


def continuum_of(task: Task) -> Continuum:
    assert isinstance(task.candidates, Continuum), "only the solvers for regions ask for this"
    return task.candidates


def on_points(task: Task, points: Array) -> Task:
    """The task with some points of its region as the candidates."""
    assert isinstance(task.candidates, Continuum)
    return on_rows(task, task.candidates.raw(points))


def on_rows(task: Task, rows: Array) -> Task:
    candidates = Candidates(Stored(rows), task.candidates.basis)
    return Task(
        task.objective, candidates, Limits.free(candidates.size, task.limits.floors), task.fixed
    )


def merged(continuum: Continuum, points: Array, weights: Array, loss: float) -> tuple[Array, Array]:
    """Replace close points by their centre of mass, while that costs about `loss` or less."""
    region, rows = continuum.region, continuum.rows(points)
    images = rows.swapaxes(0, 1).reshape(len(points), -1)
    images = images / math.sqrt(weights @ (images**2).sum(axis=1) / weights.sum())
    points, weights, heaviest, heights = (
        points.copy(),
        weights.copy(),
        points.copy(),
        weights.copy(),
    )
    while len(points) > 1:
        costs = cdist(images, images, "sqeuclidean") / (1 / weights + 1 / weights[:, None])
        costs[(cdist(points, points, "chebyshev") > 0.1) | np.eye(len(points), dtype=bool)] = np.inf
        # Merge every pair that are each other's cheapest partner.
        a, b = np.arange(len(points)), costs.argmin(axis=1)
        pairs = (b[b] == a) & (a < b) & (costs[a, b] <= loss)
        if not pairs.any():
            break
        a, b = a[pairs], b[pairs]
        share = (weights[b] / (weights[a] + weights[b]))[:, None]
        points[a] += share * (points[b] - points[a])
        images[a] += share * (images[b] - images[a])
        heaviest[a] = np.where((heights[b] > heights[a])[:, None], heaviest[b], heaviest[a])
        weights[a], heights[a] = weights[a] + weights[b], np.maximum(heights[a], heights[b])
        points, weights, images, heaviest, heights = (
            np.delete(values, b, axis=0) for values in (points, weights, images, heaviest, heights)
        )
    at_end = np.isin(heaviest, (0, 1)) & (np.abs(points - heaviest) < 1e-5)
    points, inside = region.project(np.where(at_end, heaviest, points))
    return np.where(inside[:, None], points, heaviest), weights


def consolidated(
    task: Task, solution: Solution, engine: Engine, tol: float, clock: Clock
) -> Solution:
    """The same design with one point for each cluster, if that keeps the tolerance."""
    continuum = task.candidates
    assert isinstance(continuum, Continuum)
    used = solution.weights > 0
    spare = max((tol - solution.gap) / 2, tol / 100)
    tries = ((1e-3, 1e-3), (1e-4, 1e-5), (1e-6, 1e-6), (1e-8, 1e-8), (1e-11, 1e-11), (-1, 0))
    for loss, dust in tries:
        points, weights = merged(continuum, solution.support[used], solution.weights[used], loss)
        points, weights = points[weights > dust], weights[weights > dust]
        points = _rounded_off(task, _estimable(task, points), weights)
        inner, every = on_points(task, points), np.arange(len(points))
        working, x = WorkingSet(inner, every), weights / weights.sum()
        if inner.log_value(working.factor(x)) == -math.inf:
            continue
        try:
            if working.score(x) < solution.log_value - 1e-9:
                x = engine.solve(
                    working, Attempt(1e-11, x, 1e-4), spare, Clock(max(clock.remaining, 1))
                ).weights
        except SolverError:
            continue
        if (log_value := working.score(x)) > solution.log_value - spare:
            trial = replace(solution, support=every, weights=x, log_value=log_value)
            trial = pruned(inner, trial, engine, tol, clock)
            order = np.lexsort(points[trial.support].round(5).T[::-1])
            return replace(
                solution,
                support=points[trial.support[order]],
                weights=trial.weights[order],
                log_value=trial.log_value,
            )
    return replace(solution, support=solution.support[used], weights=solution.weights[used])


def _rounded_off(task: Task, points: Array, weights: Array) -> Array:
    """0.499997 of a range becomes a half, if the design is no worse for it."""
    continuum = task.candidates
    assert isinstance(continuum, Continuum)
    simple = np.round(points * 120) / 120
    trial, inside = continuum.region.project(
        np.where(np.abs(simple - points) < 1e-5, simple, points)
    )
    if not inside.all() or task.limits.floors:
        return points
    rows = [continuum.rows(at) for at in (points, trial)]
    if not np.isfinite(rows[1]).all():
        return points
    before, after = (task.log_value(factorise(part, weights, task.fixed)) for part in rows)
    return trial if after >= before - 1e-11 else points


def _estimable(task: Task, points: Array) -> Array:
    """Nudge a singular design's points until the target lies exactly in the span of their rows."""
    continuum = task.candidates
    assert isinstance(continuum, Continuum)
    d, ones = continuum.region.dimension, np.ones(len(points))
    objectives = [task.objective, *(floor.objective for floor in task.limits.floors)]
    terms = [term for objective in objectives for term in objective.terms]

    def outside(rows: Array) -> Array:
        null = factorise(rows, ones, task.fixed).null
        null = np.zeros((len(rows), rows.shape[3], 1)) if null is None else null
        onto = null @ null.swapaxes(1, 2)
        return np.concatenate([(onto[term.prior_points] @ term.span).ravel() for term in terms])

    for _ in range(8):
        miss = outside(rows := continuum.rows(points))
        free = np.argwhere((points[:, :d] > 0) & (points[:, :d] < 1))
        if not 1e-14 < np.abs(miss).max() < 0.05 or not len(free):
            break
        steps = np.zeros((len(free), points.shape[1]))
        steps[np.arange(len(free)), free[:, 1]] = 1e-7
        shifted = continuum.region.project(points[free[:, 0]] + steps)[0]
        columns = []
        for i, row in zip(free[:, 0], continuum.rows(shifted).swapaxes(0, 1)):
            changed = rows.copy()
            changed[:, i] = row
            columns.append(outside(changed) - miss)
        amounts = np.linalg.lstsq(np.column_stack(columns), -miss, rcond=1e-5)[0]
        moved = points.copy()
        np.add.at(moved, free[:, 0], amounts[:, None] * (shifted - points[free[:, 0]]))
        moved, inside = continuum.region.project(moved)
        if not inside.all():
            break
        points = moved
    return points
