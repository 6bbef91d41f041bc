"""From a stack's steps to the states at some times: as they pass, or later from stored curves."""

import numpy as np

from ...checks import Array
from .stack import Stack, weights
from .steppers import turn

# Curves may hold so many numbers, and so many are gathered from them at a time.
_STORED, _GATHERED = 2e7, 4e6


def read(stack: Stack, experiments: Array, times: Array) -> Array:
    """(readings, 1 + m, n)."""
    places = stack.schedule.located(experiments, times)
    order, found = np.argsort(places), np.empty((len(times), *stack.Y.shape[1:]))
    places, done = places[order], 0
    with turn:
        for segment, start, end, values in stack.pieces():
            if done < (reached := int(places.searchsorted(complex(segment, end), side="right"))):
                now, s = order[done:reached], places[done:reached].imag
                w = weights(s, start, end, stack.method.nodes)
                found[now], done = np.einsum("kjnq,kq->kjn", values()[experiments[now]], w), reached
    return found


class Curves:
    """Every step of a stack, so that a search over time needs no further integration."""

    def __init__(self, stack: Stack) -> None:
        """If they are too many to keep, it stops early and is not `complete`."""
        self.schedule, self.complete, steps, kept = stack.schedule, True, [], []
        with turn:
            for segment, start, end, values in stack.pieces():
                steps.append((complex(segment, end), start))
                kept.append(values())
                if len(kept) * kept[0].size > _STORED:
                    self.complete = False
                    return
        self._ends, self._starts = map(np.array, zip(*steps))
        self._values = np.array(kept)

    def read(self, experiments: Array, times: Array) -> Array:
        places = self.schedule.located(experiments, times)
        steps = self._ends.searchsorted(places)
        w = weights(
            places.imag, self._starts[steps], self._ends[steps].imag, self._values.shape[-1]
        )
        parts = np.array_split(np.arange(len(w)), len(w) * self._values[0, 0].size // _GATHERED + 1)
        return np.concatenate(
            [np.einsum("kjnq,kq->kjn", self._values[steps[i], experiments[i]], w[i]) for i in parts]
        )
