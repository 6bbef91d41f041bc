"""Bounds on regions: what is proved, what says that it is not, and what the search must find."""

import os
import warnings

import numpy as np
import pytest
from known import QUADRATIC, SURFACE
from pytest import approx
from scipy.special import expit

import cvxdesign as cd

TRIALS = int(os.environ.get("CVXDESIGN_TRIALS", "150"))
N, LINE, SQUARE = cd.Nonlinear, cd.Box(x=(-1, 1)), cd.Box(x=(-1, 1), y=(-1, 1))
SATURATION, DOSES = ("V*x / (K + x)", {"V": 1, "K": 2}), cd.Box(x=(0, 16))
LINE_SHAPE = "b + a*exp(-(x - mu)**2 / (2*s**2))"


def as_callable(mean, theta, factors="x"):
    names = {"exp": np.exp, "min": np.minimum, "max": np.maximum}
    return N(eval(f"lambda {', '.join([*factors, *theta])}: {mean}", names), theta)


# The mean, theta and the range, with the optimal points or value from a closed form.
CURVES = {
    "wide range": (*SATURATION, (0, 1e10), [2, 1e10]),
    "molar units": (
        "d + (a - d) / (1 + (x/c)**b)",
        {"a": 2, "d": 0.1, "c": 1e-12, "b": 1},
        (0, 1e-3),
        [0, 1e-12 * np.exp(-1.04363), 1e-12 * np.exp(1.04363), 1e-3],
    ),
    "jump in the gradient": ("a + b*min(x, x0)", {"a": 1, "b": 2, "x0": 37}, (0, 90), [0, 37, 90]),
    "two widths": (
        "b + a*exp(-(x - 1000)**2/200) + c*exp(-(x - 1601)**2/0.02)",
        {"a": 1, "b": 1, "c": 1},
        (400, 4000),
        [400, 1000, 1601],
    ),
    "two time scales": (
        "a*exp(-x/u) + b*exp(-x/v)",
        {"a": 1, "b": 1, "u": 2e-4, "v": 2e-12},
        (0, 1e-3),
        4.598e6,
    ),
    "narrow line": (LINE_SHAPE, {"b": 1, "a": 5, "mu": 1601, "s": 0.6}, (400, 4000), 1.886346),
    "line by a node": (LINE_SHAPE, {"b": 1, "a": 5, "mu": 1001.4, "s": 0.6}, (400, 4000), 1.886346),
    "fast decay": ("a*exp(-k*x)", {"a": 1, "k": 3e9}, (0, 1), [0, 1 / 3e9]),
}


@pytest.mark.parametrize("make", [N, as_callable])
@pytest.mark.parametrize("name", CURVES)
def test_curves_at_any_scale(name, make):
    mean, theta, ends, right = CURVES[name]
    design = cd.Problem(make(mean, theta), cd.Box(x=ends)).solve()
    assert design.converged and design.certificate.proved == (make is N)
    if isinstance(right, list):
        assert design.table["x"].tolist() == approx(right, rel=1e-4, abs=0)
    else:
        assert design.value == approx(right, rel=2e-4 if right > 10 else 1e-6)


@pytest.mark.parametrize(("centre", "reach"), [(0, 1e5), (0, 1e6), (1234, 1e7)])
def test_a_logistic_curve_in_a_wide_range(centre, reach):
    design = cd.Problem(
        cd.GLM("x", "binomial", [-centre, 1]), cd.Box(x=(-reach, 3 * reach))
    ).solve()
    assert (design.table["x"] - centre).tolist() == approx([-1.5434, 1.5434], abs=2e-4)
    assert design.certificate.proved


def test_the_support_lands_on_a_kink():
    design = cd.Problem("x + I((x > 65)*(x - 65))", cd.Box(x=(0, 110))).solve()
    assert design.table["x"].tolist() == [0, 65, 110] and design.certificate.proved


@pytest.mark.parametrize("term", ["I(x > 0)", "I(x == 0)", "I(x >= 0)"])
def test_a_comparison_at_the_end_of_a_range(term):
    problem = cd.Problem(f"0 + x + {term}", cd.Box(x=(0, 1)))
    design = problem.solve()
    assert design.certificate.proved and design.value == approx(0.5)
    assert (design.table["x"][0] > 0) == (term == "I(x > 0)")


@pytest.mark.parametrize("make", [N, lambda mean, theta: as_callable(mean, theta, "xy")])
def test_the_search_slides_along_a_face(make):
    theta = {"V": 1, "K": 2.27, "Ki": 0.0351, "Ku": 0.00567}
    model = make("V*x / (K*(1 + y/Ki) + x*(1 + y/Ku))", theta)
    table = cd.Problem(model, cd.Box(x=(0, 146), y=(0, 4720))).solve().table
    assert table.query("y == 0")["x"].tolist() == approx(
        [2.27 * 146 / (2 * 2.27 + 146), 146], rel=1e-4
    )


def test_many_peaks():
    formula = "x + I(sin(1710*x)) + I(cos(1710*x)) + I(sin(2343*x))"
    design = cd.Problem(formula, cd.Box(x=(0, 1)), "A").solve()
    on_grid = cd.Problem(formula, cd.Grid(x=np.linspace(0, 1, 40_001)), "A").solve()
    assert design.certificate.proved and design.value >= on_grid.value


def test_a_thin_region():
    band = cd.Box(x=(-1, 1), y=(-1, 1), where="abs(y - x**2 + 0.3) <= 0.0089")
    x = np.tile(np.linspace(-1, 1, 2001), 2)
    edges = {"x": x, "y": x**2 - 0.3 + np.repeat([-0.0089, 0.0089], 2001)}
    design = cd.Problem(SURFACE, band, "A").solve()
    assert (
        design.certificate.proved and design.value >= cd.Problem(SURFACE, edges, "A").solve().value
    )


def test_a_peak_that_only_the_proof_can_find():
    """The slope is identified without it, and no sample would land on it."""
    formula = "I(x + 3*exp(-((x - 0.123456)**2 + (y - 0.654321)**2) * 1e10))"
    problem = cd.Problem(formula, SQUARE)
    assert problem.solve().value == approx(4.123456 / 2, rel=1e-5)
    ends = {"x": [-1, 1], "y": [0, 0]}
    assert problem.certify(ends).efficiency_bound == approx(2 / 4.123456, rel=1e-5)
    assert problem.evaluate(ends).efficiency_bound == approx(2 / 4.123456, rel=1e-5)
    assert problem.exact(2).value == approx(4.123456 / 2, rel=1e-5)
    assert cd.Problem(formula, SQUARE, "G").certify(ends).value == approx(
        2 / (1 + 3.123456**2), rel=1e-5
    )


def test_a_parameter_that_no_sample_would_identify():
    model = N("a + b*exp(-((x - 0.123456)**2 + (y - 0.654321)**2) * 1e10)", {"a": 1, "b": 1})
    assert cd.Problem(model, SQUARE).solve().value == approx(0.5)


PRIOR = cd.Prior.uniform(3, V=1, K=(1, 4))
LEVELS = cd.Box(x=(-1, 1), k=["a", "b", "c"], z=[1, 4], where="k != 'c' or x <= 0.5")
BLENDS = cd.Mixture(a=(0, 0.7), b=(0.1, 1), c=(0, 1), where="a + 2*b <= 1.5")
LINKS = [
    *(("binomial", link) for link in ("logit", "probit", "cloglog")),
    *(("poisson", link) for link in ("log", "identity", "sqrt")),
    *(
        (family, link)
        for family in ("gamma", "gaussian")
        for link in ("inverse", "log", "identity")
    ),
]
PROVABLE = {
    "poly and levels": (
        "poly(x, 3) + C(k, contr.sum):scale(x**4) + log(z) + I(x*(k == 'a'))",
        LEVELS,
    ),
    "computed levels": ("0 + x:C(x > 0.2) + np.where(x < 0, 1, x) + I(x % 0.7)", LINE),
    "B-splines": ("bs(x, df=5) + bs(y, knots=[0.2], degree=1)", SQUARE),
    "cubic splines": ("0 + cr(x, df=4) + exp(x):cc(x, df=3)", LINE),
    "mixture": ("0 + (a + b + c)**2", BLENDS),
    "disc": (SURFACE, cd.Box(x=(-1, 1), y=(-1, 1), where="x^2 + y^2 <= 1")),
    "three factors": (
        cd.GLM("x + y + z", "binomial", [0.5, 1, 2, -1]),
        cd.Box(**dict.fromkeys("xyz", (-3, 3))),
    ),
    **{f"{family} {link}": (cd.GLM("x", family, [1.2, 1], link), LINE) for family, link in LINKS},
    "dose zero": (N("e + E*x^h / (K^h + x^h)", {"e": 1, "E": 1, "K": 2, "h": 0.7}), DOSES),
    "inverted": (N("d + a / (1 + (c/x)^b)", {"a": 2, "d": 0.1, "c": 3, "b": 2}), DOSES),
    "clipped": ("x + np.clip(x, 0, None) + np.clip(x, a_min=-0.5, a_max=0.5)", LINE),
    "partly undefined": (SURFACE, cd.Box(x=(-1, 1), y=(-1, 1), where="sqrt(x) + y <= 1")),
    "Arrhenius": (N("a*exp(-b/x)", {"a": 1, "b": 2}), DOSES),
    "Gompertz": (N("a*exp(-b*exp(-c*x))", {"a": 1, "b": 2, "c": 9}), cd.Box(x=(-200, 200))),
    "lag": (N("a*max(x - t, 0)*exp(-abs(x - 5))", {"a": 1, "t": 2.2}), DOSES),
    "uncertain kink": (N("V*min(x, K)", PRIOR), DOSES),
    "responses": (N([SATURATION[0], "K*x"], PRIOR, variance=["0.1 + mean^2", 4]), DOSES, "G"),
    "covariance": (N([SATURATION[0], "K*x"], SATURATION[1], variance=[[2, 1], [1, 3]]), DOSES),
    "worst case": (N(SATURATION[0], PRIOR), DOSES, cd.WorstCase()),
    "singular": (QUADRATIC, LINE, cd.COptimal([1, 1 / 7, 1 / 49])),
    **{letter: (SURFACE, SQUARE, letter) for letter in "AEIG"},
    "maximin": (QUADRATIC, LINE, cd.Maximin(["D", "E"])),
    "compound": (cd.GLM("x", "poisson", [0, 1]), LINE, cd.Compound([(1, "G"), (1, "A")])),
}


@pytest.mark.parametrize("name", PROVABLE)
def test_what_is_proved_by_default(name):
    design = cd.Problem(*PROVABLE[name]).solve()
    assert design.certificate.proved and design.optimality == "searched"
    assert design.certificate.proved_bound == design.efficiency_bound >= 0.999999
    assert "at least 0.999999" in str(design) and "not proved" not in str(design)


def test_floors_methods_plans_and_reports_use_the_proof():
    floored = cd.Problem(QUADRATIC, LINE, constraints=cd.EfficiencyAtLeast("A", 0.95))
    problem = cd.Problem(N(*SATURATION), DOSES)
    assert floored.solve().certificate.proved and problem.solve("atwood").certificate.proved
    assert problem.certify({"x": [1, 16]}).proved and problem.evaluate({"x": [1, 16]}).bound_proved
    assert problem.exact(4).proved_optimal
    assert problem.exact(6, blocks=[3, 3], existing={"x": [5]}).bound_proved


def test_a_callable_says_that_it_is_not_proved():
    problem = cd.Problem(as_callable(*SATURATION), DOSES)
    design, plan = problem.solve(), problem.exact(4)
    title = cd.plots.sensitivity(problem, design).axes[0].get_title()
    for text in map(str, (design, plan, problem.evaluate(plan), problem.certify(design), title)):
        assert "by a search, not proved" in text and "at least" not in text
    assert not (design.certificate.proved or plan.bound_proved or plan.proved_optimal)
    with pytest.warns(cd.ConvergenceWarning, match="proof is unfinished.*can be enclosed"):
        assert problem.solve(prove=True).optimality == "searched"


def test_lists_are_proved_unless_they_are_differenced():
    grid = cd.Grid(x=range(9))
    assert cd.Problem(N(*SATURATION), grid).solve(prove=True).certificate.proved
    differenced = cd.Problem(as_callable(*SATURATION), grid).solve()
    assert not differenced.certificate.proved and "by differences, not proved" in str(differenced)


def test_a_proof_that_gets_part_of_the_way_and_one_that_goes_on():
    names = "abcde"
    formula = f"({' + '.join(names)})**2 + " + " + ".join(f"I({name}**2)" for name in names)
    problem = cd.Problem(formula, cd.Box(**dict.fromkeys(names, (-1, 1))))
    brief, whole = problem.solve(), problem.solve(prove=True)
    assert not brief.certificate.proved and 0 < brief.certificate.proved_bound < 0.999
    assert "by a search, not proved (at least 0." in str(brief)
    assert whole.certificate.proved and whole.optimality == "global"
    with pytest.warns(cd.ConvergenceWarning) as caught:
        assert problem.solve(prove=True, time_limit=0).optimality != "global"
    assert "proof is unfinished: the time limit" in str(caught[-1].message)


def random_curve(rng):
    """A mean, theta, a range, the gradient by hand, and a grid that is dense at the features."""
    end = 10 ** rng.uniform(-6, 8)
    at, width = rng.uniform(0.1, 0.9) * end, end * 10 ** rng.uniform(-6, -1)
    scale, h = end * 10 ** rng.uniform(-10, 0), rng.uniform(0.5, 4)

    def hill(x):
        logs = np.log(np.maximum(x / scale, 1e-200))
        bell = expit(h * logs) * expit(-h * logs)
        return [x**0, expit(h * logs), -h / scale * bell, logs * bell]

    def line(x):
        u = (x - at) / width
        return [x**0, x, np.exp(-(u**2)), 2 * u / width * np.exp(-(u**2))]

    def step(x):
        u = (x - at) / width
        return [x**0, expit(u), -expit(u) * expit(-u) / width]

    decay = lambda x: np.exp(-x / scale)  # noqa: E731
    curves = [
        ("a*x / (K + x)", {"a": 1, "K": scale}, lambda x: [x / (scale + x), -x / (scale + x) ** 2]),
        ("e + a*x**h / (K**h + x**h)", {"e": 1, "a": 1, "K": scale, "h": h}, hill),
        (
            "e + a*exp(-x/u)",
            {"e": 1, "a": 1, "u": scale},
            lambda x: [x**0, decay(x), x / scale**2 * decay(x)],
        ),
        (f"e + b*x + a*exp(-((x - m)/{width})**2)", {"e": 1, "b": 1 / end, "a": 1, "m": at}, line),
        (f"e + a / (1 + exp(-(x - m)/{width}))", {"e": 1, "a": 1, "m": at}, step),
        (
            "e + b*min(x, m)",
            {"e": 1, "b": 1 / end, "m": at},
            lambda x: [x**0, np.minimum(x, at), (x > at) / end],
        ),
        (
            f"e + a*exp(-max(x - m, 0)/{width})",
            {"e": 1, "a": 1, "m": at},
            lambda x: [
                x**0,
                (fall := np.exp(-np.maximum(x - at, 0) / width)),
                (x >= at) * fall / width,
            ],
        ),
    ]
    near = (
        at + np.outer([-1, 1], np.r_[np.linspace(0, 8, 4000), np.geomspace(1e-8, 40, 500)]) * width
    )
    grid = np.r_[np.linspace(0, end, 2001), scale * np.geomspace(1e-4, 1e4, 8000), near.ravel()]
    return *curves[rng.integers(len(curves))], end, grid[(grid >= 0) & (grid <= end)]


def overstatement(seed, make):
    """Whether the bound is proved, and by how much it exceeds the efficiency on a dense grid."""
    rng = np.random.default_rng(seed)
    mean, theta, gradient, end, grid = random_curve(rng)
    criterion = "DDA"[rng.integers(3)] if len(theta) < 4 else "D"
    with warnings.catch_warnings(action="ignore", category=cd.ConvergenceWarning):
        design = cd.Problem(make(mean, theta), cd.Box(x=(0, end)), criterion).solve()
        x = np.r_[design.table["x"], grid]
        dense = cd.Problem(np.column_stack(gradient(x)), criterion=criterion)
        ours = dense.certify(np.r_[design.weights, 0 * grid]).value
        return design.certificate.proved, design.efficiency_bound - ours / dense.solve().value


@pytest.mark.parametrize("seed", range(TRIALS // 5))
def test_a_proved_bound_holds_on_a_dense_grid(seed):
    proved, excess = overstatement(seed, N)
    assert proved and excess < 1e-9


@pytest.mark.parametrize("seed", range(TRIALS // 15))
def test_the_search_holds_by_itself(seed):
    proved, excess = overstatement(seed, as_callable)
    assert not proved and excess < 1e-6


@pytest.mark.parametrize("test", ["sqrt(x) >= 0", "log(x) < 5", "arcsin(4*x - 3) < 5"])
def test_a_comparison_with_nan_is_false(test):
    formula = f"I(x + np.where({test}, 0, 9*exp(-((x + 0.3137)/1e-7)**2)))"
    certificate = cd.Problem(formula, LINE).solve().certificate
    assert certificate.proved and certificate.value == approx((10 - 0.3137) / 2, rel=1e-5)


def test_an_alternative_that_is_undefined_does_not_hide_the_other():
    design = cd.Problem("x", cd.Box(x=(-1, 1), where="x <= 0 or sqrt(x) >= 0.5")).solve()
    assert design.table["x"].tolist() == [-1, 1] and design.certificate.proved


def test_a_single_point_is_no_pole():
    design = cd.Problem("x + I(x == 0)", LINE).solve()
    assert design.table["x"].tolist() == [-1, 0, 1] and design.certificate.proved


def test_a_callable_with_a_kink_that_two_parameters_move():
    mean, theta = (
        "a + b*min(x + k*y, m) + c*y*(5 - y)",
        {"a": 1, "b": 2, "m": 3.1, "k": 0.67, "c": 1},
    )
    box = cd.Box(x=(0, 10), y=(0, 5))
    design = cd.Problem(as_callable(mean, theta, "xy"), box).solve()
    exact = cd.Problem(N(mean, theta), box).certify(design)
    assert exact.proved and exact.efficiency_bound > 0.999998
    assert design.value == approx(exact.value, rel=1e-6)
