"""From the text of a formula to its terms, with guards against formulaic's silent surprises."""

import ast
import builtins
import functools
import re
from collections.abc import Collection, Iterator

import numpy as np
from formulaic import Formula, SimpleFormula
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Token
from formulaic.transforms import TRANSFORMS

from ..checks import unknown
from ..errors import DesignError
from ..expressions import FUNCTIONS, NAME, QUOTED, Expression
from ..labels import canonical, distinct_levels, spelt_as
from ..spaces.base import Space
from .formula_size import Bounded, check_terms
from .formula_words import WORD, spelt_out

ALIAS = re.compile(r"_column(\d+)_")
_EVERYTHING = r"(?<![\w)\]])\.(?!\w)"
# A search may step just beyond the settings from which a spline learnt its range.
_spline = functools.partial(TRANSFORMS["bs"], extrapolation="extend")
vars(_spline).update(vars(TRANSFORMS["bs"]))
# What a formula may use beside formulaic's own transforms, of which exp10 is x**10.
CONTEXT = FUNCTIONS | {"pi": np.pi, "bs": _spline, "exp10": lambda x: 10.0**x}


class FormulaText:
    """A formula over some names.

    Formulaic only ever sees aliases of the `columns` in use, so their names are never evaluated
    and may collide with its own (`C`, `I`). `outcomes` are the names to the left of `~`.

    The text may add to a `base` formula, and a word in it leaves out the `idle` factors.
    """

    def __init__(
        self, text: str, space: Space, base: "FormulaText | None" = None, idle: Collection[str] = ()
    ) -> None:
        self.text, self._names, self._space = text, space.names, space
        left, right = _sides(text)
        self.outcomes: list[str] = [name.strip("`") for name in re.findall(f"`[^`]*`|{NAME}", left)]
        self.outcomes.append(left.strip())
        self.outcomes += [*base.outcomes, *idle] if base else []
        self.columns: list[str] = list(base.columns) if base else []
        self.code: str = spelt_out(self._aliased(right), space, self.outcomes, self._alias)
        if not self.code.strip():
            raise DesignError("The formula is empty. Write `1` for an intercept alone.")
        if base:
            self.code = f"{base.code} + ({self.code})"
        check_terms(len(set(self.code.split("+"))))  # it would take seconds just to parse
        self.formula = self._parsed()

    def plain(self, code: str) -> str:
        """Code in the user's names."""

        def name(alias: re.Match[str]) -> str:
            return self.columns[j] if (j := int(alias[1])) < len(self.columns) else alias[0]

        return ALIAS.sub(name, code.replace(" ** ", "**"))

    def failure(self, verb: str, error: BaseException) -> DesignError:
        cause = self.plain((str(error) or type(error).__name__).splitlines()[0])
        return DesignError(f"Cannot {verb} the formula `{self.text}`: {cause}")

    def _alias(self, name: str) -> str:
        if (name := spelt_as(name, self._names)) not in self._names:
            raise unknown("column", name, self._names)
        if name not in self.columns:
            self.columns.append(name)
            check_terms(len(self.columns))
        return f"_column{self.columns.index(name)}_"

    def _replacement(self, match: re.Match[str]) -> str:
        token = match.group()
        if token == "^":
            return "**"
        if token == ".":
            others = [name for name in self._names if name not in self.outcomes]
            return f"({' + '.join(map(self._alias, others))})"
        if token[0] == "`" or token.startswith("Q("):
            return self._alias(token[1:-1] if token[0] == "`" else token[3:-2])
        if token[0] in "'\"":
            return token if token.isascii() else self._label(token)
        is_name = spelt_as(token, self._names) in self._names
        if ALIAS.fullmatch(token) and not is_name:
            raise unknown("column", token, self._names)
        return self._alias(token) if is_name else token

    def _label(self, quoted: str) -> str:
        """A label in quotes, spelt as its level is."""
        columns = self._space.specimen().select_dtypes(exclude="number")
        for level in distinct_levels(v for name in columns for v in columns[name].unique()):
            if isinstance(level, str) and canonical(level) == canonical(quoted[1:-1]):
                return repr(level)
        return quoted

    def _aliased(self, text: str) -> str:
        words = [*map(re.escape, sorted(_unusual(self._names), key=len, reverse=True)), NAME]
        # A name before a bracket is a function, and one before a single = is a keyword.
        name = rf"(?<![\w.])(?:{'|'.join(words)})(?!\w|\s*\(|\s*=[^=])"
        pattern = rf"""\bQ\(['"][^'"]*['"]\)|{QUOTED}|{name}|\^|{_EVERYTHING}"""
        return re.sub(pattern, self._replacement, text)

    def _parsed(self) -> SimpleFormula:
        try:
            parser = DefaultFormulaParser(operator_resolver=Bounded())
            formula, tree = Formula(self.code, _parser=parser), parser.get_ast(self.code)
            if not isinstance(formula, SimpleFormula):
                raise ValueError("it has several parts, and `|` has no meaning here")
            factors = dict.fromkeys(factor for term in formula for factor in term.factors)
            used = [n for f in factors if f.eval_method.value == "python" for n in names_in(f.expr)]
            for node in _operations(tree):
                self._refuse_vanishing_power(node)
        except DesignError:
            raise
        except Exception as error:
            raise self.failure("read", error) from None
        for factor in factors:
            if factor.eval_method.value == "lookup" and not ALIAS.fullmatch(factor.expr):
                raise unknown("column", factor.expr, self._names)
        for name in used:
            known = name in TRANSFORMS or name in CONTEXT or hasattr(builtins, name)
            if not (known or ALIAS.fullmatch(name)):
                raise unknown("column or function", name, self._names)
        return formula

    def _refuse_vanishing_power(self, node: ASTNode) -> None:
        """In a formula, x**2, x*x and x:x all mean plain x, which is never what was meant."""
        if len(node.args) != 2 or node.operator.symbol not in ("**", "*", ":"):
            return
        left, right = map(_single_term, node.args)
        power = node.operator.symbol == "**"
        repeated = left if power and right != ["1"] else [f for f in left if f in right]
        if repeated:
            base = self.plain("*".join(repeated))
            base = f"({base})" if len(repeated) > 1 else base
            meant = f"{base}**{right[0] if power and right else 2}"
            raise DesignError(
                f"In a formula, a term crossed with itself is just that term, so `{meant}` would "
                f"vanish. Write `I({meant})` for the power."
            )


def uses_every_column(text: str) -> bool:
    return bool(re.search(_EVERYTHING, text) or WORD.match(_sides(text)[1]))


def names_in(code: str) -> list[str]:
    nodes = list(ast.walk(ast.parse(code)))
    for node in nodes:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
            _refuse_endless(ast.unparse(node))
    return [node.id for node in nodes if isinstance(node, ast.Name)]


def _refuse_endless(power: str) -> None:
    """Python computes a power of whole numbers exactly, however long that takes."""
    expression = Expression(power, "the formula's power")
    if not expression.names and np.isinf(expression.evaluate({})):
        raise ValueError("a power in it is too large")


def _sides(text: str) -> tuple[str, str]:
    """Either side of the last ~ that stands outside brackets and quotes."""
    depth, at = 0, -1
    for token in re.finditer(rf"{QUOTED}|[~()\[\]{{}}]", text):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        at = token.start() if token[0] == "~" and not depth else at
    return text[: max(at, 0)], text[at + 1 :]


def _unusual(names: Collection[str]) -> list[str]:
    """The names that need no backticks, although NAME does not match them."""
    usable = [n for n in names if n.isidentifier() or re.fullmatch(rf"{NAME}([ .]\w+)+", n)]
    return [name for name in usable if not re.fullmatch(NAME, name)]


def _operations(tree: ASTNode | Token) -> Iterator[ASTNode]:
    waiting = [tree]
    while waiting:
        if isinstance(node := waiting.pop(), ASTNode):
            waiting += node.args
            yield node


def _single_term(node: ASTNode | Token) -> list[str]:
    """The factors of a single term, or nothing if the node is a sum of terms."""
    if not hasattr(node, "args"):
        return [str(node.token)]
    if node.operator.symbol == ":" and all(parts := list(map(_single_term, node.args))):
        return [factor for part in parts for factor in part]
    return []
