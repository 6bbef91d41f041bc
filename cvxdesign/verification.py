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
from .results.design import Design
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
_Row: TypeAlias = dict[str, Any]


def crosscheck(
    problem: Problem | Mapping[str, Problem],
    methods: Entries | None = None,
    *,
    tol: float = 1e-4,
    time_limit: float | None = 60,
) -> pd.DataFrame:
    """Run methods, ours or your own, against the conic solution.

    Args:
        problem: A convex problem, or a dict of them by name, such as `catalogue()`.
        methods: A list, or a dict by label, of names, method objects and your own algorithms. An
            algorithm is given the problem, and returns weights or yields iterates. By default,
            every method that applies.
        tol: The tolerance for each method.
        time_limit: The seconds for each method.

    Returns:
        A row for each method: its value, bound, updates, time and monotonicity. It `agrees` if it
        converged, to a value that is consistent with the conic bound, and with the problem's
        `optimum` if it has one. For a dict, the rows are indexed by problem and method, and a
        method that raises an exception or does not apply gets a row that says so in its `note`.

    Example:
        >>> problem = cd.Problem("x", cd.Grid(x=[-1, 0, 1]))
        >>> cd.crosscheck(problem, {"mine": lambda: [0.5, 0, 0.5]}).agrees.tolist()
        [True]
    """
    if not isinstance(problem, Problem | Mapping):
        raise DesignError(
            f"crosscheck needs a Problem, or a dict of them, not {type(problem).__name__}."
        )
    tol = number(tol, "tol", above=0)
    labelled = _labelled(_DEFAULT if methods is None else methods)
    if isinstance(problem, Mapping):
        pairs = {
            (name, label): _row(problem[name], reference, method, tol, time_limit, Exception)
            for name, reference in _references(problem, tol).items()
            for label, method in labelled.items()
        }
        return _table(pairs).rename_axis(["problem", "method"])
    reference = _reference(problem, tol)
    rows = {
        label: _row(problem, reference, method, tol, time_limit, DesignError)
        for label, method in labelled.items()
    }
    if methods is None:
        rows = {label: row for label, row in rows.items() if not math.isnan(row["value"])}
    return _table(rows).rename_axis("method")


def _reference(problem: Problem, tol: float) -> Design:
    return problem.solve("conic", tol=min(tol / 10, _REFERENCE_TOL), progress=False)


def _references(problems: Mapping[str, Problem], tol: float) -> dict[str, Design]:
    """Every conic solution, so that a bad entry is found before any method is run."""
    if not problems:
        raise DesignError("The dict of problems is empty. Give at least one, or cd.catalogue().")
    references = {}
    for name, problem in problems.items():
        if not isinstance(problem, Problem):
            raise DesignError(
                f"crosscheck needs a Problem for `{name}`, not {type(problem).__name__}."
            )
        try:
            references[name] = _reference(problem, tol)
        except DesignError as error:
            raise DesignError(f"`{name}` has no conic solution to check against. {error}") from None
    return references


def _row(
    problem: Problem,
    reference: Design,
    method: Method | Algorithm,
    tol: float,
    time_limit: float | None,
    noted: type[Exception],
) -> _Row:
    """Run one method. An exception of the `noted` class becomes a row with no value."""
    started, bound = time.perf_counter(), reference.certificate.optimum_at_most
    try:
        if isinstance(method, Method):
            row = _ours(problem, method, tol, time_limit)
        else:
            row = _theirs(problem, method, tol, time_limit, bound or 0.0)
    except noted as error:
        note = str(error) if isinstance(error, DesignError) else f"{type(error).__name__}: {error}"
        row = {"converged": False, "monotone": False, "value": math.nan, "note": note}
    agrees = row["converged"] and _consistent(row["value"], reference.value, bound or math.inf, tol)
    known = getattr(problem, "optimum", None)
    if agrees and isinstance(known, float | int):
        agrees = _consistent(row["value"], known, known, tol)
        row["note"] = row["note"] if agrees else f"The known optimum is {known:.10g}."
    return {"seconds": time.perf_counter() - started, "agrees": agrees} | row


def _consistent(value: float, low: float, high: float, tol: float) -> bool:
    """Whether a value can be within tol of an optimum that lies between low and high."""
    return _lowered(low, tol) - _AGREEMENT * abs(low) <= value <= high + _AGREEMENT * abs(high)


def _lowered(value: float, tol: float) -> float:
    """The least value that is within tol of this one, which may be negative."""
    return value / (1 + tol) if value > 0 else value * (1 + tol)


def _table(rows: Mapping[str, _Row] | Mapping[tuple[str, str], _Row]) -> pd.DataFrame:
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=_COLUMNS)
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


def _ours(problem: Problem, method: Method, tol: float, time_limit: float | None) -> _Row:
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
) -> _Row:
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
        values.append(problem._kind.value_of(weights))
        last = weights
        good_enough = values[-1] >= _lowered(optimum + abs(optimum) * tol / 10, tol)
        if good_enough or time.perf_counter() - started > (time_limit or math.inf):
            break
    if last is None:
        raise DesignError("The algorithm gave no weights.")
    certificate = problem.certify(last)
    if certificate.efficiency_bound is None:
        converged = problem.certify(last, tol=tol).optimality != "unverified"
    else:
        converged = certificate.efficiency_bound >= 1 / (1 + tol)
    return {
        "value": certificate.value,
        "efficiency_bound": certificate.efficiency_bound,
        "updates": len(values) - 1 if yielded else None,
        "seconds": seconds,
        "monotone": _monotone(values),
        "converged": converged,
        "note": "" if converged else f"It stopped short of tol={tol:g}.",
    }
