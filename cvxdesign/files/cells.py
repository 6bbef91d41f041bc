"""From a file's bytes to rows of cells. Nothing in a file is ever evaluated."""

import codecs
import csv
import datetime
import io
import os
import re
import warnings
import zipfile
from collections import Counter
from pathlib import Path
from typing import TypeAlias

from ..checks import listing, unknown
from ..errors import DesignError, warn

MAX_BYTES = 100_000_000
MAX_CELLS = 20_000_000
# A line number and its cells: text, or a number where a workbook stored one.
Row: TypeAlias = tuple[int, list[str | float]]

FORMULA_LIKE = r"(?s)'*(=|@|[+\-].*[^\d.+\-])"

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WESTERN = re.compile(
    "[\t\n\r -~\xa0-\xa3\xa7\xa9\xab\xae\xb0-\xb3\xb5\xb7\xba-\xbd\xc0-\xff\u20ac\u2013\u2014"
    "\u2018\u2019\u201c\u201d\u2030]*"
)


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DesignError(f"The path must be a string or a Path, not {type(path).__name__}.")
    return Path(path)


def decoded(data: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not (marked or encoding) and data[:400].count(0) > len(data[:400]) / 4:
        marked = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or marked or "utf-8").replace("\ufeff", "")
    except LookupError:
        raise DesignError(f"Unknown encoding `{encoding}`.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    text = data.decode("cp1252", errors="replace")
    # Other code pages turn into runs of accented letters, or into symbols inside words.
    odd = re.search("[\xc0-\xff]{3}|[a-z][\xa1-\xb1\xb5-\xbf][a-z]|[a-z][\xb3\xb9][a-z]", text)
    if encoding or marked or odd or not _WESTERN.fullmatch(text):
        raise DesignError(
            f"Line {line} is not valid {encoding or marked or 'UTF-8'} text. Name the file's "
            "encoding (such as cp1252, cp1250 or shift_jis), or save it as UTF-8."
        )
    warn(
        f"Line {line} is not UTF-8, so the file was read as Windows-1252. If names look "
        "wrong, name its encoding.",
        UserWarning,
    )
    return text


def text_rows(text: str) -> tuple[list[Row], str]:
    """The rows, and the delimiter: the one that splits the most lines into equally many cells."""
    text = text.rstrip("\x1a\x00")
    if "\x00" in text:
        raise DesignError("This is not a text file. Use CSV, TSV or xlsx.")
    declared = re.match(r'"?sep=(.)"?[ ,;]*(?=[\r\n])', text)
    text = text[declared.end() :] if declared else text

    def evenness(delimiter: str) -> int:
        sample = csv.reader(
            io.StringIO(text[:50_000], newline=""), delimiter=delimiter, skipinitialspace=True
        )
        widths = Counter(len(cells) for cells in sample if any(cell.strip() for cell in cells))
        count = max((n for width, n in widths.items() if width > 1), default=0)
        return count if 2 * count >= widths[1] else 0

    delimiter = declared[1] if declared else max("\t;|,", key=evenness)
    first, *rest = text[:50_000].strip().splitlines() or [""]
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
            rows.append((line, [_unescaped(cell.strip()) for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise DesignError(f"Cannot read line {reader.line_num}: {error}.") from None
    return rows, delimiter


def _unescaped(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking text for a formula."""
    return cell[1:] if cell.startswith("'") and re.match(FORMULA_LIKE, cell) else cell


def workbook_rows(data: bytes, sheet: str | None) -> list[Row]:
    """The cells of one sheet. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        if (
            sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 5 * MAX_BYTES
        ):
            raise DesignError(f"The workbook unpacks to more than {5 * MAX_BYTES // 10**6} MB.")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {page.title: page for page in book.worksheets}
            for page in sheets.values():
                page.reset_dimensions()
            if sheet is not None and sheet not in sheets:
                raise unknown("sheet", sheet, sheets)
            filled = (
                [sheet]
                if sheet
                else [
                    name
                    for name, page in sheets.items()
                    if page.sheet_state == "visible"
                    and any(v is not None for row in page.values for v in row)
                ]
            )
            rows: list[Row] = []
            cells = 0
            for line, row in enumerate(sheets[filled[0]].values if filled else (), 1):
                if (cells := cells + len(row)) > MAX_CELLS:
                    raise DesignError(f"The sheet has more than {MAX_CELLS:,} cells.")
                rows.append((line, [_cell(value) for value in row]))
    except DesignError:
        raise
    except Exception as error:
        raise DesignError(f"This is not a readable xlsx workbook: {error}") from None
    if len(filled) > 1:
        warn(
            f"The workbook has data on {listing(filled)}. The first was read; name a "
            "sheet to choose.",
            UserWarning,
        )
    return rows


def _cell(value: object) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()
