"""Decide what a column of cells holds."""

import re
import unicodedata

import numpy as np
import pandas as pd

from ..errors import DesignError
from ..labels import canonical, distinct_levels
from .header import as_label
from .numbers import MISSING, parse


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
        for label in map(str, distinct_levels(map(as_label, self.cells))):
            key = "".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
            if len(key) > 1 and seen.setdefault(key, label) != label:
                return [seen[key], label]
        return []

    def errors(self) -> list[str]:
        """The cells in which a spreadsheet's formula failed."""
        return [c for c in map(str, self.cells) if re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", c)]

    def text(self) -> np.ndarray:
        if set(self.cells) in ({"True", "False"}, {"TRUE", "FALSE"}):
            return np.array([cell[0] == "T" for cell in self.cells])[self.codes]
        labels = [as_label(cell) for cell in self.cells]
        spellings = {canonical(str(label)): label for label in distinct_levels(labels)}
        return np.array([spellings[canonical(v)] or None for v in labels], dtype=object)[self.codes]

    def _place(self, flagged: np.ndarray) -> str:
        at = int(flagged[self.codes].argmax())
        return f"Line {self.lines[at]} has {self.cells[self.codes[at]]!r} in column `{self.name}`"

    def numbers(self, given: str | None, marks: set[str | None], delimiter: str) -> np.ndarray:
        """`marks` are the decimal marks that the file's columns give away."""
        mark = given or self.mark
        twofold = np.nan_to_num(self.read["."]) != np.nan_to_num(self.read[","])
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
        doubtful = grouped & (np.abs(other) > sizes.max(initial=0) / 1000**0.5)
        if not given and len(sizes) and doubtful.any():
            raise DesignError(
                f"{self._place(doubtful)}, which as thousands would dwarf the others. Correct "
                "it, or say which is the decimal mark (--decimal, or decimal=)."
            )
        whole = (
            np.isfinite(values).all() and (np.abs(values) < 2**53).all() and not (values % 1).any()
        )
        return (values.astype(int) if whole else values)[self.codes]
