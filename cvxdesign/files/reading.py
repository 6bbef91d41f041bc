"""From a file to a DataFrame."""

import os
from collections.abc import Callable, Collection
from pathlib import Path

import pandas as pd

from ..checks import choice, listing, unknown
from ..errors import DesignError, warn
from .cells import MAX_BYTES, as_path, text_rows
from .columns import Column
from .encodings import decoded
from .header import as_label, below_header
from .verbatim import as_value, from_text
from .workbooks import read_workbook

# The first bytes of an xls or encrypted workbook, and of a zip archive such as xlsx.
_OLD_WORKBOOK, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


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
        mark = None if decimal is None else choice(decimal, "decimal", ".,")
        return table_from(_bytes(as_path(path)), categorical, encoding, mark, sheet, needed)
    except DesignError as error:
        raise DesignError(f"{path}: {error}") from None


def table_from(
    data: bytes,
    categorical: Collection[str] = (),
    encoding: str | None = None,
    mark: str | None = None,
    sheet: str | None = None,
    needed: Callable[[str], bool] | None = None,
) -> pd.DataFrame:
    if data.startswith(_OLD_WORKBOOK):
        raise DesignError(
            "This is an old xls workbook, or one with a password. Save it as xlsx or CSV."
        )
    is_workbook, delimiter = data.startswith(_ZIP), ""
    rows = read_workbook(data, sheet) if is_workbook else from_text(data)
    if isinstance(rows, pd.DataFrame):
        _require_columns(categorical if needed is None else (), rows.columns)
        for name in set(categorical) & set(rows.columns):
            rows[name] = rows[name].map(lambda v: as_label(as_value(v)), na_action="ignore")
        return rows
    if rows is None:
        rows, delimiter = text_rows(decoded(data, encoding))
    names, lines, cells = below_header(rows, categorical)
    _require_columns(categorical if needed is None else (), names)
    columns = {name: Column(name, some, lines) for name, some in zip(names, cells)}
    marks = {column.mark for name, column in columns.items() if name not in categorical} - {None}
    values = {}
    for name, column in columns.items():
        text, matters = name in categorical or not column.numeric, needed is None or needed(name)
        if text and matters and (pair := column.lookalikes()):
            warn(
                f"Column `{name}` has both {listing(pair)}, which count as different levels.",
                UserWarning,
            )
        if text and matters and name not in categorical and (errors := column.errors()):
            warn(
                f"Column `{name}` has the error {errors[0]}, which counts as a level.", UserWarning
            )
        try:
            values[name] = column.text() if text else column.numbers(mark, marks, delimiter)
        except DesignError:
            if matters:
                raise
            values[name] = column.text()
    return pd.DataFrame(values, index=pd.Index(lines, name="line"))


def _require_columns(wanted: Collection[str], names: Collection[str]) -> None:
    for name in wanted:
        if name not in names:
            raise unknown("column", name, names)


def _bytes(path: Path) -> bytes:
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
    return data
