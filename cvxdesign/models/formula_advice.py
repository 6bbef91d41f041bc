"""Why a formula's column cannot be estimated, and a change that will help."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..checks import counted
from ..spaces.base import FiniteSpace, Space
from ..spaces.unlisted import Unlisted
from .base import numeric_column

# Sums that differ by less than this share are the same.
_CONSTANT = 1e-9
# An error names at most so many empty cells.
_MOST_CELLS = 4


class Term(NamedTuple):
    """One column: its name, the factors in it, and those of them that are categorical."""

    name: str
    factors: list[str]
    categorical: list[str]


def why_aliased(terms: Sequence[Term], column: int, others: dict[int, float], space: Space) -> str:
    """`others` are the earlier columns that determine this one, with their coefficients."""
    term, table = terms[column], space.specimen()
    listed = isinstance(space, FiniteSpace)
    partners = ", ".join(
        f"`{terms[i].name}`" if terms[i].factors else "the intercept" for i in others
    )
    fact = f"`{term.name}` cannot be told from {partners}" if others else f"`{term.name}` is zero"
    involved = [terms[i] for i in [*others, column]]
    if cells := _empty_cells(table, term.categorical):
        more = "Add those settings" if listed else "Allow those settings"
        return (
            f"The term {':'.join(term.categorical)} has empty cells: no setting has {cells}. "
            f"{more}, or join these factors into one whose levels are the cells that exist."
        )
    if others and (advice := _about_a_sum(terms, involved, table)):
        return advice
    if others and len(term.factors) == 1:
        (factor,) = term.factors
        columns = sum(set(other.factors) <= {factor} for other in terms[: column + 1])
        if (count := table[factor].nunique()) < columns:
            levels = counted(count, "level")
            return f"{fact}: {factor} has only {levels}. Add a level or drop the term."
    if isinstance(space, Unlisted):
        return (
            f"{fact} at all {len(table):,} settings that were sampled. Drop the term, or give a "
            "table of candidates."
        )
    if not listed:
        return f"{fact} throughout the region. Drop the term."
    if not others:
        return f"{fact} at every candidate. Add candidates or drop the term."
    return f"{fact} on these candidates. Add candidates that separate them, or drop the term."


def _empty_cells(table: pd.DataFrame, factors: list[str]) -> str:
    """The first few combinations of levels that no setting has."""
    if len(factors) < 2:
        return ""
    present = set(table[factors].drop_duplicates().itertuples(index=False, name=None))
    cells = itertools.product(*(table[name].unique() for name in factors))
    empty = list(itertools.islice((c for c in cells if c not in present), _MOST_CELLS + 1))
    named = [" with ".join(f"{n} = {v}" for n, v in zip(factors, cell)) for cell in empty]
    return "; or ".join(named[:_MOST_CELLS]) + ("; and more" if len(empty) > _MOST_CELLS else "")


def _about_a_sum(terms: Sequence[Term], involved: Sequence[Term], table: pd.DataFrame) -> str:
    """Advice for numeric factors with a constant sum, or nothing if they have none."""
    last = involved[-1]
    numeric = [f for term in involved for f in term.factors if f not in term.categorical]
    everywhere = [f for f in numeric if all(f in term.factors for term in involved)]
    for chosen in (numeric, [factor for factor in numeric if factor not in everywhere]):
        parts = list(dict.fromkeys(chosen))
        total = np.sum([numeric_column(table, name) for name in parts], axis=0)
        if len(parts) > 1 and np.ptp(total) < _CONSTANT * np.abs(total).max():
            break
    else:
        return ""
    fact = f"The sum {' + '.join(parts)} is {total[0]:.6g} at every setting"
    plain = all(term.name in parts or not term.factors or term.categorical for term in involved)
    main_effects = plain and all(len(term.factors) <= 1 for term in involved)
    has_intercept = any(not term.factors for term in terms)
    # Without an intercept, a categorical factor gets a column for every level, which brings one.
    if main_effects and any(term.categorical == term.factors != [] for term in terms):
        also = "" if has_intercept else " and the `0 +`"
        return (
            f"{fact}, and the levels of a categorical factor carry a constant too, so more "
            f"settings cannot help. Drop `{parts[-1]}`{also}."
        )
    if main_effects and has_intercept:
        return f"{fact}, so it cannot be told from the intercept. Start the formula with `0 +`."
    return f"{fact}, so `{last.name}` follows from other terms on any such settings. Drop the term."
