"""A bound on every plan in some strata: the tighter of two relaxations."""

import math
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...running import Clock, running
from ...scanning import NO_TIME_TO_SCAN, is_costly, structure_suffices, too_slow
from ..choices import Choices
from ..relaxation import Relaxation
from ..request import PROOF
from .shared_effects import SharedEffects
from .whole_plots import WholePlots

# Whole plots are listed if their rows hold no more numbers than this, which take about a second,
# or the second figure for a proof. Their runs may have no more settings than the third.
_NUMBERS, PROOF_NUMBERS, _SETTINGS = 1e7, 6e7, 100_000
# The relaxation gets this share of a time limit.
_TIME_SHARE = 0.3


class Bound(NamedTuple):
    """As for an Incumbent. If `log_upper` is infinite, `reason` says why.

    `support` is that of the optimum with shared effects, if it was sought.
    """

    log_upper: float
    log_proved: float
    reason: str = ""
    support: Array | None = None


def whole_plots(relaxation: Relaxation, choices: Choices | None) -> WholePlots | None:
    """None unless they can all be listed, since a sample of plots gives no bound."""
    candidates = relaxation.task.candidates
    numbers = PROOF_NUMBERS if relaxation.request.prove else _NUMBERS
    most = int(min(_SETTINGS, numbers / candidates.source.width))
    support = None
    if candidates.exhaustive:
        support = np.arange(candidates.size) if candidates.size <= most else None
    elif choices is not None:
        support = choices.lattice.listed(most)
    return None if support is None else WholePlots.listed(relaxation, support, numbers)


def tightest_bound(relaxation: Relaxation, plots: WholePlots | None, clock: Clock) -> Bound:
    """Where whole plots are listed, theirs is the tighter: they can only restrict the other."""
    # As a call of its own, so that a search of a region keeps to this share too.
    with running(max(_TIME_SHARE * clock.remaining, 0)) as own:
        return _bound(relaxation, plots, own, too_slow(relaxation.problem, clock.remaining))


def _bound(relaxation: Relaxation, plots: WholePlots | None, clock: Clock, hurried: bool) -> Bound:
    problem, request = relaxation.problem, relaxation.request
    if plots is not None:
        log_upper = plots.bound(clock)
        return Bound(log_upper, log_upper if problem.exactly_known else math.inf)
    if hurried or is_costly(problem):
        ceiling = SharedEffects(problem, request, own_only=True).ceiling()
        if structure_suffices(problem, ceiling):
            return Bound(ceiling.log_upper, ceiling.log_upper, ceiling.reason)
        if hurried:
            return Bound(ceiling.log_upper, ceiling.log_upper, NO_TIME_TO_SCAN)
    found = SharedEffects(problem, request).bound(PROOF / 4, clock)
    return Bound(found.log_upper, problem.log_proved(found), support=found.support)
