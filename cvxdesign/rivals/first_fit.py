"""A first fit over the whole space, which shows whether the rival can be told from the model."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..checks import Array
from ..errors import DesignError, NotEstimableError
from ..information.sources import BLOCK
from .fitting import Fit
from .rivalry import PROBED, Rivalry, Sample

# A fit that is still running off within this share of the mean's range is taken to reach it.
_IN_THE_LIMIT = 1e-5
# Over such shares of each parameter, a sixth difference of a smooth mean is rounding alone.
_NUDGES = 1e-6 * np.arange(-3, 4)


def first_fit(rivalry: Rivalry, fit_on: Callable[[Sample, Array], Fit]) -> Array:
    """The best fit over a probe of the space. It refuses a rival that matches the model.

    A match on the probe is checked on every setting, and the worst of those joins the probe.
    """
    table, theta = rivalry.probe.table, rivalry.start
    if (made := rivalry.truth.known.settings) is not None:
        table = pd.concat([table, made])
    for _ in range(PROBED):
        fit = fit_on(sample := rivalry.sample(table), theta)
        if fit.value == np.inf:
            raise DesignError(
                "The rival is undefined or has a pole within the space, at its theta and at every "
                "other start that was tried. Give it a theta at which it is finite everywhere."
            )
        theta, small = fit.theta, _no_gap(rivalry, sample, fit)
        if fit.value > small:
            return theta
        worst, gap = _worst_setting(rivalry, theta)
        if gap <= small * len(table):
            break
        table = pd.concat([table, worst])
    at = ", ".join(f"{name} = {value:.6g}" for name, value in zip(rivalry.names, theta))
    raise NotEstimableError(
        f"The rival can match the model at every setting, exactly or in a limit (near {at}), so "
        "no design can tell them apart. If the model is a special case of the rival, swap them. "
        "Otherwise change the model's theta, or add settings."
    )


def _no_gap(rivalry: Rivalry, sample: Sample, fit: Fit) -> float:
    """The mean squared gap that counts as none.

    A fit that matches only in a limit is stopped short by its steps, or by noise in its own mean.
    """
    small = rivalry.negligible(fit.theta)
    if rivalry.linear:
        return small
    with np.errstate(all="ignore"):
        noise = np.diff(rivalry.gaps(sample, fit.theta * (1 + _NUDGES[:, None])), 6, axis=0)
    spread = np.ptp(sample.scales @ sample.means[..., None], axis=0).max()
    limit = float(_IN_THE_LIMIT * spread) ** 2
    return max(small, limit if fit.falling else min(limit, float(sample.mean_square(noise)[0])))


def _worst_setting(rivalry: Rivalry, theta: Array) -> tuple[pd.DataFrame, float]:
    """The setting with the largest squared gap, and that gap."""

    def worst_of(sample: Sample) -> tuple[pd.DataFrame, float]:
        squares = np.nan_to_num((rivalry.gaps(sample, theta[None])[0] ** 2).sum(axis=1))
        return sample.table.iloc[[squares.argmax()]], float(squares.max())

    listed, found = rivalry.truth.space._listed(), [worst_of(rivalry.everywhere)]
    step = BLOCK // (len(theta) + 1)
    for start in range(0, len(listed), step):
        rows = np.arange(start, min(start + step, len(listed)))
        found.append(worst_of(rivalry.sample(listed.take(rows))))
    return max(found, key=lambda pair: pair[1])
