"""Linear models from a formula, with guards against formulaic's silent surprises."""

import ast
import builtins
import re
import warnings
from types import CodeType

import numpy as np
import pandas as pd
from formulaic import Formula, ModelMatrix, ModelSpec, SimpleFormula
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Token
from formulaic.transforms import TRANSFORMS

from cvxdesign.checks import counted

from ..checks import Array, listing, squeeze, unknown
from ..errors import DesignError
from ..expressions import FUNCTIONS, QUOTED
from ..spaces.base import Space
from .base import Model, Part, check_size, column, numeric_column, row_name

_CONTEXT = {"pi": np.pi} | FUNCTIONS
_PLAIN = _CONTEXT | {"np": np, "I": lambda value: value}
_ALIAS = re.compile(r"_column(\d+)_")
# A row computed alone must match the same row among the others to this share of its column.
_SAME_ROW = 1e-9


class FormulaModel(Model):
    """A formula whose coding is learnt from the candidates and reused on any other table.

    Formulaic only ever sees aliases of the columns, so their names are never evaluated and may
    collide with its own (`C`, `I`).
    """

    def __init__(self, text: str, space: Space) -> None:
        self.text, self.space = text, space
        self._columns: list[str] = []
        code = self._alias(text.rpartition("~")[2])
        if not code.strip():
            raise DesignError("The formula is empty. Write `1` for an intercept alone.")
        formula = self._parse(code)
        specimen = space.specimen()
        forced = {self._columns[int(j)] for j in re.findall(r"\bC\(\s*_column(\d+)_\s*[,)]", code)}
        self._levels: dict[str, pd.Index] = {}
        for name in self._columns:
            if (levels := _levels(column(specimen, name), name in forced)) is not None:
                self._levels[name] = levels
        self._counts = {name: specimen[name].nunique() for name in self._columns}
        for name in self._levels:
            check_size(self._counts[name] - 1)
        fitted = self._materialise(formula, specimen)
        self._spec = fitted.model_spec
        self.names = [self._unalias(name) for name in self._spec.column_names]
        if not self.names:
            raise DesignError(f"The formula `{text}` has no terms.")
        check_size(len(self.names))
        self._terms = {
            self._unalias(str(term)): columns for term, columns in self._spec.term_indices.items()
        }
        self._products = _products(self._spec)
        some = np.unique([0, len(specimen) // 3])
        again = self.compute(specimen.iloc[some], "information")[0, :, 0]
        whole = np.asarray(fitted, dtype=float)
        size = np.abs(np.nan_to_num(whole[:: len(whole) // 50 + 1], posinf=0, neginf=0)).max(axis=0)
        differs = ~np.isclose(again, whole[some], _SAME_ROW, _SAME_ROW * size, equal_nan=True).all(
            axis=0
        )
        if differs.any():
            raise DesignError(
                f"`{self.names[differs.argmax()]}` depends on the other rows of the table. Use "
                "center(x) or scale(x), which remember the candidates' figures, or plain numbers."
            )

    def __reduce__(self) -> tuple[object, ...]:
        return FormulaModel, (self.text, self.space)

    def _alias(self, text: str) -> str:
        def alias(name: str) -> str:
            if name not in self.space.names:
                raise unknown("column", name, self.space.names)
            if name not in self._columns:
                self._columns.append(name)
            return f"_column{self._columns.index(name)}_"

        def replace(match: re.Match[str]) -> str:
            token = match.group()
            if token == "^":
                return "**"
            if token == ".":
                return f"({' + '.join(map(alias, self.space.names))})"
            if token[0] == "`" or token.startswith("Q("):
                return alias(token[1:-1] if token[0] == "`" else token[3:-2])
            return alias(token) if token in self.space.names and token[0] not in "'\"" else token

        spaced = [name for name in self.space.names if re.fullmatch(r"[^\W\d]\w*([ .]\w+)+", name)]
        words = [*map(re.escape, sorted(spaced, key=len, reverse=True)), r"[^\W\d]\w*"]
        # A name before a bracket is a function, and one before a single = is a keyword.
        name = rf"(?<![\w.])(?:{'|'.join(words)})(?!\w|\s*\(|\s*=[^=])"
        everything = r"(?<![\w)\]])\.(?!\w)"
        return re.sub(rf"""\bQ\(['"][^'"]*['"]\)|{QUOTED}|{name}|\^|{everything}""", replace, text)

    def _unalias(self, code: str) -> str:
        code = re.sub(r"(?<=\d)\.0\]", "]", code.replace(" ** ", "**"))
        return _ALIAS.sub(lambda match: self._columns[int(match[1])], code)

    def _parse(self, code: str) -> SimpleFormula:
        try:
            formula, tree = Formula(code), DefaultFormulaParser().get_ast(code)
            if not isinstance(formula, SimpleFormula):
                raise ValueError("it has several parts, and `|` has no meaning here")
            factors = [factor for term in formula for factor in term.factors]
        except Exception as error:
            cause = self._unalias(str(error).splitlines()[0])
            raise DesignError(f"Cannot read the formula `{self.text}`: {cause}") from None
        self._refuse_vanishing_powers(tree)
        for factor in factors:
            kind = factor.eval_method.value
            if kind == "lookup" and not _ALIAS.fullmatch(factor.expr):
                raise unknown("column", factor.expr, self.space.names)
            for node in ast.walk(ast.parse(factor.expr)) if kind == "python" else ():
                name = node.id if isinstance(node, ast.Name) else "np"
                known = name in TRANSFORMS or name in _CONTEXT or hasattr(builtins, name)
                if not (known or _ALIAS.fullmatch(name)):
                    raise unknown("column or function", name, self.space.names)
        return formula

    def _refuse_vanishing_powers(self, node: ASTNode | Token) -> None:
        """In a formula, x**2, x*x and x:x all mean plain x, which is never what was meant."""
        arguments = getattr(node, "args", ())
        for argument in arguments:
            self._refuse_vanishing_powers(argument)
        if len(arguments) != 2 or node.operator.symbol not in ("**", "*", ":"):
            return
        left, right = map(_single_term, arguments)
        power = node.operator.symbol == "**"
        repeated = left if power and right != ["1"] else [f for f in left if f in right]
        if repeated:
            base = self._unalias("*".join(repeated))
            base = f"({base})" if len(repeated) > 1 else base
            meant = f"{base}**{right[0] if power and right else 2}"
            raise DesignError(
                f"In a formula, a term crossed with itself is just that term, so `{meant}` would "
                f"vanish. Write `I({meant})` for the power."
            )

    def _materialise(self, formula: SimpleFormula | ModelSpec, table: pd.DataFrame) -> ModelMatrix:
        data = {f"_column{j}_": self._coded(table, name) for j, name in enumerate(self._columns)}
        frame = pd.DataFrame(data, index=pd.RangeIndex(len(table)), copy=False)
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                # Formulaic warns about an unknown level, then codes it as the reference level.
                warnings.filterwarnings("error", "Data has categories outside")
                return formula.get_model_matrix(
                    frame, context=_CONTEXT, output="numpy", na_action="ignore"
                )
        except Exception as error:
            cause = self._unalias(str(error).splitlines()[0])
            raise DesignError(f"Cannot evaluate the formula `{self.text}`: {cause}") from None

    def _coded(self, table: pd.DataFrame, name: str) -> Array | pd.Categorical:
        if name not in self._levels:
            return numeric_column(table, name)
        values, levels = column(table, name), self._levels[name]
        codes = levels.get_indexer(values)
        if (codes < 0).any() and (keys := levels.astype(object).map(_as_written)).is_unique:
            codes = keys.get_indexer(values.astype(object).map(_as_written))
        if (codes < 0).any():
            at = int(codes.argmin())
            raise DesignError(
                f"Unknown level `{values.iloc[at]}` of `{name}` at {row_name(table, at)}. "
                f"The candidates have {listing(levels)}."
            )
        if levels.dtype.kind in "iuf":
            return levels.to_numpy(dtype=float)[codes]
        return pd.Categorical.from_codes(codes, levels)

    def compute(self, table: pd.DataFrame, part: Part) -> Array:
        if part == "shift":
            return np.ones((1, len(table), 1, 1))
        if self._products is None:
            return np.asarray(self._materialise(self._spec, table), dtype=float)[None, :, None]
        names = {f"_column{j}_": self._coded(table, name) for j, name in enumerate(self._columns)}
        matrix = np.ones((len(self.names), len(table)))
        with np.errstate(all="ignore"):
            for row, factors in zip(matrix, self._products):
                for factor in factors:
                    row *= eval(factor, _PLAIN | names)
        return matrix.T[None, :, None]

    @property
    def factors(self) -> list[str]:
        return [name for name in self.space.names if name in self._columns]

    def positions(self, name: str) -> list[int]:
        """A term, such as a categorical factor, stands for all of its columns."""
        terms = {squeeze(term): columns for term, columns in self._terms.items()}
        return super().positions(name) or list(terms.get(squeeze(name), []))

    def explain(self, column: int, others: dict[int, float]) -> str:
        term = self.names[column]
        if not others:
            return f"`{term}` is zero at every candidate. Add candidates or drop the term."
        rest = {self.names[i]: c for i, c in others.items()}
        constant = rest.pop("Intercept", None)
        if constant and rest and np.allclose(list(rest.values()), -1):
            return (
                f"The sum {' + '.join([*rest, term])} is {constant:.6g} at every candidate, so it "
                "cannot be told from the intercept. Start the formula with `0 +` to drop that."
            )
        partners = ", ".join(["the intercept"] * bool(constant) + [f"`{name}`" for name in rest])
        used = [set(_ALIAS.findall(name)) for name in self._spec.column_names[: column + 1]]
        if len(used[-1]) == 1:
            factor = self._columns[int(min(used[-1]))]
            if (count := self._counts[factor]) < sum(other <= used[-1] for other in used):
                return (
                    f"`{term}` cannot be told from {partners}: {factor} has only "
                    f"{counted(count, 'level')}. Add a level or drop the term."
                )
        return (
            f"`{term}` cannot be told from {partners} on these candidates. "
            "Add candidates that separate them, or drop the term."
        )


def _products(spec: ModelSpec) -> list[list[CodeType]] | None:
    """Each column as a product of compiled factors, if the formula is plain arithmetic.

    A call to formulaic costs milliseconds, and the search of a region makes hundreds.
    """
    numeric = all(kind.value == "numerical" for kind, _ in spec.encoder_state.values())
    if (
        not numeric
        or spec.transform_state
        or any(len(part.columns) != 1 for part in spec.structure)
    ):
        return None
    products = [
        [compile(f.expr, "<formula>", "eval") for f in part.term.factors] for part in spec.structure
    ]
    used = {name for factors in products for factor in factors for name in factor.co_names}
    plain = all(name in _PLAIN or _ALIAS.fullmatch(name) for name in used)
    return products if plain else None


def _single_term(node: ASTNode | Token) -> list[str]:
    """The factors of a single term, or nothing if the node is a sum of terms."""
    if not hasattr(node, "args"):
        return [str(node.token)]
    if node.operator.symbol == ":" and all(parts := list(map(_single_term, node.args))):
        return [factor for part in parts for factor in part]
    return []


def _as_written(level: object) -> str:
    """A level as it survives a trip through a file, where "01" and 1 look alike."""
    try:
        return repr(float(str(level)))
    except ValueError:
        return str(level)


def _levels(values: pd.Series, forced: bool) -> pd.Index | None:
    """The levels in use if the column is categorical, in the order that sets its coding."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.remove_unused_categories().cat.categories
        return levels.astype(object)
    if values.dtype.kind in "iubfcmM" and not forced:
        return None
    levels = pd.Index(values.unique())
    numeric = pd.to_numeric(values, errors="coerce").notna().mean()
    all_text = all(isinstance(level, str) for level in levels)
    # Mostly numbers means a numeric column with a slip in it, which reading it will name.
    if not forced and numeric > 0.5 and not (numeric == 1 and all_text):
        return None
    return pd.Index(sorted(levels, key=None if numeric == 1 and not all_text else str))
