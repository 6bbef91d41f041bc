"""A request for runs, as a convex relaxation and as integer problems on pools of candidates.

Blocks of new runs need no place in the relaxation: giving each a copy of one approximate design
makes their contrasts orthogonal to the model, and nuisance parameters can only cost information.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from ..checks import Array, counted
from ..constraints.limits import Floor, Limits, floors
from ..criteria.combined import Level
from ..criteria.context import Context
from ..criteria.objective import Objective
from ..errors import NotEstimableError
from ..formulation import Formulation
from ..information.sources import Source, condensed, flat
from ..running import Clock
from ..runs import common_shifts, context_for, contrasts, read_existing, with_effects
from ..solvers import convex
from ..solvers.engine import Engine
from ..solvers.solution import Solution
from ..spaces.tracing import TracedRegion
from ..task import Task
from .pool import Pool, Quotas
from .request import Request


class Relaxation:
    """`task` asks for the best proportions of the new runs within `limits`, after the old runs.

    Values are per new run, and so exceed those per run in total by the factor exp(`excess`).
    """

    def __init__(self, problem: Formulation, request: Request, limits: Limits) -> None:
        self.problem, self.request = problem, request
        self.old = old = read_existing(problem, request.existing)
        made = 0 if old is None else len(old.amounts)
        self.excess = math.log1p(made / request.runs)
        self._old_rows = None if old is None else old.rows
        if request.blocked:
            # Together, the new runs are one block beside those of the old runs.
            self._common, self._shifts = common_shifts(problem), problem.context.over_space("shift")
            labels = np.zeros(made, dtype=int) if old is None or old.blocks is None else old.blocks
            codes = contrasts(np.append(np.bincount(labels), request.runs))
            self._new_code = codes[-1]
            if old:
                shifts = old.shifts(problem)
                self._old_rows = with_effects(old.rows, shifts, codes[labels], self._common)
        self._context, self.task = problem.context, problem.task
        if request.blocked or old or limits.bounded:
            self._context, self.task = self._relaxed(limits)
        self._of_pools: tuple[Context, Objective, list[Floor]] | None = None
        self._require_enough_runs()

    def solve(self, tol: float, clock: Clock) -> Solution:
        # Not `problem.best`: a cached answer could differ from one found under this clock.
        if self.task is self.problem.task:
            return self.problem.optimise(Engine(), tol, clock)
        return convex.solve(self.problem.search, self.task, Engine(), tol, clock)

    def pool(self, support: Array, quotas: Quotas) -> Pool:
        """The integer problem on a support, with a copy of it for each block."""
        rows, sizes = self._raw(support), self.request.sizes
        if len(sizes) > 1:
            shifts, none = self._shifts.raw(support), np.zeros(0, dtype=int)
            codes = [np.tile(code, (len(support), 1)) for code in contrasts(sizes)]
            rows = np.concatenate([with_effects(rows, shifts, c, none) for c in codes], axis=1)
        # The first pool fixes the coordinates, so that the values of all pools compare.
        context, objective, above = self._of_pools = self._of_pools or self._bound_to(rows)
        return Pool(
            objective, above, context.basis.whiten(rows), self._fixed(context), sizes, quotas
        )

    def _bound_to(self, rows: Array) -> tuple[Context, Objective, list[Floor]]:
        context, objective = self._context, self.task.objective
        if len(self.request.sizes) > 1:
            known = np.pad(self._known, ((0, 0), (0, 0), (0, rows.shape[3] - self._known.shape[2])))
            context = context_for(self.problem, np.concatenate([known, _mean_rows(rows)], axis=1))
            objective = self.problem.objective_in(context)
        return context, objective, self._floors(context)

    def _raw(self, support: Array) -> Array:
        """Rows with the relaxation's nuisance columns."""
        rows = self.problem.task.candidates.raw(support)
        if not self.request.blocked:
            return rows
        codes = np.tile(self._new_code, (len(support), 1))
        return with_effects(rows, self._shifts.raw(support), codes, self._common)

    def _traced(self, region: TracedRegion) -> Array:
        """`_raw`, for a proof."""
        rows = self.problem.model.traced(region)
        if not self.request.blocked:
            return rows
        shifts = self.problem.model.traced(region, "shift")[None, None]
        return with_effects(rows[None, None], shifts, self._new_code[None], self._common)[0, 0]

    @functools.cached_property
    def _known(self) -> Array:
        """(T, q, m): rows that span the candidates and the old runs, each part of unit weight."""
        candidates = self.problem.task.candidates
        some = candidates.support_at(np.union1d(candidates.spanning, candidates.sample[0]))
        parts = [self._raw(some)] if self._old_rows is None else [self._raw(some), self._old_rows]
        return np.concatenate([_mean_rows(rows) for rows in parts], axis=1)

    def _relaxed(self, limits: Limits) -> tuple[Context, Task]:
        problem, context, own = self.problem, self.problem.context, self.problem.task.candidates
        if self.request.blocked or self.old:
            context = context_for(problem, self._known)
        candidates = own
        if context is not problem.context:
            shape = (*own.source.shape[:3], self._known.shape[2])
            source = Source(shape, lambda index: self._raw(own.support_at(index))).cached()
            candidates = own.like(source, self._raw, self._traced, context.basis)
        limits = replace(limits, floors=self._floors(context))
        return context, Task(
            problem.objective_in(context), candidates, limits, self._fixed(context)
        )

    def _fixed(self, context: Context) -> Array | None:
        if self._old_rows is None:
            return None
        return condensed(flat(context.basis.whiten(self._old_rows))) / math.sqrt(self.request.runs)

    def _floors(self, context: Context) -> list[Floor]:
        same = context is self.problem.context
        found = (
            self.problem.task.limits.floors if same else floors(self.problem.constraints, context)
        )
        return [
            replace(f, level=Level(f.level.low + self.excess, f.level.high + self.excess))
            for f in found
        ]

    def _require_enough_runs(self) -> None:
        """Each response of each new run can add one to the rank of M."""
        task, runs = self.task, self.request.runs
        responses = task.candidates.source.shape[2]
        targets = max(int(term.span.any(axis=1).sum(axis=1).max()) for term in task.objective.terms)
        effects, known = (len(self.request.sizes) - 1) * responses, 0
        if task.fixed is None:
            effects += self._context.basis.scale.shape[2] - len(self.problem.model.names)
        else:
            known = int(np.linalg.matrix_rank(task.fixed).min())
        if (needed := math.ceil((targets + effects - known) / responses)) > runs:
            blocks = f" and {effects} block effects" if effects else ""
            despite = ", even with the existing runs" if known else ""
            raise NotEstimableError(
                f"{counted(runs, 'run')} cannot estimate {targets} parameters{blocks}{despite}. "
                f"At least {needed} are needed{', in no more blocks' if effects else ''}."
            )


def _mean_rows(rows: Array) -> Array:
    """Rows whose cross-product is the mean information."""
    return flat(rows) / math.sqrt(rows.shape[1])
