import itertools

import numpy as np
import pytest
from internals import quadrature
from known import QUADRATIC, SURFACE, polynomial, recheck
from pytest import approx
from scipy.optimize import minimize
from scipy.special import expit

import cvxdesign as cd

INTERVAL, SIMPLEX = cd.Box(x=(-1, 1)), cd.Mixture(a=(0, 1), b=(0, 1), c=(0, 1))
QUARTIC = "x + I(x**2) + I(x**3) + I(x**4)"


@pytest.mark.parametrize("method", ["auto", "conic"])
@pytest.mark.parametrize(
    ("model", "criterion", "points"),
    [
        ("x + I(x**2) + I(x**3)", "D", [-1, -(5**-0.5), 5**-0.5, 1]),
        (QUARTIC, "D", [-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1]),
        (QUARTIC, "E", -np.cos(np.arange(5) * np.pi / 4)),
        (QUARTIC, cd.DOptimal(["x"]), [-1, -0.5, 0.5, 1]),
        (QUADRATIC, cd.COptimal([1, 1 / 7, 1 / 49]), [1 / 7]),
        (QUADRATIC, "G", [-1, 0, 1]),
    ],
)
def test_true_support_points(model, criterion, points, method):
    design = cd.Problem(model, INTERVAL, criterion).solve(method)
    assert design.table["x"].tolist() == approx(list(points), abs=1e-4)
    assert len(design.weights) == len(points)
    assert "numerical search" in design.certificate.checked_over and design.optimality == "searched"


def test_the_dual_holds_on_a_dense_grid():
    problem = cd.Problem(QUARTIC, INTERVAL, "A")
    design, dense = problem.solve(), np.linspace(-1, 1, 100_001)
    rows, weights = (
        polynomial(4, np.append(design.table["x"], dense)),
        np.append(design.weights, 0 * dense),
    )
    assert recheck(rows, weights, design.certificate.dual, -1) >= design.efficiency_bound - 1e-9
    assert problem.certify(design.table).efficiency_bound >= 0.999999
    with pytest.raises(cd.DesignError, match="outside"):
        problem.certify({"x": [-1, 0, 2]})


def test_the_trigonometric_model():
    design = cd.Problem("0 + x + I(x**2) + sin(2*pi*x) + cos(2*pi*x)", cd.Box(x=(0, 1))).solve()

    def loss(inner):
        x = np.append(inner, 1)
        return -abs(np.linalg.det([x, x**2, np.sin(2 * np.pi * x), np.cos(2 * np.pi * x)]))

    # The thesis prints these as the centres of clusters on a grid, so they are only a start.
    best = minimize(loss, [0.081, 0.380, 0.733], tol=1e-10).x
    assert design.table["x"].tolist() == approx([*best, 1], abs=1e-4)


def test_a_disc_has_a_sixth_at_the_centre_and_the_rest_on_the_rim():
    table = (
        cd.Problem(SURFACE, cd.Box(x=(-1, 1), y=(-1, 1), where="x**2 + y**2 <= 1")).solve().table
    )
    radius = np.hypot(table["x"], table["y"])
    assert table["weight"][radius < 1e-4].tolist() == approx([1 / 6], abs=1e-5)
    assert np.allclose(radius[radius > 1e-4], 1, atol=1e-9)


def test_the_corners_of_wynns_quadrilateral():
    region = cd.Box(x=(-1, 2), y=(-1, 2), where="3*y - x <= 4 and 3*x - y <= 4")
    table = cd.Problem("x + y", region).solve().table
    assert table.values == approx(
        np.array([[-1, -1, 4 / 32], [-1, 1, 9 / 32], [1, -1, 9 / 32], [2, 2, 10 / 32]]), abs=1e-6
    )


def test_categories_and_conditions_beside_a_range():
    region = cd.Box(x=(0, 1), g=["a", "b"], where="g == 'a' or x <= 0.37")
    table = cd.Problem("x*g", region).solve().table.sort_values(["g", "x"])
    assert table["x"].tolist() == approx([0, 1, 0, 0.37]) and table["g"].tolist() == list("aabb")


def test_mixtures_give_the_simplex_lattice():
    lattice = np.array([[0, 0, 2], [0, 1, 1], [0, 2, 0], [1, 0, 1], [1, 1, 0], [2, 0, 0]]) / 2
    for low in (0, 0.1):
        region = cd.Mixture(a=(low, 1), b=(low, 1), c=(low, 1))
        design = cd.Problem("0 + (a + b + c)**2", region).solve()
        assert design.table.values[:, :3] == approx(low + (1 - 3 * low) * lattice, abs=1e-5)
        assert design.weights == approx([1 / 6] * 6)


@pytest.mark.parametrize(
    ("region", "function", "mean", "accuracy"),
    [
        (cd.Box(x=(0, 2), k=[1, 3]), lambda t: t.x**4 * t.k, 32 / 5, 1e-12),
        (SIMPLEX, lambda t: t.a**2 * t.b**2, 1 / 90, 1e-12),
        (cd.Mixture(a=(0, 0.5), b=(0, 0.5), c=(0, 0.5)), lambda t: t.a**2, 1 / 8, 1e-12),
        (cd.Box(x=(0, 1), y=(0, 1), where="x + y <= 1"), lambda t: t.x * t.y, 1 / 12, 1e-12),
        (cd.Box(x=(-1, 1), y=(-1, 1), where="x**2 + y**2 <= 1"), lambda t: t.x**2, 1 / 4, 1e-3),
    ],
)
def test_averages_over_regions(region, function, mean, accuracy):
    points, weights, _ = quadrature(region)
    assert weights @ function(region.frame(points)) == approx(mean, rel=accuracy)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        (r"a \+ b \+ c is 1.*`0 \+`", lambda: cd.Problem("a + b + c", SIMPLEX).solve()),
        ("lower limits sum to 1.2", lambda: cd.Mixture(a=(0.6, 1), b=(0.6, 1))),
        ("low below high", lambda: cd.Box(x=(1, 0))),
        ("finite", lambda: cd.Box(x=(0, np.inf))),
        ("use a Grid", lambda: cd.Box(x=[0, 1])),
        ("No point", lambda: cd.Box(x=(0, 1), where="x > 2")),
        (r"log\(x\).*x = 0", lambda: cd.Problem("log(x)", cd.Box(x=(0, 1)))),
        ("pole", lambda: cd.Problem("I(x + 1e-8*tan(2*x))", INTERVAL).solve()),
        ("pole", lambda: cd.Problem("tan(x)", cd.Box(x=(0, 2))).solve()),
        ("fixed list", lambda: cd.Problem("x", INTERVAL, constraints=[cd.Bounds(upper=0.5)])),
        ("finite list", lambda: cd.Problem("x", INTERVAL).to_cvxpy()),
    ],
)
def test_bad_regions(message, call):
    with pytest.raises(cd.DesignError, match=message):
        call()


def test_no_peak_is_missed_on_the_edges_of_a_box():
    theta, box = [-2.3, -1.8, -1.3, -1.1, -1.1], cd.Box(**dict.fromkeys("abcd", (-3, 3)))
    design = cd.Problem(cd.GLM("a + b + c + d", "binomial", theta), box).solve()
    corners = np.array(list(itertools.product([-3.0, 3.0], repeat=4)))
    edges = [np.where(axis, t, corners) for axis in np.eye(4) for t in np.linspace(-3, 3, 601)]
    rows = np.insert(np.vstack(edges), 0, 1, axis=1)
    rows *= np.sqrt(expit(rows @ theta) * expit(-rows @ theta))[:, None]
    assert ((rows @ design.certificate.dual) * rows).sum(axis=1).max() < 1 + 1e-6


@pytest.mark.parametrize("end", [10, 1e4, 1e8])
def test_a_peak_near_the_end_of_a_long_range(end):
    decay = cd.Nonlinear("a * exp(-b * t)", {"a": 1, "b": 1})
    assert cd.Problem(decay, cd.Box(t=(0, end))).solve().value == approx(0.5 / np.e, rel=1e-6)


def test_an_average_that_the_quadrature_cannot_resolve_is_not_silent():
    def average(end):
        model, space = cd.GLM("x", "binomial", [0, 1]), cd.Grid(x=np.linspace(-5, 5, 101))
        return cd.Problem(model, space, cd.IOptimal(cd.Box(x=(-end, end)))).solve().value / end

    assert average(1000) == approx(average(50), rel=1e-6)  # the tails add nothing
    with pytest.warns(UserWarning, match="Narrow the region"):
        average(1e5)
