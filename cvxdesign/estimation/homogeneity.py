"""The fit of a square table under marginal homogeneity (Mandal 2000, chapter 4)."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, xlogy

from ..algorithms.loop import Iterative
from ..checks import Array, number
from ..errors import DesignError
from ..methods import Conic
from ..problem import MethodLike, as_method
from ..running import Clock, running
from ..solvers.interior_point import maximise
from ..tolerances import EPS, NOISE, ROUNDING, TINY
from . import programs
from .general import finished, on_simplex
from .likelihoods import log_likelihood

MAX_CATEGORIES, MAX_FOR_VERTICES = 200, 8
# A margin that only empty cells could mend is left alone. Their roots are below this.
_DEPENDENT = 1e-7


@dataclass(frozen=True, eq=False)
class HomogeneityFit:
    """The fitted table, and the likelihood-ratio test of equal row and column margins.

    Attributes:
        expected: The fitted counts.
        statistic: Twice the log-likelihood ratio. It is too large by at most twice `gap`.
        degrees_of_freedom: The number of categories less one.
        p_value: From the chi-squared distribution.
        gap: A bound on how far the fit's log-likelihood is below the maximum.
        converged: Whether the tolerance was met.
        iterations: The number of updates.
    """

    expected: Array = field(repr=False)
    statistic: float
    degrees_of_freedom: int
    p_value: float
    gap: float
    converged: bool
    iterations: int


def cycles(k: int) -> Array:
    """The vertices of the homogeneous tables: equal weight on the cells of one directed cycle."""
    tables = []
    for length in range(2, k + 1):
        for first, *others in itertools.combinations(range(k), length):
            for rest in itertools.permutations(others):
                tables.append(np.zeros((k, k)))
                tables[-1][[first, *rest], [*rest, first]] = 1 / length
    return np.array(tables)[:, ~np.eye(k, dtype=bool)]


def marginal_homogeneity(
    table: ArrayLike | pd.DataFrame, *, method: MethodLike = "auto", tol: float = 1e-6
) -> HomogeneityFit:
    """Fit a square table of counts so that its row and column totals agree.

    Args:
        table: The counts.
        method: "auto" for Newton steps on the cells, "conic", or a published algorithm, which
            works on the thesis's list of vertices.
        tol: The gap in log-likelihood, per count off the diagonal.

    Returns:
        The fit and its test.
    """
    counts = programs.square_counts(table, "The table", MAX_CATEGORIES)
    k, method, tol = len(counts), as_method(method), number(tol, "tol", above=0)
    off = ~np.eye(k, dtype=bool)
    total, expected = float(counts[off].sum()), counts.copy()
    if not total:
        return HomogeneityFit(expected, 0.0, k - 1, 1.0, 0.0, True, 0)
    y, (i, j) = counts[off] / total, np.nonzero(off)
    if isinstance(method, Iterative):
        if k > MAX_FOR_VERTICES:
            raise DesignError(
                f"The vertex form grows factorially, and stops at {MAX_FOR_VERTICES} "
                "categories. Use 'auto'."
            )
        vertices = cycles(k)
        found = on_simplex(
            log_likelihood(vertices.T[y > 0], y[y > 0]), len(vertices), True, method, tol, power=1
        )
        z = found.x @ vertices
    else:
        # Row 0 is the sum. The others are row total less column total, bar the last, which follows.
        matrix = np.vstack([np.ones(len(y)), (np.eye(k)[:, i] - np.eye(k)[:, j])[:-1]])
        with running() as clock:
            z, multipliers = (
                _conic(method, y, matrix, clock)
                if isinstance(method, Conic)
                else _newton(y, matrix, clock)
            )
            z = _balanced(
                np.where((y == 0) & (z < programs.CONIC_ACCURACY), 0, np.maximum(z, TINY)), matrix
            )
            # Any c = multipliers @ matrix >= 0 has c @ z constant, which bounds the likelihood.
            c = multipliers @ matrix
            lift = max(-c.min(), 0) + 4 * EPS
            upper = float((xlogy(y, y) - xlogy(y, c + lift)).sum()) + math.log(
                multipliers[0] + lift
            )
            value = float(xlogy(y, z).sum())
            found = finished(z, value, upper - value + ROUNDING, True, tol, clock)
    expected[off] = total * z
    statistic = max(2 * total * float((xlogy(y, y) - xlogy(y, z)).sum()), 0.0)
    p_value = float(chdtrc(k - 1, statistic))
    return HomogeneityFit(
        expected,
        statistic,
        k - 1,
        p_value,
        total * (found.gap or 0),
        found.converged,
        found.iterations,
    )


def _newton(y: Array, matrix: Array, clock: Clock) -> tuple[Array, Array]:
    def derivatives(z: Array) -> tuple[float, Array, Array]:
        clock.record(value := float(y @ np.log(z)))
        return value, y / z, -y / z**2

    right, start = np.eye(len(matrix))[0], np.full(len(y), 1 / len(y))
    room = np.full(len(y), np.inf)
    return maximise(derivatives, start, room, matrix, right, right, NOISE, clock)[:2]


def _conic(method: Conic, y: Array, matrix: Array, clock: Clock) -> tuple[Array, Array]:
    import cvxpy as cp

    z = cp.Variable(len(y), nonneg=True)
    equations = matrix @ z == np.eye(len(matrix))[0]
    fit = programs.solve(method, y[y > 0] @ cp.log(z[y > 0]), [equations], z, clock)
    return fit, equations.dual_value


def _balanced(z: Array, matrix: Array) -> Array:
    """Remove what a solver's tolerance leaves of the difference between the margins."""
    root, miss = np.sqrt(z), np.eye(len(matrix))[0] - matrix @ z
    return np.maximum(z + root * np.linalg.lstsq(matrix * root, miss, rcond=_DEPENDENT)[0], z / 2)
