"""Objectives made of others: their weighted geometric mean, and the least efficiency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..information.factor import Factor
from .cones import Builder, total
from .objective import Cone, Exchange, Objective, Plane, PriorMean


@dataclass(frozen=True)
class Level:
    """A log value known to lie in [low, high]: an optimum, or a fraction of one.

    `reached_by` holds the support and weights of an optimal design, if one is known.
    """

    low: float
    high: float
    proved: bool = True
    reached_by: tuple[Array, Array] | None = None


class Combination(Objective):
    def __init__(self, parts: Sequence[Objective]) -> None:
        self.parts = parts
        self.error = max(part.error for part in parts)

    @property
    def terms(self) -> Sequence[PriorMean]:
        return [term for part in self.parts for term in part.terms]

    def combine(self, logs: Array) -> Array:
        """The log value from those of the parts, along the first axis."""
        raise NotImplementedError

    def log_value(self, factor: Factor) -> float:
        return float(self.combine(np.array([part.log_value(factor) for part in self.parts])))

    def screen(self, inverses: Array) -> Array:
        return self.combine(np.array([part.screen(inverses) for part in self.parts]))

    def swaps(self, exchange: Exchange) -> Array:
        return self.combine(np.array([part.swaps(exchange) for part in self.parts]))

    def swap_cost(self, m: int, responses: int) -> float:
        return sum(part.swap_cost(m, responses) for part in self.parts)


class Geometric(Combination):
    """The weighted mean of log values."""

    def __init__(self, parts: Sequence[Objective], weights: Array) -> None:
        super().__init__(parts)
        self.weights = weights / weights.sum()
        self.smooth = all(part.smooth for part in parts)

    def combine(self, logs: Array) -> Array:
        return np.tensordot(self.weights, logs, 1)

    def joined(self, planes: list[Plane]) -> Plane:
        polars = np.array([plane.log_polar for plane in planes]) - np.log(self.weights)
        return Plane([term for p in planes for term in p.terms], float(self.weights @ polars))

    def gradient(self, inverse_root: Array) -> tuple[float, Array]:
        logs, roots = zip(*(part.gradient(inverse_root) for part in self.parts))
        scaled = [root * np.sqrt(weight) for root, weight in zip(roots, self.weights)]
        return float(self.weights @ logs), np.concatenate(scaled, axis=2)

    def slope(self, inverse_root: Array) -> tuple[float, Plane]:
        logs, planes = zip(*(part.slope(inverse_root) for part in self.parts))
        scaled = [plane.scaled(weight) for plane, weight in zip(planes, self.weights)]
        return float(self.weights @ logs), self.joined(scaled)

    def curvature(self, inverse_root: Array, rows: Array) -> tuple[float, Array, Array]:
        each = zip(*(part.curvature(inverse_root, rows) for part in self.parts))
        value, gradient, hessian = (self.combine(np.array(pieces)) for pieces in each)
        return float(value), gradient, hessian

    def cone(self, builder: Builder) -> Cone:
        cones = [part.cone(builder) for part in self.parts]
        return Cone(
            total(self.weights, [cone.log_value for cone in cones]),
            [constraint for cone in cones for constraint in cone.constraints],
            lambda ridge: self.joined([cone.plane(ridge) for cone in cones]),
        )


class Least(Combination):
    """The least of the parts' values, each divided by its level.

    The value divides by the high end of each level and the bound by the low end, so that the
    levels' uncertainty weakens a certificate.
    """

    def __init__(self, parts: Sequence[Objective], levels: Sequence[Level]) -> None:
        super().__init__(parts)
        self.low, self.high = np.array([(level.low, level.high) for level in levels]).T

    def combine(self, logs: Array) -> Array:
        return (logs.T - self.high).T.min(axis=0)

    def cone(self, builder: Builder) -> Cone:
        import cvxpy as cp

        cones, least = [part.cone(builder) for part in self.parts], cp.Variable()
        constraints = [constraint for cone in cones for constraint in cone.constraints]
        constraints += [least <= cone.log_value - high for cone, high in zip(cones, self.high)]

        return Cone(least, constraints, lambda ridge: self.joined([c.plane(ridge) for c in cones]))

    def joined(self, planes: list[Plane]) -> Plane:
        polar = np.logaddexp.reduce(self.low + [plane.log_polar for plane in planes])
        return Plane([term for plane in planes for term in plane.terms], float(polar))
