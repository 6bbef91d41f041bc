"""A formula's terms, taken apart into the expressions that they multiply."""

import functools
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from ..checks import Array
from .formula_degrees import Degrees, factor_degrees, is_categorical
from .formula_text import CONTEXT, FormulaText


class Ingredient(NamedTuple):
    """One of a term's expressions, such as `x`, `bs(x, df=4)` or `C(kind)`.

    `values` are (settings, columns) or, if it has `levels`, each setting's position among them.
    """

    code: str
    values: Array
    levels: int
    degrees: Degrees


class FormulaTerm(NamedTuple):
    """`columns` are positions among the parameters. The intercept has no ingredients."""

    name: str
    columns: list[int]
    ingredients: list[Ingredient]


def evaluated(code: str, spec: ModelSpec, text: FormulaText, data: Mapping[str, Any]) -> Any:
    """An expression's values before any contrasts, with what it learnt from the candidates."""
    if code in data:
        return data[code]
    names = TRANSFORMS | CONTEXT | {name: pd.Series(v) for name, v in data.items() if name in code}
    try:
        with np.errstate(all="ignore"):
            result = stateful_eval(code, names, {}, spec.transform_state, spec)
    except Exception as error:
        raise text.failure("evaluate", error) from None
    return getattr(result, "__wrapped__", result)


def terms_of(
    spec: ModelSpec, text: FormulaText, data: Mapping[str, Any], categorical: Collection[str]
) -> list[FormulaTerm]:
    @functools.cache
    def ingredient(code: str) -> Ingredient:
        values = evaluated(code, spec, text, data)
        degrees = factor_degrees(code, spec, text.columns, categorical)
        if is_categorical(code, spec):
            levels = pd.Index(spec.encoder_state[code][1]["categories"], tupleize_cols=False)
            return Ingredient(code, levels.get_indexer(np.ravel(values)), len(levels), degrees)
        columns = list(values.values()) if isinstance(values, dict) else [values]
        return Ingredient(code, np.column_stack(columns).astype(float), 0, degrees)

    return [
        FormulaTerm(
            text.plain(str(term)),
            list(columns),
            [ingredient(f.expr) for f in term.factors if f.eval_method.value != "literal"],
        )
        for term, columns in spec.term_indices.items()
        if columns
    ]
