import numpy as np
import pytest
from known import MANDAL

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
