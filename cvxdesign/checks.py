"""Checks that turn a user's arguments into clean values, or say what is wrong with them."""

import difflib
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import DesignError

Array: TypeAlias = NDArray[Any]
Option = TypeVar("Option")

# A conic solver at its default tolerance leaves negative weights up to this share of the total.
SOLVER_SLACK = 1e-5


def unmasked(value: ArrayLike) -> Array:
    """A float copy, with NaN for each masked entry, be it of the array or of a row in a list."""
    if np.iscomplexobj(value):
        raise TypeError("it holds complex numbers")
    if type(value).__module__.startswith("dask.array"):
        value = cast(Any, value).compute()
    if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        return np.array([unmasked(item) for item in value])
    if np.ma.isMaskedArray(value):
        return np.array(np.ma.filled(np.ma.asarray(value, float), np.nan), float, order="C")
    return np.array(value, dtype=float, order="C")


def real_array(
    value: object, name: str, ndim: Sequence[int] = (), *, infinite: bool = False
) -> Array:
    """A float copy of `value`, with one of the given numbers of dimensions and no NaN."""
    try:
        if value is None:
            raise TypeError("it is None")
        array = unmasked(cast(ArrayLike, value))
    except (TypeError, ValueError, OverflowError) as error:
        raise DesignError(f"{name} must be a regular array of real numbers: {error}") from None
    if ndim and array.ndim not in ndim:
        wanted = " or ".join(map(str, ndim))
        raise DesignError(f"{name} must have {wanted} dimension(s), but has shape {array.shape}.")
    if array.size == 0:
        raise DesignError(f"{name} is empty: its shape is {array.shape}.")
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        at = tuple(int(i) for i in np.argwhere(bad)[0])
        place = f" at position {list(at)}" if at else ""
        raise DesignError(f"{name} must be finite, but has {spell(array[at])}{place}.")
    return array


def spell(value: float) -> str:
    """The everyday name of a number that is not finite."""
    return "NaN" if math.isnan(value) else "infinity" if value > 0 else "minus infinity"


def number(
    value: object,
    name: str,
    above: float = -math.inf,
    at_most: float = math.inf,
    below: float = math.inf,
) -> float:
    """A finite number within the given limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise DesignError(f"{name} must be a number, not {value!r}.")
    result = float(value)
    if not (above < result < below and result <= at_most):
        limits = {"above": above, "at most": at_most, "below": below}
        wanted = [f"{word} {limit:g}" for word, limit in limits.items() if math.isfinite(limit)]
        raise DesignError(f"{name} must be {' and '.join(['finite', *wanted])}, not {value!r}.")
    return result


def whole(value: object, name: str, least: int = 1) -> int:
    """A whole number of at least `least`."""
    result = number(value, name)
    if not result.is_integer() or result < least:
        raise DesignError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value) if isinstance(value, numbers.Integral) else int(result)


def switch(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise DesignError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(value: object, name: str, options: Iterable[Option]) -> Option:
    """One of the listed options."""
    options = list(options)
    if not isinstance(value, str | int) or value not in options:
        raise DesignError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return cast(Option, value)


def distribution(value: object, name: str, size: int | None = None) -> Array:
    """Proportions from weights or counts. A solver's slightly negative weights become zero."""
    weights = real_array(value, name, [1])
    if size is not None and len(weights) != size:
        raise DesignError(f"{name} has {len(weights)} entries, but {size} are needed.")
    worst = int(weights.argmin())
    if weights[worst] < -SOLVER_SLACK * np.abs(weights).sum():
        raise DesignError(f"{name} must not be negative, but entry {worst} is {weights[worst]:g}.")
    if weights.max() <= 0:
        raise DesignError(f"{name} must have a positive sum, but every entry is zero.")
    weights = np.maximum(weights / weights.max(), 0)
    return weights / weights.sum()


def unknown(kind: str, name: object, known: Iterable[object]) -> DesignError:
    """The error for a name that is not among the known ones."""
    names = [str(k) for k in known]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean `{close[0]}`?" if close else ""
    return DesignError(f"Unknown {kind} `{name}`.{hint} Available: {listing(names) or 'none'}.")


def listing(names: Iterable[object], most: int = 20) -> str:
    """Names in backticks, cut short when there are many."""
    quoted = [f"`{name}`" for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def valid_text(text: str) -> str:
    """Bytes that could not be decoded leave halves of characters, which nothing can store."""
    try:
        text.encode()
    except UnicodeEncodeError as error:
        around = text[max(error.start - 20, 0) : error.end + 20]
        raise DesignError(f"{around!r} is not valid text.") from None
    return text
