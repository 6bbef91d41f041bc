"""Quotients and powers, in forms whose enclosures survive overflow and a dose of zero.

A logistic or Hill curve is often written with 1 / (A + E), where E is an exponential or a power.
Its derivatives are then infinity over infinity in the tails. As expit(log A - log E) / A, they
are not.
"""

import math

from .graph import Node, Unprovable


def factors(node: Node) -> list[Node]:
    """What a product multiplies."""
    if node.kind == "negative":
        return [node.graph.of(-1), *factors(node.arguments[0])]
    return [f for a in node.arguments for f in factors(a)] if node.kind == "multiply" else [node]


def _positive_constant(node: Node) -> bool:
    return not node.varies and node.graph.range_of(node)[0] > 0


def logarithm(node: Node) -> Node:
    """The logarithm of what is not negative, with constants and exponentials taken out."""
    if (taken_out := _exponent(node)) is not None:
        return taken_out
    if (parts := _saturating(node)) is not None:
        constant, _, exponent = parts
        return (log := constant.apply("log")) + (exponent - log).apply("softplus")
    if node.kind == "multiply" and any(map(_positive_constant, node.arguments)):
        return logarithm(node.arguments[0]) + logarithm(node.arguments[1])
    return -logarithm(node.arguments[0]) if node.kind == "reciprocal" else node.apply("log")


def _exponent(node: Node) -> Node | None:
    """v, if the node is plainly exp(v)."""
    if node.kind == "exp":
        return node.arguments[0]
    if node.kind == "power" and node.graph.range_of(node.arguments[0])[0] >= 0:
        return node.arguments[1] * logarithm(node.arguments[0])
    if node.kind == "multiply" and (parts := _constant_and_exponential(node)) is not None:
        constant, _, exponent = parts
        return constant.apply("log") + exponent
    return None


def _saturating(node: Node) -> tuple[Node, Node, Node] | None:
    """A, E and log E, if the node is a positive constant A plus an exponential E."""
    return _constant_and_exponential(node) if node.kind == "add" else None


def _constant_and_exponential(node: Node) -> tuple[Node, Node, Node] | None:
    """A, E and log E, if its two arguments are a positive constant A and an exponential E."""
    for constant, other in (node.arguments, node.arguments[::-1]):
        if other.varies and _positive_constant(constant) and (v := _exponent(other)) is not None:
            return constant, other, v
    return None


def quotient(top: Node, bottom: Node) -> Node:
    if bottom is bottom.graph.one:
        return top
    if bottom.kind == "exp":
        return top * (-bottom.arguments[0]).apply("exp")
    if bottom.kind == "whole_power" and _saturating(bottom.arguments[0]):
        return top / bottom.arguments[0] / bottom.arguments[0] ** (bottom.data - 1)
    if (parts := _saturating(bottom)) is None:
        return top * bottom.apply("reciprocal")
    constant, growing, exponent = parts
    excess, rest = exponent - logarithm(constant), factors(top)
    ids = [factor.id for factor in rest]
    if growing.id not in ids:
        return top * (-excess).apply("expit") / constant
    del rest[ids.index(growing.id)]
    return math.prod(rest, start=excess.apply("expit"))


def real_power(base: Node, exponent: Node) -> Node:
    if exponent.varies and not base.graph.range_of(base)[0] >= 0:
        raise Unprovable
    if exponent.varies or base.kind == "exp" or _saturating(base):
        return (exponent * logarithm(base)).apply("exp")
    return base.graph.node("power", base, exponent)
