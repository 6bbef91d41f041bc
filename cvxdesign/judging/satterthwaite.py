"""Degrees of freedom for tests under strata: Satterthwaite's, from the REML information.

An estimate's variance v depends on the variance components, which REML estimates. With g the
gradient of v in them and J their expected information, its estimate is taken for a scaled
chi-square with 2 v^2 / g'J^-1 g degrees of freedom. On a balanced plan that is exact.

After V^(-1/2), V's derivative is the identity for the overall scale, and AA' for a stratum, with
A = V^(-1/2) Z. With Q the projection on the residuals, 2 J_kl = trace(Q A_k A_k' Q A_l A_l').
"""

import numpy as np

from ..checks import Array
from ..layout import Layout
from .fit import Fit

# An eigenvalue of J below this share of the runs is rounding: that component cannot be estimated.
_NO_INFORMATION = 1e-12
# Such a component leaves a test almost no degrees of freedom. One residual contrast gives it one.
_LEAST_FREEDOM = 0.5


class Satterthwaite:
    """`rank` is that of the runs alone. A precision adds no degrees of freedom."""

    def __init__(self, fit: Fit, layout: Layout, rank: int) -> None:
        self._fit, self._runs, self._rank = fit, layout.runs, rank
        effects = [layout.decorrelated(layout.indicators(k)) for k in range(len(layout.strata))]
        # The scale of a component is free, and this one keeps J's entries near the counts.
        self._effects = [A / np.linalg.norm(A, axis=0).max() for A in effects]
        fitted = np.linalg.svd(fit.axes, full_matrices=False)[0][:, :, :rank]
        residuals = ([A - U @ (U.T @ A) for A in self._effects] for U in fitted)
        self._own = fit.mean(np.array([_traces(part, layout.runs - rank) for part in residuals]))
        self._per_copy = _traces(self._effects, layout.runs)

    def shares(self, roots: Array) -> Array:
        """(q, components): g / v for uncorrelated contrasts that span a hypothesis.

        They are those that separate the strata best, and so depend on no choice of its basis.
        """
        fit = self._fit
        images = [roots, *((A.T @ fit.axes) @ roots for A in self._effects)]
        slopes = np.array([fit.mean(image.swapaxes(1, 2) @ image) for image in images])
        whitener = np.linalg.inv(np.linalg.cholesky(slopes[0]))
        slopes = whitener @ slopes @ whitener.T
        axes = np.linalg.eigh(slopes[1:].sum(axis=0))[1]
        return np.asarray((axes * (slopes @ axes)).sum(axis=1).T)

    def freedom(self, shares: Array, total: float) -> float:
        """For `total` runs in copies of the plan, each with new groups. NaN if there is no test.

        Fai and Cornelius join several contrasts by matching the mean of F, which needs more than 2
        degrees of freedom for each. Otherwise the least is taken.
        """
        values, axes = np.linalg.eigh(self._own + (total / self._runs - 1) * self._per_copy)
        floor = _NO_INFORMATION * self._runs
        each = 1 / ((shares @ axes) ** 2 / np.where(np.abs(values) > floor, values, floor)).sum(1)
        if each.min() < _LEAST_FREEDOM:
            return np.nan
        joint = 2 + 1 / np.mean(1 / (each - 2)) if each.min() > 2 else each.min()
        return float(min(joint, total - self._rank))


def _traces(effects: list[Array], dimension: int) -> Array:
    """2 J, with the overall scale first."""
    first = [dimension, *((A**2).sum() for A in effects)]
    others = [[t, *(((A.T @ B) ** 2).sum() for B in effects)] for t, A in zip(first[1:], effects)]
    return np.array([first, *others])
