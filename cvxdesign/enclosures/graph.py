"""A model as a graph of elementary operations.

A `Node` takes the place of a column of settings, and records the arithmetic that is done to it.
Equal operations give the same node. Every kink or jump is a choice by the sign of some node.
"""

import math
import operator
from collections.abc import Callable, Hashable
from typing import Any, NoReturn, TypeAlias

import numpy as np

from ..checks import Array
from . import intervals

Operand: TypeAlias = "Node | float | Array"
# A remainder is taken apart into at most this many pieces.
_MOST_PIECES = 64
_DOMAINS = {
    "power": (0, math.inf),
    "log": (0, math.inf),
    "log1p": (-1, math.inf),
    "arcsin": (-1, 1),
}


class Unprovable(Exception):
    """The model uses something that has no enclosure."""


class Graph:
    """Nodes over variables within `low` and `high`, and some `combinations` of discrete levels."""

    def __init__(self, low: Array, high: Array, combinations: int) -> None:
        self.low, self.high, self.combinations = low, high, combinations
        self._nodes: dict[Hashable, Node] = {}
        # By id, a node that is 1 where floats give that node a value, and 0 where they give NaN.
        self.domains: dict[int, Node] = {}
        self.zero, self.one = self.of(0), self.of(1)
        self.variables = [self.node("variable", data=j) for j in range(len(low))]

    def node(self, kind: str, *arguments: "Node", data: Any = None) -> "Node":
        key = (kind, *(a.id for a in arguments), data.tobytes() if hasattr(data, "shape") else data)
        if key not in self._nodes:
            self._nodes[key] = Node(self, kind, arguments, data, len(self._nodes))
        return self._nodes[key]

    def of(self, value: Operand) -> "Node":
        """A node from a number, or from an array with a number for each combination of levels."""
        if isinstance(value, Node):
            return value
        values = np.asarray(value, dtype=float)
        if values.shape not in ((), (self.combinations,)):
            raise Unprovable
        if (values == values.flat[0]).all():
            return self.node("number", data=float(values.flat[0]) + 0)
        return self.node("level", data=values)

    def near(self, value: float, radius: float) -> "Node":
        """A number that is known only to within a radius."""
        return self.node("uncertain", data=(value - radius, value + radius))

    def parameter(self, values: Array, name: str = "") -> "Node":
        """A number for each point of the prior."""
        distinct = values[:1] if (values == values[0]).all() else values
        return self.node("parameter", data=(name, *distinct.tolist()))

    def range_of(self, node: "Node") -> tuple[float, float]:
        from .tape import Tape

        ends = np.array([self.low, self.high])[:, :, None]
        (values,) = Tape([node]).run(ends, np.arange(self.combinations))
        return float(values[0].min()), float(values[1].max())


class Node:
    """`varies` holds the variables that it depends on, and `leaves` the parameters too."""

    def __init__(
        self, graph: Graph, kind: str, arguments: "tuple[Node, ...]", data: Any, id: int
    ) -> None:
        self.graph, self.kind, self.arguments, self.data, self.id = graph, kind, arguments, data, id
        own = {id} if kind in ("variable", "parameter") else set()
        self.leaves: frozenset[int] = frozenset(own).union(*(a.leaves for a in arguments))
        own = {data} if kind == "variable" else set()
        self.varies: frozenset[int] = frozenset(own).union(*(a.varies for a in arguments))

    def __add__(self, other: Operand) -> "Node":
        a, b = sorted((self, self.graph.of(other)), key=lambda node: node.id)
        if a is a.graph.zero:
            return b
        return a.graph.of(a.data + b.data) if _small(a) and _small(b) else a.graph.node("add", a, b)

    def __neg__(self) -> "Node":
        if self.kind == "number":
            return self.graph.of(-self.data)
        return self.arguments[0] if self.kind == "negative" else self.graph.node("negative", self)

    def __mul__(self, other: Operand) -> "Node":
        a, b = sorted((self, self.graph.of(other)), key=lambda node: node.id)
        if a is a.graph.zero or a is a.graph.one:
            return a if a is a.graph.zero else b
        if _small(a) and _small(b):
            return a.graph.of(a.data * b.data)
        for first, second in ((a, b), (b, a)):
            if first.kind == "negative" or (first.kind == "number" and first.data == -1):
                return -(-first * second)
        return a**2 if a is b else a.graph.node("multiply", a, b)

    def __truediv__(self, other: Operand) -> "Node":
        from .stable import quotient

        return quotient(self, self.graph.of(other))

    def __pow__(self, other: Operand) -> "Node":
        from .stable import real_power

        p = self.graph.of(other)
        if not _small(p):
            return real_power(self, p)
        if p.data < 0:
            return (1 / self) ** -p.data
        return (
            [self.graph.one, self][int(p.data)]
            if p.data < 2
            else self.graph.node("whole_power", self, data=int(p.data))
        )

    def __sub__(self, other: Operand) -> "Node":
        return self.graph.zero if other is self else self + -self.graph.of(other)

    def __mod__(self, other: Operand) -> "Node":
        return self - other * (self // other)

    def __floordiv__(self, other: Operand) -> "Node":
        """A step at each multiple that is within reach."""
        divisor = self.graph.of(other)
        low, high = self.graph.range_of(self / divisor)
        if not (high - low < _MOST_PIECES and self.graph.range_of(divisor)[0] > 0):
            raise Unprovable
        steps = range(math.floor(low) + 1, math.floor(high) + 1)
        return sum((self >= divisor * k for k in steps), self.graph.of(math.floor(low)))

    def __ge__(self, other: "Node | float") -> "Node":
        return _compared(self, self.graph.of(other), strict=False)

    def __le__(self, other: "Node | float") -> "Node":
        return self.graph.of(other) >= self

    def __gt__(self, other: "Node | float") -> "Node":
        return _compared(self, self.graph.of(other), strict=True)

    def __lt__(self, other: "Node | float") -> "Node":
        return self.graph.of(other) > self

    def __eq__(self, other: Operand) -> "Node":  # type: ignore[override]
        return (self >= self.graph.of(other)) * (self <= self.graph.of(other))

    def __ne__(self, other: Operand) -> "Node":  # type: ignore[override]
        return ~(self == other)

    def __invert__(self) -> "Node":
        return 1 - self

    def __or__(self, other: Operand) -> "Node":
        return ~(~self * ~self.graph.of(other))

    def __abs__(self) -> "Node":
        zero = self.graph.zero
        return choose(self, zero, choose(zero, self, zero, self), -self)

    def __rsub__(self, other: Operand) -> "Node":
        return self.graph.of(other) - self

    def __rtruediv__(self, other: Operand) -> "Node":
        return self.graph.of(other) / self

    def __rpow__(self, other: Operand) -> "Node":
        return self.graph.of(other) ** self

    def __rmod__(self, other: Operand) -> "Node":
        return self.graph.of(other) % self

    __radd__, __rmul__, __and__, __rand__, __ror__ = __add__, __mul__, __mul__, __mul__, __or__

    def __pos__(self) -> "Node":
        return self

    def __hash__(self) -> int:
        return self.id

    def __bool__(self) -> NoReturn:
        raise Unprovable

    def apply(self, name: str) -> "Node":
        return self.graph.node(name, self)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Operand, **options: object
    ) -> "Node":
        name = ufunc.__name__
        if method != "__call__" or options or name not in {*_UFUNCS, *intervals.FUNCTIONS}:
            raise Unprovable
        return _UFUNCS[name](*map(self.graph.of, inputs)) if name in _UFUNCS else self.apply(name)

    def __array_function__(self, function: object, types: object, args: Any, kwargs: Any) -> "Node":
        if function is np.clip:
            given = dict(zip(("a", "a_min", "a_max"), args)) | kwargs
            result = given.pop("a")
            for name, limit in given.items():
                bound = {"a_min": np.maximum, "a_max": np.minimum}[name]
                result = result if limit is None else bound(result, limit)
            return result
        if function is not np.where:
            raise Unprovable
        test, a, b = map(self.graph.of, args)
        result = _where(truth := test != 0, a, b)
        self.graph.domains[result.id] = _where(truth, domain(a), domain(b))
        return result

    # pandas leaves arithmetic with a node to the node.
    __pandas_priority__ = 10_000


def _small(node: Node) -> bool:
    """Whether it is a whole number whose sums and products are exact."""
    return node.kind == "number" and abs(node.data) < 2**20 and node.data % 1 == 0


def choose(left: Node, right: Node, a: Node, b: Node, strict: bool = False) -> Node:
    """a where left >= right, or left > right if `strict`, and b elsewhere.

    Both orders of a pair share one switch, so that their cases agree.
    """
    if a is b:
        return a
    if left.id < right.id:
        return choose(right, left, b, a, not strict)
    return left.graph.node("choose", left - right, a, b, data=strict)


def _where(truth: Node, a: Node, b: Node) -> Node:
    """For a `truth` that is 0 or 1."""
    return a if truth is truth.graph.one else choose(truth, truth.graph.of(0.5), a, b)


def _compared(left: Node, right: Node, strict: bool) -> Node:
    """1 or 0. As with floats, a comparison with NaN is false."""
    graph = left.graph
    result = choose(left, right, graph.one, graph.zero, strict) * domain(left) * domain(right)
    graph.domains[result.id] = graph.one
    return result


def domain(node: Node) -> Node:
    """1 where the node has a value, and 0 where a root, logarithm or arcsine in it has none."""
    graph = node.graph
    if node.id not in graph.domains:
        result = math.prod(map(domain, node.arguments), start=graph.one)
        if node.kind in _DOMAINS:
            x, (least, most) = node.arguments[0], _DOMAINS[node.kind]
            low, high = graph.range_of(x)
            if node.kind == "power" and not low >= 0:
                smallest, largest = graph.range_of(node.arguments[1])
                if math.ceil(smallest) <= largest:
                    raise Unprovable
            result = result if low >= least else result * (x >= least)
            result = result if high <= most or most == math.inf else result * (x <= most)
        graph.domains[node.id] = result
    return graph.domains[node.id]


_UFUNCS: dict[str, Callable[..., Node]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "remainder": operator.mod,
    "floor_divide": operator.floordiv,
    "negative": operator.neg,
    "absolute": abs,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    # Where either is NaN, a formula has no row, and an expression takes the second.
    "minimum": lambda a, b: _where(domain(a) * domain(b), choose(b, a, a, b), b),
    "maximum": lambda a, b: _where(domain(a) * domain(b), choose(a, b, a, b), b),
    "fmax": lambda a, b: _where(domain(a), _where(domain(b), choose(a, b, a, b), a), b),
    "floor": lambda a: a // 1,
    "sign": lambda a: choose(a, a.graph.zero, a.graph.one, -(a < 0), strict=True),
    "square": lambda a: a**2,
    "sqrt": lambda a: a**0.5,
    "exp2": lambda a: 2**a,
    "log2": lambda a: a.apply("log") / a.graph.of(2).apply("log"),
    "log10": lambda a: a.apply("log") / a.graph.of(10).apply("log"),
    "arccos": lambda a: 2 * a.graph.one.apply("arctan") - a.apply("arcsin"),
}
