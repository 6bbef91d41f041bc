"""The fast path: damped Newton steps on the support, for a smooth criterion with no constraints.

Each step scans the candidates, admits some violators and solves a quadratic model with exact
zeros, so nothing needs cleaning afterwards. It gives up if M nears singularity or it stalls, and
the interior-point method takes over.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..certificates.bounds import upper_bound
from ..certificates.dual import Dual
from ..checks import Array
from ..information.candidates import diverse
from ..information.factor import cholesky_root
from ..information.sources import gram, scores
from ..running import Clock
from ..task import Task
from .caratheodory import caratheodory
from .solution import Solution

_MOST_ROWS = 3000


def _quadratic_step(H: Array, gradient: Array, x: Array) -> Array | None:
    """Maximise gradient'p - p'Hp/2 over sum(p) = 0 and x + p >= 0, by guessing the zeros."""
    target = gradient + H @ x
    free, sides = np.arange(len(x)), np.column_stack([target, np.ones(len(x))])
    for attempt in range(30):
        factor, failed = dpotrf((H[free][:, free] if attempt else H).T, clean=False)
        if failed:
            return None
        a, b = dpotrs(factor, sides[free])[0].T
        level = (a.sum() - 1) / b.sum()
        new = np.zeros(len(x))
        new[free] = a - level * b
        keep = new > 0
        if attempt < 3:  # later guesses only shrink the set, so that they end
            wrong = (target - H @ new > level + 1e-13) & (new == 0)
            keep |= wrong
        if new.min() >= 0 and keep.sum() <= len(free) and (attempt >= 3 or not wrong.any()):
            return new
        free = np.flatnonzero(keep)
    return None


def descend(
    task: Task,
    index: Array,
    x: Array,
    tol: float,
    clock: Clock,
    report: Callable[[float, float], None] | None,
) -> tuple[Solution | None, bool]:
    """From weights `x` on `index`: the solution reached, and whether it is finished."""
    objective, candidates = task.objective, task.candidates
    everything = candidates.all_rows("Newton's method")
    T, _, responses, m = everything.shape
    fixed = 0.0 if task.fixed is None else task.fixed.swapaxes(1, 2) @ task.fixed
    root = cholesky_root(gram(everything[:, index], x) + fixed)
    if root is None:
        return None, False
    damping, setbacks, spare, done = 1.0, 0, 4, False
    log_value, slope = objective.gradient(root)
    for step in range(60 + 4 * m):
        d = scores(everything, slope)
        level, highest = float(x @ d[index]), float(d.max())
        gap = highest - level
        if report:
            report(log_value, log_value + max(gap, 0) + 1e-13)
        # Beyond tol, a few more steps settle which of several neighbours is the true support point.
        spare -= gap < tol / 4
        done = gap < tol / 4 and (gap < tol * 1e-4 or spare < 0 or tol > 1e-3)
        if done or clock.expired or step == 59 + 4 * m:
            break
        d[index] = 0
        violators = np.flatnonzero(d > level + gap / 50)
        count = max(2 * m, len(index) // 3, 12)
        new = diverse(lambda i: everything[:, i], slope, d, violators, count)
        wider, start = np.concatenate([index, new]), np.concatenate([x, np.zeros(len(new))])
        if len(wider) * responses > _MOST_ROWS + m * m:
            break
        rows = everything[:, wider]
        _, gradient, hessian = objective.curvature(root, rows)
        hessian *= -1
        diagonal = hessian.diagonal().copy()
        scale = np.maximum(diagonal, 1e-3 * diagonal.max())
        for _ in range(12):
            # Levenberg-Marquardt damping, which also copes with weights that are not unique.
            np.fill_diagonal(hessian, diagonal + (damping * min(gap, 1) / 10 + 1e-12) * scale)
            trial = _quadratic_step(hessian, gradient, start)
            if trial is not None:
                used = np.flatnonzero(trial)
                moved = cholesky_root(gram(rows[:, used], trial[used]) + fixed)
                setbacks += moved is None
                if moved is not None:
                    reached = objective.gradient(moved)
                    if (
                        reached[0]
                        >= log_value
                        + (trial - start) @ gradient / 10
                        - 1e-14 * (1 + abs(log_value))
                        and reached[0] >= log_value - 1e-13
                    ):
                        break
            damping *= 6
        else:
            break
        if setbacks > 8:
            break
        index, x, root, (log_value, slope) = wider[used], trial[used] / trial.sum(), moved, reached
        damping = max(damping / 3, 1e-2)
    assert root is not None
    dual = Dual(objective.slope(root)[1])
    # A large support that is already within Caratheodory's bound is not worth the cubic work.
    if not 100 < len(x) <= T * m * (m + 1) // 2 + 1:
        x = caratheodory(everything[:, index], x)
    order = np.argsort(index)
    order = order[x[order] > 1e-14]
    solution = Solution(
        index[order],
        x[order] / x[order].sum(),
        log_value,
        dual,
        upper_bound(task, dual, highest),
        "newton",
    )
    return solution, done or gap < tol / 4 or clock.expired
