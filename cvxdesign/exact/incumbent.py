"""The best plan so far, and the bound on all plans."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ..checks import Array
from ..running import Clock
from ..solvers.solution import progress
from ..tolerances import NOISE
from .pool import Pool, Quotas
from .relaxation import Relaxation
from .request import PROOF


class Incumbent:
    """The plan is `counts` on each block's copy of a `support`. It may not be valid yet.

    `log_upper` bounds every plan, perhaps by a search, and `log_proved` does so by proof.
    """

    support: Array
    counts: Array

    def __init__(
        self, relaxation: Relaxation, quotas: Callable[[Array], Quotas], clock: Clock
    ) -> None:
        self.relaxation = relaxation
        self.request = relaxation.request
        self._quotas = quotas
        self.clock = clock
        self.log_value, self.log_upper, self.log_proved = -math.inf, math.inf, math.inf
        self._steps, self._has_plan = 0, False

    @property
    def valid(self) -> bool:
        return self.log_value > -math.inf

    @property
    def optimal(self) -> bool:
        return self.log_value > self.log_upper - PROOF

    @property
    def finished(self) -> bool:
        """A valid plan comes before the clock."""
        return self.optimal or ((self.valid or self._has_plan) and self.clock.expired)

    @contextlib.contextmanager
    def afresh(self, support: Array, counts: Array) -> Iterator[None]:
        """Search from another start, and then keep the better plan."""
        kept = (self.support, self.counts, self.log_value) if self.valid else None
        self.support, self.counts, self.log_value = support, counts, -math.inf
        self._has_plan = kept is not None
        yield
        if kept is not None and kept[2] >= self.log_value:
            self.support, self.counts, self.log_value = kept

    def bound_by(self, log_upper: float, log_proved: float) -> None:
        self.log_upper = min(self.log_upper, log_upper)
        self.log_proved = min(self.log_proved, log_proved)

    @property
    def by_block(self) -> Array:
        return self.counts.reshape(len(self.request.sizes), -1)

    @property
    def totals(self) -> Array:
        return self.by_block.sum(axis=0)

    @property
    def runs(self) -> Array:
        """The plan as a support with an entry for each run, block by block."""
        return self.support[np.repeat(np.arange(len(self.counts)), self.counts) % len(self.support)]

    def pool_of(self, runs: Array) -> tuple[Array, Array, Pool]:
        """The support of some runs, their counts, and its pool."""
        support, place = np.unique(runs, axis=0, return_inverse=True)
        slots = self.request.block_of * len(support) + place.ravel()
        counts = np.bincount(slots, minlength=len(self.request.sizes) * len(support))
        return support, counts, self.relaxation.pool(support, self._quotas(support))

    @functools.cached_property
    def any_pool(self) -> Pool:
        """A pool, for the criterion and the fixed information that all pools share."""
        return self.pool_of(self.runs)[2]

    def offer(self, runs: Array) -> None:
        """Score some runs afresh, and keep them if they are better."""
        support, counts, pool = self.pool_of(runs)
        if (log_value := pool.log_value(counts)) > self.log_value + NOISE or not self.valid:
            self.support, self.counts, self.log_value = support, counts, log_value
        self.report(self.log_value)

    def pool_with(self, more: Array) -> Pool:
        """Restate the plan on its own points and some more, and give their pool."""
        counts = self.by_block
        used = counts.any(axis=0)
        together = np.concatenate([self.support[used], more])
        self.support, place = np.unique(together, axis=0, return_inverse=True)
        wider = np.zeros((len(counts), len(self.support)), dtype=int)
        np.add.at(wider.T, place.ravel()[: used.sum()], counts[:, used].T)
        self.counts = wider.ravel()
        return self.relaxation.pool(self.support, self._quotas(self.support))

    def watching(
        self, level: float, offer: Callable[[Array], None]
    ) -> Callable[[float, Array], bool]:
        """For walks: from their best value and plan, whether to stop.

        A plan is scored at once only if it may meet the bound, or none is valid yet.
        """
        offered = -math.inf

        def enough(value: float, plan: Array) -> bool:
            nonlocal offered
            if value > offered and (value >= level or not self.valid):
                offered = value
                offer(plan)
            self.report(self.log_value)
            return self.finished

        return enough

    def report(self, log_value: float, log_upper: float | None = None) -> None:
        self._steps += 1
        log_upper = self.log_upper if log_upper is None else log_upper
        value, bound = progress(self.relaxation.task.objective, log_value, log_upper)
        self.clock.show(self._steps, value, bound if log_upper < math.inf else math.nan)
