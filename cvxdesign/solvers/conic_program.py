"""The working-set problem, or the whole one, as a cvxpy program."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy import sparse

from ..certificates.dual import Dual
from ..checks import Array
from ..constraints.limits import ranges
from ..criteria.cones import Builder
from ..criteria.worst_variance import WorstVariance
from ..errors import DesignError, SolverError
from ..running import Clock
from ..task import Task
from ..tolerances import FEASIBLE
from .conic_solvers import SOLVERS, run
from .working_set import Attempt, WorkingSet

if TYPE_CHECKING:
    import cvxpy as cp

MAX_PROGRAM_ENTRIES = 50_000_000
# A solver's N is only nearly definite, and a direction that it misses can ruin its polar. Each of
# these multiples of the identity is added in turn, and the best bound is kept.
_RIDGES = (0, 1e-13, 1e-11, 1e-9, 1e-7)

# From a ridge to the dual of a program that has been solved.
DualReader: TypeAlias = Callable[[float], Dual]


def check_size(task: Task, solver: str, candidates: int = 0) -> None:
    m = task.candidates.basis.rank
    if m > SOLVERS[solver]:
        raise DesignError(f"{solver} is limited to {SOLVERS[solver]} parameters here, not {m}.")
    if (entries := task.prior_size * candidates * m * (m + 1) // 2) > MAX_PROGRAM_ENTRIES:
        raise DesignError(
            f"A conic program over {candidates:,} candidates would have {entries:,} coefficients, "
            f"and the limit is {MAX_PROGRAM_ENTRIES:,}. Use fewer candidates."
        )


def _program(
    task: Task, builder: Builder, linear: "list[cp.Constraint]", export: bool
) -> "tuple[cp.Problem, DualReader]":
    """The criterion and its floors, under constraints on the weights."""
    import cvxpy as cp

    cone = task.objective.cone(builder)
    needs, goal = cone.goal or (cone.constraints, cp.Maximize(cone.log_value))
    constraints = [*needs, *linear]
    floors = [floor.objective.cone(builder) for floor in task.limits.floors]
    for below, floor in zip(floors, task.limits.floors):
        constraints += [*below.constraints, below.log_value >= floor.level.high]

    def dual(ridge: float) -> Dual:
        return Dual(cone.plane(ridge), [below.plane(ridge) for below in floors])

    return cp.Problem(cone.figure if export and cone.figure else goal, constraints), dual


def _flat(dual: Array | list[Array]) -> Array:
    """A cone constraint's dual comes in parts."""
    if isinstance(dual, list):
        return np.concatenate([np.ravel(part) for part in dual])
    return np.asarray(dual, dtype=float)


def whole_program(task: Task) -> "tuple[cp.Problem, cp.Variable]":
    """The program over all candidates, and its weight variable."""
    import cvxpy as cp

    size, limits = task.candidates.size, task.limits
    check_size(task, "SCS", size)
    weights = cp.Variable(size, nonneg=True, name="weights")
    rows = task.candidates.all_rows("to_cvxpy")
    for objective in task.objectives:
        for term in objective.terms:
            if isinstance(term, WorstVariance):
                term.activate_all()
    builder = Builder(weights, rows, task.fixed, np.full(size, 1 / size))
    constraints = [cp.sum(weights) == 1, *limits.linear_on(weights)]
    for group in limits.custom.groups(weights, export=True) if limits.custom else ():
        constraints += group
    return _program(task, builder, constraints, export=True)[0], weights


def _working_program(
    working: WorkingSet, start: Array | None
) -> "tuple[cp.Problem, cp.Variable, DualReader]":
    """The program in x. It is whitened near `start`, so that a solver's tolerances hold there."""
    import cvxpy as cp

    k, limits = len(working.index), working.task.limits
    x = cp.Variable(k)
    constraints = [x >= 0, cp.sum(x) == working.total]
    if len(capped := np.flatnonzero(working.room < working.total)):
        constraints.append(x[capped] <= working.room[capped])
    rows, prices = ranges(working.matrix, x, working.low, working.high)
    constraints += rows
    groups = []
    if limits.custom:
        entries = np.ones(k), (working.index, np.arange(k))
        spread = sparse.csr_array(entries, (len(limits.lower), k))
        groups = limits.custom.groups(weights := cp.Variable(len(limits.lower)))
        constraints += [weights == limits.lower + spread @ x, *itertools.chain(*groups)]
    even = np.full(k, working.total / k)
    reference = even if start is None else 0.9 * start + 0.1 * even
    builder = Builder(x, working.rows, working.task.base, reference)
    program, dual = _program(working.task, builder, constraints, export=False)

    def priced(ridge: float) -> Dual:
        custom = [[_flat(constraint.dual_value) for constraint in group] for group in groups]
        return replace(dual(ridge), prices=working.usable(prices()), custom=custom)

    return program, x, priced


def solve_conic(
    solver: str, working: WorkingSet, attempt: Attempt, clock: Clock
) -> tuple[Array, Dual]:
    """The solver's x and dual."""
    task, accuracy = working.task, attempt.accuracy
    check_size(task, solver, len(working.index))
    if not task.limits.absent:
        accuracy = min(accuracy, FEASIBLE)  # a loose solve would also be infeasible
    program, variable, read_dual = _working_program(working, attempt.start)
    x = np.maximum(run(program, variable, solver, accuracy, clock), 0)
    if not x.any():
        raise SolverError(f"{solver} gave no positive weight.")
    try:
        duals = [read_dual(ridge) for ridge in _RIDGES]
    except (TypeError, np.linalg.LinAlgError):
        raise SolverError(f"{solver} gave no dual solution.") from None
    bounds = [working.bound(dual) for dual in duals]
    return x, duals[int(np.argmin(bounds)) if math.isfinite(min(bounds)) else -1]
