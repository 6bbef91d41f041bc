"""Column generation: solve on a few candidates, add those that the dual says are missing, repeat.

The dual N of a working set's optimum scores every candidate by trace(N A_i), net of the prices of
the constraints. If none beats the working set's own cutoff, that optimum is the optimum of all.
Either way the scores give a bound (`certificates/bounds.py`), so every round has a proved gap.
In a working set, x is the weights less their lower bounds.
"""

import math
from dataclasses import replace

import numpy as np

from ..certificates.bounds import bound_over_list
from ..checks import Array
from ..criteria.objective import Plane, joint_root
from ..errors import SolverError
from ..information.candidates import diverse
from ..running import Clock
from ..task import Task
from ..tolerances import FEASIBLE
from .engine import Engine
from .solution import Solution, Watcher, unwatched
from .working_set import Attempt, WorkingSet, with_held

_MOST_ROUNDS = 2000
# Rounds still spent after the tolerance is met. They sharpen the support.
_SPARE_ROUNDS = 3
# With no more candidates than this beyond 2m, one solve on them all is quickest.
_FEW = 60
# Below this gap the support is nearly known, and a rough solve would only cost another round.
_NEAR = 1e-3
# A rough solve gets within this share of the gap, and at least within the second figure. Its dual
# must still point to the right candidates.
_ROUGH = (1 / 30, 1e-2)
# Where the criterion has a kink, the exact dual jumps about, and a barrier's is the better guide.
_ROUGH_AT_KINKS = (1 / 5, 0.2)
# A barrier leaves every weight some residue. One is idle if, beside a typical weight, it is below
# this multiple of the share by which its score falls short.
_RESIDUE = 0.3
# At a kink the support is near m s / 2, for s estimates. So many times m s candidates start, up to
# the second figure.
_FIRST_GUESS, _MOST_GUESSED = 0.8, 1500
# Below this gap, dropping a candidate could cost a constrained working set its feasibility.
_NO_DROPS = 1e-4
# Shares of the tolerance. A gap below the first ends the loop at once, a working set is solved to
# the second, and an excess below the third is no violation. Each must be well inside the one
# before it.
_SHARP, _FINEST, _VIOLATION = 1 / 100, 1 / 300, 1 / 1000
# A solver's gap, and the weights that stand for zero, come out up to this many times its accuracy.
_OVERSHOOT = 30
# The working set grows by at least this share of the candidates that it uses.
_GROWTH = 0.6


def generate(
    task: Task,
    engine: Engine,
    anchors: Array,
    tol: float,
    clock: Clock,
    watch: Watcher = unwatched,
    start: Solution | None = None,
    enough: float = 0.0,
) -> Solution:
    """The best solution found. The `anchors` keep the working set feasible, and never leave it.

    A gap within `enough` is no reason to try a second solver, even if `tol` is tighter.
    """
    columns = _Columns(
        task, anchors, start, tol, engine.uses_newton(task) and not task.objective.smooth
    )
    best, spare_rounds = None, _SPARE_ROUNDS
    for _ in range(_MOST_ROUNDS):
        working, attempt = WorkingSet(task, columns.index), columns.attempt
        acceptable = max(_OVERSHOOT * attempt.accuracy, tol / 4, enough / 4)
        try:
            found = engine.solve(working, attempt, acceptable, clock)
        except SolverError:
            if best is not None:
                break
            if not columns.widen():
                raise
            continue
        proved, net = _scanned(working, found)
        best = proved.or_better(best, attempt.accuracy)
        watch(best.log_value, best.log_upper)
        if best.gap <= tol / 2:
            spare_rounds -= 1
        if best.gap <= tol * _SHARP or not spare_rounds or clock.expired:
            break
        if not columns.renew(working, found, net, proved.gap):
            break
    assert best is not None
    return best


def _scanned(working: WorkingSet, found: Solution) -> tuple[Solution, Array]:
    """The whole design with its bound over all candidates, and their net scores."""
    task, dual = working.task, found.dual
    if custom := task.limits.custom:
        cut = custom.cut(bound_over_list(task, dual).net, task.limits.linear_on)
        dual = replace(dual, cut=cut)
    log_upper, net = bound_over_list(task, dual)
    return replace(with_held(task, found), dual=dual, log_upper=log_upper), net


class _Columns:
    """The candidates in the working set, with the latest x and gap. All the tuning is here."""

    def __init__(
        self, task: Task, anchors: Array, start: Solution | None, tol: float, kinked: bool
    ) -> None:
        size, limits = task.candidates.size, task.limits
        self.task, self.tol, self.m = task, tol, task.candidates.basis.rank
        self.movable = limits.upper > limits.lower if limits.bounded else np.ones(size, dtype=bool)
        self.kinked = kinked
        # A candidate is dropped at most once, so the working set cannot cycle.
        self.may_not_leave = anchors
        self.index, self.gap = anchors, 1.0
        self.x: Array | None = None
        if size <= _FEW + 2 * self.m:
            self.index, self.gap = np.flatnonzero(self.movable), 0.0  # nothing to generate
        elif start is not None:
            self.index = np.union1d(anchors, start.support[self.movable[start.support]])
            self.gap = min(start.gap, 1.0)
            self.x = None if limits.bounded else start.weights_on(self.index)
        elif self.kinked and not limits.per_candidate:
            self.index = np.union1d(anchors, _likely(task))

    @property
    def attempt(self) -> Attempt:
        """Far from the optimum, solve only well enough to improve on the gap."""
        gap, finest = self.gap, min(self.tol * _FINEST, FEASIBLE)
        share, roughest = _ROUGH_AT_KINKS if self.kinked else _ROUGH
        accuracy = min(gap * gap, gap * share, roughest) if gap > _NEAR else finest
        start_gap = gap or 1.0  # with nothing to generate, the start is still a cold one
        return Attempt(accuracy, self.x, start_gap)

    def widen(self) -> bool:
        """A user's criterion may be defined only for better designs than the first set allows."""
        if not self.task.objective.signed:
            return False
        sample, before = self.task.candidates.sample[0], len(self.index)
        self.index, self.x = np.union1d(self.index, sample[self.movable[sample]]), None
        return len(self.index) > before

    def renew(self, working: WorkingSet, found: Solution, net: Array, gap: float) -> bool:
        """Swap idle candidates for violators, and say whether another round can gain."""
        task, x = self.task, found.weights
        excess = net - working.cutoff(found.dual)
        unit = found.dual.plane.unit(found.log_upper) if gap < math.inf else 0.0
        violates = (excess > unit * self.tol * _VIOLATION) & self.movable
        violates[self.index] = False
        if not violates.any():
            was_rough = self.gap > _NEAR
            self.x, self.gap = x, min(gap, _NEAR)
            return was_rough
        typical = float(x @ x / x.sum())
        idle = -excess[self.index] > unit * (x / typical / _RESIDUE + min(gap, 0.1) / 3)
        may_drop = found.log_value > -math.inf and (task.limits.absent or gap >= _NO_DROPS)
        leaving = idle & may_drop & ~np.isin(self.index, self.may_not_leave)
        self.may_not_leave = np.append(self.may_not_leave, self.index[leaving])
        count = max(3 * self.m, int(_GROWTH * (~idle).sum()), 16)
        root = found.dual.root(task.prior_size)
        entering = diverse(task.candidates.rows, root, net, np.flatnonzero(violates), count)
        staying = Solution(self.index[~leaving], x[~leaving])
        self.index, self.gap = np.union1d(staying.support, entering), gap
        self.x = staying.weights_on(self.index)
        return True


def _likely(task: Task) -> Array:
    """The candidates that would do most for the sum of the targets' variances, at equal weights."""
    terms = task.objective.terms
    sizes = [np.linalg.norm(term.span, axis=(1, 2), keepdims=True) for term in terms]
    plane = Plane([(term.prior_points, term.span / size) for term, size in zip(terms, sizes)], 0)
    entries = max(term.span[0].size for term in terms)
    count = math.ceil(min(_FIRST_GUESS * entries, _MOST_GUESSED))
    return task.candidates.scan(joint_root([plane], task.prior_size), count).index
