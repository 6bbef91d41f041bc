"""Test problems, timing, and the lines that the benchmark prints."""

import itertools
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np


def grid(factors: int, levels: int) -> np.ndarray:
    return np.indices([levels] * factors).reshape(factors, -1).T / (levels - 1) * 2 - 1


def regressors(points: np.ndarray, model: str = "quadratic") -> np.ndarray:
    pairs = {
        "quadratic": itertools.combinations_with_replacement(points.T, 2),
        "interactions": itertools.combinations(points.T, 2),
        "main effects": [],
    }[model]
    columns = [np.ones(len(points)), *points.T, *(a * b for a, b in pairs)]
    return np.ascontiguousarray(np.column_stack(columns))


def timed(job: Callable[..., Any], *arguments: Any, repeats: int = 5) -> tuple[float, Any]:
    """The least of several times, and the result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = job(*arguments)
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def scan(rows: np.ndarray) -> float:
    """The yardstick: max f'Nf over all rows, in blocks that fit the cache."""
    N, step = np.eye(rows.shape[1]), 32768 // rows.shape[1]
    blocks = (rows[start : start + step] for start in range(0, len(rows), step))
    return max(np.einsum("ij,ij->i", block @ N, block).max() for block in blocks)


def quicker_solver(script: Callable[[str], np.ndarray], problem: Any) -> tuple[float, str]:
    """The time of a cvxpy script with the quicker of SCS and Clarabel, and what it reached.

    It runs at default settings, and is not held to our bound, which favours it.
    """
    import cvxpy as cp

    results = []
    for solver in ("SCS", "CLARABEL"):
        try:
            with warnings.catch_warnings(action="ignore"):
                seconds, weights = timed(script, solver, repeats=1)
        except cp.SolverError:
            continue
        try:
            reached = f"bound {problem.certify(np.maximum(weights, 0)).efficiency_bound:.7f}"
        except ValueError:
            reached = "misses a constraint"
        results.append((seconds, f"{solver} {seconds:.2f} s, {reached}"))
    return min(results)


def report(label: str, ratio: float, target: float, at_least: bool, detail: str = "") -> None:
    met = ratio >= target if at_least else ratio <= target
    goal = f"{'>=' if at_least else '<='} {target:g}"
    print(f"{label:<50}{ratio:8.2f}  {goal:<7}{'met' if met else 'MISSED':<7}{detail}", flush=True)
