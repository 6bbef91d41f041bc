"""Bounds from a model's structure, against scans, closed forms and enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest
from internals import structural_bound, two_level_loss
from known import value
from pytest import approx

import cvxdesign as cd

LEVELS = [
    [-1, 1],
    [-1, 0, 1],
    [80, 90, 100],
    [0, 1, 3],
    [-2, -1, 0, 1, 2],
    [1, 2, 3, 4],
    list("uvw"),
]
TERMS = [
    "{a}",
    "{a}:{b}",
    "{a}*{b}",
    "I({a}**2)",
    "I({a}*{b})",
    "I({a}**3)",
    "exp({a}/50)",
    "I({a}**2):{b}",
    "I(({a} - {b})**2)",
    "poly({a}, 2)",
    "I({a} / ({b} + 5))",
    "I({a} > 0)",
    "C({a})",
]


def random_problem(seed, region=False):
    rng = np.random.default_rng(seed)
    while True:
        factors = {name: LEVELS[rng.integers(len(LEVELS))] for name in "abc"}
        factors["a"] = (-1.0, 3.0) if region else factors["a"]
        pairs = (dict(zip("ab", rng.permutation(list("abc")))) for _ in range(rng.integers(1, 5)))
        formula = rng.choice(["", "", "0 + "]) + " + ".join(
            rng.choice(TERMS).format(**p) for p in pairs
        )
        criteria = [
            *"DAIEG",
            cd.COptimal(0),
            cd.DOptimal([0]),
            cd.PhiOptimal(0.5),
            cd.Compound([(1, "D"), (2, "A")]),
        ]
        try:
            space = (cd.Box if region else cd.Grid)(
                **factors, where=rng.choice([None, None, "a != b"])
            )
            problem = cd.Problem(formula, space, criteria[rng.integers(len(criteria))])
        except cd.DesignError:
            continue
        if (bound := structural_bound(problem)[0]) < np.inf:
            return problem, bound


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(40))
def test_no_design_beats_the_bound(seed):
    problem, bound = random_problem(seed, region=seed >= 36)
    assert problem.solve(tol=1e-5).value <= bound


@pytest.mark.parametrize("criterion", "DAI")
@pytest.mark.parametrize(
    ("model", "space"),
    [
        ("quadratic", cd.Grid(**{name: [-1, 0, 1] for name in "abcd"})),
        ("a*b + c + I(a**2) + I(c**2)", cd.Grid(**{name: np.linspace(-1, 1, 5) for name in "abc"})),
        ("interactions", cd.Grid(a=[0, 1], b=list("uvw"), c=list("pqrs"))),
    ],
)
def test_the_bound_is_sharp_for_the_usual_models(model, space, criterion):
    problem = cd.Problem(model, space, criterion)
    assert structural_bound(problem) == (approx(problem.solve().value, rel=3e-6), True)


def test_the_quadratic_in_many_factors_has_the_optimum_of_farrell_kiefer_and_walbran():
    k = 18
    root = np.sqrt(4 * k**2 + 12 * k + 17)
    u = (k + 3) * (2 * k**2 + 3 * k + 7 + (k - 1) * root) / (4 * (k + 1) * (k + 2) ** 2)
    v = (k + 3) * (4 * k**3 + 8 * k**2 + 11 * k - 5 + (2 * k**2 + k + 3) * root)
    v /= 8 * (k + 2) ** 3 * (k + 1)
    logs = np.log([u, v, u - v, u + (k - 1) * v - k * u**2]) @ [k, k * (k - 1) / 2, k - 1, 1]
    problem = cd.Problem("quadratic", cd.Grid(**{f"x{j}": [-1, -0.3, 0, 1] for j in range(k)}))
    assert structural_bound(problem) == (approx(np.exp(logs / 190), rel=1e-6), True)


def test_existing_runs_are_part_of_the_bound():
    old = pd.DataFrame({"a": [-1, -1, 5], "b": [1, 1, 1], "c": [0, 3, 1]})
    problem = cd.Problem("linear", cd.Grid(a=[-1, 1], b=[-1, 1], c=[-1, 1]))
    rows = np.vstack([problem.regressors, np.c_[np.ones(3), old]])
    picks = itertools.combinations_with_replacement(range(8), 4)
    best = max(value(rows, np.r_[np.bincount(p, minlength=8), 1, 1, 1]) for p in picks)
    plan = problem.exact(4, existing=old, effort=0)
    assert plan.efficiency_bound <= plan.value / best + 1e-12


@pytest.mark.parametrize(
    ("order", "determinant", "reached"),
    [
        (5, 48, True),
        (6, 160, True),
        (7, 576, False),
        (9, 14336, False),
        (10, 73728, True),
        (11, 327680, False),
        (13, 14929920, True),
        (14, 77635584, True),
        (15, 418037760, False),
    ],
)
def test_two_level_bounds_against_the_largest_determinants(order, determinant, reached):
    """The determinants are those of OEIS A003433."""
    excess = two_level_loss(order, order) - np.log(determinant ** (2 / order) / order)
    assert excess >= 0 and (excess < 1e-12) == reached


@pytest.mark.parametrize("runs", range(4, 12))
def test_two_level_bounds_against_enumeration(runs):
    rows = np.array(list(itertools.product([1], *[[-1, 1]] * 3)))
    picks = np.array(list(itertools.combinations_with_replacement(range(8), runs)))
    best = np.linalg.det(rows[picks].swapaxes(1, 2) @ rows[picks] / runs).max() ** (1 / 4)
    assert np.exp(two_level_loss(runs, 4)) == approx(best, rel=1e-12)


def test_a_bound_with_negative_weights_is_not_called_sharp():
    problem = cd.Problem("a + I(a**3) + a:b", cd.Grid(a=np.linspace(-1, 1, 7), b=[-1, 1]), "A")
    bound, sharp = structural_bound(problem)
    assert bound > 1.01 * problem.solve().value and not sharp
