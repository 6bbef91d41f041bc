"""The steps of Algorithm 1 in Atwood (1980), which keep M from turning singular too early."""

import math
from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..tolerances import EPS, TINY, WHOLE_SUM
from . import increments
from .simplex import Line, SimplexObjective, line_maximum


@dataclass
class Safeguards:
    """The paper's constants, and what is left of the allowance prod(c_n) > epsilon_3."""

    objective: SimplexObjective
    increment: str
    epsilon1: float
    epsilon2: float
    a1: float
    a2: float
    log_allowance: float
    last: tuple[Array, Array, Array] | None = None
    # Weights below this are not lowered further. It follows the gap, so that M nears singularity
    # no faster than the design nears the optimum.
    small: float = 0.0

    def towards(self, w: Array, d: Array) -> Array:
        """The xi' where the increment on the support and the best point meets the boundary."""
        index = np.union1d(np.flatnonzero(w), [d.argmax()])
        curved = self.increment in ("quadratic", "diagonal")
        H = -self.objective.hessian(w, index) if curved else None
        free = np.ones(len(index), dtype=bool)
        while True:
            g = d[index[free]]
            if H is None:
                u = increments.conjugate_gradient(g, self._previous(index[free]))
            elif self.increment == "quadratic":
                u = increments.quadratic(g, H[np.ix_(free, free)])
            else:
                u = increments.diagonalised(g, H.diagonal()[free])
            # Section 3C: a weight with nothing to give is held, and the rest are found again.
            held = (u < 0) & (w[index[free]] <= self.small)
            if not held.any() or held.all():
                break
            free[np.flatnonzero(free)[held]] = False
        index, end = index[free], w.copy()
        self.last = index, g, u
        if (u < 0).any():
            room = np.where(u < 0, w[index] / np.maximum(-u, TINY), np.inf)
            end[index] = np.where(
                room <= room.min() * (1 + WHOLE_SUM), 0, w[index] + room.min() * u
            )
        return end / end.sum()

    def _previous(self, index: Array) -> tuple[Array, Array] | None:
        """The last gradient and increment, if the next one is to be conjugate to them."""
        if self.increment == "conjugate" and self.last and np.array_equal(self.last[0], index):
            return self.last[1:]
        return None

    def ends(self, w: Array, d: Array) -> list[Array]:
        """Choices of xi' for step 1: the vertex, the removal of a point, and the increment."""
        vertex, removal = np.zeros_like(w), w.copy()
        vertex[d.argmax()] = 1
        removal[np.where(w > 0, w * (d - w @ d), np.inf).argmin()] = 0
        ends = [vertex, removal / removal.sum()] if removal.any() else [vertex]
        return ends if self.increment == "vertex" else [*ends, self.towards(w, d)]

    def steep(self, w: Array, d: Array, end: Array) -> bool:
        """Condition (2.3)."""
        return bool(d @ (end - w) >= self.epsilon2 * (d.max() - w @ d))

    def length(self, line: Line, top: float) -> float:
        """The best alpha within the set A_n of (2.4), which satisfies (2.5) for any a_1."""
        start, alpha = line(0.0)[0], line_maximum(line)

        def within(alpha: float) -> bool:
            rounding = 16 * EPS * (1 + abs(start))
            return line(alpha)[0] - start >= alpha * self.epsilon1 * top - rounding

        if within(alpha):
            return alpha
        low, high = 0.0, alpha
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (middle, high) if within(middle) else (low, middle)
        return low

    def nonsingular(self, w: Array, end: Array, alpha: float) -> Array:
        """Step 2: stop short of a singular matrix."""
        if alpha > self.a2 and self.objective.regularity(end) == -math.inf:
            alpha = self.a2
        trial = (1 - alpha) * w + alpha * end
        return trial if self.objective.regularity(trial) > -math.inf else w

    def step_one(self, w: Array, d: Array) -> Array:
        """Steps 1 and 2, along whichever admissible direction gains the most."""
        top, trials = float(d.max() - w @ d), []
        self.small = min(top / max(float(w @ np.abs(d)), TINY), 0.1) / 100
        for end in self.ends(w, d):
            if self.steep(w, d, end):
                line = self.objective.line(w, end)
                alpha = self.length(line, top)
                trials.append((line(alpha)[0], alpha, end))
        for _, alpha, end in sorted(trials, key=lambda trial: -trial[0]):
            if (trial := self.nonsingular(w, end, alpha)) is not w:
                return trial
        return w.copy()

    def allows(self, before: tuple[float, float], after: tuple[float, float]) -> bool:
        """Step 3's conditions on (value, log h), with (2.6) charged to the allowance."""
        log_c = min(after[1] - before[1], 0)
        no_worse = after[0] >= before[0] - 8 * EPS * abs(before[0])
        if not (no_worse and self.log_allowance + log_c > 0):
            return False
        self.log_allowance += log_c
        return True

    def step_three(self, w: Array, rounds: int) -> Array:
        """Improve the weights on the support, before the next search for a best point."""
        objective = self.objective
        for _ in range(rounds):
            value, d = objective.evaluate(w)
            if d[w > 0].max() - w @ d < 3 * self.small * (w @ np.abs(d)):
                break  # the support is far better balanced than the gap needs
            end = self.towards(w, np.where(w > 0, d, d.min()))
            before = value, objective.regularity(w)
            line = objective.line(w, end)
            if not (alpha := line_maximum(line)):
                break
            trial = self.nonsingular(w, end, alpha)
            if not self.allows(before, (objective.evaluate(trial)[0], objective.regularity(trial))):
                break
            w = trial
        return w
