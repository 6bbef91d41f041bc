"""Proofs about the highest score on a region, for a model that can be traced."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ..checks import Array
from ..enclosures.expansion import Expansion
from ..enclosures.subdivision import Subdivision
from ..running import Clock, time_is_up
from ..spaces.regions import Region
from ..spaces.tracing import TracedRegion
from .candidates import Trace

# The work that a proof gets unless it is asked to go on, in units of about a nanosecond. Beyond
# the second figure of factors it seldom succeeds, and gets the third for a weaker bound.
_WORK, _FEW_FACTORS, _BRIEF_WORK = 6e8, 4, 1e8
# Second derivatives beyond this many are not even formed.
_MOST_DERIVATIVES = 100_000
# The traced rows must match the model's own to this share of each column, at this many points.
_MATCH, _CHECKED = 1e-7, 200
# How many suspects are handed over at a time.
_SUSPECTS = 24


class Prover:
    """With `patience`, a proof goes on until it is done or that clock runs out."""

    def __init__(
        self, region: Region, at: Callable[[Array], Array], trace: Trace, patience: Clock | None
    ) -> None:
        self.region, self._at, self._trace, self.patience = region, at, trace, patience

    @functools.cached_property
    def _traced(self) -> tuple[TracedRegion, Expansion] | None:
        """None if the model has no graph, or one that does not give its rows."""
        cloud = self.region.cloud
        each_level = np.unique(cloud[:, self.region.dimension :], axis=0, return_index=True)[1]
        points = cloud[np.union1d(each_level, np.linspace(0, len(cloud) - 1, _CHECKED).astype(int))]
        rows = self._at(points)
        if rows[:, 0].size * math.comb(self.region.dimension + 1, 2) > _MOST_DERIVATIVES:
            return None
        try:
            traced = TracedRegion(self.region)
            expansion = Expansion(traced.graph, self._trace(traced), traced.conditions, len(rows))
        except Exception:  # a formula is any Python, and may do anything with a node
            return None
        low, high = expansion.rows_near(*traced.variables(points))
        slack = _MATCH * np.abs(rows).max(axis=1, keepdims=True)
        matches = (
            low.shape == rows.shape and not ((rows < low - slack) | (rows > high + slack)).any()
        )
        return (traced, expansion) if matches else None

    @property
    def applies(self) -> bool:
        return self._traced is not None

    def start(self, root: Array, size: Array) -> Subdivision | None:
        """A proof about the root of N in the user's parameters, as `Subdivision` takes it."""
        if self._traced is None:
            return None
        expansion = self._traced[1]
        return Subdivision(expansion, *(part[:, : expansion.shape[2]] for part in (root, size)))

    def suspects(self, proof: Subdivision, target: Callable[[], float]) -> Iterator[Array]:
        """Work at a proof, and now and then offer points that may beat its target."""
        assert self._traced is not None
        traced = self._traced[0]
        budget = _WORK if len(traced.graph.low) <= _FEW_FACTORS else _BRIEF_WORK
        budget, pause = math.inf if self.patience else budget, _BRIEF_WORK
        while proof.work < budget and not proof.finished(target()):
            if time_is_up() or (self.patience and self.patience.expired):
                return
            proof.advance(target())
            if proof.refuting is not None:
                points = traced.coordinates(*proof.refuting)
                yield points[:: len(points) // _SUSPECTS + 1]
            elif proof.work > pause and not proof.finished(target()):
                pause = 3 * proof.work
                yield traced.coordinates(*proof.suspects(_SUSPECTS))
