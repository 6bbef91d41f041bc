"""Which runs share a group in each stratum, and the covariance that follows.

With Z the indicators of a stratum's groups, the responses have V = I + sum of ratio * ZZ'.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotri
from scipy.sparse.csgraph import connected_components

from .checks import Array, counted
from .errors import DesignError
from .labels import numbered
from .stratum import Stratum
from .tolerances import EPS

# A search holds V's inverse whole, and a group may have a single run.
MAX_STRATIFIED_RUNS = 3000
# Below this condition number V is formed, which loses as many digits. Its rows lose half as many.
_FORMED = 1e5


@dataclass(frozen=True, eq=False)
class Layout:
    """`groups` is (strata, runs). Each stratum's groups are numbered from 0, with no gap."""

    strata: tuple[Stratum, ...]
    groups: Array

    def __post_init__(self) -> None:
        require_few(self.runs)

    @classmethod
    def stated(cls, strata: tuple[Stratum, ...], runs: int) -> "Layout":
        """From the strata's own `groups`."""
        require_few(runs)
        return cls(strata, np.array([numbered(labels_for(stratum, runs)) for stratum in strata]))

    @property
    def runs(self) -> int:
        return self.groups.shape[1]

    @property
    def counts(self) -> Array:
        """The number of groups in each stratum."""
        return self.groups.max(axis=1) + 1

    @property
    def words(self) -> str:
        parts = [f"{counted(n, 'group')} ({s.name})" for n, s in zip(self.counts, self.strata)]
        return f" in {' and '.join(parts)}"

    def before(self, other: "Layout") -> "Layout":
        """These runs and then those, with no group in common."""
        return Layout(self.strata, np.hstack([self.groups, other.groups + self.counts[:, None]]))

    def of(self, runs: Array) -> "Layout":
        return Layout(self.strata, np.array([pd.factorize(row)[0] for row in self.groups[:, runs]]))

    def indicators(self, stratum: int) -> Array:
        """Z, as (runs, groups)."""
        return np.eye(self.counts[stratum])[self.groups[stratum]]

    def _root(self, most: float) -> Array:
        """A lower triangle L with V = LL', if no ratio is above `most`."""
        ratios = [min(stratum.ratio, most) for stratum in self.strata]
        if self._condition(most) < _FORMED:
            V = np.eye(self.runs)
            for ratio, groups in zip(ratios, self.groups):
                V[groups[:, None] == groups] += ratio
            return np.asarray(np.linalg.cholesky(V))
        effects = [math.sqrt(r) * self.indicators(k).T for k, r in enumerate(ratios)]
        return np.asarray(np.linalg.qr(np.vstack([*effects, np.eye(self.runs)]), mode="r")).T

    def _condition(self, most: float = math.inf) -> float:
        """At least the condition number of V."""
        sizes = (np.bincount(groups).max() for groups in self.groups)
        return 1 + sum(min(s.ratio, most) * float(size) for s, size in zip(self.strata, sizes))

    @functools.cached_property
    def root(self) -> Array:
        return self._root(math.inf)

    def decorrelated(self, rows: Array) -> Array:
        """L^-1 X for (..., runs, m) rows X. Its cross-product is X'V^-1 X."""
        by_run = np.moveaxis(rows, -2, 0)
        solved = solve_triangular(
            self.root, by_run.reshape(self.runs, -1), lower=True, check_finite=False
        )
        return np.moveaxis(solved.reshape(by_run.shape), 0, -2)

    @property
    def error(self) -> float:
        """The relative error that `decorrelated` may leave in a variance."""
        condition = self._condition()
        return (
            8 * EPS * math.sqrt(self.runs) * (condition if condition < _FORMED else condition**0.5)
        )

    def inverse(self, most: float) -> Array:
        """V^-1, if no ratio is above `most`."""
        root = self.root if self._condition(most) == self._condition() else self._root(most)
        inverse = np.tril(dpotri(root, lower=True)[0])
        return np.asarray(inverse + np.tril(inverse, -1).T)

    def linked(self, strata: Sequence[int]) -> Array:
        """A number for each run, shared by those that a chain of these strata's groups joins."""
        runs = np.tile(np.arange(self.runs), len(strata))
        firsts = [first_runs(self.groups[k]) for k in strata]
        links = sparse.coo_array((np.ones(len(runs)), (runs, np.ravel(firsts))), (self.runs,) * 2)
        return np.asarray(connected_components(links, directed=False)[1], dtype=int)

    @functools.cached_property
    def whole_plots(self) -> Array:
        """A number for each run. Runs with different numbers share no group."""
        return self.linked(range(len(self.strata)))

    @functools.cached_property
    def held(self) -> dict[tuple[str, ...], Array]:
        """Each set of hard factors, with the groups that it is constant in, the largest first.

        A factor that several strata hold is constant across all the groups that they link.
        """
        by_strata: dict[tuple[int, ...], list[str]] = {}
        for name in dict.fromkeys(name for stratum in self.strata for name in stratum.factors):
            holders = tuple(k for k, stratum in enumerate(self.strata) if name in stratum.factors)
            by_strata.setdefault(holders, []).append(name)
        found = [(tuple(names), self.linked(holders)) for holders, names in by_strata.items()]
        return dict(sorted(found, key=lambda item: item[1].max()))

    @property
    def hard(self) -> list[str]:
        """The factors that some stratum holds."""
        return [name for names in self.held for name in names]

    def constant_in(self, groups: Array) -> list[str]:
        """The hard factors that cannot change within any of these groups."""
        return [name for names, own in self.held.items() if nested(groups, own) for name in names]


def first_runs(groups: Array) -> Array:
    """For each run, the first run of its group."""
    return np.asarray(np.unique(groups, return_index=True)[1][groups])


def nested(inner: Array, outer: Array) -> bool:
    """Whether each of the first groups lies within one of the second."""
    return bool((outer == outer[first_runs(inner)]).all())


def require_few(runs: float) -> None:
    if runs > MAX_STRATIFIED_RUNS:
        raise DesignError(f"Strata take up to {MAX_STRATIFIED_RUNS:,} runs, not {runs:,.0f}.")


def labels_for(stratum: Stratum, runs: int) -> pd.Series:
    """Each run's label, from the stratum's own `groups`."""
    groups, name = stratum.groups, stratum.name
    if groups is None:
        raise DesignError(
            f"The stratum `{name}` needs groups=: their number, or a label for each run. Only a "
            f"table to be scored can give them instead, in a column `{name}`."
        )
    if isinstance(groups, tuple):
        if len(groups) != runs:
            raise DesignError(
                f"The stratum `{name}` has {counted(len(groups), 'label')} for {runs} runs. "
                "groups= needs a label for each run, such as np.repeat([1, 2, 3], sizes)."
            )
        return pd.Series(groups)
    if runs % groups:
        raise DesignError(
            f"{runs} runs do not make {groups} equal groups for `{name}`. Change a number, or "
            "give groups= a label for each run."
        )
    return pd.Series(np.arange(runs) // (runs // groups) + 1)
