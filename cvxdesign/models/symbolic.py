"""Exact gradients of expressions, with limits where direct evaluation fails."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from cvxdesign.tolerances import NOISE

from ..checks import Array
from ..errors import DesignError
from ..expressions import FUNCTIONS, Expression

# A term that shrinks by this factor between two displacements has the limit 0.
_VANISHING = 1e-3


class Gradient:
    """The derivatives of an expression with respect to `parameters`."""

    def __init__(self, expression: Expression, parameters: list[str], others: list[str]) -> None:
        import sympy

        self.names = parameters + others
        expression.require(self.names)
        # Numbered symbols leave E, I, S and N to the user.
        self._symbols = [sympy.Symbol(f"v{j}", real=True) for j in range(len(self.names))]
        functions = {name: getattr(sympy, name.replace("arc", "a"), None) for name in FUNCTIONS} | {
            "expm1": lambda x: sympy.exp(x) - 1,
            "log1p": lambda x: sympy.log(1 + x),
            "log2": lambda x: sympy.log(x, 2),
            "log10": lambda x: sympy.log(x, 10),
            "expit": lambda x: 1 / (1 + sympy.exp(-x)),
            "abs": sympy.Abs,
            "min": lambda a, b: sympy.Piecewise((a, a <= b), (b, True)),
            "max": lambda a, b: sympy.Piecewise((a, a >= b), (b, True)),
        }
        value = expression.evaluate(dict(zip(self.names, self._symbols)), functions)
        if not isinstance(value, sympy.Expr) or not value.free_symbols:
            raise DesignError(f"{expression.role} `{expression.text}` has no parameter in it.")
        # The default of 15 digits would round the user's constants when the code is printed.
        value = value.xreplace({f: sympy.Float(f, 20) for f in value.atoms(sympy.Float)})
        self._terms = [value.diff(symbol) for symbol in self._symbols[: len(parameters)]]
        self.constant = not any(term.free_symbols for term in self._terms)
        self._fast = sympy.lambdify(self._symbols, self._terms, ["scipy", "numpy"], cse=True)
        self._limit = functools.cache(self._find_limit)

    def __call__(self, values: Mapping[str, Any]) -> Array:
        """The gradient along the last axis, for values that broadcast together."""
        arguments = np.broadcast_arrays(*(np.asarray(values[name], float) for name in self.names))
        with np.errstate(all="ignore"):
            terms = np.broadcast_arrays(*self._fast(*arguments), arguments[0])[:-1]
        result = np.stack(terms, axis=-1).astype(float)
        for at in map(tuple, np.argwhere(~np.isfinite(result).all(axis=-1))):
            limit = self._limit(tuple(float(argument[at]) for argument in arguments))
            if not np.isfinite(limit).all():
                break
            result[at] = np.where(np.isfinite(result[at]), result[at], limit)
        return result

    @functools.cached_property
    def _precise(self) -> Any:
        import sympy

        return sympy.lambdify(self._symbols, self._terms, "mpmath")

    def _find_limit(self, point: tuple[float, ...]) -> Array:
        """The limit from above, from two tiny displacements in high precision; NaN if they differ.

        This settles 0 * log(0) at dose zero, 0/0 at equal rates, and overflow in exp.
        """
        import mpmath

        for digits in (40, 600):
            with mpmath.workdps(4 * digits):
                try:
                    far, near = (
                        np.array(
                            self._precise(*(x + (j + 1) * step for j, x in enumerate(point))),
                            dtype=complex,
                        )
                        for step in (mpmath.mpf(10) ** -digits, mpmath.mpf(10) ** (-1.25 * digits))
                    )
                except (ArithmeticError, TypeError, ValueError):
                    break
            if near.imag.any() or not np.isfinite(near).all():
                break
            vanishing = np.abs(near) < _VANISHING * np.abs(far)
            if (vanishing | np.isclose(near, far, NOISE, 0)).all():
                return np.where(vanishing, 0, near.real)
        return np.full(len(self._terms), np.nan)
