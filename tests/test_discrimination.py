"""T-optimality against a linear rival: known answers, and checks by NumPy and SciPy."""

import itertools
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import cvxdesign as cd

CURVE = cd.Nonlinear("a + b*exp(x) + c*exp(-x)", {"a": 4.5, "b": -1.5, "c": -2})
X = np.linspace(-1, 1, 9)
GRID, LINE = cd.Grid(x=X), cd.TOptimal("x")


def curve(x):
    return 4.5 - 1.5 * np.exp(x) - 2 * np.exp(-x)


def line_fit(x, weights=None):
    """The best line's coefficients, and its mean squared gap."""
    x = np.asarray(x, dtype=float)
    weights = np.ones(len(x)) if weights is None else np.asarray(weights)
    rows, roots = np.c_[np.ones(len(x)), x], np.sqrt(weights / weights.sum())
    fit = np.linalg.lstsq(rows * roots[:, None], curve(x) * roots)[0]
    return fit, np.sum(((curve(x) - rows @ fit) * roots) ** 2)


def minimax(rows, means):
    """The least largest squared gap, by a linear program."""
    ones = np.ones((len(rows), 1))
    system, limits = np.block([[rows, -ones], [-rows, -ones]]), np.r_[means, -means]
    return linprog(np.eye(rows.shape[1] + 1)[-1], system, limits, bounds=(None, None)).fun ** 2


def test_the_example_of_atkinson_and_fedorov():
    rival = cd.Nonlinear("a + b*x + c*x**2", {"a": 1, "b": 1, "c": 1})
    design = cd.Problem(CURVE, cd.Box(x=(-1, 1)), cd.TOptimal(rival)).solve(prove=True)
    assert design.value == approx(1.086725e-3, rel=1e-6)
    assert design.table.x.tolist() == approx([-1, -0.66929, 0.14384, 0.95698], abs=2e-5)
    assert design.weights == approx([0.25268, 0.42772, 0.24732, 0.07228], abs=2e-5)
    assert design.converged and design.certificate.proved and design.optimality == "global"
    x = np.linspace(-1, 1, 2001)
    gaps = curve(x) - np.polyval(design.rival_fit[["c", "b", "a"]], x)
    assert (gaps**2).max() == approx(design.certificate.optimum_at_most, rel=1e-5)
    assert f"best fit: a = {design.rival_fit['a']:.6g}, b = " in str(design)


@pytest.mark.parametrize("n", [3, 4, 5, 6])
def test_polynomials_that_differ_by_two_degrees(n):
    model = cd.Nonlinear(f"x**{n} + b * x**{n - 1}", {"b": 0.4})
    rival = " + ".join(f"I(x**{j})" for j in range(1, n - 1))
    design = cd.Problem(model, cd.Box(x=(-1, 1)), cd.TOptimal(rival)).solve()
    optimum = (1 + 0.4 / n) ** (2 * n) / 4 ** (n - 1)
    assert design.value == approx(optimum, rel=1e-6)
    assert design.certificate.proved and design.certificate.optimum_at_most >= optimum


def test_a_callable_with_two_responses_and_variances():
    model = cd.Nonlinear(lambda x, a: [a * x**2, a * x**3], {"a": 2}, variance=[4, "1 + x**2"])
    rival = cd.Nonlinear(["a", "b"], {"a": 7, "b": 7})
    design = cd.Problem(model, GRID, cd.TOptimal(rival)).solve()
    # With a = 2 and b = 0, the squared gap is 2 at the ends and less between them.
    assert design.value == approx(2) and design.rival_fit["a"] == approx(2)
    assert design.certificate.proved and design.parameters == ["a"]
    assert design.information == approx(np.array([[1 / 4 + 1 / 2]]))


def test_a_singular_optimum_gives_the_fit_that_bounds_it():
    model = cd.Nonlinear("a * (1 + 1.5 * x - x**2 / 4)", {"a": 1})
    design = cd.Problem(model, cd.Grid(x=X + 1), cd.TOptimal("0 + x")).solve()
    assert design.table.x.tolist() == [0] and design.value == approx(1)
    gaps = 1 + (1.5 - design.rival_fit["x"]) * (X + 1) - (X + 1) ** 2 / 4
    assert (gaps**2).max() == approx(1)


def test_parameters_of_either_model_may_be_redundant():
    model = cd.Nonlinear("a * b * x**2", {"a": 2, "b": 0.5})
    rival = cd.Nonlinear("a + b + c * x", {"a": 0, "b": 0, "c": 0})
    problem = cd.Problem(model, GRID, cd.TOptimal(rival))
    assert problem.solve().value == approx(0.25)
    assert problem.evaluate({"x": [-1, 0, 1]}).efficiency == approx(8 / 9)


def test_raw_units():
    T = np.linspace(300, 400, 21)
    model = cd.Nonlinear("A * exp(-E / T)", {"A": 1e9, "E": 7200})
    design = cd.Problem(model, cd.Grid(T=T), cd.TOptimal("T + I(T**2) + I(T**3)")).solve()
    optimum = minimax(np.vander((T - 350) / 50, 4), 1e9 * np.exp(-7200 / T))
    assert design.value == approx(optimum, rel=1e-6) and design.optimality == "global"


def test_rounding_in_a_tiny_gap_is_charged_to_the_bound():
    def solved(size):
        return cd.Problem(cd.Nonlinear("1 + x + e * x**2", {"e": size}), GRID, LINE).solve()

    assert solved(1e-6).value == approx(0.25e-12, rel=1e-6, abs=0)
    with pytest.warns(cd.ConvergenceWarning, match="rounding"):
        design = solved(1e-11)
    assert design.certificate.optimum_at_most >= 0.25e-22 and not design.converged


def test_certify_and_evaluate_against_least_squares():
    problem, weights = cd.Problem(CURVE, GRID, LINE), np.arange(1.0, 10)
    (fit, value), optimum = line_fit(X, weights), minimax(np.vander(X, 2), curve(X))
    certificate = problem.certify(weights)
    assert certificate.value == approx(value) and certificate.proved
    assert value / optimum - 1e-6 < certificate.efficiency_bound <= value / optimum
    report = problem.evaluate({"x": X, "weight": weights})
    assert report.efficiency == approx(value / optimum) and report.rival_fit.tolist() == approx(fit)
    assert list(report.standard_errors.index) == problem.parameters == ["a", "b", "c"]
    assert problem.certify(np.eye(9)[0] + np.eye(9)[4]).value == 0


@pytest.mark.parametrize("old", [[], [0.3, 1.5]])
def test_plans_against_enumeration(old):
    plan = cd.Problem(CURVE, GRID, LINE).exact(3, existing={"x": old} if old else None, prove=True)
    every = itertools.combinations_with_replacement(X, 3)
    assert plan.value == approx(max(line_fit([*runs, *old])[1] for runs in every))
    assert plan.rival_fit.tolist() == approx(line_fit([*plan.table.x, *old])[0])
    assert plan.proved_optimal and "best fit" in str(plan)


def test_an_earlier_run_can_part_models_that_match_on_the_candidates():
    problem = cd.Problem(CURVE, cd.Grid(x=[-1, 1]), LINE)
    with pytest.raises(cd.NotEstimableError, match="can match the model"):
        problem.solve()
    design = problem.solve(existing={"x": [0]}, runs=2)
    assert design.value == approx(line_fit([-1, 0, 1])[1])


def test_a_difference_at_one_of_many_candidates_is_found():
    model = cd.Nonlinear("a * max(0, 1 - abs(x - 7777))", {"a": 2})
    design = cd.Problem(model, cd.Grid(x=np.arange(20_000)), cd.TOptimal("1")).solve()
    assert design.value == approx(1) and design.weights[7777] == approx(0.5)


def test_the_rest_of_a_problem_works(tmp_path):
    problem = pickle.loads(pickle.dumps(cd.Problem(CURVE, GRID, LINE)))
    design = problem.solve()
    assert repr(problem) == "Problem(3 parameters, 9 candidates, criterion T)"
    assert cd.crosscheck(problem, ["vertex", lambda: design.weights]).agrees.all()
    drawn = cd.plots.sensitivity(problem, design).axes[0]
    assert drawn.get_ylabel() == "squared gap"
    assert max(drawn.lines[0].get_ydata()) == approx(design.value)
    problem.write_report(design, tmp_path / "design.html")
    assert "best fit" in (tmp_path / "design.html").read_text("utf-8")
    assert cd.Problem(CURVE, GRID).solve().rival_fit is None


def against(rival, model=CURVE, **options):
    return cd.Problem(model, GRID, cd.TOptimal(rival), **options)


PRIOR = cd.Prior({"a": [1, 2]})
REFUSALS = {
    "can match the model": lambda: against("exp(x) + exp(-x)").solve(),
    "must be a Nonlinear": lambda: cd.TOptimal(np.eye(9)),
    "In the rival: .*`z`": lambda: against("z"),
    "In the rival: .*NaN": lambda: against("log(x)"),
    "without a list": lambda: cd.Problem(CURVE, cd.Box(x=(0, 1)), LINE, constraints=cd.Bounds(0)),
    "same number of responses": lambda: against(cd.Nonlinear(["a", "a*x"], {"a": 1})),
    "only the rival has a variance": lambda: against(cd.Nonlinear("a*x", {"a": 1}, variance=2)),
    "cannot be a prior": lambda: against(cd.Nonlinear("a*x", PRIOR)),
    "needs one theta": lambda: against("x", cd.Nonlinear("a*x**2", PRIOR)),
    "mean at known parameters": lambda: against("x", "x + I(x**2)"),
    "or a GLM": lambda: against("x", cd.GLM("x", "poisson", [0, 1])),
    "mean is undefined": lambda: against("x", cd.Nonlinear("a*log(x)", {"a": 1})),
    "own criterion": lambda: cd.Compound([(1, "D"), (1, LINE)]),
    "scores a rival's fit": lambda: against("x").tradeoff("D"),
    "no efficiency floors": lambda: against("x", constraints=cd.EfficiencyAtLeast("D", 0.5)),
    "no Precision": lambda: against("x").exact(4, existing=cd.Precision({"a": 1})),
    "no blocks": lambda: against("x").exact(4, blocks=[2, 2]),
    "or strata": lambda: against("x").evaluate({"x": [-1, 0, 1], "block": [1, 1, 2]}),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_refusals(words):
    with pytest.raises(cd.DesignError, match=words):
        REFUSALS[words]()
