"""Inputs that could be taken in two ways: weights, blocks, levels, ranges and ranks."""

import numpy as np
import pandas as pd
import pytest
from known import LINE, QUADRATIC, polynomial
from pytest import approx

import cvxdesign as cd

GROUPS = cd.Grid(group=["control", "first", "second"])
PLANTS = pd.DataFrame({"group": GROUPS.to_frame()["group"].repeat(4), "weight": np.r_[1:4:12j]})


@pytest.mark.parametrize("weights", [PLANTS["weight"].to_numpy(), np.arange(12) + 3, np.nan])
@pytest.mark.parametrize("left", ["weight", "log(weight)"])
def test_a_response_called_weight(left, weights):
    problem = cd.Problem(f"{left} ~ group", GROUPS)
    report = problem.evaluate(PLANTS.assign(weight=weights))
    assert report.efficiency == approx(1) and report.runs == 12
    assert report.power(2.0)["group[T.first]"] == approx(0.7119, abs=1e-4)
    assert problem.evaluate(PLANTS.assign(design_weight=2)).runs == 24


def test_our_own_weights_still_count_beside_such_a_response():
    problem = cd.Problem("weight ~ group", GROUPS, "A")
    assert problem.evaluate(problem.solve().table).efficiency == approx(1)


def test_weights_that_look_like_a_response_get_a_warning():
    with pytest.warns(UserWarning, match="start the formula with `weight ~`"):
        assert cd.Problem("group", GROUPS).evaluate(PLANTS).efficiency < 0.95


@pytest.mark.parametrize("labels", [[1, 1, 2, 2], ["2", "2", "one", "one"]])
def test_new_blocks_follow_the_existing_ones(labels):
    problem = cd.Problem(QUADRATIC, cd.Grid(x=[-1, 0, 1]))
    existing = pd.DataFrame({"x": [-1, 1, -1, 1], "block": labels})
    plan = problem.exact(2, blocks=[2], existing=existing)
    assert plan.table["block"].tolist() == [3, 3] and plan.value == approx(0.381571, abs=1e-6)
    assert problem.evaluate(pd.concat([existing, plan.table])).value == approx(plan.value)


@pytest.mark.parametrize(
    ("control", "mean", "square"), [("== 0", 0, 0), ("== 0.7", 0.7, 0.49), ("<= 0.001", 5e-4, 0)]
)
def test_levels_count_equally_whatever_their_volume(control, mean, square):
    where = f"(kind == 'none' and dose {control}) or (kind == 'p' and dose >= 2)"
    region = cd.Box(dose=(0, 10), kind=["none", "p"], where=where)
    treated = np.array([[1, 1, 6], [1, 1, 6], [6, 6, 36 + 64 / 12]])
    L = (np.array([[1, 0, mean], [0, 0, 0], [mean, 0, square]]) + treated) / 2
    design = cd.Problem("kind + dose", region, "I").solve()
    assert 3 / design.value == approx(np.trace(L @ np.linalg.inv(design.information)), rel=1e-4)
    assert design.table.query("kind == 'none'")["weight"].sum() == approx(0.4641, abs=1e-4)


def test_a_component_that_one_level_lacks():
    blends = cd.Mixture(a=(0, 1), b=(0, 1), c=(0, 1), k=["u", "v"], where="k == 'v' or c == 0")
    design = cd.Problem("0 + a + b + c", blends, "I").solve()
    squares = (np.array([1 / 3, 1 / 3, 0]) + 1 / 6) / 2
    assert 3 / design.value == approx(np.sqrt(squares).sum() ** 2, rel=1e-3)


def test_the_worst_case_of_a_range_includes_its_ends():
    def problem(theta, criterion="D"):
        doses = cd.Grid(x=np.r_[0:20:81j, 21:150:44j])
        return cd.Problem(cd.Nonlinear("a + b*log(x + c)", theta), doses, criterion)

    design = problem(cd.Prior.uniform(7, a=0, b=1, c=(1, 15)), cd.WorstCase("D")).solve()
    local = [problem({"a": 0, "b": 1, "c": c}) for c in np.linspace(1, 15, 29)]
    worst = min(each.evaluate(design).efficiency for each in local)
    assert design.value == approx(0.9132, abs=3e-4) and worst == approx(design.value, abs=3e-4)


def test_a_range_may_end_at_zero():
    model = cd.Nonlinear("V*s / (K + s)", cd.Prior.uniform(2, V=(0, 1), K=2))
    assert cd.Problem(model, cd.Grid(s=range(9)), cd.WorstCase()).solve().value == approx(1)


def test_targets_that_whitening_makes_nearly_parallel():
    rows, K = polynomial(4, np.arange(1990, 2021)), np.triu(np.ones((5, 5)))[:, :4]
    design = cd.Problem(rows, criterion=cd.AOptimal(K)).solve()
    assert design.value == approx(cd.Problem(rows, criterion=cd.LOptimal(K @ K.T)).solve().value)


@pytest.mark.parametrize("origin", [1e7, 1e8, 1e9])
def test_a_rank_that_rounding_decided_is_never_silent(origin):
    t = origin + np.arange(5.0)
    at_the_middle = cd.COptimal(polynomial(2, t).mean(axis=0))
    with pytest.warns(UserWarning, match="rank 2.*Centre"):
        certificate = cd.Problem("t + I(t**2)", {"t": t}, at_the_middle).certify(np.ones(5))
    assert "if the model's rank is really 2" in certificate.checked_over
    with pytest.warns(UserWarning, match="rank 2.*Centre"):
        whole = cd.Problem("t + I(t**2)", {"t": t})
    with pytest.raises(cd.NotEstimableError, match="centre and scale"):
        whole.solve()
    assert cd.Problem("scale(t) + I(scale(t)**2)", {"t": t}).solve().converged


@pytest.mark.filterwarnings("error")
def test_an_exact_dependence_raises_no_doubt():
    design = cd.Problem("x + I(x/3 + 0.1) + I(x**2)", {"x": LINE}, cd.COptimal("I(x**2)")).solve()
    assert design.certificate.checked_over == "all 21 candidates"


@pytest.mark.parametrize("levels", [[-1, 1], [0, 1], ["no", "yes"]])
def test_an_interaction_that_blocks_confound(levels):
    grid = cd.Grid(N=levels, P=levels, K=levels)
    half = np.indices((2, 2, 2)).sum(axis=0).ravel() % 2
    runs = pd.concat([grid.to_frame().assign(block=half + 2 * copy) for copy in range(3)])
    problem = cd.Problem("N*P*K", grid)
    assert problem.evaluate(runs).aliased == {problem.parameters[-1]: ["blocks"]}
