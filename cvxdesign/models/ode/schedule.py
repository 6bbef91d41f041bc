"""The doses and switches of many experiments, which cut each one's time into segments.

Within a segment the rates are smooth. It is integrated in its own time s from 0 to 1, so that
experiments whose events differ can still take their steps together.

At an event whose moment tau depends on the parameters, the sensitivities jump by the rates before
it, less those after it, times dtau/dtheta.
"""

import numpy as np

from ...checks import Array
from .system import System

# Moments that differ by this share are the same.
_AT_ONCE = 1e-12
MAX_SEGMENTS = 2000
# Rates that follow the time take at least so many steps, which feel a pulse a tenth as wide as one.
_LOOKS = 200


class Failure(Exception):
    """One of the experiments cannot be integrated."""

    def __init__(self, experiment: int, words: str) -> None:
        self.experiment, self.words = experiment, words


def _just_after(t: Array) -> Array:
    return t * (1 + _AT_ONCE) + np.finfo(float).tiny


class Schedule:
    """`starts` and `lengths` are (segments, experiments). The last segment is the end alone."""

    def __init__(self, system: System, stated: Array, ends: Array) -> None:
        self.system, self.stated, self.ends = system, stated, ends
        now, self._blank = np.zeros(len(ends)), system.blank(len(ends))
        self._doses = self._blank[:, :, :0]
        if system.dose_times:
            self._doses = system.dose_times(now, self._blank, system.constants(now, stated))
        if (early := ~(self._doses[:, 0] >= 0)).any():
            at, dose = np.argwhere(early)[0]
            raise Failure(
                at, f"A dose's time must not be negative, but is {self._doses[at, 0, dose]:g}"
            )
        starts = [now]
        while (now < ends).any():
            constants = system.constants(after := _just_after(now), stated)
            changes = [s.moment(now, self._blank, constants) for s in system.switches if s.moment]
            moments = np.concatenate([self._doses, *changes], axis=2)[:, 0]
            coming = np.where(moments > after[:, None], moments, np.inf).min(axis=1, initial=np.inf)
            starts.append(now := np.minimum(coming, ends))
            if len(starts) > MAX_SEGMENTS:
                words = f"There are more than {MAX_SEGMENTS:,} doses and switches"
                raise Failure(int((ends - now).argmax()), words)
        self.starts = np.array(starts)
        self.lengths = np.diff(self.starts, axis=0, append=ends[None])

    def constants(self, segment: int) -> Array:
        start = self.starts[segment]
        middle = np.maximum(start + self.lengths[segment] / 2, _just_after(start))
        return self.system.constants(middle, self.stated)

    def longest_step(self, segment: int) -> float:
        """In the segment's own time. Rates that follow the time may hide a pulse in a step."""
        if not self.system.follows_time:
            return 1.0
        shares = self.lengths[segment] / np.where(self.ends > 0, self.ends, 1)
        return float(1 / max(_LOOKS * shares.max(), 1))

    def located(self, experiments: Array, times: Array) -> Array:
        """segment + i s, which sorts by both. A reading at the moment of a dose comes after it."""
        segments = np.zeros(len(times), dtype=int)
        for starts in self.starts[1:]:
            segments += starts[experiments] <= _just_after(times)
        starts, lengths = self.starts[segments, experiments], self.lengths[segments, experiments]
        return segments + 1j * np.clip(
            (times - starts) / np.where(lengths > 0, lengths, np.inf), 0, 1
        )

    def initial(self) -> Array:
        now = self.starts[0]
        return self.system.initial(now, self._blank, self.system.constants(now, self.stated))

    def after_events(self, segment: int, Y: Array) -> Array:
        """Y at the start of a segment, from that at the end of the one before."""
        system, now, constants = self.system, self.starts[segment], self.constants(segment)
        # A switch at time 0 is seen from just before it, so that a lag may be guessed as 0.
        since = _just_after(self.starts[segment - 1]) if segment else -_just_after(now)
        earlier = self.constants(segment - 1) if segment else system.constants(since, self.stated)

        def due(moments: Array) -> Array:
            return (since < moments) & (moments <= _just_after(now))

        def jumped(before: Array, after: Array, moment: Array, was: Array, will: Array) -> Array:
            """Where the event is due, and its moment moves with the parameters."""
            happens = due(moment[:, 0])[:, None, None]
            if moment[:, 1:].any():
                gap = system.rates(now, before, was)[:, :1] - system.rates(now, after, will)[:, :1]
                after[:, 1:] += gap * moment[:, 1:, None]
            return np.where(happens, after, before)

        was = earlier
        for switch in system.switches:
            if switch.moment and switch.moves:
                moment = switch.moment(now, Y, earlier)[:, :, 0]
                will = was.copy()
                will[switch.changes] = constants[switch.changes]
                Y = jumped(Y, Y.copy(), moment, was, will)
                was = np.where(due(moment[:, 0]), will, was)
        for k in np.flatnonzero(due(self._doses[:, 0].T).any(axis=1)):
            (state, amount), moment, dosed = system.doses[k], self._doses[:, :, k], Y.copy()
            # An amount sees the states at the dose's own moment.
            seen = Y.copy()
            if moment[:, 1:].any():
                seen[:, 1:] += system.rates(now, Y, constants)[:, :1] * moment[:, 1:, None]
            dosed[:, :, state] += amount(now, seen, constants)[:, :, 0]
            Y = jumped(Y, dosed, moment, constants, constants)
        return Y
