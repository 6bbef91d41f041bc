"""Factors as the command line states them: in options, or in a small table."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..checks import listing, number, valid_text, whole
from ..errors import DesignError
from ..files.reading import read_lines

# A range (low, high), or a list of levels.
Factor: TypeAlias = tuple[float, float] | list[float] | list[str]

_HEADINGS = {"factor": "name", "min": "low", "max": "high", "range": "levels", "values": "levels"}
# What the column `hard` may say. Anything else is the name of a stratum.
_YES, _NO = ("yes", "y", "x", "true", "1", "hard"), ("", "no", "n", "false", "0", "easy")


class FactorRows(NamedTuple):
    """`hard` has, for some factors, the stratum that holds them, or "" for the only one."""

    listed: list[tuple[str, Factor]]
    steps: dict[str, float]
    hard: dict[str, str]


def factor_from(text: str, labels: Collection[str]) -> tuple[str, Factor]:
    name, equals, levels = (part.strip() for part in valid_text(text).partition("="))
    if not (name and equals and levels) or name == "where":
        raise DesignError(f"--factor needs NAME=LEVELS, as in x=-1,0,1, not {text!r}.")
    return name, _levels(levels, name in labels, repr(text))


def _levels(
    text: str, as_labels: bool, source: str, separator: str = ",", mark: str = "."
) -> Factor:
    ranged = ":" in text and separator not in text
    items = [item.strip() for item in text.split(":" if ranged else separator)]
    if as_labels and not ranged and all(items):
        return items
    numbers = pd.to_numeric(pd.Series(items).str.replace(mark, "."), errors="coerce")
    if ranged and np.isfinite(numbers).all() and len(items) <= 3:
        low, high, *count = numbers.tolist()
        if not count:
            return low, high
        size = whole(
            number(count[0], "The number of levels", at_most=1e6), "The number of levels", 2
        )
        sums = (low * (size - 1 - step) + high * step for step in range(size))
        return [float(f"{total / (size - 1):.13g}") for total in sums]
    if ranged or "" in items or 0 < numbers.notna().sum() < len(items):
        raise DesignError(
            f"Cannot read the levels in {source}: give all numbers, all labels, or "
            "LOW:HIGH[:COUNT]."
        )
    return numbers.tolist() if numbers.notna().all() else items


def factors_in(
    path: Path,
    labels: Collection[str],
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
) -> FactorRows:
    """The factors of a table with a `name`, and `levels` or `low` and `high`."""
    found = read_lines(path, (), encoding, decimal, sheet, lambda _: False).columns
    meant = {name: _HEADINGS.get(key := name.strip().lower(), key) for name in found}
    known = list(meant.values())
    stated = "levels" in known or {"low", "high"} <= set(known)
    if not stated or "name" not in known or len(set(known)) < len(known):
        raise DesignError(
            f"{path}: a table of factors needs one column `name`, and one `levels` or both `low` "
            f"and `high`, but it has {listing(found)}."
        )
    texts = [name for name in found if meant[name] in ("name", "levels", "hard")]
    numeric = [name for name in found if meant[name] in ("low", "high", "step")]
    table = read_lines(path, texts, encoding, decimal, sheet, numeric.__contains__).rename(
        columns=meant
    )
    factors, steps, hard = [], {}, {}
    for line, cells in table.iterrows():
        row, source = cells.dropna().to_dict(), f"line {line} of {path}"
        name = str(row.get("name", "")).strip()
        ends = [row[end] for end in ("low", "high") if end in row]
        if not name or name == "where" or len(ends) != (0 if "levels" in row else 2):
            raise DesignError(
                f"On {source}, a factor needs a name, and either levels or a low and a high."
            )
        factors.append(
            (
                name,
                _cell(row["levels"], name in labels, source, decimal)
                if "levels" in row
                else _ends(ends, source),
            )
        )
        if "step" in row:
            steps[name] = number(row["step"], f"The step on {source}", above=0)
        if (held := str(row.get("hard", "")).strip()).lower() not in _NO:
            hard[name] = "" if held.lower() in _YES else held
    return FactorRows(factors, steps, hard)


def _cell(text: str, as_labels: bool, source: str, decimal: str | None) -> Factor:
    """Beside semicolons or bars, a comma is a decimal mark. Spaces may part numbers too."""
    text = text.strip()
    if separator := next((sign for sign in ";|" if sign in text), None):
        return _levels(text, as_labels, source, separator, ",")
    if re.fullmatch(r"[-+.\d]+(\s+[-+.\d]+)+", text):
        return _levels(",".join(text.split()), as_labels, source)
    if decimal == "," and re.search(r"\d,\d", text):
        return _levels(text, as_labels, source, ";", ",")
    return _levels(text, as_labels, source)


def _ends(ends: list[object], source: str) -> tuple[float, float]:
    return number(ends[0], f"The low on {source}"), number(ends[1], f"The high on {source}")


def steps_from(
    options: list[str], own: dict[str, float], ranges: Collection[str]
) -> dict[str, float] | float | None:
    """A size for one factor comes first, then the table's `own`, then a size for all `ranges`."""
    named: dict[str, float] = {}
    for text in options:
        name, _, size = (part.strip() for part in text.rpartition("="))
        if name in named or not np.isfinite(value := pd.to_numeric(size, errors="coerce")):
            raise DesignError(f"--step needs SIZE or NAME=SIZE, once for each, not {text!r}.")
        named[name] = float(value)
    common = named.pop("", None)
    if not (own or named):
        return common
    return ({} if common is None else dict.fromkeys(ranges, common)) | own | named
