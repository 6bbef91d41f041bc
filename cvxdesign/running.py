"""What every long computation shares: a deadline, a history, a progress line, one BLAS thread."""

import functools
import math
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias, TypeVar, cast

import pandas as pd
from threadpoolctl import ThreadpoolController

from .checks import number
from .errors import DesignError

Note = TypeVar("Note")

Progress: TypeAlias = bool | Callable[[int, float, float], Any] | None

# The seconds between two progress lines.
_REFRESH = 0.2


class Clock:
    """Keeps the deadline and the history of one solve, and shows its progress."""

    def __init__(self, time_limit: float | None = None, progress: Progress = False) -> None:
        if time_limit is not None and time_limit != math.inf:
            time_limit = number(time_limit, "time_limit")
            if time_limit < 0:
                raise DesignError(f"time_limit must not be negative, but is {time_limit:g}.")
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise DesignError(f"progress must be True, False, None or callable, not {progress!r}.")
        self.started = time.perf_counter()
        self.deadline = self.started + (math.inf if time_limit is None else time_limit)
        self.records: list[tuple[float, float, float]] = []
        self.callback = progress if callable(progress) else None
        on_terminal = progress is None and sys.stderr is not None and sys.stderr.isatty()
        self.next_line = self.started + (0 if progress is True else 1 if on_terminal else math.inf)
        self.shown = False

    @property
    def remaining(self) -> float:
        return self.deadline - time.perf_counter()

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    def aside(self) -> "Clock":
        """A silent clock with the same deadline, for an auxiliary solve."""
        return Clock(max(self.remaining, 0))

    def record(self, value: float, bound: float = math.nan) -> None:
        """Note one iterate. `bound` is NaN when it has not been checked over all candidates."""
        self.records.append((value, bound, time.perf_counter() - self.started))
        self.show(len(self.records) - 1, value, bound)

    def show(self, step: int, value: float, bound: float) -> None:
        if self.callback:
            self.callback(step, value, bound)
        now = time.perf_counter()
        if now >= self.next_line:
            proved = "" if math.isnan(bound) else f", efficiency >= {floor6(bound)}"
            line = f"step {step}: value {value:.7g}{proved}, {now - self.started:.0f} s"
            print(f"\r{line:<72}", end="", file=sys.stderr, flush=True)
            self.next_line, self.shown = now + _REFRESH, True

    def history(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.records, columns=["value", "efficiency_bound", "seconds"])
        frame.index.name = "iteration"
        return frame


def floor6(bound: float) -> str:
    """A bound to six decimals, rounded down so that print never overstates it."""
    return f"{math.floor(bound * 1e6) / 1e6:.6f}"


_notes: ContextVar[dict[object, Any]] = ContextVar("notes")


def time_is_up() -> bool:
    """Whether the present call has passed its time limit."""
    return bool(noted(Clock, Clock).expired)


def noted(owner: object, first: Callable[[], Note]) -> Note:
    """What `owner` has learnt during this call, from `first()` on. No other call can see it."""
    notes = _notes.get({})
    if owner not in notes:
        notes[owner] = first()
    return cast(Note, notes[owner])


@contextmanager
def running(time_limit: float | None = None, progress: Progress = False) -> Iterator[Clock]:
    """A clock and blank notes for one call. Its progress line is wiped at the end."""
    clock = Clock(time_limit, progress)
    token = _notes.set({Clock: clock})
    try:
        with _as_guest():
            yield clock
    finally:
        _notes.reset(token)
        if clock.shown:
            print(f"\r{'':<72}\r", end="", file=sys.stderr, flush=True)


@functools.cache
def _controller(solvers_loaded: bool) -> ThreadpoolController:
    """Finding the BLAS libraries takes milliseconds, and loading the solvers adds one."""
    return ThreadpoolController()


_lock = threading.Lock()
# An entry for each call in progress. The first holds what puts the process back as it was.
_calls: list[Callable[[], None] | None] = []
# pandas sets these inside catch_warnings, and two threads that do so at once can leave them set.
_STRAY_FILTERS = [
    ("always", None, DeprecationWarning, None, 0),
    ("ignore", None, UserWarning, None, 0),
    ("ignore", None, RuntimeWarning, None, 0),
]


@contextmanager
def _as_guest() -> Iterator[None]:
    """The first caller in notes the state of the process, and the last one out restores it."""
    with _lock:
        _calls.append(None if _calls else _settle_in())
    try:
        yield
    finally:
        with _lock:
            if restore := _calls.pop():
                restore()


def _settle_in() -> Callable[[], None]:
    """Limit BLAS to one thread: NumPy's and SciPy's pools fight over small matrices."""
    limit = _controller("scs" in sys.modules).limit(limits=1, user_api="blas")
    filters = warnings.filters

    def restore() -> None:
        limit.restore_original_limits()
        added = [entry for entry in warnings.filters if entry not in filters]
        only_added = all(entry in warnings.filters for entry in filters)
        if added and only_added and all(entry in _STRAY_FILTERS for entry in added):
            warnings.filters = filters

    return restore
