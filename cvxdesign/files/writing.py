"""Write files whole or not at all, with labels that no spreadsheet takes for formulas."""

import contextlib
import csv
import os
import re
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ..checks import valid_text
from ..errors import DesignError, collecting
from ..tables import ArrowTable, in_pandas, require_one_level
from . import verbatim
from .cells import FORMULA_LIKE, as_path
from .reading import table_from
from .workbooks import workbook_bytes

_DELIMITERS = {".csv": ",", ".txt": ",", ".tsv": "\t"}
SUFFIXES = [*_DELIMITERS, ".xlsx"]


def write_table(table: pd.DataFrame | ArrowTable, path: str | os.PathLike[str]) -> None:
    """Write a table, without its index, whole or not at all.

    `read_table` gives back the same names and values. In text files a label that looks like a
    formula gets a leading apostrophe, which it removes again.

    Args:
        table: A table such as `plan.table`.
        path: The file. Its ending, .csv, .tsv or .xlsx, sets the format.
    """
    path = as_path(path)
    write_files({path: table_bytes(table, path)})


def format_of(path: Path) -> str:
    if (suffix := path.suffix.lower()) not in SUFFIXES:
        raise DesignError(f"Cannot tell the format of {path}. End its name in .csv, .tsv or .xlsx.")
    return suffix


def table_bytes(given: pd.DataFrame | ArrowTable, path: Path) -> bytes:
    """The plain form if that reads back to the same values, and otherwise the verbatim one."""
    table = in_pandas(given)
    if not isinstance(table, pd.DataFrame):
        raise DesignError(
            f"Only a DataFrame can be written, such as plan.table, not {type(table).__name__}."
        )
    require_one_level(table)
    if not len(table.columns):
        raise DesignError("The table has no columns, so there is nothing to write.")
    suffix, values = format_of(path), verbatim.values_of(table)
    values[0] = ["" if name is None else name for name in values[0]]
    if suffix == ".xlsx":
        plain = workbook_bytes(values, verbatim=False)
        return plain if _reads_back(plain, values) else workbook_bytes(values, verbatim=True)
    safe = pd.DataFrame([list(map(_as_text, row)) for row in values], dtype=object)
    with contextlib.suppress(csv.Error):
        text = safe.to_csv(index=False, header=False, sep=_DELIMITERS[suffix], lineterminator="\n")
        if _reads_back(plain := _encoded(text), values):
            return plain
    return _encoded(verbatim.as_text(values, _DELIMITERS[suffix]))


def _encoded(text: str) -> bytes:
    """Excel needs the mark to recognise UTF-8."""
    return valid_text(text).encode("utf-8" if text.isascii() else "utf-8-sig")


def _reads_back(data: bytes, values: verbatim.Values) -> bool:
    try:
        with collecting(UserWarning) as doubts:
            table = table_from(data)
    except DesignError:
        return False
    return not doubts[UserWarning] and verbatim.same(verbatim.values_of(table), values)


def _as_text(cell: object) -> object:
    risky = isinstance(cell, str) and re.match(FORMULA_LIKE, cell)
    return f"'{cell}" if risky else cell


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write each file beside its destination, and move them into place once all are complete."""
    drafts: dict[Path, Path] = {}
    try:
        for path, data in contents.items():
            target = path.resolve()
            if target.exists() and not target.is_file():
                raise DesignError(f"Cannot write {path}: it is not a regular file.")
            drafts[target] = draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        raise DesignError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()
