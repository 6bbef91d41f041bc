"""Exact gradients of expressions, with limits where direct evaluation fails."""

import contextlib
import functools
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..checks import Array
from ..enclosures.derivatives import Derivative
from ..enclosures.graph import Graph, Unprovable
from ..enclosures.intervals import NEAR_ZERO
from ..enclosures.tape import Tape
from ..errors import DesignError
from ..expressions import FUNCTIONS, Expression
from ..tolerances import NOISE

# A term that shrinks by this factor between two displacements has the limit 0.
_VANISHING = 1e-3
# Beyond this many limits, enclosures are tried first. One settles a limit if it is narrow, or 0.
_FEW, _NARROW, _NEGLIGIBLE = 8, 1e-11, 1e-40
# sympy sets the precision of mpmath while it works, and so do we, so threads take turns.
sympy_turn = threading.RLock()
# What our own symbolic functions are on arrays.
NUMERIC = {"choose": lambda sign, a, b: np.where(sign >= 0, a, b), "whole": np.floor}
# A sympy expression or a plain number. sympy has no types of its own.
Symbolic: TypeAlias = Any


class Gradient:
    """The derivatives of an expression with respect to `parameters`."""

    def __init__(self, expression: Expression, parameters: list[str], others: list[str]) -> None:
        import sympy

        self.names, self._recipe = parameters + others, (expression, parameters, others)
        expression = expression.over(self.names)
        # Numbered symbols leave E, I, S and N to the user.
        self._symbols = [sympy.Symbol(f"v{j}", real=True) for j in range(len(self.names))]
        with sympy_turn, expression.guarded():
            symbols = dict(zip(self.names, self._symbols))
            value = symbolic(expression, symbols, symbolic_functions(*piecewise()))
            if not value.free_symbols:
                raise DesignError(f"{expression.role} `{expression.text}` has no parameter in it.")
            self._terms = [value.diff(symbol) for symbol in self._symbols[: len(parameters)]]
            self._fast = sympy.lambdify(
                self._symbols, self._terms, [NUMERIC, "scipy", "numpy"], cse=True
            )
        self.constant = not any(term.free_symbols for term in self._terms)
        # It is linear in the parameters if they are in no derivative and in no jump.
        inside = sympy.Tuple(*self._terms, *value.atoms(piecewise()[1])).free_symbols
        self.linear = inside.isdisjoint(self._symbols[: len(parameters)])
        self._expression, self._limit = expression, functools.cache(self._find_limit)

    def __reduce__(self) -> tuple[object, ...]:
        return Gradient, self._recipe

    def __call__(self, values: Mapping[str, Any]) -> Array:
        """The gradient along the last axis, for values that broadcast together."""
        arguments = np.broadcast_arrays(*(np.asarray(values[name], float) for name in self.names))
        with self._expression.guarded():
            terms = np.broadcast_arrays(*self._fast(*arguments), arguments[0])[:-1]
            result = np.stack(terms, axis=-1).astype(float, casting="same_kind")
        if np.count_nonzero(~np.isfinite(result).all(axis=-1)) > _FEW and result.ndim == 3:
            self._fill_by_enclosure(result, arguments)
        for at in map(tuple, np.argwhere(~np.isfinite(result).all(axis=-1))):
            with sympy_turn:
                limit = self._limit(tuple(float(argument[at]) for argument in arguments))
            if not np.isfinite(limit).all():
                break
            result[at] = np.where(np.isfinite(result[at]), result[at], limit)
        return result

    def _fill_by_enclosure(self, result: Array, arguments: Sequence[Array]) -> None:
        """Settle many limits at once, where their enclosures are narrow. Axes are (T, settings)."""
        m, bad = len(self._terms), np.flatnonzero(~np.isfinite(result).all(axis=(0, 2)))
        settings = np.array([values[0, bad] for values in arguments[m:]]).reshape(-1, len(bad))
        ends = np.stack([settings, np.where(settings == 0, NEAR_ZERO, settings)])
        graph = Graph(ends[0].min(axis=1), ends[1].max(axis=1), 1)
        parameters = [graph.parameter(arguments[j][:, 0], self.names[j]) for j in range(m)]
        with contextlib.suppress(Unprovable, DesignError), np.errstate(all="ignore"):
            mean = graph.of(
                self._expression.evaluate(dict(zip(self.names, parameters + graph.variables)))
            )
            slopes = Tape(Derivative(parameter)(mean) for parameter in parameters)
            for j, (low, high) in enumerate(slopes.run(ends, np.zeros(len(bad), dtype=int))):
                limit = np.where(np.maximum(-low, high) < _NEGLIGIBLE, 0, low / 2 + high / 2)
                narrow = high - low <= np.maximum(_NARROW * np.abs(limit), _NEGLIGIBLE)
                known = result[:, bad, j]
                result[:, bad, j] = np.where(np.isfinite(known) | ~narrow, known, limit)

    @functools.cached_property
    def _precise(self) -> Callable[..., Any]:
        import sympy

        context = _own_mpmath()
        own = {"choose": lambda sign, a, b: a if sign >= 0 else b, "whole": context.floor}
        function = sympy.lambdify(self._symbols, self._terms, [own, "mpmath"])
        used = [name for name in function.__code__.co_names if hasattr(context, name)]
        function.__globals__.update({name: getattr(context, name) for name in used})
        return function

    def _find_limit(self, point: tuple[float, ...]) -> Array:
        """The limit from above, from two tiny displacements in high precision; NaN if they differ.

        This settles 0 * log(0) at dose zero, 0/0 at equal rates, and overflow in exp.
        """
        context = _own_mpmath()

        def displaced(digits: float) -> Array:
            step = context.mpf(10) ** -digits
            moved = (x + (j + 1) * step for j, x in enumerate(point))
            return np.array(self._precise(*moved), dtype=complex)

        for digits in (40, 600):
            context.dps = 4 * digits
            try:
                far, near = displaced(digits), displaced(1.25 * digits)
            except (ArithmeticError, TypeError, ValueError):
                break
            if near.imag.any() or not np.isfinite(near).all():
                break
            vanishing = np.abs(near) < _VANISHING * np.abs(far)
            if (vanishing | np.isclose(near, far, NOISE, 0)).all():
                return np.where(vanishing, 0, near.real)
        return np.full(len(self._terms), np.nan)


@functools.cache
def _own_mpmath() -> Any:
    """An arithmetic whose precision is ours to set."""
    import mpmath

    return mpmath.mp.clone()


def symbolic_functions(
    choose: Callable[..., Symbolic], whole: Callable[..., Symbolic]
) -> dict[str, Any]:
    """Those of an expression in sympy, given the two of `piecewise` or others like them."""
    import sympy

    return {name: getattr(sympy, name.replace("arc", "a"), None) for name in FUNCTIONS} | {
        "expm1": lambda x: sympy.exp(x) - 1,
        "log1p": lambda x: sympy.log(1 + x),
        "log2": lambda x: sympy.log(x, 2),
        "log10": lambda x: sympy.log(x, 10),
        "expit": lambda x: 1 / (1 + sympy.exp(-x)),
        "abs": lambda x: choose(x, choose(-x, 0, x), -x),
        "min": lambda a, b: choose(b - a, a, b),
        "max": lambda a, b: choose(a - b, a, b),
        "%": lambda a, b: a - b * whole(a / b),
    }


def symbolic(
    expression: Expression, symbols: Mapping[str, Symbolic], functions: Mapping[str, Any]
) -> Symbolic:
    """The expression in sympy."""
    import sympy

    value = sympy.sympify(expression.evaluate(symbols, functions), strict=True)
    if value.has(sympy.zoo, sympy.nan, sympy.I):
        raise ValueError("a part of it has no real value")
    # The default of 15 digits would round the user's constants when the code is printed.
    return value.xreplace({f: sympy.Float(f, 20) for f in value.atoms(sympy.Float)})


@functools.cache
def piecewise() -> tuple[Any, Any]:
    """Functions with jumps, differentiated between them. sympy's own do not nest, or print."""
    import sympy

    class choose(sympy.Function):
        """The second argument where the first is not negative, and otherwise the third."""

        @classmethod
        def eval(cls, sign: Symbolic, a: Symbolic, b: Symbolic) -> Symbolic:
            return a if a == b else (a if sign >= 0 else b) if sign.is_number else None

        def _eval_derivative(self, symbol: Symbolic) -> Symbolic:
            sign, a, b = self.args
            return choose(sign, a.diff(symbol), b.diff(symbol))

    class whole(sympy.Function):
        """The floor."""

        def _eval_derivative(self, symbol: Symbolic) -> Symbolic:
            return sympy.S.Zero

    return choose, whole
