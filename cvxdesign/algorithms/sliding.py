"""Sliding support points on a continuous region: Atwood (1980, section 3E)."""

import math

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from ..checks import Array
from ..criteria.objective import Objective
from ..information.continuum import Continuum
from ..information.sources import scores
from ..spaces.hill_climbing import derivatives
from ..tolerances import NOISE, TINY
from .objectives import DesignObjective
from .safeguards import Safeguards
from .simplex import line_maximum

# The paper never moves a point by more than 0.15 on [-1, 1].
_FARTHEST = 0.075
# The step of a central difference in a point, and a move too short to try, as shares of a range.
_STEP, _SHORTEST = 1e-6, 1e-9


class Sliding(DesignObjective):
    """A design objective on points that can move."""

    def __init__(self, criterion: Objective, continuum: Continuum, points: Array) -> None:
        super().__init__(criterion, continuum.rows(points), np.arange(len(points)))
        self.continuum, self.points = continuum, points

    def place(self, points: Array) -> None:
        self.points, self.rows, self.size = points, self.continuum.rows(points), len(points)
        self._last = self._matrix = None

    def with_peak(self, w: Array) -> Array:
        """Keep the support, and add the region's best point with no weight."""
        root = self.criterion.gradient(self.root(self.matrix(w)))[1]
        peaks, heights = self.continuum.peaks(root, self.points[w > 0])
        self.place(np.vstack([self.points[w > 0], peaks[heights.argmax()]]))
        return np.append(w[w > 0], 0)

    def quality(self, points: Array, w: Array) -> tuple[float, float]:
        """The log value and log h of a design on other points."""
        other = DesignObjective(self.criterion, self.continuum.rows(points), self.spanning)
        return other.evaluate(w)[0], other.regularity(w)

    def newton_move(self, w: Array, small: float, together: bool) -> tuple[Array, Array]:
        """Changes in the points, and if `together` in the weights, from a second-order model.

        The first derivatives are those of Theorem 3.1, w_i times the slope of phi. The second
        ones add the curvature of the criterion to w_i times the curvature of phi.
        No weight is lowered below `small`.
        """
        region, k = self.continuum.region, len(w)
        q, root = region.dimension, self.root(self.matrix(w))
        slope = self.criterion.gradient(root)[1]
        phi = lambda at: scores(self.continuum.rows(at), slope)[:, None]  # noqa: E731
        first, second = (part[:, 0] for part in derivatives(region, phi, self.points)[:2])
        unit = self.points[:, :q]
        free = ~((unit <= 0) & (first <= 0) | (unit >= 1) & (first >= 0)) & (w > 0.02 / k)[:, None]
        i, j = np.nonzero(free)
        # Moving a point changes M at the rate w (f g' + g f'), with g the derivative of its row f.
        # That is the difference between the information of the rows f + g and f - g, halved.
        ends = np.tile(self.points[i], (2, 1, 1))
        ends[:, np.arange(len(i)), j] = np.clip(unit[i, j] + [[_STEP], [-_STEP]], 0, 1)
        rows = self.rows
        if len(i):
            up, down = np.split(self.continuum.rows(np.vstack([*ends])), 2, axis=1)
            g = (up - down) / (ends[0] - ends[1]).sum(axis=1)[:, None, None]
            rows = np.concatenate([rows, rows[:, i] + g, rows[:, i] - g], axis=1)
        chain = block_diag(np.eye(k), np.vstack([np.diag(w[i] / 2), np.diag(-w[i] / 2)]))
        _, d, hessian = self.criterion.curvature(root, rows)
        hessian = chain.T @ hessian @ chain
        hessian[k:, k:] += (i == i[:, None]) * w[i] * second[i[:, None], j[:, None], j]
        hessian[i, k + np.arange(len(i))] += first[i, j]
        hessian[k + np.arange(len(i)), i] += first[i, j]
        gradient = np.append(d[:k], w[i] * first[i, j])
        # Weights change in proportion to their size, and keep their sum.
        basis = np.eye(k + len(i))
        basis[:k, :k] = (np.diag(w) - np.outer(w, w)) * together
        values, axes = np.linalg.eigh(basis.T @ hessian @ basis)
        floor = 10 * NOISE * np.abs(values).max() + TINY
        step = basis @ axes @ (axes.T @ basis.T @ gradient / np.maximum(np.abs(values), floor))
        moves = np.zeros_like(self.points)
        moves[i, j] = step[k:]
        limit = max(np.abs(moves).max() / _FARTHEST, 1)
        changed = np.maximum(w + step[:k] / limit, np.maximum(w / 10, np.minimum(w, small)))
        return moves / limit, changed / changed.sum() - w

    def slide(self, w: Array, guard: Safeguards) -> Array:
        """Step 3: join points that have met, then move them all, as far as (2.6) allows."""
        w = self.joined(w, guard)
        for _ in range(4):
            before, moves = self.quality(self.points, w), self.newton_move(w, guard.small, False)[0]
            for length in 0.25 ** np.arange(5 if np.abs(moves).max() > _SHORTEST else 0):
                points, inside = self.continuum.region.project(self.points + length * moves)
                if inside.all() and guard.allows(before, self.quality(points, w)):
                    self.place(points)
                    break
            else:
                break
        return w.copy()

    def joined(self, w: Array, guard: Safeguards) -> Array:
        self.place(self.points[w > 0])
        w = w[w > 0]
        distances = cdist(self.points, self.points, "chebyshev")
        for a, b in np.argwhere(np.triu(distances < 2 * _FARTHEST, 1)):
            if w[a] and w[b]:
                points, trial = self.points.copy(), w.copy()
                points[a] += w[b] / (w[a] + w[b]) * (points[b] - points[a])
                trial[a], trial[b] = w[a] + w[b], 0
                points, inside = self.continuum.region.project(points)
                if inside.all() and guard.allows(
                    self.quality(self.points, w), self.quality(points, trial)
                ):
                    self.place(points)
                    w = trial
        return w

    def together(self, w: Array, d: Array, guard: Safeguards) -> Array | None:
        """Move weights and points at once, if the straight path there meets (2.3) to (2.5)."""
        old, start, top = self.points, self.quality(self.points, w)[0], float(d.max() - 1)
        moves, changes = self.newton_move(w, min(top, 0.1) / 100, True)
        for length in 0.5 ** np.arange(6):
            points, inside = self.continuum.region.project(old + length * moves)
            trial = w + length * changes
            value, regularity = self.quality(points, trial)
            if not inside.all() or regularity == -math.inf or value - start < guard.epsilon1 * top:
                continue
            path = DesignObjective(
                self.criterion, self.continuum.rows(np.vstack([old, points])), self.spanning
            )
            line = path.line(np.append(w, 0 * w), np.append(0 * w, trial))
            best = line(line_maximum(line))[0]
            if line(0.0)[1] >= guard.epsilon2 * top and value - start >= guard.a1 * (best - start):
                self.place(points)
                return trial / trial.sum()
        return None
