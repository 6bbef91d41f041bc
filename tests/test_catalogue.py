"""The known optima, by each method and both solvers."""

import copy
import pickle

import numpy as np
import pytest
from known import CATALOGUE, LINE, QUADRATIC, polynomial, quadratic, recheck, value
from pytest import approx

import cvxdesign as cd

PRODUCTION = {"auto": "auto", "newton": "newton"} | {s: cd.Conic(s) for s in ("CLARABEL", "SCS")}
PUBLISHED = {name: name for name in ("multiplicative", "clustering", "vertex", "atwood")}
METHODS = PRODUCTION | PUBLISHED
# To save time, only the quick methods run on these. Others take seconds on the first three.
QUICK = ["auto", "CLARABEL", "atwood"]
QUICK_ONLY = ["Yu 30", "Mandal trigonometric", "extrapolation", "Atwood 1973", "mixture", "arc"]
QUICK_ONLY += ["quadratic D", "quadratic D_s", "quadratic I", "mixed units"]
# `value` and `recheck` work in the raw parameters, and lose too many digits on these.
ILL_CONDITIONED = ["degree 10 D", "degree 12 c", "calendar years"]
RUNS = [
    (name, method)
    for name in CATALOGUE
    for method in (QUICK if name in QUICK_ONLY else METHODS)
    if name not in ILL_CONDITIONED
]


def on_line(weights):
    return [weights.get(round(x, 6), 0) for x in LINE]


FOURTH = [0.029621, 0.011589, 0.231273, 0.233588, 0.183674, 0.208439, 0.101817]
SINGULAR = on_line({-1: 1 / 18, 1: 1 / 18, -0.5: 4 / 9, 0.5: 4 / 9})
WEIGHTS = {
    "Atwood 1973": [10 / 32, 9 / 32, 9 / 32, 4 / 32],
    "Yu 20": np.isin(range(1, 21), [1, 20]) / 2,
    "Mandal 1": [0.125, 0.28125, 0.28125, 0.3125],
    "Mandal 2": [0.073343, 0.291462, 0.311280, 0.323914],
    "Mandal 3": [0.243215, 0.305288, 0.160537, 0.290960],
    "Mandal 4": FOURTH,
    "Mandal 5": [*FOURTH, 0],
    "quartic D_s": SINGULAR,
    "quartic c": SINGULAR,
    "quartic E_A": SINGULAR,
    "prediction": on_line({0.5: 1}),
    "quadratic A": on_line({-1: 0.25, 0: 0.5, 1: 0.25}),
    "quadratic E": on_line({-1: 0.2, 0: 0.6, 1: 0.2}),
    "quadratic I": on_line({-1: 0.25, 0: 0.5, 1: 0.25}),
    "diagonal p=-3": [8 / 9, 1 / 9],
    "diagonal p=1/2": [0.2, 0.8],
}


@pytest.mark.filterwarnings("ignore::cvxdesign.MonotonicityWarning")
@pytest.mark.parametrize(("name", "method"), RUNS)
def test_known_optimum(name, method):
    problem = CATALOGUE[name]
    rows, p, K = problem.regressors, problem.p, problem.K
    if p == -np.inf and (method == "newton" or method in PUBLISHED):
        with pytest.raises(cd.DesignError, match="smooth"):
            problem.solve(method)
        return
    design, m = problem.solve(METHODS[method]), rows.shape[1]
    assert design.converged and 0.999999 <= design.efficiency_bound <= 1
    assert design.value == approx(problem.optimum, rel=2e-6)
    assert design.value == approx(value(rows, design.weights, p, K), rel=1e-8)
    assert design.weights.min() >= 0 and design.weights.sum() == approx(1, abs=1e-12)
    assert design.information == approx(rows.T * design.weights @ rows)
    assert len(design.table) == np.count_nonzero(design.weights) <= m * (m + 1) // 2 + 1
    proved = recheck(rows, design.weights, design.certificate.dual, p, K)
    assert proved >= design.efficiency_bound - 1e-8
    if name in WEIGHTS:
        assert design.weights == approx(WEIGHTS[name], abs=1e-4 if method in PRODUCTION else 1e-3)
        if method in PRODUCTION:
            assert np.array_equal(design.weights > 0, np.array(WEIGHTS[name]) > 0)


@pytest.mark.parametrize("method", ["auto", "conic", "atwood"])
@pytest.mark.parametrize("name", ILL_CONDITIONED)
def test_ill_conditioned_optimum(name, method):
    problem = CATALOGUE[name]
    design = problem.solve(method)
    assert np.linalg.cond(design.information) > 1e6
    assert design.converged and design.value / problem.optimum == approx(1, abs=1e-6)
    assert len(design.table) == len(problem.parameters)


def test_the_optima_match_published_weights_and_figures():
    for name, weights in WEIGHTS.items():
        problem = CATALOGUE[name]
        reached = value(problem.regressors, weights, problem.p, problem.K)
        assert problem.optimum == approx(reached, rel=1e-9), name
    figures = {
        "Boyd D": 3.18198,
        "Boyd A": 2 / 0.849528,
        "cube D": np.exp(-0.7455396),
        "cube A": 10 / 29.925476,
    }
    assert {name: CATALOGUE[name].optimum for name in figures} == approx(figures, rel=1e-6)


def test_each_catalogue_is_new_and_describes_its_problems():
    cd.catalogue()["Mandal 1"].K[:] = 0
    problems = cd.catalogue()
    assert type(problems) is dict and len(problems) >= 24
    for name, problem in problems.items():
        assert isinstance(problem, cd.Problem) and problem is not CATALOGUE[name]
        assert problem.source and problem.regressors.shape[1:] == problem.K.shape[:1]
        assert np.linalg.matrix_rank(problem.K) == problem.K.shape[1]


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))]
)
def test_a_copy_keeps_what_is_known(clone):
    problem = clone(original := CATALOGUE["quadratic I"])
    assert (problem.p, problem.source) == (-1, "closed form")
    assert np.array_equal(problem.K, original.K)
    assert problem.solve().value == approx(problem.optimum)


@pytest.mark.parametrize("method", PRODUCTION)
@pytest.mark.parametrize("criterion", ["D", "A", "I", "G"])
def test_a_quadratic_on_201_points_has_three(criterion, method):
    problem = cd.Problem(QUADRATIC, cd.Grid(x=np.linspace(-1, 1, 201)), criterion)
    assert problem.solve(PRODUCTION[method]).table["x"].tolist() == [-1, 0, 1]


@pytest.mark.parametrize(
    ("criterion", "best"), [("D", np.exp(-0.7455396)), ("A", 10 / 29.925476), ("E", 0.2)]
)
def test_many_candidates_go_through_pools(criterion, best):
    rows = quadratic(3, 41)
    design = cd.Problem(rows, criterion=criterion).solve()
    assert design.value == approx(best, rel=2e-6)
    p = {"D": 0, "A": -1, "E": -np.inf}[criterion]
    assert recheck(rows, design.weights, design.certificate.dual, p) >= 0.999999


def test_a_skipped_scan_hides_no_candidate():
    rows = np.random.default_rng(0).standard_normal((200_000, 6))
    design = cd.Problem(rows).solve()
    assert recheck(rows, design.weights, design.certificate.dual) >= design.efficiency_bound - 1e-12


def test_a_direction_that_one_row_in_many_spans():
    rows = np.random.default_rng(0).standard_normal((100_000, 5)) * [1, 1, 1, 1, 0]
    rows[77_777, 4] = 1e-6
    assert cd.Problem(rows).solve().weights[77_777] == approx(0.2)


def test_l_and_i():
    rows = polynomial(2)
    moments = np.array([[1, 0, 1 / 3], [0, 1 / 3, 0], [1 / 3, 0, 1 / 5]])
    assert 3 / cd.Problem(rows, criterion=cd.LOptimal(moments)).solve().value == approx(32 / 15)
    three = cd.Grid(x=[-1, 0, 1])
    own = cd.Problem(QUADRATIC, three, "I").solve()
    interval = cd.Problem(QUADRATIC, three, cd.IOptimal(cd.Box(x=(-1, 1)))).solve()
    assert "average variance over the candidates 3" in str(own)
    assert "Box" in str(interval) and "2.133333" in str(interval)
    at_one_point = cd.Problem(QUADRATIC, cd.Grid(x=LINE), cd.IOptimal({"x": [0.5]}))
    assert at_one_point.solve().table["x"].tolist() == [0.5]


def test_responses_and_information_matrices_agree():
    rows = np.random.default_rng(1).standard_normal((40, 2, 4))
    by_rows = cd.Problem(rows, criterion="A").solve()
    by_matrices = cd.Problem(cd.Information(rows.swapaxes(1, 2) @ rows), criterion="A").solve()
    assert by_matrices.weights == approx(by_rows.weights, abs=1e-6)
    assert recheck(rows, by_rows.weights, by_rows.certificate.dual, -1) >= 0.999999


def test_g_with_several_responses_has_its_own_optimum():
    import cvxpy as cp
    from known import information, plain_optimum

    rows = np.random.default_rng(2).standard_normal((8, 2, 3))
    each = rows.reshape(-1, 3)

    def largest(w):
        return ((each @ np.linalg.inv(each.T * np.repeat(w, 2) @ each)) * each).sum(axis=1).max()

    def goal(w):
        M = information(rows[:, 0], w) + information(rows[:, 1], w)
        return -cp.max(cp.hstack([cp.matrix_frac(g, M) for g in each]))

    design = cd.Problem(rows, criterion="G").solve()
    assert 3 / design.value == approx(largest(design.weights))
    assert largest(design.weights) == approx(largest(plain_optimum(8, goal)), rel=1e-5)
    assert largest(cd.Problem(rows).solve().weights) > 1.01 * largest(design.weights)
