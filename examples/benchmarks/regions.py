"""Proved solves on regions, against the first release's search."""

import json
import sys
import warnings

import cvxdesign as cd

from .measuring import report, timed
from .release import on_release


def cube(factors: int, reach: float = 1) -> cd.Box:
    return cd.Box(**dict.fromkeys("abcdef"[:factors], (-reach, reach)))


def quadratic(factors: int) -> tuple:
    names = "abcdef"[:factors]
    return f"({' + '.join(names)})**2 + " + " + ".join(f"I({n}**2)" for n in names), cube(factors)


def logistic(factors: int) -> tuple:
    theta = [0.3, 1, -0.7, 0.5, 1.2, -0.4, 0.8][: factors + 1]
    return cd.GLM(" + ".join("abcdef"[:factors]), "binomial", theta), cube(factors, 2)


DOSES = cd.Box(x=(0, 100))
SMALL = {
    "quartic": ("poly(a, 4, raw=True)", cube(1)),
    "Michaelis-Menten": (cd.Nonlinear("V*x / (K + x)", {"V": 1, "K": 2}), DOSES),
    "Hill": (cd.Nonlinear("e + E*x^h / (K^h + x^h)", {"e": 1, "E": 1, "K": 2, "h": 0.7}), DOSES),
    "20 prior points": (cd.Nonlinear("V*x / (K + x)", cd.Prior.uniform(20, V=1, K=(1, 9))), DOSES),
    "quadratic in 2 factors": quadratic(2),
    "the same, E": (*quadratic(2), "E"),
    "the same, on a disc": (quadratic(2)[0], cd.Box(a=(-1, 1), b=(-1, 1), where="a^2 + b^2 <= 1")),
    "logistic in 2 factors": logistic(2),
}
PROBLEMS = SMALL | {"logistic in 6 factors": logistic(6)}


def solve(name: str) -> cd.Design:
    return cd.Problem(*PROBLEMS[name]).solve()


def against_release(quick: bool) -> None:
    names, repeats = (["quartic"], 1) if quick else (list(PROBLEMS), 3)
    released = on_release(__name__, repeats, *names)
    for name in names:
        seconds, design = timed(solve, name, repeats=repeats)
        detail = f"{seconds:.2f} s, {'proved' if design.certificate.proved else 'searched'}"
        if released is None:
            print(f"{name:<50}{detail}; the release is not in this checkout")
        elif name in SMALL:
            allowed = max(2, 1 + 0.2 / released[name])
            report(
                f"{name}: ours / released",
                seconds / released[name],
                round(allowed, 1),
                False,
                detail,
            )
        else:
            report(f"{name}: released / ours", released[name] / seconds, 3, True, detail)
    if quick:
        return
    for name, terms in {"quadratic in 5": quadratic(5), "logistic in 4": logistic(4)}.items():
        seconds, design = timed(lambda t: cd.Problem(*t).solve(prove=True), terms, repeats=1)
        print(f"{name + ' factors, prove=True':<50}{seconds:8.2f}  s, {design.optimality}")
    for name, terms in {"quadratic in 6": quadratic(6), "logistic in 6": logistic(6)}.items():
        problem = cd.Problem(*terms)
        with warnings.catch_warnings(action="ignore"):
            times = [
                timed(lambda p, s: p.solve(prove=True, time_limit=s), problem, s, repeats=1)[0] - s
                for s in (0, 0.3, 3)
            ]
        report(f"{name} factors: seconds past time_limit", max(times), 1, False)


if __name__ == "__main__":
    print(
        json.dumps({name: timed(solve, name, repeats=int(sys.argv[1]))[0] for name in sys.argv[2:]})
    )
