"""How good a design is proved to be."""

from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context

import numpy as np

from ..checks import Array
from ..running import floor6


@dataclass(frozen=True)
class Conditions:
    """First- and second-order conditions for a local optimum of a problem that is not convex.

    Attributes:
        feasible: The weights meet the constraints, and estimate the target.
        first_order: No feasible direction gains, to the tolerance.
        second_order: The Lagrangian also falls along every direction that keeps the constraints.
        largest_derivative: The largest directional derivative of the Lagrangian, standardised.
        support: The candidates whose weights are free to move.
        reduced_hessian: The Lagrangian's Hessian on `support`, along the constraints.
        eigenvalues: Those of `reduced_hessian`.
        multipliers: One for each equality.
        residuals: The equalities' misses.
        covariances: Those that the criterion and the equalities name.
        correlations: The same, standardised.
    """

    feasible: bool
    first_order: bool
    second_order: bool
    largest_derivative: float
    support: Array
    reduced_hessian: Array
    eigenvalues: Array
    multipliers: Array
    residuals: Array
    covariances: Array
    correlations: Array


@dataclass(frozen=True, eq=False)
class Certificate:
    """How good a design is proved to be.

    Attributes:
        efficiency_bound: At most `value / optimum_at_most`, or None where no bound exists, or
            the value of a Concave criterion is not positive.
        value: The criterion at the design.
        optimum_at_most: No design has a higher value.
        optimality: "global" (proved to the tolerance), "searched" (optimal on a region, unless
            a proof was asked for and found; or against a nonlinear rival), "local" (verified to
            second order) or "unverified".
        checked_over: What the bound covers, in words.
        dual: The matrix N in the user's parameters, stacked by term or prior point. For TOptimal
            it is None, and the rival's fit gives the bound.
        constraint_duals: A matrix like `dual` for each efficiency floor.
        row_prices: The multiplier of each row of the Linear constraints.
        conditions: The local conditions, if the problem is not convex.
        proved: Whether the bound covers the whole space, by enumeration or interval arithmetic and
            with exact derivatives. If not, it rests on a search or on differences.
        proved_bound: The efficiency that is proved. Unless `proved` it is weaker, and may be 0.
    """

    efficiency_bound: float | None
    value: float
    optimum_at_most: float | None
    optimality: str
    checked_over: str
    dual: Array | None = field(default=None, repr=False)
    constraint_duals: list[Array] = field(default_factory=list, repr=False)
    row_prices: Array = field(default_factory=lambda: np.zeros(0), repr=False)
    conditions: Conditions | None = field(default=None, repr=False)
    proved: bool = False
    proved_bound: float = 0.0
    _rests_on: str = field(default="differences", repr=False)

    @property
    def _verdict(self) -> str:
        if self.efficiency_bound is None and self.optimum_at_most is not None:
            return f"No design has a value {above(self.optimum_at_most, self.proved)}"
        words = claim(self.efficiency_bound or 0, self.proved, self.proved_bound, self._rests_on)
        return f"Efficiency {words}"

    def __str__(self) -> str:
        lines = []
        bounds_the_value = self.conditions is None and self.optimum_at_most is not None
        if self.efficiency_bound is not None or bounds_the_value:
            lines.append(f"{self._verdict}, checked over {self.checked_over}.")
        if conditions := self.conditions:
            verdict = {
                "global": "a proved global optimum",
                "local": "a verified local optimum, not proved to be global",
                "unverified": "neither a proved global optimum nor a verified local one",
            }[self.optimality]
            lines.append(f"The problem is not convex, and this is {verdict}.")
            first = "hold" if conditions.first_order else "fail"
            if not conditions.feasible:
                lines.append("The weights miss a constraint, or cannot estimate the target.")
            elif self.optimality != "global":
                lines.append(
                    f"First-order conditions {first} (largest derivative "
                    f"{conditions.largest_derivative:.2g}); second-order ones "
                    f"{'hold' if conditions.second_order else 'are not established'}."
                )
            for name in ("covariances", "correlations"):
                if len(values := getattr(conditions, name)):
                    lines.append(f"{name.title()}: {', '.join(f'{v:.7g}' for v in values)}")
        return "\n".join(lines)


def claim(bound: float, proved: bool, proved_bound: float, rests_on: str) -> str:
    """A bound in words that say what it rests on."""
    if proved:
        return f"at least {floor6(bound)}"
    weaker = (
        f" (at least {floor6(proved_bound)} is proved)" if floor6(proved_bound) != floor6(0) else ""
    )
    return f"{floor6(bound)} by {rests_on}, not proved{weaker}"


def above(limit: float, proved: bool) -> str:
    """A bound on values in words, rounded up so that print never overstates it."""
    shown = Context(prec=7, rounding=ROUND_CEILING).create_decimal(limit)
    return f"above {float(shown):.7g}{'' if proved else ' (not proved)'}"


def no_bound(reason: str) -> str:
    return f"There is no bound on its efficiency: {reason}."
