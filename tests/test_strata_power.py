"""Power under strata: exact on balanced plans, and near that of simulated REML analyses."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import cvxdesign as cd

OVENS = cd.Problem("oven*x", cd.Grid(oven=list("abc"), x=[10, 20]))
SQUARE = cd.Problem("T*x", cd.Grid(T=[-1, 1], x=[-1, 1]))


def exact(columns, freedom, shift):
    return stats.ncf.sf(stats.f.isf(0.05, columns, freedom), columns, freedom, shift)


def ovens(plots):
    plot = np.repeat(range(plots), 2)
    return pd.DataFrame({"plot": plot, "oven": np.array([*"abc"])[plot % 3], "x": [10, 20] * plots})


@pytest.mark.parametrize("plots, ratio", [(6, 1), (9, 0), (12, 2.5), (9, 1e9)])
def test_a_balanced_split_plot_has_the_classical_tests(plots, ratio):
    report = OVENS.evaluate(ovens(plots), strata=cd.Stratum("oven", ratio=ratio))

    def expected(plots):
        n, left = 2 * plots, plots - 3
        whole = exact(2, left, 2 * n / 3 / (1 + 2 * ratio))
        return approx([whole, exact(1, left, n), exact(2, left, 2 * n / 3)])

    assert list(report.term_power()) == expected(plots)
    assert list(report.term_power(runs=30)) == expected(15)
    counts = {"model": 6, "plot error": plots - 3, "lack of fit": 0, "pure error": plots - 3}
    assert report.degrees_of_freedom.to_dict() == counts


def test_a_split_split_plot_has_three_errors():
    table = cd.Grid(copy=[1, 2, 3], a=[-1, 1], b=[-1, 1], c=[-1, 1]).to_frame()
    strata = [cd.Stratum("b", 12, 0.5, "sub"), cd.Stratum("a", 6, 2, "whole")]
    problem = cd.Problem("a*b + c", cd.Grid(a=[-1, 1], b=[-1, 1], c=[-1, 1]))
    report = problem.evaluate(table, strata=strata)
    expected = {"a": exact(1, 4, 24 / 10), "b": exact(1, 4, 24 / 2), "c": exact(1, 11, 24)}
    expected["a:b"] = expected["b"]
    assert report.term_power().to_dict() == approx(expected)
    assert report.power(1).drop("Intercept").to_dict() == approx(expected)
    assert report.power({"c": 1, "a": 1}).tolist() == approx([expected["c"], expected["a"]])
    counts = {"model": 5, "whole error": 4, "sub error": 4, "lack of fit": 3, "pure error": 8}
    assert report.degrees_of_freedom.to_dict() == counts


def test_crossed_strata_each_test_their_own_factor():
    table = cd.Grid(row=range(4), column=range(6)).to_frame()
    table["T"], table["x"] = table["row"] % 2 * 2 - 1, table["column"] % 2 * 2 - 1
    strata = [cd.Stratum("T", name="row"), cd.Stratum("x", ratio=0.5, name="column")]
    expected = [exact(1, 2, 24 / 7), exact(1, 4, 24 / 3), exact(1, 14, 24)]
    assert list(SQUARE.evaluate(table, strata=strata).term_power()) == approx(expected)


@pytest.mark.parametrize("ratio", [0, 1, 1e9])
def test_a_stratum_with_no_error_gives_no_test(ratio):
    table = {"T": [-1] * 4 + [1] * 4, "x": [-1, 1] * 4}
    report = SQUARE.evaluate(table, strata=cd.Stratum("T", 2, ratio))
    expected = approx([np.nan, exact(1, 4, 8), exact(1, 4, 8)], nan_ok=True)
    assert list(report.term_power()) == expected and list(report.power(1))[1:] == expected


def test_groups_of_one_run_only_add_to_the_error():
    table = ovens(6).drop(columns="plot")
    report, plain = OVENS.evaluate(table, strata=cd.Stratum("oven", 12, 3)), OVENS.evaluate(table)
    assert list(report.term_power()) == approx(list(plain.term_power(sigma=2)))
    assert report.degrees_of_freedom.drop("plot error").equals(plain.degrees_of_freedom)


def test_the_order_of_levels_does_not_matter_when_unbalanced():
    table, strata = ovens(10).drop(index=[0, 7]), cd.Stratum("oven")
    renamed = table.assign(oven=table["oven"].map(dict(zip("abc", "cab"))))
    first, second = (OVENS.evaluate(t, strata=strata).term_power() for t in (table, renamed))
    assert list(first) == approx(list(second), abs=1e-10)


def rejections(X, Z, j, size=6000):
    """The share of t tests of coefficient j that reject, after REML on a grid of ratios.

    Each test takes its Satterthwaite degrees of freedom at its own estimate.
    """
    rng, (n, p), G = np.random.default_rng(1), X.shape, Z @ Z.T
    Y = X[:, [j]] + Z @ rng.normal(size=(Z.shape[1], size)) + rng.normal(size=(n, size))
    deviances, rejected = [], []
    for ratio in [0, *np.geomspace(0.02, 50, 40)]:
        W = np.linalg.inv(np.eye(n) + ratio * G)
        C = np.linalg.inv(X.T @ W @ X)
        a, P = (C @ X.T @ W)[j], W - W @ X @ C @ X.T @ W
        squares = (Y * (P @ Y)).sum(axis=0)
        deviances.append((n - p) * np.log(squares) - np.log(np.linalg.det(W) * np.linalg.det(C)))
        g = np.array([a @ a, a @ G @ a])
        J = [[np.trace(A @ B) / 2 for A in (P, P @ G)] for B in (P, P @ G)]
        edge = stats.t.isf(0.025, 2 * C[j, j] ** 2 / (g @ np.linalg.solve(J, g)))
        rejected.append((a @ Y) ** 2 > edge**2 * C[j, j] * squares / (n - p))
    return np.array(rejected)[np.argmin(deviances, axis=0), np.arange(size)].mean()


@pytest.mark.parametrize("sizes", [[4] * 8, [2, 5, 3, 4, 6, 2, 3, 4, 1, 3]])
def test_simulated_analyses_reject_as_often(sizes):
    plot = np.repeat(range(len(sizes)), sizes)
    T, x = plot % 2 * 2 - 1.0, np.resize([-1, 1, 1, -1, 1, -1, -1, 1], len(plot))
    report = SQUARE.evaluate({"plot": plot, "T": T, "x": x}, strata=cd.Stratum("T"))
    X, Z = np.column_stack([T**0, T, x / 2, T * x]), np.eye(len(sizes))[plot]
    # Three standard errors of the simulation are 0.02.
    assert report.term_power(2)["T"] == approx(rejections(X, Z, 1), abs=0.02)
    assert report.term_power(1)["x"] == approx(rejections(X, Z, 2), abs=0.02)
