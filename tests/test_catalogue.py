"""Every known optimum, by every method and both solvers."""

import numpy as np
import pytest
from known import CATALOGUE, LINE, QUADRATIC, polynomial, quadratic, recheck, value
from pytest import approx

import cvxdesign as cd

PRODUCTION = {"auto": "auto", "newton": "newton"} | {s: cd.Conic(s) for s in ("CLARABEL", "SCS")}
PUBLISHED = {name: name for name in ("multiplicative", "clustering", "vertex", "atwood")}


@pytest.mark.filterwarnings("ignore::cvxdesign.MonotonicityWarning")
@pytest.mark.parametrize("method", PRODUCTION | PUBLISHED)
@pytest.mark.parametrize("name", CATALOGUE)
def test_known_optimum(name, method):
    case = CATALOGUE[name]
    if case.p == -np.inf and (method == "newton" or method in PUBLISHED):
        with pytest.raises(cd.DesignError, match="smooth"):
            case.problem().solve(method)
        return
    design, m = case.problem().solve((PRODUCTION | PUBLISHED)[method]), case.rows.shape[1]
    assert design.converged and 0.999999 <= design.efficiency_bound <= 1
    assert design.value == approx(case.value, rel=3e-6)
    assert design.value == approx(value(case.rows, design.weights, case.p, case.K), rel=1e-8)
    assert design.weights.min() >= 0 and design.weights.sum() == approx(1, abs=1e-12)
    assert design.information == approx(case.rows.T * design.weights @ case.rows)
    assert len(design.table) == np.count_nonzero(design.weights) <= m * (m + 1) // 2 + 1
    proved = recheck(case.rows, design.weights, design.certificate.dual, case.p, case.K)
    assert proved >= design.efficiency_bound - 1e-8
    if case.weights is not None:
        assert design.weights == approx(case.weights, abs=1e-4 if method in PRODUCTION else 1e-3)
        if method in PRODUCTION:
            assert np.array_equal(design.weights > 0, np.array(case.weights) > 0)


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
