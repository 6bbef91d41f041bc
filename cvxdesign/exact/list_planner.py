"""Plans from a list of candidates, under any linear limits, with proofs."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..certificates.bounds import best_within_bounds, bound_over_list
from ..checks import Array
from ..constraints.limits import Limits, row_sizes
from ..errors import DesignError, InfeasibleError
from ..information.factor import completed, inverse_root
from ..information.sources import scores
from ..labels import codes_of, distinct_levels
from ..models.base import column
from ..tolerances import AT_BOUND
from .branch_and_bound import MAX_SLOTS
from .choices import too_few_values, used_values
from .pool import Quotas, group_rows
from .pool_planner import MOST_WALKING_RUNS, PoolPlanner
from .request import PROOF, Request
from .rounding import rounded, within_bounds, within_rows
from .tabu_search import tabu_search

# The most full scans for better candidates, and the most pools that each scan fills.
_MOST_SCANS, _POOLS_PER_SCAN = 8, 40
# The swaps that each such pool may make.
_GREEDY_STEPS = 200
# A search of the counts in doubt makes a swap for each, and at least so many.
_NARROW_STEPS = 200
# Rounding under linear rows first tries the best scorers alone: as many as runs, and these more.
_SPARE_CANDIDATES = 200
# The least and the most seconds for that integer program. A valid plan comes before the clock.
_ROUNDING_SECONDS = (5, 60)
# With more values of the column `once` than this, the relaxation only keeps candidates distinct.
_MOST_GROUPS = 300
# A row's size is at most so many times its median entry. One huge coefficient, as when a setting
# is priced out, must not dwarf the others.
_OUTLIER = 100


class ListPlanner(PoolPlanner):
    # A number for each value of the column `once`.
    groups: Array | None

    def _limits(self) -> Limits:
        request, limits = self.request, self.problem.task.limits
        self.groups, free = (None, None) if request.once is None else self._grouped(request.once)
        centre = self.relaxation.centre_positions
        if not request.replicates and (centre >= 0).any():
            free = ~np.isin(np.arange(len(limits.lower)), centre)
        self.lower, self.upper = _whole_bounds(limits, request, free)
        if request.replicates and self.groups is None and not limits.bounded:
            return limits
        lower, upper = self.lower / request.runs, self.upper / request.runs
        limits = replace(limits, lower=lower, upper=upper, bounded=True)
        if (
            self.groups is None
            or not 0 < (rows := group_rows(self.groups)).shape[0] <= _MOST_GROUPS
        ):
            return limits
        count = rows.shape[0]
        return replace(
            limits,
            matrix=sparse.vstack([m for m in (limits.matrix, rows) if m is not None], format="csc"),
            low=np.append(limits.low, np.full(count, -np.inf)),
            high=np.append(limits.high, np.full(count, 1 / request.runs)),
            labels=[*limits.labels, *[f"once={request.once!r}"] * count],
        )

    def _grouped(self, name: str) -> tuple[Array, Array]:
        """A number for each candidate's value in a column, and whether no existing run has it."""
        values = column(
            self.problem.model.space._settings(np.arange(self.problem.task.candidates.size)), name
        )
        levels = pd.Index(distinct_levels(values.unique()), tupleize_cols=False)
        groups, old = codes_of(values, levels), used_values(self.request, self.relaxation.old)
        free = ~np.isin(groups, [] if old is None else codes_of(old[name], levels))
        if (count := len(np.unique(groups[free]))) < self.request.runs:
            raise too_few_values(self.request, count)
        return groups, free

    def _linear(self, support: Array) -> tuple[sparse.csc_array, Array, Array]:
        """The Linear constraints on the counts of some candidates, rows scaled to unit size."""
        limits, runs = self.problem.task.limits, self.request.runs
        if limits.matrix is None:
            return sparse.csc_array((0, len(support))), limits.low, limits.high
        rows = np.split(np.abs((by_row := limits.matrix.tocsr()).data), by_row.indptr[1:-1])
        typical = np.array([np.median(row[row > 0]) if row.any() else 1 for row in rows])
        sizes = np.minimum(row_sizes(limits.matrix), _OUTLIER * typical)
        matrix = sparse.diags_array(1 / sizes) @ limits.matrix[:, support]
        return matrix, limits.low * runs / sizes, limits.high * runs / sizes

    def _quotas(self, support: Array) -> Quotas:
        matrix, low, high = self._linear(support)
        groups = (
            None if self.groups is None else np.unique(self.groups[support], return_inverse=True)[1]
        )
        return Quotas(self.lower[support], self.upper[support], matrix.toarray(), low, high, groups)

    def _ranked(self, count: int) -> Array:
        if not self.task.limits.per_candidate:
            return super()._ranked(count)
        net = bound_over_list(self.task, self.relaxed.dual).net
        return np.argsort(-np.where(self.upper > 0, net, -np.inf))[:count]

    def _rounded(self) -> tuple[Array, Array]:
        task, runs, relaxed = self.task, self.request.runs, self.relaxed
        if not task.limits.per_candidate:
            rows = task.candidates.rows(relaxed.support)
            return relaxed.support, rounded(rows, relaxed.weights, runs)
        ranked = self._ranked(task.candidates.size)
        for offered in (ranked[: runs + _SPARE_CANDIDATES], ranked):
            support = np.union1d(relaxed.support, offered)
            target = runs * relaxed.weights_on(support)
            if (totals := self._nearest_counts(support, target)) is not None:
                keep = (totals > 0) | (target > 0)
                return support[keep], totals[keep]
        raise InfeasibleError(
            f"No whole plan of {runs} runs meets the constraints, although proportions can. "
            "Change the number of runs, or widen the limits."
        )

    def _nearest_counts(self, support: Array, target: Array) -> Array | None:
        lower, upper, runs = self.lower[support], self.upper[support], self.request.runs
        if self.problem.task.limits.matrix is None and self.groups is None:
            return within_bounds(target, lower, upper, runs)
        matrix, low, high = self._linear(support)
        if self.groups is not None:
            ones = np.ones((rows := group_rows(self.groups[support])).shape[0])
            matrix = sparse.vstack([matrix, rows])
            low = np.append(low, 0 * ones)
            high = np.append(high, ones)
        seconds = float(np.clip(self.clock.remaining, *_ROUNDING_SECONDS))
        return within_rows(target, lower, upper, runs, matrix, low, high, seconds)

    def _searched_narrowly(self, support: Array, totals: Array, room: int) -> bool:
        """Fix counts by reduced cost: a run on the wrong side of the threshold lowers the bound by
        its distance from it, so no better plan has one that is further off than the gap allows."""
        task, request, best = self.task, self.request, self.best
        limits, dual = task.limits, self.relaxed.dual
        plain = (
            limits.bounded and limits.matrix is None and not limits.floors and self.groups is None
        )
        if not plain or request.blocked or request.runs <= MOST_WALKING_RUNS or not request.effort:
            return False
        with best.afresh(support, totals):
            best.log_value = best.pool_with(support).log_value(best.counts)
        if not best.valid:
            return False
        log_upper, net = bound_over_list(task, dual)
        allowed = request.runs * dual.plane.unit(log_upper) * (log_upper - best.log_value)
        excess = net - best_within_bounds(limits, net)[1]
        doubtful = np.flatnonzero((np.abs(excess) <= allowed) & (self.upper > self.lower))
        if not 0 < len(doubtful) <= room:
            return False
        pool = best.pool_with(doubtful)
        free = np.isin(best.support, doubtful)
        if best.counts[free].any():
            steps = self._budget(pool, self._cost_per_candidate())
            steps = min(steps, int(request.effort * max(len(doubtful), _NARROW_STEPS)))
            best.counts[free], best.log_value = tabu_search(
                pool.narrowed(free, best.counts),
                best.counts[free],
                steps,
                best.log_upper - PROOF / 2,
                self.rng,
                self.clock,
                best.report,
            )
        return True

    def _look_beyond(self, room: int) -> None:
        """Scan for the candidates that could replace a run, and offer them, until none is taken."""
        if self.task.candidates.size <= room:
            return
        for _ in range(_MOST_SCANS):
            if self.best.finished:
                return
            before, rivals = self.best.log_value, self._rivals(_POOLS_PER_SCAN * room)
            for start in range(0, len(rivals), room):
                if self.best.finished:
                    return
                self._swap(
                    self._pool_with(rivals[start : start + room]), _GREEDY_STEPS, greedy=True
                )
            if self.best.log_value < before + PROOF:
                return

    def _rivals(self, count: int) -> Array:
        """A candidate can replace a run with gain only if it scores above that run."""
        task, totals = self.task, self.best.totals
        rows = task.candidates.rows(self.best.support[totals > 0])
        weights = totals[totals > 0] / self.request.runs
        root = inverse_root(rows, weights, completed(rows, task.fixed))
        root = task.objective.gradient(root)[1] if task.objective.smooth else root
        return task.candidates.scan(root, count, float(scores(rows, root).min())).ranked

    def _every_setting(self) -> Array:
        if (slots := self.task.candidates.size * len(self.request.sizes)) > MAX_SLOTS:
            raise DesignError(
                f"prove=True needs a finite space with at most {MAX_SLOTS:,} candidates times "
                f"blocks, not {slots:,}. Without it, a plan still has a bound."
            )
        return np.arange(self.task.candidates.size)


def _whole_bounds(limits: Limits, request: Request, free: Array | None) -> tuple[Array, Array]:
    """The fewest and the most runs of each candidate. Those that are not `free` have none."""
    runs, size = request.runs, len(limits.lower)
    if not request.replicates and runs > (count := size if free is None else free.sum()):
        raise InfeasibleError(
            f"Without replicates, {runs} runs need {runs} candidates, and there are only {count}."
        )
    if not limits.bounded and free is None:
        return np.broadcast_to(0, size), np.broadcast_to(request.most, size)
    lower = np.ceil(limits.lower * runs - AT_BOUND).astype(int)
    upper = np.minimum(np.floor(limits.upper * runs + AT_BOUND), request.most).astype(int)
    upper = upper if free is None else upper * free
    if (crossed := (lower > upper).any()) or not lower.sum() <= runs <= upper.sum():
        distinct = "" if request.replicates else " without replicates"
        worse = ", and leave some candidate no possible count" if crossed else ""
        raise InfeasibleError(
            f"No whole plan of {runs} runs meets the Bounds{distinct}: in whole runs they ask "
            f"for at least {lower.sum()} and allow at most {upper.sum()}{worse}."
        )
    return lower, upper
