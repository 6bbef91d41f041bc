"""A primal-dual interior-point method for a smooth concave function f on a polytope.

With slacks, the polytope is J x = b within bounds. Write s for the distances to the bounds, z for
their multipliers and y for those of the rows. Each step is Newton's on

    grad f - J'y + z_lower - z_upper = 0,    J x = b,    s * z = target,

which is Atwood's quadratic increment with a barrier. The target falls to 0 by Mehrotra's rule.
Concave and semidefinite constraints may be added, as the cones of `curved_cones.py`.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ..checks import Array
from ..running import Clock
from ..tolerances import DEPENDENT, EPS, FEASIBLE, ROUNDING
from .curved_cones import Cone, Move
from .newton_equations import kkt_solver

# From k variables to the value, the (k,) gradient, and the (k, k) Hessian or its diagonal.
Derivatives: TypeAlias = Callable[[Array], tuple[float, Array, Array]]

# The method also ends after `_PATIENCE` steps in which only rounding was left to remove.
_MOST_STEPS, _PATIENCE, _MOST_HALVINGS = 200, 6, 25
# A step goes at most this share of the way to a bound, and a slack starts this far from one.
_TO_BOUNDARY, _FIRST_SLACK = 0.99, 0.01
# A curved edge is harder to leave again, so steps keep further from it.
_TO_CURVED = 0.95
# A cone's stiffness grows as the error falls. Below this error, its rounding can leave a residual
# that no step removes, and fewer idle steps end the method.
_STIFF, _CURVED_PATIENCE = 1e-6, 2
# A miss in the rows counts this many times over, and must end far below what we promise.
_MISS_COUNTS, _MOST_MISS = 1000, FEASIBLE / 1000
# Multipliers beyond this, or distances below its reciprocal, mean that the rows cannot be met.
_DIVERGED = 1e60
# Near a singular M a value has only so many digits, so a smaller fall is not held against a step.
_VALUE_NOISE = 1e-10


class Optimum(NamedTuple):
    """The variables, the rows' multipliers, and the cones with theirs."""

    x: Array
    multipliers: Array
    cones: Sequence[Cone]


def maximise(
    derivatives: Derivatives,
    x: Array,
    room: Array,
    matrix: Array,
    low: Array,
    high: Array,
    accuracy: float,
    clock: Clock,
    gap: float = 1.0,
    cones: Sequence[Cone] = (),
    mixing: Array | None = None,
) -> Optimum:
    """Maximise over 0 <= x <= room and low <= matrix @ x <= high, from an x inside the bounds.

    `gap` guesses how far from optimal the start is. The `cones` are further constraints, at x.
    With a wide matrix `mixing`, they and the `derivatives` are in the fewer variables mixing @ x.
    """
    form = _StandardForm(derivatives, x, room, matrix, low, high, mixing)
    point = best = form.first_point(gap, cones)
    idle = 0
    for _ in range(_MOST_STEPS):
        progressing = point is best or point.error < 0.9 * best.error
        idle = idle + 1 if point.only_rounding_left(accuracy) and not progressing else 0
        solved = point.error < accuracy and point.feasible
        best = point if solved or point.error < best.error else best
        diverged = point.z.max() > _DIVERGED or point.s.min() < 1 / _DIVERGED
        if solved or diverged or idle > (_CURVED_PATIENCE if cones else _PATIENCE) or clock.expired:
            break
        if (moved := _backtracked(form, point, _direction(form, point, accuracy))) is None:
            break
        point = moved
    return Optimum(best.s[: len(x)], best.y, best.cones)


@dataclass(frozen=True)
class _Point:
    """s and z list the n lower bounds, then the upper ones, so that x is s[:n]."""

    s: Array
    z: Array
    y: Array
    value: float
    hessian: Array
    cones: Sequence[Cone]
    # grad f - J'y, b - J x, s'z, and how far the three conditions are from holding together.
    pull: Array
    miss: Array
    slackness: float
    error: float

    def only_rounding_left(self, accuracy: float) -> bool:
        stiff = bool(self.cones) and self.error < _STIFF and self.slackness < self.error / 10
        return stiff or self.slackness <= max(self.error / 1000, accuracy)

    @property
    def feasible(self) -> bool:
        return max(np.abs(self.miss).max(), 0, *(c.shortfall for c in self.cones)) < _MOST_MISS


@dataclass(frozen=True)
class _Direction:
    ds: Array
    dz: Array
    dy: Array
    moves: list[Move]
    target: float

    def lengths(self, point: _Point, fraction: float = 1.0) -> tuple[float, float]:
        """The longest primal and dual steps, up to 1, that go `fraction` of the way to an edge."""
        primal = [-float((self.ds / point.s).min()), *(move.primal_fall for move in self.moves)]
        dual = [-float((self.dz / point.z).min()), *(move.dual_fall for move in self.moves)]
        return fraction / max(fraction, *primal), fraction / max(fraction, *dual)


class _StandardForm:
    """J x = b and 0 <= x <= room, where x is the k variables and then a slack for each range."""

    def __init__(
        self,
        derivatives: Derivatives,
        x: Array,
        room: Array,
        rows: Array,
        low: Array,
        high: Array,
        mixing: Array | None,
    ) -> None:
        self.mixing = mixing
        ranges, from_above = np.flatnonzero(low < high), np.isfinite(high)
        columns = np.eye(len(low))[:, ranges] * np.where(from_above, 1, -1)[:, None]
        self.J, self.b = np.hstack([rows, columns]), np.where(from_above, high, low)
        widths = (high - low)[ranges]
        margin = np.minimum(_FIRST_SLACK, widths / 4)
        slacks = np.clip(columns.T @ (self.b - rows @ x), margin, widths - margin)
        self._derivatives, self.k, self.n = derivatives, len(x), len(x) + len(ranges)
        x, room = np.append(x, slacks), np.append(room, widths)
        self.capped = np.flatnonzero(np.isfinite(room))
        self._start = np.append(x, (room - x)[self.capped])

    def mixed(self, s: Array) -> Array:
        """The variables as the function and the cones see them."""
        return s[: self.k] if self.mixing is None else self.mixing @ s[: self.k]

    def derivatives(self, s: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = self._derivatives(self.mixed(s))
        return value, self.plus(np.zeros(self.n), [gradient]), hessian

    def at_bounds(self, dx: Array) -> Array:
        """A change in x, as one in the distances."""
        return np.append(dx, -dx[self.capped]) if len(self.capped) else dx

    def net(self, forces: Array, sign: float = -1.0) -> Array:
        """Forces from the bounds, as one on each variable."""
        result = forces[: self.n].copy()
        if len(self.capped):
            result[self.capped] += sign * forces[self.n :]
        return result

    def plus(self, force: Array, others: Iterable[Array]) -> Array:
        """A force on all the variables, with others that act on the `mixed` ones."""
        for other in others:
            force[: self.k] += other if self.mixing is None else other @ self.mixing
        return force

    def first_point(self, gap: float, cones: Sequence[Cone]) -> _Point:
        """Multipliers by least squares, with a slackness of about `gap`."""
        s, derivatives = self._start, self.derivatives(self._start)
        gradient = self.plus(derivatives[1].copy(), (cone.pull for cone in cones))
        scale = np.sqrt(s[: self.n])
        y = np.linalg.lstsq(self.J.T * scale[:, None], gradient * scale, rcond=DEPENDENT)[0]
        z = np.maximum(self.at_bounds(self.J.T @ y - gradient), 0) + gap / len(s) / s
        return self.point(s, z, y, derivatives, cones)

    def point(
        self, s: Array, z: Array, y: Array, at_s: tuple[float, Array, Array], cones: Sequence[Cone]
    ) -> _Point:
        value, gradient, hessian = at_s
        pull, miss = gradient - self.J.T @ y, self.b - self.J @ s[: self.n]
        slackness = float(s @ z) + sum(cone.slackness for cone in cones)
        unbalanced = self.plus(pull + self.net(z), (cone.pull for cone in cones))
        # A constraint that leaves little room has a huge multiplier, and residuals to match.
        residual = np.abs(unbalanced).max() / max(1, np.abs(y).max() / 100)
        residual += sum(cone.residual for cone in cones)
        error = slackness + residual + _MISS_COUNTS * float(np.abs(miss).max())
        return _Point(s, z, y, value, hessian, cones, pull, miss, slackness, error)


def _direction(form: _StandardForm, point: _Point, accuracy: float) -> _Direction:
    """Mehrotra (1992): a step for target 0 sets the target, and corrects the step for that."""
    s, z, cones, slackness = point.s, point.z, point.cones, point.slackness
    # Jitter in proportion to a cone's stiffness is what limits the accuracy, so it gets the least.
    jitter = 2 * EPS if cones else ROUNDING
    kept = [form.plus(np.zeros(form.n), [row]) for cone in cones for row in cone.rows]
    give = np.concatenate([0 * point.y, *(cone.give for cone in cones)])
    ends = np.cumsum([len(point.y), *(len(cone.give) for cone in cones)])
    J, miss = np.vstack([form.J, *kept]), np.append(point.miss, np.zeros(len(kept)))
    solve = kkt_solver(_stiffness(point), form.mixing, form.net(z / s, 1), J, give, jitter)

    def towards(target: float, predicted: _Direction | None = None) -> _Direction:
        forces = (target if predicted is None else target - predicted.ds * predicted.dz) / s
        aims = [
            c.aim(target, predicted.moves[i] if predicted else None) for i, c in enumerate(cones)
        ]
        pull = form.plus(point.pull + form.net(forces), (c.force(a) for c, a in zip(cones, aims)))
        dx, dy = solve(pull, miss)
        ds, dv = form.at_bounds(dx), form.mixed(dx)
        moves = [c.move(aims[i], dv, dy[ends[i] : ends[i + 1]]) for i, c in enumerate(cones)]
        return _Direction(ds, forces - z - z * ds / s, dy[: ends[0]], moves, target)

    bold = towards(0.0)
    length, dual_length = bold.lengths(point)
    left = float((s + length * bold.ds) @ (z + dual_length * bold.dz))
    left += sum(c.slackness_after(move, length, dual_length) for c, move in zip(cones, bold.moves))
    # The slackness must not run ahead of the other errors, nor fall further than is needed.
    least = max(min(point.error / 30, slackness), accuracy / 10)
    degree = len(z) + sum(cone.degree for cone in cones)
    target = max(slackness * (left / slackness) ** 3, least) / degree
    step = towards(target, bold)
    slope = step.ds[: form.n] @ point.pull + target * (step.ds / s).sum()
    slope += sum(cone.slope(move, target) for cone, move in zip(cones, step.moves))
    raises_lagrangian = slope > step.dy @ point.miss
    return step if raises_lagrangian else towards(target)


def _stiffness(point: _Point) -> Array:
    """Minus the Hessian of the Lagrangian, with what the cones add. It may be just a diagonal."""
    if not point.cones:
        return -point.hessian
    matrix = functools.reduce(operator.iadd, (cone.stiffness() for cone in point.cones))
    if point.hessian.ndim == 2:
        matrix -= point.hessian
    else:
        matrix.flat[:: len(matrix) + 1] -= point.hessian
    return matrix


def _backtracked(form: _StandardForm, point: _Point, step: _Direction) -> _Point | None:
    """Halve the step in s until the barrier Lagrangian holds up. The multipliers need no search."""
    length, dual_length = step.lengths(point, _TO_CURVED if point.cones else _TO_BOUNDARY)
    z, y = point.z + dual_length * step.dz, point.y + dual_length * step.dy
    cost = float((point.y + step.dy) @ point.miss)
    for _ in range(_MOST_HALVINGS):
        s = point.s + length * step.ds
        try:
            at_s = form.derivatives(s)
            moved = [
                cone.moved(form.mixed(s), move, length, dual_length, step.target)
                for cone, move in zip(point.cones, step.moves)
            ]
        except np.linalg.LinAlgError:
            return None
        gain = at_s[0] - point.value + step.target * np.log(s / point.s).sum() - length * cost
        gain += sum(part for _, part in moved)
        if gain > -_VALUE_NOISE * (1 + abs(point.value)) - length * 0.1 * point.slackness:
            return form.point(s, z, y, at_s, [cone for cone, _ in moved])
        length /= 2
    return None
