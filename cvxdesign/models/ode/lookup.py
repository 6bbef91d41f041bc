"""Which rows of numbers are exactly the same."""

import numpy as np
import pandas as pd

from ...checks import Array


def distinct_rows(values: Array) -> Array:
    """A number for each row, from 0 in order of appearance."""
    codes = np.zeros(len(values), dtype=int)
    for column in values.T:
        own, levels = pd.factorize(column)
        codes = pd.factorize(codes * len(levels) + own)[0]
    return codes


class Lookup:
    def __init__(self, known: Array) -> None:
        self._known, self._order = known, np.argsort(keys := _hashed(known))
        self._keys = keys[self._order]

    def positions(self, wanted: Array) -> Array:
        """Where each wanted row stands among the known ones, or -1."""
        found = self._order[self._keys.searchsorted(_hashed(wanted)) % len(self._order)]
        return np.where((self._known[found] == wanted).all(axis=1), found, -1)


def _hashed(values: Array) -> Array:
    keys = np.zeros(len(values), dtype=np.uint64)
    for column in values.T:
        keys = pd.util.hash_array(keys ^ (column + 0.0).view(np.uint64))
    return keys
