"""From options and files to the arguments of a Problem."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import typer

from ..checks import choice
from ..criteria.compound import CriterionLike
from ..criteria.family import AOptimal, DOptimal, EOptimal
from ..errors import DesignError
from ..files.reading import read_lines
from ..models.attach import SpaceLike
from ..models.formula_text import uses_every_column
from ..models.glm import GLM
from ..models.prior import Prior, Theta
from ..spaces.finite import Grid
from ..spaces.shapes import Box, Mixture
from .factors import Factor, FactorRows, factor_from, factors_in


@dataclass(frozen=True)
class Reader:
    """Reads every file of one command in the same way."""

    model: str
    categorical: list[str]
    encoding: str | None
    decimal: str | None
    sheet: str | None

    def __call__(self, path: Path, like: pd.DataFrame | None = None) -> pd.DataFrame:
        """Columns that are labels in `like` are labels here too, even if they look like numbers."""
        labels = [
            *self.categorical,
            *(like.select_dtypes(exclude="number") if like is not None else ()),
        ]
        return read_lines(path, labels, self.encoding, self.decimal, self.sheet, self._needed)

    def _needed(self, name: str) -> bool:
        uses = re.findall(rf"(\bC\(\s*`?)?(?<!\w){re.escape(name)}(?!\w)", self.model)
        return (
            uses_every_column(self.model)
            or name == "weight"
            or any(not wrapped for wrapped in uses)
        )


def factors_from(options: list[str] | None, path: Path | None, read: Reader) -> FactorRows:
    """The factors of the table and then of the options."""
    rows = FactorRows([], {}, {})
    if path:
        rows = factors_in(path, read.categorical, read.encoding, read.decimal, read.sheet)
    rows.listed.extend(factor_from(text, read.categorical) for text in options or ())
    for name, count in Counter(name for name, _ in rows.listed).items():
        if count > 1:
            raise DesignError(f"A factor is given twice: `{name}`.")
    return rows


def space_from(
    table: pd.DataFrame | None,
    factors: dict[str, Factor],
    where: str | None,
    mixture: bool,
    total: float | None,
) -> SpaceLike:
    if (table is None) == (not factors):
        raise typer.BadParameter(
            "give the candidates either as a file or with --factor or --factors."
        )
    if table is not None:
        if where or mixture or total is not None:
            raise typer.BadParameter(
                "--where, --mixture and --total go with --factor, not with a file."
            )
        return table
    if total is not None:
        if "total" in factors:
            raise DesignError("With --total, no factor may be called `total`. Rename it.")
        fixed = {n: v[0] for n, v in factors.items() if len(v) == 1 and not isinstance(v[0], str)}
        return Mixture(where=where, total=total, **(factors | fixed))
    continuous = any(isinstance(levels, tuple) for levels in factors.values())
    return (Mixture if mixture else Box if continuous else Grid)(where=where, **factors)


def criterion_from(letter: str, of: list[str] | None) -> CriterionLike:
    letter = choice(
        letter.upper(), "--criterion with --of" if of else "--criterion", "DAE" if of else "DAEIG"
    )
    return {"D": DOptimal, "A": AOptimal, "E": EOptimal}[letter](of) if of else letter


def model_from(formula: str, family: str | None, link: str | None, guesses: list[str]) -> str | GLM:
    if (family is None) != (not guesses) or (link and family is None):
        raise typer.BadParameter("a GLM needs both --family and --guess, for its coefficients.")
    return formula if family is None else GLM(formula, family, _theta(guesses), link)


def _theta(guesses: list[str]) -> Theta:
    """Ranges make a uniform prior."""
    if not any("=" in text for text in guesses):
        return [_guess(item, 1)[0] for text in guesses for item in text.split(",")]
    named: dict[str, list[float]] = {}
    # A parameter's name may have commas and equals signs of its own, within brackets.
    for item in (
        item for text in guesses for item in re.split(r"(?<=[\d.]),(?![^(\[]*[)\]])", text)
    ):
        name, _, value = (part.strip() for part in item.rpartition("="))
        if not name or name in named:
            raise DesignError(f"--guess needs NAME=VALUE, once for each parameter, not {item!r}.")
        named[name] = _guess(value, 2)
    if all(len(values) == 1 for values in named.values()):
        return {name: values[0] for name, values in named.items()}
    return Prior.uniform(**{n: (v[0], v[1]) if len(v) == 2 else v[0] for n, v in named.items()})


def _guess(text: str, most: int) -> list[float]:
    numbers = pd.to_numeric(pd.Series(text.split(":")), errors="coerce")
    if numbers.isna().any() or len(numbers) > most:
        raise DesignError(f"--guess needs a number, or NAME=LOW:HIGH, not {text!r}.")
    return list(numbers.astype(float))
