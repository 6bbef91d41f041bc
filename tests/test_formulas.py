"""Formulas and expressions: their names, their levels, their limits, and rows that stand alone."""

import unicodedata

import dask.array as da
import formulaic
import numpy as np
import pandas as pd
import pytest
from known import LINE, polynomial
from pytest import approx

import cvxdesign as cd

MICRO, MU = "\u00b5", "\u03bc"


@pytest.mark.parametrize(
    ("term", "levels"),
    [
        ("I(x/x.max())", [1, 2, 3]),
        ("sqrt(x - x.min())", [1, 2, 3]),
        ("I(x/np.abs(x).max())", [-1, 1]),
        ("I(x / np.maximum(np.max(x), 1))", [0, 1]),
        ("I(x > np.median(x))", [1, 2, 3, 4]),
        ("np.cumsum(x)", [0, 1, 2]),
        ("I(x / len(x))", [1, 2]),
        ("I(x / (x @ x))", [1, 2]),
        ("center(x - x.min())", [1, 2, 3]),
        ("np.gradient(x**3)", LINE),
        ("I(x / np.sort(x)[-2])", LINE),
    ],
)
def test_a_formula_may_not_read_other_rows(term, levels):
    with pytest.raises(cd.DesignError, match="other rows"):
        cd.Problem(f"{term} + z", cd.Grid(z=[0, 1], x=levels))


@pytest.mark.parametrize("term", ["I(x/3)", "scale(x)", "np.where(x > 0, x, 0)", "x.astype(int)"])
def test_what_replaces_it_scores_a_table_rightly(term):
    problem = cd.Problem(f"{term} + z", cd.Grid(z=[0, 1], x=[1, 2, 3]))
    runs = cd.Grid(z=[0, 1], x=[1, 2]).to_frame()
    assert problem.evaluate(runs).efficiency_bound == approx(0.25 ** (1 / 3))


def test_a_callable_may_neither_read_other_rows_nor_change():
    doses, outside = cd.Grid(x=[1, 2, 3]), {"power": 1}
    with pytest.raises(cd.DesignError, match="other rows"):
        cd.Problem(cd.Nonlinear(lambda x, a: a * x / x.max(), {"a": 1}), doses)
    with pytest.raises(cd.DesignError, match="other rows"):
        cd.Problem(cd.Nonlinear("a*x", {"a": 1}, variance=lambda x: x / x.mean()), doses)
    problem = cd.Problem(cd.Nonlinear(lambda x, a: a * x ** outside["power"], {"a": 1}), doses)
    outside["power"] = 2
    with pytest.raises(cd.DesignError, match="changed since"):
        problem.evaluate({"x": [3]})


def test_differences_suit_each_row_alone():
    def peak(x, at, height):
        return height * np.exp(-(((x - at) / 0.01) ** 2)) + at * x / 1e3

    x = np.array([100, 499.99, 500.004, 500.3, 900])
    bump = np.exp(-(((x - 500) / 0.01) ** 2))
    exact = np.column_stack([2e4 * (x - 500) * bump + x / 1e3, bump])
    model = cd.Nonlinear(peak, {"at": 500, "height": 1})
    problem = cd.Problem(model, {"x": x})
    together = problem.regressors
    assert together == approx(exact, rel=1e-8, abs=1e-9)
    alone = problem.evaluate({"x": x[:2]}).value
    assert alone == approx(abs(np.linalg.det(together[:2])) / 2, rel=1e-13)


@pytest.mark.parametrize(
    "masked",
    [
        lambda rows: rows,
        list,
        lambda rows: da.from_array(rows, chunks=(5, 3), asarray=False),
    ],
)
def test_a_mask_is_refused(masked):
    rows = np.ma.masked_array(polynomial(2), np.arange(63).reshape(21, 3) == 61)
    with pytest.raises(cd.DesignError, match="NaN at row 20, column 1"):
        cd.Problem(masked(rows))
    with pytest.raises(cd.DesignError, match="NaN"):
        cd.Problem(polynomial(2)).evaluate(masked(rows))


def test_a_callable_s_mask_is_refused():
    model = cd.Nonlinear(lambda x, a: a * np.ma.log(x), {"a": 1})
    with pytest.raises(cd.DesignError, match="NaN.*x = 0"):
        cd.Problem(model, cd.Grid(x=[0, 1, 2]))


@pytest.mark.parametrize(
    "other", [unicodedata.normalize("NFD", "café"), "\x1b[31mcafé\x1b[0m", "café_x000D_\n"]
)
@pytest.mark.parametrize("kind", [list, pd.Categorical])
def test_two_spellings_are_one_level(other, kind):
    problem = cd.Problem("0 + k", {"k": kind(["bar", other, "café"])})
    assert sorted(problem.parameters) == ["k[bar]", "k[café]"]
    assert problem.evaluate({"k": ["bar", "bar", "café", other]}).efficiency == approx(1)
    assert len(cd.Grid(k=kind(["bar", other]), where="k == 'café'")) == 1
    region = cd.Problem("k + x", cd.Box(x=(0, 1), k=kind(["bar", "café"])))
    assert region.certify({"x": [0, 1, 0, 1], "k": ["bar", "bar", other, other]}).value > 0


def test_numeric_levels_match_to_rounding_and_no_further():
    problem = cd.Problem("C(x)", {"x": [0, 1e-20, 0.3, 0.1 + 0.2, 1]})
    assert len(problem.parameters) == 4
    assert problem.evaluate({"x": [0, 1e-20, 0.3 + 1e-15, 1]}).efficiency == approx(1)
    for stranger in (0.3001, 5e-20):
        with pytest.raises(cd.DesignError, match="Unknown level"):
            problem.evaluate({"x": [stranger]})


@pytest.mark.filterwarnings("ignore:Data has categories outside")
@pytest.mark.parametrize("term", ["C(np.floor(x))", "C(np.where(x < 2, x < 1, 'far'))"])
def test_a_new_level_of_a_computed_factor_is_refused(term):
    problem = cd.Problem(term, {"x": [0.5, 1.5]})
    assert problem.evaluate({"x": [0.2, 1.2]}).efficiency == approx(1)
    with pytest.raises(cd.DesignError, match="Unknown level.*row 1"):
        problem.evaluate({"x": [0.2, 2.2]})


def test_parameters_have_distinct_names():
    table = pd.DataFrame({"k": ["a", "v1", "v1.0", "v 1", "a"], "Intercept": [0, 0, 0, 0, 1]})
    names = cd.Problem("k + Intercept", table).parameters
    assert names == ["Intercept", "k[T.v 1]", "k[T.v1]", "k[T.v1.0]", "Intercept #2"]
    for row, name in ((1, "k[T.v1]"), (2, "k[T.v1.0]"), (3, "k[T.v 1]")):
        assert cd.Problem("k", table, cd.COptimal(name)).solve().weights[row] == approx(0.5)
    assert cd.Problem("C(x)", {"x": [1, 2]}).parameters[1] == "C(x)[T.2]"
    assert cd.Problem("k", {"k": ["a", "v2.0"]}, cd.COptimal("k[T.v2]")).solve().converged


@pytest.mark.parametrize("written", [MICRO, MU])
@pytest.mark.parametrize("named", [MICRO, MU])
def test_the_micro_sign(written, named):
    theta, doses = {f"{named}max": 1, "K": 2}, cd.Box(S=(0, 16))
    for mean in (f"{written}max*S/(K+S)", eval(f"lambda S, {written}max, K: {written}max*S/(K+S)")):
        table = cd.Problem(cd.Nonlinear(mean, theta), doses).solve().table
        assert table["S"].tolist() == approx([1.6, 16], abs=1e-3)
    grid = cd.Grid(**{named: [0, 1, 2]}, where=f"{written} < 2")
    assert cd.Problem(written, grid).parameters == ["Intercept", named] and len(grid) == 2


def test_a_tilde_splits_only_at_the_top():
    rows = cd.Problem("y ~ x + I(~(x > 0))", {"x": [-1, 0, 1, 2]}).regressors
    assert rows[:, 2].tolist() == [1, 1, 0, 0]
    assert cd.Problem("y ~ .", {"x": [0, 1, 2], "y": [3, 1, 4]}).parameters == ["Intercept", "x"]


def test_exp10_is_ten_to_the_power():
    assert cd.Problem("0 + exp10(x)", {"x": [0, 2]}).regressors.ravel().tolist() == [1, 100]


@pytest.mark.parametrize(
    ("mean", "gradient"),
    [
        ("a*min(max(x, b), 0.5)", lambda x: [np.clip(x, 0.15, 0.5), 2.0 * (x < 0.15)]),
        ("a*(x % b)", lambda x: [x % 0.15, -2 * np.floor(x / 0.15)]),
        ("a*abs(log(x/b))", lambda x: [np.abs(np.log(x / 0.15)), -2 * np.sign(x - 0.15) / 0.15]),
    ],
)
def test_means_with_corners(mean, gradient):
    x = np.linspace(0.01, 0.91, 10)
    rows = cd.Problem(cd.Nonlinear(mean, {"a": 2, "b": 0.15}), {"x": x}).regressors
    assert rows == approx(np.column_stack(gradient(x)))


@pytest.mark.parametrize("mean", ["a*log(x, base=2)", "a*exp('x')", "a*x*9**9**9", "a*[x]"])
def test_means_that_are_refused(mean):
    with pytest.raises(cd.DesignError):
        cd.Problem(cd.Nonlinear(mean, {"a": 1}), {"x": [1, 2]})


def test_membership_is_judged_row_by_row():
    assert len(cd.Grid(x=[0, 1, 2], y=[1, 5], where="x in [y, 0]")) == 3


def test_splines_reach_the_whole_space():
    cut = cd.Box(x=(0, 1), z=(0, 1), where="x + z <= 0.75")
    fine = cd.Grid(x=np.linspace(1, 2, 600), z=np.linspace(1, 2, 600))
    assert cd.Problem("bs(x, df=4) + z", cut).solve().converged
    assert cd.Problem("bs(x*z, df=4)", fine).solve().converged


def summed(count):
    return " + ".join(f"x{j}" for j in range(count))


MANY = {f"x{j}": [0.0, 1.0] for j in range(2000)}
LABELS = {name: np.arange(100_000) % 97 for name in "abc"} | {"x": np.arange(100_000)}
TWO_LEVELS = {name: ["u", "v"] for name in MANY}


@pytest.mark.parametrize(
    ("formula", "table"),
    [
        (f"({summed(15)})**6", MANY),
        (f"({summed(40)})**40", MANY),
        (summed(40).replace("+", "*"), MANY),
        (f"({summed(900)}):({summed(900)})", MANY),
        (".", MANY),
        ("+".join(f"I(x**{j})" for j in range(20_000)), LABELS),
        (summed(501), MANY),
        (summed(40).replace("+", ":"), TWO_LEVELS),
        ("C(a)*C(b)*C(c)", LABELS),
        ("C(x + a)", LABELS),
        ("poly(x, 10**6)", LABELS),
        ("bs(x, df=400):bs(a, df=400)", LABELS),
    ],
    ids=range(12),
)
def test_a_huge_formula_is_refused_before_it_is_built(formula, table, monkeypatch):
    monkeypatch.setattr(formulaic.SimpleFormula, "get_model_matrix", None)
    with pytest.raises(cd.DesignError, match="limit is 500"):
        cd.Problem(formula, table)


@pytest.mark.parametrize(
    "formula", ["(a + b + c)**3", "(a*b + c)**2 - a", "(a + b)*(c + k)", "0 + k/a + (c + b):k"]
)
def test_terms_are_those_of_formulaic(formula):
    table = cd.Grid(a=[1, 2], b=[1, 3], c=[1, 5], k=["u", "v"]).to_frame()
    theirs = formulaic.model_matrix(formula, table)
    ours = cd.Problem(formula, table)
    assert ours.parameters == list(theirs.columns) and (ours.regressors == theirs.to_numpy()).all()


def test_a_high_power_of_few_terms_is_small():
    assert len(cd.Problem("(a + b + c)**99999999", cd.Grid(a=LINE, b=LINE, c=LINE)).parameters) == 8


def test_an_endless_power_is_refused():
    with pytest.raises(cd.DesignError, match="too large"):
        cd.Problem("I(x + 9**9**9)", {"x": [0, 1]})


def decay(t, a, b, k):
    return b + a * np.exp(-k * t)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("a", "b", "k", "end"),
    [
        (1, 5e-17, 0.2, 24),
        (1, 1e-13, 0.2, 24),
        (1e9, 1e-5, 0.2, 24),
        (1, 1, 0, 24e6),
        (1, 1, 1e-15, 24),
    ],
)
def test_a_parameter_s_size_does_not_set_its_step(a, b, k, end):
    theta, times = {"a": a, "b": b, "k": k}, {"t": np.linspace(0, end, 25)}
    ours, exact = (
        cd.Problem(cd.Nonlinear(mean, theta), times, cd.COptimal("a + b")).regressors
        for mean in (decay, "b + a*exp(-k*t)")
    )
    assert (np.abs(ours - exact).max(axis=0) < 1e-8 * np.abs(exact).max(axis=0)).all()


@pytest.mark.parametrize("digits", [4, 6])
def test_a_rounded_callable_gets_a_warning(digits):
    model = cd.Nonlinear(lambda t, a, k: decay(t, a, 0, k).round(digits), {"a": 1.1, "k": 0.2})
    with pytest.warns(UserWarning, match="not smooth.*jacobian="):
        cd.Problem(model, {"t": np.linspace(0, 24, 25)})


def test_a_label_in_code_matches_either_spelling():
    composed, apart = "caf\xe9", "cafe\u0301"
    space = cd.Grid(x=[0, 1], k=[composed, "tea"])
    assert cd.Problem(f"0 + I(x*(k == '{apart}'))", space).regressors.sum() == 1
    model = cd.Nonlinear(lambda k, a: a * (k == composed), {"a": 1})
    assert cd.Problem(model, space).evaluate({"x": [0], "k": [apart]}).efficiency == approx(1)
