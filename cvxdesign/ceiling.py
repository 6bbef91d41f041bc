"""A bound on every design that comes from a linear model's structure, and needs no scan."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .certificates.bounds import kiefer_wolfowitz_bound
from .certificates.moments import Algebra, algebra_of, moments_of
from .checks import Array
from .constraints.limits import Limits
from .criteria.combined import Geometric, Least
from .criteria.matrix_mean import MatrixMean
from .criteria.worst_variance import WorstVariance
from .formulation import Formulation
from .information.product_form import coded, highest_degrees, product_form
from .models.formula_degrees import Degrees
from .solvers.moment_ascent import MomentRelaxation, ascended
from .spaces.lattice import Lattice
from .spaces.unlisted import stated_factors
from .task import Task

# An ascent that ends within this gap has found the relaxation's optimum.
_SHARP = 1e-5


@dataclass(frozen=True)
class Ceiling:
    """No log value exceeds `log_upper`. If that is infinite, `reason` says why.

    The best design is about `gap` below it, or by any amount if the bound ignores a condition.
    With `two_level`, the criterion is D for columns that can be coded from -1 to 1.
    """

    log_upper: float = math.inf
    gap: float = math.inf
    reason: str = ""
    two_level: bool = False

    @property
    def sharp(self) -> bool:
        return self.gap < _SHARP


def ceiling_of(problem: Formulation, fixed: Array | None = None, ascend: bool = True) -> Ceiling:
    """The bound for a problem's own criterion.

    `fixed` holds the (1, q, m) raw rows of information that is there beside the design's, if
    that is not just what the model knows.

    Without `ascend` the bound is quick, and sharp only where the uniform design is best.
    """
    task = problem.task
    if fixed is not None:
        whitened = problem.context.basis.whiten(fixed[:, :, None])[:, :, 0]
        task = replace(task, objective=problem.objective_in(problem.context), fixed=whitened)
    return ceiling_for(problem, task, lambda rows: rows, ascend)


def ceiling_for(
    problem: Formulation, task: Task, widen: Callable[[Array], Array], ascend: bool = True
) -> Ceiling:
    """For a task whose raw rows `widen` makes from the model's, by sums with positive weights."""
    model, basis, stated = problem.model, task.candidates.basis, stated_factors(problem.model.space)
    if stated is None or stated._components:
        return _none("a mixture's structure gives none")
    if (degrees := model.degrees) is None:
        return _none("only a linear model's structure gives one")
    if problem.context.basis.rank < len(model.names):
        return _none("the model's columns are linearly dependent")
    lattice, algebras = Lattice(stated), {}
    for j, degree in highest_degrees(lattice, degrees).items():
        if (algebra := algebra_of(lattice, j, degree)) is None:
            return _none(f"the model is neither linear nor quadratic in `{lattice.names[j]}`")
        algebras[j] = algebra
    form = product_form(
        lattice,
        degrees,
        {j: algebra.axis for j, algebra in algebras.items()},
        lambda points: model.compute(lattice.frame(points), "information")[0, :, 0],
    )
    if form is None or (moments := moments_of(form.monomials, algebras)) is None:
        return _none("the model's terms are too intricate, or not defined everywhere")
    misfit = widen(form.misfit[None, None, None])[0, 0]
    relaxed = MomentRelaxation(
        moments,
        basis.whiten(widen(form.coefficients[None, :, None]))[0],
        float(np.linalg.norm(misfit @ basis.lift_size(np.eye(basis.rank)[None])[0])),
        moments.of_product([_marginal(lattice, j, a, degrees) for j, a in algebras.items()]),
        ascend,
    )
    objective, fixed = task.objective, task.fixed
    log_upper, gap = _bound(problem, replace(task, limits=Limits.free(1)), relaxed)
    if log_upper == math.inf:
        return _none("its structure gives none for this criterion")
    attainable = all(
        _is_attainable(lattice, j, a, lattice.names[j] in model.categorical)
        for j, a in algebras.items()
    )
    free = attainable and lattice.region.condition is None and not problem.constraints
    is_d = isinstance(objective, MatrixMean) and objective.p == 0 and objective.whole
    binary = all(len(algebra.table) <= 2 for algebra in algebras.values())
    two_level = is_d and binary and len(form.monomials) == basis.rank and fixed is None
    return Ceiling(log_upper, gap if free else math.inf, two_level=two_level)


def _none(reason: str) -> Ceiling:
    return Ceiling(reason=f"the space is too large to scan, and {reason}")


def _marginal(lattice: Lattice, j: int, algebra: Algebra, degrees: list[Degrees]) -> Array:
    """The means of a factor's functions in the best design of independent factors, for D.

    A quadratic factor in k linear columns is at its ends for (k + 1) / (k + 2) of the runs.
    """
    uniform = np.eye(1, algebra.table.shape[1])[0]
    if algebra.axis.size != 3 or not algebra.axis.graded:
        return uniform
    k = max(sum(column.get(lattice.names[j]) == 1 for column in degrees), 1)
    ends = algebra.table[[algebra.table[:, 1].argmin(), algebra.table[:, 1].argmax()]].mean(axis=0)
    return np.asarray(uniform + (k - 1) / (k + 2) * (ends - uniform))


def _is_attainable(lattice: Lattice, j: int, algebra: Algebra, categorical: bool) -> bool:
    """Whether some design may be expected to have the relaxation's moments in a factor.

    Levels may lack the middle that a quadratic is bounded with. With many levels and no such
    reduction, the relaxation gives some of them negative weight.
    """
    if categorical or (numbers := lattice.numbers(j)) is None or len(algebra.table) <= 3:
        return True
    has_middle = np.isclose(coded(lattice, j, np.arange(len(numbers))), 0).any()
    return bool(has_middle) and len(algebra.table) > algebra.axis.size


def _bound(problem: Formulation, task: Task, relaxed: MomentRelaxation) -> tuple[float, float]:
    """The log bound and its gap. That of a compound is the compound of its parts' bounds."""
    objective, alone = task.objective, task.fixed is None
    if isinstance(objective, MatrixMean):
        return ascended(task, relaxed)
    if isinstance(objective, Geometric):
        tasks = (replace(task, objective=part) for part in objective.parts)
        uppers = [_bound(problem, part, relaxed)[0] for part in tasks]
        return float(objective.combine(np.array(uppers))), math.inf
    # G and a least efficiency are at most 1, unless other runs add to the design.
    if alone and isinstance(objective, WorstVariance):
        return kiefer_wolfowitz_bound(task), 0.0
    at_most_one = alone and isinstance(objective, Least) and problem.exactly_known
    return 0.0 if at_most_one else math.inf, math.inf
