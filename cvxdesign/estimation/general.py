"""Maximise a function over the simplex, a hull or a polyhedron: problems P1 to P3 of the thesis."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import orth
from scipy.optimize import linprog, minimize

from ..algorithms.loop import Iterative, iterate
from ..algorithms.multiplicative import RuleLike, multiply_several, self_tuning
from ..checks import Array, number, real_array, whole
from ..errors import DesignError, InfeasibleError, warn
from ..methods import Auto
from ..problem import MethodLike, as_method
from ..rules import logistic
from ..running import Clock, running
from ..solvers.interior_point import maximise
from ..tolerances import AT_BOUND, DEPENDENT, EPS, NOISE, ROUNDING, TINY
from .functions import Callback, Function, OnSimplex

MAX_VARIABLES = 5000

# The shares of the largest coordinate below which one may be taken for zero, boldest first.
_DUST = (1e-7, 1e-10, 1e-13)
# A linear program's optimum is raised by this share, well above HiGHS's tolerance.
_LP_MARGIN = 1e-6
# A start keeps this share of the mean coordinate away from the boundary.
_INSIDE = 1e-4
# Where self-tuning begins. It is small, since a user's derivatives have no standard scale.
_FIRST_DELTA = 1e-3


@dataclass(frozen=True, eq=False)
class Maximum:
    """The result of a maximisation.

    Attributes:
        x: The maximiser.
        value: The objective there.
        gap: A bound on the true maximum less `value`, or None unless the objective is concave.
        converged: Whether the first-order conditions hold to the tolerance.
        optimality: "global" if the gap is within the tolerance, and otherwise "unverified".
        iterations: The number of updates.
        history: The value and the time after each.
        weights: Over a hull, the weights of the vertices that give `x`.
    """

    x: Array
    value: float
    gap: float | None
    converged: bool
    optimality: str
    iterations: int
    history: pd.DataFrame = field(repr=False)
    weights: Array | None = field(default=None, repr=False)


def finished(
    x: Array, value: float, slack: float, concave: bool, tol: float, clock: Clock, reason: str = ""
) -> Maximum:
    """`slack` is the largest directional derivative, which bounds the gap of a concave function."""
    converged = bool(slack <= tol)
    if not converged:
        why = f", as {reason}" if reason else ""
        warn(
            f"The maximisation missed tol={tol:g}: its "
            f"{'gap' if concave else 'largest derivative'} is {slack:.3g}{why}."
        )
    history = clock.history().drop(columns="efficiency_bound")
    status = "global" if concave and converged else "unverified"
    return Maximum(
        x,
        value,
        max(float(slack), 0.0) if concave else None,
        converged,
        status,
        max(len(history) - 1, 0),
        history,
    )


def _slack(x: Array, d: Array) -> float:
    return float(d.max() - x @ d + 4 * EPS * (x @ np.abs(d)))


def climb(
    function: Function,
    start: Array,
    matrix: Array,
    right: Array,
    concave: bool,
    slack: Callable[[Array], float],
    tol: float,
    clock: Clock,
) -> Array:
    """From a positive start: Newton's interior-point method if concave, and otherwise SLSQP."""
    value, gradient = function.first(start)
    if value == -math.inf:
        raise DesignError("The objective or its gradient is not finite at the start.")
    unit = max(float(start @ np.abs(gradient)), TINY)

    def second(x: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = function.second(x)
        clock.record(value)
        return value / unit, gradient / unit, hessian / unit

    def negated(x: Array) -> tuple[float, Array]:
        value, gradient = function.first(x)
        clock.record(value)
        return min(-value / unit, 1e100), -gradient / unit

    if concave:
        try:
            x = maximise(
                second, start, np.full(len(start), np.inf), matrix, right, right, ROUNDING, clock
            )[0]
        except np.linalg.LinAlgError:
            raise DesignError(
                "The objective was declared concave, but its Hessian is not."
            ) from None
    else:
        plane = {"type": "eq", "fun": lambda x: matrix @ x - right, "jac": lambda x: matrix}
        bounds, options = [(ROUNDING, None)] * len(start), {"maxiter": 2000, "ftol": EPS / 2}
        x = minimize(
            negated,
            start,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=plane,
            options=options,
        ).x
    return _with_exact_zeros(function, x, matrix, right, slack, tol)


def _with_exact_zeros(
    function: Function,
    x: Array,
    matrix: Array,
    right: Array,
    slack: Callable[[Array], float],
    tol: float,
) -> Array:
    """x without its dust, if the gradient is finite there and nothing is lost."""
    scale = max(np.abs(right).max(), x.max())
    for dust in _DUST:
        trial = np.where(x > dust * x.max(), x, 0)
        root = np.sqrt(trial)
        trial = (
            trial
            + root * np.linalg.lstsq(matrix * root, right - matrix @ trial, rcond=DEPENDENT)[0]
        )
        feasible = trial.min() >= 0 and np.abs(matrix @ trial - right).max() <= NOISE * scale
        defined = feasible and function.first(trial)[0] > -math.inf
        if defined and slack(trial) <= max(slack(x), tol / 10):
            return trial
    return x


def on_simplex(
    function: Function,
    size: int,
    concave: bool,
    method: MethodLike,
    tol: float,
    power: float | None = None,
) -> Maximum:
    method, tol, reason = as_method(method), number(tol, "tol", above=0), ""
    with running() as clock:
        if isinstance(method, Iterative):
            last = method._iterate(OnSimplex(function, size, power), tol, clock)
            x, reason = last.weights, last.stopped
        elif isinstance(method, Auto):
            number(size, "The number of variables for Newton's method", at_most=MAX_VARIABLES)
            slack = lambda x: _slack(x, function.first(x)[1])  # noqa: E731
            # A start off the centre, where a symmetric objective is always stationary.
            start = np.ones(size) if concave else np.random.default_rng(0).uniform(0.8, 1.2, size)
            x = climb(
                function,
                start / start.sum(),
                np.ones((1, size)),
                np.ones(1),
                concave,
                slack,
                tol,
                clock,
            )
        else:
            raise DesignError("A callable has no conic form. Use 'auto' or a documented algorithm.")
        x = x / x.sum()
        value, d = function.first(x)
        return finished(x, value, _slack(x, d), concave, tol, clock, reason)


def over_simplex(
    objective: Callback,
    gradient: Callback,
    size: int,
    *,
    hessian: Callback | None = None,
    concave: bool = False,
    method: MethodLike = "auto",
    tol: float = 1e-6,
) -> Maximum:
    """P1: maximise over weights that are not negative and sum to 1.

    Args:
        objective: From x to a number.
        gradient: From x to its gradient.
        size: The number of weights.
        hessian: From x to the Hessian or its diagonal. Without it the gradient is differenced.
        concave: Set it only if it is true, since the bound on the gap rests on it.
        method: "auto", or a multiplicative, vertex or atwood method.
        tol: The largest directional derivative at which to stop.

    Returns:
        The maximiser, with a bound on the gap if the objective is concave.

    Example:
        >>> found = cd.estimation.over_simplex(lambda x: -x @ x, lambda x: -2 * x, 4, concave=True)
        >>> found.x.round(6).tolist(), found.optimality
        ([0.25, 0.25, 0.25, 0.25], 'global')
    """
    return on_simplex(
        Function(objective, gradient, hessian), whole(size, "size"), concave, method, tol
    )


def over_hull(
    objective: Callback,
    gradient: Callback,
    vertices: ArrayLike,
    *,
    hessian: Callback | None = None,
    concave: bool = False,
    method: MethodLike = "auto",
    tol: float = 1e-6,
) -> Maximum:
    """P2: maximise over a convex hull.

    Args:
        objective: From x to a number.
        gradient: From x to its gradient.
        vertices: A row for each.
        hessian: From x to the Hessian or its diagonal. Without it the gradient is differenced.
        concave: Set it only if it is true, since the bound on the gap rests on it.
        method: "auto", or a multiplicative, vertex or atwood method.
        tol: The largest directional derivative at which to stop.

    Returns:
        The maximiser, with a bound on the gap if the objective is concave.
    """
    V = real_array(vertices, "vertices", [2])
    found = on_simplex(
        Function(objective, gradient, hessian).through(V), len(V), concave, method, tol
    )
    return replace(found, x=found.x @ V, weights=found.x)


def over_polyhedron(
    objective: Callback,
    gradient: Callback,
    matrix: ArrayLike,
    right: ArrayLike,
    *,
    hessian: Callback | None = None,
    concave: bool = False,
    tol: float = 1e-6,
) -> Maximum:
    """P3: maximise over the bounded set {x >= 0, matrix @ x = right}, listing no vertices.

    Args:
        objective: From x to a number.
        gradient: From x to its gradient.
        matrix: A row for each equation.
        right: Their right sides.
        hessian: From x to the Hessian or its diagonal. Without it the gradient is differenced.
        concave: Set it only if it is true, since the bound on the gap rests on it.
        tol: The largest directional derivative at which to stop.

    Returns:
        The maximiser, with a bound on the gap if the objective is concave.
    """
    C = np.atleast_2d(real_array(matrix, "matrix", [1, 2]))
    a = np.atleast_1d(real_array(right, "right", [0, 1]))
    if len(a) != len(C):
        raise DesignError(f"The matrix has {len(C)} rows, but the right side has {len(a)} entries.")
    number(n := C.shape[1], "The number of variables", at_most=MAX_VARIABLES)
    tol = number(tol, "tol", above=0)
    sizes = np.maximum(np.abs(C).max(axis=1), TINY)
    C, a, function = C / sizes[:, None], a / sizes, Function(objective, gradient, hessian)
    widest = linprog(-np.ones(n), A_eq=C, b_eq=a)
    if not widest.success:
        if not linprog(np.zeros(n), A_eq=C, b_eq=a).success:
            raise InfeasibleError("No x >= 0 satisfies matrix @ x = right.")
        raise DesignError(
            "The set {x >= 0, matrix @ x = right} is unbounded. Add a row that bounds it."
        )
    mass = -widest.fun * (1 + _LP_MARGIN)

    def slack(x: Array) -> float:
        # For any y, d'z = y'a + (d - C'y)'z, and sum(z) is at most `mass`.
        d = function.first(x)[1]
        root = np.sqrt(x)
        fitted = np.linalg.lstsq((C * root).T, d * root, rcond=DEPENDENT)[0]
        best = linprog(-d / max(np.abs(d).max(), TINY), A_eq=C, b_eq=a)
        duals = [fitted, *([-best.eqlin.marginals * np.abs(d).max()] if best.success else [])]
        top = min(y @ a + mass * max((d - y @ C).max(), 0) for y in duals)
        return float(top - d @ x + 8 * EPS * (x @ np.abs(d)))

    # The feasible point whose least coordinate is largest, nudged inside if some must be zero.
    centre = linprog(-np.eye(1, n + 1, n)[0], A_eq=np.c_[C, C.sum(axis=1)], b_eq=a).x
    start = np.maximum(centre[:n] + centre[n], _INSIDE * mass / n)
    independent = orth(C).T
    with running() as clock:
        x = climb(function, start, independent @ C, independent @ a, concave, slack, tol, clock)
        met = np.abs(C @ x - a).max() <= AT_BOUND * max(mass, TINY)
        return finished(x, function.first(x)[0], slack(x) if met else math.inf, concave, tol, clock)


def over_simplices(
    objective: Callback,
    gradient: Callback,
    sizes: Sequence[int],
    *,
    rules: Sequence[RuleLike] | None = None,
    concave: bool = False,
    tol: float = 1e-6,
    max_iterations: int = 200_000,
) -> Maximum:
    """Maximise over several distributions at once, by the multiplicative iteration (7.25).

    Args:
        objective: From x to a number.
        gradient: From x to its gradient.
        sizes: The distributions' lengths. x holds them end to end.
        rules: One for each distribution. The default tunes itself.
        concave: Set it only if it is true, since the bound on the gap rests on it.
        tol: The largest directional derivative at which to stop.
        max_iterations: The most updates.

    Returns:
        The maximiser, with a bound on the gap if the objective is concave.
    """
    lengths = [whole(size, "A distribution's size") for size in sizes]
    if not lengths or (rules is not None and len(rules) != len(lengths)):
        raise DesignError("over_simplices needs at least one size, and one rule for each size.")
    cuts, tol = np.cumsum(lengths)[:-1], number(tol, "tol", above=0)

    class Several(OnSimplex):
        def gap(self, w: Array, value: float, d: Array) -> float:
            return sum(map(_slack, np.split(w, cuts), np.split(d, cuts)))

    def step(w: Array, d: Array, delta: float) -> Array:
        each = rules or [logistic(delta, on="F")] * len(lengths)
        return np.concatenate(multiply_several(np.split(w, cuts), np.split(d, cuts), each))

    several = Several(Function(objective, gradient), sum(lengths))
    update = (
        self_tuning(several, step, _FIRST_DELTA)
        if rules is None
        else lambda w, value, d: step(w, d, 1)
    )
    with running() as clock:
        start = np.repeat(1 / np.array(lengths), lengths)
        last = iterate(
            several, start, update, tol, whole(max_iterations, "max_iterations", 0), clock
        )
        value, d = several.evaluate(x := last.weights)
        return finished(x, value, several.gap(x, value, d), concave, tol, clock, last.stopped)
