"""The relaxation in which every possible whole plot is one candidate, with a row for each run.

Whole plots share no group, so their information adds up, and a plan is a count for each candidate.
Plots of one shape have a fixed total. Proportions then bound every plan, and branch and bound on
the counts proves one optimal. Crossed strata link all the runs, so only tiny ones can be listed.
"""

import functools
import itertools
import math

import numpy as np

from ...certificates.bounds import bound_over_list
from ...checks import Array
from ...constraints.limits import Limits
from ...information.candidates import Candidates
from ...information.factor import inverse_root
from ...information.sources import Stored, compressed, flat
from ...layout import Layout
from ...running import Clock
from ...solvers import convex
from ...solvers.engine import Engine
from ...solvers.pools import on_list
from ...spaces.lattice import combinations
from ...task import Task
from ..branch_and_bound import best_screened, branch_and_bound
from ..incumbent import Incumbent
from ..pool import Pool, Quotas
from ..relaxation import Relaxation
from ..request import PROOF
from .moves import ListMoves
from .symmetry import alike, interchangeable


class WholePlots:
    """`shapes` has the (plots, size) runs of each shape, and `fillings` its (ways, size) settings,
    as positions in a `support`."""

    def __init__(
        self, relaxation: Relaxation, support: Array, shapes: list[Array], fillings: list[Array]
    ) -> None:
        layout, task = relaxation.request.layout, relaxation.task
        assert layout is not None
        self.support, self.shapes, self.fillings = support, shapes, fillings
        self.shape_of = np.repeat(np.arange(len(shapes)), list(map(len, fillings)))
        self.totals, largest = np.array(list(map(len, shapes))), max(s.shape[1] for s in shapes)
        runs = task.candidates.rows(support)[:, :, 0] * math.sqrt(self.totals.sum() / layout.runs)
        rows = np.zeros((len(runs), len(self.shape_of), largest, runs.shape[2]))
        for k, (shape, ways) in enumerate(zip(shapes, fillings)):
            root = layout.of(shape[0]).decorrelated(np.eye(size := shape.shape[1]))
            rows[:, self.shape_of == k, :size] = root @ runs[:, ways]
        rows = compressed(rows) if largest > rows.shape[3] else rows
        basis = task.candidates.basis.of_whitened()
        basis.error += layout.error
        limits = Limits.in_shares(self.shape_of, self.totals / self.totals.sum())
        # A large ratio leaves little information between plots, so the rows are whitened again.
        white = inverse_root(rows, np.full(rows.shape[1], 1 / rows.shape[1]), task.fixed)
        rows = (flat(rows) @ white).reshape(rows.shape)
        fixed = None if task.fixed is None else task.fixed @ white
        objective = relaxation.objective_after(white)
        self.task = Task(objective, Candidates(Stored(rows), basis), limits, fixed)

    @classmethod
    def listed(cls, relaxation: Relaxation, support: Array, numbers: float) -> "WholePlots | None":
        """For runs from a support. None if the plots' rows would have more than these `numbers`."""
        layout, candidates = relaxation.request.layout, relaxation.task.candidates
        assert layout is not None
        hard = ListMoves.on(layout, relaxation.problem.model.space._settings(support), []).sample
        rows = candidates.raw(support).swapaxes(0, 1).reshape(len(support), -1)
        defined = np.flatnonzero(np.isfinite(rows).all(axis=1))
        both = np.hstack([hard[:, :-1], rows])[defined]
        distinct = defined[np.unique(both, axis=0, return_index=True)[1]]
        shapes, fillings = alike(layout, layout.whole_plots), list[Array]()
        room = numbers / rows.shape[1] / max(shape.shape[1] for shape in shapes)
        for shape in shapes:
            if (ways := _fillings(layout, shape[0], hard[distinct, :-1], room)) is None:
                return None
            fillings.append(ways)
            room -= len(ways)
        return cls(relaxation, support[distinct], shapes, fillings)

    def bound(self, clock: Clock) -> float:
        self._solution = convex.solve(on_list, self.task, Engine(), PROOF / 4, clock)
        return self._solution.log_upper

    def promising(self, log_value: float) -> Array:
        """The plots that a better plan could hold. Each lowers the bound by its reduced cost."""
        dual = self._solution.dual
        log_upper, net = bound_over_list(self.task, dual)
        if not math.isfinite(gap := log_upper - log_value):
            return np.arange(len(net))
        return np.flatnonzero(
            net.max() - net <= self.totals.sum() * dual.plane.unit(log_upper) * gap
        )

    def best_plan(
        self, plots: Array, best: Incumbent, nodes: float, work: float
    ) -> tuple[Array | None, float]:
        """Any runs from these plots that beat the best, and a bound on all plans from them.

        The plans are enumerated if their matrices have fewer numbers than `work`. Otherwise branch
        and bound may open so many `nodes`.
        """
        # The last shape has the plots that the others leave.
        totals, none = self.totals[:-1].astype(float), np.zeros(len(plots), dtype=int)
        of_shape = self.shape_of[plots] == np.arange(len(self.totals))[:, None]
        if not of_shape.any(axis=1).all():
            return None, best.log_value
        quotas = Quotas(
            none, self.totals[self.shape_of[plots]], of_shape[:-1] * 1.0, totals, totals
        )
        task, sizes = self.task, self.totals.sum(keepdims=True)
        pool = Pool(task.objective, [], task.candidates.raw(plots), task.fixed, sizes, quotas)
        choices = [(np.flatnonzero(own), int(total)) for own, total in zip(of_shape, self.totals)]
        plans = math.prod(math.comb(len(own) + total - 1, total) for own, total in choices)
        T, _, _, m = pool.rows.shape
        if plans * (T * m * m + pool.runs) < work:
            counts, log_upper = _best_of_all(pool, choices, best.log_value)
        else:
            counts, _, log_upper = branch_and_bound(
                pool, none, best.log_value, best.log_upper, best.clock, best.report, nodes
            )
        return self._runs(np.repeat(plots, counts)) if counts.any() else None, log_upper

    def _runs(self, plots: Array) -> Array:
        runs, first = np.empty(sum(shape.size for shape in self.shapes), dtype=int), 0
        for k, (shape, ways) in enumerate(zip(self.shapes, self.fillings)):
            runs[shape], first = ways[plots[self.shape_of[plots] == k] - first], first + len(ways)
        return np.asarray(self.support[runs])


def _best_of_all(pool: Pool, choices: list[tuple[Array, int]], value: float) -> tuple[Array, float]:
    """Of the plans with so many plots from each list: counts that beat a value, or zeros."""
    each = [np.array(list(itertools.combinations_with_replacement(*choice))) for choice in choices]
    ways = combinations(list(map(len, each))).T
    picks = np.hstack([options[way] for options, way in zip(each, ways)])
    outer = pool.rows.swapaxes(2, 3) @ pool.rows / pool.runs
    matrices = functools.reduce(np.add, (outer[:, column] for column in picks.T))
    return best_screened(
        pool,
        matrices,
        lambda j: np.bincount(picks[j], minlength=pool.n),
        np.zeros(pool.n, dtype=int),
        value,
    )


def _fillings(layout: Layout, runs: Array, hard: Array, most: float) -> Array | None:
    """(ways, size): the settings of a plot's runs, or None if there are more than `most`.

    `hard` numbers each setting in each set of hard factors. Run by run, a partial plot takes every
    setting that agrees with its earlier runs. Of those that differ by a symmetry, the first stays.
    """
    own, count = layout.of(runs), len(hard)
    held = np.array([groups[runs] for groups in layout.held.values()]).reshape(-1, len(runs))
    ways = np.zeros((1, 0), dtype=int)
    for i in range(len(runs)):
        leaders = (held == held[:, [i]]).argmax(axis=1)
        bound = np.flatnonzero(leaders < i)
        weights = np.random.default_rng(0).integers(1 << 40, size=len(bound))
        keys, classes = np.unique(hard[:, bound] @ weights, return_inverse=True)
        wanted = hard[ways[:, leaders[bound]], bound] @ weights
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        places = np.sort(classes * count + np.arange(count))
        twins = np.flatnonzero((own.groups[:, :i] == own.groups[:, [i]]).all(axis=0))
        first = np.searchsorted(places, found * count + (ways[:, twins[-1]] if len(twins) else 0))
        options = (np.searchsorted(places, (found + 1) * count) - first) * (keys[found] == wanted)
        if options.sum() > most:
            return None
        chosen = np.repeat(first - (options.cumsum() - options), options) + np.arange(options.sum())
        ways = np.column_stack([np.repeat(ways, options, axis=0), places[chosen] % count])
    for members in interchangeable(own):
        for a, b in itertools.pairwise(members):
            swapped = ways.copy()
            swapped[:, a], swapped[:, b] = ways[:, b], ways[:, a]
            at = np.arange(len(ways)), (swapped != ways).argmax(axis=1)
            ways = ways[ways[at] <= swapped[at]]
    return ways
