"""Constraints, compounds and maximin designs, against plain cvxpy programs."""

import functools

import cvxpy as cp
import numpy as np
import pytest
from known import LINE, SURFACE, information, plain_goal, plain_optimum, polynomial, value
from pytest import approx
from scipy import sparse

import cvxdesign as cd

ROWS = polynomial(2)


def scenario(kind, rows, rng):
    """Our constraints, the same in cvxpy, and how far some weights are from meeting them."""
    n = len(rows)
    costs = 1000 * (rng.random((3, n)) + (rows**2).sum(axis=1))
    limits, lower = costs.mean(axis=1), rng.random(n) * (rng.random(n) < 0.2) / n
    groups = np.eye(3)[:, np.arange(n) % 3]
    floor = 0.995 * value(rows, plain_optimum(n, plain_goal(rows, 0)))
    return {
        "bounds": (
            [cd.Bounds(lower, 0.08)],
            lambda w: [w >= lower, w <= 0.08],
            lambda w: max(max(lower - w), max(w - 0.08)),
        ),
        "budgets": (
            [cd.Linear(costs, upper=limits)],
            lambda w: [costs @ w / 1e3 <= limits / 1e3],
            lambda w: max(costs @ w - limits),
        ),
        "marginals": (
            [cd.Linear(sparse.csr_matrix(groups), [0.1, 0.3, 0.6], [0.1, 0.3, 0.6])],
            lambda w: [groups[:2] @ w == [0.1, 0.3]],
            lambda w: abs(groups @ w - [0.1, 0.3, 0.6]).max(),
        ),
        "floor": (
            [cd.EfficiencyAtLeast("D", 0.995)],
            lambda w: [cp.log_det(information(rows, w)) >= 3 * np.log(floor)],
            lambda w: 1 - value(rows, w) / floor,
        ),
        "callable": (
            [lambda w: [cp.norm(w) <= 0.25]],
            lambda w: [cp.norm(w) <= 0.25],
            lambda w: np.linalg.norm(w) - 0.25,
        ),
    }[kind]


@functools.cache
def constrained_case(seed, kind):
    """What every criterion shares: the rows, a scenario, and feasible weights that are poor."""
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((80, 3))
    ours, theirs, miss = scenario(kind, rows, rng)
    other = cd.Problem(rows, criterion=cd.COptimal(0), constraints=ours).solve().weights
    return rows, ours, theirs, miss, other


@pytest.mark.parametrize("kind", ["bounds", "budgets", "marginals", "floor", "callable"])
@pytest.mark.parametrize("p", [0, -1, -np.inf])
@pytest.mark.parametrize("seed", range(2))
def test_constrained_optima_and_their_bounds(seed, p, kind):
    rows, ours, theirs, miss, other = constrained_case(seed, kind)
    problem = cd.Problem(rows, criterion=cd.PhiOptimal(p), constraints=ours)
    best = value(rows, plain_optimum(80, plain_goal(rows, p), theirs), p)
    for method in ("auto", "conic"):
        design = problem.solve(method)
        assert miss(design.weights) <= 1e-8 and design.weights.sum() == approx(1, abs=1e-12)
        assert design.value == approx(best, rel=2e-5) and design.efficiency_bound >= 0.999999
    truth = value(rows, other, p) / design.value
    assert truth - 1e-5 <= problem.certify(other).efficiency_bound <= truth + 1e-8


@pytest.mark.parametrize("criterion", ["D", "A", "E"])
@pytest.mark.parametrize("method", ["auto", "conic"])
@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda t: cd.Linear(50 * (LINE + 1), upper=t), 30),
        (lambda t: cd.Linear(LINE, lower=t), 0.3),
        (lambda t: cd.Linear(LINE**2, t, t), 0.8),
        (lambda t: cd.Bounds(upper=t), 0.15),
        (lambda t: cd.Bounds(lower=t), 0.01),
        (lambda t: cd.EfficiencyAtLeast(cd.COptimal(1), t), 0.8),
        (lambda t: lambda w: [cp.sum_squares(w) <= t], 0.1),
    ],
)
def test_shadow_prices_are_derivatives(make, limit, method, criterion):
    low, design, high = (
        cd.Problem(ROWS, criterion=criterion, constraints=[make(limit * scale)]).solve(method)
        for scale in (0.999, 1, 1.001)
    )
    assert np.sum(design.shadow_prices[0]) == approx(
        np.log(high.value / low.value) / (0.002 * limit), rel=5e-3
    )


def test_the_documented_recheck_under_linear_rows():
    cost = 10 + 45 * (LINE + 1)
    certificate = cd.Problem(ROWS, constraints=[cd.Linear(cost, upper=40)]).solve().certificate
    N, (y,) = certificate.dual, certificate.row_prices
    ceiling = (max(((ROWS @ N) * ROWS).sum(axis=1) - y * cost) + y * 40) / (
        3 * np.linalg.det(N) ** (1 / 3)
    )
    assert y > 0 and ceiling == approx(certificate.optimum_at_most)


@pytest.mark.parametrize("seed", range(3))
def test_compound_and_maximin(seed):
    rng = np.random.default_rng(seed)
    rows, w = rng.standard_normal((20, 3)), rng.dirichlet(np.ones(20))
    optima = [value(rows, plain_optimum(20, plain_goal(rows, p)), p) for p in (0, -np.inf)]

    def logs(x):
        return cp.hstack([plain_goal(rows, 0)(x) / 3, cp.log(plain_goal(rows, -np.inf)(x))])

    for criterion, goal, score in (
        (
            cd.Compound([(1, "D"), (3, "E")]),
            lambda x: logs(x) @ [1, 3],
            lambda d, e: (d * e**3) ** 0.25,
        ),
        (
            cd.Maximin(["D", "E"]),
            lambda x: cp.min(logs(x) - np.log(optima)),
            lambda d, e: min(d / optima[0], e / optima[1]),
        ),
    ):
        problem = cd.Problem(rows, criterion=criterion)
        best, reached = (
            score(value(rows, x), value(rows, x, -np.inf)) for x in (plain_optimum(20, goal), w)
        )
        assert problem.solve().value == approx(best, rel=1e-5)
        assert reached / best - 1e-4 < problem.certify(w).efficiency_bound <= reached / best + 1e-7


def test_g_under_constraints_beats_d():
    constraints = [cd.Linear(LINE, lower=0.4)]
    g = cd.Problem(ROWS, criterion="G", constraints=constraints)
    assert g.solve().converged
    assert (
        g.certify(cd.Problem(ROWS, constraints=constraints).solve().weights).efficiency_bound < 0.95
    )


def test_bounds_that_fix_everything_or_force_a_singular_design():
    fixed = cd.Problem(ROWS, constraints=[cd.Bounds(1 / 21, 1 / 21)]).solve()
    assert fixed.weights == approx([1 / 21] * 21) and fixed.converged
    ends = [cd.Bounds(upper=np.abs(LINE) == 1)]
    assert cd.Problem(ROWS, criterion=cd.COptimal(1), constraints=ends).solve().value == approx(1)
    with pytest.raises(cd.NotEstimableError, match="constraints"):
        cd.Problem(ROWS, constraints=ends).solve()


@pytest.mark.parametrize(
    ("message", "constraints"),
    [
        ("upper Bounds to 0.21", [cd.Bounds(upper=0.01)]),
        (
            "constraint 0.*together with.*constraint 1",
            [cd.Linear(LINE, lower=0.5), cd.Linear(LINE**2, upper=0.2)],
        ),
        ("within the Bounds", [cd.Linear(LINE, lower=0.9), cd.Bounds(upper=0.1)]),
        ("at best", [cd.EfficiencyAtLeast("D", 0.99), cd.EfficiencyAtLeast(cd.COptimal(1), 0.9)]),
        ("callable", [lambda w: [w[0] >= 0.7, w[1] >= 0.7]]),
    ],
)
def test_conflicts(message, constraints):
    with pytest.raises(cd.InfeasibleError, match=message):
        cd.Problem(ROWS, constraints=constraints).solve()


@pytest.mark.parametrize(
    ("message", "constraint"),
    [
        ("3 columns for 21", cd.Linear([1, 2, 3], upper=1)),
        ("2 limits for 21", cd.Bounds(upper=[1, 1])),
        ("not convex", lambda w: [cp.norm(w) >= 0.5]),
        ("must return cvxpy constraints", lambda w: [True]),
        ("Unknown constraint", "w <= 1"),
    ],
)
def test_bad_constraints(message, constraint):
    with pytest.raises(cd.DesignError, match=message):
        cd.Problem(ROWS, constraints=[constraint])


def test_infeasible_weights_get_no_certificate():
    with pytest.raises(cd.InfeasibleError, match="Bounds of candidate 0"):
        cd.Problem(ROWS, constraints=[cd.Bounds(upper=0.2)]).certify(np.eye(21)[0])


@pytest.mark.parametrize(("criterion", "power"), [("D", 2 / 3), ("A", 1)])
def test_a_constraint_that_leaves_almost_no_room(criterion, power):
    """Two of M's three eigenvalues are proportional to the room."""
    x = np.linspace(-1, 1, 21)
    wide, tight = (
        cd.Problem(polynomial(2, x), None, criterion, constraints=[limit]).solve()
        for limit in (cd.Linear(x, lower=1 - 1e-5), cd.Linear(x, lower=1 - 1e-6))
    )
    assert tight.converged and tight.value / wide.value == approx(0.1**power, rel=1e-3)


@pytest.mark.parametrize("seed", range(40))
def test_newton_from_a_start_far_outside_the_constraints(seed):
    rng = np.random.default_rng(seed)
    rows, costs, w = rng.standard_normal((12, 3)), rng.random((3, 12)), rng.dirichlet([0.1] * 12)
    groups = np.eye(3)[:, np.arange(12) % 3]
    w = 0.999 * w + 0.001 / 12
    limits = [
        cd.Linear(groups, lower=groups @ w, upper=groups @ w),
        cd.Linear(costs, upper=costs @ w),
    ]
    design = cd.Problem(rows, constraints=limits).solve("newton")
    assert design.converged and design.value >= value(rows, w)
    assert (costs @ design.weights <= costs @ w + 1e-8).all()


@pytest.mark.parametrize(
    "stated", [lambda w, cap: w <= cap, lambda w, cap: cap - w >= 0, lambda w, cap: -w >= -cap]
)
def test_infinite_limits_in_a_callable_are_as_in_bounds(stated):
    cap = np.where(np.arange(21) == 0, 0.1, np.inf)
    design = cd.Problem(polynomial(2), constraints=lambda w: stated(w, cap)).solve()
    bounded = cd.Problem(polynomial(2), constraints=cd.Bounds(upper=cap)).solve()
    assert design.value == approx(bounded.value)
    assert design.shadow_prices[0][0] == approx(bounded.shadow_prices[0], abs=1e-3)
    with pytest.raises(cd.InfeasibleError):
        cd.Problem(polynomial(2), constraints=lambda w: stated(w, -cap))
    with pytest.raises(cd.DesignError, match="NaN"):
        cd.Problem(polynomial(2), constraints=lambda w: stated(w, cap * np.nan))


# Each says that w[10] <= w[0] / 4, the last two only where w[0] = w[20].
CONES = {
    "exponential": lambda w: cp.ExpCone(w[10] * np.log(4), w[10], w[0]),
    "power": lambda w: [cp.PowCone3D(w[0], w[20], 4 * w[10], 0.5), w[0] == w[20]],
    "second order": lambda w: [cp.SOC(w[0], 4 * w[10:11]), w[0] == w[20]],
}


@pytest.mark.parametrize("cone", CONES)
def test_cones_never_reach_the_default_solver(cone, monkeypatch):
    original, asked = cp.Problem.solve, set()

    def solve(self, **options):
        asked.add(options.get("solver"))
        return original(self, **options)

    monkeypatch.setattr(cp.Problem, "solve", solve)
    rows, symmetric = polynomial(2), cd.Linear(np.eye(21)[0] - np.eye(21)[20], 0, 0)
    quarter = cd.Linear(4 * np.eye(21)[10] - np.eye(21)[0], upper=0)
    design = cd.Problem(rows, constraints=[CONES[cone], symmetric]).solve()
    assert design.value == approx(cd.Problem(rows, constraints=[quarter, symmetric]).solve().value)
    assert asked <= {"CLARABEL", "SCS"}


def test_a_floor_under_a_criterion_in_raw_units():
    x, y = np.repeat([-1.0, 0, 1], 3), np.tile([1e5, 3e5, 5e5], 3)
    rows, cost = np.column_stack([x**0, x, y, x * y, x * x, y * y]), np.geomspace(1, 1000, 9)
    limits = [cd.Linear(cost, upper=150), cd.EfficiencyAtLeast("I", 0.7)]
    design = cd.Problem(rows, None, cd.PhiOptimal(0.7, [2, 5]), constraints=limits).solve()
    assert design.converged and cost @ design.weights <= 150 + 1e-6
    assert cd.Problem(rows, None, "I").certify(design).efficiency_bound == approx(0.7)


def test_a_floor_that_leaves_a_thousandth_of_the_weight():
    """All but that goes to 0, and the rest to 100, so C has two eigenvalues that count."""
    rows, floor = polynomial(2, range(0, 101, 10)), cd.EfficiencyAtLeast(cd.COptimal(0), 0.999)
    design = cd.Problem(rows, None, cd.PhiOptimal(0.7), constraints=floor).solve()
    ends = rows[[0, -1]] * np.sqrt([[0.999], [0.001]])
    best = ((np.linalg.eigvalsh(ends @ ends.T) ** 0.7).sum() / 3) ** (1 / 0.7)
    assert design.efficiency_bound >= 0.999999 and design.value == approx(best, rel=3e-6)


@pytest.mark.parametrize("seed", range(6))
def test_smooth_floors_agree_with_the_conic_program(seed):
    rows = np.random.default_rng(seed).standard_normal((90, 4)) * [1, 2, 5, 1]
    floors = [cd.EfficiencyAtLeast("A", 0.8), cd.EfficiencyAtLeast(cd.COptimal(2), 0.42)]
    problem = cd.Problem(rows, constraints=[*floors, *[cd.Bounds(upper=0.2)] * (seed % 2)])
    quick, conic = problem.solve(), problem.solve("conic")
    assert quick.method == "newton" and quick.value == approx(conic.value, rel=2e-6)
    assert quick.shadow_prices[:2] == approx(conic.shadow_prices[:2], rel=0.02, abs=1e-4)


@pytest.mark.parametrize("floor", ["A", "E", cd.COptimal(0)], ids=str)
@pytest.mark.parametrize("space", [cd.Grid(x=LINE, y=LINE), cd.Box(x=(-1, 1), y=(-1, 1))], ids=str)
def test_time_runs_out_under_a_floor(space, floor):
    problem = cd.Problem(SURFACE, space, constraints=cd.EfficiencyAtLeast(floor, 0.97))
    with pytest.warns(cd.ConvergenceWarning, match="time limit"):
        hurried = problem.solve(time_limit=0)
    reached = cd.Problem(SURFACE, space, floor).evaluate(hurried).efficiency
    assert reached >= 0.97 - 1e-7 and hurried.value > 0
    assert hurried.efficiency_bound <= hurried.value / problem.solve().value
