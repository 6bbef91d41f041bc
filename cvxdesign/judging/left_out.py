"""The terms of a further formula that a model does not have."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DesignError
from ..models.base import column, numeric_column
from ..models.formula import FormulaModel
from ..models.formula_terms import FormulaTerm
from .span import Span
from .units import sample_of

# Settings for each column and beside those, so that no column lies in a span by chance.
_PER_COLUMN, _SPARE = 4, 200
# A raw column in a span leaves less than this share outside. The cube of a year leaves 1e-8.
_IN_SPAN = 1e-11


class LeftOut(NamedTuple):
    """The model with the further terms, and those of them that are new."""

    wider: FormulaModel
    terms: list[FormulaTerm]


def left_out(
    model: FormulaModel, formula: str, runs: pd.DataFrame, idle: Collection[str] = ()
) -> LeftOut:
    """A term is new unless the model makes it at every setting, whether or not in the space.

    So `x` is not new beside `poly(x, 2)`, and `I(x**2)` is new even if x has two levels.
    """
    if not isinstance(formula, str):
        raise DesignError(
            f'The terms left out must be a formula, such as "interactions", not {formula!r}.'
        )
    wider = model.extended(formula, idle)
    for name in wider.factors:
        column(runs, name)
    sample = sample_of(wider)
    table = pd.concat([_scattered(wider, sample), sample.iloc[:_SPARE]], ignore_index=True)
    try:
        own, further = (part.compute(table, "information")[0, :, 0] for part in (model, wider))
    except DesignError:  # a computed category has no level for a setting outside the space
        own, further = (part.rows(sample)[0, :, 0] for part in (model, wider))
    defined = np.isfinite(own).all(axis=1) & np.isfinite(further).all(axis=1)
    span, further = Span(own[defined]), further[defined]
    terms = [t for t in wider.terms(sample) if not span.holds(further[:, t.columns], _IN_SPAN)]
    return LeftOut(wider, terms)


def _scattered(model: FormulaModel, sample: pd.DataFrame) -> pd.DataFrame:
    """Each factor varies freely over its levels or its range, but blends keep their total."""
    rng, size = np.random.default_rng(0), _PER_COLUMN * len(model.names) + _SPARE
    columns, blends = {}, rng.integers(len(sample), size=size)
    for name in model.factors:
        if name in model.space._components:
            columns[name] = sample[name].to_numpy()[blends]
        elif name in model.categorical:
            levels = sample[name].drop_duplicates().to_numpy()
            columns[name] = levels[rng.permutation(size) % len(levels)]
        else:
            values = numeric_column(sample, name)
            columns[name] = rng.uniform(values.min(), values.max(), size)
    return pd.DataFrame(columns, index=range(size))
