"""Mandal, Torsney and Chowdhury (2017), and chapter 8 of Mandal (2000)."""

import cvxpy as cp
import numpy as np
import pytest
from internals import covariance_derivatives, g_and_q
from known import MANDAL, information, plain_optimum, polynomial, value
from pytest import approx

import cvxdesign as cd
from cvxdesign.rules import exponential, logistic, standardised

THREE = polynomial(2, [-1, 0, 2])
A, B = np.array([1, 0, 1]), np.array([1, 0, -1])
K = np.column_stack([A, B])


def covariance(rows, w):
    return np.linalg.inv(rows.T * w @ rows)


def viscosity(points):
    x = np.linspace(0.02, 0.2, points)
    return np.column_stack([x, np.sqrt(x), x**2])


def test_example_1():
    problem = cd.Problem(THREE, criterion=cd.MinCovariance([(1, 2)]))
    with pytest.warns(cd.ConvergenceWarning):
        paper = problem.solve(
            cd.Multiplicative(logistic(0.001, on="F"), max_iterations=1225), tol=1e-12
        )
    assert paper.weights == approx([0.472952, 0.498453, 0.028595], abs=1e-6)
    for method in ("auto", "multiplicative", "vertex", "atwood"):
        design = problem.solve(method)
        assert design.optimality == "global" and design.efficiency_bound is None
        assert covariance(THREE, design.weights)[1, 2] == approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("pair", "delta", "updates", "least", "weights", "determinant", "correlation"),
    [
        ((0, 2), 1.5, 527, -38565.60, [0.423356, 0.404905, 0.171739], 1.202243e21, -0.94),
        ((1, 2), 1.9, 223, 6909.345, [0.508906, 0.346809, 0.144285], 1.431919e18, 0.81),
    ],
)
def test_example_2(pair, delta, updates, least, weights, determinant, correlation):
    problem = cd.Problem(viscosity(19), criterion=cd.MinCovariance([pair]))
    with pytest.warns(cd.ConvergenceWarning):
        paper = problem.solve(
            cd.Multiplicative(standardised(logistic(delta, on="F")), max_iterations=updates),
            tol=1e-14,
        )
    for design in (paper, problem.solve()):
        assert design.weights[[0, 10, 18]] == approx(weights, abs=2e-6)
        assert design.conditions.covariances == approx([least], rel=1e-6)
    assert design.optimality == "local" and "not proved to be global" in str(design)
    assert np.linalg.det(design.conditions.reduced_hessian) == approx(determinant, rel=1e-4)
    assert design.conditions.correlations == approx([correlation], abs=5e-3)
    assert problem.certify(np.ones(19)).optimality == "unverified"
    assert cd.Problem(
        viscosity(181), criterion=cd.MinCovariance([pair])
    ).solve().value >= design.value * (1 + 1e-9)


def test_example_3():
    pairs = [(0, 1), (0, 2)]
    paper = cd.Problem(MANDAL[2], criterion=cd.MinCovariance(pairs)).solve(
        cd.Multiplicative(logistic(0.05))
    )
    assert paper.weights == approx([0.349895, 0.220084, 0.290063, 0.139958], abs=2e-6)
    for combine in ("sum", "max"):
        design = cd.Problem(
            MANDAL[2], criterion=cd.MinCovariance(pairs, [0.1, -0.05], combine)
        ).solve()
        assert covariance(MANDAL[2], design.weights)[0, 1:] == approx([0.1, -0.05], abs=1e-9)


@pytest.mark.parametrize("combine", ["sum", "max"])
def test_two_pairs_beat_a_fine_lattice(combine):
    rows, target = viscosity(3), np.array([-30000, -3000])
    design = cd.Problem(rows, criterion=cd.MinCovariance([(0, 2), (1, 2)], target, combine)).solve()
    lattice = [(i, j, 60 - i - j) for i in range(1, 59) for j in range(1, 60 - i)]
    misses = np.array([(covariance(rows, np.array(w) / 60)[:2, 2] - target) ** 2 for w in lattice])
    best = getattr(misses, combine)(axis=1).min()
    assert 0.99 * best <= -design.value <= best and design.optimality == "local"


def test_a_stationary_point_that_is_no_maximum_is_not_called_one():
    # The variance is least at equal weights, so its distance from 100 is greatest there.
    problem = cd.Problem([[1, -1], [1, 1]], criterion=cd.MinCovariance([(1, 1)], target=100))
    certificate = problem.certify([0.5, 0.5])
    assert certificate.conditions.first_order and not certificate.conditions.second_order
    assert certificate.optimality == "unverified"


def test_theorem_3_1_matches_finite_differences():
    rng = np.random.default_rng(0)
    raw, w = rng.standard_normal((6, 2, 3)), rng.dirichlet(np.full(6, 5))
    at = covariance_derivatives(cd.Problem(raw, criterion=cd.MinCovariance([(0, 1), (A, B)], 0.3)))
    V = covariance(raw.reshape(12, 3), np.repeat(w, 2))
    assert at(w)[0] == approx(-((V[0, 1] - 0.3) ** 2) - (A @ V @ B - 0.3) ** 2)
    for order in (0, 1):
        differences = [(at(w + h)[order] - at(w - h)[order]) / 2e-6 for h in 1e-6 * np.eye(6)]
        assert at(w)[order + 1] == approx(np.array(differences), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "lagrangian"])
def test_uncorrelated_quadratic(method):
    design = cd.Problem(THREE, constraints=[cd.Uncorrelated(1, 2)]).solve(method)
    assert design.weights == approx([0.478879, 0.492533, 0.028589], abs=2e-6)
    assert design.efficiency_bound == approx(design.value / value(THREE, [1, 1, 1]))


@pytest.mark.parametrize(
    ("example", "p", "best"),
    [(1, -1, 3.426054), (2, -1, 3.050289), (3, -1, 2.992150), (1, 0, 1.038801), (3, 0, 0.682798)],
)
def test_equal_variances(example, p, best):
    rows = MANDAL[example]
    design = cd.Problem(
        rows, criterion=cd.PhiOptimal(p, K), constraints=[cd.EqualVariance(A, B)]
    ).solve()
    V = K.T @ covariance(rows, design.weights) @ K
    assert abs(V[0, 0] - V[1, 1]) < 1e-8
    assert (np.trace(V) if p else np.log(np.linalg.det(V))) == approx(best, abs=1e-6)
    assert design.optimality == ("global" if p else "local")
    if p:
        minimax = plain_optimum(
            4, lambda w: -cp.maximum(*(cp.matrix_frac(c, information(rows, w)) for c in (A, B)))
        )
        assert design.weights == approx(minimax, abs=1e-3) and design.efficiency_bound >= 0.999999


@pytest.mark.parametrize(
    "criterion", ["D", "A", cd.COptimal(3), cd.LOptimal(np.diag([1, 2, 3, 0]))], ids=str
)
def test_several_equalities_beside_bounds(criterion):
    rows = np.random.default_rng(0).standard_normal((30, 4))
    constraints = [cd.EqualVariance(0, 1), cd.Uncorrelated(1, 2), cd.Bounds(upper=0.2)]
    design = cd.Problem(rows, criterion=criterion, constraints=constraints).solve()
    V = covariance(rows, design.weights)
    assert max(abs(V[0, 0] - V[1, 1]), abs(V[1, 2]), design.weights.max() - 0.2) < 1e-8
    assert design.optimality in ("local", "global")


@pytest.mark.parametrize("other", ["D", "A"])
def test_a_given_efficiency(other):
    rows = polynomial(2, np.linspace(-1, 1, 7))
    design = cd.Problem(rows, constraints=[cd.EfficiencyEquals(other, 0.95)]).solve()
    p, best = (0, (4 / 27) ** (1 / 3)) if other == "D" else (-1, 3 / 8)
    assert value(rows, design.weights, p) / best == approx(0.95, abs=1e-8)
    assert design.optimality == "global"


def test_the_nearest_miss_is_reported():
    with pytest.raises(cd.InfeasibleError, match=r"nearest miss: EqualVariance.* off by -3\b"):
        cd.Problem(polynomial(1), constraints=[cd.EqualVariance([0, 1], [0, 2])]).solve()
    certificate = cd.Problem(THREE, constraints=[cd.Uncorrelated(1, 2)]).certify([1, 1, 1])
    assert certificate.efficiency_bound is None and not certificate.conditions.feasible


@pytest.mark.parametrize("q", range(1, 13))
def test_each_q_vanishes_at_the_solution_and_has_the_right_gradient(q):
    problem = cd.Problem(MANDAL[1], criterion=cd.AOptimal(K), constraints=[cd.EqualVariance(A, B)])
    combined, best = g_and_q(problem, q, 0.3), problem.solve().weights
    assert combined.derivatives(best)[0] == approx(0, abs=1e-8)
    w = best + np.array([0.004, -0.002, 0.001, -0.003])
    differences = [
        (combined.derivatives(w + h)[0] - combined.derivatives(w - h)[0]) / 2e-7
        for h in 1e-7 * np.eye(4)
    ]
    assert combined.derivatives(w)[1] == approx(differences, rel=1e-4, abs=1e-5)


def test_the_thesis_run_with_the_least_of_g_and_q():
    problem = cd.Problem(THREE, constraints=[cd.EqualVariance([0, 1, 1], [0, 1, -1])])
    start = np.array([0.4, 0.5, 0.1])
    (G, _), (Q, _) = g_and_q(problem, 6, "min").parts(start)
    assert approx((-9.67901, -0.193743), abs=1e-5) == (G, Q)  # section 8.5.1 (ii)
    method = cd.Lagrangian(
        exponential(0.001, on="F"), q=6, combine="min", start=start, max_iterations=700
    )
    with pytest.warns(cd.ConvergenceWarning):
        assert problem.solve(method).weights == approx([0.478878, 0.492533, 0.028589], abs=1e-3)


def test_an_equality_that_only_a_thin_set_of_designs_meets():
    rows = np.array(
        [[-2, -14, 6], [13, 12, -10], [0, -3, -4], [3, -9, -13], [-7, -10, 8], [-1, 8, 5]]
    )
    design = cd.Problem(rows, constraints=[cd.EqualVariance(0, 1)]).solve()
    V = covariance(rows, design.weights)
    assert V[0, 0] == approx(V[1, 1], rel=1e-6) and design.optimality == "local"
