"""Certificates: computed from the weights that are returned, never from a solver's status."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..checks import Array
from ..criteria.objective import Plane
from ..errors import InfeasibleError
from ..formulation import Formulation
from ..information.basis import Basis
from ..nonconvex.conditions import examine
from ..nonconvex.program import Conditions
from ..nonconvex.relaxations import lagrangian_bound
from ..running import floor6
from ..solvers.column_generation import as_value
from ..solvers.region_search import searched_upper
from ..solvers.solution import Solution
from ..task import Dual, efficiency

# Weights from elsewhere may miss a constraint by this much, as a solver's usually do.
_LENIENT = 1e-6


@dataclass(frozen=True, eq=False)
class Certificate:
    """How good a design is proved to be.

    `dual` is the matrix N in the user's parameters, stacked if there is one for each term or
    prior point. `optimality` is "global" (proved to the tolerance), "searched" (as good as a
    numerical search of a region can tell), "local" (verified to second order) or "unverified".
    `efficiency_bound` is None where no bound exists.
    """

    efficiency_bound: float | None
    value: float
    optimum_at_most: float | None
    optimality: str
    checked_over: str
    dual: Array | None = field(default=None, repr=False)
    constraint_duals: list[Array] = field(default_factory=list, repr=False)
    row_prices: Array = field(default_factory=lambda: np.zeros(0), repr=False)
    conditions: Conditions | None = field(default=None, repr=False)

    def __str__(self) -> str:
        lines = []
        if self.efficiency_bound is not None:
            lines.append(
                f"Efficiency at least {floor6(self.efficiency_bound)}, checked over "
                f"{self.checked_over}."
            )
        if conditions := self.conditions:
            verdict = {
                "global": "a proved global optimum",
                "local": "a verified local optimum, not proved to be global",
                "unverified": "neither a proved global optimum nor a verified local one",
            }[self.optimality]
            lines.append(f"The problem is not convex, and this is {verdict}.")
            held = ["fail", "hold"]
            if not conditions.feasible:
                lines.append("The weights miss a constraint, or cannot estimate the target.")
            elif self.optimality != "global":
                lines.append(
                    f"First-order conditions {held[conditions.first_order]} (largest derivative "
                    f"{conditions.largest_derivative:.2g}); second-order ones "
                    f"{'hold' if conditions.second_order else 'are not established'}."
                )
            for name in ("covariances", "correlations"):
                if len(values := getattr(conditions, name)):
                    lines.append(f"{name.title()}: {', '.join(f'{v:.7g}' for v in values)}")
        return "\n".join(lines)


def matrices(plane: Plane, basis: Basis) -> Array:
    """A plane's N, or its stack of them, in the user's parameters."""
    stack: list[Array] = []
    for prior_points, root in plane.terms:
        full = np.zeros((len(basis.scale), *root.shape[1:]))
        full[prior_points] = root
        lifted = basis.lift(full)[prior_points]
        with np.errstate(over="ignore", invalid="ignore"):
            stack.extend(lifted @ lifted.swapaxes(1, 2))
    return stack[0] if len(stack) == 1 else np.array(stack)


def checked_over(problem: Formulation) -> str:
    if problem.region:
        scope = f"a numerical search of {problem.region!r}"
    else:
        scope = f"all {problem.task.candidates.size:,} candidates"
    scope += " under the constraints" * bool(problem.constraints)
    return scope + ", with the model's derivatives taken numerically" * problem.model.differenced


def certified(problem: Formulation, solution: Solution, tol: float) -> Certificate:
    """The certificate for a solution's weights, from its dual."""
    task, basis = problem.task, problem.context.basis
    factor = task.factor(solution.support, solution.weights)
    log_value = task.log_value(factor)
    rounding = factor.error + basis.error + task.objective.error + 1e-15 * abs(log_value)
    # No design can beat the upper bound, so any excess is an error, and counts against it.
    excess = max(log_value - solution.log_upper, 0)
    bound = efficiency(log_value - rounding - 2 * excess, solution.log_upper)
    proved = "searched" if problem.region else "global"
    return Certificate(
        efficiency_bound=bound,
        value=as_value(log_value),
        optimum_at_most=as_value(solution.log_upper),
        optimality=proved if bound >= 1 / (1 + tol) else "unverified",
        checked_over=checked_over(problem),
        dual=matrices(solution.dual.plane, basis),
        constraint_duals=[matrices(plane, basis) for plane in solution.dual.floors],
        row_prices=solution.dual.prices,
    )


def own_gradient(problem: Formulation, index: Array, weights: Array) -> Solution | None:
    """The bound of the equivalence theorem, where the criterion has a gradient at these weights."""
    task = problem.solved_as
    factor = task.factor(index, weights)
    if not (task.objective.smooth and task.limits.absent and factor.null is None):
        return None
    log_value, plane = task.objective.slope(factor.root)
    dual = Dual(plane)
    if problem.region:
        log_upper = searched_upper(task, dual, index[:300])
    else:
        log_upper = task.upper(
            dual, float(task.candidates.best(dual.root(task.prior_size), 1).scores[0])
        )
    return problem.translated(Solution(index, weights, log_value, dual, log_upper))


def certify(problem: Formulation, index: Array, weights: Array, tol: float) -> Certificate:
    """For anybody's weights: by their own gradient if that suffices, else by the optimum's dual."""
    task = problem.task
    factor = task.factor(index, weights)
    miss, name = max(task.shortfall(factor), task.limits.linear_violation(index, weights))
    if miss > _LENIENT:
        raise InfeasibleError(
            f"These weights miss {name} by {miss:.3g}, so they have no efficiency."
        )
    own = own_gradient(problem, index, weights)
    if own is None or (own.gap > tol and problem.solved_as is task):
        own = replace(problem.best, support=index, weights=weights).with_best_bound(own)
    return certified(problem, own, tol)


def examined(problem: Formulation, weights: Array, tol: float) -> Certificate:
    """For a problem that is not convex: the local conditions, and a relaxation's bound if any."""
    program = problem.program
    assert program is not None
    conditions = examine(program, weights, tol)
    index = np.flatnonzero(weights)
    status = "local" if conditions.second_order else "unverified"
    if program.covariances:
        root = program.root(program.rows[:, index], weights[index])
        value = min(piece(root, program.rows[:, :1], False)[0] for piece in program.pieces)
        at_zero = conditions.feasible and program.miss(program.covariances, root) <= min(tol, 1e-6)
        value = value if program.estimable(weights) else -math.inf
        return Certificate(
            None,
            value,
            0.0,
            "global" if at_zero else status,
            checked_over(problem),
            conditions=conditions,
        )
    solution = replace(problem.best, support=index, weights=weights[index])
    plain = certified(problem, solution, tol)
    if not conditions.feasible:
        return replace(plain, efficiency_bound=None, optimality=status, conditions=conditions)
    if plain.optimality != "global":
        tighter = lagrangian_bound(
            program, conditions.multipliers / max(plain.value, 1e-300), min(tol, 1e-6)
        )
        solution = solution.with_best_bound(tighter)
    result = certified(problem, solution, min(tol, 1e-6))
    for level in problem.ceilings():
        if level < solution.log_upper:
            result = certified(problem, replace(solution, log_upper=level), min(tol, 1e-6))
    return replace(
        result,
        optimality="global" if result.optimality == "global" else status,
        checked_over=f"all {len(weights):,} candidates, against a convex relaxation",
        conditions=conditions,
    )
