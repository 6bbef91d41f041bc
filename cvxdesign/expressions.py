"""Arithmetic and conditions on named columns. They are interpreted, never passed to `eval`."""

import ast
import functools
import operator
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import special

from cvxdesign.tolerances import NOISE

from .checks import Array, unknown
from .errors import DesignError

FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(np, name)
    for name in (
        *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "abs"),
        *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh"),
    )
} | {"min": np.minimum, "max": np.maximum, "erf": special.erf, "expit": special.expit}

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Mod: operator.mod,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_SPELLINGS = {"^": "**", "&": " and ", "|": " or ", "~": " not "}
QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""
# The margin of a comparison that no continuous factor can change.
SETTLED = 1e9


class Expression:
    """A parsed expression. `^` is a power, and any name may stand in backticks."""

    def __init__(self, text: object, role: str) -> None:
        if not isinstance(text, str):
            raise DesignError(f"{role} must be a string, not {text!r}.")
        self.text, self.role = text, role
        self._aliases: dict[str, str] = {}
        pattern = QUOTED + r"|\blambda\b|[\^&|~\n]"
        try:
            self.tree = ast.parse(re.sub(pattern, self._respell, text).strip(), mode="eval").body
        except (SyntaxError, ValueError):
            raise DesignError(
                f"Cannot read {role} `{text}`. Compare with ==, and put names with spaces "
                "in backticks."
            ) from None
        self.names = self._names_in(self.tree)

    def _respell(self, match: re.Match[str]) -> str:
        token = match.group()
        if token[0] == "`" or token == "lambda":
            alias = f"_quoted{len(self._aliases)}"
            self._aliases[alias] = token.strip("`")
            return alias
        return " " if token == "\n" else _SPELLINGS.get(token, token)

    def _names_in(self, node: ast.AST) -> list[str]:
        if isinstance(node, ast.Name):
            return [self._aliases.get(node.id, node.id)]
        if isinstance(node, ast.Attribute):
            return []
        children = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
        return list(dict.fromkeys(name for child in children for name in self._names_in(child)))

    def require(self, known: Collection[str]) -> None:
        for name in self.names:
            if name not in known and name != "pi":
                raise unknown(f"name in {self.role}:", name, known)

    def evaluate(self, values: Mapping[str, Any], functions: Mapping[str, Any] = FUNCTIONS) -> Any:
        """The value, for arrays or for symbols, according to `functions`."""
        with self.guarded():
            return self._value(self.tree, values, functions)

    def holds(self, values: Mapping[str, Any]) -> Array:
        """Where a condition is true. Numbers that differ by rounding alone count as equal."""
        return functools.reduce(np.minimum, self.margins(values, ())) >= 0

    def margins(self, values: Mapping[str, Any], continuous: Collection[str]) -> list[Array]:
        """Quantities that are all non-negative exactly where the condition holds.

        Comparisons that involve the `continuous` names give their signed difference, so that a
        search can follow the boundary.
        """
        with self.guarded():
            return self._margins(self.tree, values, continuous, True)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Whatever goes wrong in computing with the expression is the user's to mend."""
        try:
            with np.errstate(all="ignore"):
                yield
        except DesignError:
            raise
        except (TypeError, ValueError, ArithmeticError, RecursionError) as error:
            raise DesignError(f"Cannot evaluate {self.role} `{self.text}`: {error}") from None

    def _value(self, node: ast.AST, values: Mapping[str, Any], functions: Mapping[str, Any]) -> Any:
        def value(child: ast.AST) -> Any:
            return self._value(child, values, functions)

        match node:
            case ast.Constant(value=constant):
                numeric = functions is FUNCTIONS and isinstance(constant, int)
                return np.float64(constant) if numeric else constant  # type: ignore[arg-type]
            case ast.Name(id=name):
                name = self._aliases.get(name, name)
                return np.pi if name == "pi" and name not in values else values[name]
            case ast.Attribute(attr="pi"):
                return np.pi
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [value(item) for item in items]
            case ast.BinOp(left=left, op=ast.Mod(), right=right) if "%" in functions:
                return functions["%"](value(left), value(right))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](value(operand))
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=arguments):
                if name not in functions:
                    raise unknown(f"function in {self.role}:", name, functions)
                if len(arguments) != (2 if name in ("min", "max") else 1):
                    raise TypeError(f"{name} cannot take {len(arguments)} arguments")
                return functions[name](*map(value, arguments))
        raise DesignError(f"`{ast.unparse(node)}` is not allowed in {self.role} `{self.text}`.")

    def _margins(
        self, node: ast.AST, values: Mapping[str, Any], continuous: Collection[str], wanted: bool
    ) -> list[Array]:
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return self._margins(node.operand, values, continuous, not wanted)
        if isinstance(node, ast.BoolOp):
            parts = [self._margins(part, values, continuous, wanted) for part in node.values]
            every = isinstance(node.op, ast.And) == wanted
        elif isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            parts = [
                self._compare(left, op, right, values, continuous, wanted)
                for left, op, right in zip(sides, node.ops, sides[1:])
            ]
            every = wanted
        else:
            truth = np.asarray(self._value(node, values, FUNCTIONS))
            if not np.isin(truth, [0, 1]).all():
                raise DesignError(f"{self.role} `{self.text}` must be a condition, such as x <= 1.")
            return [np.where(truth == wanted, SETTLED, -SETTLED)]
        if every:
            return [margin for part in parts for margin in part]
        return [functools.reduce(np.maximum, [functools.reduce(np.minimum, p) for p in parts])]

    def _compare(
        self,
        left: ast.AST,
        op: ast.cmpop,
        right: ast.AST,
        values: Mapping[str, Any],
        continuous: Collection[str],
        wanted: bool,
    ) -> list[Array]:
        a, b = (np.asarray(self._value(side, values, FUNCTIONS)) for side in (left, right))
        numeric = a.dtype.kind == b.dtype.kind == "f"
        if isinstance(op, ast.In | ast.NotIn):
            found = np.isclose(a[..., None], b, NOISE, 0).any(-1) if numeric else np.isin(a, b)
            truth = found == isinstance(op, ast.In)
        elif type(op) not in _OPERATORS:
            raise TypeError("use == or != to compare")
        elif not numeric:
            truth = _OPERATORS[type(op)](a, b)
        else:
            names = self._names_in(left) + self._names_in(right)
            if any(name in continuous for name in names):
                if isinstance(op, ast.Eq | ast.NotEq):
                    equal = isinstance(op, ast.Eq) == wanted
                    return [a - b, b - a] if equal else [np.abs(a - b)]
                return [b - a if isinstance(op, ast.Lt | ast.LtE) == wanted else a - b]
            # A side that cancels to zero carries the rounding of the columns it came from.
            columns = [np.asarray(values[name]) for name in names if name in values]
            size = min((np.abs(c).max() for c in columns if c.dtype.kind == "f"), default=0)
            size *= not all(isinstance(side, ast.Name | ast.Constant) for side in (left, right))
            slack = NOISE * np.where(a * b == 0, size, np.minimum(np.abs(a), np.abs(b)))
            truth = _OPERATORS[type(op)](np.where(np.abs(a - b) < slack, b, a), b)
        return [np.where(truth == wanted, SETTLED, -SETTLED)]
