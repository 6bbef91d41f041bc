"""Which solver takes a working-set problem, and which is tried when it fails."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..certificates.dual import Dual
from ..checks import Array
from ..errors import DesignError, SolverError
from ..running import Clock
from ..task import Task
from . import smooth_program
from .conic_program import check_size, conic_step
from .conic_solvers import default_solvers
from .working_set import WorkingSet


@dataclass(frozen=True)
class Answer:
    """A working-set solution. `log_upper` and `level` are from `WorkingSet.price`."""

    x: Array
    log_value: float
    dual: Dual
    log_upper: float
    level: float
    method: str


def _salvaged(working: WorkingSet, x: Array, goal: float) -> tuple[Array, float]:
    """The weights and their log value, with a trace of weight added everywhere if that helps.

    In raw units a target can need weights that are smaller than a solver's tolerance.
    """
    x = working.repaired(x)
    best = x, working.score(x)
    for trace in (1e-10, 1e-8, 1e-7) if goal - best[1] > 1e-7 and x.min() < 1e-8 else ():
        trial = working.repaired(x + trace / len(x))
        best = max(best, (trial, working.score(trial)), key=lambda pair: pair[1])
    return best


@dataclass(frozen=True)
class Engine:
    """`method` is "auto", "newton" or "conic"; `solver` names a conic solver or leaves it open."""

    method: str = "auto"
    solver: str | None = None

    def check(self, task: Task) -> None:
        if self.method == "newton" and not smooth_program.applies(task):
            raise DesignError(
                "The newton method needs a smooth criterion and at most linear constraints, which "
                "rules out E, G, Maximin, WorstCase, EfficiencyAtLeast and callables. "
                "Use 'auto' or 'conic'."
            )
        if self.method == "conic" or not smooth_program.applies(task):
            check_size(task, self.solver or "SCS")

    def _steps(self, working: WorkingSet) -> list[tuple[str, Callable[..., tuple[Array, Dual]]]]:
        _, k, r, m = working.rows.shape
        solvers = [self.solver] if self.solver else default_solvers(m)
        conic = [("conic", functools.partial(conic_step, solver)) for solver in solvers]
        if self.method == "conic" or not smooth_program.applies(working.task):
            return list(conic)
        size = k * r + len(working.low)
        quick = [("newton", smooth_program.newton_step)] if size <= smooth_program.MAX_ROWS else []
        if self.method == "newton":
            return list(quick)
        # Newton's cost is cubic in the working set, which only tight bounds make this large.
        return [*quick, *conic] if size < 1000 + m * m else [*conic, *quick]

    def solve(
        self,
        working: WorkingSet,
        start: Array | None,
        gap: float,
        accuracy: float,
        enough: float,
        clock: Clock,
    ) -> Answer:
        """Aim for `accuracy`, and turn to the next solver unless the gap is within `enough`."""
        answers, failures = [], []
        for method, step in self._steps(working):
            try:
                x, dual = step(working, start, gap, accuracy, clock)
                log_upper, level = working.price(dual)
                x, log_value = _salvaged(working, x, log_upper - enough / 4)
                answers.append(Answer(x, log_value, dual, log_upper, level, method))
            except (SolverError, np.linalg.LinAlgError) as error:
                failures.append(str(error))
                continue
            primal = max(answers, key=lambda answer: answer.log_value)
            bound = min(answers, key=lambda answer: answer.log_upper)
            judged = working.task.limits.custom is not None  # its bound needs all candidates
            found = judged and primal.log_value > -math.inf
            if found or bound.log_upper - primal.log_value <= enough or clock.expired:
                break
        if not answers:
            most = smooth_program.MAX_ROWS
            size = f"The working set has grown beyond Newton's limit of {most:,} rows."
            raise SolverError(" ".join(failures) or size)
        return Answer(
            primal.x, primal.log_value, bound.dual, bound.log_upper, bound.level, primal.method
        )
