"""Run methods, ours or a user's, against the conic solution."""

import inspect
import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .checks import SOLVER_SLACK, number, real_array
from .errors import ConvergenceWarning, DesignError, MonotonicityWarning, collecting
from .methods import Method
from .problem import MethodLike, Problem, as_method
from .tables import in_pandas, is_table
from .tolerances import NOISE

_DEFAULT = ["conic", "newton", "multiplicative", "clustering", "vertex", "atwood"]
_COLUMNS = [
    "value",
    "efficiency_bound",
    "updates",
    "seconds",
    "monotone",
    "converged",
    "agrees",
    "note",
]
MAX_ITERATES = 100_000
# The conic solution is at least this tight, and values may differ from it by the second figure.
_REFERENCE_TOL, _AGREEMENT = 1e-6, 1e-7
# A value that falls by less than this share has not fallen.
_FALL = 1000 * NOISE

# A user's algorithm: it may take the problem, and returns weights or yields iterates.
Algorithm: TypeAlias = Callable[..., ArrayLike | Iterator[ArrayLike]]
Entry: TypeAlias = MethodLike | Algorithm
Entries: TypeAlias = Entry | Sequence[Entry] | Mapping[str, Entry]


def crosscheck(
    problem: Problem,
    methods: Entries | None = None,
    *,
    tol: float = 1e-4,
    time_limit: float | None = 60,
) -> pd.DataFrame:
    """Run methods, ours or your own, against the conic solution.

    Args:
        problem: A convex problem.
        methods: A list, or a dict by label, of names, method objects and your own algorithms. An
            algorithm is given the problem, and returns weights or yields iterates. By default,
            every method that applies.
        tol: The tolerance for each method.
        time_limit: The seconds for each method.

    Returns:
        A row for each method: its value, bound, updates, time and monotonicity. It `agrees` if it
        converged, to a value that is consistent with the conic bound.

    Example:
        >>> problem = cd.Problem("x", cd.Grid(x=[-1, 0, 1]))
        >>> cd.crosscheck(problem, {"mine": lambda: [0.5, 0, 0.5]}).agrees.tolist()
        [True]
    """
    if not isinstance(problem, Problem):
        raise DesignError(f"crosscheck needs a Problem, not {type(problem).__name__}.")
    tol = number(tol, "tol", above=0)
    labelled = _labelled(_DEFAULT if methods is None else methods)
    reference = problem.solve("conic", tol=min(tol / 10, _REFERENCE_TOL), progress=False)
    rows = {}
    for label, method in labelled.items():
        started = time.perf_counter()
        try:
            if isinstance(method, Method):
                row = _ours(problem, method, tol, time_limit)
            else:
                row = _theirs(
                    problem, method, tol, time_limit, reference.certificate.optimum_at_most or 0.0
                )
        except DesignError as error:
            if methods is None:
                continue
            row = {"converged": False, "monotone": False, "value": math.nan, "note": str(error)}
        ceiling = (reference.certificate.optimum_at_most or math.inf) * (1 + _AGREEMENT)
        consistent = reference.value / (1 + tol) * (1 - _AGREEMENT) <= row["value"] <= ceiling
        rows[label] = {
            "seconds": time.perf_counter() - started,
            "agrees": row["converged"] and consistent,
        } | row
    table = (
        pd.DataFrame.from_dict(rows, orient="index").reindex(columns=_COLUMNS).rename_axis("method")
    )
    return table.astype({"agrees": bool, "converged": bool, "monotone": bool, "updates": "Int64"})


def _labelled(methods: Entries) -> dict[str, Any]:
    if isinstance(methods, Mapping):
        pairs: list[tuple[str | None, Any]] = list(methods.items())
    else:
        listed = methods if isinstance(methods, list | tuple) else [methods]
        pairs = [(None, method) for method in listed]
    result: dict[str, Any] = {}
    for label, given in pairs:
        method = given if callable(given) and not isinstance(given, type) else as_method(given)
        name = label or getattr(method, "name", None) or getattr(method, "__name__", "algorithm")
        numbered = (f"{name} {i}" for i in itertools.count(2))
        result[next(n for n in itertools.chain([name], numbered) if n not in result)] = method
    if not result:
        raise DesignError("crosscheck needs at least one method.")
    return result


def _monotone(values: ArrayLike) -> bool:
    values = np.asarray(values, dtype=float)
    return bool((np.diff(values) >= -_FALL * np.abs(values[1:])).all())


def _ours(problem: Problem, method: Method, tol: float, time_limit: float | None) -> dict[str, Any]:
    with collecting(ConvergenceWarning, MonotonicityWarning) as caught:
        design = problem.solve(method, tol=tol, time_limit=time_limit, progress=False)
    return {
        "value": design.value,
        "efficiency_bound": design.efficiency_bound,
        "updates": design.iterations,
        "monotone": _monotone(design.history["value"]),
        "converged": design.converged,
        "note": " ".join(caught[ConvergenceWarning]),
    }


def _theirs(
    problem: Problem, algorithm: Algorithm, tol: float, time_limit: float | None, optimum: float
) -> dict[str, Any]:
    """Follow an algorithm until its value is within tol of the conic bound, or it ends."""
    started, values = time.perf_counter(), list[float]()
    result: Any = algorithm(problem) if inspect.signature(algorithm).parameters else algorithm()
    yielded = isinstance(result, Iterator)
    seconds = time.perf_counter() - started
    iterates, last = result if yielded else iter([result]), None
    while len(values) <= MAX_ITERATES:
        before = time.perf_counter()
        weights = next(iterates, None)
        seconds += time.perf_counter() - before
        if weights is None:
            break
        if not is_table(weights := in_pandas(weights)):
            weights = real_array(weights, "The algorithm's weights", [1])
            if abs(weights.sum() - 1) > SOLVER_SLACK:
                raise DesignError(
                    f"The weights of iterate {len(values)} sum to {weights.sum():.6g}, not 1."
                )
        values.append(problem._value(weights))
        last = weights
        good_enough = values[-1] * (1 + tol) >= optimum * (1 + tol / 10)
        if good_enough or time.perf_counter() - started > (time_limit or math.inf):
            break
    if last is None:
        raise DesignError("The algorithm gave no weights.")
    certificate = problem.certify(last)
    converged = (certificate.efficiency_bound or 0) >= 1 / (1 + tol)
    return {
        "value": certificate.value,
        "efficiency_bound": certificate.efficiency_bound,
        "updates": len(values) - 1 if yielded else None,
        "seconds": seconds,
        "monotone": _monotone(values),
        "converged": converged,
        "note": "" if converged else f"It stopped short of tol={tol:g}.",
    }
