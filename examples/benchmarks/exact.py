"""Exact plans: the best known values, pyoptex and pydoe, and proofs."""

import importlib.util
import json
import sys

import numpy as np

import cvxdesign as cd

from .measuring import grid, regressors, report, timed
from .plan_peers import compare, pydoe_tries, pyoptex_best, value, within
from .release import on_release

# Model, factors, levels, runs, and the best det(X'X / N)^(1/m) known.
PROBLEMS = [
    ("quadratic", 3, 3, 14, 0.4630447),
    ("quadratic", 5, 3, 26, 0.4824686),
    ("quadratic", 6, 3, 36, 0.5070337),
    ("interactions", 7, 2, 29, 0.8562652),
    ("main effects", 11, 2, 12, 1.0),
]


def planned(number: int, seeds: int) -> list[tuple[float, float]]:
    """The seconds and the value for each seed."""
    model, factors, levels, runs, _ = PROBLEMS[number]
    rows = regressors(grid(factors, levels), model)
    cd.Problem(rows).exact(runs, effort=0)  # loads what a first call needs
    return [
        timed(lambda seed: cd.Problem(rows).exact(runs, seed=seed).value, seed, repeats=1)
        for seed in range(seeds)
    ]


def best_found(quick: bool) -> None:
    seeds = 1 if quick else 10
    for number, (model, factors, levels, runs, best) in enumerate(PROBLEMS[: 1 if quick else None]):
        times, values = np.array(planned(number, seeds)).T
        label, seconds = f"{model}, {levels}^{factors}, {runs} runs: seeds at best", times.max()
        report(label, (values > best - 1e-7).sum(), 0.9 * seeds, True, f"at most {seconds:.2f} s")
        if not quick and (released := on_release(__name__, number, seeds)):
            theirs = np.median(released, axis=0)[0]
            report(
                "  median time / released", np.median(times) / theirs, 0.5, False, f"{theirs:.3f} s"
            )
        if importlib.util.find_spec("pyoptex"):
            settings = {f"x{j}": np.linspace(-1, 1, levels) for j in range(factors)}
            theirs = pyoptex_best(
                model.replace("main effects", "linear"),
                settings,
                runs,
                "D",
                10 * seconds,
                lambda table, model=model: value(regressors(table.to_numpy(dtype=float), model)),
            )
            compare("pyoptex", values.min(), theirs)
        if importlib.util.find_spec("pydoe"):
            tries = pydoe_tries(model, factors, levels, runs)
            compare("pydoe", values.min(), max(within(tries, 10 * seconds), default=0))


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


if __name__ == "__main__":
    print(json.dumps(planned(*map(int, sys.argv[1:]))))
