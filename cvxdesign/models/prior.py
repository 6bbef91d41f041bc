"""Uncertain parameters, as a discrete prior."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import eval_legendre, roots_hermitenorm, roots_jacobi, roots_legendre

from ..checks import Array, distribution, number, real_array, whole
from ..errors import DesignError
from ..spaces.quadrature import product_rule
from ..tables import TableLike, in_pandas, named_columns

MAX_PRIOR_POINTS = 10_000
# A range that ends at 0 is taken to end this share of itself short: most models collapse there.
_OFF_ZERO = 1e-6

# Guessed parameters: by name, in the model's order, or as a Prior.
Theta: TypeAlias = "Mapping[str, float] | ArrayLike | Prior"


class Prior:
    """Uncertain parameters. Given as `theta`, it makes a criterion the mean of its logarithm.

    Args:
        points: A table with a column for each parameter and a row for each possible value.
        weights: The rows' probabilities, equal by default. They need not sum to 1.

    Example:
        >>> cd.Prior.uniform(5, V=1, K=(1, 10))
        Prior(5 points over V, K)
    """

    def __init__(
        self,
        points: TableLike | Sequence[Mapping[str, float]] | ArrayLike,
        weights: ArrayLike | None = None,
    ) -> None:
        try:
            table = named_columns(pd.DataFrame(in_pandas(points)))
        except (TypeError, ValueError) as error:
            raise DesignError(f"The prior's points must form a table: {error}") from None
        _check_count(len(table))
        values = real_array(table, "The table of prior points", [2])
        self._uniform: tuple[int, Mapping[str, ArrayLike]] | None = None
        self.points = pd.DataFrame(values, columns=table.columns)
        weights = np.ones(len(table)) if weights is None else weights
        self.weights = distribution(weights, "The list of prior weights", len(table))

    @classmethod
    def uniform(cls, nodes: int = 7, /, **ranges: tuple[float, float] | float) -> "Prior":
        """Independent uniform distributions, by Gauss-Legendre quadrature.

        Under a WorstCase criterion there is one node more, and the nodes include the ends.

        Args:
            nodes: The number of points for each uncertain parameter.
            ranges: `name=(low, high)`, or a plain number to hold a parameter fixed.

        Returns:
            The prior on the product of the nodes.
        """

        def rule(name: str, low: float, high: float) -> tuple[Array, Array]:
            number(high, f"The upper end of `{name}`", above=low)
            x, weights = roots_legendre(nodes)
            return low + (high - low) * (x + 1) / 2, weights

        prior = cls._product(nodes, ranges, rule)
        prior._uniform = nodes, copy.deepcopy(ranges)
        return prior

    def _with_ends(self) -> "Prior":
        """For a worst case. One more Gauss-Lobatto node averages as well, and covers the ends."""
        if self._uniform is None:
            return self
        count, ranges = int(self._uniform[0]) + 1, self._uniform[1]

        def rule(name: str, low: float, high: float) -> tuple[Array, Array]:
            x = np.array([-1, *(roots_jacobi(count - 2, 1, 1)[0] if count > 2 else ()), 1])
            points = low * (1 - x) / 2 + high * (1 + x) / 2
            points[[0, -1]] += (high - low) * _OFF_ZERO * np.array([low == 0, -1 * (high == 0)])
            return points, eval_legendre(count - 1, x) ** -2.0

        return self._product(count, ranges, rule)

    @classmethod
    def normal(cls, nodes: int = 5, /, **moments: tuple[float, float] | float) -> "Prior":
        """Independent normal distributions, by Gauss-Hermite quadrature.

        Args:
            nodes: The number of points for each uncertain parameter.
            moments: `name=(mean, sd)`, or a plain number to hold a parameter fixed.

        Returns:
            The prior on the product of the nodes.
        """

        def rule(name: str, mean: float, sd: float) -> tuple[Array, Array]:
            x, weights = roots_hermitenorm(nodes)
            return mean + number(sd, f"The standard deviation of `{name}`", above=0) * x, weights

        return cls._product(nodes, moments, rule)

    @classmethod
    def _product(
        cls, nodes: int, given: Mapping[str, ArrayLike], rule: Callable[..., tuple[Array, Array]]
    ) -> "Prior":
        values = {name: real_array(v, f"`{name}`", [0, 1]).ravel() for name, v in given.items()}
        if not values or any(len(v) > 2 for v in values.values()):
            raise DesignError("Give each parameter a pair of numbers, or one number to fix it.")
        _check_count(math.prod(whole(nodes, "nodes") ** (len(v) - 1) for v in values.values()))
        rules = [rule(n, *v) if len(v) == 2 else (v, np.ones(1)) for n, v in values.items()]
        points, weights = product_rule(rules)
        return cls(pd.DataFrame(points, columns=list(values)), weights)

    def __repr__(self) -> str:
        return f"Prior({len(self.points)} points over {', '.join(self.points.columns)})"


def _check_count(points: int) -> None:
    if points > MAX_PRIOR_POINTS:
        raise DesignError(
            f"The prior has {points:,} points, and the limit is {MAX_PRIOR_POINTS:,}."
        )


def as_prior(theta: Theta) -> tuple[list[str] | None, Array, Array]:
    """The names (if given), the (T, m) points of positive weight, and their weights."""
    if isinstance(theta, Mapping | pd.Series):
        theta = Prior([{name: number(v, f"theta[{name!r}]") for name, v in theta.items()}])
    elif not isinstance(theta, Prior):
        theta = Prior(real_array(theta, "theta", [1])[None])
    names = list(theta.points.columns)
    used = theta.weights > 0
    numbered = names == [str(j) for j in range(len(names))]
    return None if numbered else names, theta.points.to_numpy()[used], theta.weights[used]
