"""Calls into compiled solvers that leave Ctrl-C working, and the warning filters alone.

Python notices Ctrl-C only between its own instructions, so a solver runs in a thread of its own
while the caller waits. After an interruption, Clarabel and HiGHS finish that one call unheeded.
The thread is no daemon, since one that returned while Python shut down would abort the process.
"""

import contextlib
import ctypes
import signal
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    import cvxpy as cp
    from cvxpy.reductions.solvers.solving_chain import SolvingChain

Result = TypeVar("Result")

# The seconds between two looks at the signal: for any solver, and for SCS, which can swallow it.
_PATIENT, _WATCHFUL = 0.1, 0.002
_SCS_INTERRUPTED = -5
# SCS swaps the process's handler for Ctrl-C, so two calls at once could fail to put it back.
_scs_turn = threading.Lock()


def _started(work: Callable[[], Result]) -> "Future[Result]":
    future: Future[Result] = Future()

    def run() -> None:
        try:
            with np.errstate(all="ignore"):
                future.set_result(work())
        except BaseException as error:  # a panic in Clarabel's Rust is not an Exception
            future.set_exception(error)

    threading.Thread(target=run, name="cvxdesign solver").start()
    return future


def interruptibly(work: Callable[[], Result]) -> Result:
    """The result of `work()`, unless Ctrl-C comes first."""
    future = _started(work)
    while not wait([future], _PATIENT).done:
        pass
    return future.result()


def _with_handler_kept(work: Callable[[], Result]) -> Result:
    """Run SCS, which takes over Ctrl-C and forgets any that comes while it factorises.

    Its handler is swapped back for Python's at once, and is called only to stop it.
    """
    if not (callable(signal.getsignal(signal.SIGINT)) and hasattr(ctypes, "pythonapi")):
        return work()
    address, number = ctypes.c_void_p, ctypes.c_int
    get_handler = ctypes.PYFUNCTYPE(address, number)(("PyOS_getsig", ctypes.pythonapi))
    set_handler = ctypes.PYFUNCTYPE(address, number, address)(("PyOS_setsig", ctypes.pythonapi))
    pythons, theirs = get_handler(signal.SIGINT), None
    future, stopping = _started(work), None
    while True:
        try:
            if wait([future], _WATCHFUL).done:
                break
            if get_handler(signal.SIGINT) != pythons and callable(signal.getsignal(signal.SIGINT)):
                theirs = set_handler(signal.SIGINT, pythons)
            if stopping and theirs:
                ctypes.CFUNCTYPE(None, number)(theirs)(signal.SIGINT)
        except BaseException as error:
            stopping = error
    if stopping:
        raise stopping
    return future.result()


def call(solver: str, work: Callable[[], Any]) -> Any:
    """Run `work`, which calls the named conic solver and returns that solver's raw answer."""
    if solver != "SCS":
        return interruptibly(work)
    while True:
        with _scs_turn:
            raw = _with_handler_kept(work)
            if raw is None or raw["info"]["status_val"] != _SCS_INTERRUPTED:
                return raw
            signal.raise_signal(signal.SIGINT)  # it was meant for Python, which may let us go on


def solve(program: "cp.Problem", solver: str, options: Mapping[str, Any]) -> None:
    """`program.solve` without cvxpy's warnings about the status, which the caller must judge."""
    answers = [None]

    def unpack(raw: Any, chain: "SolvingChain", inverse: object) -> None:
        answers.append(raw)
        with contextlib.suppress(ValueError):  # a failed solve leaves no status and no values
            program.unpack(chain.invert(raw, inverse))

    def work() -> Any:
        program.solve(solver=solver, **options)
        return answers[-1]

    program.unpack_results = unpack
    call(solver, work)
