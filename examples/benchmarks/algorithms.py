"""The documented algorithms: the cost of an update, and the viscosity example."""

import warnings

import numpy as np

import cvxdesign as cd

from .measuring import grid, regressors, report, scan, timed


def updates(quick: bool) -> None:
    points = grid(3, 12 if quick else 47)
    rows = regressors(points)
    for criterion in "DA":
        problem = cd.Problem(rows, criterion=criterion)
        for method in (cd.Multiplicative, cd.Clustering, cd.Vertex, cd.Atwood):
            scans, means = [], []
            for _ in range(3):
                with warnings.catch_warnings(action="ignore"):
                    history = problem.solve(method(max_iterations=60)).history
                seconds = history["seconds"].diff().dropna()
                # Finding the clusters, after the warm-up, happens once and is shown apart.
                once = seconds.pop(method().warm_up + 1) if method is cd.Clustering else 0
                means.append(seconds.mean())
                scans.append(timed(scan, rows, repeats=20)[0])
            label = f"{len(rows):,} candidates, {criterion}: {method.name} / scan"
            detail = f"{min(means) * 1e3:.1f} ms" + f", and {once:.1f} s to cluster" * bool(once)
            report(label, min(means) / min(scans), 3, False, detail)


def covariance(quick: bool) -> None:
    x = np.linspace(0.02, 0.2, 19 if quick else 181)
    rows = np.column_stack([x, np.sqrt(x), x**2])
    for pair, delta in (((0, 2), 1.5), ((1, 2), 1.9)):
        criterion = cd.MinCovariance([pair])
        seconds, design = timed(lambda c: cd.Problem(rows, criterion=c).solve(), criterion)
        rule = cd.rules.standardised(cd.rules.logistic(delta, on="F"))
        # The paper stops once the largest derivative is about 1e-9.
        method, problem = cd.Multiplicative(rule), cd.Problem(rows, criterion=criterion)
        with warnings.catch_warnings(action="ignore"):
            slow, paper = timed(lambda p, m: p.solve(m, tol=1e-9), problem, method, repeats=1)
        assert design.value >= paper.value * (1 + 1e-12)
        detail = f"{seconds:.3f} s; the paper's algorithm made {paper.iterations:,} updates"
        report(f"viscosity, pair {pair}: paper / auto", slow / seconds, 20, True, detail)
