"""GLMs, nonlinear models and priors."""

import cvxpy as cp
import numpy as np
import pytest
from known import information, plain_optimum, value
from pytest import approx
from scipy import stats
from scipy.special import expit

import cvxdesign as cd

X = np.linspace(0.1, 2, 8)
ETA = 0.2 + 0.5 * X
WEIGHTS = {
    ("binomial", "logit"): expit(ETA) * expit(-ETA),
    ("binomial", "probit"): stats.norm.pdf(ETA) ** 2 / stats.norm.cdf(ETA) / stats.norm.sf(ETA),
    ("binomial", "cloglog"): np.exp(2 * ETA) / np.expm1(np.exp(ETA)),
    ("poisson", None): np.exp(ETA),
    ("poisson", "identity"): 1 / ETA,
    ("poisson", "sqrt"): 4 + 0 * ETA,
    ("gamma", None): ETA**-2,
    ("gamma", "log"): 1 + 0 * ETA,
    ("gaussian", None): 1 + 0 * ETA,
    ("gaussian", "log"): np.exp(2 * ETA),
}
THETA = {"a": 4.298, "e": 0.05884, "s": 21.8}
COMPARTMENTS = cd.Nonlinear("s*(exp(-e*t) - exp(-a*t))", THETA)
HOURS = cd.Box(t=(0, 48))


@pytest.mark.parametrize(("family", "link"), WEIGHTS)
def test_glm_weights(family, link):
    model = cd.GLM("x", family, {"x": 0.5, "Intercept": 0.2}, link)
    assert cd.Problem(model, cd.Grid(x=X)).regressors[:, 0] ** 2 == approx(WEIGHTS[family, link])


@pytest.mark.parametrize(
    ("link", "points"),
    [("logit", [-1.5434, 1.5434]), ("probit", [-1.1381, 1.1381]), ("cloglog", [-1.3377, 0.9796])],
)
def test_binary_designs_with_extreme_predictors(link, points):
    design = cd.Problem(cd.GLM("x", "binomial", [0, 1], link), cd.Box(x=(-1000, 1000))).solve()
    assert design.table["x"].tolist() == approx(points, abs=2e-3)


def test_a_poisson_mean_beyond_floating_point():
    design = cd.Problem(cd.GLM("x", "poisson", [0, 1]), cd.Grid(x=range(901))).solve()
    assert design.table["x"].tolist() == [898, 900] and design.converged


def test_the_compartmental_model():
    """Atkinson and others (1993)."""
    design = cd.Problem(COMPARTMENTS, HOURS).solve()
    assert design.table["t"].tolist() == approx([0.2288, 1.3886, 18.417], abs=5e-4)
    assert 3 * np.log(design.value) == approx(7.3887, abs=1e-4)
    for target, variance in (("s*(1/e - 1/a)", 2193.9), ("log(a/e)/(a - e)", 0.02814)):
        singular = cd.Problem(COMPARTMENTS, HOURS, cd.COptimal(target)).solve()
        assert 1 / singular.value == approx(variance, rel=1e-4) and len(singular.table) == 2


@pytest.mark.parametrize(
    "model",
    [
        cd.Nonlinear("V*x/(K + x)", {"V": 3, "K": 2}),
        cd.Nonlinear("E*x/(I + x) + 0*pi", {"E": 3, "I": 2}),
        cd.Nonlinear("S*x/(N + x)", {"S": 3, "N": 2}),
        cd.Nonlinear(lambda x, V, K: V * x / (K + x), {"V": 3, "K": 2}),
        cd.Nonlinear(
            lambda table, p: p["V"] * table["x"] / (p["K"] + table["x"]), {"V": 3, "K": 2}
        ),
        cd.Nonlinear(
            lambda x, V, K: V * x / (K + x),
            {"V": 3, "K": 2},
            jacobian=lambda x, V, K: [x / (K + x), -V * x / (K + x) ** 2],
        ),
    ],
)
def test_michaelis_menten(model):
    design = cd.Problem(model, cd.Box(x=(0, 10))).solve()
    assert design.table["x"].tolist() == approx([2 * 10 / (2 * 2 + 10), 10], abs=1e-3)


def test_a_narrow_peak_is_differenced_accurately():
    theta, space = {"c": 500.0, "s": 0.1}, cd.Grid(x=np.linspace(499.5, 500.5, 21))
    exact = cd.Problem(cd.Nonlinear("exp(-((x - c)/s)**2)", theta), space)
    differenced = cd.Problem(
        cd.Nonlinear(lambda x, c, s: np.exp(-(((x - c) / s) ** 2)), theta), space
    )
    assert differenced.regressors == approx(exact.regressors, abs=1e-7)
    assert "numerically" in differenced.solve().certificate.checked_over


@pytest.mark.parametrize(
    "mean", ["e0 + em*d**h/(k**h + d**h)", "e0 + em/(1 + (k/d)**h)", "e0 + em*expit(h*log(d/k))"]
)
@pytest.mark.parametrize("h", [0.3, 2])
def test_the_limit_at_dose_zero(mean, h):
    model = cd.Nonlinear(mean, {"e0": 1, "em": 2, "k": 10, "h": h})
    problem = cd.Problem(model, cd.Grid(d=[0, 1, 5, 20, 100]))
    assert problem.regressors[0].tolist() == [1, 0, 0, 0]
    assert problem.solve().table["d"].iloc[0] == 0


def test_a_limit_that_cancels():
    problem = cd.Problem(
        cd.Nonlinear("a*(1 - exp(-k*t))/t", {"a": 2, "k": 3}), cd.Grid(t=[0, 1, 2])
    )
    assert problem.regressors[0] == approx([3, 2])


def test_responses_and_variances():
    theta, space = {"a": 2.0, "k": 1.0}, cd.Grid(x=X)
    gradients = np.array([[np.exp(-X), -2 * X * np.exp(-X)], [X, 0 * X]]).transpose(2, 0, 1)
    sigma = np.array([[1, 0.6], [0.6, 4]])
    for variance, covariances in (
        (sigma, [sigma] * 8),
        (["mean**2", lambda x: 1 + x], [np.diag([4 * np.exp(-2 * x), 1 + x]) for x in X]),
    ):
        rows = cd.Problem(
            cd.Nonlinear(["a*exp(-k*x)", "a*x"], theta, variance=variance), space
        ).regressors
        assert rows.swapaxes(1, 2) @ rows == approx(
            gradients.swapaxes(1, 2) @ np.linalg.inv(covariances) @ gradients
        )


def test_i_and_g_concern_the_predicted_mean():
    F, p = np.column_stack([1 + 0 * X, X]), expit(ETA)
    for criterion, summary in (("I", np.mean), ("G", np.max)):
        design = cd.Problem(cd.GLM("x", "binomial", [0.2, 0.5]), cd.Grid(x=X), criterion).solve()
        variances = (p * (1 - p)) ** 2 * ((F @ np.linalg.inv(design.information)) * F).sum(axis=1)
        assert design.value == approx(2 / summary(variances))


def test_the_bayesian_logistic_design():
    """From the examples of ICAOD."""
    prior = cd.Prior.uniform(16, a=(-3, 3), b=(0.1, 2))
    model = cd.Nonlinear("expit(b*(x - a))", prior, variance="mean*(1 - mean)")
    design = cd.Problem(model, cd.Box(x=(-3, 3))).solve()
    assert design.table["x"].tolist() == approx([-3, -1.208, 0, 1.208, 3], abs=2e-3)
    assert design.weights == approx([0.2470, 0.1831, 0.1399, 0.1831, 0.2470], abs=3e-4)
    assert 2 * np.log(design.value) == approx(-3.930567, abs=1e-5)


def test_quadrature_priors_have_the_right_moments():
    for prior, mean, variance in (
        (cd.Prior.uniform(3, a=(1, 4), b=7), 2.5, 0.75),
        (cd.Prior.normal(3, a=(1, 4), b=7), 1, 16),
    ):
        a = prior.points["a"]
        assert (prior.weights @ a, prior.weights @ (a - mean) ** 2) == approx((mean, variance))
        assert (prior.points["b"] == 7).all()


@pytest.mark.parametrize("seed", range(3))
def test_bounds_under_a_prior_never_overstate(seed):
    rng = np.random.default_rng(seed)
    x, thetas, masses = (
        np.linspace(-3, 3, 15),
        rng.normal([0, 1], 0.7, (3, 2)),
        rng.dirichlet(np.ones(3)),
    )
    F = np.column_stack([1 + 0 * x, x])
    each = [F * np.sqrt(p * (1 - p))[:, None] for p in expit(thetas @ F.T)]
    optima = np.array(
        [value(G, plain_optimum(15, lambda w, G=G: cp.log_det(information(G, w)))) for G in each]
    )

    def logs(w):
        return cp.hstack([cp.log_det(information(G, w)) / 2 for G in each])

    model = cd.GLM("x", "binomial", cd.Prior(thetas, masses))
    for criterion, goal, score in (
        ("D", lambda w: masses @ logs(w), lambda v: np.prod(v**masses)),
        (cd.WorstCase(), lambda w: cp.min(logs(w) - np.log(optima)), lambda v: min(v / optima)),
    ):
        problem, tried = cd.Problem(model, cd.Grid(x=x), criterion), rng.dirichlet(np.ones(15), 3)
        best, *others = (
            score(np.array([value(G, w) for G in each])) for w in [plain_optimum(15, goal), *tried]
        )
        assert problem.solve().value == approx(best, rel=1e-5) == problem.solve("conic").value
        for w, reached in zip(tried, others):
            assert (
                reached / best - 1e-4 < problem.certify(w).efficiency_bound <= reached / best + 1e-7
            )


@pytest.mark.parametrize(
    ("message", "model"),
    [
        (
            "`u`, `v` are not identified",
            lambda: cd.Nonlinear("u*v*exp(-k*x)", {"u": 1, "v": 2, "k": 1}),
        ),
        (
            "`u`, `v` are not identified",
            lambda: cd.Nonlinear(
                lambda x, u, v, k: u * v * np.exp(-k * x), {"u": 1.3, "v": 2.1, "k": 1}
            ),
        ),
        ("does not change with `b`", lambda: cd.Nonlinear("a*x", {"a": 1, "b": 1})),
        ("`z`", lambda: cd.Nonlinear("a*z", {"a": 1})),
        ("both a parameter and a factor", lambda: cd.Nonlinear("x", {"x": 1})),
        ("not allowed", lambda: cd.Nonlinear("a*x.real", {"a": 1})),
        ("is NaN at row 0", lambda: cd.Nonlinear("sqrt(a*x - 1)", {"a": 1})),
        ("variance must be positive", lambda: cd.Nonlinear("a*x", {"a": 1}, variance="x - 1")),
        ("one for each of its 2", lambda: cd.GLM("x", "poisson", [1])),
        ("family", lambda: cd.GLM("x", "weibull", [1, 1])),
        ("link", lambda: cd.GLM("x", "poisson", [1, 1], "logit")),
        ("linear predictor", lambda: cd.GLM("x", "gamma", [-1, 1])),
        ("negative", lambda: cd.GLM("x", "poisson", cd.Prior([[0, 1], [0, 2]], [1, -1]))),
    ],
)
def test_bad_models(message, model):
    with pytest.raises(cd.DesignError, match=message):
        cd.Problem(model(), cd.Grid(x=X)).solve()


def test_information_matrices_take_names():
    matrices = [np.diag([4.0, 0]), np.diag([0, 1.0])]
    problem = cd.Problem(cd.Information(matrices, ["rate", "size"]), criterion=cd.COptimal("size"))
    assert problem.parameters == ["rate", "size"] and problem.solve().weights[1] > 0.999999
    for names, message in [("ab", "list of names"), (["a"], "1 names for"), (["a", "a"], "Two")]:
        with pytest.raises(cd.DesignError, match=message):
            cd.Information(matrices, names)


def test_relative_standard_errors():
    """At x = 0 and 1, a*exp(b*x) has var(a) = 1 and var(b) = (1 + exp(-2b)) / a^2."""
    runs = {"x": [0, 1]}
    report = cd.Problem(cd.Nonlinear("a*exp(b*x)", {"a": 4, "b": -0.5}), runs).evaluate(runs)
    expected = {"a": 1 / 4, "b": np.sqrt(1 + np.e) / 4 / 0.5}
    assert report.relative_standard_errors.to_dict() == pytest.approx(expected)
    assert "relative" in repr(report)
    assert cd.Problem("x", runs).evaluate(runs).relative_standard_errors is None
