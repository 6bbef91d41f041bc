"""Forward sensitivities of many experiments as one system, stepped by SciPy's VODE.

Adams's methods serve unless the system is stiff, and then backward differences do. Their Newton
matrix is banded: it has the states' own Jacobian for each row of Y, and leaves out how the
sensitivities follow the states. LSODA would choose the method itself, but on sensitivities it
often keeps to the wrong one.
"""

import functools
import math
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ...checks import Array
from ...tolerances import EPS
from .schedule import Failure, Schedule

# A component this large has blown up. It also stands for a rate that is undefined, so that a
# trial step which went there is shortened.
_HUGE = 1e100
# After so many steps in a row that hardly move the time, it cannot go on.
_STALLED, _HARDLY = 5, 1000 * EPS
# A state that stalls at so many times its earlier size has blown up too.
_GROWN = 1e3
# Errors are measured on a stack of about so many experiments. Larger ones get tighter tolerances,
# down to the finest that rounding allows.
FEW, _FINEST = 24, 100 * EPS
# Before SciPy 1.17, VODE can hold only one problem at a time.
turn = threading.RLock()


class Method(NamedTuple):
    """`absolute` is (1 + m, n)."""

    stiff: bool
    relative: float
    absolute: Array

    @property
    def nodes(self) -> int:
        """So many values fix the interpolant of a step, whose degree is at most the order."""
        return 6 if self.stiff else 13


class OutOfSteps(Failure):
    pass


class Piece(NamedTuple):
    """A step, or a segment's start. Until the next, `values` gives Y at its nodes, last."""

    segment: int
    start: float
    end: float
    values: Callable[[], Array]


@functools.cache
def _chebyshev(count: int) -> tuple[Array, Array]:
    """Nodes from -1 to 1, and the matrix from values there to coefficients."""
    nodes = -np.cos(np.pi * np.arange(count) / (count - 1))
    return nodes, np.linalg.inv(chebvander(nodes, count - 1))


def weights(s: Array, start: Array | float, end: Array | float, nodes: int) -> Array:
    """(readings, nodes): what takes a piece's values to those at s."""
    x = 2 * (s - start) / np.where(end > start, end - start, np.inf) - 1
    between = chebvander(x, nodes - 1) @ _chebyshev(nodes)[1]
    return np.where((x > -1)[:, None], between, np.eye(1, nodes))


class Stack:
    """`steps` counts those taken, and `Y` is where they have led."""

    def __init__(self, schedule: Schedule, method: Method, most_steps: float) -> None:
        self.schedule, self.method, self.most_steps = schedule, method, most_steps
        self.steps, self.Y = 0, schedule.initial()

    def pieces(self) -> Iterator[Piece]:
        """The caller must hold `turn`."""
        for segment, lengths in enumerate(self.schedule.lengths):
            self.Y = self.schedule.after_events(segment, self.Y)
            if not np.isfinite(self.Y).all():
                at, _, state = np.argwhere(~np.isfinite(self.Y))[0]
                words = "The value of {} or a derivative of it is undefined"
                raise Failure(at, self._words(words, segment, 0, at, state))
            yield Piece(segment, 0, 0, lambda: self.Y[..., None].repeat(self.method.nodes, axis=-1))
            if lengths.any():
                yield from self._stepped(segment)

    def _stepped(self, segment: int) -> Iterator[Piece]:
        from scipy.integrate import ode

        (stiff, relative, absolute), first = self.method, self.Y
        rates, bands = _Rates(self.schedule, segment, first.shape), first.shape[2] - 1
        options = {"method": "bdf", "lband": bands, "uband": bands} if stiff else {}
        # VODE controls the mean square of the errors, in which one experiment's could hide.
        share = min(max(math.sqrt(FEW / len(first)), _FINEST / relative), 1)
        absolute = np.broadcast_to(absolute * share, first.shape).ravel()
        solver = ode(rates.slopes, rates.jacobian if stiff else None)
        solver.set_integrator("vode", rtol=relative * share, atol=absolute, max_step=1, **options)
        solver.set_initial_value(first.ravel().copy(), 0)
        shares, now, stalled = (_chebyshev(self.method.nodes)[0] + 1) / 2, 0.0, 0

        def values() -> Array:
            inner = [solver.integrate(before + (now - before) * x).copy() for x in shares[1:-1]]
            return np.stack([earlier.ravel(), *inner, self.Y.ravel()], -1).reshape(*first.shape, -1)

        while now < 1:
            before, earlier, y = now, self.Y, solver.integrate(1, step=True)
            if (now := min(solver.t, 1)) < solver.t and solver.successful():
                y = solver.integrate(1)
            self.steps, self.Y = self.steps + 1, y.reshape(first.shape).copy()
            stalled = stalled + 1 if now - before <= _HARDLY * now else 0
            stuck = not solver.successful() or stalled > _STALLED or not y @ y < _HUGE**2
            if stuck or self.steps > self.most_steps:
                raise self._diagnosis(segment, now, first, rates, stuck)
            if now > before:
                yield Piece(segment, before, now, values)

    def _diagnosis(
        self, segment: int, s: float, first: Array, rates: "_Rates", stuck: bool
    ) -> Failure:
        """The blame goes to the state that changes quickest for its size."""
        sizes = np.abs(self.Y[:, 0]) + self.method.absolute[0] / self.method.relative
        slopes = rates.slopes(s, self.Y.ravel()).reshape(self.Y.shape)[:, 0]
        at, state = np.unravel_index(np.argmax(np.abs(slopes) / sizes), sizes.shape)
        if not stuck:
            words = f"The integration passes its budget of {self.most_steps:,.0f} steps"
            words += ", as {} changes too quickly"
        elif not sizes[at, state] < _GROWN * np.abs(first[at, 0]).max(initial=1):
            words = "The solution for {} blows up"
        else:
            at, state = rates.undefined or (at, state)
            words = "The rate of {} is singular or undefined"
        return (Failure if stuck else OutOfSteps)(
            int(at), self._words(words, segment, s, at, state)
        )

    def _words(
        self, words: str, segment: int, s: float, at: int | np.integer, state: int | np.integer
    ) -> str:
        schedule, system = self.schedule, self.schedule.system
        t = schedule.starts[segment, at] + s * schedule.lengths[segment, at]
        return f"{words.format(f'`{system.states[state]}`')} near {system.time} = {t:.6g}"


class _Rates:
    """In a segment's own time. `undefined` has the last experiment and state that had no rate."""

    def __init__(self, schedule: Schedule, segment: int, shape: tuple[int, ...]) -> None:
        self._starts, self._lengths = schedule.starts[segment], schedule.lengths[segment]
        self._compiled, self._constants = schedule.system.rates, schedule.constants(segment)
        self._rates, self._scale = (
            self._compiled.bound(self._constants),
            self._lengths[:, None, None],
        )
        self._shape, self.undefined = shape, tuple[np.intp, ...]()

    def slopes(self, s: float, y: Array) -> Array:
        found = self._rates(self._starts + s * self._lengths, y.reshape(self._shape))
        flat = np.multiply(found, self._scale, out=found).ravel()
        if not flat @ flat < math.inf:
            found[self._lengths == 0] = 0
            if len(bad := np.argwhere(~np.isfinite(found))):
                self.undefined, found[~np.isfinite(found)] = tuple(bad[0, ::2]), _HUGE
        return flat

    def jacobian(self, s: float, y: Array) -> Array:
        t, (count, rows, n) = self._starts + s * self._lengths, self._shape
        own = self._compiled.in_states(t, y.reshape(self._shape), self._constants) * self._scale
        bands, (column, row) = np.zeros((2 * n - 1, count, n)), np.indices((n, n))
        bands[n - 1 + row - column, :, column] = np.where(np.isfinite(own), own, 0).transpose(
            1, 2, 0
        )
        return np.repeat(bands, rows, axis=1).reshape(2 * n - 1, -1)
