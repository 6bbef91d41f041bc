"""A concave f that need be neither positive, homogeneous nor increasing, as an Objective.

Its "log value" is asinh(f / unit): a logarithm for large values of either sign, and linear near 0.
So a gap is relative wherever that has a meaning. Its plane is f(M) <= trace(N M) + constant, which
`cone_cuts.py` derives from the expression alone. N may be indefinite.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..checks import Array
from ..cone_cuts import cuts
from ..errors import DesignError, NotEstimableError
from ..information.basis import Basis
from ..information.factor import Factor
from ..information.sources import squares
from ..tolerances import MAX_EXPONENT, NOISE, SEARCH_RIDGE
from .cones import Builder, total
from .context import Context
from .expression import MatrixExpression
from .objective import Cone, Exchange, Plane, PriorMean, signed_root

if TYPE_CHECKING:
    import cvxpy as cp

# f's `size` is how far it moves between designs. The unit is this share of that, but at
# most 1, so that a gap near a value of 0 is small both beside f's range and in itself.
_UNIT = 0.05
# At a singular M, f is the limit over these ridges. It is minus infinity if the falls shrink by
# less than the second figure, and a fall below the third, as a share of the size, is rounding.
_RIDGES, _CONVERGING, _FLAT = (1e-8, 1e-10, 1e-12), 0.9, 1e-9
# The pull towards the design that keeps a cut's program bounded. It hardly tilts the plane.
_ANCHORING = 1e-3
# A cut whose estimated part is above the first share of the size is worth a second solver, and
# above the second it is no bound at all.
_TIGHT, _UNUSABLE = 1e-7, 1e-3
# Added to every plane, as a share of the size. It covers the rounding in a value.
_MARGIN = 1e-12
# A positive value below this share of the unit is a rounded 0, and must not give an efficiency.
_ZERO = 1e-9
# A value that a solver found may be too high by this, in log value.
_SOLVED = 1e-8
# The work to evaluate an expression, in rank-one updates.
_EVALUATION = 30_000


@dataclass(frozen=True)
class Tangent(Plane):
    """f(M) / size <= the sum of trace(N M) + constant."""

    constant: float
    size: float
    # The unit, as a share of the size.
    share: float

    def log_bound(self, highest: float) -> float:
        return math.asinh((highest + self.constant) / self.share)

    def unit(self, log_value: float) -> float:
        return self.share * math.cosh(min(abs(log_value), MAX_EXPONENT))

    def per_price(self, log_value: float) -> float:
        return 1 / self.size


class UserObjective(PriorMean):
    signed = True

    def __init__(self, expression: MatrixExpression, context: Context) -> None:
        super().__init__(context.prior_points, context.weights)
        self.expression, self.U = expression, context.basis.unwhitener()
        self.span = np.zeros((*self.U.shape[:2], 1))
        self.error = _SOLVED if expression.has_variables else NOISE
        expression.require_bounded(self.U[0])
        self._evaluators = [expression.evaluator(U) for U in self.U]
        # All the contexts of one problem share the candidates, and so agree on the size.
        self.size = self._size(context.candidates.basis)
        self.unit = min(_UNIT * self.size, 1.0)
        if context.candidates.basis.rank < len(context.model.names):
            self._require_finite(context)

    def _size(self, basis: Basis) -> float:
        """The most that f moves from the mean M, when that is halved, doubled or skewed."""
        each = [self.expression.evaluator(U) for U in basis.unwhitener()]
        identity = np.eye(basis.rank)
        skew = np.sin(np.arange(basis.rank) ** 2.0 + 1)
        probes = identity, identity / 2, 2 * identity, identity / 2 + np.outer(skew, skew)
        usual, *others = (float(self.weights @ [f(X) for f in each]) for X in probes)
        moves = [abs(other - usual) for other in others if math.isfinite(other - usual)]
        return max(moves, default=0.0) or 1.0

    def _require_finite(self, context: Context) -> None:
        """The candidates span too little for some functions, such as a determinant."""
        basis, m = context.candidates.basis, len(context.model.names)
        ridge = basis.scale.swapaxes(1, 2) ** 2 * np.eye(m)
        M, f = squares(self.U), self._in_raw_units
        if self._limit([self.weights @ list(map(f, M + r * ridge)) for r in _RIDGES]) == -math.inf:
            raise NotEstimableError(
                "The Concave expression is unbounded below, at minus infinity for every design: "
                f"the candidates span only {basis.rank} of the {m} parameters."
            )

    def value(self, log_value: float) -> float:
        finite = abs(log_value) < MAX_EXPONENT
        return self.unit * math.sinh(log_value) if finite else math.inf * log_value

    def _f(self, matrices: Array) -> float:
        return float(self.weights @ [f(X) for f, X in zip(self._evaluators, matrices)])

    def _limit(self, values: list[float]) -> float:
        """Aitken's extrapolation from three ridges."""
        first, second, third = map(float, values)
        earlier, later = first - second, second - third
        if third == -math.inf or later <= _FLAT * self.size:
            return third - later * _RIDGES[2] / _RIDGES[1] if math.isfinite(later) else third
        return third - later**2 / (earlier - later) if later < _CONVERGING * earlier else -math.inf

    def log_value(self, factor: Factor) -> float:
        value = (
            self._f(squares(factor.rows)) if factor.null is None else self._singular(factor.rows)
        )
        return 0.0 if 0 < value < _ZERO * self.unit else math.asinh(value / self.unit)

    def _singular(self, rows: Array) -> float:
        """Ridges show whether f is finite. Only an inverse needs them for its value as well."""
        M = squares(rows)
        ridge = np.trace(M, axis1=1, axis2=2)[:, None, None] / M.shape[1] * np.eye(M.shape[1])
        limit = self._limit([self._f(M + r * ridge) for r in _RIDGES])
        if limit == -math.inf or self.expression.inverts:
            return limit
        direct = float(self.weights @ list(map(self._in_raw_units, squares(rows @ self.U))))
        return direct if direct > -math.inf else limit

    @functools.cached_property
    def _in_raw_units(self) -> Callable[[Array], float]:
        return self.expression.evaluator(np.eye(self.U.shape[2]))

    def _log_values(self, matrices: Array) -> Array:
        if self.expression.has_variables:
            raise DesignError("Plans need a Concave expression with no variable other than M.")
        each = matrices.reshape(len(matrices), -1, *matrices.shape[-2:]).swapaxes(0, 1)
        values = np.reshape([self._f(M) for M in each], matrices.shape[1:-2])
        return np.arcsinh(values / self.unit)

    def screen(self, inverses: Array) -> Array:
        """A search adds a ridge to M, which may raise f or lower it."""
        matrices = np.linalg.inv(inverses)
        bare = matrices - SEARCH_RIDGE * np.eye(matrices.shape[-1])
        return np.maximum(self._log_values(matrices), self._log_values(bare))

    def swaps(self, exchange: Exchange) -> Array:
        return self._log_values(exchange.swapped())

    def swap_cost(self, m: int, responses: int) -> float:
        return _EVALUATION

    def _mean(
        self, matrices: "Sequence[cp.Expression]", builder: Builder, needs: "list[cp.Constraint]"
    ) -> "cp.Expression":
        lifts = np.linalg.solve(builder.whitener, self.U)
        return total(
            self.weights, [self.expression.of(*pair, needs) for pair in zip(matrices, lifts)]
        )

    def cone(self, builder: Builder) -> Cone:
        import cvxpy as cp

        matrices, equations = zip(*(builder.matrix(t, filled=False) for t in self.prior_points))
        f = self._mean(matrices, builder, needs := list(equations))

        @functools.cache
        def plane() -> Plane:
            slopes = np.array([equation.dual_value for equation in equations])
            return self._tangent(builder, np.array([X.value for X in matrices]), slopes)

        goal = needs, cp.Maximize(f / self.size)
        return Cone(f / self.size, needs, lambda ridge: plane(), goal, cp.Maximize(f))

    def _tangent(self, builder: Builder, at: Array, slopes: Array) -> Tangent:
        """The plane with about these slopes in the upper triangles of the builder's matrices.

        It maximises f less the plane, over y: first f / size, then the entries' changes from `at`.
        """
        import cvxpy as cp

        (T, m, _), (i, j) = at.shape, np.triu_indices(at.shape[1])
        places = np.zeros((T, m, m), dtype=int)
        places[:, i, j] = places[:, j, i] = 1 + np.arange(slopes.size).reshape(T, -1)
        y, needs = cp.Variable(1 + slopes.size), list[cp.Constraint]()
        changes = (cp.reshape(y[entries.ravel()], (m, m), order="F") for entries in places)
        f = self._mean([cp.symmetric_wrap(X + c) for X, c in zip(at, changes)], builder, needs)
        pull = sparse.diags_array(np.append(0, np.full(slopes.size, _ANCHORING)), format="csc")
        goal = np.append(1, -slopes) @ y - cp.quad_form(y, pull, assume_PSD=True)
        least_charge, N, constant = _UNUSABLE, np.zeros_like(at), math.inf
        for cut in cuts(cp.Problem(cp.Maximize(goal), [y[0] <= f / self.size, *needs]), y):
            if cut.solved and cut.charge < least_charge * (rise := cut.slopes[0]):
                least_charge = cut.charge / rise
                N = -cut.slopes[places] / rise * (1 + np.eye(m)) / 2
                rounding = _MARGIN + NOISE * (abs(cut.limit) + np.vdot(np.abs(N), np.abs(at)))
                constant = cut.limit / rise - np.vdot(N, at) + rounding
            if least_charge < _TIGHT:
                break
        root = builder.whitener @ signed_root(N)
        return Tangent(
            [(self.prior_points, root)], 0.0, float(constant), self.size, self.unit / self.size
        )
