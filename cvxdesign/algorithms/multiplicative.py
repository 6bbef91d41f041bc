"""The multiplicative algorithm: Yu (2010), and Mandal (2000, chapters 3 and 5 to 7)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from .. import rules
from ..checks import Array, choice
from ..errors import DesignError
from ..tolerances import DUST, EPS, NOISE, TINY
from .loop import Iterative, Update
from .objectives import DesignObjective
from .simplex import SimplexObjective

RuleLike = Callable[[Array, Array], Array]
# Positive weights stay above this. Underflow would be permanent, and denormal numbers are slow.
_FLOOR = 1e-120
# The thesis drops a weight once it, the gap and minus its standardised F are past this (7.1).
_VANISHING = 1e-3
# The logistic rule's factors are raised by this, so that one bold step cannot erase a weight.
_LEAST_FACTOR = 1e-3
# A self-tuning delta grows boldly until a step fails, and gently after that, as it is then near
# its limit. An update halves it at most so many times.
_BOLDLY, _GENTLY, _MOST_HALVINGS = 1.4, 1.1, 80


def multiply(w: Array, d: Array, rule: RuleLike) -> Array:
    """w_j <- w_j f_j / sum_i w_i f_i: equation (3.1) of the thesis, and (2) of Yu."""
    safe = isinstance(rule, rules.Rule)
    try:
        factors = np.asarray(rule(d, w) if safe else rule(d.copy(), w.copy()), dtype=float)
    except (TypeError, ValueError) as error:
        raise DesignError(f"The rule must map (d, w) to an array of factors: {error}") from error
    if factors.shape != w.shape:
        raise DesignError(f"The rule must return {len(w)} factors, but gave shape {factors.shape}.")
    product = (
        w * factors if factors.min() > 0 and factors.max() < np.inf else _checked(w, d, factors)
    )
    product /= product.sum()
    return np.maximum(product, _FLOOR if w.min() > 0 else _FLOOR * (w > 0), out=product)


def _checked(w: Array, d: Array, factors: Array) -> Array:
    """A zero factor is in order only where the derivative is zero too, as d^delta makes it."""
    uninformative = (np.abs(d) <= NOISE * np.abs(d).max()) & (np.abs(factors) < DUST)
    bad = (w > 0) & ~uninformative & ~((factors > 0) & (factors < np.inf))
    if bad.any():
        i = int(bad.argmax())
        raise DesignError(
            f"The rule's factor is not positive and finite: it is {factors[i]:.4g} at "
            f"candidate {i}, "
            f"where d = {d[i]:.4g}. Try a smaller delta, or a rule defined for all arguments."
        )
    return w * np.where(w > 0, np.maximum(factors, 0), 0)


def multiply_several(
    distributions: Sequence[Array], derivatives: Sequence[Array], each: Sequence[RuleLike]
) -> list[Array]:
    """Equation (7.25): one multiplicative step in each of several distributions at once."""
    return [multiply(w, d, rule) for w, d, rule in zip(distributions, derivatives, each)]


def self_tuning(
    objective: SimplexObjective, step: Callable[[Array, Array, float], Array], delta: float
) -> Update:
    """`step(w, d, delta)`, with delta raised after a success and halved until there is one.

    Small steps always rise, by property (b) of section 3.3.1 of the thesis.
    """
    growth = _BOLDLY

    def update(w: Array, value: float, d: Array) -> Array:
        nonlocal delta, growth
        for _ in range(_MOST_HALVINGS):
            trial = step(w, d, delta)
            if objective.value(trial) >= value - 4 * EPS * abs(value):
                delta = min(growth * delta, 1 / TINY)
                return trial
            delta, growth = delta / 2, _GENTLY
        return w.copy()

    return update


def harman_pronzato(d: Array, m: int) -> Array:
    """Candidates that cannot support a D-optimal design (Harman and Pronzato 2007, Theorem 2)."""
    excess = max(m * (d.max() - 1), 0)
    return d < 1 + excess / 2 - np.sqrt(excess * (4 + excess - 4 / m)) / 2 - DUST


@dataclass(frozen=True, eq=False)
class Multiplicative(Iterative):
    """The multiplicative algorithm w <- w f(d) / sum(w f(d)), with any rule f.

    Args:
        rule: From `cd.rules`, or any callable `(d, w) -> factors`. The default is a power known
            to converge or, where there is none, a logistic rule that tunes itself.
        drop: Removes vanishing weights: "thesis" by the heuristic of Mandal's section 7.1, and
            "safe" by the Harman-Pronzato bound for D.
        start: A weight for each candidate.
        max_iterations: The most updates.

    Example:
        >>> problem = cd.Problem("x", cd.Grid(x=[-1, 0, 1]))
        >>> problem.solve(cd.Multiplicative(cd.rules.power(1))).weights.round(3).tolist()
        [0.5, 0.0, 0.5]
    """

    rule: RuleLike | None = None
    drop: Literal["thesis", "safe"] | str | None = None
    name = "multiplicative"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rule is not None and not callable(self.rule):
            raise DesignError(f"rule must be a callable (d, w) -> factors, not {self.rule!r}.")
        if self.drop is not None:
            choice(self.drop, "drop", ["thesis", "safe"])

    def _warning(self, objective: SimplexObjective) -> str | None:
        if objective.monotone is False:
            return "Yu's theorem covers phi_p only for p from -1 to 0"
        covered = not isinstance(self.rule, rules.Rule) or 0 < (self.rule.power or 2) <= 1
        if objective.monotone and not covered:
            return f"Yu's theorem covers powers up to 1, not {self.rule!r}"
        return None

    def _update(self, objective: SimplexObjective, start: Array) -> Update:
        step: Update
        if rule := self.rule or (objective.default_power and rules.power(objective.default_power)):
            step = lambda w, value, d: multiply(w, d, rule)  # noqa: E731
        else:
            d = objective.evaluate(start)[1]
            step = self_tuning(
                objective,
                lambda w, d, delta: multiply(
                    w, d, lambda d, w: expit(delta * (d - w @ d)) + _LEAST_FACTOR
                ),
                1 / max(np.abs(d - start @ d).max(), TINY),
            )
        if self.drop is None:
            return step
        determinant = objective.determinant if isinstance(objective, DesignObjective) else None
        if self.drop == "safe" and not (determinant and determinant.whole):
            raise DesignError(
                "drop='safe' needs the D criterion for all parameters, and one response."
            )
        close = False

        def update(w: Array, value: float, d: Array) -> Array:
            nonlocal close
            if determinant and self.drop == "safe":
                vanishing = harman_pronzato(d, determinant.s)
            else:
                close = close or objective.gap(w, value, d) <= _VANISHING
                vanishing = close & (w < _VANISHING) & (d - w @ d < -_VANISHING * abs(w @ d))
            w = np.where(vanishing, 0, step(w, value, d))
            return w / w.sum()

        return update
