"""What may be said of a design against a nonlinear rival.

The bound on the optimum holds whatever fits it comes from. The design's own value is too high if
its best fit was missed, so an efficiency is never called proved.
"""

import math
from dataclasses import replace

from ..errors import warn
from ..results.certificate import Certificate
from ..running import Clock
from .fitting import Fit, Fitter, seeding
from .rivalry import Rivalry
from .search import Bound, Trial

# An error in the means is blamed for a miss if so many times it exceeds the tolerance.
_ERROR_SHARE = 10


def certificate_of(fitter: Fitter, fit: Fit, bound: Bound, tol: float) -> Certificate:
    """For the design on which this is the best fit."""
    rivalry = fitter.rivalry
    value = fit.value if fit.value > rivalry.negligible(fit.theta) else 0.0
    ratio = min(value / bound.upper, 1) * (1 - _error(rivalry, fit))
    which = "" if fitter.admissible.poles_allowed else " with no pole between the settings"
    sought = f"the best fit{which} was sought from {seeding(rivalry).starts} starts"
    return Certificate(
        efficiency_bound=ratio,
        value=value,
        optimum_at_most=bound.upper,
        optimality="searched" if ratio >= 1 / (1 + tol) else "unverified",
        checked_over=f"{bound.certificate.checked_over}; {sought}",
        _rests_on="a search for the rival's best fit",
    )


def verdict_on(fitter: Fitter, trial: Trial, bound: Bound, tol: float, clock: Clock) -> Certificate:
    """For the end of a search. A miss is warned of."""
    certificate = certificate_of(fitter, trial.fit, bound, tol)
    if not trial.checked:
        scope = f"{certificate.checked_over}, until the time limit cut that short"
        certificate = replace(certificate, optimality="unverified", checked_over=scope)
    if certificate.optimality == "unverified":
        reason = "the rival's fits did not settle, as when they run off or many of them tie"
        if (error := _error(fitter.rivalry, trial.fit)) > tol / _ERROR_SHARE:
            reason = f"errors in the means make up about {error:.0e} of so small a value"
        warn(
            f"The {trial.design.method} method missed tol={tol:g}, with an efficiency bound of "
            f"{certificate.efficiency_bound:.9g}: "
            f"{'the time limit ran out' if clock.expired else reason}."
        )
    return replace(certificate, row_prices=trial.design.certificate.row_prices)


def _error(rivalry: Rivalry, fit: Fit) -> float:
    """The share of a value that errors in the means may make up."""
    error = float(rivalry.error(fit.theta[None])[0])
    return min(2 * error / math.sqrt(fit.value), 1) if fit.value else 1.0
