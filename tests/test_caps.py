"""Caps that spread the weight over many candidates, and plans of many distinct runs."""

import numpy as np
import pytest
from known import phi, polynomial, quadratic
from pytest import approx

import cvxdesign as cd

POWERS = {"D": 0, "A": -1, "E": -np.inf}


def gaussian(n, m, seed=0):
    return np.random.default_rng(seed).standard_normal((n, m)) * np.linspace(1, 2, m)


def proved(rows, design, p, lower, upper):
    """The efficiency that the dual proves, by filling the best candidates one by one."""
    N, left = design.certificate.dual, 1 - lower.sum()
    scores = ((rows @ N) * rows).sum(axis=1)
    most = lower @ scores
    for i in np.argsort(-scores):
        taken = min(upper[i] - lower[i], left)
        most, left = most + taken * scores[i], left - taken
    polar = np.trace(N) if p == -np.inf else len(N) * phi(N, p / (p - 1))
    return phi(rows.T * design.weights @ rows, p) * polar / most


@pytest.mark.parametrize("criterion", POWERS)
@pytest.mark.parametrize("kind", ["even", "uneven", "with lower bounds", "tied"])
def test_a_design_under_caps_is_optimal(criterion, kind):
    rng, n = np.random.default_rng(1), 6000
    rows = quadratic(2, 3)[rng.integers(9, size=n)] if kind == "tied" else gaussian(n, 4)
    upper = np.full(n, 1 / 500) if kind != "uneven" else rng.choice([0, 1e-4, 1e-3, 3e-3], n)
    lower = np.full(n, 0.2 / n if kind == "with lower bounds" else 0)
    design = cd.Problem(rows, None, criterion, constraints=cd.Bounds(lower, upper)).solve()
    assert design.method == "newton" and design.weights.sum() == approx(1, abs=1e-11)
    assert (lower - 1e-12 <= design.weights).all() and (design.weights <= upper + 1e-12).all()
    assert proved(rows, design, POWERS[criterion], lower, upper) >= design.efficiency_bound - 1e-9
    assert design.efficiency_bound >= 0.999999


@pytest.mark.parametrize("criterion", ["D", "I", cd.COptimal(1)], ids=str)
def test_caps_agree_with_the_conic_program(criterion):
    problem = cd.Problem(gaussian(1500, 3), None, criterion, constraints=cd.Bounds(upper=1 / 300))
    quick, conic = problem.solve(), problem.solve("conic")
    assert quick.value == approx(conic.value, rel=2e-6)
    assert quick.shadow_prices[0] == approx(conic.shadow_prices[0], abs=1e-3)


def test_a_line_under_caps_takes_both_tails():
    x = np.linspace(-1, 1, 20_000)
    weights = cd.Problem("x", cd.Grid(x=x), constraints=cd.Bounds(upper=1e-3)).solve().weights
    assert weights[:499] == approx(1e-3) and weights[-499:] == approx(1e-3)
    assert not weights[502:-502].any()


def test_time_runs_out_under_caps():
    rows, cap = gaussian(20_000, 5), np.full(20_000, 1e-3)
    with pytest.warns(cd.ConvergenceWarning, match="time limit"):
        design = cd.Problem(rows, constraints=cd.Bounds(upper=cap)).solve(time_limit=0)
    assert design.weights.max() <= 1e-3 + 1e-12
    assert 0 < design.efficiency_bound <= proved(rows, design, 0, 0 * cap, cap) + 1e-9


def test_no_swap_improves_a_plan_of_many_distinct_runs():
    rows = gaussian(4000, 4)
    plan = cd.Problem(rows).exact(300, replicates=False)
    assert plan.counts.max() == 1 and plan.counts.sum() == 300 and plan.efficiency_bound > 0.9999
    inside, outside = rows[plan.counts == 1], rows[plan.counts == 0]
    V = np.linalg.inv(inside.T @ inside)
    leaving, entering = ((inside @ V) * inside).sum(axis=1), ((outside @ V) * outside).sum(axis=1)
    ratios = np.outer(1 - leaving, 1 + entering) + (inside @ V @ outside.T) ** 2
    assert ratios.max() <= 1 + 1e-6


@pytest.mark.parametrize("criterion", POWERS)
def test_intervals_on_a_fine_grid(criterion):
    """Neighbours are nearly tied, so the band must grow to many times the entries of M."""
    rows, cap = polynomial(4, np.linspace(-1, 1, 8000)), np.full(8000, 1 / 600)
    design = cd.Problem(rows, None, criterion, constraints=cd.Bounds(upper=cap)).solve()
    assert (
        design.method == "newton"
        and proved(rows, design, POWERS[criterion], 0 * cap, cap) >= 0.999999
    )


def test_caps_beside_a_budget_and_a_floor():
    rows, cost = gaussian(1200, 3), np.random.default_rng(1).random(1200)
    limits = [cd.Bounds(upper=1 / 300), cd.Linear(cost, upper=0.3)]
    reached = cd.Problem(rows, None, "E", constraints=limits).solve().value
    floor = cd.EfficiencyAtLeast("E", 0.97 * reached / cd.Problem(rows, None, "E").solve().value)
    problem = cd.Problem(rows, constraints=[*limits, floor])
    quick, conic = problem.solve(), problem.solve("conic")
    assert quick.method == "newton" and quick.value == approx(conic.value, rel=2e-6)
    assert quick.shadow_prices[2] == approx(conic.shadow_prices[2], rel=0.01)
