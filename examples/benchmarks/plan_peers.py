"""pyoptex and pydoe, each as an endless series of tries at a plan."""

import contextlib
import io
import itertools
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import cvxdesign as cd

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


def groups_of(stratum: cd.Stratum, runs: int) -> np.ndarray:
    if isinstance(stratum.groups, int):
        return np.arange(runs) * stratum.groups // runs
    return np.unique(stratum.groups, return_inverse=True)[1]


def pyoptex_model(
    model: str, levels: dict[str, Any], effect_of: Callable[[str], Any]
) -> tuple[list[Any], Any]:
    """Its factors, each with its random effect, and its map from settings to rows."""
    from pyoptex.doe.fixed_structure import Factor
    from pyoptex.utils.model import model2Y2X, partial_rsm_names

    columns = [
        Factor(name, effect_of(name), type="categorical", levels=some)
        if isinstance(some[0], str)
        else Factor(name, effect_of(name), type="continuous", levels=np.array(some, dtype=float))
        for name, some in levels.items()
    ]
    kind = {"quadratic": "quad", "interactions": "tfi", "linear": "lin"}[model]
    kinds = {n: "tfi" if kind == "quad" and len(some) == 2 else kind for n, some in levels.items()}
    return columns, model2Y2X(partial_rsm_names(kinds), columns)


def pyoptex_tries(
    model: str, levels: dict[str, Any], runs: int, criterion: str, strata: Sequence[cd.Stratum] = ()
) -> Iterator[tuple[float, pd.DataFrame]]:
    """It gets the same model, levels and strata. Each plan comes with its own score."""
    from pyoptex.doe import fixed_structure
    from pyoptex.doe.fixed_structure.metric import Dopt, Iopt

    effects = [fixed_structure.RandomEffect(groups_of(s, runs), s.ratio) for s in strata]
    held = {name: effect for s, effect in zip(strata, effects) for name in s.factors}
    columns, expand = pyoptex_model(model, levels, held.get)
    blocks = [effect for s, effect in zip(strata, effects) if not s.factors]
    functions = fixed_structure.default_fn(columns, {"D": Dopt, "I": Iopt}[criterion](), expand)
    parameters = fixed_structure.create_parameters(columns, functions, runs, blocks)
    while True:
        table, state = fixed_structure.create_fixed_structure_design(parameters, n_tries=1)
        yield state.metric, table


def pyoptex_nested_tries(
    model: str, levels: dict[str, Any], runs: int, criterion: str, strata: Sequence[cd.Stratum]
) -> Iterator[tuple[float, pd.DataFrame]]:
    """Its quicker search for equal, nested plots. The strata come from the largest down."""
    from pyoptex.doe.fixed_structure import splitk_plot
    from pyoptex.doe.fixed_structure.splitk_plot.metric import Dopt, Iopt

    counts = [runs, *(s.groups for s in reversed(strata)), 1]
    plots = [
        splitk_plot.Plot(k, a // b, 1.0) for k, (a, b) in enumerate(itertools.pairwise(counts))
    ]
    held = {name: plot for s, plot in zip(reversed(strata), plots[1:]) for name in s.factors}
    columns, expand = pyoptex_model(model, levels, lambda name: held.get(name, plots[0]))
    functions = splitk_plot.default_fn(columns, {"D": Dopt, "I": Iopt}[criterion](), expand)
    parameters = splitk_plot.create_parameters(columns, functions)
    while True:
        table, state = splitk_plot.create_splitk_plot_design(parameters, n_tries=1)
        yield state.metric, table


def pyoptex_in_strata(
    model: str,
    levels: dict[str, Any],
    runs: int,
    criterion: str,
    strata: Sequence[cd.Stratum],
    seconds: float,
) -> list[pd.DataFrame]:
    """The plans that it likes best. Each of its searches that applies has all the time."""
    nested = all(s.factors and isinstance(s.groups, int) for s in strata)
    tables = []
    for tries in [pyoptex_tries, pyoptex_nested_tries][: 1 + nested]:
        found = within(tries(model, levels, runs, criterion, strata), seconds)
        tables += [table for _, table in sorted(found, key=lambda f: -f[0])[:3]]
    return tables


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
