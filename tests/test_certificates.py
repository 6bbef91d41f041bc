"""Seeded properties: true bounds, designs that follow their parameters, right derivatives."""

import warnings

import mpmath
import numpy as np
import pytest
from internals import criterion_derivatives, offering
from known import plain_goal, plain_optimum, polynomial, recheck, value
from pytest import approx

import cvxdesign as cd

POWERS = [0, -1, -np.inf, -2.5, -0.3, 0.4]


@pytest.mark.parametrize("p", [0, -1, -np.inf])
@pytest.mark.parametrize("seed", range(4))
def test_no_bound_exceeds_the_efficiency_against_a_plain_program(seed, p):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((25, 4))
    problem = cd.Problem(rows, criterion=cd.PhiOptimal(p))
    best = value(rows, plain_optimum(25, plain_goal(rows, p)), p)
    with warnings.catch_warnings(action="ignore"):
        designs = [problem.solve(), problem.solve(tol=0.5), problem.solve("conic", time_limit=0)]
    for design in designs:
        assert design.efficiency_bound <= value(rows, design.weights, p) / best + 1e-12
    for concentration in (0.05, 1, 20):
        w = rng.dirichlet(np.full(25, concentration))
        truth = value(rows, w, p) / best
        assert truth - 1e-5 <= problem.certify(w).efficiency_bound <= truth + 1e-12


@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize("seed", range(4))
def test_every_dual_proves_its_bound(seed, p):
    rng = np.random.default_rng(seed)
    rows, K = rng.standard_normal((30, 1 + seed % 2, 5)), rng.standard_normal((5, 1 + seed % 3))
    problem = cd.Problem(rows, criterion=cd.PhiOptimal(p, of=K))
    design, w = problem.solve(), rng.dirichlet(np.ones(30))
    assert recheck(rows, design.weights, design.certificate.dual, p, K) >= 0.999999
    other = problem.certify(w)
    assert recheck(rows, w, other.dual, p, K) >= other.efficiency_bound - 1e-9
    assert other.efficiency_bound <= value(rows, w, p, K) / design.value + 1e-12


def test_singular_weights_are_certified_fully_and_near_misses_not_at_all():
    rows = polynomial(2, [-1, 0, 0.5, 0.5 + 1e-8, 1])
    problem = cd.Problem(rows, criterion=cd.COptimal([1, 0.5, 0.25]))
    assert 0.999999 <= problem.certify([0, 0, 1, 0, 0]).efficiency_bound <= 1
    assert problem.certify([0, 0, 0, 1, 0]).efficiency_bound == 0
    assert problem.certify([1e-30, 1e-30, 1, 0, 0]).value == approx(1)
    assert cd.Problem(rows).certify([1, 0, 0, 0, 1]).value == 0


@pytest.mark.parametrize("p", [0, 0.5, -0.01])
def test_very_unequal_weights_match_exact_arithmetic(p):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((6, 3))
    problem = cd.Problem(rows, criterion=cd.PhiOptimal(p))
    best = problem.solve().value
    for w in np.exp(-200 * rng.random((10, 6))):
        with mpmath.workdps(300):
            F = mpmath.matrix(rows.tolist())
            roots = mpmath.eigsy(F.T * mpmath.diag((w / w.sum()).tolist()) * F, eigvals_only=True)
            truth = float(
                (sum(v**p for v in roots) / 3) ** (1 / mpmath.mpf(p))
                if p
                else mpmath.cbrt(mpmath.fprod(roots))
            )
        certificate = problem.certify(w)
        assert certificate.value == approx(truth, rel=1e-9, abs=0)
        assert certificate.efficiency_bound <= truth / best


@pytest.mark.parametrize("condition", [1e2, 1e6, 1e10])
@pytest.mark.parametrize("p", [0, -1, -np.inf])
@pytest.mark.parametrize("method", ["auto", "conic"])
def test_designs_follow_a_reparametrisation(condition, p, method):
    rng = np.random.default_rng(3)
    rows = rng.standard_normal((40, 4))
    U, V = (np.linalg.qr(rng.standard_normal((4, 4)))[0] for _ in range(2))
    T = U * np.geomspace(1, 1 / condition, 4) @ V
    plain = cd.Problem(rows, criterion=cd.PhiOptimal(p)).solve()
    changed = cd.Problem(rows @ T, criterion=cd.PhiOptimal(p, of=T.T if p else None)).solve(method)
    assert value(rows, changed.weights, p) == approx(plain.value, rel=2e-6)
    assert changed.value == approx(plain.value * (1 if p else 1 / condition), rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_ill_conditioned_bounds_hold_in_exact_arithmetic(seed):
    rng = np.random.default_rng(seed)
    U = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    rows = rng.standard_normal((12, 3)) * [1, 1e-5, 1e-10] @ U
    problem, w = cd.Problem(rows), rng.dirichlet(np.ones(12))
    design = problem.solve()
    with mpmath.workdps(60):
        F = mpmath.matrix(rows.tolist())
        best, other = (F.T * mpmath.diag(x.tolist()) * F for x in (design.weights, w))
        highest = max((F[i, :] * best**-1 * F[i, :].T)[0] for i in range(12))
        assert design.efficiency_bound <= 3 / highest + 1e-12
        assert problem.certify(w).efficiency_bound <= mpmath.cbrt(
            mpmath.det(other) / mpmath.det(best)
        )


@pytest.mark.parametrize("subsystem", [False, True])
@pytest.mark.parametrize("p", [p for p in POWERS if p > -np.inf])
def test_derivatives_match_finite_differences(p, subsystem):
    rng = np.random.default_rng(4)
    raw, w = rng.standard_normal((7, 2, 4)), rng.dirichlet(np.full(7, 5))
    K = rng.standard_normal((4, 2)) if subsystem else None
    derivatives = criterion_derivatives(cd.Problem(raw, criterion=cd.PhiOptimal(p, of=K)))
    steps = 1e-5 * np.eye(7)

    def log_value(x):
        return np.log(value(raw, x, p, K) * x.sum())

    own, gradient, hessian = derivatives(w)
    assert own == approx(log_value(w))
    assert gradient == approx(
        [(log_value(w + h) - log_value(w - h)) / 2e-5 for h in steps], abs=1e-6
    )
    differences = [(derivatives(w + h)[1] - derivatives(w - h)[1]) / 2e-5 for h in steps]
    assert hessian == approx(np.array(differences), abs=1e-5)


@pytest.mark.parametrize("with_dual", [False, True])
def test_a_method_cannot_gain_by_heavy_or_infeasible_weights(with_dual):
    space = cd.Grid(x=[-1, 0, 1])
    with pytest.warns(cd.ConvergenceWarning):
        design = cd.Problem("x", space).solve(offering([0.5, 0.5, 0.5], with_dual))
    assert design.efficiency_bound == approx(np.sqrt(2 / 3))
    assert cd.Problem("x", space).solve(offering([0.5, -1e-12, 0.5], with_dual)).converged
    capped = cd.Problem("x", space, constraints=cd.Bounds(upper=0.4))
    with pytest.raises(cd.InfeasibleError, match="Bounds"):
        capped.solve(offering([0.5, 0, 0.5], with_dual))
