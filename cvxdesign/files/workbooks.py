"""Read and write xlsx workbooks.

A table that the lenient reader would not give back has the number format `_VERBATIM` on its first
cell and on every label. It shows a cell as usual, and a spreadsheet keeps it through edits.
"""

import datetime
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import pandas as pd

from ..checks import listing, unknown
from ..errors import DesignError, warn
from ..labels import without_debris
from .cells import MAX_BYTES, Row
from .verbatim import Value, Values, as_value, bare, from_bare, table_of

MAX_CELLS = 20_000_000
# What the format itself allows.
_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1 << 20, 1 << 14, 32_767
_VERBATIM = "General;-General;General;@"
# What XML cannot hold is written as _xHHHH_, and so is an underscore that would look like that.
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")

# openpyxl's objects. It has no types of its own.
_Book: TypeAlias = Any
_Sheet: TypeAlias = Any
_Cell: TypeAlias = Any


@contextmanager
def _quietly() -> Iterator[None]:
    """Hide openpyxl's remarks on styles and extensions. catch_warnings is unsafe in threads."""
    filters: Any = warnings.filters
    filters.insert(0, ours := ("ignore", None, UserWarning, re.compile(r"openpyxl\."), 0))
    try:
        yield
    finally:
        filters.remove(ours)


def read_workbook(data: bytes, sheet: str | None) -> list[Row] | pd.DataFrame:
    """The cells of one sheet, or its table if it is verbatim."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(item.file_size for item in archive.infolist()) > 5 * MAX_BYTES:
            raise DesignError(f"The workbook unpacks to more than {5 * MAX_BYTES // 10**6} MB.")
        with _quietly():
            sheets = _sheets(data, computed=True)
            if sheet is not None and sheet not in sheets:
                raise unknown("sheet", sheet, sheets)
            filled = [sheet] if sheet else [name for name, page in sheets.items() if _used(page)]
            title = filled[0] if filled else next(iter(sheets))
            cells = _cells(sheets[title])
            _require_saved_values(data, title, cells)
            result = _verbatim(cells) or [
                (line, [_lenient(cell.value) for cell in row]) for line, row in enumerate(cells, 1)
            ]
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
    return table_of(*result) if isinstance(result, tuple) else result


def _sheets(data: bytes, computed: bool) -> dict[str, _Sheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
    for page in book.worksheets:
        page.reset_dimensions()
    return {page.title: page for page in book.worksheets}


def _used(page: _Sheet) -> bool:
    return page.sheet_state == "visible" and any(v is not None for row in page.values for v in row)


def _cells(page: _Sheet) -> list[tuple[_Cell, ...]]:
    rows, count = [], 0
    for row in page.iter_rows():
        if (count := count + len(row) + 1) > MAX_CELLS:
            raise DesignError(f"The sheet has more than {MAX_CELLS:,} cells.")
        rows.append(row)
    return rows


def _require_saved_values(data: bytes, title: str, cells: list[tuple[_Cell, ...]]) -> None:
    """A program that writes formulas saves no value for them, or 0 for all of them."""
    if not any(c.data_type == "n" and not c.value and hasattr(c, "row") for r in cells for c in r):
        return
    written = _sheets(data, computed=False)[title].iter_rows()
    formulas = [c for pair in zip(cells, written) for c, f in zip(*pair) if f.data_type == "f"]
    unsaved = [cell for cell in formulas if cell.value is None and cell.data_type == "n"]
    if not unsaved and all(cell.value == 0 for cell in formulas):
        archive = zipfile.ZipFile(io.BytesIO(data))
        books = [archive.read(n) for n in archive.namelist() if n.endswith("/workbook.xml")]
        unsaved = formulas if any(b'fullCalcOnLoad="1"' in book for book in books) else []
    if unsaved:
        raise DesignError(
            f"Cell {unsaved[0].coordinate} holds a formula with no saved value. Open the workbook "
            "in a spreadsheet and save it, or put the values in place of the formulas."
        )


def _lenient(value: object) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else without_debris(str(value)).strip()


def _verbatim(cells: list[tuple[_Cell, ...]]) -> tuple[Values, list[int]] | None:
    """The values and their lines, if the sheet is one of ours and still has our form."""

    def value(cell: _Cell) -> Value:
        if cell.number_format == _VERBATIM and isinstance(text := cell.value, str | None):
            return re.sub("_x([0-9A-Fa-f]{4})_", lambda code: chr(int(code[1], 16)), text or "")
        try:
            return from_bare(cell.value) if isinstance(cell.value, str) else as_value(cell.value)
        except ValueError:  # typed in later
            return str(cell.value).strip()

    if not (cells and cells[0] and cells[0][0].number_format == _VERBATIM):
        return None
    rows = {line: [value(cell) for cell in row] for line, row in enumerate(cells, 1)}
    width = max(j + 1 for j, name in enumerate(rows[1]) if name is not None)
    if any(cell is not None for row in rows.values() for cell in row[width:]):
        return None
    # A row that is all missing has #N/A in it. One that was emptied later has nothing.
    kept = [
        n
        for n, row in enumerate(cells, 1)
        if any(c.value is not None for c in row) or "" in rows[n]
    ]
    return [(rows[line] + [None] * width)[:width] for line in kept], kept


def workbook_bytes(values: Values, verbatim: bool) -> bytes:
    import openpyxl

    if len(values) > _MOST_ROWS or len(values[0]) > _MOST_COLUMNS:
        raise DesignError("A workbook cannot hold so large a table. Write it as CSV.")
    book = openpyxl.Workbook()
    for i, row in enumerate(values, 1):
        for j, value in enumerate(row, 1):
            _fill(cell := book.active.cell(i, j), value)
            if verbatim and (isinstance(value, str) or i == j == 1):
                cell.number_format = _VERBATIM
        if verbatim and all(value is None for value in row):
            book.active.cell(i, 1, "#N/A")
    return _saved(book)


def _fill(cell: _Cell, value: Value) -> None:
    if isinstance(value, str):
        text = _UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", value)
        if len(text) > _MOST_CHARACTERS:
            raise DesignError(
                f"A workbook cannot hold the long text of {cell.coordinate}. Write it as CSV."
            )
        cell.value = text
        cell.data_type, cell.quotePrefix = "s", value.startswith("=")
    elif isinstance(value, pd.Timestamp):
        fits = (
            value.tz is None and value.year > 1900 and not (value.microsecond or value.nanosecond)
        )
        cell.value = value.to_pydatetime() if fits else bare(value)
    elif value is None or isinstance(value, bool):
        cell.value = value
    else:  # as text, since openpyxl would keep only 16 digits
        cell.value = bare(value)
        cell.data_type = "s" if abs(value) == math.inf else "n"


def _saved(book: _Book) -> bytes:
    """openpyxl's own way is through a temporary file, which it leaves open if the disk is full."""
    from openpyxl.drawing.spreadsheet_drawing import SpreadsheetDrawing
    from openpyxl.worksheet._writer import WorksheetWriter
    from openpyxl.writer.excel import ExcelWriter

    def in_memory(page: _Sheet) -> None:
        (sheet := WorksheetWriter(page, io.BytesIO())).write()
        page._drawing, page._rels = SpreadsheetDrawing(), sheet._rels
        archive.writestr(page.path[1:], sheet.read())
        writer.manifest.append(page)

    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        writer = ExcelWriter(book, archive)
        writer.write_worksheet = in_memory
        writer.write_data()
    return buffer.getvalue()
