"""The user's process is left as it was found, and Ctrl-C reaches it."""

import os
import re
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import mpmath
import numpy as np
import pytest
import sympy  # noqa: F401  (importing it adds a filter for its own warnings)
from known import LINE, QUADRATIC, polynomial
from pytest import approx
from threadpoolctl import threadpool_info

import cvxdesign as cd


def state():
    return (
        list(warnings.filters),
        warnings.showwarning,
        mpmath.mp.prec,
        np.geterr(),
        [pool["num_threads"] for pool in threadpool_info()],
        signal.getsignal(signal.SIGINT),
        dict(os.environ),
    )


def test_threads_get_the_same_answers_and_change_nothing(two_blas_threads):
    rows, grid = polynomial(2), cd.Grid(x=LINE)
    shared = cd.Problem(rows, constraints=lambda w: [cp.norm(w, 2) <= 0.4])
    worst = cd.Problem(QUADRATIC, grid, "G", constraints=cd.Bounds(upper=0.2))
    hill = cd.Nonlinear("E*d^h / (K^h + d^h)", {"E": 1, "K": 2, "h": 2})
    jobs = [
        lambda: cd.Problem(rows, criterion="E").solve().value,
        lambda: cd.Problem(rows, criterion="E").solve(cd.Conic("SCS")).value,
        lambda: cd.Problem(hill, cd.Grid(d=range(9))).solve().value,
        lambda: cd.Problem(rows, constraints=cd.EqualVariance(0, 1)).solve().value,
        lambda: cd.Problem("x + k", cd.Grid(x=LINE, k=["a", "b"])).exact(4).value,
        lambda: cd.crosscheck(cd.Problem(rows), "multiplicative")["value"].iloc[0],
        lambda: shared.solve().value,
        lambda: worst.solve().value,
    ]
    alone = [job() for job in jobs]
    before, interval = state(), sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(lambda job: job(), [job for job in jobs for _ in range(4)]))
    finally:
        sys.setswitchinterval(interval)
    assert together == approx(np.repeat(alone, 4), rel=1e-9)
    assert state() == before


# The script sends itself Ctrl-C during a solver's call that would never end. Clarabel comes last,
# so that Python exits while its call may still be running.
INTERRUPTED = """
import os, signal, threading, cvxpy as cp, numpy as np, cvxdesign as cd
from cvxpy.reductions.solvers.solving_chain import SolvingChain

signal.signal(signal.SIGINT, signal.default_int_handler)
original = SolvingChain.solve_via_data

def endless(self, program, data, warm, verbose, options):
    threading.Timer(delay, os.kill, [os.getpid(), signal.SIGINT]).start()
    if solver == "SCS":
        options = {"eps_abs": 0, "eps_rel": 0, "max_iters": 10**9}
        return original(self, program, data, warm, verbose, options)
    while SolvingChain.solve_via_data is endless:
        original(self, program, data, warm, verbose, options)

for solver, delay in [("SCS", 0.03), ("SCS", 1), ("CLARABEL", 0.3)]:
    SolvingChain.solve_via_data = endless
    problem = cd.Problem(np.random.default_rng(0).standard_normal((130, 40)), criterion="E")
    try:
        problem.solve(cd.Conic(solver))
    except KeyboardInterrupt:
        SolvingChain.solve_via_data = original
        after = cd.Problem(np.eye(2), criterion="E").solve(cd.Conic("SCS"))
        print("after", solver, delay, round(after.value, 4))
"""


@pytest.mark.skipif(os.name != "posix", reason="It sends a POSIX signal.")
def test_ctrl_c_interrupts_and_the_next_solve_works():
    output = subprocess.check_output([sys.executable, "-c", INTERRUPTED], text=True, timeout=120)
    assert re.findall("after (.*)", output) == ["SCS 0.03 0.5", "SCS 1 0.5", "CLARABEL 0.3 0.5"]


def test_an_interrupt_that_scs_caught_goes_to_the_user_s_handler(monkeypatch):
    import scs

    original, seen = scs.solve, []

    def once_interrupted(*args, **kwargs):
        answer = original(*args, **kwargs)
        answer["info"]["status_val"] = answer["info"]["status_val"] if seen else -5
        return answer

    monkeypatch.setattr(scs, "solve", once_interrupted)
    previous = signal.signal(signal.SIGINT, lambda *_: seen.append(threading.current_thread()))
    try:
        design = cd.Problem(polynomial(2), criterion="E").solve(cd.Conic("SCS"))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert seen == [threading.main_thread()] and design.value == approx(0.2)


def test_filters_that_a_race_in_pandas_left_are_removed():
    def race(*_):
        first, second = warnings.catch_warnings(), warnings.catch_warnings()
        first.__enter__()
        warnings.simplefilter("ignore", UserWarning)
        second.__enter__()
        first.__exit__()
        second.__exit__()

    before = list(warnings.filters)
    cd.Problem(polynomial(2)).solve(progress=race)
    assert warnings.filters == before
