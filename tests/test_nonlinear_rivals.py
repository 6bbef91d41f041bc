"""T-optimality against a nonlinear rival: known answers, and checks by brute force."""

import itertools
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

import cvxdesign as cd

RISE = cd.Nonlinear("a * (1 - exp(-b * x))", {"a": 2.5, "b": 0.5})
X = np.array([0, 0.5, 1, 2, 4, 7, 10])
GRID = cd.Grid(x=X)


def saturation(V=1, K=1):
    return cd.TOptimal(cd.Nonlinear("V * x / (K + x)", {"V": V, "K": K}))


def rise(x):
    return 2.5 * (1 - np.exp(-0.5 * x))


def least_gap(x, weights=None):
    """V has a closed form, which leaves a search over K alone."""
    x = np.asarray(x, dtype=float)
    w = np.ones(len(x)) / len(x) if weights is None else weights / np.sum(weights)

    def gap(log_K):
        shape = x / (np.exp(log_K) + x)
        return w @ (rise(x) - shape * (w @ (shape * rise(x))) / (w @ shape**2)) ** 2

    return minimize_scalar(gap, bounds=(-3, 5), options={"xatol": 1e-9}).fun


@pytest.fixture(scope="module")
def problem():
    return cd.Problem(RISE, GRID, saturation())


@pytest.fixture(scope="module")
def design(problem):
    return problem.solve()


def test_an_exponential_rise_against_michaelis_and_menten():
    steps = []
    problem = cd.Problem(RISE, cd.Box(x=(0, 10)), saturation())
    design = problem.solve(progress=lambda *step: steps.append(step))
    assert design.value == approx(7.60955898e-3, rel=1e-7)
    assert design.table.x.tolist() == approx([0.6167, 4.0883, 10], abs=1e-4)
    assert design.weights == approx([0.315425, 0.428460, 0.256115], abs=1e-5)
    assert design.converged and design.optimality == "searched" and not design.certificate.proved
    assert "interval arithmetic" in design.certificate.checked_over
    assert "by a search for the rival's best fit, not proved" in str(design)
    assert len(steps) == len(design.history) and steps[-1][2] > 0.999999


def test_the_value_is_a_real_minimum_and_the_fit_bounds_it(design):
    V, K = design.rival_fit
    squares = (rise(X) - V * X / (K + X)) ** 2
    assert design.value == approx(least_gap(X, design.weights), rel=1e-9)
    assert design.value == approx(design.weights @ squares, rel=1e-12)
    assert squares.max() == approx(design.certificate.optimum_at_most, rel=1e-3)
    assert design.optimality == "searched" and design.certificate.proved_bound == 0


@pytest.mark.parametrize(
    "rival",
    [
        saturation(0, 0).rival,
        saturation(-1e4, -50).rival,
        cd.Nonlinear("a * b * x / (c + x)", {"a": 1, "b": 1, "c": 1}),
    ],
    ids=["undefined start", "far start", "redundant"],
)
def test_the_optimum_is_the_same_however_the_rival_is_given(rival, design):
    assert cd.Problem(RISE, GRID, cd.TOptimal(rival)).solve().value == approx(design.value)


def test_a_callable_in_units_far_from_its_start(design):
    model = cd.Nonlinear("a * (1 - exp(-b * x))", {"a": 2.5e-9, "b": 5e8})
    rival = cd.Nonlinear(lambda x, V, K: V * x / (K + x), {"V": 1, "K": 1})
    found = cd.Problem(model, cd.Grid(x=X * 1e-9), cd.TOptimal(rival)).solve()
    assert found.value * 1e18 == approx(design.value)


def test_differential_equations_on_either_side():
    x = np.array([0.1, 0.2, 0.5])
    second_order = cd.ODE({"y": "-k * y**2"}, {"y": 1}, {"k": 1}, "y")
    first_order = cd.ODE({"y": "-k * y"}, {"y": 1}, {"k": 1}, "y")
    design = cd.Problem(second_order, cd.Grid(t=x), cd.TOptimal(first_order)).solve(tol=1e-5)
    best = minimize_scalar(
        lambda k: np.abs(1 / (1 + x) - np.exp(-k * x)).max(), bracket=(0.5, 1), tol=1e-12
    )
    assert design.value == approx(best.fun**2, rel=1e-5)
    assert design.rival_fit["k"] == approx(best.x, rel=1e-3)
    assert "integration" in design.certificate.checked_over


def test_best_fits_that_tie():
    """The means at the two settings are a point outside the unit circle, or on it at an axis.

    So T is the smaller weight, though every single fit has a squared gap of at least 1.
    """
    rival = cd.Nonlinear("(1 + sin(2*b)**2) * cos(b - x*pi/2)", {"b": 0.3})
    zero = cd.Nonlinear("a * x", {"a": 0})
    design = cd.Problem(zero, cd.Grid(x=[0, 1]), cd.TOptimal(rival)).solve()
    assert design.weights == approx([0.5, 0.5]) and design.certificate.optimum_at_most >= 0.5
    assert design.value == approx(0.5)


def test_a_fit_that_runs_off_to_infinity():
    """No rising line is nearer to a falling one than a constant is."""
    falling, rising = cd.Nonlinear("-b*x", {"b": 1}), cd.Nonlinear("a + exp(b)*x", {"a": 0, "b": 0})
    design = cd.Problem(falling, GRID, cd.TOptimal(rising)).solve()
    assert design.value == approx(25) and design.table.x.tolist() == [0, 10]


def test_a_fit_with_a_pole_between_the_settings_does_not_count():
    x, weights = np.array([0, 50, 300, 500.0]), np.array([0.05, 0.1, 0.45, 0.4])
    means, roots = 60 + x * (600 - x) * 7 / 2250, np.sqrt(weights)

    def gap(c):
        return np.linalg.lstsq(np.c_[roots, roots * x / (c + x)], roots * means)[1][0]

    model = cd.Nonlinear("60 + b * x * (600 - x)", {"b": 7 / 2250})
    emax = cd.Nonlinear("a + b * x / (c + x)", {"a": 60, "b": 294, "c": 25})
    found = cd.Problem(model, cd.Grid(x=x), cd.TOptimal(emax)).certify(weights)
    assert found.value == approx(minimize_scalar(gap, bounds=(1, 500)).fun)
    assert min(map(gap, np.arange(-495, 0, 10))) < found.value and "no pole" in found.checked_over


def test_a_start_with_a_pole_in_a_hole_allows_poles():
    rival = cd.TOptimal(cd.Nonlinear("a / (b - x)", {"a": 1, "b": 0.3}))
    with pytest.raises(cd.NotEstimableError, match="can match"):
        cd.Problem(cd.Nonlinear("c / x", {"c": 1}), cd.Grid(x=[-2, -1, 1, 2]), rival).solve()


def test_certify_and_evaluate_against_brute_force(problem, design):
    for weights in np.random.default_rng(0).dirichlet(np.ones(7), 3):
        certificate, value = problem.certify(weights), least_gap(X, weights)
        assert certificate.value == approx(value, rel=1e-9) and not certificate.proved
        assert certificate.efficiency_bound == approx(value / design.value)
    report = problem.evaluate({"x": [1, 3, 3, 12]})
    assert report.efficiency == approx(least_gap([1, 3, 3, 12]) / design.value)
    assert not report.bound_proved and problem.evaluate({"x": [1, 4]}).value == 0


@pytest.mark.parametrize(("old", "replicates"), [([], True), ([3, 12], False)])
def test_plans_against_enumeration(problem, old, replicates):
    plan = problem.exact(3, existing={"x": old} if old else None, replicates=replicates)
    best = max(least_gap([*runs, *old]) for runs in itertools.combinations(X, 3))
    assert plan.value == approx(least_gap([*plan.table.x, *old])) == approx(best)
    assert 0.9 < plan.efficiency_bound <= 1 and not (plan.proved_optimal or plan.bound_proved)


def test_caps_and_earlier_runs():
    problem = cd.Problem(RISE, GRID, saturation(), constraints=cd.Bounds(upper=0.25))
    design = problem.solve(existing={"x": [3, 12]}, runs=6)
    x, weights = np.r_[X, 3, 12], np.r_[6 * design.weights, 1, 1]
    assert design.value == approx(least_gap(x, weights)) and design.weights.max() <= 0.25 + 1e-8
    V, K = design.rival_fit
    squares = (rise(x) - V * x / (K + x)) ** 2
    most = (6 * np.sort(squares[:7])[-4:].mean() + squares[7:].sum()) / 8
    assert design.certificate.optimum_at_most == approx(most, rel=1e-3)
    with pytest.raises(cd.InfeasibleError):
        problem.certify(np.eye(7)[1])


def test_a_miss_is_never_silent(problem, design):
    with pytest.warns(cd.ConvergenceWarning, match="time limit"):
        hurried = problem.solve(time_limit=0)
    assert not hurried.converged and hurried.value == approx(least_gap(X, hurried.weights))
    assert hurried.efficiency_bound <= hurried.value / design.value
    with pytest.warns(cd.ConvergenceWarning, match="no proof"):
        assert problem.solve(prove=True).optimality == "searched"


def test_it_pickles_and_watches_the_rival(problem, design):
    assert pickle.loads(pickle.dumps(problem)).solve().value == approx(design.value, rel=1e-12)
    power = [1]
    rival = cd.Nonlinear(lambda x, a: a * x ** power[0], {"a": 1})
    watched, power[0] = cd.Problem(RISE, GRID, cd.TOptimal(rival)), 2
    with pytest.raises(cd.DesignError, match="has changed"):
        watched.solve()


@pytest.mark.parametrize(
    ("model", "rival", "words"),
    [
        ("c * x / (2 + x)", "a * x / (b + x)", "can match the model"),
        ("c * x", "a * (1 - exp(-b * x))", "in a limit"),
        ("c * x", "a * log(-x - b**2)", "rival is undefined"),
    ],
)
def test_rivals_that_cannot_be_used(model, rival, words):
    criterion = cd.TOptimal(cd.Nonlinear(rival, {"a": 1, "b": 1}))
    with pytest.raises(cd.DesignError, match=words):
        cd.Problem(cd.Nonlinear(model, {"c": 3}), GRID, criterion).solve()


def test_what_needs_a_linear_rival(problem):
    for call in (
        problem.to_cvxpy,
        lambda: problem.solve("vertex"),
        lambda: problem.exact(4, prove=True),
    ):
        with pytest.raises(cd.DesignError, match="linear in its parameters"):
            call()
