"""A design problem that is not convex, as smooth functions of the weights."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..checks import Array
from ..constraints.limits import floors, row_sizes
from ..criteria.family import Criterion
from ..errors import DesignError
from ..formulation import Formulation
from ..information.factor import cholesky_root, factorise, inverse_root
from ..information.sources import gram
from ..solvers.solution import Solution
from ..task import Task
from .covariance import Covariance, MinCovariance, Smooth, log_value_of, minus_squares
from .equalities import Equality

# Keeps M invertible on the boundary of the simplex, far below any tolerance.
_RIDGE = 1e-14


class Role(IntEnum):
    """What a function is to the program."""

    EQUALITY = 0
    INEQUALITY = 1
    PIECE = 2


@dataclass(frozen=True)
class SmoothProgram:
    """Maximise the least of `pieces`, with `equalities` at zero and `inequalities` not negative.

    `task` holds the candidates and the linear limits. `covariances` are those being minimised, in
    which case the pieces are minus their squares.
    """

    task: Task
    pieces: Sequence[Smooth]
    equalities: Sequence[Smooth] = ()
    inequalities: Sequence[Smooth] = ()
    covariances: Sequence[Covariance] = ()
    squares: bool = False

    @functools.cached_property
    def rows(self) -> Array:
        return self.task.candidates.all_rows("A problem that is not convex")

    @functools.cached_property
    def _reference(self) -> Array:
        size = self.task.candidates.size
        return self.root(self.rows, np.full(size, 1 / size))

    def root(self, rows: Array, weights: Array) -> Array:
        if (root := cholesky_root(gram(rows, weights))) is not None:
            return root
        ridge = np.tile(np.sqrt(_RIDGE) * np.eye(rows.shape[3]), (len(rows), 1, 1))
        return inverse_root(rows, np.maximum(weights, 0), ridge)

    def root_at(self, support: Array, weights: Array) -> Array:
        return self.root(self.rows[:, support], weights)

    def value_of(self, function: Smooth, root: Array) -> float:
        return function(root, self.rows[:, :1], False)[0]

    def value(self, root: Array) -> float:
        return min(self.value_of(piece, root) for piece in self.pieces)

    def scale(self, function: Smooth) -> float:
        """The natural size of a function: for a covariance, its spread under equal weights."""
        if not isinstance(function, Covariance):
            return 1.0
        return function.spread(self._reference) + abs(function.target) or 1.0

    def miss(self, functions: Sequence[Smooth], root: Array) -> float:
        """How far some functions are from zero, relative to their natural sizes."""
        misses = [0.0]
        for f in functions:
            own = f.spread(root) + abs(f.target) if isinstance(f, Covariance) else 1.0
            misses.append(abs(self.value_of(f, root)) / (min(own, self.scale(f)) or 1.0))
        return max(misses)

    def meets_targets(self, root: Array, within: float) -> bool:
        """Whether the criterion is a covariance one, and at its best conceivable value."""
        return bool(self.covariances) and self.miss(self.covariances, root) <= within

    @property
    def forms(self) -> list[Covariance]:
        """The covariances at issue, in the criterion and then in the constraints."""
        return [f for f in (*self.covariances, *self.equalities) if isinstance(f, Covariance)]

    def linear(self, index: Array) -> tuple[Array, Array, Array]:
        """The scaled linear rows as functions matrix @ w - right, and their roles."""
        limits = self.task.limits
        if limits.matrix is None:
            return np.zeros((0, len(index))), np.zeros(0), np.zeros(0, dtype=int)
        sizes, equal = row_sizes(limits.matrix), limits.low == limits.high
        matrix = limits.matrix[:, index].toarray() / sizes[:, None]
        right = np.concatenate([limits.low / sizes, -limits.high / sizes])
        keep = np.isfinite(right) & ~np.append(np.zeros_like(equal), equal)
        roles = np.tile(np.where(equal, Role.EQUALITY, Role.INEQUALITY), 2)
        return np.vstack([matrix, -matrix])[keep], right[keep], roles[keep]

    def estimable(self, design: Solution) -> bool:
        factor = factorise(self.rows[:, design.support], design.weights)
        vectors = [v for form in self.forms for v in (form.a, form.b)]
        if vectors and not factor.estimates(np.array(vectors).T[None], slice(1)).all():
            return False
        return self.squares or self.task.log_value(factor) > -np.inf


def program_for(
    relaxation: Formulation, criterion: Criterion | MinCovariance, equalities: Sequence[Equality]
) -> SmoothProgram:
    """The problem itself, in the coordinates of its relaxation."""
    task, context = relaxation.task, relaxation.context
    given = floors(relaxation.constraints, context)
    smooth = task.objective.smooth and all(floor.objective.smooth for floor in given)
    if task.limits.custom or not smooth:
        raise DesignError(
            "MinCovariance and equality constraints combine with smooth criteria only (not E, "
            "G or Maximin), and not with callable constraints."
        )
    zeros = [equality._function(context) for equality in equalities]
    above = [log_value_of(floor.objective, floor.level.high) for floor in given]
    if not isinstance(criterion, MinCovariance):
        return SmoothProgram(task, [log_value_of(task.objective)], zeros, above)
    covariances = criterion._covariances(context)
    groups = [covariances] if criterion.combine == "sum" else [[c] for c in covariances]
    pieces = [minus_squares(group) for group in groups]
    return SmoothProgram(task, pieces, zeros, above, covariances, squares=True)
