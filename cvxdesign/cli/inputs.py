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
from ..spaces.finite import Grid
from ..spaces.shapes import Box, Mixture
from .factors import Factor, factor_from, factors_in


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


def factors_from(
    options: list[str] | None, path: Path | None, read: Reader
) -> tuple[dict[str, Factor], dict[str, float]]:
    """The factors of the table and then of the options, and the table's steps."""
    listed, steps = (
        factors_in(path, read.categorical, read.encoding, read.decimal, read.sheet)
        if path
        else ([], {})
    )
    listed += [factor_from(text, read.categorical) for text in options or ()]
    for name, count in Counter(name for name, _ in listed).items():
        if count > 1:
            raise DesignError(f"A factor is given twice: `{name}`.")
    return dict(listed), steps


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
