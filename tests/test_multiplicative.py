"""Yu (2010), and chapters 5 to 7 of Mandal (2000)."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known import MANDAL, polynomial, quadratic, with_intercept
from pytest import approx
from scipy.special import expit

import cvxdesign as cd
from cvxdesign import rules

pytestmark = pytest.mark.filterwarnings("ignore::cvxdesign.MonotonicityWarning")

COUNTS = pd.read_csv(
    Path(__file__).parent / "data/mandal_counts.csv", comment="#", dtype={"table": str}
)
RULES = {
    "logarithmic": lambda delta, _: rules.logarithmic(delta),
    "logistic_d": lambda delta, _: rules.logistic(delta),
    "a_minus_exp": lambda delta, _: rules.a_minus_exp(delta),
    "logistic_F": lambda delta, _: rules.logistic(delta, on="F"),
    "normal_F": lambda delta, _: rules.normal(delta, on="F"),
    "shifted": lambda delta, beta: rules.shifted(
        rules.logarithmic(delta), np.nan_to_num(beta, nan=1)
    ),
    "h_beta": rules.h_beta,
}


def rule_of(row):
    approach, _, curve = row.rule.partition("_")
    if approach in ("one", "two"):
        return {"one": rules.approach_one, "two": rules.approach_two}[approach](curve, row.delta)
    return RULES[row.rule](row.delta, row.beta)


@pytest.mark.parametrize("table", COUNTS["table"].unique())
def test_the_thesis_counts(table):
    for row in COUNTS[COUNTS["table"] == table].itertuples():
        problem, method = cd.Problem(MANDAL[row.example]), cd.Multiplicative(rule_of(row))
        if pd.isna(row.counts):
            with pytest.raises(cd.DesignError, match="factor is not positive"):
                problem.solve(method, tol=1e-4)
            continue
        gaps = 1 / problem.solve(method, tol=1e-4).history["efficiency_bound"] - 1
        assert " ".join(str((gaps <= 10.0**-n).idxmax()) for n in range(1, 5)) == row.counts, row


@pytest.mark.parametrize(
    "rule",
    [
        rules.exponential(1),
        rules.signed_power(1),
        rules.normal(0.8),
        rules.shifted(rules.power(1), shift=1 / 3),
        rules.h_beta(2, 2, cdf=expit),
        rules.approach_one("normal"),
        rules.approach_one("logistic"),
        rules.approach_one(lambda x: 2 * expit(x), converse=True),
        rules.approach_two("ratio", 3, t=1),
        rules.approach_two("normal", t=None),
        rules.approach_two(np.sqrt, t=2),
        lambda d, w: np.sqrt(d),
    ],
    ids=lambda rule: getattr(rule, "name", "own").split("<")[0],
)
def test_the_other_rules_reach_the_optimum(rule):
    design = cd.Problem(MANDAL[1]).solve(cd.Multiplicative(rule))
    assert design.weights == approx([0.125, 0.28125, 0.28125, 0.3125], abs=1e-5)


def logistic_model(x, criterion="D"):
    return cd.Problem(cd.GLM("x", "binomial", [1, 1]), cd.Grid(x=x), criterion)


YU = [(np.arange(1, 21) / 20, 92, 19), (np.arange(1, 31) / 10, 2120, 22)]


@pytest.mark.parametrize(("x", "updates", "second"), YU)
def test_yus_counts(x, updates, second):
    design = logistic_model(x).solve("multiplicative", tol=1e-4)
    assert design.iterations == updates
    assert sorted(np.argsort(design.weights)[-2:]) == [0, second]


@pytest.mark.parametrize("x", [x for x, _, _ in YU])
def test_p_below_minus_one_is_not_monotone(x):
    with pytest.warns(cd.ConvergenceWarning), pytest.warns(cd.MonotonicityWarning):
        design = logistic_model(x, cd.PhiOptimal(-2)).solve(
            cd.Multiplicative(rules.power(1), max_iterations=30)
        )
    assert (design.history["value"].diff() < 0).any()


def test_titteringtons_iteration_is_equation_9():
    z = np.random.default_rng(0).standard_normal((6, 2))
    problem = cd.Problem(with_intercept(z), criterion=cd.DOptimal([1, 2]))
    with pytest.warns(cd.ConvergenceWarning, match="max_iterations"):
        design = problem.solve(cd.Multiplicative(rules.power(1), max_iterations=1))
    centred = z - z.mean(axis=0)
    spread = ((centred @ np.linalg.inv(centred.T @ centred / 6)) * centred).sum(axis=1)
    assert design.weights == approx(spread / 6 / 2)


def test_oscillation_is_reported_and_the_default_power_avoids_it():
    problem = cd.Problem([[1, 1], [1, -1]], criterion=cd.DOptimal([1]))
    with pytest.warns(cd.ConvergenceWarning, match="oscillate"):
        design = problem.solve(cd.Multiplicative(rules.power(1), start=[0.3, 0.7]))
    assert design.iterations < 5 and sorted(design.weights) == approx([0.3, 0.7])
    assert problem.solve(cd.Multiplicative(start=[0.3, 0.7])).weights == approx(
        [0.5, 0.5], abs=1e-5
    )


@pytest.mark.filterwarnings("ignore::cvxdesign.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(12))
def test_yus_theorem_of_monotonicity(seed):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((15, 1 + seed % 3, 4))
    K = rng.standard_normal((4, 1 + seed % 4))
    criterion = cd.PhiOptimal([0, -1, -rng.random()][seed % 3], of=K)
    method = cd.Multiplicative(
        rules.power(min(1, 0.2 + rng.random())), start=rng.random(15), max_iterations=60
    )
    values = (
        cd.Problem(cd.Information(rows.swapaxes(1, 2) @ rows), criterion=criterion)
        .solve(method)
        .history["value"]
    )
    assert (values.diff().dropna() >= -1e-12 * values.max()).all()


def test_warnings_about_monotonicity():
    problem = cd.Problem(MANDAL[1])
    with pytest.warns(cd.MonotonicityWarning, match="powers up to 1"):
        problem.solve(cd.Multiplicative(rules.power(1.5)))
    with pytest.warns(cd.MonotonicityWarning, match="fell"), pytest.warns(cd.ConvergenceWarning):
        problem.solve(cd.Multiplicative(lambda d, w: d**5))
    with pytest.raises(cd.DesignError, match="not positive"):
        problem.solve(cd.Multiplicative(lambda d, w: d - 1))


@pytest.mark.parametrize("drop", ["thesis", "safe"])
def test_dropping_keeps_the_support(drop):
    rows = np.random.default_rng(0).standard_normal((200, 3))
    problem = cd.Problem(rows)
    iterate = problem.solve(cd.Multiplicative(drop=drop)).iterate
    assert np.count_nonzero(iterate) < 10 and iterate[problem.solve().weights > 0].all()
    with pytest.raises(cd.DesignError, match="needs the D criterion"):
        cd.Problem(rows, criterion="A").solve(cd.Multiplicative(drop="safe"))


T, X, SIDE = np.linspace(0, 1, 101), np.linspace(-1, 1, 201), np.linspace(-1, 1, 21)
WAVES = np.column_stack([T, T**2, np.sin(2 * np.pi * T), np.cos(2 * np.pi * T)])
# Rows, space, (plain power, updates), the clustering settings, clustered updates, merged points.
CHAPTER_7 = {
    "trigonometric": (WAVES, cd.Grid(x=T), (1.9, 2313), (60, 5, 1.7), 67, [0.081, 0.380, 0.733, 1]),
    "quadratic": (polynomial(2, X), cd.Grid(x=X), (1.9, 2629), (78, 5, 1.9), 64, [-1, 0, 1]),
    "cubic": (
        polynomial(3, X),
        cd.Grid(x=X),
        (1.9, 2126),
        (61, 10, 0.05),
        66,
        [-1, -0.4472, 0.4472, 1],
    ),
    "quartic": (
        polynomial(4, X),
        cd.Grid(x=X),
        (1.9, 2570),
        (53, 5, 0.05),
        91,
        [-1, -0.6547, 0, 0.6547, 1],
    ),
    "two factors": (
        quadratic(2, 21),
        cd.Grid(x=SIDE, y=SIDE),
        (2.3, 285),
        (33, 10, 2.3),
        20,
        np.repeat([-1, 0, 1], 3),
    ),
}


@pytest.mark.parametrize("name", CHAPTER_7)
def test_clustering(name):
    rows, space, (power, plain), settings, clustered, points = CHAPTER_7[name]
    problem = cd.Problem(rows, space)
    assert problem.solve(cd.Multiplicative(rules.power(power)), tol=1e-4).iterations == plain
    design = problem.solve(cd.Clustering(*settings), tol=1e-4)
    assert design.iterations == settings[1] + clustered
    assert design.merged()["x"].tolist() == approx(points, abs=2e-3)
    for untuned in (problem, cd.Problem(rows)):
        assert untuned.solve("clustering", tol=1e-4).iterations <= 300
