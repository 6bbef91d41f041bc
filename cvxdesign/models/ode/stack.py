"""Forward sensitivities of many experiments as one system, from event to event."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ...checks import Array
from ...tolerances import EPS, TINY
from .schedule import Failure, Schedule
from .steppers import HUGE, Explicit, Implicit, Rates, Scheme

# After so many steps in a row that hardly move the time, it cannot go on.
_STALLED, _HARDLY = 5, 1000 * EPS
# A state that stalls at so many times its earlier size has blown up too.
_GROWN = 1e3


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

    def __init__(self, schedule: Schedule, method: Scheme, most_steps: float) -> None:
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
        first, shares = self.Y, (_chebyshev(self.method.nodes)[0][1:-1] + 1) / 2
        rates, now, stalled = Rates(self.schedule, segment, first.shape), 0.0, 0
        stepper = (Implicit if self.method.stiff else Explicit)(rates, first.ravel(), self.method)

        def values() -> Array:
            inner = stepper.at(before + (now - before) * shares).reshape(*first.shape, -1)
            return np.concatenate([earlier[..., None], inner, self.Y[..., None]], axis=-1)

        while now < 1:
            before, earlier, (now, y, succeeded) = now, self.Y, stepper.step()
            self.steps, self.Y = self.steps + 1, y.reshape(first.shape)
            stalled = stalled + 1 if now - before <= _HARDLY * now else 0
            stuck = not succeeded or stalled > _STALLED or not y @ y < HUGE**2
            if stuck or self.steps > self.most_steps:
                raise self._diagnosis(segment, now, first, rates, stuck)
            if now > before:
                yield Piece(segment, before, now, values)

    def _diagnosis(
        self, segment: int, s: float, first: Array, rates: Rates, stuck: bool
    ) -> Failure:
        """The blame goes to the state that changes quickest for its size."""
        sizes = np.abs(self.Y[:, 0]) + self.method.absolute[0] / self.method.relative + TINY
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
