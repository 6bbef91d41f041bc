"""Private copies of what a user gave us, which their later edits cannot reach."""

import copy
from collections.abc import Iterator, KeysView, Mapping, ValuesView
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from scipy import sparse

Value = TypeVar("Value")


def snapshot(value: Value) -> Value:
    """A copy of all the data in a value. Functions and foreign objects stay as they are."""
    return cast(Value, _copied(value))


def _copied(value: Any) -> object:
    if isinstance(value, np.ndarray | pd.DataFrame | pd.Series | set) or sparse.issparse(value):
        return value.copy()
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(map(_copied, value))
    if isinstance(value, list | Iterator | KeysView | ValuesView):
        return list(map(_copied, value))
    if not any(kind.__module__.startswith(f"{__package__}.") for kind in type(value).__mro__):
        return value
    ours = copy.copy(value)
    for name, attribute in vars(value).items():
        if not name.startswith("_"):  # the rest are our own copies already
            vars(ours)[name] = _copied(attribute)
    return ours
