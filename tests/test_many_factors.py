"""Plans and reports on spaces that are never listed."""

import itertools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from known import with_intercept
from pytest import approx
from scipy.special import expit

import cvxdesign as cd

QUICK = {"effort": 0.03}


def names(count):
    return [f"x{j}" for j in range(count)]


def grid(count, levels=(-1, 1), **more):
    return cd.Grid(**dict.fromkeys(names(count), levels), **more)


def box(count, **more):
    return cd.Box(**dict.fromkeys(names(count), (-1, 1)), **more)


def blends(count, most=1, **more):
    return cd.Mixture(**dict.fromkeys(names(count), (0, most)), **more)


def labels(*sizes):
    return cd.Grid(**{f"x{j}": [f"L{i}" for i in range(size)] for j, size in enumerate(sizes)})


def main_effects(table):
    return with_intercept(table.filter(like="x").to_numpy(dtype=float))


def determinant(X):
    return np.exp(np.linalg.slogdet(X.T @ X / len(X))[1] / X.shape[1])


@pytest.mark.parametrize(
    ("space", "runs", "criterion"),
    [
        (grid(15), 16, "D"),
        (box(19), 20, "D"),
        (grid(23), 24, "I"),
        (grid(30), 36, "A"),
        (grid(27), 28, "E"),
        (grid(99), 100, "D"),
    ],
)
def test_hadamard_plans(space, runs, criterion):
    plan = cd.Problem("linear", space, criterion).exact(runs)
    X = main_effects(plan.table)
    assert (runs * np.eye(X.shape[1]) == X.T @ X).all()
    assert plan.proved_optimal and plan.bound_proved and 1 - 1e-9 < plan.efficiency_bound <= 1


@pytest.mark.parametrize(
    ("sizes", "runs"), [([2] + [3] * 7, 18), ([5] * 6, 25), ([3] * 13, 27), ([4] * 21, 64)]
)
def test_orthogonal_arrays(sizes, runs):
    plan = cd.Problem("linear", labels(*sizes)).exact(runs)
    for a, b in itertools.combinations(plan.table.columns[-5:], 2):
        assert np.ptp(pd.crosstab(plan.table[a], plan.table[b]).to_numpy()) == 0
    assert plan.proved_optimal


@pytest.mark.parametrize(
    ("factors", "runs", "best"),
    [
        (13, 14, 77635584 ** (1 / 7) / 14),
        (28, 33, (32**28 * 61) ** (1 / 29) / 33),
        (29, 34, (32**28 * 62**2) ** (1 / 30) / 34),
    ],
)
def test_runs_that_are_no_multiple_of_four(factors, runs, best):
    """The largest determinant of order 14, and the bounds of Barba and of Ehlich and Wojtas."""
    plan = cd.Problem("linear", grid(factors)).exact(runs)
    assert (
        plan.proved_optimal and determinant(main_effects(plan.table)) == approx(best) == plan.value
    )


def test_a_constructed_plan_ends_the_search_and_needs_no_proof():
    steps = []
    problem = cd.Problem("interactions", grid(8))
    plan = problem.exact(64, blocks=[32, 32], prove=True, progress=lambda *step: steps.append(step))
    assert plan.proved_optimal and plan.value == approx(1) and len(steps) == 1


@pytest.mark.parametrize(("treatments", "blocks", "size"), [(7, 7, 3), (9, 12, 3), (13, 13, 4)])
def test_balanced_incomplete_blocks_are_proved(treatments, blocks, size):
    problem, steps = cd.Problem("x0", labels(treatments)), []
    options = {"blocks": [size] * blocks, "progress": lambda step, *_: steps.append(step)}
    plan = problem.exact(blocks * size, **options)
    assert len(steps) < 500  # the search ends at the bound
    incidence = pd.crosstab(plan.table.x0, plan.table.block).to_numpy()
    assert (np.triu(incidence @ incidence.T, 1) == np.triu(np.ones(treatments), 1)).all()
    assert plan.proved_optimal


@pytest.mark.parametrize("criterion", ["D", "A", "I", "E", cd.AOptimal("x0")])
@pytest.mark.parametrize("formula", ["x0", "0 + x0"])
def test_the_bound_for_blocks_against_enumeration(formula, criterion):
    problem, sizes = cd.Problem(formula, labels(3), criterion), [2, 2, 4]
    each = [itertools.combinations_with_replacement(range(3), size) for size in sizes]
    Z, best = np.repeat([[1, 1], [-1, 1], [0, -1]], sizes, axis=0), 0
    K = np.eye(3)[:, 1:] if formula == "x0" and not isinstance(criterion, str) else np.eye(3)
    K = problem.regressors.T / 3**0.5 if criterion == "I" else K
    for picks in itertools.product(*each):
        X = np.hstack([problem.regressors[np.concatenate(picks)], Z])
        if np.linalg.matrix_rank(X) == 5:
            v = np.linalg.eigvalsh(K.T @ np.linalg.inv(X.T @ X / 8)[:3, :3] @ K)
            best = max(best, 1 / {"D": v.prod() ** (1 / 3), "E": v.max()}.get(criterion, v.mean()))
    plan = problem.exact(8, blocks=sizes, effort=0)
    assert plan.value <= best * (1 + 1e-9) and plan.efficiency_bound <= plan.value / best + 1e-12


def test_a_quadratic_beats_the_best_of_the_first_release():
    plan = cd.Problem("quadratic", grid(12, (-1, 0, 1))).exact(100, effort=0.2)
    x = plan.table.to_numpy(dtype=float)
    products = [a * b for a, b in itertools.combinations_with_replacement(x.T, 2)]
    assert 0.5 < plan.value == approx(determinant(with_intercept(np.column_stack([x, *products]))))
    assert plan.efficiency_bound == approx(plan.value / 0.622773, rel=2e-6)


def test_the_average_variance_over_a_cube_in_any_units():
    space = cd.Box(**dict.fromkeys(names(25), (300, 400)), kind=["u", "v"])
    plan = cd.Problem("linear + I(x0**2)", space, "I").exact(36, **QUICK)
    x = (plan.table[names(25)].to_numpy() - 350) / 50
    X = np.column_stack([np.ones(36), x, 2 * (plan.table.kind == "u") - 1, x[:, 0] ** 2 - 1 / 3])
    average = np.linalg.inv(X.T @ X / 36).diagonal() @ [1, *[1 / 3] * 25, 1, 4 / 45]
    assert plan.value == approx(28 / average) and plan.efficiency_bound > 0.8


@pytest.mark.parametrize(
    "criterion",
    [
        "A",
        "E",
        "G",
        cd.DOptimal(["x1", "x2"]),
        cd.COptimal("x3"),
        cd.PhiOptimal(-2),
        cd.Compound([(1, "D"), (1, "I")]),
        cd.Maximin(["D", "A"]),
    ],
    ids=repr,
)
def test_every_criterion(criterion):
    """All of these are 1 for an orthogonal design, and no design does better."""
    problem = cd.Problem("linear", grid(27), criterion)
    plan = problem.exact(33, **QUICK)
    assert 0.96 < plan.efficiency_bound <= plan.value + 1e-12
    assert plan.value == approx(problem.evaluate(plan).value) == problem.certify(plan).value
    assert plan.bound_proved == (criterion != "G")


def test_a_floor():
    floor = cd.EfficiencyAtLeast("D", 0.9)
    plan = cd.Problem("linear", grid(27), cd.COptimal("x0 + x1"), constraints=floor).exact(
        32, **QUICK
    )
    assert determinant(main_effects(plan.table)) >= 0.9 and plan.value >= 0.5 - 1e-9


@pytest.mark.parametrize("space", [grid(27), box(27)])
def test_a_glm_under_a_prior_has_no_bound_and_says_why(space):
    theta = np.random.default_rng(0).normal(0, 0.5, (3, 28))
    problem = cd.Problem(cd.GLM("linear", "binomial", cd.Prior(theta)), space)

    def score(table):
        weights = expit(eta := theta @ (X := main_effects(table)).T) * expit(-eta)
        return np.prod([determinant(X * np.sqrt(w)[:, None]) for w in weights]) ** (1 / 3)

    plan, orthogonal = problem.exact(36, effort=0.1), cd.Problem("linear", space).exact(36)
    assert plan.value == approx(score(plan.table)) and plan.value > 1.1 * score(orthogonal.table)
    report = problem.evaluate(plan)
    assert plan.efficiency_bound is report.efficiency is report.efficiency_bound is None
    assert not (plan.proved_optimal or plan.bound_proved or report.bound_proved)
    assert problem.certify(plan).efficiency_bound is None
    assert all("no bound" in str(r) and "only a linear model" in str(r) for r in (plan, report))


def test_the_worst_case_over_a_prior():
    prior = cd.Prior({"a": [1, 1], "b": [0.5, 2]})
    model = cd.Nonlinear(f"a * exp(-b * ({' + '.join(names(21))} + 21) / 8)", prior)
    same = cd.Problem(cd.Nonlinear("a * exp(-b * t)", prior), cd.Box(t=(0, 42 / 8)), cd.WorstCase())
    plan = cd.Problem(model, box(21), cd.WorstCase()).exact(2, effort=0.1)
    assert plan.value == approx(same.exact(2).value, rel=0.02) and plan.efficiency_bound is None


TOTAL = " + ".join(names(30))


@pytest.mark.parametrize(
    ("space", "holds"),
    [
        (grid(30, where="x0 + x1 <= 0"), lambda x: x[:, 0] + x[:, 1] <= 0),
        (grid(30, where=f"{TOTAL} <= -18"), lambda x: x.sum(axis=1) <= -18),
        (box(30, where="x0^2 + x1^2 <= 1"), lambda x: x[:, 0] ** 2 + x[:, 1] ** 2 <= 1 + 1e-12),
        (grid(30, (0, 1), where=f"nonzero({', '.join(names(30))}) <= 2"), lambda x: x.sum(1) <= 2),
    ],
)
def test_conditions(space, holds):
    plan = cd.Problem("linear", space).exact(36, **QUICK)
    assert holds(plan.table.to_numpy(dtype=float)).all() and len(plan.table) == 36
    assert 0 < plan.value == approx(determinant(main_effects(plan.table)))


def test_a_level_that_few_settings_allow_is_in_the_model():
    space = grid(30, kind=["usual", "rare"], where=f"kind == 'usual' or {TOTAL} >= 26")
    plan = cd.Problem("linear", space).exact(36, **QUICK)
    assert "kind[T.usual]" in plan.parameters and (plan.table.kind == "rare").any()


def test_existing_runs_blocks_centre_runs_and_distinct_runs_together():
    problem = cd.Problem("linear", grid(28))
    old = pd.DataFrame(np.random.default_rng(0).uniform(-2, 2, (9, 28)), columns=names(28))
    options = {"existing": old, "blocks": [20, 10], "center": 3, "replicates": False}
    plan = problem.exact(30, **options, **QUICK)
    centre = ~plan.table[names(28)].any(axis=1)
    assert (
        plan.table.block[centre].tolist() == [1, 1, 2]
        and not plan.table[~centre].duplicated().any()
    )
    both = pd.concat([plan.table, old.assign(block=0)])
    within = both[names(28)] - both.groupby("block")[names(28)].transform("mean")
    assert plan.value == approx(determinant(within.to_numpy()) ** (28 / 29))
    assert plan.value == approx(problem.evaluate(plan).value) and plan.counts.sum() == 30


def test_mixtures_of_many_components():
    """Kiefer: the pure components and the even blends of two are best for Scheffe's quadratic."""
    plan = cd.Problem("quadratic", blends(21)).exact(231, **QUICK)
    assert plan.value == approx(16 ** (-210 / 231) / 231) and plan.efficiency_bound is None
    where = f"nonzero({', '.join(names(22))}) <= 3"
    x = (
        cd.Problem("linear", blends(22, 40, total=100, where=where))
        .exact(24, step=5, **QUICK)
        .table
    )
    assert (x.sum(axis=1) == 100).all() and (x % 5 == 0).all(axis=None) and x.max(axis=None) <= 40
    assert ((x > 0).sum(axis=1) <= 3).all() and np.linalg.matrix_rank(x) == 22


def test_the_report_on_a_users_own_runs():
    x = np.random.default_rng(1).choice([-1, 1], (60, 27))
    report = cd.Problem("linear", grid(27)).evaluate(pd.DataFrame(x, columns=names(27)))
    V = np.linalg.inv((X := with_intercept(x)).T @ X / 60)
    assert report.efficiency == approx(determinant(X)) and report.bound_proved
    assert report.efficiency_bound <= determinant(X) and "structure" in report.reference
    assert report.figures["I"] == approx(V.trace()) == report.figures["A"]
    assert ((X @ V) * X).sum(axis=1).max() < report.figures["G"] <= 28 * np.linalg.norm(V, 2)
    assert "largest variance found" in str(report)


def test_memory_follows_runs_times_parameters():
    tracemalloc.start()
    plan = cd.Problem("linear", grid(200)).exact(210, **QUICK)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6 and plan.efficiency_bound > 0.999


@pytest.mark.parametrize("space", [labels(*[3] * 30), labels(*[3] * 13)])
def test_a_valid_plan_comes_before_the_clock(space):
    plan = cd.Problem("linear + x0:x1", space).exact(70, time_limit=0)
    assert plan.cut_short and 0 < plan.efficiency_bound < 1 and len(plan.table) == 70


def test_seeds_fix_plans_in_any_process():
    problem = cd.Problem("linear", labels(*[3] * 20), "I")
    first, other = (problem.exact(44, seed=seed, **QUICK).table for seed in (1, 2))
    again = pickle.loads(pickle.dumps(problem)).exact(44, seed=1, **QUICK).table
    assert first.equals(again) and not first.equals(other)


LARGE = cd.Problem("linear", grid(27))


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("27 runs cannot estimate 28 parameters", lambda: LARGE.exact(27)),
        ("prove=True needs", lambda: LARGE.exact(31, prove=True)),
        ("finite list", lambda: LARGE.regressors),
        ("outside the space", lambda: LARGE.certify(dict.fromkeys(names(27), (0.5, 1)))),
        ("no setting that meets", lambda: cd.Problem("x0", grid(30, where=f"{TOTAL} > 30"))),
        ("only constraint is", lambda: cd.Problem("x0", grid(27), constraints=cd.Bounds(0))),
        ("Use a formula", lambda: cd.Problem(np.eye(3), grid(27))),
        ("can be listed", lambda: len(grid(70))),
        ("that were sampled", lambda: cd.Problem(":".join(names(20)), grid(30, (0, 1))).exact(30)),
        ("501 factors", lambda: grid(501)),
        ("x0 has only 2 levels", lambda: cd.Problem("linear + I(x0**2)", grid(27)).exact(30)),
    ],
)
def test_bad_requests(message, call):
    with pytest.raises(cd.DesignError, match=message):
        call()


def test_blocks_that_shift_treatments_unequally_get_no_bound_from_balance():
    problem = cd.Problem(cd.GLM("0 + x0", "gaussian", [0, 1, 3], link="log"), labels(3))
    best = problem.exact(6, blocks=[2, 2, 2], prove=True)
    plans = itertools.combinations_with_replacement(
        itertools.combinations_with_replacement(range(3), 2), 3
    )
    weights, Z = np.exp([0, 1, 3]), np.repeat([[1, 1], [-1, 1], [0, -2]], 2, axis=0)
    values = []
    for picks in map(np.ravel, plans):
        X = np.hstack([np.eye(3)[picks], Z]) * weights[picks, None]
        values.append(np.linalg.det(M := X.T @ X / 6) / np.linalg.det(M[3:, 3:]))
    assert best.value == approx(max(values) ** (1 / 3))
    assert problem.exact(6, blocks=[2, 2, 2]).efficiency_bound < 1


@pytest.mark.parametrize("unused", [12, 30])
def test_blocks_add_nothing_to_the_number_of_predicted_parameters(unused):
    problem = cd.Problem("0 + x0", grid(1 + unused), "G")
    table = pd.DataFrame({"block": [1] + [2] * 6, "x0": [1, 1, 1, -1, -1, -1, -1]})
    assert problem.evaluate(table).value == approx(6 * (1 - 1 / 9) / 7)
