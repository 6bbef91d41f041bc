"""Atwood (1973) and Atwood (1980)."""

import warnings

import numpy as np
import pytest
from internals import exact_steps, increments
from known import LINE, polynomial, quadratic, value
from pytest import approx

import cvxdesign as cd

QUADRILATERAL = cd.Problem([[1, 2, 2], [1, -1, 1], [1, 1, -1], [1, -1, -1]])
START = [0, 1, 1, 1]
# Table 1 of the 1973 paper: the weights of A, B, C and D, det M, and max d.
TABLE_1 = [
    (0.0000, 0.3333, 0.3333, 0.3333, 0.59259, 25.5000),
    (0.3061, 0.2313, 0.2313, 0.2313, 2.42516, 3.2725),
    (0.3443, 0.2602, 0.2602, 0.1353, 2.51110, 3.1756),
    (0.3109, 0.2734, 0.2734, 0.1422, 2.52838, 3.0276),
    (0.3167, 0.2785, 0.2785, 0.1262, 2.53089, 3.0216),
    (0.3123, 0.2803, 0.2803, 0.1270, 2.53120, 3.0029),
    (0.3130, 0.2809, 0.2809, 0.1251, 2.53124, 3.0024),
    (0.3125, 0.2811, 0.2811, 0.1252, 2.53124, 3.0003),
]


def after(problem, method):
    with warnings.catch_warnings(action="ignore"):
        return problem.solve(method)


@pytest.mark.parametrize("cap", [False, True])
@pytest.mark.parametrize("n", range(8))
def test_table_1(n, cap):
    design = after(QUADRILATERAL, cd.Vertex(start=START, cap=cap, max_iterations=n))
    assert design.weights == approx(TABLE_1[n][:4], abs=1e-4)
    assert design.value**3 == approx(TABLE_1[n][4], abs=1e-5)
    assert 3 / design.efficiency_bound == approx(TABLE_1[n][5], abs=1e-4)


def test_the_plain_sequences_of_fedorov_and_wynn():
    plain = {"removal": False, "ties": False, "cap": False, "start": START}
    fedorov = after(QUADRILATERAL, cd.Vertex(max_iterations=30, **plain))
    assert 3 / fedorov.efficiency_bound == approx(3.031, abs=5e-4)
    wynn = QUADRILATERAL.solve(cd.Vertex("wynn", **plain))
    assert wynn.iterations == 29 and 32 * wynn.weights == approx([10, 9, 9, 4])


def test_each_refinement_acts():
    line = cd.Problem(polynomial(2, [-1, 0, 1]))

    def step(start, **on):
        switches = {"removal": False, "ties": False, "cap": False} | on
        return after(line, cd.Vertex(start=start, max_iterations=1, **switches)).weights

    assert step([1, 8, 1], ties=True)[0] == approx(step([1, 8, 1], ties=True)[2])
    assert step([1, 8, 1])[0] != approx(step([1, 8, 1])[2])
    assert step([1, 8, 1], removal=True) == approx([1 / 3] * 3)
    assert step([1, 8, 1], cap=True) == approx([1 / 3] * 3)


@pytest.mark.parametrize("seed", range(5))
def test_theorem_1_and_the_root_of_equation_2_6(seed):
    rng = np.random.default_rng(seed)
    rows, w, K = rng.standard_normal((8, 4)), rng.dirichlet(np.ones(8)), np.eye(4)[:, :2]
    d, d_r = (((F @ np.linalg.inv(F.T * w @ F)) * F).sum(axis=1) for F in (rows, rows[:, 2:]))
    assert (w * d <= 1).all()
    for x, (beta, gain) in enumerate(zip(*exact_steps(2, d, d - d_r, w))):
        values = [
            value(rows, w + b * np.eye(8)[x], 0, K) for b in (beta, *np.linspace(-w[x], 3, 200))
        ]
        assert values[0] >= max(values) - 1e-12
        assert gain == approx(2 * np.log(values[0] / value(rows, w, 0, K)))
    assert cd.Problem(rows, criterion=cd.DOptimal(K)).solve("vertex").weights.max() <= 1 / 2 + 1e-6


@pytest.mark.parametrize(
    "method",
    [cd.Vertex(), *map(cd.Atwood, ["vertex", "gradient", "conjugate", "quadratic", "diagonal"])],
    ids=lambda m: getattr(m, "increment", "1973"),
)
@pytest.mark.parametrize(
    "criterion", [cd.DOptimal([1]), cd.LOptimal(np.diag([0, 1, 0, 0, 0]))], ids=str
)
def test_a_singular_optimum_is_approached_from_inside(criterion, method):
    design = cd.Problem(polynomial(4), criterion=criterion).solve(method)
    assert design.value == approx(1 / 9, rel=1e-6) and np.count_nonzero(design.iterate) >= 5
    assert design.history["value"].diff().min() >= -1e-12


@pytest.mark.parametrize("case", [1, 2])
def test_second_order_increments_solve_their_equations(case):
    rng = np.random.default_rng(case)
    root = rng.standard_normal((5, 5 if case == 1 else 3))
    H = root @ root.T
    g = H @ rng.standard_normal(5)
    J = np.array([1, 2, 3, 4, 2 - case])
    for u, matrix, slope in (
        (increments.quadratic(g, H), H, g),
        (increments.diagonalised(g * J, J), np.diag(J), g * J),
    ):
        level = slope - matrix @ u
        assert u.sum() == approx(0, abs=1e-9) and np.ptp(level) == approx(0, abs=1e-9)
        assert (abs(level[0]) < 1e-9) == (case == 2)


QUARTIC = cd.Problem("x + I(x**2) + I(x**3) + I(x**4)", cd.Box(x=(-1, 1)), cd.DOptimal(["x"]))


@pytest.mark.parametrize("slide", ["separate", "together"])
@pytest.mark.parametrize("x0", [0.3, 0.4, 0.6, 0.7])
def test_sliding_from_the_papers_starts(x0, slide):
    design = QUARTIC.solve(cd.Atwood(start=[-1, -x0, 0, x0, 1], slide=slide))
    assert design.table["x"].tolist() == approx([-1, -0.5, 0.5, 1], abs=1e-4)
    assert design.weights == approx(np.array([1, 8, 8, 1]) / 18, abs=1e-4)
    assert (
        design.value == approx(1 / 9, rel=1e-6) and design.history["value"].diff().min() >= -1e-10
    )
    if x0 == 0.6:
        first = design.history.iloc[0]
        assert (first["value"], 1 / first["efficiency_bound"]) == approx(
            (0.05635, 2.4359), abs=5e-5
        )


@pytest.mark.parametrize("method", ["conic", "atwood", "multiplicative"])
def test_the_compromise_criterion_meets_its_equivalence_theorem(method):
    rows, epsilon = polynomial(4), 0.05
    design = cd.Problem(rows, criterion=cd.Compromise([1], epsilon)).solve(method)
    w, nuisance = design.weights, np.delete(rows, 1, axis=1)
    d, d_r = (((F @ np.linalg.inv(F.T * w @ F)) * F).sum(axis=1) for F in (rows, nuisance))
    assert (d - d_r + epsilon * d_r).max() == approx(1 + 4 * epsilon, rel=2e-6)


def test_bad_settings():
    with pytest.raises(cd.NotEstimableError, match="start is singular"):
        QUADRILATERAL.solve(cd.Vertex(start=[1, 1, 0, 0]))
    with pytest.raises(cd.DesignError, match="epsilon2"):
        cd.Atwood(epsilon1=0.5, epsilon2=0.1)
    with pytest.raises(cd.DesignError, match="finite space"):
        QUARTIC.solve("vertex")
    with pytest.raises(cd.DesignError, match="no constraints"):
        cd.Problem(quadratic(1, len(LINE)), constraints=[cd.Bounds(upper=0.2)]).solve("atwood")
