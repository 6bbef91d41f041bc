"""Branch and bound: split the box with the highest bound, until none is above the target."""

import math

import numpy as np

from ..checks import Array
from ..tolerances import EPS, TINY
from .box_bounds import BoxBounds, bounds_on
from .expansion import Boxes, Expanded, Expansion
from .tape import ABOVE, BELOW, ON

# Work is counted in units of about a nanosecond: for a call to NumPy, and for one number in it.
_PER_CALL, _PER_NUMBER = 12_000, 22
# A batch costs at most this much, and there are never more boxes waiting than the second figure.
_LARGEST_BATCH, _MOST_BOXES = 25e6, 1_500_000
# A box takes each case of a switch when no more are open than this, or when it is this narrow.
_FEW_SWITCHES, _NARROW = 2, 1e-3
# At zero a model often has no expansion, and is approached by this factor at a time.
_TOWARDS_ZERO = 1 / 16


class Subdivision:
    """The boxes in which |R'g|^2 may still exceed a target, for R = `root`."""

    def __init__(self, expansion: Expansion, root: Array, size: Array) -> None:
        self.expansion, self._root = expansion, (root, size)
        T, r, m = expansion.shape
        dense = (len(expansion.pairs.T) + len(expansion.graph.low) + 3) * (
            r * m + 2 * len(expansion.margin_varies)
        )
        self._per_batch = _PER_CALL * (expansion.steps + 100)
        self._per_box = _PER_NUMBER * (T * (expansion.steps + dense) + 30)
        self._span = (expansion.graph.high - expansion.graph.low)[:, None]
        whole = expansion.whole()
        gains = np.ones(whole.ends.shape[1:])
        self._waiting = self._halved(whole, gains, rough=np.zeros(gains.shape, dtype=bool))[0]
        self._uppers, self._peaks = np.full(len(self._waiting), np.inf), self._waiting.ends[0]
        self._settled, self.work = 0.0, 0.0
        # Points that certainly beat the target: their variables, and their levels.
        self.refuting: tuple[Array, Array] | None = None

    @property
    def upper(self) -> float:
        """The bound so far."""
        return max(self._settled, float(self._uppers.max(initial=0)))

    def finished(self, target: float) -> bool:
        """Whether more work is useless: the target is met, or no box can be made to meet it."""
        return self.upper <= max(target, self._settled) or len(self._uppers) > _MOST_BOXES

    def suspects(self, count: int) -> tuple[Array, Array]:
        """The likeliest peaks in the boxes with the highest bounds."""
        known = np.flatnonzero(np.isfinite(self._peaks).all(axis=0) & np.isfinite(self._uppers))
        best = known[np.argsort(-self._uppers[known])[:count]]
        return self._peaks[:, best], self._waiting.levels[best]

    def advance(self, target: float) -> None:
        """Bound one batch of boxes, and split those that are above the target."""
        batch, inherited = self._taken(max(int(_LARGEST_BATCH / self._per_box), 16))
        self.work += self._per_batch + self._per_box * len(batch)
        with np.errstate(all="ignore"):
            found = self.expansion.over(batch)
            bounds = bounds_on(self.expansion, found, *self._root)
            uppers, middle = np.minimum(bounds.upper, inherited), batch.ends.mean(axis=0)
            best = np.argsort(-bounds.attained)[: np.count_nonzero(bounds.attained > target)]
            self.refuting = (middle[:, best], batch.levels[best]) if len(best) else None
            done = (
                (uppers <= target)
                | bounds.exhausted
                | ~_divisible(batch).any(axis=0) & ~found.open_switches.any(axis=0)
            )
            self._settled = max(self._settled, float(uppers[done].max(initial=0)))
            children, parents = self._children(batch, np.flatnonzero(~done), found, bounds)
            peaks = np.where(found.rough, np.nan, middle + bounds.peak * (batch.ends[1] - middle))
        self._waiting = Boxes.joined([self._waiting, children])
        self._uppers = np.append(self._uppers, uppers[parents])
        self._peaks = np.hstack([self._peaks, peaks[:, parents]])

    def _taken(self, count: int) -> tuple[Boxes, Array]:
        """Remove the boxes with the highest bounds from those that wait."""
        taken = np.ones(len(self._uppers), dtype=bool)
        if len(taken) > count:
            taken[np.argpartition(-self._uppers, count)[count:]] = False
        batch = self._waiting[taken], self._uppers[taken]
        self._waiting, self._uppers = self._waiting[~taken], self._uppers[~taken]
        self._peaks = self._peaks[:, ~taken]
        return batch

    def _children(
        self, batch: Boxes, index: Array, found: Expanded, bounds: BoxBounds
    ) -> tuple[Boxes, Array]:
        """Smaller boxes that cover the highest point of each, and the position of their parents."""
        boxes, trend = batch[index], bounds.trend[:, index]
        boxes.ends = np.where(
            trend > 0, boxes.ends[1], np.where(trend < 0, boxes.ends[0], boxes.ends)
        )
        widths, open_ = np.ptp(boxes.ends, axis=0) / self._span, found.open_switches[:, index]
        # Where the gains are unknown or infinite, the widest of those variables is halved.
        gains, rough = bounds.gains[:, index], found.rough[:, index]
        blind = ~np.isfinite(gains) & ~(np.isnan(gains) & rough.any(axis=0) & ~rough)
        gains = np.where(blind.any(axis=0), widths * blind, np.nan_to_num(gains))
        narrow = (widths * (gains > 0)).max(axis=0) < _NARROW
        due = open_.any(axis=0) & ((open_.sum(axis=0) <= _FEW_SWITCHES) | narrow)
        halves, parents = self._halved(boxes[~due], gains[:, ~due], rough[:, ~due])
        cases, sources = self._cases(boxes[due], open_[:, due])
        return Boxes.joined([halves, cases]), np.append(index[~due][parents], index[due][sources])

    def _cases(self, boxes: Boxes, open_: Array) -> tuple[Boxes, Array]:
        """A copy of each box for each side of its first open switch."""
        if not len(boxes):
            return boxes, np.arange(0)
        switch, every = open_.argmax(axis=0), np.arange(len(boxes))
        asked_both = every[(self.expansion.strict & self.expansion.weak)[switch, 0]]
        sources = np.concatenate([every, every, asked_both])
        cases = boxes[sources]
        sides = np.repeat([ABOVE, BELOW, ON], [len(every), len(every), len(asked_both)])
        cases.sides[switch[sources], np.arange(len(sources))] = sides
        return cases, sources

    def _halved(self, boxes: Boxes, gains: Array, rough: Array) -> tuple[Boxes, Array]:
        """Halve each box, and again while a batch would cost little more than its overhead."""
        wanted = 1.5 * self._per_batch / self._per_box / max(len(boxes), 1)
        parents = np.arange(len(boxes))
        for _ in range(max(int(math.log2(wanted)), 1)):
            divisible = _divisible(boxes)
            axis = np.where(divisible, gains + TINY, 0).argmax(axis=0), np.arange(len(boxes))
            low, high = boxes.ends[:, *axis]
            at_zero = rough[axis] & (low * high == 0)
            cut = np.where(at_zero, (low + high) * _TOWARDS_ZERO, low / 2 + high / 2)
            again = np.flatnonzero(divisible[axis])
            upper = boxes[again]
            upper.ends[0, axis[0][again], np.arange(len(again))] = cut[again]
            boxes.ends[1, axis[0][again], again] = cut[again]
            gains = gains.copy()
            gains[axis] /= 2
            every = np.append(axis[1], again)
            boxes = Boxes.joined([boxes, upper])
            gains = gains[:, every]
            rough = rough[:, every]
            parents = parents[every]
        return boxes, parents


def _divisible(boxes: Boxes) -> Array:
    """(variables, boxes): where there are floats to spare between the ends."""
    return np.ptp(boxes.ends, axis=0) > 4 * EPS * np.abs(boxes.ends).max(axis=0) + 1e10 * TINY
