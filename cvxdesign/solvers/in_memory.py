"""Candidates that fit in memory: the quick Newton method, or else column generation."""

import math

import numpy as np

from ..checks import Array
from ..running import Clock
from ..task import Task
from .active_set_newton import descend
from .column_generation import generate
from .engine import Engine
from .pruning import clean
from .solution import Solution, Watcher


def in_memory(
    task: Task,
    engine: Engine,
    anchors: Array,
    tol: float,
    clock: Clock,
    report: Watcher | None = None,
    start: Solution | None = None,
    tidy: bool = True,
    enough: float = 0.0,
) -> Solution:
    """The fast path if it applies and finishes, and otherwise column generation."""
    if engine.method != "conic" and task.objective.smooth and task.limits.absent:
        even = np.full(len(anchors), 1 / len(anchors))
        first = (anchors, even) if start is None else (start.support, start.weights)
        reached, finished = descend(task, *first, tol, clock, report)
        if reached and finished:
            return reached
        start = reached or start
    if report and not clock.records:
        report(-math.inf, math.inf)
    found = generate(task, engine, anchors, tol, clock, report, start, enough)
    return clean(task, found, engine, tol, clock) if tidy or clock.expired else found
