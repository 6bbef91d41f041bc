"""The degree of each column of a formula in each factor, read from its code."""

import ast
import functools
import math
from collections.abc import Collection, Sequence
from typing import TypeAlias

from formulaic import ModelSpec

from .formula_text import ALIAS

# By factor. Too high a degree is safe, and too low a one would falsify a bound.
Degrees: TypeAlias = dict[str, float]


def column_degrees(
    spec: ModelSpec, columns: Sequence[str], categorical: Collection[str]
) -> list[Degrees]:
    """`columns` are the factors that the aliases stand for."""
    of_factor = functools.cache(lambda code: factor_degrees(code, spec, columns, categorical))
    return [
        functools.reduce(_product, (of_factor(factor.expr) for factor in part.term.factors), {})
        for part in spec.structure
        for _ in part.columns
    ]


def factor_degrees(
    code: str, spec: ModelSpec, columns: Sequence[str], categorical: Collection[str]
) -> Degrees:
    """Those of one expression among the several that a term multiplies."""
    numeric = not is_categorical(code, spec)
    found = _degrees(ast.parse(code, mode="eval").body)
    # An alias may also hide in a string, where only formulaic would see it.
    named = {columns[int(j)]: found.get(f"_column{j}_") for j in ALIAS.findall(code)}
    return {
        name: degree if numeric and degree is not None and name not in categorical else math.inf
        for name, degree in named.items()
    }


def is_categorical(code: str, spec: ModelSpec) -> bool:
    return code in spec.encoder_state and spec.encoder_state[code][0].value == "categorical"


def _product(a: Degrees, b: Degrees) -> Degrees:
    return {name: a.get(name, 0) + b.get(name, 0) for name in a | b}


def _degrees(node: ast.expr) -> Degrees:
    match node:
        case ast.Name(id=name) if ALIAS.fullmatch(name):
            return {name: 1}
        case (
            ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=inner)
            | ast.Call(func=ast.Name(id="I" | "center" | "scale"), args=[inner], keywords=[])
        ):
            return _degrees(inner)
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right):
            a, b = _degrees(left), _degrees(right)
            return {name: max(a.get(name, 0), b.get(name, 0)) for name in a | b}
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            return _product(_degrees(left), _degrees(right))
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            return _degrees(left) | dict.fromkeys(_degrees(right), math.inf)
        case (
            ast.BinOp(left=base, op=ast.Pow(), right=ast.Constant(value=int() as power))
            | ast.Call(func=ast.Name(id="poly"), args=[base, ast.Constant(value=int() as power)])
        ) if power > 0:
            return {name: degree * power for name, degree in _degrees(base).items()}
    names = (part.id for part in ast.walk(node) if isinstance(part, ast.Name))
    return dict.fromkeys(filter(ALIAS.fullmatch, names), math.inf)
