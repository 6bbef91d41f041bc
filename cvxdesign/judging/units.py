"""Coded units: -1 to 1 over each factor's range, and pseudo-components in Scheffe's models."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..checks import Array
from ..models.base import numeric_column
from ..models.formula import FormulaModel
from ..models.formula_terms import FormulaTerm, Ingredient
from ..spaces.regions import Region
from ..spaces.unlisted import stated_factors
from .span import CODED_NOISE, axes_of

# A sample of the space gives about so many numbers, and has so many settings for each parameter.
_NUMBERS, _PER_PARAMETER = 500_000, 4
# Components have a constant sum to this share of their ranges, even if thirds are typed as 0.333.
_TYPED_SUM = 0.01


class Coded(NamedTuple):
    """An ingredient's (settings, columns) values.

    If it is a product of variables that run from -1 to 1, `powers` has the power of each.
    """

    values: Array
    powers: Counter[str] | None = None


def sample_of(model: FormulaModel) -> pd.DataFrame:
    """The space's settings, or enough of them, with every level and the ends of every range."""
    table, m = model.space.specimen()[model.factors], len(model.names)
    if len(table) <= (most := max(_NUMBERS // m, _PER_PARAMETER * m)):
        return table
    chosen = [np.random.default_rng(0).choice(len(table), most, replace=False)]
    for name in model.factors:
        if name in model.categorical:
            chosen.append(np.flatnonzero(~table[name].duplicated()))
        else:
            values = numeric_column(table, name)
            chosen.append(np.array([values.argmin(), values.argmax()]))
    return table.iloc[np.unique(np.concatenate(chosen))]


class Units:
    """For a table of settings whose first `inside` rows stand for the space."""

    def __init__(
        self, model: FormulaModel, table: pd.DataFrame, inside: int, terms: Sequence[FormulaTerm]
    ) -> None:
        self.inside = inside
        raw = {n: numeric_column(table, n) for n in model.factors if n not in model.categorical}
        ends = {name: (x[:inside].min(), x[:inside].max()) for name, x in raw.items()}
        if isinstance(region := stated_factors(model.space), Region):
            stated = zip(region.continuous, region.low, region.high, region.mixed)
            ends |= {name: (low, high) for name, low, high, mixed in stated if not mixed}
        self._coded = {name: _between(x, *ends[name]) for name, x in raw.items()}
        self._shares: dict[str, Array] = {}
        if all(term.ingredients for term in terms):
            linear = [name for term in terms if (name := linear_in(term))]
            self._shares = _shares({name: raw[name] for name in linear}, inside)
        lows = {name: share[:inside].min() for name, share in self._shares.items()}
        room = 1 - sum(lows.values())
        self._coded |= {name: (self._shares[name] - low) / room for name, low in lows.items()}

    @property
    def components(self) -> list[str]:
        """The factors whose constant sum stands for the intercept."""
        return list(self._shares)

    def codings(self, ingredient: Ingredient) -> list[Coded]:
        """A numeric ingredient in coded units, then centred, and then only scaled."""
        values, degrees = ingredient.values, ingredient.degrees
        own = values[: self.inside]
        scaled = Coded(values / _or_one(np.abs(own).max(axis=0)))
        if values.shape[1] > 1:
            centred = values - own.mean(axis=0)
            axes = axes_of(centred / _or_one(np.abs(centred).max(axis=0)))
            return [Coded(axes * math.sqrt(len(axes))), scaled] if axes.size else [scaled]
        centred = _between(values, own.min(), own.max())
        others = [Coded(centred, Counter([ingredient.code])), scaled]
        if math.inf in degrees.values() or not degrees:
            return others
        powers = Counter({name: int(degree) for name, degree in degrees.items()})
        if self._shares.keys().isdisjoint(powers):
            return [Coded(_monomial(self._coded, powers), powers), *others]
        shares = self._coded | self._shares
        return [Coded(_monomial(self._coded, powers)), Coded(_monomial(shares, powers)), scaled]


def linear_in(term: FormulaTerm) -> str | None:
    """The factor, if the term is linear in one and has no other."""
    degrees = [item for ingredient in term.ingredients for item in ingredient.degrees.items()]
    return degrees[0][0] if len(degrees) == 1 and degrees[0][1] == 1 else None


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1)


def _between(values: Array, low: float, high: float) -> Array:
    coded = ((values - low) - (high - values)) / ((high - low) or 1)
    return np.where(np.abs(coded) > CODED_NOISE, coded, 0)


def _monomial(factors: dict[str, Array], powers: Counter[str]) -> Array:
    return np.prod([factors[name] ** power for name, power in powers.items()], axis=0)[:, None]


def _shares(factors: dict[str, Array], inside: int) -> dict[str, Array]:
    """Each component as a share of their total, if some of these factors have a constant sum."""
    if len(factors) < 2:
        return {}
    values = np.column_stack(list(factors.values()))
    values = values / _or_one(np.abs(values[:inside]).max(axis=0))
    shares = values * np.linalg.lstsq(values[:inside], np.ones(inside))[0]
    ranges = np.ptp(shares[:inside], axis=0)
    mixed = (ranges > _TYPED_SUM * ranges.max()) & (shares[:inside].min(axis=0) > -CODED_NOISE)
    miss = np.abs(shares[:inside, mixed].sum(axis=1) - 1).max()
    if mixed.sum() < 2 or miss > _TYPED_SUM * ranges[mixed].min():
        return {}
    return {name: share for name, share, kept in zip(factors, shares.T, mixed) if kept}
