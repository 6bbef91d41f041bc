"""Awkward and bad input to linear models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from known import LINE, QUADRATIC, SURFACE, polynomial, quadratic, value
from pytest import approx

import cvxdesign as cd

ROWS, THREE = polynomial(2), cd.Grid(x=[-1, 0, 1])


@pytest.mark.parametrize(
    "method", ["auto", cd.Conic("CLARABEL"), cd.Conic("SCS"), "multiplicative", "vertex", "atwood"]
)
def test_raw_units_give_the_coded_answer(method):
    raw = cd.Grid(x=[300, 350, 400], y=[0.002, 0.003, 0.004])
    corner, edge, centre = 0.14579, 0.08016, 0.09619
    expected = [corner, edge, corner, edge, centre, edge, corner, edge, corner]
    assert cd.Problem(SURFACE, raw).solve(method).weights == approx(expected, abs=1e-5)


@pytest.mark.parametrize("p", [-1, -np.inf])
def test_a_and_e_refer_to_the_users_parameters(p):
    rows = polynomial(2, [300, 325, 350, 375, 400])
    design = cd.Problem(rows, criterion=cd.PhiOptimal(p)).solve()
    X = np.linalg.pinv(rows * np.sqrt(design.weights)[:, None], rcond=1e-15)
    assert design.value == approx(3 / (X**2).sum() if p == -1 else np.linalg.norm(X, 2) ** -2)


@pytest.mark.parametrize(
    "criterion",
    [cd.EOptimal(["x", "y"]), cd.EOptimal([1, 2, 3]), cd.PhiOptimal(0.5), cd.PhiOptimal(-2)],
    ids=str,
)
def test_targets_of_very_unequal_size(criterion):
    raw = cd.Grid(x=[300, 350, 400], y=[0.002, 0.003, 0.004])
    assert cd.Problem(SURFACE, raw, criterion).solve().efficiency_bound >= 0.999999


def test_labels_and_masks_are_honoured():
    def support(criterion):
        return cd.Problem(QUADRATIC, THREE, criterion).solve().weights

    assert support(cd.COptimal(pd.Series({"I(x**2)": 1, "x": 0, "Intercept": 0}))) == approx(
        [0.25, 0.5, 0.25]
    )
    assert support(cd.COptimal({"x": 1})) == approx([0.5, 0, 0.5])
    assert support(cd.DOptimal([False, True, True])) == approx([1 / 3] * 3)
    assert support(cd.IOptimal({"x": [0, 1], "weight": [81, 1]})) == approx([0, 0.9, 0.1])
    shuffled = pd.Series([1, 2, 1]).sort_values()
    assert cd.Problem(QUADRATIC, THREE, "A").certify(shuffled).efficiency_bound >= 0.999999


def test_a_tiny_determinant_does_not_underflow():
    levels = list("abcdef")
    problem = cd.Problem("a*b*c", cd.Grid(a=levels, b=levels, c=levels))
    assert len(problem.parameters) == 216
    assert problem.certify(np.ones(216)).efficiency_bound == approx(1)
    assert problem.solve().value == approx(1 / 216)


def test_aliased_terms_are_named_and_the_rest_can_be_estimated():
    model, space = "a*b + I(a**2) + I(b**2)", cd.Grid(a=[-1, 0, 1], b=[-1, 1])
    with pytest.raises(cd.NotEstimableError, match=r"b\*\*2.*the intercept: b has only 2 levels"):
        cd.Problem(model, space).solve()
    assert cd.Problem(model, space, cd.COptimal("a")).solve().value == approx(1)


@pytest.mark.parametrize("term", ["x**2", "x^2", "x:x", "x*x"])
def test_a_vanishing_square_is_refused(term):
    with pytest.raises(cd.DesignError, match=r"I\(x\*\*2\)"):
        cd.Problem(f"x + {term}", THREE)


def test_crossing_a_sum_stays_valid():
    assert cd.Problem("(a + b)**2", cd.Grid(a=[0, 1], b=[0, 1])).parameters[1:] == ["a", "b", "a:b"]


def test_integers_neither_overflow_nor_xor():
    n = np.array([1, 30_000, 70_000, 100_000])
    problem = cd.Problem("I(n^2) + I(n**4)", pd.DataFrame({"n": n}))
    assert problem.regressors[:, 1:] == approx(n[:, None] ** np.array([2.0, 4.0]))


@pytest.mark.parametrize("name", ["C", "I", "weight", "flow rate", "np", "lambda", "temp (K)"])
def test_any_name_works(name):
    space = cd.Grid(**{name: [-1, 0, 1], "g": [1, 2]}, where=f"`{name}` >= -1")
    problem = cd.Problem(f"`{name}` + I(`{name}`**2) + C(g)", space)
    design = problem.solve()
    assert design.table.iloc[:, -1].groupby(design.table[name]).sum().tolist() == approx(
        [1 / 3] * 3
    )
    assert problem.evaluate(design.table).efficiency == approx(1)


def test_column_names_are_never_evaluated(tmp_path):
    trap = f"open({str(tmp_path / 'sprung')!r}, 'w')"
    assert cd.Problem(".", pd.DataFrame({trap: [0, 1]})).parameters == ["Intercept", trap]
    assert not (tmp_path / "sprung").exists()


def test_a_filtered_table_gives_the_right_rows():
    table = pd.DataFrame({"x": np.tile(LINE, 3), "g": pd.Categorical(np.repeat(list("abc"), 21))})
    table = table[(table["g"] != "a") & (table["x"] >= 0)]
    design = cd.Problem("x*g", table).solve()
    assert (
        design.table.index.tolist() == table.index[design.weights > 0].tolist() == [31, 41, 52, 62]
    )


def test_a_second_table_is_coded_as_the_candidates_were():
    problem = cd.Problem("center(x) + g", cd.Grid(x=[0, 1, 5], g=["a", "b"]), "A")
    runs = pd.DataFrame({"x": [0, 1, 0], "g": ["a", "a", "b"]})
    assert problem.evaluate(runs).value == approx(value(problem.regressors, [1, 1, 1, 0, 0, 0], -1))
    assert problem.evaluate(runs.assign(g="b")).value == 0
    with pytest.raises(cd.DesignError, match="Unknown level `z`"):
        problem.evaluate(runs.assign(g="z"))


DEGENERATE = {
    "one parameter": np.array([[1.0], [-2.0], [0.5]]),
    "one candidate": np.array([[3.0]]),
    "m candidates": polynomial(2, [-1, 0, 2]),
    "duplicates": np.tile(polynomial(1, [-1, 0, 1]), (40, 1)),
    "a zero row": np.vstack([polynomial(1, [-1, 1]), [0, 0]]),
}


@pytest.mark.parametrize("method", ["auto", "conic"])
@pytest.mark.parametrize(
    "criterion", [*"DAEIG", cd.PhiOptimal(-2), cd.PhiOptimal(0.5), cd.COptimal(0)], ids=str
)
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_sizes(name, criterion, method):
    rows = DEGENERATE[name]
    design = cd.Problem(rows, criterion=criterion).solve(method)
    assert design.efficiency_bound >= 0.999999 and len(design.table) <= rows.shape[1] + 1
    assert rows[design.weights > 0].any(axis=1).all()


def test_where_keeps_a_boundary_that_rounding_blurs():
    tenths = np.linspace(0, 1, 11)
    assert len(cd.Grid(a=tenths, b=tenths, c=tenths, where="a + b + c == 1")) == 66
    assert len(cd.Grid(a=tenths, b=tenths, where="a + b < 1")) == 55
    assert len(cd.Grid(x=[0, 1e-12, 1e3], where="x > 0")) == 2
    kept = cd.Grid(x=[1, 2, 3], g=["u", "v"], where="(x > 1) & ~(g == 'u') | x in [1]").to_frame()
    assert kept.values.tolist() == [[1, "u"], [1, "v"], [2, "v"], [3, "v"]]


def spoilt(bad):
    rows = ROWS.copy()
    rows[4, 1] = bad
    return rows


BAD = [
    ("NaN at row 4, column 1", lambda: cd.Problem(spoilt(np.nan))),
    ("infinity at row 4", lambda: cd.Problem(spoilt(np.inf))),
    ("shape", lambda: cd.Problem(LINE)),
    ("shape", lambda: cd.Problem(np.zeros((0, 3)))),
    ("regular array", lambda: cd.Problem([[1, 2], [3]])),
    ("complex", lambda: cd.Problem(ROWS * 1j)),
    ("zero", lambda: cd.Problem(0 * ROWS)),
    ("21 rows, but the space has 3", lambda: cd.Problem(ROWS, THREE)),
    ("needs a space", lambda: cd.Problem("x")),
    ("criterion=", lambda: cd.Problem(ROWS, "A")),
    ("matrix 1 is indefinite", lambda: cd.Information([np.eye(2), [[1, 2], [2, 1]]])),
    ("not symmetric", lambda: cd.Information([[[1, 1], [0, 1]]])),
    ("L is indefinite", lambda: cd.LOptimal(np.diag([1, -1]))),
    ("`xx`.*Did you mean `x`", lambda: cd.Problem("xx", THREE)),
    ("`z`", lambda: cd.Problem("log(z)", THREE)),
    ("`z`", lambda: cd.Grid(x=[1], where="z > 0")),
    ("Cannot read the formula", lambda: cd.Problem("x + (", THREE)),
    ("Unknown parameter `slope`", lambda: cd.Problem("x", THREE, cd.DOptimal(["slope"]))),
    ("no parameter 7", lambda: cd.Problem(ROWS, criterion=cd.DOptimal([7]))),
    ("needs 3 rows", lambda: cd.Problem(ROWS, criterion=cd.COptimal([1, 0]))),
    ("linearly dependent", lambda: cd.Problem(ROWS, criterion=cd.DOptimal([1, 1]))),
    ("nothing to estimate", lambda: cd.Problem(ROWS, criterion=cd.COptimal([0, 0, 0]))),
    ("Unknown criterion", lambda: cd.Problem(ROWS, criterion="Z")),
    ("below 1", lambda: cd.PhiOptimal(1)),
    ("`x` is missing.* row 11", lambda: cd.Problem("x", pd.DataFrame({"x": [0, None]}, [10, 11]))),
    (r"`log\(x\)` is minus infinity at row 0", lambda: cd.Problem("log(x)", {"x": [0, 1, 2]})),
    ("row 2 has '3O'", lambda: cd.Problem("x", {"x": ["1", "2", "3O", "4"]})),
    ("other rows", lambda: cd.Problem("I(x - x.mean())", cd.Grid(x=LINE))),
    ("No row", lambda: cd.Grid(x=[1, 2], where="x > 5")),
    ("244,140,625 rows", lambda: cd.Grid(**{f"x{j}": range(5) for j in range(12)}).to_frame()),
    ("limit is 500", lambda: cd.Problem(np.eye(501))),
    ("3 entries, but 21", lambda: cd.Problem(ROWS).certify([1, 1, 1])),
    ("negative", lambda: cd.Problem(QUADRATIC, THREE).certify([1, 1, -0.5])),
    ("method", lambda: cd.Problem(ROWS).solve("simplex")),
    ("solver", lambda: cd.Conic("GUROBI")),
    ("tol", lambda: cd.Problem(ROWS).solve(tol=0)),
    ("time_limit", lambda: cd.Problem(ROWS).solve(time_limit=-1)),
]


@pytest.mark.parametrize(("message", "call"), BAD, ids=[message for message, _ in BAD])
def test_bad_input_names_its_cause(message, call):
    with pytest.raises(cd.DesignError, match=message):
        call()


def test_inputs_are_left_alone_and_results_can_be_pickled():
    rows, weights, table = quadratic(2, 5), np.arange(25.0), pd.DataFrame({"label": range(25)})
    rows.flags.writeable = weights.flags.writeable = False
    problem = cd.Problem(rows, table)
    design = problem.solve()
    problem.certify(weights)
    problem.exact(7)
    assert table.columns.tolist() == ["label"]
    assert pickle.loads(pickle.dumps(design)).table.equals(design.table)
