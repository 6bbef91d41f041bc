"""Interval arithmetic with outward rounding.

An interval is an array of shape (2, prior points, boxes): lower ends, then upper ends. An end that
is NaN is unknown. Where an argument leaves a function's domain, only the rest of it counts.
Callers ignore NumPy's floating-point warnings.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..checks import Array
from ..tolerances import EPS, TINY

# The relative error that is assumed of NumPy's functions, and of those built on SciPy's.
_LIBRARY, _SPECIAL = 8 * EPS, 1e-12
# An interval that is wholly below this may be the trace of an underflow.
_UNDERFLOWED = 1e-280
# An enclosure from 0 to this holds the limit at 0.
NEAR_ZERO = 1e-250
_OUTWARD = np.array([-1.0, 1.0])[:, None, None]
# An overflow is no lower end, so ends are held within these.
_LEAST, _MOST = (
    np.array(ends)[:, None, None] for ends in ([-np.inf, -1 / TINY], [1 / TINY, np.inf])
)


def widened(x: Array, share: float = EPS) -> Array:
    """Each end moved outward. An end at 0 stays, so that a sign survives."""
    return x + np.abs(x) * (share * _OUTWARD)


def _computed(x: Array, share: float, least: float = -np.inf) -> Array:
    """Ends from a library's function, which may have overflowed or underflowed."""
    x = widened(np.minimum(np.maximum(x, _LEAST), _MOST), share) + TINY * _OUTWARD
    return np.maximum(x, least)


def _hull(low: Array, high: Array) -> Array:
    result = np.empty((2, *np.broadcast_shapes(low.shape, high.shape)))
    result[0], result[1] = low, high
    return result


def union(a: Array, b: Array) -> Array:
    return _hull(np.minimum(a[0], b[0]), np.maximum(a[1], b[1]))


def add(a: Array, b: Array) -> Array:
    return widened(a + b)


def negative(a: Array) -> Array:
    return -a[::-1]


def multiply(a: Array, b: Array) -> Array:
    a = a[:, None]
    try:
        with np.errstate(under="raise"):
            low = high = a * b
    except FloatingPointError:
        products = a * b
        lost = (np.abs(products) < TINY) & (a != 0) & (b != 0)
        low = np.where(lost, -TINY * np.signbit(products), products)
        high = np.where(lost, low + TINY, products)
    result = low[0].copy()
    low.min(axis=(0, 1), out=result[0])
    high.max(axis=(0, 1), out=result[1])
    return widened(result)


def absolute(a: Array) -> Array:
    return _hull(np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1]))


def reciprocal(a: Array) -> Array:
    ends = 1 / np.abs(a[::-1])
    ends = np.where(a[0] >= 0, ends, np.where(a[1] <= 0, -ends, np.inf * _OUTWARD))
    return widened(np.minimum(np.maximum(ends, _LEAST), _MOST), 8 * EPS)


def whole_power(a: Array, n: int) -> Array:
    """For n of at least 2."""
    if n % 2 == 0:
        return _computed(absolute(a) ** n, _LIBRARY, 0)
    return np.where(a == 0, 0, _computed(np.copysign(np.abs(a) ** n, a), _LIBRARY))


def power(a: Array, p: Array) -> Array:
    """A negative base counts only where the exponent may be whole."""
    signed = (a[0] < 0) & (np.ceil(p[0]) <= p[1])
    base = np.maximum(np.where(signed, absolute(a), a), 0)
    corners = base[:, None] ** p
    result = _computed(_hull(corners.min(axis=(0, 1)), corners.max(axis=(0, 1))), _LIBRARY, 0)
    unknown = np.isnan(a + p).any(axis=0)  # NaN to the power 0 would be 1
    return np.where(unknown, np.nan, np.where(signed, result[1] * _OUTWARD, result))


def log(a: Array) -> Array:
    """Beside larger numbers, one below TINY counts as TINY. So x^p log(x) tends to 0 with x."""
    floor = np.where(a[1] > _UNDERFLOWED, TINY, TINY * (_OUTWARD > 0))
    return widened(np.log(np.maximum(a, floor)), _LIBRARY)


def _rising(
    f: Callable[[Array], Array], share: float, least: float = -np.inf
) -> Callable[[Array], Array]:
    return lambda a: _computed(f(a), share, least)


def _falling(f: Callable[[Array], Array], share: float) -> Callable[[Array], Array]:
    """For a function that is not negative."""
    return lambda a: _computed(f(a[::-1]), share, 0)


def _passes(a: Array, phase: float, period: float) -> Array:
    """Whether the interval may hold a point phase + k * period."""
    turns = widened((a - phase) / period, _LIBRARY) + _LIBRARY * _OUTWARD
    return ~(np.floor(turns[1]) < turns[0])


def _wave(f: Callable[[Array], Array], crest: float) -> Callable[[Array], Array]:
    def enclosure(a: Array) -> Array:
        ends = f(a)
        low = np.where(_passes(a, crest + np.pi, 2 * np.pi), -1, ends.min(axis=0))
        return _computed(
            _hull(low, np.where(_passes(a, crest, 2 * np.pi), 1, ends.max(axis=0))), _LIBRARY
        )

    return enclosure


def tan(a: Array) -> Array:
    return np.where(_passes(a, np.pi / 2, np.pi), np.inf * _OUTWARD, _computed(np.tan(a), _LIBRARY))


def _log_cloglog(eta: Array) -> Array:
    """log(1 - exp(-exp(eta)))."""
    rate = np.exp(eta)
    return np.where(eta < 0, eta + np.log(special.exprel(-rate)), np.log1p(-np.exp(-rate)))


FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "exp": _rising(np.exp, _LIBRARY, 0),
    "expm1": _rising(np.expm1, _LIBRARY),
    "log": log,
    "log1p": _rising(lambda a: np.log1p(np.maximum(a, -1)), _LIBRARY),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0),
    "tan": tan,
    "arcsin": _rising(lambda a: np.arcsin(np.clip(a, -1, 1)), _LIBRARY),
    "arctan": _rising(np.arctan, _LIBRARY),
    "sinh": _rising(np.sinh, _LIBRARY),
    "cosh": lambda a: _computed(np.cosh(absolute(a)), _LIBRARY),
    "sech": lambda a: _computed(1 / np.cosh(absolute(a)[::-1]), _LIBRARY, 0),
    "tanh": _rising(np.tanh, _LIBRARY),
    "erf": _rising(special.erf, _SPECIAL),
    "expit": _rising(special.expit, _LIBRARY, 0),
    "softplus": _rising(lambda a: np.logaddexp(0, a), _LIBRARY, 0),
    # The logarithms of the probit and cloglog means, and their derivatives.
    "log_ndtr": _rising(special.log_ndtr, _SPECIAL),
    "mills": _falling(lambda a: np.sqrt(2 / np.pi) / special.erfcx(-a / np.sqrt(2)), _SPECIAL),
    "log_cloglog": _rising(_log_cloglog, _SPECIAL),
    "cloglog_ratio": _falling(lambda a: 1 / special.exprel(np.minimum(np.exp(a), 1e3)), _SPECIAL),
}
