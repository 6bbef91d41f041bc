"""G: the largest variance of a prediction, by cutting planes over the points to predict."""

from collections.abc import Sequence

import numpy as np

from ..checks import Array
from ..information.candidates import Candidates, Proof, Shortlist, Trace
from ..information.continuum import NewFeature
from ..information.factor import Factor
from ..information.sources import Source, flat, squares, weighted
from ..running import noted
from ..tolerances import NOISE, ROUNDING, TINY
from .cones import Builder, total
from .objective import Cone, Plane, PriorMean

# The first active points must see each direction with this share of the largest mean square.
_SEEN = 1e-3
# A prediction joins the active ones if its variance is above theirs by this share.
_WORSE = 1e-9
# The largest variance is proved to this share, which is small beside the default tolerance.
_SLACK = 2e-8
# So few predictions are all active from the start. Of more, about the second figure are.
_FEW, _FIRST_ACTIVE = 200, 50
# A scan keeps so many of the worst predictions, from which the active ones are drawn.
_SHORTLIST = 400


class WorstVariance(PriorMean):
    """`count` over the largest prediction variance, so that it is the usual G-efficiency.

    `predictions` holds, for each prior point in use, the candidates that are predicted. Only the
    `active` ones, those that have been the worst so far in this call, enter the conic program.
    """

    def __init__(
        self, predictions: Candidates, count: int, prior_points: Array, weights: Array
    ) -> None:
        super().__init__(prior_points, weights)
        self.predictions, self.count = predictions, count
        index, raw = predictions.sample
        rows = predictions.basis.whiten(raw)[prior_points]
        # A root of the sum over all predictions: the design must be able to estimate its span.
        values, axes = np.linalg.eigh(predictions.mean_information()[prior_points])
        self.span = axes * (values > NOISE * values[:, -1:])[:, None]
        self._first = [
            some if len(index) <= _FEW else some[:: len(index) // _FIRST_ACTIVE] for some in rows
        ]
        for t, span in enumerate(self.span):
            for direction in span.T[span.any(axis=0)]:
                reach = np.abs(flat(self._first[t][None])[0] @ direction).max()
                if reach**2 < _SEEN * values[t, -1]:
                    seen = self._worst(t, direction[:, None])[1][:1]
                    self._first[t] = np.concatenate([self._first[t], seen])

    @property
    def active(self) -> list[Array]:
        return noted((self, "active"), self._first.copy)

    @property
    def _latest(self) -> dict[int, tuple[Array, tuple[Array, Array]]]:
        return noted((self, "latest"), dict)

    def activate_all(self) -> None:
        self.active[:] = list(self.predictions.all_rows("The whole G program")[self.prior_points])

    def _worst(self, t: int, root: Array) -> tuple[Array, Array]:
        """The largest variances and their rows. Value and refinement ask about the same design."""
        known = self._latest.get(t)
        if known and known[0].shape == root.shape and np.allclose(known[0], root, NOISE, ROUNDING):
            return known[1]
        best = self.predictions.best(self._only(t, root), _SHORTLIST)
        order = np.argsort(-best.scores, kind="stable")
        rows = self.predictions.basis.whiten(best.rows[:, order])[self.prior_points[t]]
        self._latest[t] = root, (best.scores[order], rows)
        return best.scores[order], rows

    def log_value(self, factor: Factor) -> float:
        if not factor.estimates(self.span, self.prior_points).all():
            return -np.inf
        worst = [self._worst(t, factor.root[c])[0][0] for t, c in enumerate(self.prior_points)]
        return float(self.mean(np.log(self.count / np.array(worst))))

    def _only(self, t: int, root: Array) -> Array:
        """A root that scores at one prior point alone."""
        roots = np.zeros((self.predictions.source.shape[0], *root.shape))
        roots[self.prior_points[t]] = root
        return roots

    def doubt(self, factor: Factor) -> float:
        """On a region, a search may have missed a worse prediction."""
        logs = []
        for t, root in enumerate(factor.root[self.prior_points]):
            found = self._worst(t, root)[0][0]
            proof = self.predictions.prove(self._only(t, root), found, _SLACK * found)
            if proof.found > found * (1 + _SLACK):
                raise NewFeature(proof.peaks)
            logs.append(np.log(proof.upper / found))
        return float(self.mean(np.array(logs)))

    def refine(self, factor: Factor) -> bool:
        changed = False
        if not factor.estimates(self.span, self.prior_points).all():
            return False
        for t, prior_point in enumerate(self.prior_points):
            root = factor.root[prior_point]
            known = ((self.active[t] @ root) ** 2).sum(axis=(1, 2)).max()
            variances, rows = self._worst(t, root)
            worse = np.flatnonzero(variances > known * (1 + _WORSE))
            if len(worse):
                # The very worst, and a spread of the rest: neighbours on a grid add little.
                some = np.union1d(worse[:8], worse[:: len(worse) // (4 * len(root)) + 1])
                self.active[t] = np.concatenate([self.active[t], rows[some]])
                changed = True
        return changed

    def cone(self, builder: Builder) -> Cone:
        import cvxpy as cp

        logs, constraints = [], []
        parts: list[tuple[int, cp.Constraint, cp.Constraint, Array]] = []
        for active, prior_point in zip(self.active, self.prior_points):
            M, equation = builder.matrix(prior_point)
            rows = active @ builder.whitener[prior_point]
            outer = squares(rows).reshape(len(rows), -1)
            worst = (rows**2).sum(axis=(1, 2)).max()
            # V >> t^2 M^-1, so g'Vg <= t for every g says that t <= 1 / the largest variance.
            t, V = cp.Variable(), cp.Variable(M.shape, symmetric=True)
            tie = t * np.eye(builder.size)
            variances = outer / worst @ cp.vec(V, order="F") <= t
            constraints += [equation, cp.bmat([[M, tie], [tie, V]]) >> 0, variances]
            logs.append(cp.log(t) + np.log(self.count / worst))
            parts.append((prior_point, equation, variances, active))

        def plane(ridge: float) -> Plane:
            roots = [builder.dual_root(point, equation, ridge) for point, equation, _, _ in parts]
            shares = [np.maximum(variances.dual_value, 0) for _, _, variances, _ in parts]
            return self.plane_from(roots, shares, [active for *_, active in parts])

        if len(logs) > 1:
            return Cone(total(self.weights, logs), constraints, plane)
        figure = cp.Maximize(t * self.count / worst)
        return Cone(logs[0], constraints, plane, (constraints, cp.Maximize(t)), figure)

    def plane_from(self, roots: list[Array], shares: list[Array], active: list[Array]) -> Plane:
        """The worst variance is at least any average of variances, which is an L criterion."""
        polars = []
        for root, share, rows in zip(roots, shares, active):
            K = weighted(rows[None], (share + TINY) / (share + TINY).sum())[0]
            nuclear = np.linalg.svd(K @ root, compute_uv=False).sum()
            polars.append(np.log(max(nuclear**2 / self.count, TINY)))
        return self.plane(np.array(roots), np.array(polars))

    def screen(self, inverses: Array) -> Array:
        worst = []
        for active, prior_point in zip(self.active, self.prior_points):
            outer = squares(active).reshape(len(active), -1)
            entries = inverses[prior_point].reshape(*inverses.shape[1:-2], outer.shape[1])
            worst.append(np.maximum((entries @ outer.T).max(axis=-1), TINY))
        return self.mean(np.log(self.count / np.array(worst)))


class _Responses(Candidates):
    """Each response of each candidate as a prediction of its own."""

    def __init__(self, parts: Sequence[Candidates], source: Source) -> None:
        super().__init__(source, parts[0].basis)
        self.parts = parts

    def best(self, root: Array, count: int) -> Shortlist:
        first, *rest = (part.best(root, count) for part in self.parts)
        for other in rest:
            first = first.join(other)
        return first.top(count)

    def prove(self, root: Array, found: float, slack: float) -> Proof:
        uppers, highest, peaks = zip(*(part.prove(root, found, slack) for part in self.parts))
        return Proof(max(uppers), max(highest), np.concatenate(peaks))


def each_response(predictions: Candidates, trace: Trace) -> Candidates:
    whole, basis = predictions.source, predictions.basis
    T, size, responses, m = whole.shape

    def part(r: int) -> Candidates:
        source = Source((T, size, 1, m), lambda index: whole.take(index)[:, :, [r]])
        return predictions.like(
            source,
            lambda at: predictions.raw(at)[:, :, [r]],
            lambda region: trace(region)[[r]],
            basis,
        )

    def take(index: Array) -> Array:
        return whole.take(index // responses)[:, np.arange(len(index)), index % responses, None]

    source = Source((T, size * responses, 1, m), take)
    return _Responses([part(r) for r in range(responses)], source)


def log_precisions(
    active: Array, root: Array, rows: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Minus the log variance of each prediction, its gradient, and the weighted sum of Hessians.

    At one prior point: `active` is (J, q, m), M^-1 is root root', and `rows` is (k, r, m).
    """
    (J, q, m), (k, r, _) = active.shape, rows.shape
    Z, W = active.reshape(-1, m) @ root, rows.reshape(-1, m) @ root
    variances = np.maximum((Z * Z).reshape(J, -1).sum(axis=1), TINY)
    slopes = ((Z @ W.T) ** 2).reshape(J, q, k, r).sum(axis=(1, 3)) / variances[:, None]
    average = Z.T * np.repeat(weights / variances, q) @ Z
    hessian = -2 * ((W @ W.T) * (W @ average @ W.T)).reshape(k, r, k, r).sum(axis=(1, 3))
    scaled = slopes * np.sqrt(weights)[:, None]
    return -np.log(variances), slopes, hessian + scaled.T @ scaled
