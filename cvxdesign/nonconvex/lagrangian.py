"""The method of Mandal (2000, chapter 8) for one equality constraint g = 0.

The Lagrange multiplier is eliminated, which leaves two functions that both peak at zero at a
solution: G = -g^2, and a function Q that vanishes where the first-order conditions hold.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..algorithms.multiplicative import Multiplicative
from ..algorithms.objectives import OnRows
from ..algorithms.simplex import SimplexObjective
from ..checks import Array, choice, number
from ..criteria.matrix_mean import MatrixMean
from ..errors import DesignError
from ..formulation import Formulation
from ..nonconvex.program import SmoothProgram
from ..running import Clock
from ..solvers.solution import Solution
from ..tolerances import TINY

MAX_CANDIDATES = 2000
# A complex step has no cancellation, so it can be far below rounding.
_COMPLEX_STEP = 1e-30
_NEEDS = (
    "The lagrangian method needs a smooth criterion and exactly one constraint, an equality. "
    "Use 'auto'."
)
# The default start takes up to so many updates to bring the constraint's miss below the second.
_START_UPDATES, _START_MISS = 100, 0.05


def _choices(x1: Array, x2: Array, x3: Array, x4: Array, x5: Array, x6: Array) -> list[Array]:
    """Q_1 to Q_12 of section 8.4, from the inner products xi of (8.18) and (8.25)."""
    Q1 = x3 * x1**2 - x2 * x3**2
    Q3 = 2 * x1 * x3 * x4 - x3**2 * x5 - x1**2 * x6
    Q5 = x6 * x4**2 - x5 * x6**2
    R1, R2, R3 = x1**2 / (x2 * x3), 2 * x1 * x3 * x4 / (x3**2 * x5 + x1**2 * x6), x4**2 / (x5 * x6)
    plain = [Q1, R1 - 1, Q3, R2 - 1, Q5, R3 - 1]
    squared = [1 - R1, 1 - R2, 1 - R3, np.log(1 - Q5), np.log(1 - Q3), 1 - np.exp(Q5)]
    return plain + [-(term**2) for term in squared]


class Combined(OnRows):
    """G + Q, alpha G + (1 - alpha) Q, or min(G, Q): equations (8.36) to (8.38)."""

    def __init__(self, program: SmoothProgram, q: int, combine: str | float) -> None:
        super().__init__(program.rows, program.task.candidates.spanning)
        self.program, self.q, self.combine = program, q, combine

    def criterion(self, root: Array) -> tuple[float, Array, Array]:
        """The log value, with the derivatives of the thesis's phi: log det, or minus the trace."""
        objective = self.program.task.objective
        value, d, H = objective.curvature(root, self.rows)
        if not isinstance(objective, MatrixMean):
            return value, d, H
        if objective.p == -1:
            trace = objective.s * np.exp(-value)
            return value, trace * d, trace * (H - np.outer(d, d))
        return value, objective.s * d, objective.s * H

    def parts(self, w: Array) -> tuple[tuple[float, Array], tuple[float, Array]]:
        """G and Q, each with its partial derivatives."""
        root = self.root(self.matrix(w))
        _, d_phi, H_phi = self.criterion(root)
        g, d_g, H_g = self.program.equalities[0](root, self.rows, True)
        u, v = d_phi - w @ d_phi, d_g - w @ d_g
        xi = np.array([v @ u, u @ u, v @ v, w**2 @ (v * u), w**2 @ u**2, w**2 @ v**2])
        with np.errstate(all="ignore"):
            # A complex step gives dQ/dxi to full precision, for every choice of Q alike.
            steps = _COMPLEX_STEP * (np.abs(xi) + math.sqrt(TINY))
            shifted = _choices(*(xi + 1j * np.diag(steps)).T)[self.q - 1]
        c = shifted.imag / steps
        by_u = c[0] * v + 2 * c[1] * u + w**2 * (c[3] * v + 2 * c[4] * u)
        by_v = c[0] * u + 2 * c[2] * v + w**2 * (c[3] * u + 2 * c[5] * v)
        d_Q = 2 * w * (c[3] * u * v + c[4] * u**2 + c[5] * v**2)
        for by, d, H in ((by_u, d_phi, H_phi), (by_v, d_g, H_g)):
            d_Q = d_Q + H @ by - by.sum() * (d + H @ w)
        # For the stopping rule: the constraint's miss, and the Lagrangian's largest derivative.
        F = (u - (w @ (u * v)) / max(w @ v**2, TINY) * v) / abs(w @ d_phi)
        self.distance = max(self.program.miss(self.program.equalities, root), F.max())
        return (-(g**2), -2 * g * d_g), (float(shifted.real[0]), d_Q)

    def derivatives(self, w: Array) -> tuple[float, Array]:
        (G, d_G), (Q, d_Q) = self.parts(w)
        if self.combine in ("min", 1.0):
            return (G, d_G) if G < Q or self.combine == 1.0 else (Q, d_Q)
        a, b = (1, 1) if isinstance(self.combine, str) else (self.combine, 1 - self.combine)
        return a * G + b * Q, a * d_G + b * d_Q

    def gap(self, w: Array, value: float, d: Array) -> float:
        return float(self.distance)


@dataclass(frozen=True, eq=False)
class Lagrangian(Multiplicative):
    """The thesis's method for one equality: the multiplicative algorithm on G and Q.

    It seeks any point where the first-order conditions hold, which need not be a maximum. The
    value in its history is the combination of G and Q.

    Args:
        rule: As for Multiplicative.
        drop: As for Multiplicative.
        q: Picks one of Q_1 to Q_12.
        combine: "sum", "min", or the weight alpha of G.
        start: A weight for each candidate.
        max_iterations: The most updates.
    """

    q: int = 6
    combine: Literal["sum", "min"] | str | float = "sum"
    name = "lagrangian"

    def __post_init__(self) -> None:
        super().__post_init__()
        choice(self.q, "q", range(1, 13))
        if self.combine not in ("sum", "min"):
            number(self.combine, "combine, unless 'sum' or 'min',", above=0, below=1)

    def _default_start(self, objective: SimplexObjective) -> Array:
        """Near the constraint, by G alone: Q is undefined at the unconstrained optimum."""
        assert isinstance(objective, Combined)
        alone = Combined(objective.program, self.q, 1.0)
        w = super()._default_start(objective)
        update = Multiplicative()._update(alone, w)
        for _ in range(_START_UPDATES):
            root = alone.root(alone.matrix(w))
            if alone.program.miss(alone.program.equalities, root) < _START_MISS:
                break
            w = update(w, *alone.evaluate(w))
        return w

    def _warning(self, objective: SimplexObjective) -> str | None:
        return ""

    def _solve(self, problem: Formulation, tol: float, clock: Clock) -> Solution:
        raise DesignError(_NEEDS)

    _solve_on_region = _solve

    def _combined(self, relaxation: Formulation, program: SmoothProgram) -> Combined:
        if program.squares or len(relaxation.constraints) != 1:
            raise DesignError(_NEEDS)
        if program.task.candidates.size > MAX_CANDIDATES:
            raise DesignError(f"The lagrangian method is limited to {MAX_CANDIDATES} candidates.")
        return Combined(program, self.q, self.combine)
