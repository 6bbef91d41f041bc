"""The approximate design that `solve` returns."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..checks import Array
from ..constraints.convex import Bounds, EfficiencyAtLeast, Linear
from ..criteria.family import Criterion
from ..errors import DesignError, warn
from ..formulation import Formulation
from ..information.candidates import Candidates
from ..information.sources import BLOCK, gram
from ..methods import Outcome
from ..nonconvex.program import Conditions
from ..running import Clock
from ..solvers.solution import Solution
from ..spaces.finite import spare_name
from .certificate import Certificate, certified, examined
from .display import Displayed


@dataclass(frozen=True, eq=False, repr=False)
class Design(Displayed):
    """Proportions of runs, with the proof of how good they are.

    `table` is the support with its weights. `information` is M in the user's parameters, stacked
    under a prior. `history` has a row for the start and one for each update. `shadow_prices` has
    an entry for each constraint: the change in log `value` per unit change in its limit.
    """

    table: pd.DataFrame
    information: Array
    certificate: Certificate
    converged: bool
    method: str
    history: pd.DataFrame
    parameters: list[str]
    shadow_prices: list[Any]
    _headline: str
    _support: Array
    _shares: Array
    _size: int
    # From the documented algorithms: the last iterate before cleaning, and each candidate's
    # cluster.
    iterate: Array | None = None
    clusters: Array | None = field(default=None)

    @functools.cached_property
    def weights(self) -> Array:
        """One weight per candidate, in the user's order; on a region, one per support point."""
        weights = np.zeros(self._size)
        weights[self._support] = self._shares
        return weights

    @property
    def value(self) -> float:
        return self.certificate.value

    @property
    def efficiency_bound(self) -> float | None:
        return self.certificate.efficiency_bound

    @property
    def optimality(self) -> str:
        return self.certificate.optimality

    @property
    def conditions(self) -> Conditions | None:
        return self.certificate.conditions

    @property
    def iterations(self) -> int:
        return max(len(self.history) - 1, 0)

    def merged(self) -> pd.DataFrame:
        """Each cluster of the clustering method as one point, at its centre of mass.

        Clusters lighter than a thousandth of the heaviest are left out. The points need not be
        candidates, and the certificate does not cover them: pass the table to `evaluate`.
        """
        if self.clusters is None:
            raise DesignError("Only a design from the clustering method has clusters to merge.")
        *factors, weight = self.table.columns
        labels = self.clusters[self._support]
        heaviest_first = np.argsort(-self._shares)
        result = self.table.iloc[heaviest_first].groupby(labels[heaviest_first]).first()
        result[weight] = self.table[weight].groupby(labels).sum()
        for name in self.table[factors].select_dtypes("number"):
            result[name] = (self.table[name] * self._shares).groupby(labels).sum() / result[weight]
        result = result[result[weight] > 1e-3 * result[weight].max()]
        result = result.assign(**{weight: result[weight] / result[weight].sum()})
        return result.sort_values(factors).reset_index(drop=True)

    def _lines(self) -> list[str]:
        state = "converged" if self.converged else "NOT CONVERGED"
        count = len(self.table)
        return [
            self._headline,
            *str(self.certificate).splitlines(),
            f"{count} support point{'s' * (count > 1)}; method {self.method}, {state} after "
            f"{self.iterations} updates.",
            parameter_line(self.parameters),
        ]

    def _tables(self) -> list[pd.DataFrame]:
        return [self.table]


def parameter_line(names: list[str]) -> str:
    return (
        f"Parameters: {', '.join(names[:30])}{f' and {len(names) - 30} more' * (len(names) > 30)}"
    )


def value_line(problem: Formulation, value: float) -> str:
    """The criterion, its value, and the familiar form of that."""
    criterion, figure = problem.criterion, ""
    if isinstance(criterion, Criterion) and 0 < value < math.inf:
        figure = criterion._figure(math.log(value), problem.task.objective, problem.context)
    points = len(problem.model.prior)
    prior = f", over {points} prior points" * (points > 1)
    return f"criterion {criterion!r}{prior}: value {value:.7g}{f' ({figure})' * bool(figure)}"


def _information(candidates: Candidates, support: Array, weights: Array) -> Array:
    """M in the user's parameters, a block of rows at a time."""
    blocks = len(support) * candidates.source.width // (2 * BLOCK) + 1
    parts = np.array_split(np.arange(len(support)), blocks)
    with np.errstate(over="ignore", invalid="ignore"):
        total = np.sum([gram(candidates.raw(support[i]), weights[i]) for i in parts], axis=0)
        total = (total + total.swapaxes(1, 2)) / 2
    return total[0] if len(total) == 1 else total


def _shadow_prices(problem: Formulation, solution: Solution) -> list[Any]:
    task, dual = problem.task, solution.dual
    # Duals come in the units of the solver's objective; this is what log value is in them.
    unit = math.exp(dual.plane.log_polar + solution.log_value)
    rows, floors = iter(dual.prices / unit), zip(dual.floors, task.limits.floors)
    prices: list[Any] = []
    for constraint in problem.constraints:
        if isinstance(constraint, Linear):
            prices.append(np.array([next(rows) for _ in constraint.lower]))
        elif isinstance(constraint, EfficiencyAtLeast):
            plane, floor = next(floors)
            prices.append(-math.exp(plane.log_polar + floor.level.high) / unit / constraint.level)
        elif isinstance(constraint, Bounds):
            net = task.price(dual)[1]
            gain = (net - task.limits.maximum(net)[1]) / unit
            binding = np.where(
                gain > 0,
                constraint.upper == task.limits.upper,
                constraint.lower == task.limits.lower,
            )
            prices.append(gain * binding)
        else:
            assert task.limits.custom is not None
            groups = dual.custom or [[] for _ in task.limits.custom.functions]
            prices.append(
                [y / unit for y in groups[task.limits.custom.functions.index(constraint)]]
            )
    return prices


def design_from(problem: Formulation, outcome: Outcome, tol: float, clock: Clock) -> Design:
    """Certify what a method found, and warn if that misses the tolerance."""
    found = outcome.found
    if isinstance(found, Solution):
        used = found.weights > 0
        index, weights = found.support[used], found.weights[used]
        certificate = certified(problem, found, tol)
        converged = certificate.optimality != "unverified"
        prices = _shadow_prices(problem, found)
        short = f"an efficiency bound of {certificate.efficiency_bound:.9g}"
    else:
        index, weights = np.flatnonzero(found), found[found > 0]
        certificate, prices = examined(problem, found, tol), []
        assert certificate.conditions is not None
        converged = certificate.conditions.first_order or certificate.optimality == "global"
        short = f"a directional derivative of {certificate.conditions.largest_derivative:.3g}"
        short = short if certificate.conditions.feasible else "weights that are not feasible"
    if not converged:
        reason = "the time limit ran out" if clock.expired else outcome.reason
        warn(f"The {outcome.method} method missed tol={tol:g}, with {short}: {reason}.")
    table = problem.model.settings(index)
    table[spare_name("weight", table.columns)] = weights
    positions, size = problem.task.candidates.numbered(index)
    return Design(
        table=table,
        information=_information(problem.task.candidates, index, weights),
        certificate=certificate,
        converged=converged,
        method=outcome.method,
        history=clock.history(),
        parameters=list(problem.model.names),
        shadow_prices=prices,
        _headline=f"Design for {value_line(problem, certificate.value)}",
        _support=positions,
        _shares=weights,
        _size=size,
        **outcome.extras,
    )
