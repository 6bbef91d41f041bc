"""Plans on a continuous region, where the runs can move."""

import numpy as np
from scipy.spatial.distance import cdist

from ..checks import Array
from ..information.continuum import Continuum
from ..solvers.merging import continuum_of, merged
from ..spaces.regions import distinct
from .choices import Choices
from .pool import Pool
from .pool_planner import PoolPlanner
from .request import PROOF
from .rounding import rounded

# Runs are offered points within a radius, as a share of a local scale. It shrinks from the first
# of these to the second, where a move changes the value by less than a search can tell.
_FIRST_RADIUS, _LAST_RADIUS = 0.1, 2e-6
_MOST_ROUNDS = 120
# Runs become replicates if merging them costs about this little, and the plan then loses less
# than a tenth of what a proof allows.
_MERGING_LOSS = 1e-6
# Coordinates that agree to this many decimals differ by rounding alone.
_SAME_DIGITS = 12
# The radius shrinks slowly while a round gains its square, and otherwise quickly.
_SLOWLY, _QUICKLY = 0.85, 0.5
# A random step changes about this share of the factors.
_CHANGED = 0.6


class RegionPlanner(PoolPlanner):
    choices: Choices

    @property
    def continuum(self) -> Continuum:
        return continuum_of(self.task)

    def _allowed(self, points: Array) -> Array:
        """The distinct points near these that the request allows, in their order."""
        if not (self.choices.distinct or self.request.step):
            return points
        points = self.choices.spaced(points)
        points = points[np.sort(distinct(points, _SAME_DIGITS))]
        allowed = self.choices.lattice.allows(points)
        if self.request.step is None:  # on a range, < means <=
            allowed = allowed | self.continuum.region.allows(points)
        points = points[allowed]
        return self.continuum.where_defined(points)[0] if len(points) else points

    def _promising(self, room: int) -> Array:
        every = self.choices.lattice.listed(room)
        return super()._promising(room) if every is None else every

    def _pool_with(self, more: Array) -> Pool:
        return super()._pool_with(self._allowed(more) if len(more) else more)

    def _rounded(self) -> tuple[Array, Array]:
        """With steps, this is only where the search on their lattice starts."""
        continuum, relaxed, runs = self.continuum, self.relaxed, self.request.runs
        if not self.choices.distinct:
            totals = rounded(continuum.rows(relaxed.support), relaxed.weights, runs)
            if self.request.step is None:
                return relaxed.support, totals
            if len(near := self._allowed(relaxed.support)) == len(totals):
                return near, totals
        order = np.argsort(-continuum.scores(relaxed.dual.root(self.task.prior_size)))
        offered = self._allowed(np.vstack([relaxed.support, continuum.support_at(order)]))
        if self.by_factors and (self.request.step or self.request.once):
            offered = np.vstack([offered, self.by_factors.random_plan])
        return self.choices.first_runs(offered), np.ones(runs, dtype=int)

    def _look_beyond(self, room: int) -> None:
        """Offer each run points around it, ever closer, and take every swap that gains."""
        radius, last = _FIRST_RADIUS, max(_LAST_RADIUS, self.choices.lattice.steps.pitch.min() / 4)
        for _ in range(_MOST_ROUNDS):
            if radius < last or self.best.finished:
                break
            before, used = self.best.log_value, self.best.support[self.best.totals > 0]
            self._swap(
                self._pool_with(self._around(used, radius, room)), 3 * len(used), greedy=True
            )
            still_gaining = self.best.log_value > before + radius**2
            radius *= _SLOWLY if still_gaining else _QUICKLY
        if self.by_factors and (self.request.step or self.continuum.region._sparse):
            self.by_factors.polish()
        if not (self.choices.distinct or self.request.step or self.clock.expired):
            self._join_points()

    def _around(self, points: Array, radius: float, room: int) -> Array:
        """Random steps of up to a radius. Each changes only some factors, to keep to faces."""
        region, rng = self.continuum.region, self.rng
        d = region.dimension
        copies = int(np.clip(room // len(points), 4, 30 * d))
        near, scales = (
            np.repeat(a, copies, axis=0) for a in (points, self.continuum.scales(points))
        )
        steps = rng.standard_normal((len(near), d)) * radius * scales
        steps *= (rng.random(steps.shape) < _CHANGED) * 10 ** rng.uniform(-1, 0, (len(near), 1))
        near[:, :d] += steps
        near, inside = region.project(near)
        return self.continuum.where_defined(near[inside])[0] if inside.any() else near[:0]

    def _join_points(self) -> None:
        """Runs that differ only by the search's noise become replicates, if that costs nothing."""
        best = self.best
        best.pool_with(best.support[:0])
        before = best.support, best.counts, best.log_value
        centres, _ = merged(
            self.continuum, best.support, best.totals / self.request.runs, _MERGING_LOSS
        )
        best.support = centres[cdist(best.support, centres).argmin(axis=1)]
        best.log_value = best.pool_with(best.support[:0]).log_value(best.counts)
        if best.log_value < before[2] - PROOF / 10:
            best.support, best.counts, best.log_value = before
