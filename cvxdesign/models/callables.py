"""A user's functions of factors and parameters: how they are called, and how they are watched."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..checks import Array, listing, unmasked
from ..errors import DesignError
from ..labels import first_match, spelt_as
from ..spaces.base import Space
from .base import numeric_column
from .rowwise import first_dependent, telling_rows

# It takes factors and parameters by name, or `(table, theta)`.
ModelFunction: TypeAlias = Callable[..., ArrayLike]

# A setting alone must match itself among others to this share. It is loose, since a callable may
# integrate an equation with steps that depend on all the times asked for.
_SAME_ROW = 0.02
# The settings at which a callable is watched.
_PROBED = 300


class Callables:
    """The `functions` of a model with these parameter `names`. They are watched at a `probe`."""

    def __init__(self, functions: Sequence[ModelFunction], names: list[str], space: Space) -> None:
        self.functions, self.names, self.space = functions, names, space
        self.probe, self._labels = pd.DataFrame(), dict[str, Any]()
        if functions:
            specimen = space.specimen()
            self._labels = {
                n: specimen[n].unique() for n in space.names if _holds_labels(specimen[n])
            }
            spread = np.linspace(0, len(specimen) - 1, _PROBED).astype(int)
            self.probe = specimen.iloc[np.union1d(telling_rows(specimen, space.names), spread)]

    @property
    def telling(self) -> pd.DataFrame:
        return self.probe.iloc[telling_rows(self.probe, self.space.names)]

    def spread(self, count: int) -> pd.DataFrame:
        """The `telling` settings, and up to `count` that are spread over the probe."""
        evenly = np.linspace(0, len(self.probe) - 1, count).astype(int)
        return self.probe.iloc[np.union1d(telling_rows(self.probe, self.space.names), evenly)]

    def require_rowwise(self, theta: Array) -> None:
        for function in self.functions:
            values = functools.partial(self._columns, function, theta)
            if first_dependent(values, self.telling, _SAME_ROW) is not None:
                raise DesignError(
                    "The model's callable gives a setting a value that depends on the other rows "
                    "of the table. Use plain numbers in place of their largest, mean or the like."
                )

    def fingerprint(self, theta: Array) -> Array:
        """A callable may read variables outside it, so it is asked about some settings again."""
        return np.hstack(
            [[], *(self._columns(f, theta, self.probe).ravel() for f in self.functions)]
        )

    def _columns(self, function: ModelFunction, theta: Array, table: pd.DataFrame) -> Array:
        """What a callable returns, as a row for each setting."""
        values = self.at(function, table)(theta)
        if values.shape[:1] == (len(table),):
            return values.reshape(len(table), -1)
        return np.tile(values.ravel(), (len(table), 1))

    def at(self, function: ModelFunction, table: pd.DataFrame) -> Callable[[Array], Array]:
        """The user's function of theta, called with the arguments that its signature asks for."""
        table, signature = self._respelt(table), inspect.signature(function).parameters.values()
        meant = {p.name: spelt_as(p.name, self.names + self.space.names) for p in signature}
        passed = [p for p in signature if p.default is p.empty or meant[p.name] in self.names]
        wanted = [meant[p.name] for p in passed]
        data: dict[str, Any] = {}
        for name in set(wanted) & set(self.space.names):
            numeric = name not in table or table[name].dtype.kind in "iubf"
            data[name] = numeric_column(table, name) if numeric else table[name].to_numpy()
        others = [name for name in wanted if name not in data and name not in self.names]
        whole_theta = [others.pop()] if others and others[-1] == wanted[-1] and wanted[1:] else []
        if others == wanted[:1] and others and wanted[1:]:
            data[others.pop()] = table.astype(dict.fromkeys(table.select_dtypes("integer"), float))
        if others:
            raise DesignError(
                f"The callable takes {listing(others)}, which is neither a factor nor a parameter. "
                "It must take factors and parameters by name, or (table, theta)."
            )
        in_order = sum(p.kind is p.POSITIONAL_ONLY for p in passed)

        def call(theta: Array) -> Array:
            named = dict(zip(self.names, theta.tolist()))
            known = (
                named
                | {name: v.copy() for name, v in data.items()}
                | dict.fromkeys(whole_theta, named)
            )
            arguments = [(p.name, known[name]) for p, name in zip(passed, wanted)]
            try:
                with np.errstate(all="ignore"):
                    result = function(
                        *(v for _, v in arguments[:in_order]), **dict(arguments[in_order:])
                    )
                    if isinstance(result, list | tuple):  # one entry per response or parameter
                        result = np.stack(np.broadcast_arrays(*map(unmasked, result)), axis=-1)
                    return unmasked(result)
            except Exception as error:
                raise DesignError(f"The model's callable failed on arrays: {error!r}") from error

        return call

    def _respelt(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with each label as the candidates spell it."""
        for name, labels in self._labels.items():
            if name in table and not (known := table[name].isin(labels)).all():
                codes = first_match(table[name], labels)
                spelt = np.where(known | (codes < 0), table[name], np.asarray(labels)[codes])
                table = table.assign(**{name: spelt})
        return table


def _holds_labels(values: pd.Series) -> bool:
    return values.dtype.kind == "O" and isinstance(values.iloc[0], str)
