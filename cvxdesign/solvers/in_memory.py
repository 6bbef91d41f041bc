"""Candidates that fit in memory: the quick Newton method, or else column generation."""

import math

import numpy as np

from ..checks import Array
from ..running import Clock
from ..task import Task
from .active_set_newton import active_set_newton
from .column_generation import generate
from .engine import Engine
from .pruning import pruned
from .solution import Solution, Watcher, unwatched


def in_memory(
    task: Task,
    engine: Engine,
    anchors: Array,
    tol: float,
    clock: Clock,
    watch: Watcher = unwatched,
    start: Solution | None = None,
    tidy: bool = True,
    enough: float = 0.0,
) -> Solution:
    """The fast path if it applies and finishes, and otherwise `generate`, pruned if `tidy`."""
    if engine.method != "conic" and task.objective.smooth and task.limits.absent:
        even = Solution(anchors, np.full(len(anchors), 1 / len(anchors)))
        reached = active_set_newton(task, start or even, tol, clock, watch)
        if reached and not reached.stopped:
            return reached
        start = reached or start
    if not clock.records:  # a history begins with its start
        watch(-math.inf, math.inf)
    found = generate(task, engine, anchors, tol, clock, watch, start, enough)
    return pruned(task, found, engine, tol, clock) if tidy or clock.expired else found
