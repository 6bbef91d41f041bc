"""The search for a plan in strata: walks on levels or on a pool, and then sweeps over the space."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ...checks import Array
from ...spaces.lattice import Lattice
from ...spaces.sampling import sampled, towards_ends
from ...spaces.table_grid import TableGrid
from ..annealing import Annealing
from ..choices import Choices
from ..factor_walks import levels_for, points_on
from ..goals import goal_for, is_tuned, level_of
from ..incumbent import Incumbent
from ..request import PROOF
from ..tabulation import tabulated
from ..walks import best_plans
from .group_sweeps import GroupSweeps
from .group_walks import walks_for
from .moves import LatticeMoves, ListMoves, Moves
from .neighbours import EasyFactors, InStrata, SameCell

# The work of a search, in units of about a nanosecond. A plan with fewer cells than the second
# figure, runs times parameters, gets less by this power of its share, down to the last figure.
_WORK, _FULL_CELLS, _POWER, _LEAST_WORK = 1.7e9, 280, 3, 1.5e8
# Walks use the fewest levels that the model needs, and then this many, for this share of the work.
_FINE_LEVELS, _FINE_SHARE = 11, 0.25
# The share of the work for walks, when they can only prepare a start for another criterion.
_START_SHARE = 0.4
# Sweeps have at least this much work to anneal, and as much again to polish.
_SWEEPING = 5e8
# Walks on a list take so many candidates, and restarts on a grid draw from so many.
_POOL, _SAMPLE = 600, 512
# A pool's random settings have this share of their numbers at the ends of the ranges.
_AT_ENDS = 0.7
# Above these ratios, the ridges of walks and of sweeps would hide what groups' means say.
_WALKING_RATIO, _SWEEPING_RATIO = 300, 1e5


class StrataSearch:
    """It offers whatever it finds to the incumbent. `choices` is None on a table or an array."""

    moves: Moves

    def __init__(self, best: Incumbent, choices: Choices | None, rng: np.random.Generator) -> None:
        assert best.request.layout is not None
        self.best, self.choices, self.rng, self.layout = best, choices, rng, best.request.layout
        self.model, self.candidates = best.relaxation.problem.model, best.relaxation.task.candidates
        if choices is None:
            self.moves = self._listed(np.arange(self.candidates.size))
        else:
            choices.first_runs(sample := choices.sample(rng))  # it refuses an empty sample
            matter = choices.lattice.varies(self.model.factors)
            self.moves = LatticeMoves(self.layout, choices.lattice, sample, matter)

    def _listed(self, support: Array) -> ListMoves:
        return ListMoves.on(self.layout, self.model.space._settings(support), self.model.factors)

    def _support(self, points: Array) -> Array:
        if isinstance(self.moves, ListMoves):
            return self.moves.positions(points)
        assert self.choices is not None
        return self.choices.support(points)

    def _points(self, support: Array) -> Array:
        return self.choices.points(support) if self.choices else self.moves.sample[support]

    def _rows(self, points: Array) -> Array:
        """(T, points, m), whitened. They are NaN where the model is undefined."""
        if self.choices is None:
            return self.candidates.rows(self._support(points))[:, :, 0]
        raw = self.model.compute(self.choices.lattice.frame(points), "information")
        with np.errstate(all="ignore"):
            return self.candidates.basis.whiten(raw)[:, :, 0]

    def _offer(self, points: Array) -> None:
        if self.choices is None or self.choices.defined(points).all():
            self.best.offer(self._support(points))

    def run(self, promising: Array | None) -> None:
        """`promising` is the support of a relaxation, if one was solved."""
        best, effort = self.best, self.best.request.effort
        best.offer(np.repeat(self._support(self.moves.sample[:1]), self.layout.runs, axis=0))
        self._offer(self.moves.random_plan(self.rng))
        size = min(self.layout.runs * len(self.model.names) / _FULL_CELLS, 1) ** _POWER
        budget, tuned = effort * max(size * _WORK, _LEAST_WORK), is_tuned(best.any_pool, self.model)
        walking = budget if tuned else budget * _START_SHARE
        # Whether walks have pursued the criterion itself over the whole space.
        settled = (
            not effort or self._walk_on_levels(walking) or self._walk_on_pool(walking, promising)
        )
        settled &= tuned
        inverse = self.layout.inverse(_SWEEPING_RATIO)
        sweeps = GroupSweeps(self.moves, self._rows, best.any_pool, inverse, self.rng)
        annealing = Annealing(best, sweeps, lambda: self._points(best.runs), self._offer)
        if not settled:
            annealing.anneal(max(budget * (1 - _START_SHARE), effort * _SWEEPING))
        annealing.make_valid()
        if not (best.valid or effort):  # a valid plan comes before the effort
            self._walk_on_pool(_LEAST_WORK, promising)
        annealing.polish(effort * _SWEEPING)

    @functools.cached_property
    def _inverse(self) -> Array:
        return self.layout.inverse(_WALKING_RATIO)

    def _walk(
        self,
        neighbours: InStrata,
        coordinates: Array,
        starts: list[Array],
        budget: float,
        points_of: Callable[[Array], Array],
    ) -> list[Array]:
        """The best plans of some walks, whose rows are the whitened ones times `coordinates`."""
        best, pool, level = self.best, self.best.any_pool, math.inf
        starts = starts or [neighbours.moves.random_plan(self.rng)]
        goal = goal_for(pool, coordinates)
        if tuned := is_tuned(pool, self.model):
            rows = neighbours.rows(starts[0])
            level = level_of(best.log_upper - PROOF, pool, goal, coordinates, rows)
        enough = best.watching(level, lambda state: self._offer(points_of(state)))
        begin = walks_for(neighbours, goal, self._inverse, self.rng)
        plans = list(
            map(points_of, best_plans(neighbours, goal, starts, budget, self.rng, enough, begin))
        )
        for points in plans[:1] if tuned else plans:
            self._offer(points)
        return plans

    def _walk_on_levels(self, budget: float) -> bool:
        """On coarse levels, and then from the best plans on finer ones. False if they cannot."""
        if not self.model.degrees:
            return False
        if not self.choices:
            return self._walk_on_table(budget)
        if (lattice := self.choices.lattice).region.mixed.any():
            return False

        def walk(levels: list[Array], plans: list[Array], share: float) -> list[Array]:
            points_of = functools.partial(points_on, levels)
            sample = sampled(grid := lattice.on_levels(levels), _SAMPLE, self.rng).astype(int)
            starts = [np.column_stack(list(map(np.searchsorted, levels, plan.T))) for plan in plans]
            return self._walk_on_grid(grid, sample, starts, share * budget, points_of)

        coarse, fine = (levels_for(self.model, lattice, most) for most in (0, _FINE_LEVELS))
        share = _FINE_SHARE if sum(map(len, fine)) > sum(map(len, coarse)) else 0
        plans = walk(coarse, [], 1 - share)
        if plans and share and not self.best.finished:
            walk(fine, plans, share)
        return bool(plans)

    def _walk_on_table(self, budget: float) -> bool:
        """A table may be a grid in the columns that matter, with some rows left out."""
        names = list(dict.fromkeys([*self.model.factors, *self.layout.hard]))
        table = self.model.space.specimen()[names]
        if (grid := TableGrid.of(table)) is None:
            return False
        points = self.moves.sample
        return bool(
            self._walk_on_grid(grid, grid.states, [], budget, lambda s: points[grid.rows(s)])
        )

    def _walk_on_grid(
        self,
        grid: Lattice,
        sample: Array,
        starts: list[Array],
        budget: float,
        points_of: Callable[[Array], Array],
    ) -> list[Array]:
        """`sample` has some allowed states. There is no plan if the model has no table there."""
        basis, matter = self.candidates.basis, grid.varies(self.model.factors)
        table = tabulated(self.model, grid) if basis.rank == basis.scale.shape[2] else None
        if table is None or not len(sample) or not matter.any():
            return []
        moves = LatticeMoves(self.layout, grid, sample, matter)
        neighbours = EasyFactors(moves, table, np.sqrt(self._inverse.diagonal()))
        coordinates = np.linalg.solve(basis.lift(np.eye(basis.rank)[None])[0], table.transform)
        return self._walk(neighbours, coordinates, starts, budget, points_of)

    def _walk_on_pool(self, budget: float, promising: Array | None) -> bool:
        """Whether there were walks on every setting. Under a prior there are none."""
        if len(self.model.prior) > 1:
            return False
        every = self.choices.lattice.listed(_POOL) if self.choices else self.moves.sample
        whole = every is not None and len(every) <= _POOL
        points = every if whole and every is not None else self._pool(promising)
        rows = self._rows(points)[0]
        points, rows = points[defined := np.isfinite(rows).all(axis=1)], rows[defined]
        moves = self._listed(self._support(points))
        neighbours = SameCell(moves, rows, np.sqrt(self._inverse.diagonal()))
        budget *= 1 if whole else _START_SHARE
        identity = np.eye(rows.shape[1])
        self._walk(neighbours, identity, [], budget, lambda state: points[moves.positions(state)])
        return whole

    def _pool(self, promising: Array | None) -> Array:
        """The parts of a relaxation's settings and of random ones, in all their combinations."""
        some = self.rng.permutation(self.moves.sample)[:_POOL]
        seeds = some[:0] if promising is None else self._points(promising)
        if self.choices:
            lattice = self.choices.lattice
            seeds, some = lattice.nearest(seeds), towards_ends(lattice, some, _AT_ENDS, self.rng)
            seeds = seeds[lattice.allows(seeds)]
        return self.moves.crossed(np.vstack([seeds, some]), _POOL)
