"""From a file to a DataFrame."""

import os
from collections.abc import Callable, Collection
from pathlib import Path

import pandas as pd

from ..checks import choice, listing, unknown
from ..errors import DesignError, warn
from .cells import MAX_BYTES, Row, as_path, text_rows
from .columns import Column
from .encodings import decoded
from .header import below_header
from .workbooks import workbook_rows


def read_table(
    path: str | os.PathLike[str],
    *,
    categorical: Collection[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file of up to 100 MB. Where it is ambiguous, the error says why.

    Args:
        path: The file.
        categorical: Columns to keep as text, even if they look like numbers.
        encoding: That of a text file, if it is not UTF-8 or UTF-16.
        decimal: The decimal mark, "." or ",", if the file does not give it away.
        sheet: The sheet of a workbook, if not the first with data.

    Returns:
        The table below the header.
    """
    labels = categorical if pd.api.types.is_list_like(categorical) else [str(categorical)]
    return read_lines(path, labels, encoding, decimal, sheet).reset_index(drop=True)


def read_lines(
    path: str | os.PathLike[str],
    categorical: Collection[str],
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
    needed: Callable[[str], bool] | None = None,
) -> pd.DataFrame:
    """`read_table` indexed by line number. A column not `needed` may mix text and numbers."""
    try:
        rows, delimiter = _rows(as_path(path), encoding, sheet)
        names, lines, columns = below_header(rows)
        for name in categorical if needed is None else ():
            if name not in names:
                raise unknown("column", name, names)
        table = {name: Column(name, cells, lines) for name, cells in zip(names, columns)}
        marks = {column.mark for name, column in table.items() if name not in categorical} - {None}
        given = None if decimal is None else choice(decimal, "decimal", ".,")
        values = {}
        for name, column in table.items():
            text = name in categorical or not column.numeric
            if text and (needed is None or needed(name)) and (pair := column.lookalikes()):
                warn(
                    f"Column `{name}` has both {listing(pair)}, which count as different levels.",
                    UserWarning,
                )
            try:
                values[name] = column.text() if text else column.numbers(given, marks, delimiter)
            except DesignError:
                if needed is None or needed(name):
                    raise
                values[name] = column.text()
        return pd.DataFrame(values, index=pd.Index(lines, name="line"))
    except DesignError as error:
        raise DesignError(f"{path}: {error}") from None


def _rows(path: Path, encoding: str | None, sheet: str | None) -> tuple[list[Row], str]:
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1) if size <= MAX_BYTES else b""
    except OSError as error:
        raise DesignError(f"Cannot read the file: {error.strerror}.") from None
    if max(size, len(data)) > MAX_BYTES:
        raise DesignError(
            f"The file has {max(size, len(data)) / 1e6:,.0f} MB, and the limit is "
            f"{MAX_BYTES // 10**6} MB."
        )
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DesignError(
            "This is an old xls workbook, or one with a password. Save it as xlsx or CSV."
        )
    return (
        (workbook_rows(data, sheet), "")
        if data.startswith(b"PK\x03\x04")
        else text_rows(decoded(data, encoding))
    )
