"""Bounds that hold for whole runs, and are lower than any that proportions obey."""

import math

import numpy as np

from ..checks import Array
from ..criteria.objective import Objective
from ..information.factor import factorise
from ..tolerances import NOISE

# Rows or targets that are symmetric to this share are taken to be so, and the bound pays for it.
_SYMMETRIC = 1e-11


def two_level_loss(runs: int, m: int) -> float:
    """The most that log det(X'X / runs) / m can be, for m columns with entries from -1 to 1.

    Unless the runs are a multiple of 4 the columns cannot all be orthogonal. The bounds are those
    of Barba for a remainder of 1, of Ehlich and Wojtas for 2, and of Ehlich for 3.
    """
    n = runs
    if n % 4 == 0 or not 3 <= m <= n or n == 3:
        return 0.0
    if n % 4 == 1:
        log_det = (m - 1) * math.log(n - 1) + math.log(n - 1 + m)
    elif n % 4 == 2:
        log_det = (m - 2) * math.log(n - 2) + math.log((n - 2 + m) ** 2 - m % 2)
    else:
        log_det = max(_in_groups(n, m, groups) for groups in range(1, m + 1))
    return log_det / m - math.log(n) + NOISE


def _in_groups(n: int, m: int, groups: int) -> float:
    """log det of a matrix with n on its diagonal, 3 within even groups and -1 between them."""
    sizes = (m + np.arange(groups)) // groups
    diagonal = n - 3 + 4 * sizes
    rest = math.log(1 - (sizes / diagonal).sum())
    return (m - groups) * math.log(n - 3) + float(np.log(diagonal).sum()) + rest


def two_level_bound(rows: Array, runs: int) -> float:
    """A bound on log det(M) / m for any (n, m) rows, whose columns are scaled to lie within 1.

    Beside a constant column they may be centred too, which leaves the determinant as it is.
    """
    low, high = rows.min(axis=0), rows.max(axis=0)
    sizes = np.abs(rows).max(axis=0)
    if (low == high).any():
        sizes = np.where(low == high, sizes, (high - low) / 2)
    return 2 * float(np.log(sizes).mean()) + two_level_loss(runs, rows.shape[1]) + NOISE


def treatment_bound(objective: Objective, rows: Array, sizes: Array) -> float:
    """A bound for v treatments in blocks, from their (1, v, 1, v) whitened rows, or infinity.

    The information on contrasts has the largest trace when each block is as mixed as it can be.
    Under a criterion that treats them alike, it is then best spread evenly, as balanced
    incomplete blocks spread it (Kiefer's universal optimality).
    """
    F, v = rows[0, :, 0], rows.shape[1]
    if v < 2 or not all(
        _symmetric(F @ span) for span in [np.eye(v), *(t.span[0] for t in objective.terms)]
    ):
        return math.inf
    each, extra = np.divmod(sizes, v)
    trace = (sizes - (v * each**2 + extra * (2 * each + 1)) / sizes).sum() / sizes.sum()
    mean = np.full((v, v), 1 / v)
    root = math.sqrt(trace / (v - 1)) * (np.eye(v) - mean) + mean / math.sqrt(v)
    ideal = factorise((root @ F)[None, :, None], np.ones(v))
    return objective.log_value(ideal) + 10 * v * _SYMMETRIC


def _symmetric(matrix: Array) -> bool:
    """Whether the rows have one length, and one angle between any two."""
    cross = matrix @ matrix.T
    off = cross[~np.eye(len(cross), dtype=bool)]
    return bool(max(np.ptp(cross.diagonal()), np.ptp(off)) <= _SYMMETRIC * cross[0, 0])
