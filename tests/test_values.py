"""A problem is a value: later edits cannot reach it, and it copies and pickles."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from known import LINE, QUADRATIC, SURFACE, polynomial
from pytest import approx

import cvxdesign as cd

X, GRID = polynomial(2), cd.Grid(x=LINE)
THETA = {"V": 1.0, "K": 2.0}


def saturation(s, V, K):
    return V * s / (K + s)


def with_own_variable(w):
    t = cp.Variable(21, nonneg=True)
    return [w <= t, cp.norm(t, 2) <= 0.4]


PROBLEMS = {
    "array": lambda: cd.Problem(X),
    "matrices": lambda: cd.Problem(cd.Information(X[:, :, None] * X[:, None])),
    "formula": lambda: cd.Problem("bs(x, df=4) + k", cd.Grid(x=LINE, k=["a", "b"]), "I"),
    "G": lambda: cd.Problem(QUADRATIC, GRID, "G", constraints=cd.Bounds(upper=0.2)),
    "GLM": lambda: cd.Problem(cd.GLM("x", "binomial", [0, 1]), cd.Box(x=(-5, 5))),
    "expression": lambda: cd.Problem(
        cd.Nonlinear("V*s/(K+s)", cd.Prior.uniform(3, V=1, K=(1, 3))), cd.Grid(s=range(9))
    ),
    "callable": lambda: cd.Problem(cd.Nonlinear(saturation, THETA), cd.Box(s=(0, 16))),
    "mixture": lambda: cd.Problem("0 + a + b", cd.Mixture(a=(0, 1), b=(0, 1), where="a <= 0.8")),
    "maximin": lambda: cd.Problem(X, criterion=cd.Maximin(["D", "E"])),
    "norm": lambda: cd.Problem(X, constraints=[lambda w: [cp.norm(w, 2) <= 0.4]]),
    "own variable": lambda: cd.Problem(X, constraints=with_own_variable),
    "indicator": lambda: cd.Problem(
        X, constraints=lambda w: cp.transforms.indicator([w <= 0.2]) <= 0
    ),
    "equality": lambda: cd.Problem(X, constraints=cd.EqualVariance(0, 1)),
}


def pickled(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("name", PROBLEMS)
def test_problems_and_designs_copy_and_pickle(name):
    problem = PROBLEMS[name]()
    design = problem.solve()
    for clone in (copy.copy, copy.deepcopy, pickled):
        pd.testing.assert_frame_equal(clone(problem).solve().table, design.table)
        assert str(clone(design)) == str(design)
        assert problem.certify(clone(design)).efficiency_bound == approx(design.efficiency_bound)


@pytest.mark.filterwarnings("ignore::cvxdesign.MonotonicityWarning")
def test_other_results_methods_and_errors_pickle():
    problem = cd.Problem(QUADRATIC, GRID)
    plan = problem.exact(4, existing={"x": [0.5]})
    report = problem.evaluate(plan)
    assert str(pickled(plan)) == str(plan) and pickled(report).power(2).equals(report.power(2))
    rule = cd.rules.standardised(cd.rules.approach_two("power", delta=0.5))
    for method in (cd.Multiplicative(rule), cd.Clustering(), cd.Vertex(), cd.Atwood(), cd.Conic()):
        designs = [problem.solve(m, tol=0.01) for m in (method, pickled(method))]
        assert designs[0].table.equals(designs[1].table)
    assert type(pickled(cd.InfeasibleError("no"))) is cd.InfeasibleError


def test_another_process_finds_the_same_designs():
    problems = [PROBLEMS[name]() for name in ("own variable", "norm", "formula", "expression")]
    here = [problem.solve().value for problem in problems]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert [design.value for design in pool.map(cd.Problem.solve, problems)] == approx(here)


def test_a_parameter_keeps_the_value_that_it_had():
    cap = cp.Parameter(value=0.1)
    problem = cd.Problem(QUADRATIC, GRID, constraints=[lambda w: [w[0] <= cap]])
    tight = problem.solve()
    assert problem.evaluate(tight).efficiency_bound == approx(1)
    cap.value = 0.3
    assert problem.solve().value == approx(tight.value)
    program, weights = problem.to_cvxpy()
    program.solve(solver="CLARABEL")
    assert weights.value[0] == approx(0.1, abs=1e-6)
    loose = cd.Problem(QUADRATIC, GRID, constraints=[lambda w: [w[0] <= cap]])
    assert loose.evaluate(tight).efficiency_bound == approx(0.939257, abs=1e-6)


def test_a_callable_is_asked_once_and_its_variables_are_exported():
    caps, t = np.full(21, 0.2), cp.Variable()
    problem = cd.Problem(
        X, constraints=[lambda w: w <= caps, lambda w: w[0] <= t, lambda w: t <= 0.1]
    )
    caps[:] = 1
    design = problem.solve()
    assert design.weights.max() == approx(0.2) and design.weights[0] == approx(0.1)
    assert t.value is None
    problem.to_cvxpy()[0].solve(solver="CLARABEL")
    assert t.value == approx(0.1, abs=1e-6)


def test_edits_to_arguments_and_results_do_not_reach_the_problem():
    K, frame = np.eye(3)[:, 1:].copy(), pd.DataFrame({"x": LINE})
    criterion, budget = cd.AOptimal(K), cd.Linear(LINE + 1, upper=0.8)
    model, constraints = cd.GLM(QUADRATIC, "poisson", [0, 1, 0]), [budget]
    problem = cd.Problem(model, frame, criterion, constraints=constraints)
    existing = {"x": [0.5, 0.6]}

    def answers():
        design, plan = problem.solve(), problem.exact(6, existing=existing, blocks=[3, 3])
        return design.value, plan.value, problem.certify(design).row_prices.tolist()

    before, plan = answers(), problem.exact(6, existing=existing)
    K[0], frame["x"], criterion.p, model.link, budget.matrix.data[:] = 5, 0, 0, "sqrt", 0
    constraints.clear()
    problem.certify(problem.solve()).row_prices[:] = 0
    problem.regressors[:] = 0
    assert answers() == before
    existing["x"][0] = -1
    assert problem.evaluate(plan).value == approx(plan.value)


def test_no_call_depends_on_those_before_it():
    def build():
        space = cd.Grid(x=LINE, y=LINE)
        return cd.Problem(SURFACE, space, "G", constraints=cd.Bounds(upper=0.12))

    used = build()
    used.solve(), used.to_cvxpy()
    assert used.exact(9, effort=0.05).table.equals(build().exact(9, effort=0.05).table)


@pytest.mark.parametrize("edit", ["one entry", "a sign", "an order"])
def test_a_large_array_that_is_edited_in_place_is_refused(edit):
    rows = np.random.default_rng(0).standard_normal((300_000, 4))
    problem = cd.Problem(rows)
    assert pickled(problem).solve().converged
    rows[[7, 8]] = {"one entry": rows[7:9] + np.eye(2, 4) / 1e3, "a sign": -rows[7:9]}.get(
        edit, rows[[8, 7]]
    )
    for use in (cd.Problem.solve, pickle.dumps, lambda p: p.certify(np.ones(300_000))):
        with pytest.raises(cd.DesignError, match="changed since"):
            use(problem)
