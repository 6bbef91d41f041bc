"""The errors and warnings that cvxdesign raises."""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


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


_collected: ContextVar[dict[type[Warning], list[str]] | None] = ContextVar(
    "collected", default=None
)


@contextmanager
def collecting(*categories: type[Warning]) -> Iterator[dict[type[Warning], list[str]]]:
    """Keep this thread's warnings of some categories. Filters would reach every thread."""
    collected: dict[type[Warning], list[str]] = {category: [] for category in categories}
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """Warn from the first caller outside the package, so that the user sees their own line."""
    if (collected := _collected.get()) is not None and category in collected:
        collected[category].append(message)
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
