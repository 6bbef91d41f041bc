"""The factors f of the multiplicative algorithm w <- w f / sum(w f), from Mandal (2000).

A rule is any callable `(d, w) -> positive factors`, where d holds the partial derivatives. For
design criteria they arrive standardised, so that `w @ d == 1`. `on="F"` applies a rule to the
vertex directional derivatives F = d - w @ d instead.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, ParamSpec, TypeAlias

import numpy as np
from scipy.special import expit, ndtr

from .checks import Array, choice, number
from .tolerances import TINY

__all__ = [
    "Rule",
    "a_minus_exp",
    "approach_one",
    "approach_two",
    "exponential",
    "h_beta",
    "logarithmic",
    "logistic",
    "normal",
    "power",
    "shifted",
    "signed_power",
    "standardised",
]

_Arguments = ParamSpec("_Arguments")
_Curve = Callable[[Array], Array]
_On: TypeAlias = Literal["d", "F"] | str

# From this power on, d^delta is scaled. A scaled factor's logarithm stays above the second figure,
# since denormal numbers are slow.
_LARGE_POWER, _LEAST_LOG = 4, -230
# An exponent stays below this, which leaves room to sum the factors.
_MOST_LOG = 600


@dataclass(frozen=True)
class Rule:
    """A named rule, which is called as `rule(d, w)` for the factors.

    Args:
        name: How it prints.
        function: From the derivatives and the weights to the factors.
        power: Set if it is Yu's Algorithm I, whose monotonicity is known.
    """

    name: str
    function: Callable[[Array, Array], Array]
    power: float | None = None

    def __call__(self, d: Array, w: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.function(np.asarray(d, dtype=float), np.asarray(w, dtype=float))

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[object, ...]:
        recipe = vars(self).get("_recipe")
        return (recipe, ()) if recipe else (Rule, (self.name, self.function, self.power))


def _picklable(make: Callable[_Arguments, Rule]) -> Callable[_Arguments, Rule]:
    """A rule holds a closure, so it travels as the call that made it."""

    @functools.wraps(make)
    def remembering(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Rule:
        rule = make(*args, **kwargs)
        vars(rule)["_recipe"] = functools.partial(remembering, *args, **kwargs)
        return rule

    return remembering


def _curve(name: str, f: _Curve, delta: float, on: _On) -> Rule:
    """The rule f(delta * x)."""
    delta, centred = _positive(delta), choice(on, "on", ["d", "F"]) == "F"
    return Rule(
        f"{name}({delta:g}, on={on!r})", lambda d, w: f(delta * (d - w @ d if centred else d))
    )


def _positive(delta: float) -> float:
    return number(delta, "delta", above=0)


@_picklable
def power(delta: float = 1.0) -> Rule:
    """d^delta: Yu's (2010) Algorithm I. Large powers are scaled so that they cannot overflow.

    Args:
        delta: The power. Up to 1, the algorithm is monotonic for D and A.

    Returns:
        The rule.
    """
    delta = _positive(delta)

    def factors(d: Array, w: Array) -> Array:
        if delta == 1 or d.min() < 0:
            return d
        if delta < _LARGE_POWER:
            return d**delta
        logs = np.log(d / d.max())
        logs *= delta
        return np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs)

    return Rule(f"power({delta:g})", factors, delta)


@_picklable
def exponential(delta: float, on: _On = "d") -> Rule:
    """exp(delta x), up to a constant. The iterates are the same on d and on F.

    Args:
        delta: The size of a step.
        on: Whether x is the partial derivative "d" or the directional one "F".

    Returns:
        The rule.
    """
    return _curve(
        "exponential",
        lambda x: np.maximum(np.exp(x - max(x.max() - _MOST_LOG, min(x.max(), 0))), TINY),
        delta,
        on,
    )


@_picklable
def logarithmic(delta: float, on: _On = "d") -> Rule:
    """log(e + delta x), section 5.2.

    Args:
        delta: The size of a step.
        on: Whether x is the partial derivative "d" or the directional one "F".

    Returns:
        The rule.
    """
    return _curve("logarithmic", lambda x: np.log(np.e + x), delta, on)


@_picklable
def normal(delta: float, on: _On = "d") -> Rule:
    """The normal distribution function at delta x, section 5.3.

    Args:
        delta: The size of a step.
        on: Whether x is the partial derivative "d" or the directional one "F".

    Returns:
        The rule.
    """
    return _curve("normal", lambda x: np.maximum(ndtr(x), TINY), delta, on)


@_picklable
def logistic(delta: float, on: _On = "d") -> Rule:
    """The logistic distribution function at delta x, sections 5.2 and 5.3.

    Args:
        delta: The size of a step.
        on: Whether x is the partial derivative "d" or the directional one "F".

    Returns:
        The rule.
    """
    return _curve("logistic", lambda x: np.maximum(expit(x), TINY), delta, on)


@_picklable
def a_minus_exp(delta: float, a: float = 1.0001, on: _On = "d") -> Rule:
    """a - exp(-delta x), section 5.2.

    Args:
        delta: The size of a step.
        a: Above 1.
        on: Whether x is the partial derivative "d" or the directional one "F".

    Returns:
        The rule.
    """
    a = number(a, "a", above=1)
    return _curve("a_minus_exp", lambda x: a - np.exp(-x), delta, on)


@_picklable
def signed_power(delta: float, on: _On = "F") -> Rule:
    """(1 + s x)^(s delta) with s the sign of x, section 8.4.

    Args:
        delta: The size of a step.
        on: Whether x is the partial derivative "d" or the directional one "F".

    Returns:
        The rule.
    """
    delta = _positive(delta)
    return _curve(
        "signed_power", lambda x: (1 + np.abs(x) / delta) ** (np.sign(x) * delta), delta, on
    )


@_picklable
def shifted(
    rule: Callable[[Array, Array], Array], beta: float = 1.0, shift: float | None = None
) -> Rule:
    """A rule applied to (d - c)^beta, section 5.4.

    Args:
        rule: Any rule.
        beta: The power.
        shift: c, by default half the least derivative.

    Returns:
        The rule.
    """
    beta = number(beta, "beta", above=0)
    c = None if shift is None else number(shift, "shift")
    return Rule(
        f"shifted({rule!r}, beta={beta:g})",
        lambda d, w: rule((d - (d.min() / 2 if c is None else c)) ** beta, w),
    )


@_picklable
def standardised(rule: Callable[[Array, Array], Array]) -> Rule:
    """A rule applied to d / |w @ d|, as Mandal, Torsney and Chowdhury (2017) do for covariances.

    Args:
        rule: Any rule.

    Returns:
        The rule.
    """
    return Rule(
        f"standardised({rule!r})",
        lambda d, w: rule(d / abs(w @ d), w),
        getattr(rule, "power", None),
    )


@_picklable
def h_beta(delta: float, beta: float, cdf: _Curve = ndtr) -> Rule:
    """H_beta(delta F): equation (5.12).

    Args:
        delta: The size of a step.
        beta: The power of G.
        cdf: The distribution function G, by default the normal one.

    Returns:
        The rule.
    """
    beta = number(beta, "beta", above=0)
    middle = float(cdf(np.zeros(1))[0]) ** beta

    def H(x: Array) -> Array:
        G = cdf(np.abs(x)) ** beta
        return np.maximum(np.where(x > 0, 1 + G - 2 * middle, 1 - G) / (2 * (1 - middle)), TINY)

    return _curve(f"h_beta[{beta:g}]", H, delta, "F")


@_picklable
def approach_one(h: str | _Curve, delta: float = 1.0, converse: bool = False) -> Rule:
    """h(F) below zero and 2 - h(-F) above it: equation (6.3).

    Args:
        h: A choice of (6.4): "exponential", "reciprocal", "power", or twice the "normal" or
            "logistic" distribution function. Or a callable with h(0) = 1, which is given delta F.
        delta: The size of a step.
        converse: Build the rule from the positive half of a bounded h instead.

    Returns:
        The rule.
    """
    delta = _positive(delta)
    choices: dict[str, _Curve] = {
        "exponential": np.exp,
        "reciprocal": lambda x: 1 / (1 - x),
        "power": lambda x: (1 - x / delta) ** -delta,
        "normal": lambda x: 2 * ndtr(x),
        "logistic": lambda x: 2 * expit(x),
    }
    curve = h if callable(h) else choices[choice(h, "h", choices)]
    if converse:
        with np.errstate(all="ignore"):
            centre, top = curve(np.array([0, np.inf]))
        number(top - centre, "For the converse form, h(infinity) - h(0)", above=0)

    def f(x: Array) -> Array:
        below = 1 - (curve(np.abs(x)) - centre) / (top - centre) if converse else curve(-np.abs(x))
        return np.where(x < 0, np.where(below == 0, TINY, below), 2 - below)

    return _curve(f"approach_one[{h}]", f, delta, "F")


@_picklable
def approach_two(g: str | _Curve, delta: float = 1.0, t: float | None = 0) -> Rule:
    """g(x) below 1 and 1 / g(1/x) above it, scaled so that f(1) = 1: equations (6.12) and (6.15).

    Args:
        g: A choice of (6.14): "power", "exponential", "logarithmic", "ratio" or "normal". Or a
            callable.
        delta: The size of a step.
        t: x is d over its weighted power mean of this order (6.13), or d itself for None.

    Returns:
        The rule.
    """
    delta, order = _positive(delta), None if t is None else number(t, "t")
    choices: dict[str, _Curve] = {
        "power": lambda x: x**delta,
        "exponential": lambda x: np.exp(delta * (x - 1)),
        "logarithmic": lambda x: np.log(np.e + delta * (x - 1)),
        "ratio": lambda x: (1 + delta) / (1 + delta / x),
        "normal": lambda x: ndtr(delta * x),
    }
    curve = g if callable(g) else choices[choice(g, "g", choices)]

    def factors(d: Array, w: Array) -> Array:
        x = d
        if order is not None:
            used = (w > 0) & (d != 0)
            x = d / (
                (w[used] @ d[used] ** order) ** (1 / order)
                if order
                else np.exp(w[used] @ np.log(d[used]))
            )
        below = curve(np.minimum(x, 1 / x)) / curve(np.ones(1))
        return np.where(x < 1, below, 1 / below)

    return Rule(f"approach_two({g}, {delta:g}, t={t})", factors)
