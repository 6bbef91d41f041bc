"""Frontiers between two criteria."""

import numpy as np
import pytest
from known import LINE, QUADRATIC, polynomial, value
from pytest import approx

import cvxdesign as cd


@pytest.mark.parametrize("space", [cd.Grid(x=LINE), cd.Box(x=(-1, 1))], ids=str)
def test_d_against_a_in_closed_form(space):
    """With weight u at the ends together, det M is u^2 (1 - u) and the trace 2 / (u (1 - u))."""
    table = cd.Problem(QUADRATIC, space).tradeoff("A", points=4)
    assert list(table.columns) == ["D", "A", "efficiency_bound", "converged", "design"]
    assert table.A.to_numpy() == approx(np.linspace(8 / 9, 1, 4))
    u = np.array([design.information[1, 1] for design in table.design])
    assert table.A.to_numpy() == approx(4 * u * (1 - u)) and (u >= 0.5 - 1e-6).all()
    assert table.D.to_numpy() == approx((u**2 * (1 - u) * 27 / 4) ** (1 / 3))
    assert table.converged.all() and (table.efficiency_bound >= 0.999999).all()
    assert all(design.certificate.proved for design in table.design)


def test_an_end_is_the_best_of_many_optima():
    """Every design with mean 0 is best for the intercept, and the ends are best for the slope."""
    table = cd.Problem("x", cd.Grid(x=LINE), cd.COptimal("Intercept")).tradeoff("D", points=3)
    assert table.iloc[:, :2].to_numpy() == approx(np.ones((3, 2)), abs=2e-6)


def test_a_singular_end():
    table = cd.Problem(polynomial(2), None, cd.COptimal(0)).tradeoff("E", points=3)
    assert table.iloc[0, :2].tolist() == approx([1, 0], abs=1e-4) and table.converged.all()
    assert table.iloc[-1, :2].tolist() == approx([0.6, 1], abs=2e-3)


def test_constraints_and_what_exists_hold_along_it():
    rows = np.random.default_rng(0).standard_normal((40, 3)) * [1, 2, 4]
    cap, stage = cd.Bounds(upper=0.1), {"existing": rows[:2], "runs": 8}
    table = cd.Problem(rows, constraints=cap).tradeoff("E", points=5, **stage)
    best = cd.Problem(rows, None, "E", constraints=cap).solve(**stage).value
    for reached, design in zip(table.E, table.design):
        counts = 8 * design.weights + (np.arange(40) < 2)
        assert design.weights.max() <= 0.1 + 1e-8
        assert reached == approx(value(rows, counts, -np.inf) / best)
    assert (np.diff(table.D) < 0).all() and table.D.iloc[0] == approx(1) == table.E.iloc[-1]


BAD = {
    "points must be a whole number of at least 2": lambda problem: problem.tradeoff("A", 1),
    "Unknown criterion": lambda problem: problem.tradeoff("Z"),
    "no efficiency": lambda problem: problem.tradeoff(cd.Concave(abs)),
    "needs a convex problem": lambda _: cd.Problem(
        polynomial(2), constraints=cd.EqualVariance(0, 1)
    ).tradeoff("A"),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input(message):
    with pytest.raises(cd.DesignError, match=message):
        BAD[message](cd.Problem(polynomial(2)))


def test_an_end_that_is_neither_criterions_plain_optimum():
    """Any design with mean 0 is best for the intercept. Of those, -1 and 3 are best for D."""
    table = cd.Problem("x", cd.Grid(x=[-1, 0, 1, 3]), cd.COptimal("Intercept")).tradeoff("D", 2)
    assert table.iloc[0, :2].tolist() == approx([1, np.sqrt(3 / 4)], abs=1e-3)
    assert table.iloc[0, 0] > 0.999999 and table.converged.all()
