"""Linear models from a formula."""

import ast
import contextlib
import re
from collections import Counter
from collections.abc import Collection, Iterable
from types import CodeType
from typing import Any, cast

import numpy as np
import pandas as pd
from formulaic import ModelMatrix, ModelSpec, SimpleFormula

from ..checks import Array, listing
from ..errors import DesignError
from ..labels import codes_of, distinct_levels, position_of
from ..spaces.base import Space
from ..spaces.tracing import TracedRegion
from .base import Model, Part, check_size, column, numeric_column, row_name
from .formula_advice import Term, why_aliased
from .formula_degrees import column_degrees
from .formula_size import check_columns
from .formula_terms import FormulaTerm, evaluated, terms_of
from .formula_text import ALIAS, CONTEXT, FormulaText
from .formula_tracing import traced_columns
from .rowwise import first_dependent, telling_rows

_PLAIN = {name: f for name, f in CONTEXT.items() if name != "bs"} | {"np": np, "I": lambda x: x}
# These see one row at a time, or remember what they learnt from the candidates.
_ROWWISE = {*CONTEXT, "I", "C", "center", "scale", "poly", "cc", "cr", "cs", "exp2"}
# A row computed alone must match the same row among the others to this share of its column.
_SAME_ROW = 1e-9


class FormulaModel(Model):
    """A formula whose coding is learnt from the candidates and reused on any other table."""

    def __init__(
        self, text: str, space: Space, base: FormulaText | None = None, idle: Collection[str] = ()
    ) -> None:
        self.space, self._text = space, FormulaText(text, space, base, idle)
        self._recipe = text, base, idle
        self.outcomes, columns = self._text.outcomes, self._text.columns
        specimen = space.specimen()
        forced = re.findall(r"\bC\(\s*_column(\d+)_\s*[,)]", self._text.code)
        self._levels: dict[str, pd.Index] = {}
        for j, name in enumerate(columns):
            if (levels := _levels(column(specimen, name), str(j) in forced)) is not None:
                check_size(len(levels) - 1)
                self._levels[name] = levels
        data = self._data(specimen)
        check_columns(self._text.formula, lambda node: _value(node, data))
        self._spec = self._materialise(self._text.formula, data, len(specimen)).model_spec
        self.names = self._parameter_names()
        if not self.names:
            raise DesignError(f"The formula `{text}` has no terms.")
        check_size(len(self.names))
        self._products, self.categorical = _products(self._spec), list(self._levels)
        self.degrees = column_degrees(self._spec, columns, self.categorical)
        if not all(_rowwise(f.expr) for term in self._spec.terms for f in term.factors):
            self._require_rowwise(specimen)

    def __reduce__(self) -> tuple[object, ...]:
        return FormulaModel, (self._recipe[0], self.space, *self._recipe[1:])

    def extended(self, text: str, idle: Collection[str] = ()) -> "FormulaModel":
        """With further terms, which are coded as they would be beside these."""
        return FormulaModel(text, self.space, self._text, idle)

    def terms(self, table: pd.DataFrame) -> list[FormulaTerm]:
        """Each term, with its ingredients' values at these settings."""
        return terms_of(self._spec, self._text, self._data(table), self.categorical)

    def _parameter_names(self) -> list[str]:
        """Distinct names, in which a whole number has lost the .0 that we gave it."""
        labels = {level for levels in self._levels.values() for level in levels}

        def whole(match: re.Match[str]) -> str:
            return match[0] if f"{match[2]}.0" in labels else f"{match[1]}{match[2]}]"

        names, seen = [], Counter[str]()
        for code in self._spec.column_names:
            name = self._text.plain(re.sub(r"(\[(?:[A-Z]\.)?)(-?\d+)\.0\]", whole, code))
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
        return names

    def _require_rowwise(self, specimen: pd.DataFrame) -> None:
        """Try some candidates, then settings between and beyond them, as a user's table may be."""
        tried = specimen.iloc[telling_rows(specimen, self.factors)]
        numeric = {n: numeric_column(tried, n) for n in self.factors if n not in self._levels}
        spread = np.linspace(-3, 4, len(tried))
        wider = {name: x.min() + (np.ptp(x) or 1) * spread for name, x in numeric.items()}

        def matrix(table: pd.DataFrame) -> Array:
            return self.compute(table, "information")[0, :, 0]

        found = first_dependent(matrix, tried, _SAME_ROW)
        if found is None:
            with contextlib.suppress(DesignError):
                both = pd.concat([tried, tried.assign(**wider)])
                found = first_dependent(matrix, both, _SAME_ROW)
        if found is not None:
            raise DesignError(
                f"`{self.names[found]}` depends on the other rows of the table. Use center(x) or "
                "scale(x), which remember the candidates' figures, or plain numbers."
            )

    def _data(self, table: pd.DataFrame) -> dict[str, Array | pd.Categorical]:
        columns = enumerate(self._text.columns)
        return {f"_column{j}_": self._coded(table, name) for j, name in columns}

    def _coded(self, table: pd.DataFrame, name: str) -> Array | pd.Categorical:
        if name not in self._levels:
            return numeric_column(table, name)
        values, levels = column(table, name), self._levels[name]
        codes = codes_of(values, levels)
        if (codes < 0).any():
            raise _unknown_level(name, values.to_numpy(), int(codes.argmin()), levels, table)
        if levels.dtype.kind in "iuf":
            return levels.to_numpy(dtype=float)[codes]
        return pd.Categorical.from_codes(codes, levels)

    def _materialise(
        self, formula: SimpleFormula | ModelSpec, data: dict[str, Any], size: int
    ) -> ModelMatrix:
        frame = pd.DataFrame(data, index=pd.RangeIndex(size), copy=False)
        try:
            with np.errstate(all="ignore"):
                matrix = formula.get_model_matrix(
                    frame, context=CONTEXT, output="numpy", na_action="ignore"
                )
            if matrix.dtype.kind not in "iubf" or len(matrix) != size:
                raise ValueError("a term does not give one real number for each row")
            return matrix
        except Exception as error:
            raise self._text.failure("evaluate", error) from None

    def _require_known_levels(self, data: dict[str, Any], table: pd.DataFrame) -> None:
        """Formulaic would code a new level of a computed factor as the reference level."""
        for code, (_, state) in self._spec.encoder_state.items():
            if "categories" in state and not re.fullmatch(r"(C\()?_column\d+_\)?", code):
                values = pd.Series(np.ravel(evaluated(code, self._spec, self._text, data)))
                if not (known := values.isin(state["categories"])).all():
                    name, at = self._text.plain(code), int(known.argmin())
                    raise _unknown_level(name, values.to_numpy(), at, state["categories"], table)

    def compute(self, table: pd.DataFrame, part: Part) -> Array:
        if part == "shift":
            return np.ones((1, len(table), 1, 1))
        data = self._data(table)
        if self._products is None:
            self._require_known_levels(data, table)
            matrix = self._materialise(self._spec, data, len(table))
            return np.asarray(matrix, dtype=float)[None, :, None]
        matrix, names = np.ones((len(self.names), len(table))), _PLAIN | data
        try:
            with np.errstate(all="ignore"):
                for row, factors in zip(matrix, self._products):
                    for factor in factors:
                        row *= eval(factor, names)
        except Exception as error:
            raise self._text.failure("evaluate", error) from None
        return matrix.T[None, :, None]

    def traced(self, region: TracedRegion, part: Part = "information") -> Array:
        if part == "shift":
            return np.array([[region.graph.one]])
        aliases = {f"_column{j}_": name for j, name in enumerate(self._text.columns)}
        nodes = {a: region.columns[n] for a, n in aliases.items() if n in region.region.continuous}
        levels = {a: self._coded(region.table, n) for a, n in aliases.items() if a not in nodes}
        return np.array([traced_columns(self._spec, region.graph, levels, nodes)])

    @property
    def factors(self) -> list[str]:
        return [name for name in self.space.names if name in self._text.columns]

    def positions(self, name: str) -> list[int]:
        """A term, such as a categorical factor, stands for all of its columns."""
        terms = self._spec.term_indices
        found = position_of(name, [self._text.plain(str(term)) for term in terms])
        return super().positions(name) or ([] if found is None else [*[*terms.values()][found]])

    def explain(self, column: int, others: dict[int, float]) -> str:
        terms = []
        for name, code in zip(self.names, self._spec.column_names):
            used = [self._text.columns[int(j)] for j in dict.fromkeys(ALIAS.findall(code))]
            terms.append(Term(name, used, [factor for factor in used if factor in self._levels]))
        return why_aliased(terms, column, others, self.space)


def _unknown_level(
    name: str, values: Array, at: int, levels: Iterable[object], table: pd.DataFrame
) -> DesignError:
    return DesignError(
        f"Unknown level `{values[at]}` of `{name}` at {row_name(table, at)}. "
        f"The known levels are {listing(levels)}."
    )


def _value(node: ast.expr, data: dict[str, Any]) -> Any:
    """A part of a factor, or None if it needs formulaic. That will name any mistake in it."""
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        return eval(compile(ast.Expression(node), "<formula>", "eval"), _PLAIN | data)


def _rowwise(code: str) -> bool:
    """Whether a factor is plainly free of the other rows. The rest must be tried."""
    for node in ast.walk(ast.parse(code)):
        match node:
            case ast.Call(func=ast.Name(id=name)) if name in _ROWWISE:
                continue
            case ast.Call(func=ast.Attribute(value=ast.Name(id="np"), attr=name)):
                function = getattr(np, name, None)
                if not isinstance(function, np.ufunc) or function.signature:
                    return False
            case ast.Attribute(value=ast.Name(id="np")):
                continue
            case ast.Call() | ast.Attribute() | ast.Subscript() | ast.MatMult() | ast.In():
                return False
    return True


def _products(spec: ModelSpec) -> list[list[CodeType]] | None:
    """Each column as a product of compiled factors, if the formula is plain arithmetic.

    A call to formulaic costs milliseconds, and the search of a region makes hundreds.
    """
    numeric = all(kind.value == "numerical" for kind, _ in spec.encoder_state.values())
    single = all(len(part.columns) == 1 for part in spec.structure)
    if not (numeric and single) or spec.transform_state:
        return None
    products = [
        [compile(f.expr, "<formula>", "eval") for f in part.term.factors] for part in spec.structure
    ]
    used = {name for factors in products for factor in factors for name in factor.co_names}
    plain = all(name in _PLAIN or ALIAS.fullmatch(name) for name in used)
    return products if plain else None


def _levels(values: pd.Series, forced: bool) -> pd.Index | None:
    """The levels in use if the column is categorical, in the order that sets its coding."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.remove_unused_categories().cat.categories
        return pd.Index(distinct_levels(levels), dtype=object, tupleize_cols=False)
    if values.dtype.kind in "iubfcmM" and not forced:
        return None
    try:
        codes, levels = values.factorize()
    except TypeError as error:
        raise DesignError(f"Column `{values.name}` must hold numbers or labels: {error}") from None
    numeric = pd.to_numeric(levels, errors="coerce").notna()[codes].mean()
    all_text = all(isinstance(level, str) for level in levels)
    # Mostly numbers means a numeric column with a slip in it, which reading it will name.
    if not forced and numeric > 0.5 and not (numeric == 1 and all_text):
        return None
    by_size = numeric == 1 and not any(isinstance(level, str) for level in levels)
    ordered = sorted(distinct_levels(levels), key=lambda v: cast(Any, v) if by_size else str(v))
    return pd.Index(ordered, tupleize_cols=False)
