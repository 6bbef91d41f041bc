"""Plans in strata: the best known values and their bounds, against pyoptex."""

import importlib.util
import itertools
from typing import NamedTuple

import numpy as np

import cvxdesign as cd

from .measuring import report, timed
from .plan_peers import pyoptex_in_strata

SECONDS = 5


class Case(NamedTuple):
    """`best` is the value times the runs. `bound` is known to three decimals."""

    model: str
    factors: str
    levels: list[int]
    runs: int
    strata: list[cd.Stratum]
    best: float
    bound: float
    criterion: str = "D"

    def problem(self) -> cd.Problem:
        cube = cd.Box(**dict.fromkeys(self.factors, (-1, 1)))
        criterion = cd.IOptimal(cube) if self.criterion == "I" else self.criterion
        return cd.Problem(
            self.model, cd.Grid(**dict.fromkeys(self.factors, self.levels)), criterion
        )

    def plan(self, seed: int) -> cd.Plan:
        return self.problem().exact(self.runs, strata=self.strata, seed=seed)


def cases() -> dict[str, Case]:
    two, three, S = [-1, 1], [-1, 0, 1], cd.Stratum
    nested = [S(["u", "v"], 8), S("w", 16, name="subplot")]
    staggered = [S("u", 7), S("v", np.repeat(range(8), [2, 4, 4, 4, 4, 4, 4, 2]), name="other")]
    columns = [1, 2, 3, 4, 5, 6, 1, 2, 3, 4, 7, 8, 1, 2, 5, 6, 7, 8, 3, 4, 5, 6, 7, 8]
    strip = [S(["r", "s"], 4, name="row"), S(list("abcde"), columns, name="column")]
    return {
        "4 plots of 5, D": Case("quadratic", "wa", three, 20, [S("w", 4)], 3.727999, 1),
        "4 plots of 5, I": Case("quadratic", "wa", three, 20, [S("w", 4)], 6 / 0.717444, 1, "I"),
        "21 plots of 2": Case("quadratic", "wabcd", three, 42, [S("w", 21)], 13.761997, 0.962),
        "split-split plot": Case("interactions", "uvwabc", two, 32, nested, 16.322592, 0.987),
        "7 random blocks": Case("quadratic", "abc", three, 28, [S(groups=7)], 10.845452, 0.991),
        "staggered levels": Case("quadratic", "uvab", three, 28, staggered, 6.835353, 0.862),
        "strip plot": Case("linear", "rsabcde", two, 24, strip, 4.622087, 0.994),
    }


def against_pyoptex(case: Case, seconds: float) -> float:
    problem, levels = case.problem(), dict.fromkeys(case.factors, case.levels)
    tables = pyoptex_in_strata(case.model, levels, case.runs, case.criterion, case.strata, seconds)
    return max(problem.evaluate(table, strata=case.strata).value for table in tables)


def targets(quick: bool) -> None:
    seeds = 1 if quick else 10
    for name, case in itertools.islice(cases().items(), 1 if quick else None):
        times, plans = zip(*(timed(case.plan, seed, repeats=1) for seed in range(seeds)))
        values = [case.runs * plan.value for plan in plans]
        reached = [plan for plan, value in zip(plans, values) if value > case.best * (1 - 1e-6)]
        detail = f"values {min(values):.6f} to {max(values):.6f}"
        report(f"{name}: seeds at target", len(reached), 0.9 * seeds, True, detail)
        report(
            "  median seconds", float(np.median(times)), SECONDS, False, f"at most {max(times):.1f}"
        )
        bound = min((plan.efficiency_bound for plan in reached), default=0)
        report("  their least bound", round(bound, 3), case.bound, True, f"{bound:.6f}")
        if importlib.util.find_spec("pyoptex"):
            theirs = case.runs * against_pyoptex(case, max(*times, SECONDS))
            report(
                "  our worst / pyoptex", round(min(values) / theirs, 9), 1, True, f"{theirs:.6f}"
            )
