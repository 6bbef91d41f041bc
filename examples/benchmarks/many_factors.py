"""Plans for many factors: known optima and best known values, against pyoptex."""

import importlib.util
import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import cvxdesign as cd

from .measuring import report, timed
from .plan_peers import compare, pyoptex_best


class Case(NamedTuple):
    """A `target` of None asks for a proved optimum. The default call has these `seconds`."""

    model: Any
    space: Any
    runs: int
    target: float | None = None
    seconds: float = 5
    criterion: str = "D"
    options: dict[str, Any] | None = None

    def problem(self) -> cd.Problem:
        space = self.space
        if isinstance(space, dict):
            continuous = any(isinstance(levels, tuple) for levels in space.values())
            space = (cd.Box if continuous else cd.Grid)(**space)
        return cd.Problem(self.model, space, self.criterion)

    def plan(self, seed: int, **more: Any) -> cd.Plan:
        return self.problem().exact(self.runs, seed=seed, **(self.options or {}), **more)


def factors(*each: Any) -> dict[str, Any]:
    return {f"x{j}": levels for j, levels in enumerate(each)}


def labels(*sizes: int) -> dict[str, Any]:
    return factors(*([f"L{i}" for i in range(size)] for size in sizes))


def pairs_of_profiles() -> np.ndarray:
    profiles = cd.Problem("linear", cd.Grid(**labels(2, 2, 2, 2, 3))).regressors[:, 1:]
    return np.array([(a - b) / 2 for a, b in itertools.combinations(profiles, 2)])


def units_with_treatments() -> pd.DataFrame:
    i = np.arange(1, 61)
    units = pd.DataFrame({"unit": i, "u": np.sin(i), "v": np.cos(2.3 * i), "w": 7 * i % 11 / 5 - 1})
    return units.merge(cd.Grid(a=[-1, 1], b=[-1, 1]).to_frame(), how="cross")


def cases() -> dict[str, Case]:
    two, three, free = [[-1, 1]], [[-1, 0, 1]], [(-1, 1)]
    hadamard = [(15, 16), (19, 20), (23, 24), (30, 32), (30, 36), (99, 100)]
    return {
        **{
            f"2^{k}, {n} runs": Case("linear", factors(*two * k), n, seconds=1) for k, n in hadamard
        },
        "19 ranges, 20 runs": Case("linear", factors(*free * 19), 20, seconds=1),
        "2 x 3^7 labels, 18 runs": Case("linear", labels(2, *[3] * 7), 18, seconds=1),
        "5^6 labels, 25 runs": Case("linear", labels(*[5] * 6), 25, seconds=1),
        "3^13 labels, 27 runs": Case("linear", labels(*[3] * 13), 27, seconds=1),
        "2^13, 14 runs": Case("linear", factors(*two * 13), 14, 0.957245),
        "2^20, 22 runs": Case("linear", factors(*two * 20), 22, 0.972720),
        "quadratic, 3^7, 45 runs": Case("quadratic", factors(*three * 7), 45, 0.5049),
        "quadratic, 3^12, 100 runs": Case("quadratic", factors(*three * 12), 100, 0.5083),
        "quadratic, 3^18, 200 runs": Case("quadratic", factors(*three * 18), 200, 0.4964),
        "I, 6 ranges x 2, 40 runs": Case(
            "quadratic", factors(*free * 6, *two), 40, 35 / 40 / 0.45467, criterion="I"
        ),
        "9 treatments, blocks of 3": Case(
            "x0", cd.Grid(**labels(9)), 36, options={"blocks": [3] * 12}
        ),
        "16 treatments, blocks of 4": Case(
            "x0", cd.Grid(**labels(16)), 80, options={"blocks": [4] * 20}
        ),
        "pairs of profiles, 8 runs": Case(pairs_of_profiles(), None, 8, 0.205944),
        "24 of 60 units": Case(
            "u + v + w + a*b", units_with_treatments(), 24, 0.803603, options={"once": "unit"}
        ),
    }


def against_pyoptex(case: Case, seconds: float) -> float:
    """A range becomes 2 levels for it, or 11 under a quadratic."""
    count, problem = 11 if case.model == "quadratic" else 2, case.problem()
    levels = {
        n: np.linspace(*v, count) if isinstance(v, tuple) else v for n, v in case.space.items()
    }
    terms = case.model, levels, case.runs, case.criterion
    return pyoptex_best(*terms, seconds, lambda table: problem.evaluate(table).value)


def targets(quick: bool) -> None:
    seeds = 1 if quick else 10
    for name, case in itertools.islice(cases().items(), 1 if quick else None):
        times, plans = zip(*(timed(case.plan, seed, repeats=1) for seed in range(seeds)))
        reached = [
            p.proved_optimal if case.target is None else p.value > case.target - 5e-7 for p in plans
        ]
        hits = sum(hit and seconds < case.seconds for hit, seconds in zip(reached, times))
        worst = min(plan.value for plan in plans)
        detail = f"at most {max(times):.2f} s, worst value {worst:.6f}"
        report(f"{name}: seeds at target", hits, 0.9 * seeds, True, detail)
        if isinstance(case.space, dict) and importlib.util.find_spec("pyoptex"):
            compare("pyoptex", worst, against_pyoptex(case, 10 * max(times)))
    large = Case("interactions", labels(*[3] * 7, *[2] * 8), 400)
    for name, case in (
        {}
        if quick
        else [("3^7 x 2^8 labels", large), ("3^18", cases()["quadratic, 3^18, 200 runs"])]
    ):
        over = [
            timed(lambda c, s: c.plan(0, time_limit=s), case, s, repeats=1)[0] - s
            for s in (1, 3, 10)
        ]
        report(f"{name}: seconds past time_limit", max(over), 1, False)
