"""The F test of a term, at the least favourable effect of a given size."""

import math

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import betaincinv, chdtri, chndtr, ncfdtr

from ..checks import Array, number
from ..errors import DesignError
from .coding import Term, contrasts

# The widest gap of a spline or polynomial is sought among the pairs of twice so many settings.
_MOST_SETTINGS = 1000
# SciPy's series fail beyond this noncentrality. A test with one degree of freedom is sure by then.
_MOST_NONCENTRALITY = 1e9


def checked_test(effect: float, sigma: float, alpha: float) -> tuple[float, float]:
    """The effect in standard deviations, and the level."""
    if (effect := number(effect, "effect")) < 0:
        raise DesignError(f"effect is a gap, so it cannot be negative, but it is {effect:g}.")
    return effect / number(sigma, "sigma", above=0), number(alpha, "alpha", above=0, at_most=1)


def noncentrality(term: Term, covariance: Array) -> float:
    """The least b' covariance^-1 b over coefficients b whose means have a range of 1.

    For numeric columns f, the least with (f(x) - f(z))'b = 1 is one over that difference's
    variance. Each categorical factor multiplies the means by 1 and -1 at a pair of its levels, and
    by 0 at the others, so then the numeric part need only reach 1/2.
    """
    reach = np.unique(term.reach, axis=0)
    last = reach.shape[1] * math.prod(levels - 1 for levels in term.levels)
    forms = np.linalg.inv(covariance)[None, -last:, -last:]
    for levels in reversed(term.levels):
        forms = _for_pairs(forms, levels)
    points = reach @ np.linalg.cholesky(np.linalg.inv(forms))
    widest = 4 * (points**2).sum(axis=2).max() if term.levels else _diameter(points[0]) ** 2
    return float(1 / widest) if widest else math.nan


def _for_pairs(forms: Array, levels: int) -> Array:
    """Quadratic forms in what is left, once the last factor is set to each of its pairs."""
    rest, H = forms.shape[1] // (levels - 1), contrasts(levels) / levels
    blocks = forms.reshape(-1, rest, levels - 1, rest, levels - 1).swapaxes(2, 3)
    by_level, (i, j) = H @ blocks @ H.T, np.triu_indices(levels, 1)
    pairs = by_level[..., i, i] + by_level[..., j, j] - by_level[..., i, j] - by_level[..., j, i]
    return np.moveaxis(pairs, 3, 1).reshape(-1, rest, rest)


def _diameter(points: Array) -> float:
    """Among the outermost points, and an even sample of all."""
    order = np.argsort(-np.linalg.norm(points - points.mean(axis=0), axis=1))
    some = np.union1d(order[:_MOST_SETTINGS], order[:: len(order) // _MOST_SETTINGS + 1])
    return float(pdist(points[some]).max(initial=0))


def f_power(shift: Array, columns: Array, freedom: Array, alpha: float) -> Array:
    """At these noncentralities. Infinite `freedom` gives the chi-square test."""
    shift = np.minimum(shift, _MOST_NONCENTRALITY)
    if np.isinf(freedom).any():
        missed = chndtr(chdtri(columns, alpha), columns, shift)
    else:
        edge = betaincinv(freedom / 2, columns / 2, alpha)
        with np.errstate(divide="ignore", over="ignore"):
            missed = ncfdtr(columns, freedom, shift, (1 / edge - 1) * freedom / columns)
    # SciPy gives NaN far out in the lower tail.
    return np.where(np.isnan(shift + freedom), np.nan, 1 - np.nan_to_num(missed))
