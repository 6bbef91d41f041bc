"""Count a formula's terms and columns, so that a huge one is refused before it is built."""

import ast
import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet, Term

from ..errors import DesignError
from .base import MAX_PARAMETERS

# A part of a formula may have more terms than the limit, since others may be subtracted from it.
_MOST_TERMS = 3 * MAX_PARAMETERS
# The argument that says how many columns a transform has. It comes second.
_WIDTHS = dict.fromkeys(["bs", "cc", "cr", "cs"], "df") | {"poly": "degree", "hashed": "levels"}


def check_terms(count: int) -> None:
    if count > _MOST_TERMS:
        raise DesignError(
            f"The formula expands to over {_MOST_TERMS:,} terms, and the limit is "
            f"{MAX_PARAMETERS} parameters."
        )


def _crossed(left: Iterable[Term], right: Iterable[Term]) -> OrderedSet:
    found: dict[Term, None] = {}
    for a, b in itertools.product(left, right):
        found.setdefault(a * b)
        check_terms(len(found))
    return OrderedSet(found)


def _power(terms: OrderedSet, exponent: OrderedSet) -> OrderedSet:
    """One crossing at a time. Formulaic would list every product before it drops the repeats."""
    if not (text := "+".join(map(str, exponent))).isdecimal() or not int(text):
        raise ValueError("the right-hand argument of `**` must be a positive integer")
    result = terms
    for _ in range(int(text) - 1):
        result, before = _crossed(result, terms), result
        if list(result) == list(before):
            break
    return result


class Bounded(DefaultOperatorResolver):
    """Formulaic's operators, with those that multiply terms held to the limit."""

    @property
    def operators(self) -> list[Operator]:
        ours = {":": _crossed, "*": lambda a, b: a | b | _crossed(a, b), "**": _power}
        operators = super().operators
        for operator in operators:
            operator._to_terms = ours.get(operator.symbol, operator._to_terms)
        return operators


def check_columns(formula: SimpleFormula, value_of: Callable[[ast.expr], Any]) -> None:
    """Refuse too many columns, given the value of any part of a factor, or None.

    A term spans every interaction of its categorical factors, each times its numeric ones.
    """
    factors = {factor for term in formula for factor in term.factors}
    shapes = {f: _shape(f.expr, value_of) for f in factors if f.eval_method.value != "literal"}
    spanned: dict[object, int] = {}
    for term in formula:
        own = [factor for factor in term.factors if factor in shapes]
        numeric = frozenset(factor for factor in own if not shapes[factor][1])
        coded = [factor for factor in own if shapes[factor][1] and shapes[factor][0] > 1]
        _check(math.prod(shapes[factor][0] for factor in own))
        width = math.prod(shapes[factor][0] for factor in numeric)
        for size in range(len(coded) + 1):
            for some in itertools.combinations(coded, size):
                spanned[numeric, frozenset(some)] = width * math.prod(
                    shapes[f][0] - 1 for f in some
                )
        _check(sum(spanned.values()))


def _check(columns: int) -> None:
    if columns > MAX_PARAMETERS:
        raise DesignError(
            f"The formula has at least {columns:,} parameters, and the limit is {MAX_PARAMETERS}."
        )


def _shape(code: str, value_of: Callable[[ast.expr], Any]) -> tuple[int, bool]:
    """A factor's columns, or its levels, and whether it is categorical."""
    node = ast.parse(code, mode="eval").body
    match node:
        case ast.Call(func=ast.Name(id=name), args=arguments) if name in _WIDTHS:
            named = [word.value for word in node.keywords if word.arg == _WIDTHS[name]]
            width = next(map(value_of, arguments[1:2] + named), None)
            return max(width, 1) if isinstance(width, int) else 1, False
        case ast.Call(func=ast.Name(id="C"), args=[inner]):
            values, coded = value_of(inner), True
        case ast.Call(func=ast.Name(id="C")):  # its contrasts may have any number of columns
            return 1, False
        case _:
            values = value_of(node)
            coded = getattr(getattr(values, "dtype", None), "kind", "f") in "OU"
    return (len(pd.unique(values)), True) if coded and np.ndim(values) == 1 else (1, False)
