"""The search over changes of one factor in one run, which needs no list of candidates."""

import functools
import math
from collections.abc import Iterable

import numpy as np
from scipy.linalg import block_diag

from ..checks import Array
from ..information.candidates import pivots
from ..information.product_form import highest_degrees
from ..information.sources import BLOCK, flat
from ..spaces.sampling import sampled, towards_ends
from .choices import Choices
from .factor_neighbours import FactorNeighbours
from .goals import goal_for, is_tuned, level_of
from .incumbent import Incumbent
from .pool import Pool
from .request import PROOF
from .starts import constructed
from .sweeps import Sweeps
from .tabulation import tabulated
from .walks import best_plans

# The work of a search, in units of about a nanosecond. A plan with fewer cells than the second
# figure, runs times factors, gets less by this power of its share.
_WORK, _FULL_CELLS, _POWER = 3.2e9, 320, 3.3
# The least work on a grid, and on a region, where no list holds every plan.
_LEAST_WORK = (3e7, 6e8)
# Walks use the fewest levels that the model needs, and then so many for this share of the work.
_FINE_LEVELS, _FINE_SHARE = (21, 11, 5), 0.25
# The levels for a factor in which the model is no polynomial, or which `where` names.
_SOME_LEVELS = 9
# The share of the work for walks, when they can only prepare a start for another criterion.
_START_SHARE = 0.25
# Annealing cools between these shares of a change's typical loss, in up to so many sweeps.
_TEMPERATURES, _COOLING = (0.25, 0.02), 100
# A polish has this share of the work. Its short moves shrink from the first radius to the second.
_POLISH_SHARE, _RADII = 0.15, (0.3, 1e-5)
# The search takes up to this many sweeps to find a first valid plan, whatever its budget.
_SWEEPS_TO_FIND_A_PLAN = 30
# Random starts have these shares of their numbers at the ends of the ranges.
_AT_ENDS = (0.6, 0.85, 1.0)
# A mixture's start is chosen from so many blends for each parameter, this share of them vertices.
_BLENDS_PER_PARAMETER, _AT_VERTICES = 20, 0.4
_SAMPLE = 512


class FactorSearch:
    """It offers whatever it finds to the incumbent. A plan is a row of coordinates for each run."""

    def __init__(self, best: Incumbent, choices: Choices, rng: np.random.Generator) -> None:
        self.best, self.choices, self.lattice, self.rng = best, choices, choices.lattice, rng
        self.request, self.model = best.request, best.relaxation.problem.model
        self.factors = int(self.lattice.varies(self.model.factors).sum())
        share = min(self.request.runs * self.factors / _FULL_CELLS, 1) ** _POWER
        least = _LEAST_WORK[self.lattice.continuous > 0]
        self.budget = self.request.effort * max(_WORK * share, least)
        self._starts: list[Array] = []

    def _offer(self, points: Array) -> None:
        if self.choices.distinct:
            points = self.choices.without_repeats(points, self.random_plan)
        self.best.offer(self.choices.support(points))

    @functools.cached_property
    def random_plan(self) -> Array:
        count = max(_SAMPLE, self.request.runs * (1 + 4 * self.choices.distinct))
        points = sampled(self.lattice, count, self.rng)
        if self.choices.distinct and (every := self.lattice.listed(10 * count)) is not None:
            points = self.rng.permutation(every)
        if len(points):
            rows = self.model.compute(self.lattice.frame(points), "information")
            points = points[np.isfinite(rows).all(axis=(0, 2, 3))]
        return self.choices.first_runs(points)

    @functools.cached_property
    def _pool(self) -> Pool:
        """Any pool has the criterion in the coordinates of them all."""
        return self.best.pool_of(self.best.runs)[2]

    @property
    def _plan(self) -> Array:
        return self.choices.points(self.best.runs)

    def _levels(self, most: int = 0) -> list[Array]:
        """The values of each coordinate: what the model needs, and `most` where it is curved."""
        lattice, columns = self.lattice, self.model.degrees or []
        degrees, levels = highest_degrees(lattice, columns), []
        for j, name in enumerate(lattice.names):
            degree, alone = degrees.get(j, 1), sum(column.keys() == {name} for column in columns)
            count = int(degree) + 1 if degree < _SOME_LEVELS else max(_SOME_LEVELS, 2 * alone + 1)
            count = max(count, _SOME_LEVELS) if lattice.conditioned[j] else count
            finer = lattice.levels(j, most if most and count > 2 else count)
            levels.append(np.union1d(lattice.levels(j, count), finer))
        return levels

    def start(self) -> None:
        """Offer random plans, with more and more of their numbers at the ends of the ranges.

        If they all miss what few settings can show, some runs come from those that span the model.
        """
        lattice, best = self.lattice, self.best
        self._offer(self.random_plan)
        for share in _AT_ENDS if lattice.has_interior.any() else ():
            if not best.finished:
                self._offer(self._defined(towards_ends(lattice, self.random_plan, share, self.rng)))
        if not best.valid:
            candidates = best.relaxation.problem.task.candidates
            points = lattice.nearest(
                self.choices.points(candidates.support_at(candidates.spanning))
            )
            points = np.vstack([points[lattice.allows(points)], self.random_plan])
            self._offer(self._defined(self.rng.permutation(points[: self.request.runs])))

    def _defined(self, points: Array) -> Array:
        """Runs at which the model is undefined give way to the random plan's."""
        rows = self.model.compute(self.lattice.frame(points), "information")
        return np.where(np.isfinite(rows.sum(axis=(0, 2, 3)))[:, None], points, self.random_plan)

    def _spanning_blends(self) -> Array:
        """Vertices and middles of edges, each as far as can be from the span of those before it."""
        runs, m = self.request.runs, len(self.model.names)
        count = min(_BLENDS_PER_PARAMETER * m + runs, max(BLOCK // m, 2 * runs))
        points = towards_ends(
            self.lattice, self.random_plan[np.arange(count) % runs], _AT_VERTICES, self.rng
        )
        points = self.rng.permutation(np.unique(points, axis=0))
        rows = self.model.compute(self.lattice.frame(points), "information")
        points, rows = points[defined := np.isfinite(rows).all(axis=(0, 2, 3))], rows[:, defined]
        if not len(points):
            return self.random_plan
        vectors = flat(self.best.relaxation.problem.context.basis.whiten(rows))[0]
        chosen = np.append(pivots(vectors, m) // rows.shape[2], np.arange(len(points)))
        return self.rng.permutation(points[np.resize(chosen, runs)])

    def construct(self) -> None:
        """Offer the plans that algebra or a mixture's geometry suggests, once."""
        if self._starts:
            return
        plans: Iterable[Array] = []
        if self.lattice.region.mixed.any():
            plans = [self._spanning_blends()]
        elif self.model.degrees:
            levels = self._levels()
            plans = constructed(
                self.model, self.lattice, levels, self.request, self.random_plan, self.rng
            )
        for points in plans:
            self._starts.append(points)
            self._offer(self._defined(points))
            if self.best.optimal:
                return

    def search(self, share: float = 1.0) -> None:
        """Walks where the model can be tabulated, and annealing unless they are the answer."""
        budget, tuned = share * self.budget, is_tuned(self._pool, self.model)
        walked = self._walk(budget * (1 if tuned else _START_SHARE), tuned)
        if not (walked and tuned and self.best.valid):
            self._anneal(budget * (1 - _START_SHARE))

    def _walk(self, budget: float, tuned: bool) -> bool:
        """On coarse levels, and then from the best plans on finer ones. False if they cannot."""
        relaxation = self.best.relaxation
        full_rank = relaxation.basis.rank == relaxation.basis.scale.shape[2]
        if not full_rank or self.request.once is not None or self.lattice.region.mixed.any():
            return False
        coarse = self._levels()
        has_finer = any(len(a) > len(b) for a, b in zip(self._levels(_FINE_LEVELS[0]), coarse))
        share = _FINE_SHARE if has_finer else 0
        plans = self._walk_on(coarse, [self._plan, *self._starts], budget * (1 - share), tuned)
        for most in _FINE_LEVELS if has_finer else ():
            if self.best.finished or self._walk_on(
                self._levels(most), plans, budget * share, tuned
            ):
                break
        return bool(plans)

    def _walk_on(
        self, levels: list[Array], starts: list[Array], budget: float, tuned: bool
    ) -> list[Array]:
        """The best plans of walks on a grid of these levels, or none if the model has no table."""
        best, runs, grid = self.best, self.request.runs, self.lattice.on_levels(levels)
        if (
            best.finished
            or (table := tabulated(self.model, grid)) is None
            or not table.strides.any()
        ):
            return []
        if not len(sample := sampled(grid, max(_SAMPLE, runs), self.rng).astype(int)):
            return []

        def state_of(points: Array) -> Array:
            state = np.column_stack(
                [np.abs(x[:, None] - v).argmin(axis=1) for v, x in zip(levels, points.T)]
            )
            return np.where(grid.allows(state)[:, None], state, sample[:runs])

        def points_of(state: Array) -> Array:
            return np.column_stack([values[x] for values, x in zip(levels, state.T)])

        m, basis = len(table.offsets), best.relaxation.basis
        raw = best.relaxation.raw_at(grid.frame(sample[:runs]), self.request.block_of)[0, :, 0]
        transform = block_diag(table.transform, np.eye(basis.rank - m))
        coordinates = np.linalg.solve(basis.lift(np.eye(basis.rank)[None])[0], transform)
        goal, level = goal_for(self._pool, coordinates), math.inf
        if tuned:
            level = level_of(best.log_upper - PROOF, self._pool, goal, coordinates, raw @ transform)
        enough = best.watching(level, lambda state: self._offer(points_of(state)))
        neighbours = FactorNeighbours(grid, table, raw[:, m:], sample)
        found = best_plans(neighbours, goal, list(map(state_of, starts)), budget, self.rng, enough)
        plans = list(map(points_of, found))
        for points in plans[
            : 1 if (tuned and not self.choices.distinct) or best.finished else None
        ]:
            self._offer(points)
        return plans

    @functools.cached_property
    def _sweeps(self) -> Sweeps:
        return Sweeps(self.best.relaxation, self._pool, self.choices, self.rng, self.best.clock)

    def _swept(
        self, points: Array, radius: float = 1.0, temperature: float = 0.0
    ) -> tuple[Array, float]:
        self._sweeps.urgent = self.best.valid
        points, value = self._sweeps.swept(points, radius, temperature)
        if value > self.best.log_value + PROOF / 10:
            self._offer(points)
        return points, value

    def _anneal(self, budget: float) -> None:
        """Cool the best plan, again and again. Each cooling starts and ends with greedy sweeps."""
        best, work = self.best, self._sweeps.work
        left = int(max(budget, self.request.effort * min(_COOLING * work, _WORK / 4)) / work)
        while left > 0 and not best.finished:
            points, _ = self._swept(self._plan)
            length = left // math.ceil(left / _COOLING)
            shares = np.geomspace(*_TEMPERATURES, max(length * 4 // 5 - 3, 0))
            loss, left = self._sweeps.typical_loss, left - length
            for temperature in np.pad(shares * loss, (0, length - 1 - len(shares))):
                if not best.finished:
                    points, _ = self._swept(points, 1.0 if temperature else _RADII[0], temperature)

    def polish(self) -> None:
        """Greedy sweeps over the whole lattice, with ever shorter moves."""
        best, points = self.best, self._plan
        for tried in range(_SWEEPS_TO_FIND_A_PLAN):
            if not best.valid:
                points, _ = self._swept(
                    points, temperature=self._sweeps.typical_loss * _TEMPERATURES[0] * (tried % 2)
                )
        radius, left = (
            _RADII[0],
            int(_POLISH_SHARE * self.request.effort * _WORK / self._sweeps.work),
        )
        least = max(self._sweeps.changes.shortest, _RADII[1])
        idle = 0
        while left > 0 and idle < 2 and best.valid and not best.finished:
            before = best.log_value
            self._swept(self._plan, radius)
            gain, left = best.log_value - before, left - 1
            idle = 0 if gain > 0 or radius > least else idle + 1
            radius = max(radius * (0.85 if gain > radius**2 / 100 else 0.4), least)
