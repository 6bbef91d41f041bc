"""The working-set problem, or the whole one, as a cvxpy program."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..certificates.dual import Dual
from ..checks import Array
from ..constraints.limits import ranges
from ..criteria.cones import Builder
from ..criteria.worst_variance import WorstVariance
from ..errors import DesignError, SolverError
from ..information.factor import completed
from ..running import Clock
from ..task import Task
from .conic_solvers import SOLVERS, run
from .smooth_program import usable
from .working_set import WorkingSet

MAX_PROGRAM_ENTRIES = 50_000_000


def check_size(task: Task, solver: str, candidates: int = 0) -> None:
    m = task.candidates.basis.rank
    if m > SOLVERS[solver]:
        raise DesignError(f"{solver} is limited to {SOLVERS[solver]} parameters here, not {m}.")
    if (entries := task.prior_size * candidates * m * (m + 1) // 2) > MAX_PROGRAM_ENTRIES:
        raise DesignError(
            f"A conic program over {candidates:,} candidates would have {entries:,} coefficients, "
            f"and the limit is {MAX_PROGRAM_ENTRIES:,}. Use fewer candidates."
        )


@dataclass(frozen=True)
class Program:
    problem: Any
    x: Any
    dual: Callable[[float], Dual]


def _program(
    task: Task, builder: Builder, constraints: list[Any], prices: Callable[[], Array], export: bool
) -> Program:
    import cvxpy as cp

    cone = task.objective.cone(builder)
    needs, goal = cone.goal or (cone.constraints, cp.Maximize(cone.log_value))
    floors = [floor.objective.cone(builder) for floor in task.limits.floors]
    for below, floor in zip(floors, task.limits.floors):
        constraints += [*below.constraints, below.log_value >= floor.level.high]
    problem = cp.Problem(cone.figure if export and cone.figure else goal, needs + constraints)

    def dual(ridge: float) -> Dual:
        groups = task.limits.custom.groups if task.limits.custom else []
        custom = [[_flat(c.dual_value) for c in group] for group in groups]
        return Dual(
            cone.plane(ridge), [below.plane(ridge) for below in floors], prices(), None, custom
        )

    return Program(problem, builder.weights, dual)


def _flat(dual: Any) -> Array:
    """A cone constraint's dual comes in parts."""
    return (
        np.concatenate([np.ravel(part) for part in dual])
        if isinstance(dual, list)
        else np.asarray(dual, dtype=float)
    )


def whole_program(task: Task) -> tuple[Any, Any]:
    """The program over all candidates, and its weight variable."""
    import cvxpy as cp

    size, limits = task.candidates.size, task.limits
    check_size(task, "SCS", size)
    weights = cp.Variable(size, nonneg=True, name="weights")
    rows = task.candidates.all_rows("to_cvxpy")
    for objective in [task.objective, *(floor.objective for floor in limits.floors)]:
        for term in objective.terms:
            if isinstance(term, WorstVariance):
                term.activate_all()
    builder = Builder(weights, rows, completed(rows, None), np.full(size, 1 / size))
    constraints = [cp.sum(weights) == 1, *limits.linear_on(weights)]
    constraints += limits.custom.on(weights) if limits.custom else []
    return _program(task, builder, constraints, lambda: np.zeros(0), export=True).problem, weights


def restricted_program(working: WorkingSet, start: Array | None) -> Program:
    import cvxpy as cp

    k, limits = len(working.index), working.task.limits
    x = cp.Variable(k)
    constraints = [x >= 0, cp.sum(x) == working.total]
    if len(capped := np.flatnonzero(working.room < working.total)):
        constraints.append(x[capped] <= working.room[capped])
    read = lambda: np.zeros(0)  # noqa: E731
    if working.matrix is not None:
        rows, read = ranges(working.matrix, x, working.low, working.high)
        constraints += rows
    if limits.custom:
        spread = sparse.csr_array(
            (np.ones(k), (working.index, np.arange(k))), (len(limits.lower), k)
        )
        constraints += [limits.custom.weights == limits.lower + spread @ x]
        constraints += limits.custom.constraints
    even = np.full(k, working.total / k)
    builder = Builder(
        x, working.rows, working.base, even if start is None else 0.9 * start + 0.1 * even
    )
    return _program(
        working.task, builder, constraints, lambda: usable(read(), working), export=False
    )


def conic_step(
    solver: str, working: WorkingSet, start: Array | None, gap: float, accuracy: float, clock: Clock
) -> tuple[Array, Dual]:
    check_size(working.task, solver, len(working.index))
    objectives = [working.objective, *(floor.objective for floor in working.task.limits.floors)]
    if not working.task.limits.absent:
        accuracy = min(accuracy, 1e-8)  # a loose solve would also be infeasible
    for _ in range(30):
        program = restricted_program(working, start)
        x = np.maximum(run(program.problem, program.x, solver, accuracy, clock), 0)
        if not x.any():
            raise SolverError(f"{solver} gave no positive weight.")
        try:
            duals = [program.dual(ridge) for ridge in (0, 1e-13, 1e-11, 1e-9, 1e-7)]
        except (TypeError, np.linalg.LinAlgError):
            raise SolverError(f"{solver} gave no dual solution.") from None
        bounds = [working.price(dual)[0] for dual in duals]
        factor = working.factor(x)
        refined = [objective.refine(factor) for objective in objectives]
        close = lambda: min(bounds) - working.task.log_value(factor) < accuracy  # noqa: B023, E731
        if not any(refined) or clock.expired or (len(objectives) == 1 and close()):
            break
    return x, duals[int(np.argmin(bounds)) if math.isfinite(min(bounds)) else -1]
