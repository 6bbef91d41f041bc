"""From rows of cells to a DataFrame: find the header, then decide what each column holds."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np
import pandas as pd

from ..checks import choice, listing, unknown
from ..errors import DesignError, warn
from .cells import MAX_BYTES, Row, as_path, decoded, text_rows, workbook_rows
from .numbers import MISSING, is_number, parse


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
        names, lines, columns = _columns(rows)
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


def _filled(cells: list[str | float]) -> set[int]:
    return {j for j, cell in enumerate(cells) if cell != ""}


def _columns(everything: list[Row]) -> tuple[list[str], list[int], list[list[str | float]]]:
    """The names, line numbers and cells below the header: the first row that spans the table."""
    rows = [(line, cells) for line, cells in everything if any(cell != "" for cell in cells)]
    if len(rows) < 2:
        raise DesignError("The file needs a header and at least one row of data.")
    use = Counter(j for _, cells in rows[:1000] for j in _filled(cells))
    usual = {j for j, count in use.items() if 2 * count >= min(len(rows), 1000)}
    # A column of row labels often has no name.
    wanted = usual - {min(usual)} if len(usual) > 2 else usual
    top = next((i for i, (_, cells) in enumerate(rows) if wanted <= _filled(cells)), 0)
    while top + 2 < len(rows) and _is_title(rows[top], rows[top + 1], rows[top + 2]):
        top += 1
    (header_line, header), body = rows[top], rows[top + 1 :]
    if not body:
        raise DesignError(f"There is no data below the header on line {header_line}.")
    names = {j: _label(header[j]) for j in sorted(_filled(header))}
    first = min(names)
    for line, cells in body:
        if (len(cells) > len(header) or len(names) < len(header)) and (
            extra := _filled(cells) - set(names) - set(range(first))
        ):
            raise DesignError(
                f"Line {line} has {cells[min(extra)]!r} in column {min(extra) + 1}, which "
                "has no name on "
                f"line {header_line}. Name the column, or quote cells that contain the delimiter."
            )
    if any(j < len(cells) and cells[j] != "" for j in range(first) for _, cells in body):
        names = {j: f"column {j + 1}" for j in range(first)} | names
    columns = [[cells[j] if j < len(cells) else "" for _, cells in body] for j in names]
    numeric = [name for name, cells in zip(names.values(), columns) if is_number(cells[0])]
    if numeric and all(map(is_number, numeric)):
        raise DesignError(
            f"Line {header_line} looks like data. The table needs a header that names every column."
        )
    if top and any(name in cells for name, cells in zip(names.values(), columns)):
        raise DesignError(
            f"Line {header_line} looks like data. Does line {rows[top - 1][0]} name every column?"
        )
    if repeated := [name for name, count in Counter(names.values()).items() if count > 1]:
        raise DesignError(f"Line {header_line} names the column `{repeated[0]}` twice.")
    return list(names.values()), [line for line, _ in body], columns


def _is_title(row: Row, second: Row, third: Row) -> bool:
    """A wide line is a title if a gap or a # sets it off from text that stands above numbers."""
    apart = second[0] > row[0] + 1 and third[0] == second[0] + 1
    marked = str(row[1][0]).startswith("# ") or len(_filled(row[1])) < len(_filled(second[1]))
    return (
        (apart or marked) and not any(map(is_number, second[1])) and any(map(is_number, third[1]))
    )


def _label(cell: str | float) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


class Column:
    """One column's distinct cells, read with each decimal mark."""

    def __init__(self, name: str, cells: list[str | float], lines: list[int]) -> None:
        self.name, self.lines = name, lines
        self.codes, self.cells = pd.factorize(np.array(cells, dtype=object))
        self.missing = np.array([isinstance(c, str) and c.lower() in MISSING for c in self.cells])
        self.read = {
            mark: np.array([parse(c, mark) for c in self.cells], dtype=float) for mark in ".,"
        }
        point, comma = (~np.isnan(self.read[mark]) for mark in ".,")
        counts = np.bincount(self.codes)
        words = ~(point | comma | self.missing)
        # Numbers beside a few words are a numeric column with slips in it.
        self.numeric = bool((point | comma).any()) and (
            all(
                re.fullmatch(r"[-+]?[\dOoIl.,' ]*\d[\dOoIl.,' ]*", word)
                for word in self.cells[words]
            )
            or counts[point | comma].sum() >= counts[words].sum()
            or (point | comma).sum() > words.sum()
        )
        votes = counts[point & ~comma].sum() - counts[comma & ~point].sum()
        self.mark = (
            None if not (self.numeric and (point ^ comma).any()) else "." if votes >= 0 else ","
        )

    def lookalikes(self) -> list[str]:
        """Two labels that differ only in case, width, spacing or a full stop, if there are any."""
        seen: dict[str, str] = {}
        for label in map(_label, self.cells):
            key = "".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
            if len(key) > 1 and seen.setdefault(key, label) != label:
                return [seen[key], label]
        return []

    def text(self) -> np.ndarray:
        if set(self.cells) in ({"True", "False"}, {"TRUE", "FALSE"}):
            return np.array([cell[0] == "T" for cell in self.cells])[self.codes]
        return np.array([_label(cell) or None for cell in self.cells], dtype=object)[self.codes]

    def _place(self, flagged: np.ndarray) -> str:
        at = int(flagged[self.codes].argmax())
        return f"Line {self.lines[at]} has {self.cells[self.codes[at]]!r} in column `{self.name}`"

    def numbers(self, given: str | None, marks: set[str | None], delimiter: str) -> np.ndarray:
        """`marks` are the decimal marks that the file's columns give away."""
        mark = given or self.mark
        twofold = np.abs(np.nan_to_num(self.read["."]) - np.nan_to_num(self.read[","])) > 0
        if not mark and twofold.any():
            written = "." if "." in self.cells[twofold.argmax()] else ","
            if len(marks) == 1 and (written in marks or delimiter == {".": ";", ",": ","}[written]):
                mark = next(iter(marks))
            elif (written == ",") == (delimiter == ";"):
                mark = written
            else:
                raise DesignError(
                    f"{self._place(twofold)}, where `{written}` could mark decimals or thousands. "
                    "Say which is the decimal mark (--decimal, or decimal=)."
                )
        values = self.read[mark or "."]
        if (bad := np.isnan(values) & ~self.missing).any():
            raise DesignError(
                f"{self._place(bad)}, which otherwise holds numbers. Correct the cell, or declare "
                "the column categorical (--categorical, or categorical=)."
            )
        percent = np.array([str(cell).endswith("%") for cell in self.cells])
        if percent.any() and (plain := ~percent & (np.nan_to_num(values) != 0)).any():
            odd = min(percent, plain, key=lambda flags: flags[self.codes].sum())
            raise DesignError(f"{self._place(odd)}, which mixes percentages with plain numbers.")
        # Read with thousands, a cell may still be a decimal typed with the wrong mark.
        other = self.read["," if (mark or ".") == "." else "."]
        grouped, sure = twofold & (np.abs(values) > np.abs(other)), ~twofold | np.isnan(other)
        sizes = np.abs(values[sure & ~self.missing])
        doubtful = grouped & (np.abs(other) * 1000**0.5 > sizes.max(initial=0))
        if not given and len(sizes) and doubtful.any():
            raise DesignError(
                f"{self._place(doubtful)}, which as thousands would dwarf the others. Correct "
                "it, or say which is the decimal mark (--decimal, or decimal=)."
            )
        whole = (
            np.isfinite(values).all() and (np.abs(values) < 2**53).all() and not (values % 1).any()
        )
        return (values.astype(int) if whole else values)[self.codes]
