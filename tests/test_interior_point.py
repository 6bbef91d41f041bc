"""The interior-point method against the conic program, on criteria with kinks and under floors."""

import os

import numpy as np
import pytest
from known import quadratic, recheck, value
from pytest import approx

import cvxdesign as cd

TRIALS = int(os.environ.get("CVXDESIGN_TRIALS", "0")) // 20 or 30


def random_problem(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(3, 6), rng.choice([15, 40, 150])
    some = sorted(rng.choice(m, 2, replace=False).tolist())
    criteria = [
        "E",
        cd.EOptimal(some),
        "G",
        cd.Maximin(["D", "A", cd.COptimal(some[0])]),
        cd.Maximin(["E", cd.DOptimal(some), "G"]),
        cd.Compound([(1, "D"), (2, "E")]),
        cd.WorstCase("D"),
        cd.WorstCase("E"),
        cd.WorstCase(cd.AOptimal(some)),
        "D",
    ]
    criterion, space = criteria[seed % 10], None
    if seed % 10 in (6, 7, 8) or rng.random() < 0.25:
        space = {f"x{j}": rng.uniform(-1, 1, n) for j in range(m - 1)}
        model = cd.GLM(" + ".join(space), "poisson", cd.Prior(rng.normal(0, 0.5, (3, m))))
    else:
        model = rng.standard_normal((n, rng.integers(1, 3), m)) * np.exp(rng.normal(0, 1, m))
    cost = rng.random(n)
    limits = [[], [cd.Bounds(0.1 / n, 4 / n)], [cd.Linear(cost, upper=cost.mean())]][seed // 10 % 3]
    if seed % 10 == 9 or rng.random() < 0.3:
        other = ["A", "E", "G"][rng.integers(3)]
        reached = cd.Problem(model, space, other, constraints=limits).solve().value
        best = cd.Problem(model, space, other).solve().value
        limits = [*limits, cd.EfficiencyAtLeast(other, 0.97 * reached / best)]
    return cd.Problem(model, space, criterion, constraints=limits)


@pytest.mark.parametrize("seed", range(TRIALS))
def test_it_agrees_with_the_conic_program(seed):
    problem = random_problem(seed)
    quick, conic = problem.solve(), problem.solve("conic")
    assert quick.method == "newton" and quick.efficiency_bound >= 0.999999
    assert quick.value == approx(conic.value, rel=2e-6)
    assert conic.value <= quick.certificate.optimum_at_most * (1 + 1e-7)
    assert quick.value <= conic.certificate.optimum_at_most * (1 + 1e-7)


def test_e_with_a_repeated_eigenvalue_and_many_optima():
    rows = quadratic(5, 3)
    design = cd.Problem(rows, criterion="E").solve()
    assert design.method == "newton" and design.value == approx(0.2)
    assert recheck(rows, design.weights, design.certificate.dual, -np.inf) >= 0.999999


def test_e_in_raw_units():
    rows = np.vander(np.linspace(300, 400, 41), 3, increasing=True)
    design = cd.Problem(rows, criterion="E").solve()
    # The least eigenvalue is simple, and belongs to the Chebyshev polynomial of the interval.
    chebyshev = np.array([2 * 49 - 1, -4 * 7 / 50, 2 / 50**2])
    assert design.method == "newton" and design.value == approx(1 / (chebyshev @ chebyshev))


@pytest.mark.parametrize("parameter", [1, 4])
def test_a_floor_beside_a_singular_optimum(parameter):
    """It leaves a ten-thousandth of the weight for the rest, and has a huge multiplier."""
    rows, target = quadratic(3, 5), cd.COptimal(parameter)
    design = cd.Problem(rows, None, "A", constraints=cd.EfficiencyAtLeast(target, 0.9999)).solve()
    assert design.method == "newton" and design.efficiency_bound >= 0.999999
    best = {1: 1, 4: 1 / 4}[parameter]
    assert value(rows, design.weights, -1, np.eye(10)[parameter]) == approx(0.9999 * best)
