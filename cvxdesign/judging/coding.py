"""The same model in coded units, where the test of a term depends on no unit and no contrast.

A term's columns are its numeric ingredients, coded, times orthogonal contrasts of its categories.
Coding x in x:y brings in y, so an ingredient is coded only as far as the model stays the same.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from ..checks import Array
from ..models.formula import FormulaModel
from ..models.formula_terms import FormulaTerm, Ingredient
from .span import Span, axes_of
from .units import Coded, Units, linear_in, sample_of


@dataclass(frozen=True)
class Term:
    """A term in coded units.

    Its last columns are a numeric part times contrasts of factors with so many `levels`. `reach`
    has values of that part over the space, its extremes among them.
    """

    name: str
    columns: Array
    levels: tuple[int, ...]
    reach: Array


@dataclass(frozen=True)
class Coding:
    """`columns` are (runs, p): those of the `terms`, and then any constant.

    Each term's test is that its (q, p) `hypotheses` times the coefficients are zero. `raw` takes
    the coded coefficients to the user's, with further columns for what no setting can tell.
    """

    terms: list[Term]
    columns: Array
    hypotheses: list[Array]
    raw: Array


def contrasts(levels: int) -> Array:
    """(levels, levels - 1): orthogonal, with mean 0 and mean square 1."""
    return np.asarray(helmert(levels).T * math.sqrt(levels))


def coding_of(model: FormulaModel, runs: pd.DataFrame) -> Coding:
    table, stated, units = _beside_space(model, runs)
    raw = model.rows(table)[0, :, 0]
    span, ones = Span(raw), np.ones((len(table), 1))
    constant = [ones] if span.holds(ones) and not units.components else []
    stated = [term for term in stated if term.ingredients]
    as_stated = [_as_stated(term, raw, units.inside) for term in stated]
    terms = [a or b for a, b in zip(_coded_terms(stated, units, span.holds), as_stated)]
    columns = np.hstack([term.columns for term in terms] + constant)
    if axes_of(columns).shape[1] < span.rank:  # as when I(x + y) and x:y are coded alike
        terms = as_stated
        columns = np.hstack([term.columns for term in terms] + constant)
    ends = np.cumsum([term.columns.shape[1] for term in terms], dtype=int)
    hypotheses = np.split(np.eye(columns.shape[1]), ends)[:-1]
    # Scheffe's coefficients hold the mean, so a component is tested against the others' average.
    blends = {k: hypotheses[k] for k, t in enumerate(stated) if linear_in(t) in units.components}
    for k, own in blends.items():
        hypotheses[k] = own - (sum(blends.values()) - own) / (len(blends) - 1)
    terms = [replace(term, columns=term.columns[units.inside :]) for term in terms]
    return Coding(terms, columns[units.inside :], hypotheses, span.coefficients(columns))


def fully_coded(model: FormulaModel, runs: pd.DataFrame) -> dict[str, Array]:
    """Each term's columns at the runs, coded whether or not the model has its lower terms."""
    _, stated, units = _beside_space(model, runs)
    terms = _coded_terms([term for term in stated if term.ingredients], units, lambda _: True)
    return {term.name: term.columns[units.inside :] for term in terms if term}


def _beside_space(
    model: FormulaModel, runs: pd.DataFrame
) -> tuple[pd.DataFrame, list[FormulaTerm], Units]:
    sample = sample_of(model)
    table = pd.concat([sample, runs[model.factors]], ignore_index=True)
    terms = model.terms(table)
    return table, terms, Units(model, table, len(sample), terms)


def _as_stated(term: FormulaTerm, raw: Array, inside: int) -> Term:
    columns = raw[:, term.columns] / (np.abs(raw[:inside, term.columns]).max() or 1)
    return Term(term.name, columns, (), columns[:inside])


def _coded_terms(
    terms: list[FormulaTerm], units: Units, allowed: Callable[[Array], bool]
) -> list[Term | None]:
    """A term takes in each of its margins that no earlier term has, as in `kind + kind:x`."""
    seen: set[frozenset[str]] = {frozenset()}
    ingredients = {part.code: part for term in terms for part in term.ingredients}
    codings = {code: units.codings(part) for code, part in ingredients.items() if not part.levels}
    found = []
    for term in terms:
        numeric = [part.code for part in term.ingredients if not part.levels]
        labels, margins = [part for part in term.ingredients if part.levels], []
        for size in range(len(labels) + 1):
            for some in itertools.combinations(labels, size):
                if (key := frozenset([*numeric, *(part.code for part in some)])) not in seen:
                    seen.add(key)
                    margins.append(some)
        choices = [codings[code] for code in numeric]
        found.append(_coded(term, choices, margins or [tuple(labels)], units.inside, allowed))
    return found


def _coded(
    term: FormulaTerm,
    choices: list[list[Coded]],
    margins: list[tuple[Ingredient, ...]],
    inside: int,
    allowed: Callable[[Array], bool],
) -> Term | None:
    """With the first allowed choice for each numeric ingredient. None if there is none."""
    ones = np.ones((len(term.ingredients[0].values), 1))
    categories = [
        _product([ones, *(contrasts(part.levels)[part.values] for part in some)])
        for some in margins
    ]

    def columns(chosen: list[Coded]) -> Array:
        return np.hstack([_product([*(c.values for c in chosen), part]) for part in categories])

    if not allowed(columns(chosen := [options[0] for options in choices])):
        chosen = [options[-1] for options in choices]
        if not allowed(columns(chosen)):
            return None
        for k, options in enumerate(choices):
            trials = ([*chosen[:k], option, *chosen[k + 1 :]] for option in options)
            chosen = next(trial for trial in trials if allowed(columns(trial)))
    if all(c.powers for c in chosen):
        powers = sum((c.powers for c in chosen if c.powers), Counter[str]())
        reach = np.array([[-1.0 if any(power % 2 for power in powers.values()) else 0.0], [1.0]])
    else:
        reach = _product(c.values[:inside] for c in chosen)
    return Term(term.name, columns(chosen), tuple(part.levels for part in margins[-1]), reach)


def _product(parts: Iterable[Array]) -> Array:
    """Every product of a column from each, with the last part's changing fastest."""
    return functools.reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), parts)
