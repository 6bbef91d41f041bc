"""Symbolic expressions as quick functions of many experiments, with their sensitivities.

An experiment's `Y` is (1 + m, n): its n states, and then their derivatives in each parameter. Its
`constants` are the parameters, the factors and the switches. Arrays have the experiments first,
except `constants`, which has them last.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...checks import Array
from ..symbolic import NUMERIC, Symbolic

# From times and Y to (experiments, 1 + m, r) values and sensitivities.
Evaluator: TypeAlias = Callable[[Array, Array], Array]


class Symbols(NamedTuple):
    time: Symbolic
    states: list[Symbolic]
    parameters: list[Symbolic]
    # The parameters, the factors and the switches.
    constants: list[Symbolic]


def _power(base: Array, exponent: Array) -> Array:
    """An integrator may carry an amount just below 0, where its powers are taken to vanish."""
    return _finite_power(np.maximum(base, 0), exponent)


def _finite_power(base: Array, exponent: Array) -> Array:
    """A base that is 0 whatever the parameters, such as no dose, has no slope to multiply."""
    return base ** np.where((base != 0) | (exponent >= 0), exponent, 1)


def _power_log(base: Array, exponent: Array) -> Array:
    return base**exponent * np.log(base + (base == 0))


def _amount_log(base: Array, exponent: Array) -> Array:
    return _power_log(np.maximum(base, 0), exponent)


_OWN = NUMERIC | {
    "amount_power": _power,
    "amount_log": _amount_log,
    "power_log": _power_log,
    "finite_power": _finite_power,
}


@functools.cache
def _powers() -> tuple[Any, Any]:
    """Powers of amounts and of other things, whose derivatives keep their limits at a base of 0."""
    import sympy

    class amount_power(sympy.Function):
        def fdiff(self, argindex: int = 1) -> Symbolic:
            base, exponent = self.args
            if argindex == 1:
                return exponent * amount_power(base, exponent - 1)
            return sympy.Function("amount_log")(base, exponent)

    class other_power(sympy.Function):
        def fdiff(self, argindex: int = 1) -> Symbolic:
            base, exponent = self.args
            if argindex == 1:
                return exponent * sympy.Function("finite_power")(base, exponent - 1)
            return sympy.Function("power_log")(base, exponent)

    return amount_power, other_power


class Compiled:
    """Some expressions g, and their sensitivities dg/dtheta + S dg/dy."""

    def __init__(self, expressions: Sequence[Symbolic], symbols: Symbols) -> None:
        import sympy

        (amount_power, other_power), states = _powers(), set(symbols.states)
        guarded = [
            g.replace(
                lambda e: e.is_Pow and not e.exp.is_Integer and not e.base.is_number,
                lambda e: (amount_power if e.base.free_symbols & states else other_power)(*e.args),
            )
            for g in expressions
        ]
        slopes = [g.diff(x) for x in (*symbols.parameters, *symbols.states) for g in guarded]
        entries = [e.replace(other_power, sympy.Pow) for e in (*guarded, *slopes)]
        self._own, self._width = 1 + len(symbols.parameters), len(expressions)
        self._size, varying = len(entries), {symbols.time, *states}
        self._moving = [k for k, entry in enumerate(entries) if entry.free_symbols & varying]
        self._still = [k for k, e in enumerate(entries) if e != 0 and k not in set(self._moving)]
        hoisted: dict[Symbolic, Symbolic] = {}
        moving = [_hoisted(entries[k], varying, hoisted) for k in self._moving]
        modules, once = [_OWN, "scipy", "numpy"], [*(entries[k] for k in self._still), *hoisted]
        self._once = sympy.lambdify(symbols.constants, once, modules, cse=True)
        arguments = [symbols.time, *symbols.states, *hoisted.values()]
        self._each = sympy.lambdify(arguments, moving, modules, cse=True)

    def _partials(self, constants: Array) -> Evaluator:
        """To (experiments, 1 + m + n, r): g, then its partial derivatives. The array is reused."""
        count, moving = constants.shape[1], np.array(self._moving, dtype=int)
        entries = np.zeros((count, self._size))
        # For one experiment, NumPy's scalars are ten times as quick as its arrays.
        once = self._once(*(constants[:, 0] if count == 1 else constants))
        for k, value in zip(self._still, once):
            entries[:, k] = value
        hoisted, shaped = once[len(self._still) :], entries.reshape(count, -1, self._width)

        def partials(t: Array, Y: Array) -> Array:
            if count == 1:
                entries[0, moving] = self._each(t[0], *Y[0, 0], *hoisted)
            else:
                for k, value in zip(self._moving, self._each(t, *Y[:, 0].T, *hoisted)):
                    entries[:, k] = value
            return shaped

        return partials

    def bound(self, constants: Array) -> Evaluator:
        partials, own = self._partials(constants), self._own

        def totals(t: Array, Y: Array) -> Array:
            found = partials(t, Y)
            result = found[:, :own].copy()
            result[:, 1:] += Y[:, 1:] @ found[:, own:]
            return result

        return totals

    def __call__(self, t: Array, Y: Array, constants: Array) -> Array:
        return self.bound(constants)(t, Y)

    def in_states(self, t: Array, Y: Array, constants: Array) -> Array:
        """(experiments, n, r): the derivatives in the states."""
        return self._partials(constants)(t, Y)[:, self._own :]


def _hoisted(
    expression: Symbolic, varying: set[Symbolic], found: dict[Symbolic, Symbolic]
) -> Symbolic:
    """With a symbol for each part that stays the same during an integration, as `found` lists."""
    import sympy

    if not expression.free_symbols & varying:
        if expression.is_number:
            return expression
        return found.setdefault(expression, sympy.Symbol(f"h{len(found)}"))
    if expression.is_Symbol:
        return expression
    parts = expression.args
    if expression.is_Add or expression.is_Mul:
        still = [part for part in parts if not part.free_symbols & varying]
        parts = [expression.func(*still), *(part for part in parts if part not in still)]
    return expression.func(*(_hoisted(part, varying, found) for part in parts))
