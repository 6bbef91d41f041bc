"""Design criteria and covariance criteria as objectives over the simplex."""

import functools
import math

import numpy as np

from ..checks import Array
from ..criteria.matrix_mean import MatrixMean
from ..criteria.objective import Objective, as_value
from ..information.factor import cholesky_root, floored_root
from ..information.sources import gram, scores
from ..tolerances import NOISE
from .simplex import Line, SimplexObjective

# Below this eigenvalue, rounding in M would swamp the derivatives.
_SINGULAR = 1e-12
# A weight below this leaves no trace in M, even beside an eigenvalue of `_SINGULAR`.
NO_TRACE = 1e-25


class OnRows(SimplexObjective):
    """An objective that depends on the weights through M."""

    def __init__(self, rows: Array, spanning: Array) -> None:
        # Stored parameter by parameter, which makes both passes of an update about a third faster.
        self.rows = np.moveaxis(np.ascontiguousarray(np.moveaxis(rows, 3, 1)), 1, 3)
        self.size, self.spanning = rows.shape[1], spanning
        self._matrix: tuple[Array, Array] | None = None

    def matrix(self, w: Array) -> Array:
        if self._matrix is None or self._matrix[0] is not w:
            # Most weights soon leave no trace. A sample tells if skipping them pays.
            sparse = self.size > 500 and np.count_nonzero(w[:: self.size // 127] > NO_TRACE) < 32
            used = np.flatnonzero(w > NO_TRACE) if sparse else slice(None)
            self._matrix = w, gram(self.rows[:, used], w[used])
        return self._matrix[1]

    @staticmethod
    def root(matrix: Array) -> Array:
        if (root := cholesky_root(matrix)) is not None:
            return root
        return floored_root(matrix, _SINGULAR / 10)

    def regularity(self, w: Array) -> float:
        values = np.linalg.eigvalsh(self.matrix(w))
        return float(np.log(values).mean()) if values.min() > _SINGULAR else -math.inf

    def few_points(self) -> Array:
        w = np.zeros(self.size)
        w[self.spanning] = 1 / len(self.spanning)
        return w


class DesignObjective(OnRows):
    """A smooth criterion's log value, whose derivatives satisfy w @ d = 1."""

    def __init__(self, criterion: Objective, rows: Array, spanning: Array) -> None:
        super().__init__(rows, spanning)
        self.criterion = criterion
        terms = [term for term in criterion.terms if isinstance(term, MatrixMean)]
        self.monotone = all(-1 <= term.p <= 0 for term in terms)
        # Power 1 can cycle unless the criterion is strictly concave (Yu 2010, section 4).
        self.default_power = min(1 / (1 - t.p) if t.p < 0 else 1 if t.whole else 0.9 for t in terms)
        single = criterion is terms[0] and rows.shape[0] == rows.shape[2] == 1
        self.determinant = terms[0] if single and terms[0].p == 0 else None

    def derivatives(self, w: Array) -> tuple[float, Array]:
        value, root = self.criterion.gradient(self.root(self.matrix(w)))
        return value, scores(self.rows, root)

    def gap(self, w: Array, value: float, d: Array) -> float:
        return float(d.max() / (w @ d) - 1)

    def value(self, w: Array) -> float:
        return self.criterion.gradient(self.root(self.matrix(w)))[0]

    def restricted(self, index: Array) -> SimplexObjective:
        return DesignObjective(self.criterion, self.rows[:, index], np.arange(len(index)))

    def reported(self, value: float, gap: float) -> tuple[float, float]:
        return as_value(value), 1 / (1 + max(gap, 0) + NOISE)

    def hessian(self, w: Array, index: Array) -> Array:
        return self.criterion.curvature(self.root(self.matrix(w)), self.rows[:, index])[2]

    def line(self, w: Array, end: Array) -> Line:
        start = self.matrix(w)
        used = np.flatnonzero(end)
        change = gram(self.rows[:, used], end[used]) - start

        @functools.cache
        def along(alpha: float) -> tuple[float, float]:
            value, root = self.criterion.gradient(self.root(start + alpha * change))
            return value, float(np.vdot(root, change @ root))

        return along

    def leverages(self, w: Array, index: Array) -> tuple[int, Array] | None:
        if self.determinant is None:
            return None
        return self.determinant.s, scores(self.rows[:, index], self.root(self.matrix(w)))
