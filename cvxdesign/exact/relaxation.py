"""A request for runs, as a convex relaxation and as integer problems on pools of candidates.

Blocks of new runs need no place in the relaxation: giving each a copy of one approximate design
makes their contrasts orthogonal to the model, and nuisance parameters can only cost information.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..checks import Array, counted
from ..constraints.limits import Floor, Limits, floors
from ..criteria.context import Context
from ..criteria.objective import Objective
from ..errors import NotEstimableError
from ..formulation import Formulation
from ..information.basis import Basis
from ..information.sources import Source, condensed, flat
from ..running import Clock
from ..runs import common_shifts, context_for, contrasts, read_runs, widened, with_effects
from ..solvers import convex
from ..solvers.engine import Engine
from ..solvers.solution import Solution
from ..spaces.tracing import TracedRegion
from ..task import Task
from .pool import Pool, Quotas
from .request import Request


class Relaxation:
    """`task` asks for the best proportions of the runs to be chosen, beside old and centre runs.

    M is per chosen run, and those are a `share` of all. Criteria see share * M.
    """

    def __init__(
        self, problem: Formulation, request: Request, centre: tuple[pd.DataFrame, Array] | None
    ) -> None:
        """`centre` has the centre runs' table, and their positions among the candidates or -1."""
        self.problem, self.request = problem, request
        self.old = old = request.old
        self.centre = None if centre is None else read_runs(problem.model, centre[0], "The centre")
        self.centre_positions = np.zeros(0, dtype=int) if centre is None else centre[1]
        made = 0 if old is None else len(old.amounts)
        self.share = request.runs / (made + request.total)
        precision = problem.model.known.precision
        # The precision, as the rows of one more run.
        self._precision = (
            None if precision is None else precision[:, None] * math.sqrt(made + request.total)
        )
        self._old_rows = None if old is None else old.rows
        if request.blocked:
            # Together, the new runs are one block beside those of the old runs.
            self._common, self._shifts = common_shifts(problem), problem.context.over_space("shift")
            labels = np.zeros(made, dtype=int) if old is None or old.blocks is None else old.blocks
            codes = contrasts(np.append(np.bincount(labels), request.total))
            self._new_code = codes[-1]
            if old:
                shifts = old.shifts(problem)
                self._old_rows = with_effects(old.rows, shifts, codes[labels], self._common)
        self._codes = contrasts(request.sizes + request.centres)
        self._of_pools: tuple[Context, Objective, list[Floor], Array | None] | None = None

    def within(self, limits: Limits) -> Task:
        """Set `task`."""
        self._context, self.task = self.problem.context, self.problem.task
        if self._has_nuisance or self._settled is not None or limits is not self.task.limits:
            self._context, self.task = self._relaxed(limits)
        return self.task

    @property
    def _has_nuisance(self) -> bool:
        return self.request.blocked

    @functools.cached_property
    def settled_rows(self) -> Array | None:
        """(T, q, m): the information per new run that is there whatever they are, blocks aside."""
        rows = self._joined([runs.rows for runs in (self.old, self.centre) if runs is not None])
        return None if rows is None else rows / math.sqrt(self.request.runs)

    @functools.cached_property
    def _settled(self) -> Array | None:
        """(T, q, m'): the rows of all that is settled, with the relaxation's nuisance columns."""
        parts = [] if self._old_rows is None else [self._old_rows]
        if (centre := self.centre) is not None:
            parts.append(self._with_nuisance(centre.rows, lambda: centre.shifts(self.problem)))
        return self._joined(parts)

    def _joined(self, parts: list[Array]) -> Array | None:
        """Some runs' rows and those of the precision, as (T, q, m') with m' the most columns."""
        parts = parts if self._precision is None else [*parts, self._precision]
        if not parts:
            return None
        columns = max(part.shape[3] for part in parts)
        return np.concatenate([flat(widened(part, columns)) for part in parts], axis=1)

    def solve(self, tol: float, clock: Clock) -> Solution:
        # Not `problem.best`: a cached answer could differ from one found under this clock.
        if self.task is self.problem.task:
            return self.problem.optimise(Engine(), tol, clock)
        return convex.solve(self.problem.search, self.task, Engine(), tol, clock)

    def objective_after(self, transform: Array) -> Objective:
        """The task's, for whitened rows that have been multiplied by a (T, m, m) transform."""
        context = replace(self._context, basis=self._context.basis.followed_by(transform))
        return self.problem.objective_in(context.for_share(self.share))

    def pool(self, support: Array, quotas: Quotas) -> Pool:
        """The integer problem on a support, with a copy of it for each block."""
        rows = self._raw(support)
        if len(self._codes) > 1:
            shifts = self._shifts.raw(support)
            copies = (np.full(len(support), block) for block in range(len(self._codes)))
            rows = np.concatenate([self._in_blocks(rows, shifts, c) for c in copies], axis=1)
        # The first pool fixes the coordinates, so that the values of all pools compare.
        context, objective, above, fixed = self._of_pools = self._of_pools or self._bound_to(rows)
        return Pool(objective, above, context.basis.whiten(rows), fixed, self.request.sizes, quotas)

    @property
    def basis(self) -> Basis:
        """That of the pools, once there is one."""
        assert self._of_pools is not None
        return self._of_pools[0].basis

    def raw_at(self, table: pd.DataFrame, blocks: Array) -> Array:
        """The rows of any settings in given blocks, with every nuisance column. They may be NaN."""
        model = self.problem.model
        rows = model.compute(table, "information")
        if not self.request.blocked:
            return rows
        shifts = model.compute(table, "shift")
        return self._in_blocks(self._with_nuisance(rows, lambda: shifts), shifts, blocks)

    def _in_blocks(self, rows: Array, shifts: Array, blocks: Array) -> Array:
        return with_effects(rows, shifts, self._codes[blocks], np.zeros(0, dtype=int))

    def _bound_to(self, rows: Array) -> tuple[Context, Objective, list[Floor], Array | None]:
        context, objective, settled = self._context, self.task.objective, self._settled
        if len(self._codes) > 1:
            known = widened(self._known, rows.shape[3])
            context = context_for(self.problem, np.concatenate([known, _mean_rows(rows)], axis=1))
            objective = self.problem.objective_in(context.for_share(self.share))
            if self.centre is not None:
                table, centres = self.centre.table, self.request.centres
                parts = [self.raw_at(table, np.repeat(np.arange(len(centres)), centres))]
                settled = self._joined(parts + ([] if self._old_rows is None else [self._old_rows]))
            return context, objective, self._floors(context), self._fixed(context, settled)
        return context, objective, list(self.task.limits.floors), self.task.fixed

    def _raw(self, support: Array) -> Array:
        rows = self.problem.task.candidates.raw(support)
        return self._with_nuisance(rows, lambda: self._shifts.raw(support))

    def _with_nuisance(self, rows: Array, shifts: Callable[[], Array]) -> Array:
        """New runs' rows with the relaxation's nuisance columns."""
        if not self.request.blocked:
            return rows
        codes = np.tile(self._new_code, (rows.shape[1], 1))
        return with_effects(rows, shifts(), codes, self._common)

    def _traced(self, region: TracedRegion) -> Array:
        """`_raw`, for a proof."""
        traced = self.problem.model.traced
        rows = traced(region)[None, None]
        return self._with_nuisance(rows, lambda: traced(region, "shift")[None, None])[0, 0]

    @functools.cached_property
    def _known(self) -> Array:
        """(T, q, m): rows that span the candidates and all that is settled, per run."""
        candidates = self.problem.task.candidates
        some = candidates.support_at(np.union1d(candidates.spanning, candidates.sample[0]))
        rows = _mean_rows(self._raw(some))
        if self._settled is None:
            return rows
        settled = widened(self._settled, rows.shape[2]) * math.sqrt(self.share / self.request.runs)
        return np.concatenate([rows, settled], axis=1)

    def _relaxed(self, limits: Limits) -> tuple[Context, Task]:
        problem, context, own = self.problem, self.problem.context, self.problem.task.candidates
        if self._has_nuisance or self._settled is not None:
            context = context_for(problem, self._known)
        candidates = own
        if context is not problem.context:
            T, _, r, m = self._raw(own.support_at(own.spanning[:1])).shape
            shape = (T, own.size, r, m)
            source = Source(shape, lambda index: self._raw(own.support_at(index))).cached()
            candidates = own.like(source, self._raw, self._traced, context.basis)
        limits = replace(limits, floors=self._floors(context))
        objective = problem.objective_in(context.for_share(self.share))
        return context, Task(objective, candidates, limits, self._fixed(context, self._settled))

    def _fixed(self, context: Context, settled: Array | None) -> Array | None:
        if settled is None:
            return None
        rows = context.basis.whiten(settled[:, :, None])[:, :, 0]
        if self.old and (layout := self.old.layout):  # the old runs come first
            rows[:, : layout.runs] = layout.decorrelated(rows[:, : layout.runs])
        return condensed(rows) / math.sqrt(self.request.runs)

    def _floors(self, context: Context) -> list[Floor]:
        problem, seen = self.problem, context.for_share(self.share)
        same = seen is problem.context and problem.model.known.share == 1
        return list(problem.task.limits.floors) if same else floors(problem.constraints, seen)

    def require_enough_runs(self) -> None:
        """Each response of each new run can add one to the rank of M."""
        task, runs = self.task, self.request.runs
        responses = task.candidates.source.shape[2]
        targets = max(int(term.span.any(axis=1).sum(axis=1).max()) for term in task.objective.terms)
        effects, known = (len(self.request.sizes) - 1) * responses, 0
        if task.fixed is None:
            effects += self._context.basis.scale.shape[2] - len(self.problem.model.names)
        else:
            known = int(np.linalg.matrix_rank(task.fixed).min())
            known += max(int((self.request.centres > 0).sum()) - 1, 0) * responses
        if (needed := math.ceil((targets + effects - known) / responses)) > runs:
            blocks = f" and {effects} block effects" if effects else ""
            despite = ", even with the existing runs" if known and self.old else ""
            despite = despite if self._precision is None else ", even with what exists already"
            centres = self.request.total - runs
            among = f", {centres} of them at the centre," if centres else ""
            raise NotEstimableError(
                f"{counted(runs + centres, 'run')}{among} cannot estimate {targets} parameters"
                f"{blocks}{despite}. At least {needed + centres} are needed"
                f"{', in no more blocks' if effects else ''}."
            )


def _mean_rows(rows: Array) -> Array:
    """Rows whose cross-product is the mean information."""
    return flat(rows) / math.sqrt(rows.shape[1])
