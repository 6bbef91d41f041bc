"""Arithmetic and conditions on named columns. They are interpreted, never passed to `eval`."""

import ast
import copy
import functools
import operator
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import special

from .checks import Array, unknown
from .errors import DesignError
from .labels import canonical, spelt_as
from .tolerances import NOISE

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
# A letter, then letters, digits and accents that stand as characters of their own.
NAME = r"[^\W\d][\w\u0300-\u036f]*"
# Exact arithmetic on whole numbers is kept below this. A power of a larger one may never end.
_LARGEST_EXACT = 1 << 20
# The margin of a comparison that no continuous factor can change.
SETTLED = 1e9


class Expression:
    """A parsed expression. `^` is a power, and any name may stand in backticks."""

    def __init__(self, text: object, role: str) -> None:
        if not isinstance(text, str):
            raise DesignError(f"{role} must be a string, not {text!r}.")
        self.text, self.role = text, role
        self._aliases: dict[str, str] = {}
        self._found: dict[ast.AST, list[str]] = {}
        pattern = rf"{QUOTED}|{NAME}|[\^&|~\r\n]"
        try:
            self.tree = ast.parse(re.sub(pattern, self._respell, text).strip(), mode="eval").body
            self.names = self._names_in(self.tree)
            self.counts_zeros = any(_counted(node) for node in ast.walk(self.tree))
        except (RecursionError, MemoryError):
            raise DesignError(
                f"Cannot read {role}: it is too long, or nested too deeply."
            ) from None
        except (SyntaxError, ValueError):
            raise DesignError(
                f"Cannot read {role} `{text}`. Compare with ==, and put names with spaces "
                "in backticks."
            ) from None

    def _respell(self, match: re.Match[str]) -> str:
        token = match.group()
        # Python's parser would change a name such as the micro sign.
        if token[0] == "`" or token == "lambda" or not (token.isascii() or token[0] in "'\""):
            alias = f"_quoted{len(self._aliases)}"
            self._aliases[alias] = token.strip("`")
            return alias
        return " " if token.isspace() else _SPELLINGS.get(token, token)

    def _names_in(self, node: ast.AST) -> list[str]:
        if isinstance(node, ast.Name):
            return [self._aliases.get(node.id, node.id)]
        if isinstance(node, ast.Attribute):
            return []
        if node not in self._found:
            children = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
            names = dict.fromkeys(name for child in children for name in self._names_in(child))
            self._found[node] = list(names)
        return self._found[node]

    def over(self, known: Collection[str]) -> "Expression":
        """The expression in these names, which must include all of its own."""
        meant = {name: spelt_as(name, known) for name in self.names}
        for name in meant.values():
            if name not in known and name != "pi":
                raise unknown(f"name in {self.role}:", name, known)
        result = copy.copy(self)
        result._aliases = meant | {
            key: meant.get(name, name) for key, name in self._aliases.items()
        }
        result.names, result._found = list(dict.fromkeys(meant.values())), {}
        return result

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
        except (TypeError, ValueError, ArithmeticError, AttributeError, RecursionError) as error:
            raise DesignError(f"Cannot evaluate {self.role} `{self.text}`: {error}") from None

    def _value(self, node: ast.AST, values: Mapping[str, Any], functions: Mapping[str, Any]) -> Any:
        def value(child: ast.AST) -> Any:
            return self._value(child, values, functions)

        if self.role == "where" and (counted := _counted(node)) is not None:
            if not counted:
                raise TypeError("nonzero needs the amounts to count, as in nonzero(a, b)")
            return sum(1.0 * (value(child) != 0) for child in counted)
        match node:
            case ast.Constant(value=int() | float() as constant):
                return np.float64(constant) if functions is FUNCTIONS else _plain(constant)
            case ast.Name(id=name):
                name = self._aliases.get(name, name)
                return np.pi if name == "pi" and name not in values else values[name]
            case ast.Attribute(value=ast.Name(), attr="pi"):
                return np.pi
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                a, b, operate = value(left), value(right), _OPERATORS[type(op)]
                if type(a) in (int, float) and type(b) in (int, float):
                    return _plain(operate(np.float64(a), b))
                return (functions.get("%", operate) if isinstance(op, ast.Mod) else operate)(a, b)
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](value(operand))
            case ast.Call(
                func=ast.Name(id=name) | ast.Attribute(value=ast.Name(), attr=name),
                args=arguments,
                keywords=[],
            ):
                if name not in functions:
                    raise unknown(
                        f"function in {self.role}:", self._aliases.get(name, name), FUNCTIONS
                    )
                if len(arguments) != (2 if name in ("min", "max") else 1):
                    raise TypeError(f"{name} cannot take {len(arguments)} arguments")
                return functions[name](*map(value, arguments))
        raise DesignError(f"`{ast.unparse(node)}` is not allowed in {self.role} `{self.text}`.")

    def _side(self, node: ast.AST, values: Mapping[str, Any]) -> Any:
        """One side of a comparison, which alone may be a label."""
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            return np.array(canonical(node.value), dtype=object)
        return self._value(node, values, FUNCTIONS)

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
        return [functools.reduce(np.fmax, [functools.reduce(np.minimum, p) for p in parts])]

    def _compare(
        self,
        left: ast.AST,
        op: ast.cmpop,
        right: ast.AST,
        values: Mapping[str, Any],
        continuous: Collection[str],
        wanted: bool,
    ) -> list[Array]:
        if isinstance(op, ast.In | ast.NotIn):
            items = right.elts if isinstance(right, ast.List | ast.Tuple | ast.Set) else [right]
            equal_to = (self._compare(left, ast.Eq(), i, values, (), True)[0] > 0 for i in items)
            found = functools.reduce(operator.or_, equal_to, np.array(False))
            return [np.where((found == isinstance(op, ast.In)) == wanted, SETTLED, -SETTLED)]
        if type(op) not in _OPERATORS:
            raise TypeError("use == or != to compare")
        for call, other, order in ((left, right, 1), (right, left, -1)):
            moving = set(self._names_in(call)) & set(continuous)
            if (counted := _counted(call)) and moving and not self._names_in(other):
                sides = np.arange(len(counted) + 1.0), self._side(other, values)
                allowed = _OPERATORS[type(op)](*sides[::order]) == wanted
                return _count_margins([self._side(child, values) for child in counted], allowed)
        a, b = self._side(left, values), self._side(right, values)
        if any(getattr(side, "dtype", np.dtype(float)).kind != "f" for side in (a, b)):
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


def _counted(node: ast.AST) -> list[ast.expr] | None:
    """The arguments of a call to `nonzero`."""
    match node:
        case ast.Call(func=ast.Name(id="nonzero"), args=arguments, keywords=[]):
            return arguments
    return None


def _count_margins(amounts: list[Array], allowed: Array) -> list[Array]:
    """Margins for a limit on nonzero amounts, where `allowed` says which counts meet it.

    All but the largest few must equal zero, which a search can follow. Too few is no boundary.
    """
    if not allowed.any():
        return [np.array(-SETTLED)]
    most = int(np.flatnonzero(allowed)[-1])
    if not all(isinstance(amount, np.ndarray | float) for amount in amounts):
        return [-_ranked(amounts, most)] if most < len(amounts) else []
    stacked = np.array(np.broadcast_arrays(*amounts))
    ranks = np.argsort(np.argsort(-np.abs(stacked), axis=0, kind="stable"), axis=0)
    surplus = np.where(ranks < most, 0, stacked)
    enough = allowed[np.minimum(np.count_nonzero(stacked, axis=0), most)]
    return [*surplus, *-surplus, np.where(enough, SETTLED, -SETTLED)]


def _ranked(amounts: list[Array], rank: int) -> Array:
    """The size that has so many above it, by minima and maxima alone, as a proof needs it."""
    largest: list[Array] = []
    for size in map(abs, amounts):
        for j, held in enumerate(largest):
            largest[j], size = np.maximum(held, size), np.minimum(held, size)
        largest = [*largest, size][: rank + 1]
    return largest[rank]


def _plain(number: float) -> float:
    """A Python number, which is an integer where that is small and exact."""
    number = float(number)
    return int(number) if number.is_integer() and abs(number) < _LARGEST_EXACT else number
