"""A prior precision, and proportions for the next stage of an experiment."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from known import LINE, QUADRATIC, SURFACE, information, phi, plain_optimum, polynomial
from pytest import approx

import cvxdesign as cd

RNG = np.random.default_rng(0)
ROWS, OLD, ROOT = (RNG.standard_normal(shape) for shape in ((30, 4), (3, 4), (2, 4)))
P = 3 * ROOT.T @ ROOT
GOALS = {
    "D": (0, cp.log_det),
    "A": (-1, lambda M: -cp.tr_inv(M)),
    "E": (-np.inf, cp.lambda_min),
}


def seen(rows, counts, precision, old=None):
    old = rows[:0] if old is None else old
    return (precision + old.T @ old + rows.T * counts @ rows) / (len(old) + np.sum(counts))


def test_weights_fill_up_to_a_common_level():
    """With unit rows, D makes P_ii + N w_i equal wherever w_i is positive."""
    design = cd.Problem(np.eye(3)).solve(existing=cd.Precision(np.diag([0, 2, 20])), runs=10)
    assert design.weights == approx([0.6, 0.4, 0], abs=1e-6)
    assert design.information == approx(np.diag([0.6, 0.6, 2]), abs=1e-6)
    assert design.value == approx(0.72 ** (1 / 3)) and "10 runs, with a prior" in str(design)


@pytest.mark.parametrize("method", ["auto", "conic"])
@pytest.mark.parametrize("cap", [1, 0.15])
@pytest.mark.parametrize("criterion", GOALS)
def test_a_precision_and_a_table_against_a_cvxpy_script(criterion, cap, method):
    p, goal = GOALS[criterion]
    problem = cd.Problem(ROWS, None, criterion, constraints=[cd.Bounds(upper=cap)] * (cap < 1))
    design = problem.solve(method, existing=[cd.Precision(P), OLD], runs=5)

    def scripted(w):
        M = P + OLD.T @ OLD + 5 * information(ROWS, w)
        return goal((M + M.T) / 16)

    best = phi(seen(ROWS, 5 * plain_optimum(30, scripted, lambda w: [w <= cap]), P, OLD), p)
    assert design.value == approx(phi(seen(ROWS, 5 * design.weights, P, OLD), p))
    assert design.value == approx(best, rel=3e-6) and design.efficiency_bound >= 0.999999
    assert best <= design.certificate.optimum_at_most * (1 + 1e-7)


@pytest.mark.parametrize("method", ["multiplicative", "vertex", "atwood", "clustering"])
def test_the_published_algorithms_take_existing_information(method):
    problem, stage = cd.Problem(ROWS), {"existing": [OLD, cd.Precision(P)], "runs": 5}
    design = problem.solve(method, tol=1e-4, **stage)
    assert design.converged and design.value == approx(problem.solve(**stage).value, rel=1e-4)


def test_the_dual_proves_the_bound():
    design = cd.Problem(ROWS).solve(existing=[cd.Precision(P), OLD], runs=5)
    N = design.certificate.dual
    most = (np.vdot(N, P + OLD.T @ OLD) + 5 * ((ROWS @ N) * ROWS).sum(axis=1).max()) / 8
    assert design.value * 4 * phi(N, 0) / most >= design.efficiency_bound - 1e-9


def test_the_next_stage_makes_up_for_the_last():
    problem = cd.Problem(QUADRATIC, cd.Box(x=(-1, 1)))
    design = problem.solve(existing={"x": [-1] * 4 + [1] * 2}, runs=6, prove=True)
    assert design.table.x.tolist() == [0, 1] and design.optimality == "global"
    assert design.weights == approx([2 / 3, 1 / 3]) and design.value == approx((4 / 27) ** (1 / 3))
    assert problem.certify(design).efficiency_bound >= 0.999999
    report = problem.evaluate(design)
    assert report.runs == 12 and report.efficiency == approx(1)
    other = problem.certify({"x": [0]}, existing=design.existing, runs=6)
    assert other.efficiency_bound == approx((4 * 6 * 2 / 4**3) ** (1 / 3), rel=1e-5)


@pytest.mark.parametrize(
    "criterion",
    ["G", "I", cd.COptimal("x"), cd.PhiOptimal(-2), cd.Compound([(1, "D"), (1, "E")])],
    ids=str,
)
@pytest.mark.parametrize("space", [cd.Grid(x=LINE), cd.Box(x=(-1, 1))], ids=str)
def test_a_precision_counts_like_the_runs_that_would_give_it(space, criterion):
    problem, old = cd.Problem(QUADRATIC, space, criterion), polynomial(2, [0.3, 0.9])
    by_runs = problem.solve(existing={"x": [0.3, 0.9]}, runs=6)
    by_precision = problem.solve(existing=cd.Precision(old.T @ old), runs=6)
    assert by_precision.value * 6 == approx(by_runs.value * 8, rel=2e-6)
    assert by_precision.certificate.proved and by_precision.converged


def test_g_with_a_precision_is_not_d():
    rows, precision = polynomial(2), np.diag([0, 0, 30])
    design = cd.Problem(rows, None, "G").solve(existing=cd.Precision(precision), runs=5)

    def worst(w):
        return ((rows @ np.linalg.inv(seen(rows, 5 * w, precision))) * rows).sum(axis=1).max()

    def scripted(w):
        M = precision / 5 + information(rows, w)
        return -cp.max(cp.hstack([cp.matrix_frac(f, M) for f in rows[::2]]))

    assert 3 / design.value == approx(worst(design.weights))
    assert worst(design.weights) == approx(worst(plain_optimum(21, scripted)), rel=1e-5)


def test_efficiencies_are_against_optima_with_the_same_precision():
    stage = {"existing": cd.Precision(P), "runs": 4}
    best = {c: cd.Problem(ROWS, None, c).solve(**stage).value for c in "DA"}

    def efficiencies(design):
        return [phi(design.information, GOALS[c][0]) / best[c] for c in "DA"]

    least = cd.Problem(ROWS, None, cd.Maximin(["D", "A"])).solve(**stage)
    assert efficiencies(least) == approx([least.value] * 2, rel=1e-5)
    floored = cd.Problem(ROWS, constraints=cd.EfficiencyAtLeast("A", 0.999)).solve(**stage)
    assert efficiencies(floored)[1] == approx(0.999)


@pytest.mark.parametrize("criterion", ["D", cd.WorstCase("D")], ids=str)
def test_a_prior_over_the_parameters(criterion):
    thetas, x = np.array([[0, 1], [1, 2.0]]), 3 * LINE
    problem = cd.Problem(cd.GLM("x", "binomial", cd.Prior(thetas)), cd.Grid(x=x), criterion)
    stack = np.array([np.diag([1, 0.5]), np.diag([0, 2])])
    design = problem.solve(existing=cd.Precision(stack), runs=7)
    values = [phi(seen(F, 7 * design.weights, P), 0) for F, P in zip(problem.regressors, stack)]
    if criterion == "D":
        assert design.value == approx(np.sqrt(np.prod(values)))
    else:
        local = [
            cd.Problem(F).solve(existing=cd.Precision(P), runs=7).value
            for F, P in zip(problem.regressors, stack)
        ]
        assert design.value == approx(min(np.divide(values, local)))


@pytest.mark.parametrize("criterion", GOALS)
def test_fewer_sensors_than_parameters(criterion):
    rng = np.random.default_rng(3)
    rows, precision = rng.standard_normal((9, 12)), np.diag(rng.uniform(0.5, 2, 12))
    problem = pickle.loads(pickle.dumps(cd.Problem(rows, None, criterion)))
    plan = problem.exact(3, existing=cd.Precision(precision), replicates=False, prove=True)
    values = [
        phi(seen(rows[list(some)], np.ones(3), precision), GOALS[criterion][0])
        for some in itertools.combinations(range(9), 3)
    ]
    assert plan.proved_optimal and plan.value == approx(max(values))
    assert problem.evaluate(plan).value == approx(plan.value)
    for call in (problem.solve, problem.to_cvxpy, lambda: problem.exact(20)):
        with pytest.raises(cd.NotEstimableError, match="cannot be told"):
            call()


def test_what_exists_can_make_the_target_estimable():
    problem = cd.Problem(QUADRATIC, cd.Grid(x=[-1, 1]))
    assert problem.parameters == ["Intercept", "x", "I(x**2)"]
    plan = problem.exact(2, existing=cd.Precision({"x**2": 1}))
    assert plan.value == approx(4 ** (1 / 3) / 2) and plan.proved_optimal
    assert problem.solve(existing={"x": [0]}, runs=2).value == approx((4 / 27) ** (1 / 3))
    assert problem.evaluate(problem.exact(2, existing={"x": [0]})).efficiency == approx(1)
    with pytest.raises(cd.NotEstimableError, match="only 2 levels"):
        problem.solve(existing=cd.Precision({"x": 1}), runs=2)


def test_potential_terms():
    """An example of SAS OPTEX, whose best known det(X'X + P)^(1/29) is 26.075207."""
    names = list("abcdefg")
    problem = cd.Problem(f"({' + '.join(names)})**2", cd.Grid(**dict.fromkeys(names, (-1, 1))))
    potential = cd.Precision({name: 16 for name in problem.parameters if ":" in name})
    plan = problem.exact(20, existing=potential)
    assert 20 * plan.value == approx(26.075207)
    assert plan.efficiency_bound == approx(26.075207 / (20**8 * 36**21) ** (1 / 29), rel=1e-5)


def test_a_supersaturated_plan_without_a_list():
    names = [f"x{j}" for j in range(30)]
    problem = cd.Problem(" + ".join(names), cd.Grid(**dict.fromkeys(names, (-1, 1))))
    plan = problem.exact(8, existing=cd.Precision(dict.fromkeys(names, 0.2)), effort=0.05)
    X = np.column_stack([np.ones(8), plan.table[names]])
    assert plan.value == approx(phi(seen(X, np.ones(8), np.diag([0] + [0.2] * 30)), 0))
    assert plan.efficiency_bound == approx(plan.value / 1.025 ** (30 / 31), rel=1e-5)


@pytest.mark.parametrize(
    "space", [cd.Grid(x=[-1, 0, 1], y=[-1, 0, 1]), cd.Box(x=(-1, 1), y=(-1, 1))], ids=str
)
def test_blocks_centre_runs_and_old_runs_beside_a_precision(space):
    problem, old = cd.Problem(SURFACE, space), pd.DataFrame({"x": [1, -1], "y": [1, 0]})
    precision = np.diag([0, 0, 0, 1, 2, 3.0])
    plan = problem.exact(
        6, existing=[old, cd.Precision(precision)], blocks=[3, 3], center=1, effort=0.2
    )
    runs = pd.concat([plan.table, old.assign(block=0)])
    X = cd.Problem(SURFACE, runs[["x", "y"]]).regressors
    Z = pd.get_dummies(runs.block).to_numpy(float)
    Z = (Z - Z.mean(axis=0))[:, 1:]
    C = precision + X.T @ X - X.T @ Z @ np.linalg.solve(Z.T @ Z, Z.T @ X)
    assert plan.value == approx(phi(C / 8, 0)) and 0.5 < plan.efficiency_bound <= 1
    errors = problem.evaluate(plan).standard_errors
    assert errors.to_numpy() == approx(np.sqrt(np.diag(np.linalg.inv(C))))


def test_the_exported_program_has_what_exists():
    problem, stage = cd.Problem(ROWS), {"existing": [cd.Precision(P), OLD], "runs": 5}
    program, _ = problem.to_cvxpy(**stage)
    assert program.solve(solver="CLARABEL") == approx(4 * np.log(problem.solve(**stage).value))


def test_ways_to_name_a_precision():
    problem = cd.Problem("x + g", cd.Grid(x=[-1, 1], g=list("abc")))
    names, matrix = problem.parameters, np.zeros((4, 4))
    labels = [name for name in names if name != "Intercept"]
    places = [names.index(label) for label in labels]
    matrix[places, places] = [2 if label == "x" else 5 for label in labels]
    frame = pd.DataFrame(matrix, names, names)
    forms = [{"g": 5, "x": 2}, pd.Series({"x": 2, "g": 5}), frame.loc[labels, labels[::-1]], frame]
    for form in forms:
        found = problem.solve(existing=cd.Precision(form), runs=3)
        assert found.value == approx(problem.solve(existing=cd.Precision(matrix), runs=3).value)


def solving(existing, **more):
    return cd.Problem("x", cd.Grid(x=[-1, 1]), **more).solve(existing=existing, runs=3)


BAD = {
    "not symmetric": lambda: cd.Precision([[1, 1], [0, 1]]),
    "precision is indefinite": lambda: cd.Precision([[1, 2], [2, 1]]),
    "indefinite.*`x` is negative": lambda: cd.Precision({"x": -1}),
    "square matrix.*numpy.diag": lambda: cd.Precision([1, 2]),
    "finite.*NaN": lambda: cd.Precision([[np.nan]]),
    "keys must name": lambda: cd.Precision({0: 1}),
    "wrong size.*3 x 3.*2 parameters": lambda: solving(cd.Precision(np.eye(3))),
    "2 matrices.*1 point": lambda: solving(cd.Precision([np.eye(2)] * 2)),
    "Unknown parameter `z`": lambda: solving(cd.Precision({"z": 1})),
    "one table": lambda: solving([cd.Precision({}), {"x": [0]}, {"x": [1]}]),
    "needs a convex problem": lambda: solving(
        cd.Precision({"x": 1}), constraints=cd.EqualVariance("x", "Intercept")
    ),
    r"write existing=cd\.Precision": lambda: solving(np.eye(2)),
    "diagonal by name": lambda: solving({"x": 1}),
    "needs runs=": lambda: cd.Problem(ROWS).solve(existing=OLD),
    "runs must be a whole number": lambda: cd.Problem(ROWS).solve(existing=OLD, runs=0),
    "cannot estimate 4 parameters, even with": lambda: cd.Problem(ROWS).exact(
        1, existing=cd.Precision(P)
    ),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input(message):
    with pytest.raises(cd.DesignError, match=message):
        BAD[message]()


def test_a_precision_whose_weakest_direction_is_rounding():
    years, old = cd.Grid(x=[1999, 2000, 2001]), np.repeat([1999, 2000, 2001], 50)
    problem, X = cd.Problem(QUADRATIC, years), polynomial(2, old)
    best = problem.exact(6, existing={"x": old}, prove=True)
    assert best.proved_optimal and best.counts.tolist() == [2, 2, 2]
    with pytest.warns(UserWarning, match="ill-conditioned"):
        plan = problem.exact(6, existing=cd.Precision(X.T @ X), prove=True)
    assert not plan.proved_optimal and not plan.bound_proved
    with pytest.warns(UserWarning, match="ill-conditioned"):
        certificate = problem.certify([0, 1, 0], existing=cd.Precision(X.T @ X), runs=6)
    assert not certificate.proved and certificate.efficiency_bound < 0.99
    assert certificate.optimum_at_most >= best.value * 156 / 6


def test_information_matrices_with_a_compound():
    matrices, stage = np.einsum("ki,kj->kij", ROWS, ROWS), {"existing": cd.Precision(P), "runs": 3}
    both = cd.Compound([(1, "D"), (1, "A")])
    design = cd.Problem(cd.Information(matrices), None, both).solve(**stage)
    M = seen(ROWS, 3 * design.weights, P)
    assert design.converged and design.value == approx(np.sqrt(phi(M, 0) * phi(M, -1)))
