"""What is known about the parameters before any run."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from .checks import Array, number, real_array, unknown
from .errors import DesignError
from .semidefinite import matrix_roots, root_error
from .tables import RunsLike


class Precision:
    """Information that is already there, to give as `existing=`.

    The criterion then sees (P + the information of all runs) / (the number of runs). So P is the
    inverse of a prior covariance, in units where one run's error has variance 1.

    Args:
        P: A positive semidefinite m x m matrix, or a stack with one for each point of a prior. A
            dict from parameters or terms gives diagonal entries, and a DataFrame with such labels
            a block. What they leave out is 0.

    Example:
        >>> problem = cd.Problem([[1, 0], [0, 1]], criterion="A")
        >>> known = cd.Precision({"theta0": 2})
        >>> problem.solve(existing=known, runs=10).weights.round(3).tolist()
        [0.4, 0.6]
    """

    def __init__(self, P: ArrayLike | Mapping[str, float] | pd.Series | pd.DataFrame) -> None:
        # A label for each row and column of P, unless they are the parameters in order.
        self._labels: list[str] | None = None
        self._diagonal = isinstance(P, Mapping | pd.Series)
        if isinstance(P, Mapping | pd.Series):
            self._labels, P = [_label(key) for key in P.keys()], _diagonal(P)  # noqa: SIM118
        elif isinstance(P, pd.DataFrame) and all(isinstance(name, str) for name in P.columns):
            self._labels, P = list(P.columns), _in_column_order(P)
        matrix = real_array(
            sparse.coo_array(P).toarray() if sparse.issparse(P) else P, "The precision"
        )
        if matrix.ndim not in (2, 3) or matrix.shape[-1] != matrix.shape[-2]:
            raise DesignError(
                f"The precision must be a square matrix, but has shape {matrix.shape}. For a "
                "diagonal one, use numpy.diag, or a dict by parameter."
            )
        stack = matrix.reshape(-1, *matrix.shape[-2:])
        self._roots = matrix_roots(stack, "The precision")
        self._error = root_error(stack, self._roots)

    def _rows(self, names: list[str], positions: Callable[[str], list[int]], T: int) -> Array:
        """(T, q, m): rows whose cross-product is P. `positions` finds a term among the names."""
        roots, m = self._roots, len(names)
        if self._labels is not None:
            roots = self._by_name(names, positions)
        if len(roots) not in (1, T):
            raise DesignError(
                f"The precision has {len(roots)} matrices, but the prior has {T} point(s)."
            )
        if (size := roots.shape[2]) != m:
            raise DesignError(
                f"The precision has the wrong size: it is {size} x {size}, but the model has {m} "
                "parameters. Their order is that of problem.parameters."
            )
        return np.broadcast_to(roots, (T, *roots.shape[1:]))

    def _by_name(self, names: list[str], positions: Callable[[str], list[int]]) -> Array:
        places: list[int] = []
        owners: list[int] = []
        for i, label in enumerate(self._labels or ()):
            found = positions(label) or positions(f"I({label})")
            if not found or (len(found) > 1 and not self._diagonal):
                raise DesignError(f"In the precision: {unknown('parameter', label, names)}")
            if twice := set(found) & set(places):
                raise DesignError(f"The precision names `{names[min(twice)]}` twice.")
            places, owners = places + found, owners + [i] * len(found)
        roots = self._roots[0][:, owners]
        if self._diagonal:
            roots = np.diag(np.linalg.norm(roots, axis=0))
        return (roots @ np.eye(len(names))[places])[None]

    def __repr__(self) -> str:
        size = self._roots.shape[2]
        return (
            f"Precision({size} x {size} matrix)"
            if self._labels is None
            else f"Precision(on {', '.join(self._labels)})"
        )


# What an experiment has already: runs, a precision, or both.
ExistingLike: TypeAlias = RunsLike | Precision | Sequence[RunsLike | Precision]


def _label(key: object) -> str:
    if not isinstance(key, str):
        raise DesignError(f"The precision's keys must name parameters or terms, not {key!r}.")
    return key


def _diagonal(entries: Mapping[str, float] | pd.Series) -> Array:
    for name, entry in entries.items():
        if number(entry, f"The precision of `{name}`") < 0:
            raise DesignError(
                f"The precision is indefinite: that of `{name}` is negative, at {entry:g}."
            )
    return np.diag([entry for _, entry in entries.items()] or [0.0])


def _in_column_order(frame: pd.DataFrame) -> pd.DataFrame:
    if not all(isinstance(name, str) for name in frame.index):
        return frame
    if sorted(frame.index) != sorted(frame.columns):
        raise DesignError("The precision's rows and columns must have the same labels.")
    return frame.loc[frame.columns]
