"""The most that f = |R'g|^2 can be in each box.

The rows g are multiplied by R before anything is enclosed, so that whitening cancels in the
coefficients. With h = R'g = h0 + J s + e(s), where e is of second order,

    f = |h0|^2 + 2 h0'J s + (s'J'J s + 2 h0'e) + 2 (J s)'e + |e|^2.

The bracket is a quadratic form, and the last two terms are bounded by their sizes. So the bound is
too high only at third order, apart from the form's cross terms. Adding any multiple of a margin
that is not negative keeps it a bound, and a good multiple removes the slope across a boundary.
"""

from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..tolerances import EPS, ROUNDING, TINY
from .expansion import Expanded, Expansion, Polynomial

# The most margins that get a multiplier in one box.
_MOST_ACTIVE = 3


class BoxBounds(NamedTuple):
    """The last axis counts the boxes, and another the variables."""

    upper: Array
    # f at the centre is at least this, if the centre is known to be in the region.
    attained: Array
    # Where f may be highest, as s, and 1 or -1 if it certainly rises or falls with a variable.
    peak: Array
    trend: Array
    # How much there is to gain from halving each variable, and whether rounding leaves nothing.
    gains: Array
    exhausted: Array


class _Quadratic(NamedTuple):
    """constant + linear's + s' form s."""

    constant: Array
    linear: Array
    form: Array

    def highest(self) -> tuple[Array, Array]:
        """A bound over [-1, 1] and its s, from 2 |s_i s_j| <= s_i^2 + s_j^2."""
        own = np.einsum("iin->in", self.form)
        bend = own + np.abs(self.form).sum(axis=1) - np.abs(own)
        at_an_end = np.abs(self.linear) >= -2 * bend
        s = np.where(at_an_end, np.copysign(1, self.linear), self.linear / (-2 * bend))
        size = np.abs(self.constant) + np.abs(self.linear).sum(0) + np.abs(self.form).sum((0, 1))
        return self.constant + (self.linear * s + bend * s * s).sum(axis=0) + ROUNDING * size, s


def _symmetric(bends: Array, pairs: Array) -> Array:
    """From the coefficients of s_i s_j to a symmetric form."""
    form = np.zeros((pairs.max() + 1,) * 2 + bends.shape[1:])
    form[pairs[0], pairs[1]] = bends / 2
    return form + form.swapaxes(0, 1)


def _length(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...cn,...cn->...n", vectors, vectors))


def bounds_on(expansion: Expansion, found: Expanded, root: Array, size: Array) -> BoxBounds:
    """`root` is R, (T, m, q). It may be off by rounding in entries of the given `size`."""
    g, (i, j), count = found.rows, expansion.pairs, len(found.empty)
    share = (root.shape[1] + 4) * EPS

    def image(rows: Array, by: Array = root) -> Array:
        return (by.swapaxes(1, 2)[:, None] @ rows).reshape(*rows.shape[:-4], -1, count)

    h, J, reach = image(g.value), image(g.slopes), np.abs(g.ends).max(axis=0)
    extent = np.abs(g.value) + np.abs(g.slopes).sum(axis=0) + np.abs(g.bends).sum(axis=0)
    noise = _length(image(g.error + share * (extent + g.doubts.sum(axis=0)), size))
    bends, doubts = image(g.bends), _length(image(g.doubts, np.abs(root)))
    h_size, J_sizes, e_sizes = _length(h), _length(J), _length(bends) + doubts
    J_size, e_size = J_sizes.sum(axis=0), e_sizes.sum(axis=0)
    form = np.einsum("icn,jcn->ijn", J, J)
    form += _symmetric(2 * np.einsum("pcn,cn->pn", bends, h), expansion.pairs)
    total = h_size + J_size + e_size
    rest = 2 * h_size * doubts.sum(axis=0) + (2 * J_size + e_size) * e_size
    rest += (len(h) + 4) * EPS * total**2
    f = _Quadratic(h_size**2 + rest, 2 * np.einsum("icn,cn->in", J, h), form)
    upper, peak = f.highest()
    if len(some := np.flatnonzero(found.active.any(axis=0) & ~found.empty)):
        part = _Quadratic(*(term[..., some] for term in f))
        tighter, s = _lagrangian(part, found.margins, found.active, some, expansion.pairs)
        better = tighter < upper[some]
        upper[some[better]], peak[:, some[better]] = tighter[better], s[:, better]
    upper = (np.sqrt(np.maximum(upper, 0)) + noise) ** 2
    # Far from any peak, the rows' plain ranges may do better.
    spread = (g.ends[1] - g.ends[0]) / 2 + 2 * share * reach
    plain = _length(np.abs(image(g.ends[0] / 2 + g.ends[1] / 2)) + image(spread, size)) ** 2
    upper = np.fmin(np.fmin(upper, plain), np.inf) * (1 + (len(h) + 8) * EPS)

    # The slope of f along s_i is linear_i, give or take what follows.
    de_sizes = 2 * _symmetric(e_sizes, expansion.pairs).sum(axis=1)
    drift = 2 * np.abs(form).sum(axis=1) + 4 * h_size * _symmetric(doubts, expansion.pairs).sum(1)
    drift += 2 * e_size * J_sizes + 2 * (J_size + e_size) * de_sizes
    drift += 12 * (noise + ROUNDING * total) * (total + noise)
    held = np.einsum("kn,kd->dn", found.active, expansion.constrains)
    trend = np.sign(f.linear) * ((np.abs(f.linear) > drift) & ~held)

    gains = _gains(found, J_sizes + np.sqrt(e_sizes[i == j] * total / 4), held)
    smooth, blur = ~found.rough.any(axis=0), (2 * total + noise) * noise
    taylor = rest + np.abs(form).sum(axis=(0, 1)) + held.any(axis=0) * np.abs(f.linear).sum(axis=0)
    gains = np.where(~smooth & ~(blur < taylor), found.rough * np.inf, gains)
    inside = smooth & ~found.active.any(axis=0) & ~found.empty
    attained = np.where(inside, np.maximum(h_size - noise, 0) ** 2, 0)
    exhausted = smooth & (taylor < 2 * blur) & (total > 100 * (J_size + e_size))
    upper = np.where(found.empty, -np.inf, upper)
    attained, peak, trend = map(np.nan_to_num, (attained, peak, trend))
    return BoxBounds(upper, attained, peak, trend, gains, exhausted)


def _gains(found: Expanded, changes: Array, held: Array) -> Array:
    """Each variable's share in the change of the rows, and of the active margins."""
    m = found.margins
    crossing = np.where(found.active, np.abs(m.slopes), 0)
    crossing = (crossing / np.maximum(crossing.sum(axis=0), TINY)).sum(axis=1)
    gains = changes / np.maximum(changes.sum(axis=0), TINY) + crossing / 2
    # A margin that bends more than it slopes, or has no expansion, says nothing by its slope.
    bent = ~(np.abs(m.bends).sum(axis=0) + m.doubts.sum(axis=0) < np.abs(m.slopes).sum(axis=0))
    return np.where(held & (bent & found.active).any(axis=0), np.inf, gains)


def _lagrangian(
    f: _Quadratic, margins: Polynomial, active: Array, some: Array, pairs: Array
) -> tuple[Array, Array]:
    """A bound on f plus multiples of the margins, in `some` boxes, and its s."""
    chosen = np.argsort(~active[:, some], axis=0, kind="stable")[
        : min(_MOST_ACTIVE, active.sum(axis=0).max())
    ]
    value, slopes, bends, doubts, error = (part[..., chosen, some] for part in margins[:5])
    value = value + error + doubts.sum(axis=0)
    usable = active[chosen, some] & np.isfinite(value + slopes.sum(axis=0) + bends.sum(axis=0))
    norms = np.where(usable, np.maximum(np.linalg.norm(slopes, axis=0), TINY), np.inf)
    value, slopes, bends = (np.where(usable, part / norms, 0) for part in (value, slopes, bends))
    forms = _symmetric(bends, pairs)
    prices = _prices(f.linear, value, slopes)

    def priced(prices: Array, linear: Array, form: Array) -> _Quadratic:
        rounding = ROUNDING * (prices * (np.abs(value) + 2 + np.abs(bends).sum(axis=0))).sum(axis=0)
        return _Quadratic(
            f.constant + (prices * value).sum(axis=0) + rounding,
            linear + (prices * slopes).sum(axis=1),
            form + (prices * forms).sum(axis=2),
        )

    flat = priced(prices, f.linear, f.form)
    # Let the largest price vary as price + tilt's. That leaves the curvature along the boundary.
    top = prices.argmax(axis=0), np.arange(len(some))
    normal = slopes[:, *top]
    pull = (flat.form * normal).sum(axis=1)
    tilt = (pull * normal).sum(axis=0) * normal - 2 * pull
    outer, linear = tilt * normal[:, None], f.linear + value[top] * tilt
    prices, most = _prices(linear, value, slopes), np.abs(tilt).sum(axis=0)
    prices[top] = np.maximum(prices[top], most * (1 + ROUNDING))
    tilted = priced(prices, linear, f.form + (outer + outer.swapaxes(0, 1)) / 2)
    (plain, s), (curved, t) = flat.highest(), tilted.highest()
    curved += most * np.abs(bends[:, *top]).sum(axis=0)
    return np.fmin(plain, curved), np.where(curved < plain, t, s)


def _prices(linear: Array, value: Array, slopes: Array) -> Array:
    """Multipliers that make prices'value + |linear + slopes prices|_1 small, one at a time."""
    prices, boxes = np.zeros_like(value), np.arange(value.shape[1])
    if len(value) > 1:  # one at a time would stall between two walls, so start by least squares
        A = np.nan_to_num(slopes).transpose(2, 1, 0)
        normal = A @ A.swapaxes(1, 2) + np.sqrt(EPS) * np.eye(len(value))
        prices = np.maximum(-np.linalg.solve(normal, A @ linear.T[:, :, None])[:, :, 0].T, 0)
    for k in list(range(len(value))) * min(len(value), 2):
        prices[k] = 0
        rest = linear + (prices * slopes).sum(axis=1)
        trials = np.nan_to_num(np.vstack([prices[k], -rest / slopes[:, k]]), posinf=0).clip(0)
        costs = trials * value[k] + np.abs(rest + trials[:, None] * slopes[:, k]).sum(axis=1)
        prices[k] = trials[np.nan_to_num(costs, nan=np.inf).argmin(axis=0), boxes]
    return prices
