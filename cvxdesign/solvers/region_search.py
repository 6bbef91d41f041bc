"""Designs on a continuous region: search it for new points, then merge each cluster into one."""

from dataclasses import replace

import numpy as np

from ..certificates.bounds import bound_over_list, upper_bound
from ..certificates.efficiency import as_value, efficiency
from ..checks import Array
from ..errors import DesignError
from ..information.continuum import Continuum
from ..information.sources import scores
from ..running import Clock
from ..spaces.regions import distinct
from ..task import Task
from .caratheodory import caratheodory
from .engine import Engine
from .in_memory import in_memory
from .merging import consolidated, merged, on_rows
from .solution import Solution


def on_region(task: Task, engine: Engine, anchors: Array, tol: float, clock: Clock) -> Solution:
    """`anchors` are coordinates of points that keep the working set feasible."""
    continuum = task.candidates
    assert isinstance(continuum, Continuum)
    region = continuum.region
    points = np.vstack([anchors, region.cloud])
    rows = np.concatenate(
        [continuum.raw(anchors), continuum.source.block(0, continuum.size)], axis=1
    )
    # A point misplaced by h costs about h^2, so accurate points need a gap far below tol.
    goal, gap, idle = min(tol / 10, 2e-10), 1.0, 0
    start: Solution | None = None
    best: Solution | None = None
    clock.record(0.0, 0.0)
    for _ in range(60):
        inner = on_rows(task, rows)
        accuracy = max(min(gap, 1e-2), 10 * goal)
        held = np.arange(len(anchors))
        found = in_memory(inner, engine, held, accuracy, clock, start=start, tidy=False, enough=tol)
        weights = caratheodory(inner.candidates.rows(found.support), found.weights)
        used = found.support[weights > 1e-9], weights[weights > 1e-9]
        centres, masses = merged(continuum, points[used[0]], used[1], min(10 * gap, 3e-3))
        centres = centres[masses > 1e-7]
        root = found.dual.root(task.prior_size)
        for starts in (60, 300):  # search thoroughly before believing that the work is done
            peaks, heights = continuum.peaks(root, centres, starts)
            log_upper = max(
                upper_bound(task, found.dual, heights.max() * (1 + 1e-11)), found.log_upper
            )
            if log_upper - found.log_value > tol:
                break
        start = replace(found, log_upper=log_upper)
        gap = start.gap
        if best is not None:  # an earlier search may have missed a point that is known now
            best = replace(
                best, log_upper=max(best.log_upper, bound_over_list(inner, best.dual)[0])
            )
        gained = best is None or gap < 0.7 * best.gap or start.log_value > best.log_value + tol / 10
        idle = 0 if gained else idle + 1
        if best is None or start.log_value > best.log_value - goal:
            best = start.with_best_bound(best)
        else:
            best = best.with_best_bound(start)
        if best.dual is not start.dual:
            at_peaks = scores(continuum.rows(peaks), best.dual.root(task.prior_size))
            best = replace(
                best, log_upper=max(best.log_upper, upper_bound(task, best.dual, at_peaks.max()))
            )
        clock.record(as_value(best.log_value), efficiency(best.log_value, best.log_upper))
        patience = 1 if best.gap < 1e-8 else 3 if best.gap < tol / 10 else 8
        if best.gap <= goal or idle >= patience or clock.expired:
            break
        # The optimum tends to lie between a cluster's centre and the peak above it.
        steps = peaks[: len(centres)] - centres
        high = peaks[
            [upper_bound(task, found.dual, h) > found.log_value + gap / 20 for h in heights]
        ]
        new = np.vstack([high, *(centres + t * steps for t in (0, 0.25, 0.5, 0.75, 1.5))])
        new, inside = region.project(new)
        new = new[inside]
        new = new[distinct(new, 9)]
        more = continuum.raw(new)
        defined = np.isfinite(more).all(axis=(0, 2, 3))
        points, rows = (
            np.vstack([points, new[defined]]),
            np.concatenate([rows, more[:, defined]], axis=1),
        )
    assert best is not None
    best = replace(best, support=points[best.support])
    _refuse_poles(continuum, best.support)
    return consolidated(task, best, engine, tol, clock)


def _refuse_poles(continuum: Continuum, points: Array) -> None:
    """Where the information is unbounded, no design is best."""
    region = continuum.region
    step = 1e-6 * (np.arange(points.shape[1]) < region.dimension)
    sizes, *around = (
        np.abs(continuum.rows(region.project(points + side * step)[0])).max(axis=(0, 2, 3))
        for side in (0, -1, 1)
    )
    # Near an end of a range the cloud resolves peaks that are narrower than the step.
    edge = np.minimum(points, 1 - points)[:, : region.dimension]
    crowded = ((edge > 0) & (edge < 1e-5)).any(axis=1)
    if (poles := (sizes > 10 * np.minimum(*around)) & (sizes > 1e4) & ~crowded).any():
        raise DesignError(
            "The information grows without bound near "
            f"{region.frame(points[poles]).iloc[0].to_dict()}. "
            "The model has a pole there, at theta or at a point of the prior."
        )
