"""Uncertain parameters, as a discrete prior."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import roots_hermitenorm, roots_legendre

from ..checks import Array, distribution, number, real_array, whole
from ..errors import DesignError
from ..spaces.finite import named_columns
from ..spaces.quadrature import product_rule

MAX_PRIOR_POINTS = 10_000


class Prior:
    """Possible parameter values: a table with a column per parameter, and a weight per row."""

    def __init__(self, points: Any, weights: Any = None) -> None:
        try:
            table = named_columns(pd.DataFrame(points))
        except (TypeError, ValueError) as error:
            raise DesignError(f"The prior's points must form a table: {error}") from None
        _check_count(len(table))
        values = real_array(table, "The table of prior points", [2])
        self.points = pd.DataFrame(values, columns=table.columns)
        weights = np.ones(len(table)) if weights is None else weights
        self.weights = distribution(weights, "The list of prior weights", len(table))

    @classmethod
    def uniform(cls, nodes: int = 7, /, **ranges: Any) -> "Prior":
        """Gauss-Legendre quadrature over `name=(low, high)`. A plain number is held fixed."""

        def rule(name: str, low: float, high: float) -> tuple[Array, Array]:
            number(high, f"The upper end of `{name}`", above=low)
            x, weights = roots_legendre(nodes)
            return low + (high - low) * (x + 1) / 2, weights

        return cls._product(nodes, ranges, rule)

    @classmethod
    def normal(cls, nodes: int = 5, /, **moments: Any) -> "Prior":
        """Gauss-Hermite quadrature over `name=(mean, sd)`. A plain number is held fixed."""

        def rule(name: str, mean: float, sd: float) -> tuple[Array, Array]:
            x, weights = roots_hermitenorm(nodes)
            return mean + number(sd, f"The standard deviation of `{name}`", above=0) * x, weights

        return cls._product(nodes, moments, rule)

    @classmethod
    def _product(
        cls, nodes: int, given: dict[str, Any], rule: Callable[..., tuple[Array, Array]]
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


def as_prior(theta: Any) -> tuple[list[str] | None, Array, Array]:
    """The names (if given), the (T, m) points of positive weight, and their weights."""
    if not isinstance(theta, Prior):
        named = isinstance(theta, Mapping | pd.Series)
        values = {k: number(v, f"theta[{k!r}]") for k, v in theta.items()} if named else None
        theta = Prior([values] if named else real_array(theta, "theta", [1])[None])
    names = list(theta.points.columns)
    used = theta.weights > 0
    numbered = names == [str(j) for j in range(len(names))]
    return None if numbered else names, theta.points.to_numpy()[used], theta.weights[used]
