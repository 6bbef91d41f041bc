"""The states at any readings, from one integration of each distinct experiment."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...checks import Array
from ...errors import DesignError
from ...running import time_is_up
from .lookup import Lookup, distinct_rows
from .readings import Curves, read
from .schedule import Failure, Schedule
from .stack import OutOfSteps, Stack
from .steppers import FEW, Scheme, turn
from .system import System

# No experiment takes more steps than this, nor a pilot more than the second figure, beside so many
# for each dose or switch.
MAX_STEPS, _PILOT_STEPS, _PER_SEGMENT = 200_000, 50_000, 200
# A stack is divided, in so many parts, once it has taken so many times the steps of the pilot.
_PARTS, _UNUSUAL = 4, 40
# A pilot finds the components' sizes with this relative tolerance, and this share of their guess.
_PILOT, _PILOT_FLOOR = 1e-5, 1e-11
# Experiments have corners of their own if three times as many take so many times the steps.
_CORNERS = 1.4
# A system is stiff if the explicit method needs so many times the steps of the implicit one.
_STIFF = 1.2
# A step costs as much as so many more components would. No stack has more than the second figure.
_OVERHEAD, _MOST_COMPONENTS = 2000, 20_000


@dataclass(frozen=True)
class Readings:
    """An experiment is a column of parameters and factors, `stated`, that runs until its `end`.

    Each reading is of one of the `experiments`, at one of the `times`.
    """

    stated: Array
    ends: Array
    experiments: Array
    times: Array

    @classmethod
    def of(cls, system: System, theta: Array, factors: Array, times: Array) -> "Readings":
        """For (T, m) parameters, (k, factors) settings and (k, q) times, in that order."""
        driving = factors * np.isin(system.factors, system.driving) + 0.0
        codes = distinct_rows(driving)
        first, ends = np.unique(codes, return_index=True)[1], np.zeros(codes.max() + 1)
        np.maximum.at(ends, codes, times.max(axis=1))
        T, count = len(theta), len(first)
        stated = np.vstack([theta.T.repeat(count, axis=1), np.tile(driving[first].T, T)])
        experiments = (np.arange(T)[:, None] * count + codes).repeat(times.shape[1])
        return cls(stated, np.tile(ends, T), experiments, np.tile(times.ravel(), T))

    def among(self, chosen: Array) -> tuple["Readings", Array]:
        """Those of some experiments, and their positions."""
        numbers = np.full(len(self.ends), -1)
        numbers[chosen] = np.arange(len(chosen))
        at = np.flatnonzero(numbers[self.experiments] >= 0)
        own = numbers[self.experiments[at]]
        return Readings(self.stated[:, chosen], self.ends[chosen], own, self.times[at]), at


@dataclass(frozen=True)
class Integrator:
    """A stack has up to `size` experiments, and the pilot took so many `steps`."""

    system: System
    method: Scheme
    size: int = FEW
    steps: float = MAX_STEPS
    curves: Curves | None = None
    # Whether it goes on when an integration takes unusually long.
    patient: bool = True

    @classmethod
    def piloted(cls, system: System, sample: Readings) -> tuple["Integrator", Array]:
        """One that knows its method and its stacks' size, and the (1 + m, n) sizes of components.

        Where each experiment has its own sharp corner, a stack needs more steps for each one that
        joins it. The best size balances that against the cost of a step, however small the stack.
        """
        pilot = cls(system, Scheme(True, _PILOT, _PILOT_FLOOR * _guessed_sizes(system, sample)))
        (steps, peaks), count = pilot._peaks(sample), len(sample.ends)
        size, fewer = _MOST_COMPONENTS // peaks[0].size, steps
        if count >= FEW:
            fewer = pilot._peaks(sample.among(np.arange(0, count, 3))[0])[0]
        if steps > _CORNERS * fewer:
            growth = (steps - fewer) / (2 * count / 3)
            alone = max(fewer - growth * count / 3, growth)
            size = min(size, int(math.sqrt(alone * _OVERHEAD / growth / peaks[0].size)))
        with contextlib.suppress(DesignError):
            explicit = replace(pilot, method=pilot.method._replace(stiff=False))
            explicit._peaks(sample, _STIFF * fewer)
            pilot = explicit
        return replace(pilot, size=max(size, 1), steps=steps), _sizes(peaks, pilot.method.absolute)

    def _peaks(self, readings: Readings, most: float = _PILOT_STEPS) -> tuple[int, Array]:
        """The steps that it takes, and each component's largest size."""
        with self._blaming(readings), turn:
            stack = self._stack(readings, most)
            peaks = np.zeros_like(stack.Y)
            for _ in stack.pieces():
                np.maximum(peaks, np.abs(stack.Y), out=peaks)
        return stack.steps, peaks

    def keeping(self, sample: Readings) -> "Integrator":
        """With the curves of these experiments, unless they take too many steps."""
        with self._blaming(sample), contextlib.suppress(OutOfSteps):
            if (
                curves := Curves(
                    self._stack(sample, self._most(self.patient and self.method.stiff))
                )
            ).complete:
                return replace(self, curves=curves)
        return self

    def _most(self, last_try: bool) -> float:
        return MAX_STEPS if last_try else min(_UNUSUAL * self.steps, MAX_STEPS)

    def _stack(self, readings: Readings, most: float) -> Stack:
        schedule = Schedule(self.system, readings.stated, readings.ends)
        return Stack(schedule, self.method, most + _PER_SEGMENT * (len(schedule.starts) - 2))

    def states(self, readings: Readings) -> Array:
        """(readings, 1 + m, n)."""
        found = self.system.blank(len(readings.times))
        left = np.argsort(readings.ends, kind="stable")
        if self.curves:
            kept = self.curves.schedule
            codes = Lookup(kept.stated.T).positions(readings.stated.T)
            known = (codes >= 0) & (readings.ends <= kept.ends[codes])
            at, left = np.flatnonzero(known[readings.experiments]), left[~known[left]]
            found[at] = self.curves.read(codes[readings.experiments[at]], readings.times[at])
        for chosen in np.array_split(left, math.ceil(len(left) / self.size)) if len(left) else ():
            part, at = readings.among(chosen)
            found[at] = self._integrated(part)
        return found

    def _integrated(self, readings: Readings) -> Array:
        """A stack that takes unusually long may be stiff after all, or else is divided."""
        last_try = self.patient and self.method.stiff and len(readings.ends) == 1
        with self._blaming(readings):
            try:
                stack = self._stack(readings, self._most(last_try))
                return read(stack, readings.experiments, readings.times)
            except OutOfSteps:
                if last_try or not self.patient or time_is_up():
                    raise
        smaller = -(-len(readings.ends) // _PARTS) if self.method.stiff else self.size
        return replace(self, method=self.method._replace(stiff=True), size=smaller).states(readings)

    @contextlib.contextmanager
    def _blaming(self, readings: Readings) -> Iterator[None]:
        """A failure becomes an error that names the setting, and the parameters if they vary."""
        system = self.system
        try:
            with np.errstate(all="ignore"):
                yield
        except Failure as failure:
            values = dict(
                zip([*system.parameters, *system.factors], readings.stated[:, failure.experiment])
            )
            setting, guess = (
                ", ".join(f"{name} = {values[name]:.6g}" for name in names)
                for names in (system.driving, system.parameters)
            )
            where = f"at the setting {setting}, " if setting else ""
            raise DesignError(
                f"{failure.words}, {where}with the parameters {guess}. Check the equations and the "
                "guesses, or keep the space away from there."
            ) from None


def _guessed_sizes(system: System, sample: Readings) -> Array:
    """Every state is taken to be as large as any that a start or a dose makes."""
    with np.errstate(all="ignore"):
        now = np.zeros(len(sample.ends))
        constants, blank = system.constants(now, sample.stated), system.blank(len(now))
        parts = [system.initial, *(amount for _, amount in system.doses)]
        starts = np.hstack([part(now, blank, constants)[:, 0] for part in parts])
    size = np.abs(starts[np.isfinite(starts)]).max(initial=0) or 1
    theta = np.abs(sample.stated[: len(system.parameters)]).max(axis=1)
    return np.outer(size / np.append(1, np.where(theta > 0, theta, 1)), np.ones(len(system.states)))


def _sizes(peaks: Array, floor: Array) -> Array:
    """Those of the smaller experiments. A state is as sensitive to a parameter as any other is."""
    states = [own[own > 0] for own in peaks[:, 0].T]
    sizes = np.array([np.quantile(own, 0.25) if len(own) else 0 for own in states])
    relative = (peaks.max(axis=0) / np.maximum(peaks[:, 0].max(axis=0), floor[0])).max(axis=1)
    return np.where((found := np.outer(relative, sizes)) > 0, found, floor / _PILOT_FLOOR)
