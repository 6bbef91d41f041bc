"""Solve on a few candidates, scan the rest with the dual, add those that beat it, and repeat."""

import math
from dataclasses import replace

import numpy as np

from ..certificates.bounds import bound_over_list
from ..checks import Array
from ..errors import SolverError
from ..information.candidates import diverse
from ..running import Clock
from ..task import Task
from .engine import Engine
from .solution import Solution, Watcher
from .working_set import WorkingSet


def generate(
    task: Task,
    engine: Engine,
    anchors: Array,
    tol: float,
    clock: Clock,
    report: Watcher | None = None,
    start: Solution | None = None,
    enough: float = 0.0,
) -> Solution:
    """Column generation. The `anchors` keep the working set feasible, so they never leave it.

    A gap within `enough` is no reason to try a second solver, even if `tol` is tighter.
    """
    size, limits, m = task.candidates.size, task.limits, task.candidates.basis.rank
    movable = limits.upper > limits.lower if limits.bounded else np.broadcast_to(True, size)
    index, x, gap = anchors, None, 1.0
    if size <= 60 + 2 * m:
        index, gap = np.flatnonzero(movable), 0.0
    elif start is not None:
        index, gap = np.union1d(anchors, start.support[movable[start.support]]), min(start.gap, 1.0)
        if not limits.bounded:
            x = _spread(start.support, start.weights, index)
    best: Solution | None = None
    dropped: set[int] = set()
    spare = 3  # rounds still to spend after the tolerance is met, for a sharper support
    for _ in range(2000):
        working = WorkingSet(task, index)
        accuracy = max(min(gap * gap, gap / 30, 1e-2), min(tol / 300, 1e-8))
        accuracy = accuracy if gap > 1e-3 else min(tol / 300, 1e-8)
        try:
            answer = engine.solve(
                working, x, gap or 1.0, accuracy, max(30 * accuracy, tol / 4, enough / 4), clock
            )
        except SolverError:
            if best is None:
                raise
            break
        if limits.custom:
            net = bound_over_list(task, answer.dual)[1]
            cut = limits.custom.cut(net, limits.linear_on(limits.custom.weights))
            answer = replace(answer, dual=replace(answer.dual, cut=cut))
        log_upper, net = bound_over_list(task, answer.dual)
        now = Solution(
            *working.weights(answer.x), answer.log_value, answer.dual, log_upper, answer.method
        )
        gap = now.gap
        if best is not None and best.log_value > now.log_value + accuracy:
            best = best.with_best_bound(now)
        else:
            best = now.with_best_bound(best)
        if report:
            report(best.log_value, best.log_upper)
        spare -= best.gap <= tol / 2
        if best.gap <= tol / 100 or spare <= 0 or clock.expired:
            break
        unit = math.exp(answer.dual.plane.log_polar + answer.log_upper) if gap < math.inf else 0.0
        beats = (net > answer.level + unit * tol / 1000) & movable
        beats[index] = False
        outside = np.flatnonzero(beats)
        if not len(outside):
            if accuracy <= min(tol / 300, 1e-8):
                break
            x, gap = answer.x, min(gap, 1e-3)
            continue
        used = answer.x > 1e-3 * answer.x.max()
        count = max(3 * m, int(0.6 * used.sum()), 16)
        # A candidate is dropped at most once, so the working set cannot cycle.
        idle = ~used & (net[index] < answer.level - unit * min(gap, 0.1) / 3)
        idle &= answer.x < 30 * accuracy
        leaving = set(index[idle].tolist()) - dropped - set(anchors.tolist())
        if answer.log_value == -math.inf or (not limits.absent and gap < 1e-4):
            leaving = set()
        dropped |= leaving
        kept = np.array([i not in leaving for i in index.tolist()])
        root = answer.dual.root(task.prior_size)
        grown = np.union1d(index[kept], diverse(task.candidates.rows, root, net, outside, count))
        index, x = grown, _spread(index[kept], answer.x[kept], grown)
    assert best is not None
    return best


def _spread(index: Array, weights: Array, onto: Array) -> Array:
    result = np.zeros(len(onto))
    result[np.searchsorted(onto, index)] = weights
    return result
