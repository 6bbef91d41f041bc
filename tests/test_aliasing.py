"""Degrees of freedom and alias matrices, against counts by hand and least squares in NumPy."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from pytest import approx

import cvxdesign as cd

CUBE = cd.Grid(a=[-1, 1], b=[-1, 1], c=[-1, 1])
HALF = CUBE.to_frame().query("a * b == c")
SPACE = cd.Grid(x=[1, 2, 4], z=[0, 1], kind=list("pqr"))


def test_replicates_agree_in_the_factors_of_the_model():
    problem, table = cd.Problem("a + b", CUBE), CUBE.to_frame()
    assert list(problem.evaluate(table).degrees_of_freedom) == [3, 1, 4]
    assert list(problem.evaluate(HALF.assign(weight=5), existing=table).degrees_of_freedom) == [
        3,
        1,
        24,
    ]
    with pytest.raises(cd.DesignError, match="Proportions have no degrees of freedom"):
        _ = problem.evaluate(table.assign(weight=1 / 8)).degrees_of_freedom


def test_blocks_take_from_pure_error_or_from_what_they_confound():
    problem, twice = cd.Problem("a + b + c", CUBE), pd.concat([CUBE.to_frame()] * 2)

    def counts(blocks):
        return problem.evaluate(twice.assign(block=blocks)).degrees_of_freedom.to_dict()

    names = ["model", "blocks", "lack of fit", "pure error"]
    assert counts([1] * 8 + [2] * 8) == dict(zip(names, [4, 1, 4, 7]))
    assert counts(twice.a * twice.b * twice.c) == dict(zip(names, [4, 1, 3, 8]))
    assert counts(twice.a) == dict(zip(names, [3, 1, 4, 8]))


def test_each_response_of_an_array_counts():
    rows = np.random.default_rng(0).normal(size=(3, 2, 3))
    report = cd.Problem(rows).evaluate({"candidate": [0, 0, 1, 2]})
    assert list(report.degrees_of_freedom) == [3, 3, 2]


@pytest.mark.parametrize("space", [CUBE, HALF], ids=["cube", "its own runs"])
def test_a_half_fraction_has_its_defining_relation(space):
    aliases = cd.Problem("a + b + c", space).evaluate(HALF).alias_matrix("interactions")
    assert list(aliases.index) == ["Intercept", "a", "b", "c"]
    assert list(aliases) == ["a:b", "a:c", "b:c"]
    assert aliases.to_numpy() == approx(np.eye(4)[:, :0:-1], abs=1e-14)


def test_bias_is_that_of_generalised_least_squares():
    table = SPACE.to_frame().sample(16, random_state=0).assign(block=[1, 2] * 8)
    x, z, q, r = table.x, table.z, table.kind == "q", table.kind == "r"
    X = np.column_stack([x**0, x, z, q, r, table.block - 1.5]).astype(float)
    W = np.linalg.inv(np.eye(16) + 2 * np.kron(np.eye(4), np.ones((4, 4))))
    left_out = np.column_stack([x**2, z * q, z * r])
    expected = np.linalg.solve(X.T @ W @ X + np.diag([0, 3, 0, 0, 0, 0]), X.T @ W @ left_out)
    report = cd.Problem("x + z + kind", SPACE).evaluate(
        table, existing=cd.Precision({"x": 3}), strata=cd.Stratum(groups=4, ratio=2)
    )
    aliases = report.alias_matrix("x + I(x**2) + z:kind")
    assert list(aliases) == ["I(x**2)", "z:kind[T.q]", "z:kind[T.r]"]
    assert aliases.to_numpy() == approx(expected[:5], abs=1e-12)


def test_a_glm_weighs_the_terms_left_out():
    x = np.array([1, 2, 2, 4.0])
    report = cd.Problem(cd.GLM("x", "poisson", [0, 0.5]), SPACE).evaluate({"x": x})
    expected = np.polyfit(x, x**2, 1, w=np.exp(x / 4))[::-1]
    assert report.alias_matrix("I(x**2)")["I(x**2)"].to_numpy() == approx(expected)


@pytest.mark.parametrize(
    "model, further, new",
    [
        ("poly(x, 2) + z", "x + I(x**2) + I(z**2)", ["I(z**2)"]),
        ("0 + C(kind) + z*x", "1 + kind + x:z", []),
        ("0 + x", "1 + x", ["Intercept"]),
    ],
)
def test_only_what_the_model_cannot_make_is_left_out(model, further, new):
    assert list(cd.Problem(model, SPACE).evaluate(SPACE.to_frame()).alias_matrix(further)) == new


def test_bad_further_terms_are_named():
    report = cd.Problem("a + b", CUBE).evaluate({"a": [-1, 1, 1], "b": [1, 1, 1]})
    assert report.alias_matrix("a:b")["a:b"].isna().tolist() == [True, False, True]
    for further, message in [("a:d", "column `d`"), ("a:c", "column `c`"), (3, "be a formula")]:
        with pytest.raises(cd.DesignError, match=message):
            report.alias_matrix(further)


def test_the_map_has_correlations_in_coded_units():
    table = SPACE.to_frame().sample(11, random_state=1)
    report = cd.Problem("x + kind", SPACE).evaluate(table)
    ax = cd.plots.correlations(report, "x:z").axes[0]
    x = (table.x - 2.5) / 1.5
    shown = ax.images[0].get_array()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x", "kind", "x:z"]
    assert shown[0, 2] == approx(abs(np.corrcoef(x, x * (2 * table.z - 1))[0, 1]))
    assert shown[0, 1] == approx(x.groupby(table.kind).transform("mean").std() / x.std())
    curve = cd.plots.power(report, effect=1, runs=[11, 40]).axes[0].lines[0]
    assert curve.get_label() == "kind"
    assert list(curve.get_ydata()) == [report.term_power(1, runs=n)["kind"] for n in (11, 40)]
    pyplot.close("all")
    with pytest.raises(cd.DesignError, match="needs a Report, not DataFrame"):
        cd.plots.power(table)
