"""The clustering approach of Mandal (2000, section 7.5)."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from .. import rules
from ..checks import Array, number, whole
from ..errors import DesignError
from ..tolerances import ROUNDING
from .loop import Iterative, Update
from .multiplicative import multiply, multiply_several, self_tuning
from .objectives import NO_TRACE
from .simplex import SimplexObjective

# Where a self-tuning power begins, and the updates at which it finds the clusters afresh.
_FIRST_POWER, _REFINDS = 8.0, (64, 128, 256)


def watershed(coordinates: Array, heights: Array) -> Array:
    """Label each candidate by the peak that it reaches when it keeps to its highest neighbour."""
    size, dimension = coordinates.shape
    on_grid = not (coordinates % 1).any()
    count = min(size, 3 ** min(dimension, 3) if on_grid else 2 * dimension + 1)
    distances, neighbours = KDTree(coordinates).query(coordinates, np.arange(1, count + 1))
    rank = np.argsort(np.argsort(heights, kind="stable"))
    # On a grid, stay among the adjacent levels.
    diagonal = np.maximum(distances[:, 1:2].clip(max=size - 1) * np.sqrt(dimension), 1)
    reach = diagonal * (1 + ROUNDING) if on_grid and size > 1 else np.inf
    uphill = np.where(distances <= reach, rank[neighbours], -1).argmax(axis=1)
    peak = neighbours[np.arange(size), uphill]
    peak = np.where(rank[peak] > rank, peak, np.arange(size))
    while (peak[peak] != peak).any():
        peak = peak[peak]
    return np.unique(peak, return_inverse=True)[1]


def clustered_step(
    w: Array, d: Array, clusters: list[Array], within: float, totals: float
) -> Array:
    """Equation (7.25) for the cluster totals q and the weights r within each cluster.

    A power rule ignores constant factors, so w and d stand in for r and its derivatives.
    """
    # Weights that have all but vanished, and are not about to rise, need no further shrinking.
    live = (w > NO_TRACE) | ((d > 1) & (w > 0))
    members = [part for cluster in clusters if len(part := cluster.compress(live.take(cluster)))]
    r, d_r = [w.take(cluster) for cluster in members], [d.take(cluster) for cluster in members]
    q = np.array([part.sum() for part in r])
    d_q = np.array([part @ slopes for part, slopes in zip(r, d_r)]) / q
    d_r = [slopes if mean > 0 else slopes + 1 for slopes, mean in zip(d_r, d_q)]
    each = [rules.power(totals)] + [rules.power(within)] * len(members)
    q, *r = multiply_several([q, *r], [d_q, *d_r], each)
    result = w.copy()
    for cluster, total, share in zip(members, q, r):
        result[cluster] = total * share
    return result


@dataclass(frozen=True, eq=False)
class Clustering(Iterative):
    """Plain updates, then separate distributions within and across the clusters that emerge.

    Args:
        power: The power within clusters, which by default tunes itself. Their totals always take
            the criterion's safe power, since a large one diverges there.
        warm_up: The number of plain updates.
        warm_up_power: Their power, by default the safe one.
        start: A weight for each candidate.
        max_iterations: The most updates.
    """

    power: float | None = None
    warm_up: int = 5
    warm_up_power: float | None = None
    name = "clustering"

    def __post_init__(self) -> None:
        super().__post_init__()
        whole(self.warm_up, "warm_up", 0)
        for name in ("power", "warm_up_power"):
            if getattr(self, name) is not None:
                number(getattr(self, name), name, above=0)

    def _warning(self, objective: SimplexObjective) -> str | None:
        if self.power is not None or (self.warm_up_power or 1) > 1:
            return "the clustering powers are fixed, not tuned"
        return None if objective.monotone else "Yu's theorem covers phi_p only for p from -1 to 0"

    def _update(self, objective: SimplexObjective, start: Array) -> Update:
        safe = objective.default_power
        if safe is None or objective.coordinates is None:
            raise DesignError(
                "The clustering method needs a design criterion. Use 'multiplicative'."
            )
        coordinates, count = objective.coordinates(), 0
        objective.clusters = np.arange(objective.size)

        clusters: list[Array] = []

        def find(heights: Array) -> None:
            labels = objective.clusters = watershed(coordinates, heights)
            order = np.argsort(labels, kind="stable")
            clusters[:] = np.split(order, np.cumsum(np.bincount(labels))[:-1])

        def step(w: Array, d: Array, within: float) -> Array:
            return clustered_step(w, d, clusters, within, safe * min(within, 1))

        tuned = self_tuning(objective, step, _FIRST_POWER)

        def update(w: Array, value: float, d: Array) -> Array:
            nonlocal count
            count += 1
            if count <= self.warm_up:
                return multiply(w, d, rules.power(self.warm_up_power or safe))
            if count == self.warm_up + 1:
                find(w if self.warm_up else d)
            elif self.power is None and count in _REFINDS:
                # Slow progress suggests that a cluster holds two peaks, or that a peak has moved.
                find(d)
            return tuned(w, value, d) if self.power is None else step(w, d, self.power)

        return update
