"""SciPy's integrators, one step at a time, on a segment's own time from 0 to 1.

Dormand and Prince's method of order 8 serves unless the system is stiff, and then VODE's backward
differences do. Their Newton matrix is banded: it has the states' own Jacobian for each row of Y,
and leaves out how the sensitivities follow the states. LSODA would choose a method itself, but on
sensitivities it often keeps to the wrong one.
"""

import math
import threading
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...tolerances import EPS
from .schedule import Schedule

# A component this large has blown up. It also stands for a rate that is undefined, so that a
# trial step which went there is shortened.
HUGE = 1e100
# Errors are measured on a stack of about so many experiments. Larger ones get tighter tolerances,
# down to the finest that rounding allows.
FEW, _FINEST = 24, 128 * EPS
# Before SciPy 1.17, VODE can hold only one problem at a time.
turn = threading.RLock()


class Scheme(NamedTuple):
    """`absolute` is (1 + m, n)."""

    stiff: bool
    relative: float
    absolute: Array

    @property
    def nodes(self) -> int:
        """So many values fix the interpolant of a step, whose degree is at most the order."""
        return 6 if self.stiff else 8

    def for_stack(self, shape: tuple[int, ...]) -> tuple[float, Array]:
        """The methods control the errors' mean square, in which one experiment's could hide."""
        share = min(max(math.sqrt(FEW / shape[0]), _FINEST / self.relative), 1)
        return self.relative * share, np.broadcast_to(self.absolute * share, shape).ravel()


class Rates:
    """In a segment's own time. `undefined` has the last experiment and state that had no rate."""

    def __init__(self, schedule: Schedule, segment: int, shape: tuple[int, ...]) -> None:
        self._starts, self._lengths = schedule.starts[segment], schedule.lengths[segment]
        self.longest = schedule.longest_step(segment)
        self._compiled, self._constants = schedule.system.rates, schedule.constants(segment)
        self._rates = self._compiled.bound(self._constants)
        self._scale = self._lengths[:, None, None]
        self.shape, self.undefined = shape, tuple[np.intp, ...]()

    def slopes(self, s: float, y: Array) -> Array:
        found = self._rates(self._starts + s * self._lengths, y.reshape(self.shape))
        flat = np.multiply(found, self._scale, out=found).ravel()
        if not flat @ flat < math.inf:
            found[self._lengths == 0] = 0
            if len(bad := np.argwhere(~np.isfinite(found))):
                self.undefined, found[~np.isfinite(found)] = tuple(bad[0, ::2]), HUGE
        return flat

    def jacobian(self, s: float, y: Array) -> Array:
        t, (count, rows, n) = self._starts + s * self._lengths, self.shape
        own = self._compiled.in_states(t, y.reshape(self.shape), self._constants) * self._scale
        bands, (column, row) = np.zeros((2 * n - 1, count, n)), np.indices((n, n))
        bands[n - 1 + row - column, :, column] = np.where(np.isfinite(own), own, 0).transpose(
            1, 2, 0
        )
        return np.repeat(bands, rows, axis=1).reshape(2 * n - 1, -1)


class Stepper(ABC):
    @abstractmethod
    def step(self) -> tuple[float, Array, bool]:
        """The time reached, the components there, and whether the step succeeded."""

    @abstractmethod
    def at(self, times: Array) -> Array:
        """(components, times), within the last step."""


class Explicit(Stepper):
    def __init__(self, rates: Rates, first: Array, method: Scheme) -> None:
        from scipy.integrate import DOP853

        relative, absolute = method.for_stack(rates.shape)
        self._solver = DOP853(
            rates.slopes, 0, first, 1, rates.longest, rtol=relative, atol=absolute
        )

    def step(self) -> tuple[float, Array, bool]:
        self._solver.step()
        return self._solver.t, self._solver.y, self._solver.status != "failed"

    def at(self, times: Array) -> Array:
        return np.asarray(self._solver.dense_output()(times))


class Implicit(Stepper):
    """It steps past the end, and interpolates. A segment's rates go on smoothly there."""

    def __init__(self, rates: Rates, first: Array, method: Scheme) -> None:
        from scipy.integrate import ode

        (relative, absolute), bands = method.for_stack(rates.shape), rates.shape[2] - 1
        self._solver = ode(rates.slopes, rates.jacobian).set_integrator(
            "vode",
            method="bdf",
            rtol=relative,
            atol=absolute,
            lband=bands,
            uband=bands,
            max_step=rates.longest,
        )
        self._solver.set_initial_value(first.copy(), 0)

    def step(self) -> tuple[float, Array, bool]:
        solver = self._solver
        y = solver.integrate(1, step=True)
        if solver.t > 1 and solver.successful():
            y = solver.integrate(1)
        return solver.t, y.copy(), solver.successful()

    def at(self, times: Array) -> Array:
        return np.transpose([self._solver.integrate(time).copy() for time in times])
