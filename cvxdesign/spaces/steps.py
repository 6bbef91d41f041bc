"""Settings that can be dialled or weighed: multiples of a step, in blends that still add up."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from ..checks import Array, listing, number, unknown
from ..errors import DesignError, InfeasibleError
from ..tolerances import AT_BOUND, NOISE, TINY
from .regions import Region

# One step for every continuous factor, or a step for each of some.
Step: TypeAlias = float | Mapping[str, float]

# The components' steps are whole numbers of a grain, and a blend holds at most this many.
_MOST_GRAINS = 10_000_000
# A table shows ten digits of a range's largest value, so a finer step could not be kept to.
_FINEST = 1e-9


class Steps:
    """For each continuous factor, the multiples `first` to `last` of its `size`, or 0 if free.

    The methods take and give the continuous coordinates of some points.
    """

    def __init__(self, region: Region, step: Step | None = None) -> None:
        self.region, self.size = region, _sizes(region, step)
        self.stepped = self.size > 0
        self._divisor = np.where(self.stepped, self.size, 1)
        self._span = np.where(region.span > 0, region.span, 1)
        # The step as a share of the range.
        self.pitch = self.size / self._span
        self.first = np.ceil(region.low / self._divisor - AT_BOUND)
        self.last = np.floor(region.high / self._divisor + AT_BOUND)
        for j in np.flatnonzero(self.stepped & (self.first > self.last)):
            raise InfeasibleError(
                f"No multiple of the step {self.size[j]:g} lies in the range of "
                f"`{region.continuous[j]}`, {region.low[j]:g} to {region.high[j]:g}."
            )
        self._weighed = np.flatnonzero(self.stepped & (region.normal > 0))
        self._poured = ~self.stepped & (region.normal > 0)
        # The least share of the total that can pass between two components, or 0 if any can.
        self.transfer = np.maximum.outer(self.size, self.size) / region._total
        if len(self._weighed):
            self._count_grains()

    def _count_grains(self) -> None:
        """`_completes[k][t]`: whether t grains in the first k components can become a blend."""
        region, weighed = self.region, self._weighed
        shares = self.size[weighed] / region._total
        exact = [Fraction(share).limit_denominator(_MOST_GRAINS) for share in shares]
        common = math.lcm(*(f.denominator for f in exact))
        grain = Fraction(math.gcd(*(int(f * common) for f in exact)), common)
        if grain * _MOST_GRAINS < 1 or not np.allclose(list(map(float, exact)), shares, NOISE, 0):
            raise DesignError(
                "The components' steps must be multiples of one amount, of at least "
                f"{region._total / _MOST_GRAINS:g}. Use plainer steps, or none."
            )
        self._grains = np.array([int(f / grain) for f in exact])
        self.transfer[np.ix_(weighed, weighed)] = np.lcm.outer(*[self._grains] * 2) * float(grain)
        others = region.mixed & ~self.stepped
        least, most = (
            (1 - ends @ others / region._total) / grain for ends in (region.high, region.low)
        )
        self._completes = [np.arange(math.floor(most + AT_BOUND) + 1) >= least - AT_BOUND]
        for j, grains in zip(weighed[::-1], self._grains[::-1]):
            counts = int(self.first[j]), int(self.last[j])
            self._completes.insert(0, _reaching(self._completes[0], grains, *counts))
        if not self._completes[0][:1].any():
            steps = " and ".join(f"{size:g}" for size in dict.fromkeys(self.size[weighed]))
            raise InfeasibleError(
                f"No blend in steps of {steps} sums to {region._total:g} within the ranges of "
                f"{listing(region._components)}. Change the step, or widen a range."
            )

    def multiples(self, unit: Array) -> Array:
        return (self.region.low + unit * self.region.span) / self._divisor

    def at(self, multiples: Array) -> Array:
        return _tidy((multiples * self._divisor - self.region.low) / self._span)

    def rounded(self, unit: Array) -> Array:
        """Each factor at its nearest multiple, whatever the components then sum to."""
        if not self.stepped.any():
            return _tidy(unit)
        whole = np.clip(np.rint(self.multiples(unit)), self.first, self.last)
        return np.where(self.stepped, self.at(whole), _tidy(unit))

    def nearest(self, unit: Array) -> Array:
        """Nearby settings in which the components have their total."""
        if not self.region.mixed.any():
            return self.rounded(unit)
        unit = self._balanced(_tidy(unit) * (self.region.span > 0), self.region.normal > 0)
        if len(self._weighed):
            unit = np.where(self.stepped, self.at(self._whole_blends(unit)), unit)
        return self._balanced(self.rounded(unit), self._poured)

    def _whole_blends(self, unit: Array) -> Array:
        """Round in turn, carrying the error on, to a multiple that leaves a blend possible."""
        multiples = self.multiples(unit)
        used, carry = np.zeros(len(unit), dtype=int), np.zeros(len(unit))
        for j, grains, completes in zip(self._weighed, self._grains, self._completes[1:]):
            wanted = multiples[:, j] + np.where(unit[:, j] > 0, carry / grains, 0)
            fewest, most = np.flatnonzero(completes)[[0, -1]]
            low = np.maximum(self.first[j], -((used - fewest) // grains))
            high = np.minimum(self.last[j], (most - used) // grains)
            nearest = np.clip(np.rint(wanted), low, high)
            count, tries = nearest, 0
            while not (fits := completes[used + grains * count.astype(int)]).all():
                tries += 1
                offset = (tries + 1) // 2 * (-1) ** tries
                count = np.where(fits, count, np.clip(nearest + offset, low, high))
            carry += (multiples[:, j] - count) * grains
            multiples[:, j], used = count, used + grains * count.astype(int)
        return multiples

    def _balanced(self, unit: Array, movable: Array) -> Array:
        """What is missing goes to the components that are present, or to all if those are full."""
        normal = self.region.normal
        for takers in (movable & (unit > 0), movable):
            missing = self.region.share - unit @ normal
            room = np.where(missing[:, None] > 0, 1 - unit, unit) * takers
            share = np.where(np.abs(missing) > NOISE, missing, 0) / np.maximum(room @ normal, TINY)
            unit = _tidy(unit + room * np.clip(share, -1, 1)[:, None])
        return unit


def _sizes(region: Region, step: Step | None) -> Array:
    if not isinstance(step, Mapping):
        step = {} if step is None else dict.fromkeys(region.continuous, step)
    for name in step:
        if name in region.levels:
            raise DesignError(f"`{name}` has levels of its own, so it takes no step.")
        if name not in region.continuous:
            raise unknown("factor in step:", name, region.continuous)
    sizes = np.array([step.get(name, 0.0) for name in region.continuous], dtype=float)
    finest = _FINEST * np.maximum(np.abs(region.low), np.abs(region.high))
    for j in np.flatnonzero((sizes > 0) & (sizes < finest)):
        raise DesignError(f"The step of `{region.continuous[j]}` must be at least {finest[j]:g}.")
    return sizes * (region.span > 0)


def checked_step(step: Step | None) -> Step | None:
    if isinstance(step, Mapping):
        return {n: number(size, f"The step of `{n}`", above=0) for n, size in step.items()} or None
    return None if step is None else number(step, "step", above=0)


def _tidy(unit: Array) -> Array:
    """Within the range, and at its end where only rounding says otherwise."""
    return np.where(unit <= NOISE, 0, np.where(unit >= 1 - NOISE, 1, unit))


def _reaching(targets: Array, stride: int, fewest: int, most: int) -> Array:
    """The positions from which `fewest` to `most` strides lead to one of the targets."""
    rows = len(targets) // stride + 1
    table = np.pad(targets, (0, rows * stride - len(targets))).reshape(rows, stride)
    before = np.vstack([np.zeros(stride, dtype=int), np.cumsum(table, axis=0)])
    start, stop = (np.minimum(np.arange(rows) + n, rows) for n in (fewest, most + 1))
    return np.asarray(before[stop] > before[start]).ravel()[: len(targets)]
