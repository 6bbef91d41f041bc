"""Schedules of sweeps: anneal a plan, make it valid, and polish it."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..checks import Array
from .incumbent import Incumbent
from .request import PROOF

# Annealing cools between these shares of a change's typical loss, in up to so many sweeps.
_TEMPERATURES, COOLING = (0.25, 0.02), 100
# Of those sweeps, this share and these more are greedy.
_GREEDY_SHARE, _GREEDY_SWEEPS = 0.2, 3
# Short moves shrink from the first radius to the second, where they no longer change the value.
_FIRST_RADIUS, _LAST_RADIUS = 0.3, 1e-5
# They shrink slowly while a sweep gains this share of the radius squared, and otherwise quickly.
_STILL_GAINING, _SLOWLY, _QUICKLY = 0.01, 0.85, 0.4
# Offers are partly random, so a polish ends only after this many idle sweeps at its last radius.
_IDLE_SWEEPS = 2
# The search takes up to this many sweeps to find a first valid plan, whatever its budget.
_SWEEPS_TO_FIND_A_PLAN = 30


class Sweeper(Protocol):
    """See `Sweeps`."""

    work: float
    typical_loss: float
    shortest: float

    def swept(
        self, points: Array, radius: float, temperature: float, finished: Callable[[], bool]
    ) -> tuple[Array, float]: ...


class Annealing:
    """Each starts from the incumbent's `plan`. Whatever may beat that goes to `offer`."""

    def __init__(
        self,
        best: Incumbent,
        sweeps: Sweeper,
        plan: Callable[[], Array],
        offer: Callable[[Array], None],
    ) -> None:
        self.best, self.sweeps, self._plan, self.offer = best, sweeps, plan, offer

    def _swept(self, points: Array, radius: float = 1.0, temperature: float = 0.0) -> Array:
        points, value = self.sweeps.swept(points, radius, temperature, lambda: self.best.finished)
        if value > self.best.log_value + PROOF / 10:
            self.offer(points)
        return points

    def anneal(self, budget: float) -> None:
        """Cool again and again. Each cooling starts and ends with greedy sweeps."""
        left = int(budget / self.sweeps.work)
        while left > 0 and not self.best.finished:
            length = left // math.ceil(left / COOLING)
            points, left = self._swept(self._plan()), left - length
            warm = max(int(length * (1 - _GREEDY_SHARE)) - _GREEDY_SWEEPS, 0)
            temperatures = np.geomspace(*_TEMPERATURES, warm) * self.sweeps.typical_loss
            for temperature in np.pad(temperatures, (0, length - 1 - warm)):
                if not self.best.finished:
                    points = self._swept(points, 1.0 if temperature else _FIRST_RADIUS, temperature)

    def make_valid(self) -> None:
        """Greedy and warm sweeps in turn."""
        points = self._plan()
        for tried in range(_SWEEPS_TO_FIND_A_PLAN):
            if not self.best.valid:
                warmth = _TEMPERATURES[0] if tried % 2 else 0
                points = self._swept(points, temperature=warmth * self.sweeps.typical_loss)

    def polish(self, budget: float) -> None:
        """Greedy sweeps over the whole lattice, with ever shorter moves."""
        best, radius, idle = self.best, _FIRST_RADIUS, 0
        least = max(self.sweeps.shortest, _LAST_RADIUS)
        for _ in range(int(budget / self.sweeps.work)):
            if idle == _IDLE_SWEEPS or best.finished or not best.valid:
                return
            before = best.log_value
            self._swept(self._plan(), radius)
            gain = best.log_value - before
            idle = 0 if gain > 0 or radius > least else idle + 1
            shrink = _SLOWLY if gain > _STILL_GAINING * radius**2 else _QUICKLY
            radius = max(radius * shrink, least)
