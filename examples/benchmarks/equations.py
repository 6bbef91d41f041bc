"""Differential equations: a whole solve, against a solve_ivp loop for the sensitivities alone."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp

import cvxdesign as cd

from .measuring import report, timed

RATE = "exp(t0 + t1*(T - 273.15)/T) * A^al"
REACTOR = {"A": f"-{RATE}", "B": f"nu*{RATE}"}, {"t0": -4.5, "t1": 2.2, "al": 1, "nu": 0.5}
K = np.array([0.04, 3e7, 1e4])
ROBERTSON = (
    {
        "A": "q*(exp(c)*B*C - exp(a)*A)",
        "B": "q*(exp(a)*A - exp(b)*B^2 - exp(c)*B*C)",
        "C": "q*exp(b)*B^2",
    },
    dict(zip("abc", np.log(K))),
)
SEEN = ["A", "1e4*B", "C"]


def reactor(t: float, y: np.ndarray, T: float) -> np.ndarray:
    heat, A, S = (T - 273.15) / T, y[0], y[2:6]
    k = np.exp(-4.5 + 2.2 * heat)
    slopes = k * (S + A * np.array([1, heat, np.log(A), 0]))
    return np.concatenate([[-k * A, k * A / 2], -slopes, slopes / 2 + [0, 0, 0, k * A]])


def robertson(t: float, y: np.ndarray, q: float) -> np.ndarray:
    (A, B, C), moves = y[:3], q * np.array([[-1, 0, 1], [1, -1, -1], [0, 1, 0]])
    rates = K * [A, B * B, B * C]
    in_states = K[:, None] * [[1, 0, 0], [0, 2 * B, 0], [0, C, B]]
    return np.append(moves @ rates, moves @ (in_states @ y[3:].reshape(3, 3) + np.diag(rates)))


def loop(rates: Callable, size: int, space: dict[str, np.ndarray], atol: float) -> None:
    """At a tolerance looser than ours, which favours it."""
    starts, others, times = space.values()
    for start in starts:
        for other in others:
            first, span = start * np.eye(size)[0], (0, times[-1])
            solve_ivp(rates, span, first, "LSODA", times, args=(other,), rtol=1e-8, atol=atol)


def solved(equations: tuple, observe: list[str], space: dict[str, np.ndarray]) -> cd.Design:
    rates, theta = equations
    model = cd.ODE(rates, dict.fromkeys(rates, 0) | {"A": "A0"}, theta, observe)
    return cd.Problem(model, cd.Grid(**space)).solve()


def one_factor() -> dict[str, tuple[cd.ODE, cd.Box]]:
    orders, start = {"A": "-k1*A^l1", "B": "k1*A^l1 - k2*B^l2"}, {"A": 1, "B": 0}
    known, day = (
        {state: rate.replace("^l1", "").replace("^l2", "") for state, rate in orders.items()},
        cd.Box(t=(0, 20)),
    )
    k = {"k1": 0.7, "k2": 0.2}
    stiff = {state: rate[2:] for state, rate in ROBERTSON[0].items()}
    return {
        "two reactions": (cd.ODE(known, start, k, "B"), day),
        "and their orders, at 1": (cd.ODE(orders, start, k | {"l1": 1, "l2": 1}, "B"), day),
        "and their orders, at 2 and 1": (cd.ODE(orders, start, k | {"l1": 2, "l2": 1}, "B"), day),
        "with both observed": (cd.ODE(orders, start, k | {"l1": 1, "l2": 1}, ["A", "B"]), day),
        "Robertson": (cd.ODE(stiff, start | {"C": 0}, ROBERTSON[1], SEEN), cd.Box(t=(1e-4, 1e4))),
    }


def targets(quick: bool) -> None:
    starts, others = (np.linspace(0, 1, 2 if quick else count) for count in (40, 25))
    mild = {"A0": 1 + 4 * starts, "T": 273.15 + 50 * others, "t": np.linspace(4, 200, 50)}
    stiff = {"A0": 0.5 + 1.5 * starts, "q": 0.5 + 1.5 * others, "t": np.geomspace(1e-4, 1e4, 50)}
    cases = {
        "batch reactor": ((REACTOR, ["A", "B"], mild), (reactor, 10, mild, 1e-10)),
        "Robertson, stiff": ((ROBERTSON, SEEN, stiff), (robertson, 12, stiff, 1e-12)),
    }
    for name, (ours, theirs) in list(cases.items())[: 1 if quick else None]:
        seconds, looped = (
            timed(solved, *ours, repeats=1 if quick else 2)[0],
            timed(loop, *theirs, repeats=1)[0],
        )
        report(
            f"{name}: solve / loop",
            seconds / looped,
            0.2,
            False,
            f"{seconds:.2f} s, {looped:.1f} s",
        )
    for name, terms in {} if quick else one_factor().items():
        seconds = timed(lambda *given: cd.Problem(*given).solve(), *terms, repeats=3)[0]
        report(f"{name}: seconds", seconds, 1, False)
