"""The optimum against a nonlinear rival, by a sequence of linearised problems.

Each round solves the problem with the rival linearised at a few fits. Its dual moves those fits
and gives them shares, and the move is kept if the true bound falls. If it does not, moves are
damped. Where the rival has a closer fit on the design than the linearisations can account for,
that fit joins the others: at an optimum, several may tie.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..errors import DesignError, InfeasibleError
from ..information.sources import compressed, weighted
from ..models.base import Model
from ..results.certificate import Certificate
from ..results.design import Design
from ..running import Clock
from .descent import sizes
from .fitting import FEW_STEPS, Fit, Fitter
from .gaps import Blended, Linearised, moves_and_shares
from .rivalry import Rivalry, Sample

_MOST_ROUNDS, _MOST_FITS = 80, 12
# The search ends after this many rounds in which the gap has not fallen by a tenth.
_PATIENCE, _PROGRESS = 15, 0.9
# The damping after a first failure, the least that is worth having, and its factor of change.
_FIRST_DAMPING, _LEAST_DAMPING, _FACTOR = 1e-3, 1e-9, 6.0
# A move that gains these shares of what was predicted is poor, or good.
_POOR, _GOOD = 0.25, 0.7
# The linearisations have stalled if they promise less than this share of the gap.
_STALLED = 0.1
# A share below this is a solver's zero. Its fit has no move, and no part in the bound.
_IDLE = 1e-7
# Two fits are one if their gaps differ by less than this share, which costs about its square.
_SAME_FIT = 1e-5
# Seeded starts may go on for this many seconds past a time limit.
_GRACE = 1.0


class Bound(NamedTuple):
    """Fits with their shares, and the certificate for their blended gaps."""

    fits: Array
    shares: Array
    certificate: Certificate

    @property
    def upper(self) -> float:
        return self.certificate.optimum_at_most or math.inf


class Trial(NamedTuple):
    """A design of a linearised problem, its best fit so far, and whether all starts were tried."""

    design: Design
    fit: Fit
    checked: bool


@dataclass
class Search:
    """`solve` finds the optimum of a model of gaps, and `sample` adds earlier runs to a design."""

    rivalry: Rivalry
    fitter: Fitter
    solve: Callable[[Model], Design]
    sample: Callable[[Design], Sample]
    tol: float
    clock: Clock
    damping: float = 0.0
    # Whether `solve` covers the whole space, so that its bounds may be shown.
    whole: bool = True

    def run(self, fits: Array, shares: Array) -> tuple[Trial, Bound]:
        """The best design and the best bound that are found from these fits."""
        bound, trials = self._bound(fits, shares), list[Trial]()
        least, idle = math.inf, 0
        for _ in range(_MOST_ROUNDS):
            design = self._linearised_optimum(bound)
            promise, bound = bound.upper - design.value, self._moved(bound, design)
            fit = self.fitter.near(self.sample(design), bound.fits, FEW_STEPS)
            trial = Trial(design, fit, False)
            if self._closes(trial, bound) or self._stalled(trial, bound, promise):
                trial = self._checked(trial, bound)
            trials.append(trial)
            top = max(trials, key=lambda trial: trial.fit.value)
            gap = max(1 - top.fit.value / bound.upper, 0)
            self.clock.record(top.fit.value, 1 - gap if self.whole else math.nan)
            if self._stalled(trial, bound, promise):
                bound = self._joined(bound, trial.fit.theta)
                trials[:-1] = [earlier._replace(checked=False) for earlier in trials[:-1]]
            least, idle = (gap, 0) if gap < _PROGRESS * least else (least, idle + 1)
            if self.clock.expired or idle >= _PATIENCE:
                break
            if self._closes(top, bound) and self._closes(self._best(trials, bound), bound):
                break
        return self._best(trials, bound), bound

    def linearised(self, bound: Bound) -> Linearised:
        """Damping charges a move for its change in the means, and for its share of a parameter."""
        if not self.damping:
            return Linearised(self.rivalry, bound.fits)
        probe, fits = self.rivalry.probe, bound.fits
        in_means = compressed(weighted(self.rivalry.slopes(probe, fits), probe.weights))
        charges = math.sqrt(bound.upper) / sizes(self.rivalry, fits)
        rows = np.concatenate([in_means, charges[:, None] * np.eye(fits.shape[1])], axis=1)
        return Linearised(self.rivalry, fits, math.sqrt(self.damping) * rows)

    def _linearised_optimum(self, bound: Bound) -> Design:
        """Without damping, a linearisation may match the model where the rival does not."""
        try:
            return self.solve(self.linearised(bound))
        except DesignError as error:
            if self.damping >= 1 or isinstance(error, InfeasibleError):
                raise
        self.damping = max(self.damping * _FACTOR**2, _FIRST_DAMPING)
        return self._linearised_optimum(bound)

    def _bound(self, fits: Array, shares: Array) -> Bound:
        return Bound(fits, shares, self.solve(Blended(self.rivalry, fits, shares)).certificate)

    def _moved(self, bound: Bound, design: Design) -> Bound:
        """The better of a bound and the one that a dual points to. It adjusts the damping."""
        assert design.certificate.dual is not None
        moves, shares = moves_and_shares(design.certificate.dual)
        fits, shares, moved = bound.fits.copy(), np.where(shares > _IDLE, shares, 0), bound
        for j in np.flatnonzero(shares):
            fits[j] = self.fitter.moved(fits[j], moves[j], design.table.iloc[:, :-1])
        if shares.any():
            with contextlib.suppress(DesignError):  # the gaps are undefined somewhere, or too large
                moved = self._bound(*self._distinct(fits, shares / shares.sum()))
        promise, gain = bound.upper - design.value, bound.upper - moved.upper
        if gain > _GOOD * promise or promise < self.tol * bound.upper / _FACTOR**2:
            self.damping = self.damping / _FACTOR if self.damping > _LEAST_DAMPING else 0.0
        elif gain < _POOR * promise:
            self.damping = self.damping * _FACTOR or _FIRST_DAMPING
        return moved if gain > 0 else bound

    def _distinct(self, fits: Array, shares: Array) -> tuple[Array, Array]:
        """Each fit once, with the shares of those that have met."""
        gaps = self.rivalry.gaps(self.rivalry.probe, fits).reshape(len(fits), -1)
        apart = np.abs(gaps[:, None] - gaps).max(axis=2)
        same = apart <= _SAME_FIT * np.abs(gaps).max(axis=1, keepdims=True)
        kept, owners = np.unique((same * (1 + shares)).argmax(axis=1), return_inverse=True)
        return fits[kept], np.bincount(owners, shares)

    def _joined(self, bound: Bound, theta: Array) -> Bound:
        """With one more fit. If there are too many, the oldest idle one goes."""
        fits, shares = bound.fits, bound.shares
        if len(fits) >= _MOST_FITS:
            if shares.all():
                return bound
            fits, shares = (np.delete(each, shares.argmin(), axis=0) for each in (fits, shares))
        fits, shares = self._distinct(np.vstack([fits, theta]), np.append(shares, 0))
        return Bound(fits, shares, bound.certificate)

    def _closes(self, trial: Trial, bound: Bound) -> bool:
        """Allowances for rounding and for a proof are in the bound, and no round removes them."""
        allowance = 1 - (bound.certificate.efficiency_bound or 0)
        return trial.fit.value * (1 + self.tol + 2 * allowance) >= bound.upper

    def _stalled(self, trial: Trial, bound: Bound, promise: float) -> bool:
        gap = bound.upper - trial.fit.value
        return not self._closes(trial, bound) and promise < _STALLED * gap

    def _checked(self, trial: Trial, bound: Bound) -> Trial:
        def late() -> bool:
            return self.clock.remaining < -_GRACE

        known = np.vstack([trial.fit.theta, bound.fits])
        return Trial(
            trial.design, self.fitter.best(self.sample(trial.design), known, late), not late()
        )

    def _best(self, trials: list[Trial], bound: Bound) -> Trial:
        """Check the best trial until one that has been checked is the best."""
        while True:
            at = max(range(len(trials)), key=lambda i: trials[i].fit.value)
            if trials[at].checked:
                return trials[at]
            trials[at] = self._checked(trials[at], bound)
            if not trials[at].checked:  # out of time, but its fit is at least a local minimum
                return trials[at]
