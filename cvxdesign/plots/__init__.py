"""Pictures of designs. They need the `plot` extra, draw on `ax` if given, and return the figure."""

from ..judging.pictures import correlations, power
from .certificate import sensitivity
from .curves import curve
from .history import convergence
from .prediction import fraction_of_design_space
from .profiles import performance_profile
from .support import weights
from .tradeoffs import frontier

__all__ = [
    "convergence",
    "correlations",
    "curve",
    "fraction_of_design_space",
    "frontier",
    "performance_profile",
    "power",
    "sensitivity",
    "weights",
]
