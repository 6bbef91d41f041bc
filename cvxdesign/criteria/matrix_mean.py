"""Kiefer's family: the matrix mean phi_p of C = (K' M^- K)^-1, which covers D, A, c, L, I and E."""

import copy
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..checks import Array
from ..information.factor import Factor
from ..information.sources import flat
from ..tolerances import EPS, ROUNDING, TINY
from .cones import Builder, total
from .objective import Cone, Exchange, Objective, Plane, PriorMean
from .spectra import log_mean, log_squares, orthonormal, singular
from .updates import LEAST_RATIO, Forms, determinant_ratio, trace_fall

if TYPE_CHECKING:
    import cvxpy as cp

# Keeps a ratio of gaps away from 0 / 0, with room to square it.
_LEAST_GAP = 1e-30
# An eigenvalue with a smaller share of the mean adds nothing to the Hessian, and would overflow.
_LEAST_SHARE = 1e-200
# A swap that leaves a whitened variance above this has lost the target.
_LOST = 1e6
# Its screened log value is then lowered by this, so that no search prefers it.
_LOST_CHARGE = 10
# An exported program is in the user's units while the log value is within this of 0.
_MODEST_LOG = 9


class MatrixMean(PriorMean):
    """phi_p for K'theta, with K of shape (prior points, m, s). p = -inf is E."""

    def __init__(self, p: float, K: Array, prior_points: Array, weights: Array) -> None:
        super().__init__(prior_points, weights)
        self.p, (_, m, self.s) = p, K.shape
        self.smooth, self.whole, self.count = p > -np.inf, self.s == m, self.s
        if p == 0:
            # A determinant depends on K only through its span and its volume.
            self.K, volumes, errors = map(np.array, zip(*map(orthonormal, K)))
            self.offset, self.error = -2 * volumes / self.s, float(errors.max())
        else:
            scale = np.abs(K).max(axis=(1, 2), keepdims=True)
            self.K, self.offset = K / scale, -2 * np.log(scale[:, 0, 0])
        self.span = self.K

    @classmethod
    def side_by_side(cls, parts: Sequence[Objective]) -> "MatrixMean | None":
        """One object with an entry for each part, if each is a like mean at one prior point."""
        means = [part for part in parts if isinstance(part, cls) and len(part.K) == 1]
        if len(means) < len(parts) or len({(mean.p, mean.s) for mean in means}) > 1:
            return None
        joined = copy.copy(means[0])
        for name in ("K", "offset", "prior_points"):
            setattr(joined, name, np.concatenate([getattr(mean, name) for mean in means]))
        return joined

    @functools.cached_property
    def _relative_error(self) -> Array:
        """What rounding in a product with K can do to even the smallest singular value."""
        columns = self.K / np.maximum(np.abs(self.K).max(axis=1, keepdims=True), TINY)
        return np.minimum(4 * self.K.shape[1] * EPS * np.linalg.cond(columns), 1e100)[:, None]

    def _spectrum(self, roots: Array, side: int) -> Array:
        """Log eigenvalues of K' roots roots' K, pushed up (1) or down (-1) by their error."""
        B = roots.swapaxes(1, 2) @ self.K
        sizes = np.linalg.norm(roots, axis=1)[:, :, None] * np.linalg.norm(self.K, axis=1)[:, None]
        if side > 0 and not self.whole:
            # Along a direction that only dust supports, rounding in K would pass for a variance.
            dust = (np.abs(B) < ROUNDING * sizes).all(axis=2)
            B[dust], sizes[dust] = 0, 0
        values = singular(B)[1]
        absolute = 4 * self.K.shape[1] * EPS * sizes.max(axis=(1, 2))[:, None]
        relative = np.where(self._relative_error < 0.1, self._relative_error * values, np.inf)
        return log_squares(values + side * np.minimum(absolute, relative))

    def log_value(self, factor: Factor) -> float:
        root = factor.root[self.prior_points]
        too_few = root.any(axis=1).sum(axis=1) < self.K.any(axis=1).sum(axis=1)
        if too_few.any() or not factor.estimates(self.K, self.prior_points).all():
            return -np.inf
        return float(self.mean(log_mean(-self._spectrum(root, 1), self.p) + self.offset))

    def log_polars(self, roots: Array) -> Array:
        """log(s * phi_q(K'NK)) at each prior point, where q = p / (p - 1)."""
        q = 1.0 if self.p == -np.inf else self.p / (self.p - 1)
        return log_mean(self._spectrum(roots, -1), q) + np.log(self.s) - self.offset

    def _directions(self, inverse_root: Array) -> tuple[Array, Array, Array | None]:
        """Log values, Y with gradient N = (root Y)(root Y)', and log variances if needed."""
        B = inverse_root.swapaxes(1, 2) @ self.K
        if self.p == -1:
            trace = np.einsum("tij,tij->t", B, B)
            return np.log(self.s / trace) + self.offset, B / np.sqrt(trace)[:, None, None], None
        if self.p == 0 and self.whole:
            logs = self.offset - 2 * np.linalg.slogdet(B)[1] / self.s
            return logs, np.eye(self.s)[None] / np.sqrt(self.s), None
        axes, values = singular(B)
        variances = log_squares(values)
        logs = log_mean(-variances, self.p)
        shares = np.exp(-self.p * (variances + logs[:, None])) / self.s
        return logs + self.offset, axes * np.sqrt(shares)[:, None], variances

    def gradient(self, inverse_root: Array) -> tuple[float, Array]:
        logs, Y, _ = self._directions(inverse_root)
        return float(self.weights @ logs), inverse_root @ Y * np.sqrt(self.weights)[:, None, None]

    def slope(self, inverse_root: Array) -> tuple[float, Plane]:
        log_value, roots = self.gradient(inverse_root)
        return log_value, self.plane(roots, self.log_polars(roots))

    def curvature(self, inverse_root: Array, rows: Array) -> tuple[float, Array, Array]:
        logs, slopes, hessian = self.curvatures(inverse_root, rows, self.weights)
        return float(self.weights @ logs), self.weights @ slopes, hessian

    def curvatures(
        self, inverse_root: Array, rows: Array, weights: Array
    ) -> tuple[Array, Array, Array]:
        """Each prior point's log value and gradient, and the sum of their weighted Hessians."""
        _, k, r, _ = rows.shape
        hessian = np.zeros((k * r, k * r))
        logs, Y, variances = self._directions(inverse_root)
        W = flat(rows) @ inverse_root
        Z = W @ Y
        slopes = np.einsum("tij,tij->ti", Z, Z).reshape(-1, k, r).sum(axis=2)
        step = max((1 << 17) // (k * r) ** 2, 1)
        for start in range(0, len(W), step):
            part = slice(start, start + step)
            P = Z[part] @ Z[part].swapaxes(1, 2)
            if self.p == 0 and self.whole:
                P *= P
                hessian -= self.s * np.einsum("t,tij->ij", weights[part], P)
                continue
            terms = -2 * (W[part] @ W[part].swapaxes(1, 2)) * P
            if self.p == 0:
                terms += self.s * P * P
            elif variances is not None:
                terms += [self._spectral(*pair) for pair in zip(Z[part], variances[part])]
            hessian += np.einsum("t,tij->ij", weights[part], terms)
        if r > 1:
            hessian = hessian.reshape(k, r, k, r).sum(axis=(1, 3))
        if self.p:
            hessian -= self.p * (slopes.T * weights) @ slopes
        return logs, slopes, hessian

    def _spectral(self, Z: Array, variances: Array) -> Array:
        """The part of the Hessian that comes from divided differences of v^(-p-1)."""
        shares = np.exp(-self.p * (variances + log_mean(-variances, self.p))) / self.s
        i, j = np.triu_indices(self.s)  # variances fall, so i is the larger of each pair
        gap = np.maximum(variances[i] - variances[j], _LEAST_GAP)
        with np.errstate(all="ignore"):
            ratio = np.expm1(-(self.p + 1) * gap) / np.expm1(-gap) / shares[i]
        ratio = np.where(np.minimum(shares[i], shares[j]) > _LEAST_SHARE, ratio, 0)
        products = Z[:, i] * Z[:, j]
        return (products * (ratio * np.where(i == j, 1, 2))) @ products.T

    def cone(self, builder: Builder) -> Cone:
        import cvxpy as cp

        logs, constraints, equations = [], [], []
        for t, prior_point in enumerate(self.prior_points):
            M, equation = builder.matrix(prior_point)
            K = builder.whitener[prior_point].T @ self.K[t]
            # Scaled so that the builder's reference design has value 1.
            level = float(log_mean(-log_squares(singular(K[None])[1][0]), self.p))
            K = np.linalg.qr(K)[0] if self.p == 0 else K * np.exp(level / 2)
            level += self.offset[t]
            log_value, goal, needs = self._program(M, K)
            logs.append(log_value + level)
            constraints += [equation, *needs]
            equations.append(equation)

        def plane(ridge: float) -> Plane:
            roots = np.array(
                [builder.dual_root(*at, ridge) for at in zip(self.prior_points, equations)]
            )
            return self.plane(roots, self.log_polars(roots))

        if len(logs) > 1:
            return Cone(total(self.weights, logs), constraints, plane)
        unit = np.exp(level) if abs(level) < _MODEST_LOG else 1.0
        if self.p == -1:
            trace = cp.matrix_frac(K, M)
            goal = ([equation], cp.Minimize(trace / self.s))
            return Cone(logs[0], constraints, plane, goal, cp.Minimize(trace / unit))
        figure = cp.Maximize(self.s * logs[0] if self.p == 0 else unit * goal)
        return Cone(logs[0], constraints, plane, (constraints, cp.Maximize(goal)), figure)

    def _program(
        self, M: "cp.Variable", K: Array
    ) -> "tuple[cp.Expression, cp.Expression, list[cp.Constraint]]":
        """The log value, an increasing function of it, and their constraints."""
        import cvxpy as cp

        s = self.s
        if self.p == 0 and len(K) == s:
            log_value = cp.log_det(M) / s
            return log_value, log_value, []
        t = cp.Variable()
        if self.p == -1:
            # t^2 * trace(K' M^- K) <= s * t says that t <= value.
            return cp.log(t), t, [cp.matrix_frac(t * K, M) <= s * t]
        if self.p == -np.inf:
            return cp.log(t), t, [M >> t * (K @ K.T)]
        # C is below the information matrix of K'theta exactly when M >> K C K'.
        C = cp.Variable((s, s), symmetric=True)
        below = [M >> K @ C @ K.T]
        if self.p == 0:
            log_value = cp.log_det(C) / s
            return log_value, log_value, below
        # A symmetric concave function of the eigenvalues is at least its value at any x whose
        # partial sums stay below theirs (Ben-Tal and Nemirovski's representation).
        x, y, every = cp.Variable(s), cp.Variable(s), t * np.ones(s)
        below += [cp.lambda_sum_smallest(C, k) >= cp.sum(x[:k]) for k in range(1, s)]
        below += [cp.trace(C) >= cp.sum(x)]
        if self.p > 0:
            mean = [cp.PowCone3D(x, every, y, self.p), cp.sum(y) >= s * t]
        else:
            mean = [cp.PowCone3D(y, x, every, 1 / (1 - self.p)), cp.sum(y) <= s * t]
        return cp.log(t), t, below + mean

    def screen(self, inverses: Array) -> Array:
        spread = (slice(None),) + (None,) * (inverses.ndim - 3)
        K = self.K[spread]
        V = K.swapaxes(-1, -2) @ inverses[self.prior_points] @ K
        if self.p == -1:
            logs = -np.log(np.maximum(np.einsum("...ii->...", V) / self.s, TINY))
        elif self.p == 0:
            logs = -np.linalg.slogdet(V)[1] / self.s
        else:
            variances = np.linalg.eigvalsh(V)
            variances -= 16 * EPS * variances[..., -1:]
            logs = log_mean(-np.log(np.maximum(variances, TINY)), self.p)
        return self.mean(logs + self.offset[spread])

    def swap_cost(self, m: int, responses: int) -> float:
        if responses > 1 or self.p not in (0, -1):
            return super().swap_cost(m, responses)
        return 1 if self.p == 0 and self.whole else 3

    def swaps(self, exchange: Exchange) -> Array:
        """Rank-two updates of the determinant and of the trace (Fedorov's exchange formulas)."""
        if exchange.out.shape[2] > 1 or self.p not in (0, -1):
            inverses = exchange.inverses()
            if self.p <= 0:
                return self.screen(inverses)
            # For p > 0 the mean stays positive where the target is lost, so charge for that.
            span = np.linalg.qr(self.K)[0]
            spread = np.einsum(
                "tab,toiab->toi", span @ span.swapaxes(1, 2), inverses[self.prior_points]
            )
            return self.screen(inverses) - _LOST_CHARGE * (spread > _LOST).any(axis=0)
        root = exchange.inverse_root[self.prior_points]
        mine = slice(None) if len(root) == len(exchange.into) else self.prior_points
        out, into = (
            rows[mine, :, 0] @ (exchange.scale * root) for rows in (exchange.out, exchange.into)
        )
        logs, Y, _ = self._directions(root)

        def forms(a: Array, b: Array) -> Forms:
            own_a, own_b = np.einsum("tij,tij->ti", a, a), np.einsum("tij,tij->ti", b, b)
            return Forms(own_a[:, :, None], own_b[:, None], a @ b.swapaxes(1, 2))

        ratio = determinant_ratio(d := forms(out, into))
        if self.p == 0 and self.whole:  # in place, since this is the exchange search's inner loop
            np.log(ratio, out=ratio)
            ratio *= 1 / self.s
            ratio += logs[:, None, None]
            return self.mean(ratio)
        a = forms(out @ Y, into @ Y)
        if self.p == -1:
            fall = trace_fall(d, a, ratio)
            return self.mean(
                logs[:, None, None] - np.log(np.where(fall < 1, 1 - fall, 1 / LEAST_RATIO))
            )
        # det C is det M over the determinant for the nuisance parameters.
        s = self.s
        nuisance = (1 - d.leaving + s * a.leaving) * (1 + d.entering - s * a.entering)
        nuisance += (d.both - s * a.both) ** 2
        return self.mean(logs[:, None, None] + np.log(ratio / np.maximum(nuisance, ROUNDING)) / s)
