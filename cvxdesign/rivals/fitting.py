"""The rival's best fit on a design."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..checks import Array
from ..information.basis import Basis
from ..information.sources import compressed, flat, weighted
from .descent import MOST_STEPS, Descents, descend, sizes
from .poles import Admissible
from .rivalry import PROBED, Rivalry, Sample, in_the_rival

# The steps of a descent that starts close to its end, or need not be exact.
FEW_STEPS = 12
# So many descents that ended at a pole are made again, keeping clear of it.
_RETRIES = 2
# Another fit replaces a known one only if it is closer by this share, which is more than rounding.
_CLOSER = 1e-10
# In whitened slopes, a design has no say in a direction that it sees less than this.
_UNSEEN = 1e-9


class Seeding(NamedTuple):
    """So many starts, whose parameters are scaled by up to about exp(`spread`).

    A share of their signs is `flipped`, which reaches the fits that lie beyond infinity.
    """

    starts: int
    spread: float
    flipped: float


def seeding(rivalry: Rivalry) -> Seeding:
    """Equations with a negative rate may take seconds to fail, so they get milder starts."""
    return Seeding(12, 1.5, 0.0) if rivalry.integrated else Seeding(32, 3.0, 0.25)


class Fit(NamedTuple):
    """Parameters and their mean squared gap."""

    theta: Array
    value: float
    # Whether it was still improving when its steps ran out.
    falling: bool = False


def linear_fit(rivalry: Rivalry, sample: Sample, near: Array) -> Fit:
    """Among the best fits of a linear rival, the nearest to `near` over the space."""
    slopes, theta = rivalry.slopes(sample, near[None]), near
    probed = flat(rivalry.slopes(rivalry.probe, near[None]))
    if not (np.isfinite(slopes).all() and np.isfinite(probed).all()):
        with in_the_rival():
            rivalry.rival.rows(pd.concat([sample.table, rivalry.probe.table]))
    basis = Basis(compressed(np.concatenate([probed, flat(slopes)], axis=1)))
    rows = weighted(basis.whiten(slopes), sample.weights)[0]
    for _ in range(2):  # the second pass removes the rounding of a distant start
        gaps = weighted(rivalry.gaps(sample, theta[None])[..., None], sample.weights)[0]
        theta = theta + basis.lift(np.linalg.lstsq(rows, gaps, _UNSEEN)[0][None])[0, :, 0]
    return Fit(theta, float(sample.mean_square(rivalry.gaps(sample, theta[None]))[0]))


class Fitter:
    """Fits a nonlinear rival."""

    def __init__(self, rivalry: Rivalry) -> None:
        self.rivalry, self.admissible = rivalry, Admissible(rivalry)

    def near(self, sample: Sample, starts: Array, steps: int = MOST_STEPS) -> Fit:
        """The best fit that counts, by descents from a few starts."""
        run = functools.partial(descend, self.rivalry, sample, steps=steps)
        return self._improved(Fit(starts[0], np.inf), starts, run)

    def best(self, sample: Sample, known: Array, stop: Callable[[], bool] = lambda: False) -> Fit:
        """From the known fits, and then from seeded starts until it is told to `stop`."""
        rng, fit = np.random.default_rng(0), self.near(sample, known)
        if fit.value < np.inf and fit.value <= self.rivalry.negligible(fit.theta):
            return fit
        count, widest, flipped = seeding(self.rivalry)
        centres = np.array([self.rivalry.start, fit.theta])[np.arange(count) % 2]
        centres = np.where(centres == 0, sizes(self.rivalry, centres), centres)
        spread = np.linspace(0, widest, count)[:, None] * rng.normal(size=centres.shape)
        starts = centres * np.exp(spread) * np.where(rng.random(centres.shape) < flipped, -1, 1)
        starts[0], drawn, to_beat = self.rivalry.start, sample, fit
        if len(sample.table) > 3 * PROBED:  # a draw from a large design shows where its minima are
            drawn = sample.part(rng.choice(len(sample.table), PROBED, p=sample.weights))
            to_beat = Fit(fit.theta, np.inf)
        run = functools.partial(descend, self.rivalry, drawn, stop=stop, rough=True)
        found = self._improved(to_beat, starts, run)
        if found.value < to_beat.value:
            fit = min(fit, self.near(sample, found.theta[None]), key=lambda fit: fit.value)
        return fit

    def moved(self, theta: Array, move: Array, support: pd.DataFrame) -> Array:
        """The fit whose means are nearest to those that a linearisation expects of a move.

        Unlike theta + move, it follows a curved valley, however the parameters are written.
        """
        rivalry, probe = self.rivalry, self.rivalry.probe.table
        halves = [np.full(len(part), 0.5 / len(part)) for part in (support, probe)]
        sample = rivalry.sample(table := pd.concat([support, probe]), np.concatenate(halves))
        with np.errstate(all="ignore"):
            change = rivalry.rival_at(theta[None]).compute(table, "prediction")[0] @ move
            expected = sample._replace(means=rivalry.means(table, theta[None])[0] + change)
        run = functools.partial(descend, rivalry, expected, steps=FEW_STEPS, rough=True)
        starts = theta[None] if rivalry.integrated else np.array([theta + move, theta])
        return self._improved(Fit(theta, np.inf), starts, run).theta

    def _improved(self, fit: Fit, starts: Array, run: Callable[..., Descents]) -> Fit:
        """The best end of a descent that counts and beats this fit, or else this fit."""
        ends, lost = run(starts, fit.value), []
        for i in np.argsort(ends.values, kind="stable"):
            if not ends.values[i] < fit.value * (1 - _CLOSER):
                break
            if self.admissible(ends.fits[i]):
                fit = Fit(ends.fits[i], float(ends.values[i]), bool(ends.falling[i]))
                break
            lost.append(i)
        retries = (starts[i] for i in sorted(lost) if self.admissible(starts[i]))
        for start in itertools.islice(retries, _RETRIES):
            (theta,), (value,), (falling,) = run(start[None], fit.value, self.admissible)
            if value < fit.value * (1 - _CLOSER):
                fit = Fit(theta, float(value), bool(falling))
        return fit
