"""From text to rows of cells. Nothing in a file is ever evaluated."""

import csv
import io
import os
import re
from collections import Counter
from pathlib import Path
from typing import TypeAlias

from ..errors import DesignError
from ..labels import without_debris

MAX_BYTES = 100_000_000
# A line number and its cells: text, or a number where a workbook stored one.
Row: TypeAlias = tuple[int, list[str | float]]

# What a spreadsheet could take for a formula, behind any apostrophes.
FORMULA_LIKE = r"(?s)'*(=|@|[+\-].*[^\d.+\-])"

# The characters from which the delimiter is judged.
_SAMPLE = 50_000


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DesignError(f"The path must be a string or a Path, not {type(path).__name__}.")
    if "\0" in str(path):
        raise DesignError(f"The path {path!r} has a null character in it.")
    return Path(path)


def text_rows(text: str) -> tuple[list[Row], str]:
    """The rows, and the delimiter: the one that splits the most lines into equally many cells."""
    text = text.rstrip("\x1a\x00")
    if "\x00" in text:
        raise DesignError("This is not a text file. Use CSV, TSV or xlsx.")
    declared = re.match(r'"?sep=([^"\r\n])"?[ ,;]*(?=[\r\n])', text)
    text = text[declared.end() :] if declared else text

    def evenness(delimiter: str) -> int:
        sample = csv.reader(
            io.StringIO(text[:_SAMPLE], newline=""), delimiter=delimiter, skipinitialspace=True
        )
        widths = Counter(len(cells) for cells in sample if any(map(str.strip, cells)))
        count = max((n for width, n in widths.items() if width > 1), default=0)
        return count if 2 * count >= widths[1] else 0

    delimiter = declared[1] if declared else max("\t;|,", key=evenness)
    first, *rest = text[:_SAMPLE].strip().splitlines() or [""]
    decimals = all(re.fullmatch(r"\s*([-+]?\d+(,\d+)?)?\s*", line) for line in rest[:-1] or rest)
    if not declared and "," not in first and delimiter == "," and decimals:
        delimiter = ";"  # one column of decimal commas
    words = {len(line.split()) for line in [first, *rest[:-1]] if line.strip()}
    numbers = all(re.fullmatch(r"[-+.\deE\s]*", line) for line in rest)
    if not declared and not evenness(delimiter) and numbers and len(words) == 1 and min(words) > 1:
        delimiter = " "
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    try:
        line = 1
        for cells in reader:
            if reader.line_num > line and text.count('"') % 2:
                raise DesignError(f"A quotation mark on line {line} is never closed.")
            rows.append((line, [_unescaped(without_debris(cell).strip()) for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise DesignError(f"Cannot read line {reader.line_num}: {error}.") from None
    return rows, delimiter


def _unescaped(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking text for a formula."""
    return cell[1:] if cell.startswith("'") and re.match(FORMULA_LIKE, cell) else cell
