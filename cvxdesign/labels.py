"""When two spellings are the same name, or the same level."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd

from .checks import Array
from .tolerances import EPS, NOISE

# Terminal colour codes, and the carriage return as a workbook escapes it.
_DEBRIS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|_x000[Dd]_")
# A number that matches a level to rounding must be this much nearer to it than to any other.
_NEARER = 1e-3


def without_debris(label: str) -> str:
    clean = _DEBRIS.sub("", label)
    return label if clean == label else clean.strip()


def canonical(label: str) -> str:
    """A label without what cannot be seen in it."""
    return unicodedata.normalize("NFC", without_debris(label))


def spelt_as(name: str, known: Collection[str]) -> str:
    """The known name that Python would take this one for, as it does the micro sign for mu."""
    if name in known:
        return name
    key = unicodedata.normalize("NFKC", name)
    alike = [other for other in known if unicodedata.normalize("NFKC", other) == key]
    return alike[0] if len(alike) == 1 else name


def squeeze(name: str) -> str:
    """A parameter's name without what may differ between its spellings."""
    name = unicodedata.normalize("NFKC", name)
    return "".join(name.split()).replace("`", "").replace("^", "**")


def position_of(name: str, names: Sequence[str]) -> int | None:
    """Where a parameter stands. Its exact name comes first, then ever looser spellings."""
    for key in (str, squeeze, lambda text: re.sub(r"(?<=\d)\.0\]", "]", squeeze(text))):
        if key(name) in (keys := [key(known) for known in names]):
            return keys.index(key(name))
    return None


def distinct_levels(levels: Iterable[object]) -> list[object]:
    """The levels in their order, with one spelling of each label and one rounding of a number."""
    found: dict[object, object] = {}
    levels = list(levels)
    floats = np.sort([level for level in levels if isinstance(level, float)])
    close = (np.diff(floats) <= 4 * EPS * np.abs(floats[1:])) & (floats[1:] + floats[:-1] != 0)
    repeats = set(floats[1:][close & ((floats[1:] % 1 != 0) | (floats[:-1] % 1 != 0))])
    for level in levels:
        key = canonical(level) if isinstance(level, str) else level
        if key not in repeats and (key not in found or key == level):
            found[key] = level
    return list(found.values())


def codes_of(values: pd.Series, levels: pd.Index) -> Array:
    """The position of each value among distinct levels, or -1.

    A value may have been through a file, which rounds numbers and cannot tell "01" from 1.
    """
    codes = levels.get_indexer(values)
    if (missing := codes < 0).any():
        keys = pd.Index(map(_as_written, levels), dtype=object)
        spellings = pd.Index([canonical(str(level)) for level in levels], dtype=object)
        numbers = np.array([key if isinstance(key, float) else np.nan for key in keys])
        places, others = values[missing].factorize(use_na_sentinel=False)

        def code(value: object) -> int:
            key = _as_written(value)
            for same in (spellings == canonical(str(value)), keys == key, _near(key, numbers)):
                if same.sum() == 1:
                    return int(same.argmax())
            return -1

        codes[missing] = np.array([code(value) for value in others])[places]
    return codes


def _as_written(level: object) -> float | str:
    text = canonical(str(level))
    try:
        return number if np.isfinite(number := float(text)) else text
    except ValueError:
        return text.removesuffix(" 00:00:00")


def _near(value: float | str, numbers: Array) -> Array:
    """Which of the numbers, if any, differs from the value by rounding alone."""
    if isinstance(value, str) or np.isnan(numbers).all():
        return np.zeros(len(numbers), dtype=bool)
    with np.errstate(over="ignore"):
        gaps = np.nan_to_num(np.abs(numbers - value), nan=np.inf)
    runner_up = np.sort(np.append(gaps, np.inf))[1]
    return gaps <= min(NOISE * np.nanmax(np.abs(numbers)), _NEARER * runner_up)


def first_match(values: pd.Series, levels: Iterable[object]) -> Array:
    """`codes_of`, for levels that may repeat."""
    listed = pd.Series(levels).reset_index(drop=True).drop_duplicates()
    codes = codes_of(values, pd.Index(listed.to_numpy()))
    return np.where(codes < 0, -1, listed.index.to_numpy()[codes])


def numbered(values: pd.Series) -> Array:
    """A number for each value, from 0 in order of appearance, shared by those of one level."""
    return codes_of(values, pd.Index(distinct_levels(values.unique()), tupleize_cols=False))
