"""Read and write xlsx workbooks."""

import datetime
import io
import warnings
import zipfile

import pandas as pd

from ..checks import listing, unknown
from ..errors import DesignError, warn
from .cells import MAX_BYTES, Row

MAX_CELLS = 20_000_000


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


def workbook_bytes(table: pd.DataFrame) -> bytes:
    import openpyxl
    from openpyxl.utils.exceptions import IllegalCharacterError

    book, buffer = openpyxl.Workbook(), io.BytesIO()
    rows = table.astype(object).where(table.notna(), None).itertuples(index=False)
    try:
        for i, row in enumerate([list(table.columns), *rows], 1):
            for j, value in enumerate(row, 1):
                cell = book.active.cell(i, j, value)
                if isinstance(value, str):
                    cell.data_type, cell.quotePrefix = "s", value.startswith("=")
    except (IllegalCharacterError, ValueError) as error:
        raise DesignError(
            f"A workbook cannot hold this table, so write it as CSV: {error!r}"
        ) from None
    try:
        book.save(buffer)
    except OSError as error:
        raise DesignError(
            f"Cannot write the workbook's temporary file: {error.strerror}."
        ) from None
    return buffer.getvalue()
