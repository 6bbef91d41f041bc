import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from known import QUADRATIC, SURFACE, polynomial, quadratic, value, with_intercept
from pytest import approx
from scipy import stats

import cvxdesign as cd

NINE = cd.Grid(x=[-1, 0, 1], y=[-1, 0, 1])


def plans(n, runs):
    for picks in itertools.combinations_with_replacement(range(n), runs):
        yield np.bincount(picks, minlength=n)


@functools.cache
def random_case(seed):
    rng = np.random.default_rng(seed)
    rows, old, cost = rng.standard_normal((9, 3)), rng.standard_normal((2, 3)), rng.random(9)
    return rows, old, cost, rng.standard_normal((3, 2)) if seed else None


@functools.cache
def value_of_plan(seed, p, counts):
    """The last two counts are of the old runs. Variants without them enumerate the same plans."""
    rows, old, _, K = random_case(seed)
    return value(np.vstack([rows, old]), counts, p, K)


@pytest.mark.parametrize("variant", ["plain", "no replicates", "budget", "existing"])
@pytest.mark.parametrize("p", [0, -1, -np.inf, 0.5])
@pytest.mark.parametrize("seed", range(2))
def test_against_brute_force(seed, p, variant):
    rows, old, cost, K = random_case(seed)
    made, budget = [int(variant == "existing")] * 2, np.quantile(cost, 0.3)

    def allowed(counts):
        return {
            "no replicates": counts.max() == 1,
            "budget": cost @ counts <= 5 * budget,
        }.get(variant, True)

    def score(counts):
        return value_of_plan(seed, p, (*counts.tolist(), *made))

    best = max(map(score, filter(allowed, plans(9, 5))))
    constraints = [cd.Linear(cost, upper=budget)] * (variant == "budget")
    problem = cd.Problem(rows, criterion=cd.PhiOptimal(p, K), constraints=constraints)
    options = {"replicates": variant != "no replicates", "existing": old if made[0] else None}
    for more in ({}, {"effort": 0}, {"effort": 0, "prove": True}):
        plan = problem.exact(5, **options, **more)
        assert plan.counts.sum() == len(plan.table) == 5 and allowed(plan.counts)
        assert plan.value == approx(score(plan.counts)) == problem.evaluate(plan).value
        assert 0 < plan.efficiency_bound <= plan.value / best + 1e-12
        if plan.proved_optimal or more != {"effort": 0}:
            assert plan.value == approx(best)
    assert plan.proved_optimal


@pytest.mark.parametrize(
    ("runs", "determinant", "trace"),
    list(
        zip(
            range(6, 13),
            [256, 960, 2304, 5184, 9360, 16896, 30320],
            [5, 3.25, 2.625, 2.138889, 1.797619, 1.635965, 1.527132],
        )
    ),
)
def test_the_enumerated_optima_are_proved(runs, determinant, trace):
    d, a = (cd.Problem(SURFACE, NINE, c).exact(runs, prove=True, effort=0) for c in "DA")
    assert d.proved_optimal and (runs * d.value) ** 6 == approx(determinant)
    assert a.proved_optimal and 6 / (runs * a.value) == approx(trace)


def two_levels(factors, interactions):
    points = np.array(list(itertools.product([-1.0, 1], repeat=factors)))
    pairs = [a * b for a, b in itertools.combinations(points.T, 2)] * interactions
    return np.column_stack([with_intercept(points), *pairs])


@pytest.mark.parametrize(
    ("rows", "runs", "best"),
    [
        (quadratic(3, 3), 14, 0.4630447),
        (quadratic(5, 3), 26, 0.4824686),
        (quadratic(6, 3), 36, 0.5070337),
        (two_levels(7, True), 29, 0.8562652),
        (two_levels(11, False), 12, 1),
    ],
)
def test_the_best_known_plans(rows, runs, best):
    assert value(rows, cd.Problem(rows).exact(runs).counts) >= best - 1e-7


def test_an_unfinished_proof_says_so():
    plan = cd.Problem(quadratic(4, 3)).exact(17, prove=True, time_limit=0)
    assert not plan.proved_optimal and plan.cut_short and 0 < plan.efficiency_bound < 1
    assert plan.counts.sum() == 17 and "not proved" in str(plan)


def test_saturated_plans_are_never_singular_and_seeds_fix_them():
    problem = cd.Problem(SURFACE, NINE)
    assert all(problem.exact(6, seed=seed, effort=0).value > 0 for seed in range(10))
    first, again, other = (problem.exact(9, seed=seed).table for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


def test_replicates():
    problem = cd.Problem(QUADRATIC, cd.Grid(x=np.linspace(-1, 1, 9)))
    assert (6 * problem.exact(6).value) ** 3 == approx(32)
    assert (6 * problem.exact(6, replicates=False).value) ** 3 == approx(17.900391)


def test_existing_runs_may_lie_off_the_grid():
    old = pd.DataFrame({"x": [-1, -1, 0.9, 1.2], "yield": [3.1, 2.9, np.nan, 5]})
    plan = cd.Problem(QUADRATIC, cd.Grid(x=np.linspace(-1, 1, 5))).exact(2, existing=old)
    assert plan.table["x"].tolist() == [0, 0] and (6 * plan.value) ** 3 == approx(42.929784)


def test_rounding():
    rng = np.random.default_rng(0)
    for w in rng.dirichlet(np.ones(4), 10):
        best = max(min(counts / w) for counts in plans(4, 9))
        assert min(cd.efficient_rounding(w, 9) / w) == approx(best)
    cubic = cd.Problem(polynomial(3, x := np.linspace(-1, 1, 201)))
    assert np.repeat(x, cubic.exact(4, effort=0).counts) == approx([-1, -0.447, 0.447, 1], abs=0.01)


def test_marginals_that_no_single_swap_keeps():
    table = NINE.to_frame()
    margins = np.array([table[name] == level for name in "xy" for level in (-1, 0, 1)])
    problem = cd.Problem(SURFACE, NINE, constraints=[cd.Linear(margins, 1 / 3, 1 / 3)])
    rows = problem.regressors
    best = max(value(rows, counts) for counts in plans(9, 6) if (margins @ counts == 2).all())
    assert problem.exact(6).value == approx(best)
    with pytest.raises(cd.InfeasibleError, match="No whole plan of 10 runs"):
        problem.exact(10)


@pytest.mark.parametrize("intercept", [True, False])
def test_blocks_against_brute_force(intercept):
    x = np.array([-1, -0.3, 0.4, 1])
    rows = polynomial(2, x)[:, 1 - intercept :]

    def score(first, second):
        parts = [np.repeat(rows[:, -2:], counts, axis=0) for counts in (first, second)]
        centred = np.vstack([part - part.mean(axis=0) for part in parts])
        return max(np.linalg.det(centred.T @ centred / 5), 0) ** (1 / rows.shape[1])

    best = max(score(a, b) for a in plans(4, 2) for b in plans(4, 3))
    problem = cd.Problem(rows)
    for options in ({}, {"prove": True, "effort": 0}):
        plan = problem.exact(5, blocks=[2, 3], **options)
        assert plan.table["block"].tolist() == [1, 1, 2, 2, 2]
        assert plan.value == approx(best) == problem.evaluate(plan.table).value


def test_two_blocks_confound_the_highest_interaction():
    problem = cd.Problem("(a + b + c)**2", cd.Grid(a=[-1, 1], b=[-1, 1], c=[-1, 1]))
    table = problem.exact(8, blocks=[4, 4], replicates=False).table
    assert ((table.a * table.b * table.c).groupby(table.block).nunique() == 1).all()


def test_points_move_on_a_region():
    problem = cd.Problem(SURFACE, cd.Box(x=(-1, 1), y=(-1, 1)))
    plan = problem.exact(6)
    assert (6 * plan.value) ** 6 == approx(267.737, abs=1e-3) and not plan.proved_optimal


PRIOR = cd.GLM("x", "binomial", cd.Prior([[0, 1], [1, 2]]))


@pytest.mark.parametrize(
    ("model", "criterion"),
    [
        (QUADRATIC, "G"),
        (QUADRATIC, "I"),
        (QUADRATIC, cd.Maximin(["D", "A"])),
        (QUADRATIC, cd.Compound([(1, "D"), (1, "E")])),
        (PRIOR, "D"),
        (PRIOR, cd.WorstCase("A")),
        (cd.Nonlinear(["exp(a*x)", "a*x + b"], {"a": 1, "b": 1}), "A"),
    ],
)
def test_every_kind_of_criterion_and_model(model, criterion):
    problem = cd.Problem(model, cd.Grid(x=np.linspace(-1, 1.5, 5)), criterion)
    best = max(problem.certify(counts).value for counts in plans(5, 4))
    assert problem.exact(4).value == approx(best) == problem.exact(4, effort=0, prove=True).value
    moved = cd.Problem(model, cd.Box(x=(-1, 1.5)), criterion).exact(4, effort=0.2)
    assert len(moved.table) == 4 and 0.5 < moved.efficiency_bound <= 1


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("9 runs cannot estimate 10 parameters", lambda: cd.Problem(quadratic(3, 3)).exact(9)),
        (
            "10 runs need 10 candidates.*only 9",
            lambda: cd.Problem(SURFACE, NINE).exact(10, replicates=False),
        ),
        ("whole number", lambda: cd.Problem(SURFACE, NINE).exact(7.5)),
        ("blocks hold 8", lambda: cd.Problem(SURFACE, NINE).exact(9, blocks=[4, 4])),
        ("2 block effects", lambda: cd.Problem(SURFACE, NINE).exact(7, blocks=[2, 2, 3])),
        (
            "No whole plan",
            lambda: cd.Problem(SURFACE, NINE, constraints=[cd.Bounds(lower=0.1)]).exact(7),
        ),
        ("no plan of 2 runs", lambda: cd.Problem(polynomial(4), criterion=cd.COptimal(1)).exact(2)),
        ("finite space", lambda: cd.Problem("x", cd.Box(x=(0, 1))).exact(3, prove=True)),
        ("`y`", lambda: cd.Problem(SURFACE, NINE).exact(6, existing={"x": [0]})),
    ],
)
def test_bad_requests(message, call):
    with pytest.raises(cd.DesignError, match=message):
        call()


def test_the_report_on_a_users_own_runs():
    x = np.linspace(-1, 1, 5)
    problem, X = cd.Problem(QUADRATIC, cd.Grid(x=x)), polynomial(2, x)
    report, V = problem.evaluate({"x": x}), np.linalg.inv(X.T @ X)
    errors, variances = np.sqrt(V.diagonal()), 5 * ((X @ V) * X).sum(axis=1)
    assert (
        report.efficiency == approx(0.839017, abs=1e-6)
        and "optimal approximate" in report.reference
    )
    assert report.figures == approx(
        {"D": value(X, [1] * 5), "A": 5 * V.trace(), "I": 3, "G": variances.max()}
    )
    assert report.standard_errors.values == approx(errors)
    assert report.correlations.values == approx(V / np.outer(errors, errors))
    power = stats.ncf.sf(stats.f.isf(0.05, 1, 2), 1, 2, (3 / 2 / errors) ** 2)
    assert report.power(3, sigma=2).values == approx(power)
    shares = problem.evaluate({"x": x, "weight": [0.2] * 5})
    assert shares.power({"x": 3}, sigma=2, runs=5).values == approx(power[[1]])
    aliased = problem.evaluate({"x": [-1, 1, 1]})
    assert aliased.aliased == {"I(x**2)": ["Intercept"]} and aliased.efficiency == 0
    assert np.isfinite(aliased.standard_errors).tolist() == [False, True, False]


def test_a_plan_that_cannot_estimate_is_an_error():
    problem = cd.Problem(QUADRATIC, cd.Grid(x=np.linspace(-1, 1, 5)))
    with pytest.raises(cd.NotEstimableError, match="more runs"):
        problem.exact(2, existing={"x": [0, 0]}, blocks=[2])


@pytest.mark.parametrize("huge", [1e3, 1e11, 1e13])
def test_a_prohibitive_cost_does_not_blur_the_budget(huge):
    rows, cost = polynomial(2, np.linspace(-1, 1, 5)), np.array([huge, 1, 2, 3, 4])
    plan = cd.Problem(rows, constraints=[cd.Linear(cost, upper=11 / 6)]).exact(6, prove=True)
    within = [n for n in plans(5, 6) if cost @ n <= 11 and np.count_nonzero(n) > 2]
    assert cost @ plan.counts <= 11
    assert plan.value == approx(max(value(rows, n) for n in within))


def test_runs_on_a_region_stay_apart_without_replicates():
    plan = cd.Problem(QUADRATIC, cd.Box(x=(-1, 1))).exact(6, replicates=False)
    assert np.diff(np.sort(plan.table.x)).min() > 1e-3


def test_a_single_run_on_a_region_keeps_to_no_lattice():
    """Beside a run at the end of the range, the best is at K * end / (2 K + end)."""
    problem = cd.Problem(cd.Nonlinear("V*s / (K + s)", {"V": 1, "K": 0.2}), cd.Box(s=(0, 1000)))
    assert problem.exact(1, existing={"s": [1000]}).table.s[0] == approx(200 / 1000.4, rel=1e-3)


def test_a_plan_on_a_line_through_a_region():
    space = cd.Box(x=(-1, 1), y=(-1, 1), where="x + 2*y == 0.313")
    table = cd.Problem("x + I(y**2)", space).exact(3, effort=0.2).table.sort_values("x")
    assert table.x.tolist() == approx([-1, 0, 1], abs=1e-3)
    assert (table.x + 2 * table.y).tolist() == approx([0.313] * 3)


def test_distinct_runs_reach_a_strict_limit_on_a_range():
    plan = cd.Problem("x", cd.Box(x=(-1, 1), where="x < 1")).exact(2, replicates=False)
    assert sorted(plan.table.x) == [-1, 1]
