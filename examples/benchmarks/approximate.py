"""Approximate designs: against cvxpy and PICOS, and as the candidates grow."""

import importlib.util
import tracemalloc
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import cvxdesign as cd

from .measuring import grid, quicker_solver, regressors, report, scan, timed


def ours(rows: np.ndarray, criterion: str, method: str = "auto") -> cd.Design:
    design = cd.Problem(rows, criterion=criterion).solve(method)
    assert design.converged
    return design


def plain_script(rows: np.ndarray, criterion: str, solver: str) -> np.ndarray:
    import cvxpy as cp

    n, m = rows.shape
    w = cp.Variable(n, nonneg=True)
    M = rows.T @ cp.multiply(w[:, None], rows)
    goal = cp.log_det(M) if criterion == "D" else -cp.matrix_frac(np.eye(m), M)
    cp.Problem(cp.Maximize(goal), [cp.sum(w) == 1]).solve(solver=solver)
    return w.value


def picos_script(rows: np.ndarray, criterion: str, seconds: float) -> bool:
    """Whether PICOS, with the CVXOPT solver that it installs, finishes in time."""
    import picos

    from .exact import Expired, deadline

    n, m = rows.shape
    problem, w = picos.Problem(), picos.RealVariable("w", n, lower=0)
    outer = picos.Constant(np.einsum("ni,nj->ijn", rows, rows).reshape(m * m, n))
    M = (outer * w).reshaped((m, m))
    problem.add_constraint(picos.sum(w) == 1)
    if criterion == "D":
        t = picos.RealVariable("t")
        problem.add_constraint(t <= picos.DetRootN(M))
        problem.set_objective("max", t)
    else:
        V, identity = picos.SymmetricVariable("V", m), picos.I(m)
        problem.add_constraint(picos.block([[M, identity], [identity, V]]) >> 0)
        problem.set_objective("min", picos.trace(V))
    try:
        with deadline(seconds):
            problem.solve(solver="cvxopt")
    except Expired:
        return False
    return True


def peers(quick: bool) -> None:
    cases = [(2, 5, 100, 5)] if quick else [(3, 21, 100, 5), (6, 3, 5, None)]
    for factors, levels, auto_target, conic_target in cases:
        rows = regressors(grid(factors, levels))
        for criterion in "DA":
            label = f"quadratic on {levels}^{factors}, {criterion}"
            problem = cd.Problem(rows, criterion=criterion)
            plain, detail = quicker_solver(partial(plain_script, rows, criterion), problem)
            auto = timed(ours, rows, criterion)[0]
            report(
                f"{label}: cvxpy / auto", plain / auto, auto_target, True, f"{auto:.3f} s; {detail}"
            )
            if conic_target:
                conic = timed(ours, rows, criterion, "conic", repeats=3)[0]
                report(
                    f"{label}: cvxpy / conic", plain / conic, conic_target, True, f"{conic:.3f} s"
                )
            if importlib.util.find_spec("picos"):
                seconds, done = timed(picos_script, rows, criterion, 30, repeats=1)
                detail = f"{seconds:.1f} s{'' if done else ', stopped unfinished'}"
                report(f"{label}: PICOS / auto", seconds / auto, auto_target, True, detail)


def large_problems(quick: bool) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each with a version that has about a tenth of the candidates."""
    levels, n = (21, 10**4) if quick else (101, 10**6)
    gaussian = np.random.default_rng(0).standard_normal((n, 20))
    quadratics = regressors(grid(3, levels)), regressors(grid(3, int(levels / 2.14) | 1))
    return {
        f"quadratic on {levels}^3": quadratics,
        f"Gaussian {n:,} x 20": (gaussian, gaussian[: n // 10]),
    }


def scale(quick: bool) -> None:
    for name, (rows, tenth) in large_problems(quick).items():
        one_scan = timed(scan, rows)[0]
        for criterion in "DA":
            label, seconds = f"{name}, {criterion}", timed(ours, rows, criterion)[0]
            report(f"{label}: solve / scan", seconds / one_scan, 10, False, f"{seconds:.3f} s")
            report(
                f"{label}: time / a tenth's", seconds / timed(ours, tenth, criterion)[0], 12, False
            )
            tracemalloc.start()
            _ = ours(rows, criterion).weights
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            report(f"{label}: memory / input", peak / rows.nbytes, 1, False)


def threads(quick: bool) -> None:
    problems = {name: rows for name, (rows, _) in large_problems(quick).items()}
    if not quick:
        problems["quadratic on 21^3"] = regressors(grid(3, 21))
        problems["quadratic on 3^6"] = regressors(grid(6, 3))
    for name, rows in problems.items():
        for criterion in "DA":
            default, single = [], []
            for _ in range(1 if quick else 9):  # in turns, so that drift hits both alike
                default.append(timed(ours, rows, criterion, repeats=1)[0])
                with threadpool_limits(1):
                    single.append(timed(ours, rows, criterion, repeats=1)[0])
            report(
                f"{name}, {criterion}: default / one thread", min(default) / min(single), 1.2, False
            )
