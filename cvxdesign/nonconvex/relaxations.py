"""Bounds for a problem that is not convex, from convex problems that contain it."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..checks import Array
from ..constraints.convex import EfficiencyAtLeast
from ..criteria.matrix_mean import MatrixMean
from ..criteria.objective import Objective
from ..errors import SolverError
from ..formulation import Formulation
from ..running import Clock
from ..solvers import convex
from ..solvers.engine import Engine
from ..solvers.pools import on_list
from ..solvers.solution import Solution
from ..tolerances import FEASIBLE, ROUNDING
from .covariance import Covariance
from .equalities import EfficiencyEquals, Equality
from .program import SmoothProgram

# Any multipliers give a bound. They shrink by these factors until the matrix is semidefinite.
_SHRINKS = (1, 0.999, 0.9, 0.7, 0.5, 0.25)


def lagrangian_bound(program: SmoothProgram, multipliers: Array, tol: float) -> Solution | None:
    """A bound for a trace criterion under covariance equalities, from a convex relaxation.

    Feasible designs have trace(L M^-) = trace((L + sum(lambda E)) M^-), and where that matrix is
    positive semidefinite its L-optimum bounds them all. This is the dual of the minimax program.
    `multipliers` are those of the log value, divided by the value.
    """
    objective = program.task.objective
    if not (isinstance(objective, MatrixMean) and objective.p == -1 and len(objective.K) == 1):
        return None
    L = objective.K[0] @ objective.K[0].T
    E = np.zeros_like(L)
    for multiplier, form in zip(multipliers, program.equalities):
        if isinstance(form, Covariance):
            E += multiplier * (np.outer(form.a, form.b) + np.outer(form.b, form.a)) / 2
    for shrink in _SHRINKS:
        values, axes = np.linalg.eigh(L - shrink * objective.s * np.exp(objective.offset[0]) * E)
        if values[0] > -ROUNDING * values[-1] and values[-1] > 0:
            keep = values > ROUNDING * values[-1]
            scale = np.sqrt(values[keep] * keep.sum() / objective.s * np.exp(-objective.offset[0]))
            relaxed = MatrixMean(
                -1, (axes[:, keep] * scale)[None], objective.prior_points, objective.weights
            )
            with contextlib.suppress(SolverError):
                return convex.solve(
                    on_list, replace(program.task, objective=relaxed), Engine(), tol / 10, Clock()
                )
    return None


def implied_floors(equalities: Sequence[Equality]) -> list[EfficiencyAtLeast]:
    """An efficiency that equals a level is at least that, to the accuracy of a feasible design."""
    fixed = [equality for equality in equalities if isinstance(equality, EfficiencyEquals)]
    return [EfficiencyAtLeast(c.criterion, c.level * (1 - FEASIBLE)) for c in fixed]


def fixed_levels(problem: Formulation, equalities: Sequence[Equality]) -> list[float]:
    """Log values that no feasible design exceeds, because an equality fixes the criterion."""
    context, own = problem.context, problem.task.objective
    return [
        context.optimum(c.criterion, context.prior_points).high + math.log(c.level)
        for c in equalities
        if isinstance(c, EfficiencyEquals)
        and (c.criterion is problem.criterion or _same(own, c.criterion._bind(context)))
    ]


def _same(a: Objective, b: Objective) -> bool:
    if not (isinstance(a, MatrixMean) and isinstance(b, MatrixMean)):
        return False
    return a.p == b.p and np.array_equal(a.K, b.K) and np.array_equal(a.offset, b.offset)
