import copy

import numpy as np
import pandas as pd
import pytest
from known import CATALOGUE, MANDAL

import cvxdesign as cd


@pytest.mark.parametrize("seed", range(6))
def test_every_algorithm_agrees_on_random_problems(seed):
    rng = np.random.default_rng(seed)
    criterion = ["D", "A", cd.DOptimal([0, 2]), cd.PhiOptimal(-0.5), cd.COptimal(1), "I"][seed]
    problem = cd.Problem(rng.standard_normal((20, 1 + seed % 2, 3)), criterion=criterion)
    others = [cd.Atwood(increment) for increment in ("vertex", "gradient", "conjugate", "diagonal")]
    default, more = cd.crosscheck(problem), cd.crosscheck(problem, others)
    assert default.index.tolist() == [
        "conic",
        "newton",
        "multiplicative",
        "clustering",
        "vertex",
        "atwood",
    ]
    assert default["agrees"].all() and more["agrees"].all() and len(more) == 4
    assert default["monotone"].iloc[2:].all() and more["monotone"].all()


def iterates(problem, power):
    F = problem.regressors
    w = np.full(len(F), 1 / len(F))
    for _ in range(500):
        yield w
        w = w * ((F @ np.linalg.matrix_power(F.T * w @ F, power)) * F).sum(axis=1) ** 0.5
        w = w / w.sum()


def test_planted_mistakes_are_caught():
    table = cd.crosscheck(
        cd.Problem(MANDAL[4]),
        {
            "right": lambda problem: iterates(problem, -1),
            "returned": lambda problem: list(iterates(problem, -1))[-1],
            "solves A instead": lambda problem: iterates(problem, -2),
            "not normalised": lambda problem: 2 * problem.solve().weights,
            "too short": lambda problem: np.ones(3) / 3,
            "stopped early": cd.Multiplicative(max_iterations=2),
        },
    )
    assert table["agrees"].tolist() == [True, True, False, False, False, False]
    swinging = cd.crosscheck(
        cd.Problem(MANDAL[1]), lambda: iter([[0.25] * 4, [0.7, 0.1, 0.1, 0.1]])
    )
    assert table["monotone"].iloc[0] and not swinging["monotone"].iloc[0]
    assert "sum to 2" in table.loc["not normalised", "note"]


def test_the_default_leaves_out_methods_that_do_not_apply():
    assert cd.crosscheck(cd.Problem(MANDAL[1], criterion="E")).index.tolist() == ["conic"]


def some(*names):
    return {name: CATALOGUE[name] for name in names}


def test_a_dict_gives_each_problems_table_in_order():
    problems = some("Yu 20", "Mandal 1")
    methods = {"vertex": "vertex", "mine": lambda problem: iterates(problem, -1)}
    table = cd.crosscheck(problem=problems, methods=methods)
    assert table.index.names == ["problem", "method"] and table["agrees"].all()
    assert table.index.tolist() == [(name, label) for name in problems for label in methods]
    alone = cd.crosscheck(problems["Mandal 1"], methods)
    pd.testing.assert_frame_equal(table.loc["Mandal 1"].assign(seconds=0), alone.assign(seconds=0))


def test_a_failure_on_one_problem_does_not_end_the_run():
    def fragile(problem):
        np.linalg.cholesky(np.diag([1, 5 - len(problem.parameters)]))
        yield from iterates(problem, -1)

    methods = {"fragile": fragile, "NaN": lambda: np.full(4, np.nan), "index": lambda: [][0]}
    table = cd.crosscheck(some("control", "Mandal 1"), methods)
    assert table["converged"].tolist() == table["agrees"].tolist() == [0, 0, 0, 1, 0, 0]
    notes = table.loc["control", "note"]
    assert notes["fragile"].startswith("LinAlgError") and notes["index"].startswith("IndexError")
    assert "NaN" in notes["NaN"]
    with pytest.raises(np.linalg.LinAlgError):
        cd.crosscheck(CATALOGUE["control"], fragile)


def test_a_dict_keeps_the_methods_that_do_not_apply():
    table = cd.crosscheck(some("Boyd E")).loc["Boyd E"]
    assert table["converged"].tolist() == [True] + [False] * 5
    assert table["note"].iloc[1:].str.contains("smooth").all()


def test_agreement_needs_the_known_optimum():
    problems = {factor: copy.copy(CATALOGUE["Mandal 1"]) for factor in ("0.999", "1", "1.001")}
    for factor, problem in problems.items():
        problem.optimum *= float(factor)
    table = cd.crosscheck(problems, "newton")
    assert table["converged"].all() and table["agrees"].tolist() == [False, True, False]
    assert table["note"].str.contains("known optimum").tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("problems", "message"),
    [
        ({}, "empty"),
        ({"rows": MANDAL[1]}, "Problem for `rows`, not ndarray"),
        ([CATALOGUE["Mandal 1"]], "or a dict of them, not list"),
        ({"local": cd.Problem(MANDAL[1], criterion=cd.MinCovariance([(0, 1)]))}, "`local` has no"),
    ],
)
def test_bad_problems_are_named(problems, message):
    with pytest.raises(cd.DesignError, match=message):
        cd.crosscheck(problems)
