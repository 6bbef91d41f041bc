"""pyoptex and pydoe, each as an endless series of tries at a plan."""

import contextlib
import io
import itertools
import signal
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .measuring import grid, regressors, report

Result = TypeVar("Result")


class Expired(BaseException):
    """Not an Exception, so that no peer catches it."""


@contextlib.contextmanager
def deadline(seconds: float) -> Iterator[None]:
    def expire(*_: object) -> None:
        raise Expired

    signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def value(X: np.ndarray) -> float:
    return max(np.linalg.det(X.T @ X / len(X)), 0) ** (1 / X.shape[1])


def pydoe_tries(model: str, factors: int, levels: int, runs: int) -> Iterator[float]:
    """Its models are full polynomials, so it is given the regressors as a first-degree model."""
    from pydoe.optimal import optimal_design

    rows, rng = regressors(grid(factors, levels), model), np.random.default_rng(0)
    for method in itertools.cycle(["sequential", "detmax", "modified_fedorov", "fedorov"]):
        shuffled = rng.permutation(rows[:, 1:])
        chosen = optimal_design(shuffled, runs, 1, "D", method, replicates=True)[0]
        yield value(regressors(chosen, "main effects"))


def within(tries: Iterator[Result], seconds: float) -> list[Result]:
    """The first try is a free warm-up, for up to a minute, and its result counts."""
    found = []
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
        with contextlib.suppress(Expired), deadline(60):
            found.append(next(tries))
        with contextlib.suppress(Expired), deadline(seconds):
            for result in tries:
                found.append(result)
    return found


def pyoptex_tries(
    model: str, levels: dict[str, Any], runs: int, criterion: str
) -> Iterator[tuple[float, pd.DataFrame]]:
    """It gets the same model and levels. Each plan comes with its own score."""
    from pyoptex.doe import fixed_structure
    from pyoptex.doe.fixed_structure.metric import Dopt, Iopt
    from pyoptex.utils.model import model2Y2X, partial_rsm_names

    columns = [
        fixed_structure.Factor(name, type="categorical", levels=some)
        if isinstance(some[0], str)
        else fixed_structure.Factor(name, type="continuous", levels=np.array(some, dtype=float))
        for name, some in levels.items()
    ]
    kind = {"quadratic": "quad", "interactions": "tfi", "linear": "lin"}[model]
    kinds = {n: "tfi" if kind == "quad" and len(some) == 2 else kind for n, some in levels.items()}
    expand = model2Y2X(partial_rsm_names(kinds), columns)
    functions = fixed_structure.default_fn(columns, {"D": Dopt, "I": Iopt}[criterion](), expand)
    parameters = fixed_structure.create_parameters(columns, functions, runs)
    while True:
        table, state = fixed_structure.create_fixed_structure_design(parameters, n_tries=1)
        yield state.metric, table


def pyoptex_best(
    model: str,
    levels: dict[str, Any],
    runs: int,
    criterion: str,
    seconds: float,
    score: Callable[[pd.DataFrame], float],
) -> float:
    """Our score of the few plans that it likes best."""
    found = within(pyoptex_tries(model, levels, runs, criterion), seconds)
    return max((score(table) for _, table in sorted(found, key=lambda f: -f[0])[:3]), default=0)


def compare(peer: str, ours: float, theirs: float) -> None:
    ratio = round(ours / theirs, 9) if theirs else np.inf
    report(f"  our worst / {peer} in ten times as long", ratio, 1, True, f"{theirs:.7f}")
