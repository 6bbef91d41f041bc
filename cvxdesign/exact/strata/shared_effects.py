"""The relaxation in which groups of one size with the same hard setting share a random effect.

For any b, the form b'X'V^-1 Xb is the least |Xb + Zu|^2 + sum of u^2 / ratio over the groups'
effects u. Allowing only u = sqrt(ratio * size) e'a, for some functions e of a group's hard setting,
can only raise it, and the sum becomes that of (e'a)^2 over the runs. So each run has the rows
[f, sqrt(ratio * size) e] and [0, e], the parameters a are a nuisance, and no run depends on
another. Each stratum adds a row, and each of its sizes has its own a.

The bound is true whatever the functions are, and if a size is taken to be less than it is.
"""

import functools
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ...ceiling import Ceiling, ceiling_for
from ...certificates.bounds import bound_from_peak
from ...certificates.dual import NO_DUAL
from ...checks import Array
from ...constraints.limits import Limits
from ...enclosures.graph import Operand
from ...formulation import Formulation
from ...information.candidates import Candidates
from ...information.sources import Source
from ...running import Clock
from ...solvers import convex
from ...solvers.engine import Engine
from ...solvers.pools import on_list
from ...solvers.solution import Solution
from ...spaces.tracing import TracedRegion
from ..relaxation import Relaxation
from ..request import Request
from .effects import AllFunctions, Amounts, OwnColumns

# So many sizes of group are told apart in a stratum.
_MOST_SIZES = 3
# There are up to so many sorts of run, and so many rounds. On a region each costs a search.
_LIST_SORTS, _REGION_SORTS, _LIST_ROUNDS, _REGION_ROUNDS = 9, 4, 12, 2
# Each sort of run takes in so many settings in a round, until the bound is this near.
_INTAKE, _NEAR = 40, 1e-5


class SharedEffects(Relaxation):
    """Runs whose groups have the same sizes are of one sort. `task` has the rows of all sorts.

    With `own_only` there is one sort, whose rows are linear in the model's, for a `ceiling`.
    """

    def __init__(self, problem: Formulation, request: Request, own_only: bool = False) -> None:
        super().__init__(problem, request, None)
        layout, model, own = request.layout, problem.model, problem.task.candidates
        assert layout is not None
        sample = model.settings(own.support_at(np.union1d(own.spanning, own.sample[0])))
        hard = map(layout.constant_in, layout.groups)
        self._functions = [
            OwnColumns(model, names) if own_only else AllFunctions(model, names, sample)
            for names in hard
        ]
        self._ratios = [stratum.ratio for stratum in layout.strata]
        self._sorts, counts = _sorts(
            layout.groups,
            1 if own_only else _MOST_SIZES,
            _LIST_SORTS if own.exhaustive else _REGION_SORTS,
        )
        self._shares = counts / layout.runs
        self.within(problem.task.limits)

    @property
    def _has_nuisance(self) -> bool:
        return True

    def _entries(
        self, table: pd.DataFrame, amounts: Amounts, columns: Array, sort: int | None
    ) -> list[list[Operand]]:
        """The rows of one sort or, weighted by their shares, of all."""
        functions = [own.at(table, amounts, columns) for own in self._functions]
        rows: list[list[Operand]] = []
        for t in range(len(self._sorts)) if sort is None else [sort]:
            weight = math.sqrt(self._shares[t]) if sort is None else 1.0
            block: list[list[Operand]] = [[weight * f for f in columns]]
            block += [[0.0] * len(columns) for _ in functions]
            for k, own in enumerate(functions):
                for size in np.unique(self._sorts[:, k]):
                    scales, is_mine = np.zeros(len(block)), size == self._sorts[t, k]
                    scales[[0, k + 1]] = math.sqrt(self._ratios[k] * size), 1
                    for row, scale in zip(block, (weight * scales * is_mine).tolist()):
                        row += [scale * e if scale else 0.0 for e in own]
            rows += block
        return rows

    def _widened(self, rows: Array, table: pd.DataFrame, sort: int | None = None) -> Array:
        entries = self._entries(table, table, rows[:, :, 0].transpose(2, 0, 1), sort)
        wide = np.empty((len(entries), len(entries[0]), *rows.shape[:2]))
        for target, row in zip(wide, entries):
            for j, entry in enumerate(row):
                target[j] = entry
        return np.ascontiguousarray(wide.transpose(2, 3, 0, 1))

    def _raw(self, support: Array, sort: int | None = None) -> Array:
        table = self.problem.model.space._settings(support)
        return self._widened(self.problem.task.candidates.raw(support), table, sort)

    def _traced(self, region: TracedRegion, sort: int | None = None) -> Array:
        (row,) = self.problem.model.traced(region)
        entries = self._entries(region.table, region.columns, row, sort)
        return np.array([list(map(region.graph.of, row)) for row in entries])

    def ceiling(self) -> Ceiling:
        return ceiling_for(
            self.problem, self.task, lambda rows: self._widened(rows, pd.DataFrame())
        )

    def bound(self, tol: float, clock: Clock) -> Solution:
        return self.solve(tol, clock) if len(self._sorts) == 1 else self._by_sort(clock)

    def _of_sort(self, sort: int) -> Candidates:
        own, (T, size, r, m) = self.problem.task.candidates, self.task.candidates.source.shape
        raw = functools.partial(self._raw, sort=sort)
        source = Source((T, size, r // len(self._sorts), m), lambda i: raw(own.support_at(i)))
        traced = functools.partial(self._traced, sort=sort)
        return own.like(source.cached(), raw, traced, self.task.candidates.basis)

    def _by_sort(self, clock: Clock) -> Solution:
        """Each sort may have its own design, so a dual gives the mean of their highest scores.

        This is column generation from a sample. The support is that of the optimum on the sample.
        """
        task, spaces = self.task, list(map(self._of_sort, range(len(self._sorts))))
        listed = task.candidates.exhaustive
        sample = self.problem.task.candidates.sample[0]
        some = task.candidates.support_at(np.union1d(sample, task.candidates.spanning))
        rows, best, support = [space.raw(some) for space in spaces], (math.inf, NO_DUAL), None
        for _ in range(_LIST_ROUNDS if listed else _REGION_ROUNDS):
            sorts = np.repeat(np.arange(len(rows)), [part.shape[1] for part in rows])
            known = task.on_rows(np.concatenate(rows, axis=1))
            known = replace(known, limits=Limits.in_shares(sorts, self._shares))
            found = convex.solve(on_list, known, Engine(), _NEAR / 4, clock)
            support = some[np.unique(found.support % len(some))] if support is None else support
            tops = [space.best(found.dual.root(task.prior_size), _INTAKE) for space in spaces]
            upper = bound_from_peak(task, found.dual, self._shares @ [t.scores.max() for t in tops])
            best = min((upper, found.dual), best, key=lambda pair: pair[0])
            if best[0] < found.log_value + _NEAR or clock.expired:
                break
            rows = [np.concatenate([old, top.rows], axis=1) for old, top in zip(rows, tops)]
        assert support is not None
        dual, root = best[1], best[1].root(task.prior_size)
        peaks = [space.highest(root, support) for space in spaces]
        proofs = [space.prove(root, peak, _NEAR * peak) for space, peak in zip(spaces, peaks)]
        reached, upper = self._shares @ [(proof.found, proof.upper) for proof in proofs]
        # A proof that is as near as was asked stands for the search.
        reached = upper if upper <= reached * (1 + 2 * _NEAR) else reached
        log_upper, log_proved = (bound_from_peak(task, dual, peak) for peak in (reached, upper))
        return Solution(support, np.ones(len(support)), log_upper=log_upper, log_proved=log_proved)


def _sorts(groups: Array, most: int, most_sorts: int) -> tuple[Array, Array]:
    """(sorts, strata) sizes of groups, some rounded down, and the runs of each sort."""
    rounded = []
    for row in groups:
        sizes = np.bincount(row)[row]
        if len(steps := np.unique(sizes)) > most:
            steps = np.unique(np.quantile(sizes, np.arange(most) / most, method="lower"))
        rounded.append(steps[np.searchsorted(steps, sizes, side="right") - 1])
    sorts, counts = np.unique(np.transpose(rounded), axis=0, return_counts=True)
    return (sorts, counts) if len(sorts) <= most_sorts else _sorts(groups, most - 1, most_sorts)
