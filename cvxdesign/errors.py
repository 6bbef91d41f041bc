"""The errors and warnings that cvxdesign raises."""

import inspect
import os
import warnings


class DesignError(ValueError):
    """The input cannot be used. The message names the cause."""


class NotEstimableError(DesignError):
    """No design on these candidates can estimate what the criterion asks for."""


class InfeasibleError(DesignError):
    """The constraints are not met, or cannot be."""


class SolverError(DesignError):
    """A numerical solver is unavailable or gave no answer."""


class ConvergenceWarning(UserWarning):
    """The tolerance was missed. The result still carries a true bound."""


class MonotonicityWarning(UserWarning):
    """An iteration may lower the criterion from one update to the next."""


def warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """Warn from the first caller outside the package, so that the user sees their own line."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
