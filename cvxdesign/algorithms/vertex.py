"""Vertex-direction steps of Wynn and of Fedorov, with the refinements of Atwood (1973).

A step moves to (1 - alpha) w + alpha e_x, with beta = alpha / (1 - alpha) >= -w[x].
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..checks import Array, choice
from ..tolerances import AT_BOUND, DUST, ROUNDING, TINY
from .loop import Iterative, Update
from .simplex import SimplexObjective, line_maximum

# A step that would leave less than this of det M makes it singular, and goes only `_SHORT` as far.
_NEARLY_SINGULAR, _SHORT = 1e-6, 0.9
# Symmetric points tie: in their derivatives to rounding, and in their gains, which lose digits.
_TIED, _TIED_GAINS = 1e-11, 1e-6
# The best beta can be infinite, and this much leaves the other points some weight.
_MOST_BETA = 1e3


def moved(w: Array, index: Array, alpha: Array) -> Array:
    """The average of the designs that take a step of alpha[j] at index[j]."""
    result = (1 - alpha.mean()) * w
    result[index] += alpha / len(index)
    result[index] = np.where(result[index] > ROUNDING * w[index], result[index], 0)
    return result


def exact_steps(s: int, d: Array, d_s: Array, w: Array) -> tuple[Array, Array]:
    """The best beta at each point and its gain in log det, by (2.6) and (2.7).

    With no nuisance parameters d_r is 0, and (2.6) gives Fedorov's (2.3).
    """
    d_r = np.where(d - d_s > _TIED * d, d - d_s, 0)
    a, b, c = s * d * d_r, 2 * s * d_r + (s - 1) * d_s, s - d_s
    with np.errstate(all="ignore"):
        beta = -2 * c / (b + np.sqrt(b * b - 4 * a * c))
    beta = np.minimum(np.where(beta > -w, beta, -w), _MOST_BETA)
    beta = np.where(1 + beta * d > _NEARLY_SINGULAR, beta, np.where(w > DUST, _SHORT * beta, 0))
    beta = np.maximum(beta, -_SHORT)
    return beta, np.log1p(beta * d) - np.log1p(beta * d_r) - s * np.log1p(beta)


@dataclass(frozen=True, eq=False)
class Vertex(Iterative):
    """Add weight where the derivative is largest, with the refinements of Atwood (1973).

    Args:
        steps: "fedorov" for the best step, or "wynn" for steps of 1/n.
        removal: Whether a step may also take weight away.
        ties: Whether to average the steps at points that tie.
        cap: Whether to hold each weight to 1/s, for D and D_s.
        start: A weight for each candidate; by default, equal on a few that span the model.
        max_iterations: The most updates.
    """

    steps: Literal["fedorov", "wynn"] | str = "fedorov"
    removal: bool = True
    ties: bool = True
    cap: bool = True
    name = "vertex"

    def __post_init__(self) -> None:
        super().__post_init__()
        choice(self.steps, "steps", ["fedorov", "wynn"])

    def _default_start(self, objective: SimplexObjective) -> Array:
        return objective.few_points()

    def _warning(self, objective: SimplexObjective) -> str | None:
        return "" if self.steps == "wynn" else None

    def _update(self, objective: SimplexObjective, start: Array) -> Update:
        runs = int(np.count_nonzero(start))

        def update(w: Array, value: float, d: Array) -> Array:
            nonlocal runs
            heaviest = np.array([w.argmax()])
            known = objective.leverages(w, heaviest)
            if self.cap and known and known[0] > 1 and w[heaviest] * known[0] > 1 + AT_BOUND:
                s = known[0]  # equations (2.5) and (2.12)
                w = moved(w, heaviest, (1 - s * w[heaviest]) / (s - s * w[heaviest]))
                d = objective.evaluate(w)[1]
            runs += 1
            if self.steps == "wynn":
                return self._wynn(objective, w, d, runs)
            return self._closed_form(objective, w, d) if known else self._searched(objective, w, d)

        return update

    def _tied(self, d: Array, x: int, among: Array | None = None) -> Array:
        if not self.ties:
            return np.array([x])
        if among is None:
            return np.flatnonzero(d >= d[x] - _TIED * abs(d[x]))
        return among[np.abs(d[among] - d[x]) <= _TIED * abs(d[x])]

    def _closed_form(self, objective: SimplexObjective, w: Array, d: Array) -> Array:
        index = self._tied(d, int(d.argmax()))
        if self.removal:
            support = np.flatnonzero(w)
            index = np.concatenate([index, support[d[support] < 1]])
        s, leverages = objective.leverages(w, index) or (0, d)
        beta, gains = exact_steps(s, leverages, s * d[index], w[index])
        best = gains.argmax()
        same = np.isin(index, self._tied(d, index[best], index))
        same &= np.abs(gains - gains[best]) <= _TIED_GAINS * abs(gains[best])
        return moved(w, index[same], (beta / (1 + beta))[same])

    def _searched(self, objective: SimplexObjective, w: Array, d: Array) -> Array:
        """Any other smooth criterion: a line search towards the vertex, or away from one."""
        index = self._tied(d, int(d.argmax()))
        ends = [moved(w, index, np.ones(len(index)))]
        support = np.flatnonzero(w)
        if self.removal and len(support) > 1:
            shortfall = w @ d - d[support]
            promise = shortfall * np.minimum(
                w[support], np.abs(shortfall) / (4 * abs(d.max()) + TINY)
            )
            rest = w.copy()
            rest[self._tied(d, support[promise.argmax()], support)] = 0
            if promise.max() > 0 and rest.any():
                ends.append(rest / rest.sum())
        lines = [objective.line(w, end) for end in ends]
        alphas = [line_maximum(line) for line in lines]
        j = int(np.argmax([line(alpha)[0] for line, alpha in zip(lines, alphas)]))
        singular = alphas[j] > 1 - _NEARLY_SINGULAR and objective.regularity(ends[j]) == -np.inf
        alpha = _SHORT if singular else alphas[j]
        return (1 - alpha) * w + alpha * ends[j]

    def _wynn(self, objective: SimplexObjective, w: Array, d: Array, runs: int) -> Array:
        """One more run at the best point; or one fewer at the worst, if that is further off."""
        support, x = np.flatnonzero(w), int(d.argmax())
        y = support[d[support].argmin()]
        if self.removal and w @ d - d[y] > d[x] - w @ d:
            index = self._tied(d, y, support)
            beta = -np.minimum(w[index], 1 / runs)
            trial = moved(w, index, beta / (1 + beta))
            if objective.regularity(trial) > -np.inf:
                return trial
        index = self._tied(d, x)
        return moved(w, index, np.full(len(index), 1 / runs))
