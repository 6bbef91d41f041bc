"""What models share that state their mean: guessed parameters, and the errors' variance."""

import copy
import functools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..checks import Array, listing, real_array
from ..errors import DesignError
from ..expressions import Expression
from ..spaces.base import FiniteSpace, Space
from .base import Model, Part, check_size, numeric_column
from .callables import Callables, ModelFunction
from .prior import Theta, as_prior

Variance: TypeAlias = float | str | ModelFunction
VarianceLike: TypeAlias = Variance | Sequence[Variance] | ArrayLike | None
# The parameters' names, the (T, m) points of their prior, and its weights.
Guesses: TypeAlias = tuple[list[str] | None, Array, Array]


def named_guesses(theta: Theta) -> Guesses:
    if (guesses := as_prior(theta))[0] is None:
        raise DesignError("theta must name the parameters, as in {'V': 1.0, 'K': 2.0}.")
    return guesses


class MeanModel(Model):
    """Normal errors about a mean, linearised at each point of the prior."""

    theta: Array
    # The factors that the mean is known to use.
    _factors: list[str]
    # The factor that is a time from 0, if any.
    time: str | None = None
    # How often a run is read. Its responses are those of each reading in turn.
    _reads = 1
    # Columns that it adds to a table of settings, for a variance to use.
    _derived: Sequence[str] = ()

    def __init__(
        self, guesses: Guesses, space: Space, variance: VarianceLike, own: Sequence[object] = ()
    ) -> None:
        """Any callables among its `own` parts are watched, like those of the variance."""
        names, self.theta, self.prior = guesses
        self.names, self.space, self._variance = names or [], space, variance
        check_size(len(self.names))
        if shared := [name for name in self.names if name in space.names]:
            raise DesignError(f"{listing(shared)} names both a parameter and a factor. Rename one.")
        self.constant_variance = variance is None
        parts = [*own, *(variance if isinstance(variance, list | tuple) else [variance])]
        self._callables = Callables([f for f in parts if callable(f)], self.names, space)

    @abstractmethod
    def means(self, table: pd.DataFrame) -> Array:
        """(T, k, r)."""

    @abstractmethod
    def gradients(self, table: pd.DataFrame) -> Array:
        """(T, k, r, m)."""

    def at(self, theta: Array) -> Self:
        """The same model at other (T, m) parameters, with equal weights."""
        moved = copy.copy(self)
        moved.theta, moved.prior = theta, np.full(len(theta), 1 / len(theta))
        return moved

    def by_reading(self, table: pd.DataFrame) -> tuple[Self, pd.DataFrame]:
        """A model whose runs are read once, and these runs with a row for each reading."""
        return self, table

    @property
    def response_names(self) -> list[str]:
        return (
            [f"response {j + 1}" for j in range(self.responses)] if self.responses > 1 else ["mean"]
        )

    def fingerprint(self) -> Array:
        return self._callables.fingerprint(self.theta[0])

    def compute(self, table: pd.DataFrame, part: Part) -> Array:
        if part == "shift":
            rows = np.tile(np.eye(self.responses), (len(self.theta), len(table), 1, 1))
        else:
            rows = self.gradients(table)
        if part == "prediction" or self.constant_variance:
            return rows
        return self._scaled(table, rows, lambda: self.means(table))

    def _values(self, table: pd.DataFrame, factors: list[str]) -> dict[str, Array]:
        parameters = dict(zip(self.names, self.theta.T[:, :, None]))
        return parameters | {name: numeric_column(table, name) for name in factors}

    @functools.cached_property
    def _variances(self) -> Array | list[Any]:
        """The inverse root of the responses' covariance, or else a variance for each."""
        variance, r = self._variance, self.responses // self._reads
        if np.ndim(np.array(variance, dtype=object)) == 2:
            covariance = real_array(variance, "The covariance of the responses")
            valid = covariance.shape == (r, r) and np.allclose(covariance, covariance.T)
            if not valid or np.linalg.eigvalsh(covariance)[0] <= 0:
                raise DesignError(
                    f"The covariance must be {r} x {r}, symmetric, positive definite."
                )
            return np.linalg.inv(np.linalg.cholesky(covariance))
        each = list(variance) if isinstance(variance, list | tuple | np.ndarray) else [variance] * r
        if len(each) != r:
            raise DesignError(f"variance has {len(each)} entries, but there are {r} responses.")
        known = {*self.names, *self.space.names, *self._derived, "mean"}
        return [
            Expression(v, "the variance").over(sorted(known)) if isinstance(v, str) else v
            for v in each
        ]

    def _scaled(self, table: pd.DataFrame, rows: Array, means: Callable[[], Array]) -> Array:
        """Rows divided by the errors' standard deviations."""
        if isinstance(each := self._variances, np.ndarray):
            return each @ rows
        variances = np.empty(rows.shape[:3])
        for j, given in enumerate(each):
            if isinstance(given, Expression):
                factors = [n for n in (*self.space.names, *self._derived) if n in given.names]
                values = self._values(table, factors)
                if "mean" in given.names and "mean" not in values:
                    values["mean"] = means()[..., j]
                variances[..., j] = given.evaluate(values)
            elif callable(given):
                found = np.array([self._callables.at(given, table)(theta) for theta in self.theta])
                variances[..., j] = (
                    found[..., j] if found.ndim == 3 else found.reshape(len(found), -1)
                )
            else:
                variances[..., j] = real_array(given, "variance", [0])
        if not (variances > 0).all():
            at = tuple(np.argwhere(~(variances > 0))[0])
            raise DesignError(
                f"The variance must be positive, but is {variances[at]:g} at "
                f"{table.iloc[at[1]].to_dict()}."
            )
        with np.errstate(all="ignore"):
            return rows / np.sqrt(variances)[..., None]

    def explain(self, column: int, others: dict[int, float]) -> str:
        if not others:
            return f"The mean does not change with `{self.names[column]}` at any candidate."
        listed = self.space.specimen().drop_duplicates(self._factors or None)
        few = isinstance(self.space, FiniteSpace) and len(listed) * self.responses < len(self.names)
        more = " Or add candidates: there are fewer than parameters." if few else ""
        return (
            f"The parameters {listing(self.names[j] for j in [*others, column])} are not "
            "identified: at this theta, a change in one can be undone by the others at every "
            f"setting. Fix one of them, or combine them.{more}"
        )
