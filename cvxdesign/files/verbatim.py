"""Cells that say what they hold, for tables that the lenient reader would not give back.

In such a text file every label is quoted and nothing else is, and the last line is a lone carriage
return. That marks the file as ours, and other programs skip it as a blank line.
"""

import datetime
import decimal
import numbers
import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

Value: TypeAlias = str | bool | int | float | pd.Timestamp | None
# The header, and then each row.
Values: TypeAlias = list[list[Value]]

_END = "\n\r\n"
# What a spreadsheet could take for a formula, behind any number of our own apostrophes.
_RISKY = re.compile(r"(?s)[\s']*(=|@|[+\-].*[^\d.+\-])")
_CELL = re.compile(r'(?:"((?:[^"]++|"")*+)"|([^",\t\n]*+))([,\t\n])')
_WORDS: dict[str, Value] = {"": None, "#N/A": None, "True": True, "False": False}


def as_value(cell: object) -> Value:
    """A cell as one of the types that a file keeps. Anything else becomes its text."""
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return None
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    if isinstance(cell, datetime.date | np.datetime64):
        return pd.Timestamp(cell)
    if isinstance(cell, int | np.integer):
        return int(cell)
    return float(cell) if isinstance(cell, numbers.Real | decimal.Decimal) else str(cell)


def values_of(table: pd.DataFrame) -> Values:
    rows = table.astype(object).itertuples(index=False, name=None)
    return [[as_value(cell) for cell in row] for row in (table.columns, *rows)]


def table_of(values: Values, lines: Sequence[int]) -> pd.DataFrame:
    index, columns = pd.Index(lines[1:], name="line"), []
    for _, *cells in zip(*values):
        too_long = any(type(cell) is int and abs(cell) > 2**53 for cell in cells)
        whole = all(type(cell) is int for cell in cells)
        columns.append(pd.Series(cells, index, object if too_long and not whole else None))
    return pd.DataFrame(dict(enumerate(columns)), index).set_axis(list(values[0]), axis=1)


def same(first: Values, second: Values) -> bool:
    """Equal in every cell. To Python alone is True the same as 1."""

    def marked(values: Values) -> list[list[tuple[bool, Value]]]:
        return [[(isinstance(cell, bool), cell) for cell in row] for row in values]

    return marked(first) == marked(second)


def bare(value: Value) -> str:
    """Anything but a label, in writing."""
    return "" if value is None else str(value)


def from_bare(text: str) -> Value:
    """The inverse of `bare`. Other text gives a ValueError."""
    if text in _WORDS:
        return _WORDS[text]
    if re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:[\d:.+-]+", text):
        return pd.Timestamp(text)
    return int(text) if re.fullmatch(r"-?\d+", text) else float(text)


def as_text(values: Values, delimiter: str) -> str:
    def cell(value: Value) -> str:
        if not isinstance(value, str):
            return bare(value)
        safe = f"'{value}" if _RISKY.match(value) else value
        return '"' + safe.replace('"', '""') + '"'

    return "\n".join(delimiter.join(map(cell, row)) for row in values) + _END


def from_text(data: bytes) -> pd.DataFrame | None:
    """The table, if the file is one of ours and still has our form."""
    if not data.endswith(_END.encode()):
        return None
    rows: list[list[Value]] = [[]]
    at, lines, line = 0, [1], 1
    try:
        text = data.decode("utf-8-sig").removesuffix("\r\n")
        while match := _CELL.match(text, at):
            label = (match[1] or "").replace('""', '"')
            label = label[1:] if label.startswith("'") and _RISKY.match(label) else label
            rows[-1].append(from_bare(match[2]) if match[1] is None else label)
            at, line = match.end(), line + match[0].count("\n")
            if match[3] == "\n":
                rows.append([])
                lines.append(line)
    except ValueError:
        return None
    if at < len(text) or len({len(row) for row in rows[:-1]}) > 1:
        return None
    return table_of(rows[:-1], lines[:-1])
