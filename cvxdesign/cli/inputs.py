"""From options and files to the arguments of a Problem."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import typer

from ..checks import choice, number, valid_text, whole
from ..criteria.compound import CriterionLike
from ..criteria.family import AOptimal, DOptimal, EOptimal
from ..errors import DesignError
from ..files.reading import read_lines
from ..models.attach import SpaceLike
from ..models.formula_text import uses_every_column
from ..spaces.finite import Grid
from ..spaces.shapes import Box, Mixture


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


def _factor(text: str, labels: list[str]) -> tuple[str, Any]:
    name, equals, levels = (part.strip() for part in valid_text(text).partition("="))
    if not (name and equals and levels) or name == "where":
        raise DesignError(f"--factor needs NAME=LEVELS, as in x=-1,0,1, not {text!r}.")
    ranged = ":" in levels and "," not in levels
    items = [item.strip() for item in levels.split(":" if ranged else ",")]
    if name in labels and not ranged and all(items):
        return name, items
    numbers = pd.to_numeric(pd.Series(items), errors="coerce")
    if ranged and np.isfinite(numbers).all() and len(items) <= 3:
        low, high, *count = numbers.tolist()
        if not count:
            return name, (low, high)
        size = whole(
            number(count[0], "The number of levels", at_most=1e6), "The number of levels", 2
        )
        sums = (low * (size - 1 - step) + high * step for step in range(size))
        return name, [float(f"{total / (size - 1):.13g}") for total in sums]
    if ranged or "" in items or 0 < numbers.notna().sum() < len(items):
        raise DesignError(
            f"Cannot read the levels in {text!r}: give all numbers, all labels, or "
            "LOW:HIGH[:COUNT]."
        )
    return name, numbers.tolist() if numbers.notna().all() else items


def space_from(
    table: pd.DataFrame | None,
    factors: list[str] | None,
    where: str | None,
    mixture: bool,
    labels: list[str],
) -> SpaceLike:
    if (table is None) == (not factors):
        raise typer.BadParameter("give the candidates either as a file or with --factor.")
    if table is not None:
        if where or mixture:
            raise typer.BadParameter("--where and --mixture go with --factor, not with a file.")
        return table
    given = dict(_factor(text, labels) for text in factors or ())
    if len(given) < len(factors or ()):
        raise DesignError("A factor is given twice.")
    continuous = any(isinstance(levels, tuple) for levels in given.values())
    return (Mixture if mixture else Box if continuous else Grid)(where=where, **given)


def criterion_from(letter: str, of: list[str] | None) -> CriterionLike:
    letter = choice(
        letter.upper(), "--criterion with --of" if of else "--criterion", "DAE" if of else "DAEIG"
    )
    return {"D": DOptimal, "A": AOptimal, "E": EOptimal}[letter](of) if of else letter
