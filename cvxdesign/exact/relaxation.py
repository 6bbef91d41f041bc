"""A request for runs, as a convex relaxation and as integer problems on pools of candidates.

Blocks of new runs need no place in the relaxation: giving each a copy of one approximate design
makes their contrasts orthogonal to the model, and nuisance parameters can only cost information.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..checks import Array, whole
from ..constraints.limits import Floor, floors, row_sizes
from ..criteria.combined import Level
from ..criteria.context import Context
from ..errors import DesignError, InfeasibleError, NotEstimableError
from ..formulation import Formulation
from ..information.sources import Source, condensed, flat
from ..runs import Runs, common_shifts, context_for, contrasts, with_effects
from ..task import Task
from .pool import Pool


class Request:
    """`runs` new runs, in blocks of the given sizes, after the `old` runs.

    Values are per new run, and so exceed those per run in total by the factor exp(`excess`).
    """

    def __init__(
        self,
        problem: Formulation,
        runs: int,
        old: Runs | None,
        replicates: bool,
        blocks: Array | None,
    ) -> None:
        self.problem, self.runs, self.old, self.blocked = problem, runs, old, blocks is not None
        self.sizes = np.array([runs]) if blocks is None else blocks
        made = 0 if old is None else len(old.amounts)
        self.excess = math.log1p(made / runs)
        self.lower, self.upper = self._count_limits(replicates)
        self.old_rows = None if old is None else old.rows
        if self.blocked:
            self.common, self.shifts = common_shifts(problem), problem.context.over_space("shift")
            labels = np.zeros(made, dtype=int) if old is None or old.blocks is None else old.blocks
            codes = contrasts(np.append(np.bincount(labels), runs))
            self.code, self.fine = codes[-1], contrasts(self.sizes)
            if old:
                self.old_rows = with_effects(
                    old.rows, old.shifts(problem), codes[labels], self.common
                )
        self.task = self._relaxation(replicates)
        self._require_enough_runs()

    def _count_limits(self, replicates: bool) -> tuple[Array, Array]:
        limits, runs, size = self.problem.task.limits, self.runs, self.problem.task.candidates.size
        most = runs if replicates else 1
        if not replicates and runs > size and not self.problem.region:
            raise InfeasibleError(
                f"Without replicates, {runs} runs need {runs} candidates, and there are "
                f"only {size}."
            )
        if not limits.bounded:
            return np.broadcast_to(0, size), np.broadcast_to(most, size)
        lower = np.ceil(limits.lower * runs - 1e-9).astype(int)
        upper = np.minimum(np.floor(limits.upper * runs + 1e-9), most).astype(int)
        if (lower > upper).any() or not lower.sum() <= runs <= upper.sum():
            raise InfeasibleError(
                f"No whole plan of {runs} runs meets the "
                f"Bounds{' without replicates' * (not replicates)}: "
                f"in whole runs they ask for at least {lower.sum()} and allow at most {upper.sum()}"
                f"{', and leave some candidate no possible count' * bool((lower > upper).any())}."
            )
        return lower, upper

    def _raw(self, support: Array) -> Array:
        """Rows with the relaxation's nuisance columns."""
        rows = self.problem.task.candidates.raw(support)
        if not self.blocked:
            return rows
        codes = np.tile(self.code, (len(support), 1))
        return with_effects(rows, self.shifts.raw(support), codes, self.common)

    def _fixed(self, context: Context) -> Array | None:
        if self.old_rows is None:
            return None
        return condensed(flat(context.basis.whiten(self.old_rows))) / math.sqrt(self.runs)

    def _floors(self, context: Context) -> list[Floor]:
        found = (
            self.problem.task.limits.floors
            if context is self.problem.context
            else floors(self.problem.constraints, context)
        )
        return [
            replace(f, level=Level(f.level.low + self.excess, f.level.high + self.excess))
            for f in found
        ]

    def _relaxation(self, replicates: bool) -> Task:
        problem, task = self.problem, self.problem.task
        candidates, context = task.candidates, problem.context
        if self.blocked or self.old_rows is not None:
            listed = candidates.support_at
            some = self._raw(listed(np.union1d(candidates.spanning, candidates.sample[0])))
            parts = [
                flat(rows) / math.sqrt(rows.shape[1])
                for rows in (some, self.old_rows)
                if rows is not None
            ]
            self._known = np.concatenate(parts, axis=1)
            context = context_for(problem, self._known)
            if context is not problem.context:
                source = Source(
                    (some.shape[0], candidates.size, *some.shape[2:]),
                    lambda i: self._raw(listed(i)),
                ).cached()
                candidates = candidates.like(source, self._raw, context.basis)
        self.context = context
        limits = replace(task.limits, floors=self._floors(context))
        if (limits.bounded or not replicates) and not problem.region:
            limits = replace(
                limits, lower=self.lower / self.runs, upper=self.upper / self.runs, bounded=True
            )
        plain = context is problem.context and self.old is None and not limits.bounded
        if plain and problem.solved_as is not task:
            return task
        return Task(problem.objective_in(context), candidates, limits, self._fixed(context))

    def _require_enough_runs(self) -> None:
        _, _, responses, _ = self.task.candidates.source.shape
        targets = max(
            int(term.span.any(axis=1).sum(axis=1).max()) for term in self.task.objective.terms
        )
        effects = (
            self.context.basis.scale.shape[2]
            - len(self.problem.model.names)
            + (len(self.sizes) - 1) * responses
        )
        known = 0 if self.task.fixed is None else int(np.linalg.matrix_rank(self.task.fixed).min())
        effects = effects if self.task.fixed is None else (len(self.sizes) - 1) * responses
        if (needed := math.ceil((targets + effects - known) / responses)) > self.runs:
            raise NotEstimableError(
                f"{self.runs} run{'s' * (self.runs > 1)} cannot estimate {targets} parameters"
                f"{f' and {effects} block effects' * bool(effects)}"
                f"{', even with the existing runs' * bool(known)}. At least {needed} are needed."
            )

    def linear(self, index: Array) -> tuple[sparse.csc_array, Array, Array]:
        """The Linear constraints on the counts of some candidates, rows scaled to unit size."""
        limits = self.task.limits
        if limits.matrix is None:
            return sparse.csc_array((0, len(index))), limits.low, limits.high
        # One huge coefficient, as when a setting is priced out, must not dwarf the others.
        rows = np.split(np.abs((by_row := limits.matrix.tocsr()).data), by_row.indptr[1:-1])
        typical = np.array([np.median(row[row > 0]) if row.any() else 1 for row in rows])
        sizes = np.minimum(row_sizes(limits.matrix), 100 * typical)
        matrix = sparse.diags_array(1 / sizes) @ limits.matrix[:, index]
        return matrix, limits.low * self.runs / sizes, limits.high * self.runs / sizes

    def pool(self, at: Array) -> Pool:
        """The integer problem on these candidates, or on these points of a region."""
        rows = self._raw(at)
        if len(self.sizes) > 1:
            shifts, none = self.shifts.raw(at), np.zeros(0, dtype=int)
            each = [
                with_effects(rows, shifts, np.tile(code, (len(at), 1)), none) for code in self.fine
            ]
            rows = np.concatenate(each, axis=1)
        if not hasattr(self, "_search"):
            context, objective = self.context, self.task.objective
            if len(self.sizes) > 1:
                known = np.pad(
                    self._known, ((0, 0), (0, 0), (0, rows.shape[3] - self._known.shape[2]))
                )
                context = context_for(
                    self.problem,
                    np.concatenate([known, flat(rows) / math.sqrt(rows.shape[1])], axis=1),
                )
                objective = self.problem.objective_in(context)
            self._search = context, objective, self._floors(context)
        context, objective, above = self._search
        index = at if at.ndim == 1 else np.zeros(len(at), dtype=int)
        matrix, low, high = self.linear(index)
        return Pool(
            objective,
            above,
            context.basis.whiten(rows),
            self._fixed(context),
            self.sizes,
            self.lower[index],
            self.upper[index],
            matrix.toarray(),
            low,
            high,
        )


def block_sizes(blocks: object, runs: int) -> Array | None:
    if blocks is None:
        return None
    if not isinstance(blocks, list | tuple | np.ndarray):
        raise DesignError(f"blocks must list the blocks' sizes, such as [4, 4], not {blocks!r}.")
    sizes = np.array([whole(size, "A block's size") for size in blocks], dtype=int)
    if sizes.sum() != runs:
        raise DesignError(f"The blocks hold {sizes.sum()} runs, but {runs} were asked for.")
    return sizes
