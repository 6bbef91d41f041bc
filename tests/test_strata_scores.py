"""Anybody's runs in strata, against generalised least squares in NumPy."""

import numpy as np
import pandas as pd
import pytest

import cvxdesign as cd

SQUARE = cd.Grid(T=[-1, 1], x=[-1, 1])
SPLIT = pd.DataFrame(
    {"plot": np.repeat(list("abcd"), 2), "T": np.repeat([-1, 1, 1, -1], 2), "x": [-1, 1] * 4}
)


def information(table, **ratios):
    X = np.column_stack([np.ones(len(table)), table["T"], table["x"], table["T"] * table["x"]])
    V = np.eye(len(table))
    for name, ratio in ratios.items():
        V += ratio * (table[name].to_numpy()[:, None] == table[name].to_numpy())
    return X.T @ np.linalg.solve(V, X)


def test_a_hard_factor_has_the_error_of_the_plots_means():
    report = cd.Problem("T*x", SQUARE).evaluate(SPLIT, strata=[cd.Stratum(["T"])])
    assert report.standard_errors["T"] == pytest.approx(np.sqrt((1 + 1 / 2) / 4))
    assert report.standard_errors["x"] == pytest.approx(np.sqrt(1 / 8))
    assert "8 runs in 4 groups (plot)" in repr(report)


@pytest.mark.parametrize("seed", range(4))
def test_crossed_unequal_groups_give_the_generalised_information(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"day": rng.integers(4, size=13), "block": rng.integers(3, size=13)})
    table["T"], table["x"] = np.array([-1, 1, 0.3, -0.5])[table["day"]], rng.uniform(-1, 1, 13)
    strata = [cd.Stratum("T", ratio=2.5, name="day"), cd.Stratum(ratio=0.3, name="block")]
    report = cd.Problem("T*x", SQUARE).evaluate(table, strata=strata)
    M = information(table, day=2.5, block=0.3)
    assert report.value == pytest.approx(np.linalg.det(M / 13) ** 0.25, rel=1e-10)
    assert report.standard_errors.to_numpy() == pytest.approx(np.diag(np.linalg.inv(M)) ** 0.5)


def test_groups_come_from_the_column_the_number_the_labels_or_counts():
    problem, bare = cd.Problem("T*x", SQUARE), SPLIT.drop(columns="plot")
    expected = np.linalg.det(information(SPLIT, plot=1) / 8) ** 0.25
    for table, groups in [(SPLIT, None), (SPLIT, 2), (bare, 4), (bare, SPLIT["plot"])]:
        value = problem.evaluate(table, strata=cd.Stratum("T", groups)).value
        assert value == pytest.approx(expected)
    doubled = np.linalg.det(information(pd.concat([SPLIT, SPLIT]), plot=1) / 16) ** 0.25
    counted = problem.evaluate(SPLIT.assign(weight=2), strata=cd.Stratum("T"))
    assert counted.value == pytest.approx(doubled)


def test_existing_runs_have_their_own_groups():
    problem, strata = cd.Problem("T*x", SQUARE), [cd.Stratum("T")]
    old, new = SPLIT.iloc[:3], information(SPLIT, plot=1)
    report = problem.evaluate(SPLIT, existing=old, strata=strata)
    assert report.value == pytest.approx(
        np.linalg.det((new + information(old, plot=1)) / 11) ** 0.25
    )
    with pytest.warns(UserWarning, match="no column `plot`, so each counts as a group"):
        report = problem.evaluate(SPLIT, existing=old.drop(columns="plot"), strata=strata)
    assert report.value == pytest.approx(np.linalg.det((new + information(old) / 2) / 11) ** 0.25)


def test_the_ends_of_the_ratio_are_independent_runs_and_fixed_blocks():
    problem = cd.Problem("T*x", SQUARE, cd.DOptimal(["x", "T:x"]))
    table = SPLIT.assign(x=[-1, 1, 0, 1, 1, -1, 1, 0.5])

    def value(ratio):
        return problem.evaluate(table, strata=cd.Stratum("T", ratio=ratio)).value

    assert value(0) == pytest.approx(problem.evaluate(table).value)
    fixed = problem.evaluate(table.rename(columns={"plot": "block"}))
    assert value(1e11) == pytest.approx(fixed.value, rel=1e-8)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"ratio": -1}, "cannot be negative"),
        ({"ratio": np.nan}, "ratio of `plot` must be finite"),
        ({"factors": 4}, r"Stratum\(groups="),
        ({"groups": 0}, "at least 1"),
        ({"groups": 2.5}, "whole number"),
        ({"groups": "plot"}, "their number, or a label"),
        ({"groups": [[0, 1], [2, 3]]}, "one label for each run"),
        ({"groups": [1, None]}, "no label at position 1"),
        ({"name": ""}, "name must be that of a column"),
    ],
)
def test_a_bad_stratum_is_named(arguments, message):
    with pytest.raises(cd.DesignError, match=message):
        cd.Stratum(**arguments)


@pytest.mark.parametrize(
    "table, strata, message",
    [
        (SPLIT, cd.Stratum("x"), "`x` must be constant .* a it is -1 at row 0 and 1 at row 1"),
        (SPLIT, cd.Stratum("t"), "Unknown hard-to-change factor `t`"),
        (SPLIT, cd.Stratum("T", name="plots"), "Unknown column `plots`. Did you mean `plot`"),
        (SPLIT, cd.Stratum("T", 3, name="day"), "8 runs do not make 3 equal groups"),
        (SPLIT, cd.Stratum("T", [4, 4], name="day"), "2 labels for 8 runs"),
        (SPLIT, [cd.Stratum(groups=2, name="a")] * 2, "Two strata are called `a`"),
        (SPLIT, ["T"], "must list cd.Stratum"),
        (SPLIT.assign(weight=1 / 8), cd.Stratum("T"), "Proportions cannot be put in strata"),
        (SPLIT.assign(weight=1e9), cd.Stratum("T"), "up to 3,000 runs"),
        (SPLIT.assign(plot=[1, None] * 4), cd.Stratum(), "`plot` is missing.* row 1"),
    ],
)
def test_a_table_that_does_not_fit_its_strata_is_refused(table, strata, message):
    with pytest.raises(cd.DesignError, match=message):
        cd.Problem("T*x", SQUARE).evaluate(table, strata=strata)


def test_a_table_is_compared_with_the_plans_in_its_strata():
    problem = cd.Problem("T*x", SQUARE)
    report = problem.evaluate(SPLIT, strata=cd.Stratum("T"))
    assert report.efficiency == pytest.approx(1) and report.bound_proved
    assert "every plan in these strata" in report.reference
    assert problem.evaluate(SPLIT.assign(x=1), strata=cd.Stratum("T")).efficiency == 0
