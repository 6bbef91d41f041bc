"""Write files whole or not at all, with labels that no spreadsheet takes for formulas."""

import os
import re
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ..errors import DesignError
from ..tables import in_pandas
from .cells import FORMULA_LIKE, as_path
from .workbooks import workbook_bytes

_DELIMITERS = {".csv": ",", ".txt": ",", ".tsv": "\t"}
SUFFIXES = [*_DELIMITERS, ".xlsx"]


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table, without its index, whole or not at all.

    In text files a label that looks like a formula gets a leading apostrophe, which `read_table`
    removes again.

    Args:
        table: A table such as `plan.table`.
        path: The file. Its ending, .csv, .tsv or .xlsx, sets the format.
    """
    path = as_path(path)
    write_files({path: table_bytes(table, path)})


def table_bytes(table: pd.DataFrame, path: Path) -> bytes:
    suffix, table = path.suffix.lower(), in_pandas(table)
    if not isinstance(table, pd.DataFrame):
        raise DesignError(
            f"Only a DataFrame can be written, such as plan.table, not {type(table).__name__}."
        )
    if suffix not in SUFFIXES:
        raise DesignError(f"Cannot tell the format of {path}. End its name in .csv, .tsv or .xlsx.")
    if suffix == ".xlsx":
        return workbook_bytes(table)
    safe = table.astype(object).map(_as_text).rename(columns=_as_text)
    text = safe.to_csv(index=False, sep=_DELIMITERS[suffix], lineterminator="\n")
    # Excel needs the mark to recognise UTF-8.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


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
