"""Plans on a continuous region, where the runs can move."""

import numpy as np
from scipy.spatial.distance import cdist

from ..checks import Array
from ..constraints.limits import Limits
from ..errors import DesignError
from ..information.continuum import Continuum
from ..solvers.merging import continuum_of, merged
from ..spaces.regions import Region, distinct
from ..tolerances import AT_BOUND
from .branch_and_bound import MAX_SLOTS
from .planner import Planner
from .pool import Pool, Quotas
from .request import PROOF
from .rounding import rounded

# Runs are offered points within a radius, as a share of a local scale. It shrinks from the first
# of these to the second, where a move changes the value by less than a search can tell.
_FIRST_RADIUS, _LAST_RADIUS = 0.1, 2e-6
_MOST_ROUNDS = 120
# Runs become replicates if merging them costs about this little, and the plan then loses less
# than a tenth of what a proof allows.
_MERGING_LOSS = 1e-6
# Without replicates, coordinates keep to this many decimals, so that runs differ visibly.
_LATTICE_DIGITS = 3


class RegionPlanner(Planner):
    @property
    def continuum(self) -> Continuum:
        return continuum_of(self.task)

    @property
    def _spaced(self) -> bool:
        return self.request.most < self.request.runs

    def _limits(self) -> Limits:
        if self.request.prove:
            raise DesignError(
                f"prove=True needs a finite space with at most {MAX_SLOTS:,} candidates times "
                "blocks. Without it, a plan still has a bound."
            )
        return self.problem.task.limits

    def _quotas(self, support: Array) -> Quotas:
        return Quotas.at_most(self.request.most, len(support))

    def _pool_with(self, more: Array) -> Pool:
        on_lattice = self._spaced and len(more)
        return super()._pool_with(_on_lattice(self.continuum.region, more) if on_lattice else more)

    def _rounded(self) -> tuple[Array, Array]:
        continuum, relaxed, runs = self.continuum, self.relaxed, self.request.runs
        if not self._spaced:
            return relaxed.support, rounded(continuum.rows(relaxed.support), relaxed.weights, runs)
        order = np.argsort(-continuum.scores(relaxed.dual.root(self.task.prior_size)))
        offered = np.vstack([relaxed.support, continuum.support_at(order)])
        if len(points := _on_lattice(continuum.region, offered)) < runs:
            raise DesignError(f"Without replicates, this region takes at most {len(points)} runs.")
        return points[:runs], np.ones(runs, dtype=int)

    def _look_beyond(self, room: int) -> None:
        """Offer each run points around it, ever closer, and take every swap that gains."""
        radius = _FIRST_RADIUS
        for _ in range(_MOST_ROUNDS):
            if radius < _LAST_RADIUS or self._finished:
                break
            before, used = self.log_value, self.support[self._totals > 0]
            self._swap(
                self._pool_with(self._around(used, radius, room)), 3 * len(used), greedy=True
            )
            still_gaining = self.log_value > before + radius**2
            radius *= 0.85 if still_gaining else 0.5
        if not self._spaced:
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
        steps *= (rng.random(steps.shape) < 0.6) * 10 ** rng.uniform(-1, 0, (len(near), 1))
        near[:, :d] += steps
        near, inside = region.project(near)
        return self.continuum.where_defined(near[inside])[0] if inside.any() else near[:0]

    def _join_points(self) -> None:
        """Runs that differ only by the search's noise become replicates, if that costs nothing."""
        self._pool_with(self.support[:0])
        before = self.support, self.counts, self.log_value
        shares = self._totals / self.request.runs
        centres, _ = merged(self.continuum, self.support, shares, _MERGING_LOSS)
        self.support = centres[cdist(self.support, centres).argmin(axis=1)]
        self.log_value = self._pool_with(self.support[:0]).log_value(self.counts)
        if self.log_value < before[2] - PROOF / 10:
            self.support, self.counts, self.log_value = before


def _on_lattice(region: Region, points: Array) -> Array:
    """The distinct lattice points nearest to some points, as far as they lie in the region."""
    moved, inside = region.project(lattice := points.round(_LATTICE_DIGITS))
    keep = np.flatnonzero(inside & (np.abs(moved - lattice).max(axis=1) < AT_BOUND))
    return moved[keep[np.sort(distinct(points[keep], _LATTICE_DIGITS))]].round(12)
