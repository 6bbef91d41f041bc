"""Kinks, floors and caps, against the first release and against plain cvxpy scripts."""

import json
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import cvxdesign as cd

from .measuring import grid, regressors, report, timed
from .release import on_release

# The release and each script are stopped after so many seconds.
PATIENCE = 60
# A script is not tried if its products of rows and weights would have more entries than this.
SCRIPT_ENTRIES = 2e7


class Case(NamedTuple):
    """`target` is how many times quicker than the release it should be."""

    rows: Callable[[], np.ndarray]
    criterion: str
    target: float
    cap: float | None = None


def gaussian(n: int, m: int) -> Callable[[], np.ndarray]:
    return lambda: np.random.default_rng(0).standard_normal((n, m))


def quadratic(factors: int, levels: int = 3) -> Callable[[], np.ndarray]:
    return lambda: regressors(grid(factors, levels))


CASES = {
    "E, quadratic on 3^6": Case(quadratic(6), "E", 30),
    "E, Gaussian 10^4 x 20": Case(gaussian(10**4, 20), "E", 15),
    "E, Gaussian 10^4 x 40": Case(gaussian(10**4, 40), "E", 30),
    "Maximin D and A, quadratic on 3^5": Case(quadratic(5), "maximin", 30),
    "D with A >= 0.95, quadratic on 3^5": Case(quadratic(5), "floor", 30),
    "D capped at 1e-4, 10^6 x 10": Case(gaussian(10**6, 10), "D", 20, 1e-4),
    "D capped at 2e-4, 10^5 x 30": Case(gaussian(10**5, 30), "D", 200, 2e-4),
    "1,000 distinct runs, 10^5 x 10": Case(gaussian(10**5, 10), "plan", 10),
    "E for 10 of 20, Gaussian 10^4": Case(gaussian(10**4, 20), "subsystem", 10),
    "G capped at 0.01, quadratic on 3^5": Case(quadratic(5), "G", 10, 0.01),
    "WorstCase D, 40 logistic curves": Case(lambda: grid(1, 401), "worst", 10),
    "A capped at 1e-4, 10^6 x 10": Case(gaussian(10**6, 10), "A", 10, 1e-4),
    "I capped at 2e-4, 10^5 x 30": Case(gaussian(10**5, 30), "I", 10, 2e-4),
}
QUICK = {"E, quadratic on 3^2": Case(quadratic(2), "E", 1)}


def solved(case: Case, rows: np.ndarray) -> cd.Design | cd.Plan:
    model, space, criterion = rows, None, case.criterion
    constraints: list[Any] = [cd.Bounds(upper=case.cap)] if case.cap else []
    if criterion == "plan":
        return cd.Problem(rows).exact(1000, replicates=False)
    if criterion == "floor":
        criterion, constraints = "D", [cd.EfficiencyAtLeast("A", 0.95)]
    if criterion == "worst":
        thetas = np.random.default_rng(0).uniform([-1.5, 0.5], [1.5, 2], (40, 2))
        model, space = cd.GLM("x", "binomial", cd.Prior(thetas)), cd.Grid(x=4 * rows[:, 0])
    goals = {
        "maximin": cd.Maximin(["D", "A"]),
        "subsystem": cd.EOptimal(list(range(10))),
        "worst": cd.WorstCase("D"),
    }
    problem = cd.Problem(model, space, goals.get(criterion, criterion), constraints=constraints)
    return problem.solve(time_limit=PATIENCE)


def script(case: Case, solver: str) -> float:
    """The seconds that a user's script takes, with any optima that it needs first."""
    import cvxpy as cp

    F = case.rows()
    m, w = F.shape[1], cp.Variable(len(F), nonneg=True)
    M = cp.symmetric_wrap(F.T @ cp.multiply(w[:, None], F))
    simplex = [cp.sum(w) == 1, *([w <= case.cap] if case.cap else [])]
    D, A = cp.log_det(M) / m, cp.matrix_frac(np.eye(m), M)

    def best(goal: cp.Expression, *more: cp.Constraint) -> float:
        return cp.Problem(cp.Maximize(goal), [*simplex, *more]).solve(solver=solver)

    def maximin() -> float:
        loss = cp.Variable()  # 1 over the least efficiency
        return best(-loss, D + cp.log(loss) >= best(D), -best(-A) * loss >= A)

    jobs = {
        "D": lambda: best(D),
        "E": lambda: best(cp.lambda_min(M)),
        "floor": lambda: best(D, -best(-A) / 0.95 >= A),
        "maximin": maximin,
    }
    return timed(jobs[case.criterion], repeats=1)[0]


def scripted(name: str, seconds: float) -> str:
    """How a script compares, with the quicker solver. It is not held to our bound."""
    case, times = CASES[name], []
    if case.criterion not in ("D", "E", "floor", "maximin"):
        return ""
    if (rows := case.rows()).size * rows.shape[1] > SCRIPT_ENTRIES:
        return "; too large for a cvxpy script"
    for solver in ("SCS", "CLARABEL"):
        command = [sys.executable, "-m", __name__, solver, name]
        limit, folder = min(times, default=PATIENCE - 5) + 5, Path(__file__).parent.parent
        try:
            times.append(float(subprocess.check_output(command, cwd=folder, timeout=limit)))
        except subprocess.SubprocessError:
            continue
    return f"; cvxpy / ours {'' if times else 'over '}{min(times, default=PATIENCE) / seconds:.0f}"


def shown(bound: float) -> str:
    return f"{np.floor(bound * 1e6) / 1e6:.6f}"


def compare(quick: bool) -> None:
    for name, case in (QUICK if quick else CASES).items():
        seconds, result = timed(solved, case, case.rows(), repeats=1 if quick else 5)
        assert isinstance(result, cd.Plan) or result.converged
        detail = f"{seconds:.3f} s, bound {shown(result.efficiency_bound)}"
        if quick or (released := on_release(__name__, "release", name)) is None:
            print(f"{name:<50}{detail}")
            continue
        detail += (
            f"; release {released[0]:.1f} s, bound {shown(released[1])}{scripted(name, seconds)}"
        )
        report(f"{name}: released / ours", released[0] / seconds, case.target, True, detail)


if __name__ == "__main__":
    chosen = CASES[sys.argv[2]]
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        if sys.argv[1] != "release":
            print(script(chosen, sys.argv[1]))
        else:
            import cvxpy  # noqa: F401  (its import is not part of the time)

            taken, found = timed(solved, chosen, chosen.rows(), repeats=1)
            print(json.dumps([taken, found.efficiency_bound]))
