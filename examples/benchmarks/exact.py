"""Exact plans: the best known values, pyoptex and pydoe, and proofs."""

import contextlib
import importlib.util
import io
import itertools
import signal
import warnings
from collections.abc import Iterator

import numpy as np

import cvxdesign as cd

from .measuring import grid, regressors, report, timed

# Model, factors, levels, runs, and the best det(X'X / N)^(1/m) known.
PROBLEMS = [
    ("quadratic", 3, 3, 14, 0.4630447),
    ("quadratic", 5, 3, 26, 0.4824686),
    ("quadratic", 6, 3, 36, 0.5070337),
    ("interactions", 7, 2, 29, 0.8562652),
    ("main effects", 11, 2, 12, 1.0),
]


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


def pyoptex_tries(model: str, factors: int, levels: int, runs: int) -> Iterator[float]:
    from pyoptex.doe import fixed_structure
    from pyoptex.doe.fixed_structure.metric import Dopt
    from pyoptex.utils.model import model2Y2X, partial_rsm_names

    columns = [
        fixed_structure.Factor(f"x{j}", type="continuous", levels=np.linspace(-1, 1, levels))
        for j in range(factors)
    ]
    kind = {"quadratic": "quad", "interactions": "tfi", "main effects": "lin"}[model]
    expand = model2Y2X(partial_rsm_names({column.name: kind for column in columns}), columns)
    functions = fixed_structure.default_fn(columns, Dopt(), expand)
    parameters = fixed_structure.create_parameters(columns, functions, runs)
    while True:
        table, _ = fixed_structure.create_fixed_structure_design(parameters, n_tries=1)
        yield value(regressors(table.to_numpy(dtype=float), model))


def pydoe_tries(model: str, factors: int, levels: int, runs: int) -> Iterator[float]:
    """Its models are full polynomials, so it is given the regressors as a first-degree model."""
    from pydoe.optimal import optimal_design

    rows, rng = regressors(grid(factors, levels), model), np.random.default_rng(0)
    for method in itertools.cycle(["sequential", "detmax", "modified_fedorov", "fedorov"]):
        shuffled = rng.permutation(rows[:, 1:])
        chosen = optimal_design(shuffled, runs, 1, "D", method, replicates=True)[0]
        yield value(regressors(chosen, "main effects"))


def best_within(tries: Iterator[float], seconds: float) -> float:
    """The first try is a free warm-up, for up to a minute, and its result counts."""
    found = [0.0]
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
        with contextlib.suppress(Expired), deadline(60):
            found.append(next(tries))
        with contextlib.suppress(Expired), deadline(seconds):
            for result in tries:
                found.append(result)
    return max(found)


def best_found(quick: bool) -> None:
    for model, factors, levels, runs, best in PROBLEMS[:1] if quick else PROBLEMS:
        rows, label = (
            regressors(grid(factors, levels), model),
            f"{model}, {levels}^{factors}, {runs} runs",
        )
        results = [
            timed(lambda *a: cd.Problem(a[0]).exact(a[1], seed=a[2]), rows, runs, seed, repeats=1)
            for seed in range(2 if quick else 10)
        ]
        seconds, values = max(t for t, _ in results), [plan.value for _, plan in results]
        hits = sum(t < 5 and plan.value > best - 1e-7 for t, plan in results)
        report(
            f"{label}: seeds at best", hits, 0.9 * len(results), True, f"at most {seconds:.2f} s"
        )
        for peer, tries in (("pyoptex", pyoptex_tries), ("pydoe", pydoe_tries)):
            if importlib.util.find_spec(peer):
                theirs = best_within(tries(model, factors, levels, runs), seconds)
                ratio = round(min(values) / theirs, 9) if theirs else np.inf
                report(f"  our worst / {peer}, equal time", ratio, 1, True, f"{theirs:.7f}")


def proofs(quick: bool) -> None:
    rows = regressors(grid(2, 3))
    for criterion in "DA":
        problem, sizes = cd.Problem(rows, criterion=criterion), range(6, 8 if quick else 13)
        results = [timed(lambda p, n: p.exact(n, prove=True), problem, n, repeats=1) for n in sizes]
        proved, slowest = (
            sum(plan.proved_optimal for _, plan in results),
            max(t for t, _ in results),
        )
        label = f"quadratic on 3^2, {criterion}: sizes proved"
        report(label, proved, len(sizes), True, f"at most {slowest:.2f} s")
