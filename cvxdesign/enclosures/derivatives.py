"""Exact derivatives of a graph, as more nodes of it."""

import math
from collections.abc import Callable

from .graph import Node
from .stable import factors, logarithm


def _root_of_pi(x: Node) -> Node:
    return (4 * x.graph.one.apply("arctan")) ** 0.5


# Each function's derivative, from its argument x and its value y.
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "negative": lambda x, y: -x.graph.one,
    "reciprocal": lambda x, y: -(y**2),
    "whole_power": lambda x, y: y.data * x ** (y.data - 1),
    "expm1": lambda x, y: x.apply("exp"),
    "log": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (1 + x),
    "sin": lambda x, y: x.apply("cos"),
    "cos": lambda x, y: -x.apply("sin"),
    "tan": lambda x, y: 1 + y**2,
    "arcsin": lambda x, y: (1 - x**2) ** -0.5,
    "arctan": lambda x, y: 1 / (1 + x**2),
    "sinh": lambda x, y: x.apply("cosh"),
    "cosh": lambda x, y: x.apply("sinh"),
    "sech": lambda x, y: -y * x.apply("tanh"),
    "tanh": lambda x, y: x.apply("sech") ** 2,
    "erf": lambda x, y: 2 / _root_of_pi(x) * (-(x**2)).apply("exp"),
    "expit": lambda x, y: (0.5 * (0.5 * x).apply("sech")) ** 2,
    "softplus": lambda x, y: x.apply("expit"),
    "log_ndtr": lambda x, y: x.apply("mills"),
    "mills": lambda x, y: -y * (x + y),
    "log_cloglog": lambda x, y: x.apply("cloglog_ratio"),
    "cloglog_ratio": lambda x, y: y * (1 - x.apply("exp") - y),
}


class Derivative:
    """Differentiates nodes with respect to one variable or parameter.

    In a parameter, a choice is differentiated on the side that it takes. In a variable it becomes a
    `branch`, which has no value until its switch is decided.
    """

    def __init__(self, leaf: Node) -> None:
        self.leaf, self._known = leaf, {leaf.id: leaf.graph.one}

    def __call__(self, node: Node) -> Node:
        if self.leaf.id not in node.leaves:
            return node.graph.zero
        if node.id not in self._known:
            self._known[node.id] = self._rule(node, *node.arguments)
        return self._known[node.id]

    def _rule(self, node: Node, x: Node, *others: Node) -> Node:
        if node.kind == "add":
            return self(x) + self(others[0])
        if node.kind == "multiply":
            return self(x) * others[0] + x * self(others[0])
        if node.kind in ("choose", "branch"):
            a, b = map(self, others)
            if node.kind == "branch" or (self.leaf.varies and self.leaf.id in x.leaves):
                return node.graph.node("branch", x, a, b, data=node.data)
            return a if a is b else node.graph.node("choose", x, a, b, data=node.data)
        if node.kind == "exp":
            return self._of_exponential(node, x)
        if node.kind == "power":
            return self._of_power(node, x, others[0])
        return _SLOPES[node.kind](x, node) * self(x)

    def _of_exponential(self, node: Node, x: Node) -> Node:
        """exp(x) exp(v) is taken as exp(x + v), or Gompertz's curve would be 0 times infinity."""
        parts = factors(self(x)) if not self.leaf.varies else []
        logs = [_unbounded_log(part) for part in parts]
        inner = [log for log in logs if log is not None]
        if not inner:
            return node * self(x)
        rest = [part for part, log in zip(parts, logs) if log is None]
        return math.prod(rest, start=sum(inner, x).apply("exp"))

    def _of_power(self, node: Node, x: Node, p: Node) -> Node:
        """Where the base is a constant times a setting, no negative power of that is needed."""
        through_exponent = node * logarithm(x) * self(p)
        moving = [part for part in factors(x) if self.leaf.id in part.leaves]
        if any(part.varies for part in moving):
            return through_exponent + p * x ** (p - 1) * self(x)
        return through_exponent + node * p * sum(self(part) / part for part in moving)


def _unbounded_log(node: Node) -> Node | None:
    """The logarithm of an exponential, or of 1 over a setting that starts at 0."""
    if node.kind == "reciprocal" and node.graph.range_of(node.arguments[0])[0] == 0:
        return logarithm(node)
    return node.arguments[0] if node.kind == "exp" else None
