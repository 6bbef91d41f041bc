"""Budgets and priors, against the cvxpy scripts that users would write."""

import numpy as np
from scipy.special import expit

import cvxdesign as cd

from .measuring import grid, quicker_solver, regressors, report, timed


def compare(quick: bool) -> None:
    import cvxpy as cp

    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (100 if quick else 10_000, 3))
    rows = regressors(points)
    costs = rng.random((5, len(rows))) + rng.random((5, 3)) @ (points.T + 1) ** 2
    budgets = 0.8 * costs.mean(axis=1)

    def budgeted() -> cd.Problem:
        return cd.Problem(rows, constraints=[cd.Linear(costs, upper=budgets)])

    def budget_script(solver: str) -> np.ndarray:
        w = cp.Variable(len(rows), nonneg=True)
        goal = cp.log_det(rows.T @ cp.multiply(w[:, None], rows))
        cp.Problem(cp.Maximize(goal), [cp.sum(w) == 1, costs @ w <= budgets]).solve(solver=solver)
        return w.value

    x = 3 * grid(1, 30 if quick else 1000)
    line, count = regressors(x, "main effects"), 4 if quick else 100
    thetas = np.column_stack([rng.normal(0, 1, count), rng.uniform(0.5, 2, count)])

    def bayesian() -> cd.Problem:
        return cd.Problem(cd.GLM("x", "binomial", cd.Prior(thetas)), cd.Grid(x=x[:, 0]))

    def bayesian_script(solver: str) -> np.ndarray:
        w, terms = cp.Variable(len(line), nonneg=True), []
        for p in expit(thetas @ line.T):
            scaled = line * np.sqrt(p * (1 - p))[:, None]
            terms.append(cp.log_det(scaled.T @ cp.multiply(w[:, None], scaled)))
        cp.Problem(cp.Maximize(sum(terms) / count), [cp.sum(w) == 1]).solve(solver=solver)
        return w.value

    for label, build, script in (
        (f"5 budgets on {len(rows):,} candidates", budgeted, budget_script),
        (f"{count} prior points on {len(line):,}", bayesian, bayesian_script),
    ):
        seconds, design = timed(lambda make: make().solve(), build)
        assert design.converged
        plain, detail = quicker_solver(script, build())
        report(f"{label}: cvxpy / auto", plain / seconds, 10, True, f"{seconds:.3f} s; {detail}")
