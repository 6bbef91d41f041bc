"""The usual polynomials by name: linear, interactions and quadratic."""

import itertools
import re
from collections.abc import Callable, Collection

import pandas as pd

from ..spaces.base import Space

# The word comes first, and further terms may be added to it or taken from it.
WORD = re.compile(r"\s*(linear|interactions|quadratic)\s*(?=$|[+-])")


def spelt_out(
    code: str, space: Space, outcomes: Collection[str], alias: Callable[[str], str]
) -> str:
    """A formula with its word replaced by terms in every factor that varies.

    A mixture gets Scheffe's polynomial, which has no intercept. A categorical factor brings one
    anyway, so then the last component is left out instead, which spans the same model.
    """
    if not (match := WORD.match(code)):
        return code
    table, word = space.specimen(), match[1]
    levels = {name: _count(table[name]) for name in space.names if name not in outcomes}
    factors = [name for name, count in levels.items() if count > 1]
    numeric = [name for name in factors if table[name].dtype.kind in "iuf"]
    components = [name for name in factors if name in space._components]
    process = [name for name in factors if name not in components]
    scheffe = bool(components) and numeric == factors
    if components and not scheffe:
        factors.remove(components.pop())
    squared = [name for name in process if name in numeric and levels[name] > 2]
    squared = squared if word == "quadratic" else []
    if word == "linear":
        terms = list(map(alias, factors))
    else:
        # Times the components, which have a constant sum, a process factor has its own effect too.
        terms = list(map(alias, components if scheffe else factors))
        terms += [f"I({alias(name)}**2)" for name in squared + ([] if scheffe else components)]
        terms += [f"{alias(a)}:{alias(b)}" for a, b in itertools.combinations(factors, 2)]
    return " + ".join(["0" if scheffe else "1", *terms]) + " " + code[match.end() :]


def _count(column: pd.Series) -> int:
    """The distinct values, which need not be hashable."""
    return int((column if column.dtype != object else column.map(str)).nunique(dropna=False))
