"""A user's own criterion."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
from known import LINE, QUADRATIC, information, plain_optimum, polynomial
from pytest import approx

import cvxdesign as cd

ROWS = np.random.default_rng(0).standard_normal((120, 3))
FUNCTIONS = {
    "block": lambda M: cp.log_det(M[1:, 1:] + np.eye(2)),
    "two least": lambda M: cp.lambda_sum_smallest(M, 2),
    "negative": lambda M: cp.log_det(M) - cp.tr_inv(M) - 9,
    "not increasing": lambda M: cp.lambda_min(M) - 0.3 * cp.lambda_max(M) - cp.abs(M[0, 1] - 1),
    "decreasing": lambda M: -cp.trace(M),
    "a small domain": lambda M: cp.log_det(M - 1.2 * np.eye(3)),
}
LIMITS = {
    "none": ([], lambda w: []),
    "linear": (
        [cd.Bounds(upper=0.1), cd.Linear(ROWS[:, 0], lower=0.2)],
        lambda w: [w <= 0.1, ROWS[:, 0] @ w >= 0.2],
    ),
    "callable": ([lambda w: cp.norm(w) <= 0.3], lambda w: [cp.norm(w) <= 0.3]),
}


def at(f, M):
    return float(f(cp.Constant((M + M.T) / 2)).value)


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_against_a_cvxpy_script(name, limits):
    f, (ours, theirs) = FUNCTIONS[name], LIMITS[limits]
    design = cd.Problem(ROWS, None, cd.Concave(f), constraints=ours).solve()
    w = plain_optimum(120, lambda w: f(cp.symmetric_wrap(information(ROWS, w))), theirs)
    best, upper = at(f, ROWS.T * w @ ROWS), design.certificate.optimum_at_most
    assert design.converged and design.optimality == "global"
    assert design.value == approx(at(f, ROWS.T * design.weights @ ROWS), abs=1e-9)
    assert design.value == approx(best, rel=3e-6, abs=1e-6) and design.value <= upper >= best - 1e-7
    assert design.efficiency_bound == (approx(design.value / upper) if best > 0 else None)
    assert "conic solver's dual" in str(design)


@pytest.mark.parametrize("ends", [(-1, 1), (300, 400)])
@pytest.mark.parametrize(
    ("f", "criterion", "figure"),
    [
        (cp.log_det, "D", lambda value: 3 * np.log(value)),
        (lambda M: -cp.tr_inv(M), "A", lambda value: -3 / value),
        (cp.lambda_min, "E", lambda value: value),
        (lambda M: -cp.matrix_frac(np.eye(3)[1], M), cd.COptimal(1), lambda value: -1 / value),
    ],
    ids="DAEc",
)
def test_it_restates_the_usual_criteria_in_any_units(f, criterion, figure, ends):
    rows = polynomial(2, np.linspace(*ends, 21))
    design = cd.Problem(rows, None, cd.Concave(f)).solve()
    best = figure(cd.Problem(rows, None, criterion).solve().value)
    assert design.value == approx(best, rel=3e-6) and design.certificate.optimum_at_most >= best


def test_on_a_region():
    problem = cd.Problem(QUADRATIC, cd.Box(x=(0, 2)), cd.Concave(cp.log_det))
    design = problem.solve(prove=True)
    assert design.table.x.tolist() == approx([0, 1, 2], abs=1e-4) and design.optimality == "global"
    assert design.value == approx(np.log(4 / 27)) and design.efficiency_bound is None
    assert "No design has a value above -1.90954" in str(design)
    assert cd.plots.sensitivity(problem, design).axes[0].get_title().startswith("No design has")
    # The best mean of x - x^2 is at a half, and its dual is indefinite.
    hump = cd.Concave(lambda M: M[0, 1] - M[1, 1] - M[0, 0])
    design = cd.Problem("x", cd.Box(x=(-1, 1.3)), hump).solve()
    assert design.table.x.tolist() == approx([0.5], abs=1e-4) and design.value == approx(-0.75)
    assert not design.certificate.proved and "not proved" in str(design)


def test_anybodys_weights():
    problem, even = cd.Problem(polynomial(2), None, cd.Concave(cp.lambda_min)), np.ones(21)
    least = np.linalg.eigvalsh(polynomial(2).T @ polynomial(2) / 21)[0]
    assert problem.certify(even).efficiency_bound == approx(least / 0.2)
    assert problem.evaluate(polynomial(2)).efficiency == approx(least / 0.2)
    logs = cd.Problem(polynomial(2), None, cd.Concave(cp.log_det))
    assert logs.certify(np.eye(21)[0] + np.eye(21)[5]).value == -np.inf
    assert logs.certify(even).optimality == "unverified"
    assert logs.evaluate(polynomial(2)).efficiency is None
    best = np.isin(LINE.round(6), [-1, 0, 1]) / 3
    table = cd.crosscheck(logs, {"right": lambda: best, "wrong": lambda: even / 21})
    assert table.agrees.tolist() == [True, False]


def test_a_floor_with_its_shadow_price():
    def best(level):
        floor = cd.EfficiencyAtLeast("D", level)
        return cd.Problem(polynomial(2), None, cd.Concave(cp.trace), constraints=floor).solve()

    design, looser = best(0.9), best(0.899)
    assert cd.Problem(polynomial(2)).certify(design.weights).efficiency_bound == approx(0.9)
    assert (design.value - looser.value) / 0.001 == approx(design.shadow_prices[0], rel=0.01)


def test_with_a_prior_and_a_precision():
    model = cd.GLM("x", "binomial", cd.Prior([[0, 1], [1, 2]], [1, 3]))
    stage = {"existing": [cd.Precision(np.eye(2)), {"x": [0.0]}], "runs": 9}
    ours, usual = (
        cd.Problem(model, cd.Grid(x=3 * LINE), c).solve(**stage)
        for c in (cd.Concave(cp.log_det), "D")
    )
    assert ours.value == approx(2 * np.log(usual.value), rel=2e-6)


def test_a_variable_of_its_own():
    """The best t makes this the mean of the two least diagonal entries."""
    t = cp.Variable()
    mean = cd.Concave(lambda M: t - cp.sum(cp.pos(t - cp.diag(M))) / 2)
    design = cd.Problem(ROWS, None, mean).solve()
    assert design.converged and t.value is None
    assert design.value == approx(np.sort(design.information.diagonal())[:2].mean())


@pytest.mark.parametrize("name", ["negative", "not increasing"])
def test_plans_against_enumeration(name):
    f, rows, known = FUNCTIONS[name], ROWS[:7], np.diag([1.0, 0, 2])
    problem = cd.Problem(rows, None, cd.Concave(f))
    plan = problem.exact(3, existing=cd.Precision(known), prove=True, effort=0.1)
    picks = map(list, itertools.combinations_with_replacement(range(7), 3))
    best = max(at(f, (known + rows[some].T @ rows[some]) / 3) for some in picks)
    assert plan.proved_optimal and plan.value == approx(best)
    assert problem.evaluate(plan).value == approx(best)


def test_the_exported_program_has_the_users_objective():
    problem = cd.Problem(
        ROWS, None, cd.Concave(FUNCTIONS["negative"]), constraints=LIMITS["linear"][0]
    )
    program, weights = problem.to_cvxpy()
    assert program.solve(solver="CLARABEL") == approx(problem.solve().value)
    assert problem.certify(weights.value, tol=1e-5).optimality == "global"


def test_it_is_asked_once_and_can_be_pickled():
    scale = cp.Parameter(nonneg=True, value=2)
    problem = cd.Problem(polynomial(2), None, cd.Concave(lambda M: scale * cp.lambda_min(M)))
    scale.value = 5
    assert pickle.loads(pickle.dumps(problem)).solve().value == approx(0.4)


def test_the_value_at_a_singular_design_in_raw_units():
    rows, at_zero = polynomial(2, np.linspace(0, 100, 21)), np.eye(21)[0]
    powers = cd.Concave(lambda M: cp.power(M[1, 1], 0.5) - cp.square(M[2, 2]) / 1e8)
    assert cd.Problem(rows, None, powers).certify(at_zero).value == approx(0, abs=1e-9)


def test_a_rounded_zero_has_no_efficiency():
    design = solved(lambda M: cp.log_det(M[:2, :2]), polynomial(2))
    assert design.converged and design.efficiency_bound is None and design.value == approx(0)
    with pytest.raises(cd.NotEstimableError, match="no plan of 2 runs"):
        cd.Problem(polynomial(2), None, cd.Concave(cp.log_det)).exact(2, effort=0.1)


def test_a_function_that_the_scale_of_m_does_not_move():
    design = solved(lambda M: -cp.abs(M[0, 1]) - cp.abs(M[1, 2]), polynomial(2))
    assert design.converged and design.value == approx(0, abs=1e-7)


def solved(f, rows=ROWS, **more):
    return cd.Problem(rows, None, cd.Concave(f), **more).solve()


BAD = {
    "needs a function": lambda: cd.Concave("log_det"),
    "not concave.*negate it": lambda: solved(cp.lambda_max),
    "not concave by cvxpy's rules.$": lambda: solved(lambda M: M[0, 0] * M[1, 1]),
    r"scalar, but has shape \(3,\)": lambda: solved(cp.diag),
    "unbounded: a variable": lambda: solved(lambda M: cp.log_det(M) + cp.Variable()),
    "go on raising": lambda: solved(lambda M: cp.log_det(M) + cp.log(cp.Variable())),
    "unbounded or undefined": lambda: solved(lambda M: cp.trace(M) + np.inf),
    "unbounded below.*2 of the 3": lambda: solved(cp.log_det, ROWS[:2]),
    "minus infinity at every design": lambda: solved(lambda M: cp.log(-1 - M[0, 0]), ROWS[:9]),
    "not float": lambda: solved(lambda M: 1.0),
    "does not depend on M": lambda: solved(lambda M: cp.Constant(1)),
    "failed on a cvxpy matrix": lambda: solved(np.linalg.det),
    "without a value": lambda: solved(lambda M: cp.trace(M) + cp.Parameter()),
    "problem's own criterion": lambda: cd.Maximin(["D", cd.Concave(cp.log_det)]),
    "no efficiency": lambda: cd.EfficiencyAtLeast(cd.Concave(cp.log_det), 0.5),
    "no blocks": lambda: cd.Problem(ROWS, None, cd.Concave(cp.log_det)).exact(8, blocks=[4, 4]),
    "rules out.*Concave": lambda: cd.Problem(ROWS, None, cd.Concave(cp.trace)).solve("newton"),
    "needs a convex problem": lambda: solved(cp.trace, constraints=cd.EqualVariance(0, 1)),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input(message):
    with pytest.raises(cd.DesignError, match=message):
        BAD[message]()
