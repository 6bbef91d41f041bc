"""Plans in strata: their values, bounds, proofs, order and refusals."""

import itertools
import os
import pickle
import warnings

import internals
import numpy as np
import pandas as pd
import pytest

import cvxdesign as cd
from cvxdesign import Stratum

TRIALS = int(os.environ.get("CVXDESIGN_TRIALS", "150"))
TWO, THREE = [-1, 1], [-1, 0, 1]
SQUARE = cd.Grid(w=THREE, x=THREE)


def grid(names, levels):
    return cd.Grid(**dict.fromkeys(names, levels))


def covariance(groups, ratios):
    return np.eye(len(groups[0])) + sum(r * np.equal.outer(g, g) for g, r in zip(groups, ratios))


def keeps_to(plan):
    for stratum in plan.strata:
        for name in stratum.factors:
            assert (plan.table.groupby(stratum.name)[name].nunique() == 1).all()


def quadratic_value(plan, names):
    """det(X'V^-1 X / runs)^(1/m), from the table alone."""
    Z = plan.table[list(names)].to_numpy(float)
    pairs = itertools.combinations_with_replacement(Z.T, 2)
    X = np.column_stack([np.ones(len(Z)), Z, *(a * b for a, b in pairs)])
    groups = [plan.table[s.name].to_numpy() for s in plan.strata]
    V = covariance(groups, [s.ratio for s in plan.strata])
    return np.linalg.det(X.T @ np.linalg.solve(V, X) / len(X)) ** (1 / X.shape[1])


def test_the_plans_of_jones_and_goos_are_proved():
    """Jones and Goos (2012): four plots of five runs."""
    plan = cd.Problem("quadratic", SQUARE).exact(20, strata=[Stratum(["w"], 4)])
    assert 20 * plan.value == pytest.approx(3.727999, abs=1e-6) and plan.proved_optimal
    assert plan.table["plot"].tolist() == np.repeat([1, 2, 3, 4], 5).tolist()
    assert plan.value == pytest.approx(quadratic_value(plan, "wx"))
    problem = cd.Problem("quadratic", SQUARE, cd.IOptimal(cd.Box(w=(-1, 1), x=(-1, 1))))
    plan = problem.exact(20, strata=[Stratum(["w"], 4)])
    assert 6 / 20 / plan.value == pytest.approx(0.717444, abs=1e-6) and plan.proved_optimal


STRIP = np.ravel([[1, 2, 3, 4, 5, 6], [1, 2, 3, 4, 7, 8], [1, 2, 5, 6, 7, 8], [3, 4, 5, 6, 7, 8]])
STAGGERED = np.repeat(range(8), [2, 4, 4, 4, 4, 4, 4, 2])
KNOWN = {
    "blocks": ("quadratic", grid("abc", THREE), 28, [Stratum(groups=7)], 10.845452, 0.991),
    "split-split": (
        "interactions",
        grid("uvwabc", TWO),
        32,
        [Stratum(["u", "v"], 8), Stratum("w", 16)],
        16.322592,
        0.987,
    ),
    "staggered": (
        "quadratic",
        grid("uvab", THREE),
        28,
        [Stratum("u", 7), Stratum("v", STAGGERED)],
        6.835353,
        0.862,
    ),
    "strip": (
        "linear",
        grid("rsabcde", TWO),
        24,
        [Stratum(["r", "s"], 4), Stratum(list("abcde"), STRIP)],
        4.622087,
        0.994,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_best_known_values_and_their_bounds(name):
    model, space, runs, strata, best, bound = KNOWN[name]
    plan = cd.Problem(model, space).exact(runs, strata=strata, effort=0.4)
    assert runs * plan.value == pytest.approx(best, abs=1e-6)
    assert round(plan.efficiency_bound, 3) == bound and plan.bound_proved
    assert not plan.proved_optimal and "heuristic" in repr(plan)
    keeps_to(plan)


LAYOUTS = [
    [("", [0, 0, 1, 1, 2, 2])],
    [("w", [0, 0, 1, 1, 2, 2])],
    [("w", [0, 1, 1, 2, 2, 2])],
    [("w", [0, 0, 0, 1, 1, 1]), ("v", [0, 0, 1, 2, 2, 3])],
    [("w", [0, 0, 1, 1, 2, 2]), ("v", [0, 1, 1, 2, 2, 3])],
    [("w", [0, 0, 0, 1, 1, 1]), ("v", [0, 1, 2, 0, 1, 2])],
    [("wv", [0, 1, 2, 0, 1, 3]), ("w", [0, 1, 0, 0, 1, 1])],
]


def enumerated(table, rows, layout, ratios, letter, old):
    """The best value of any six runs, by trying every sequence of candidates."""
    plans = np.indices((len(table),) * 6).reshape(6, -1).T
    for factors, groups in layout:
        first = np.unique(groups, return_index=True)[1][groups]
        for name in factors:
            values = table[name].to_numpy()[plans]
            plans = plans[(values == values[:, first]).all(axis=1)]
    X, V = rows[plans], covariance([groups for _, groups in layout], ratios)
    M = (X.mT @ np.linalg.inv(V) @ X + old[0]) / (6 + old[1])
    M = M[np.linalg.eigvalsh(M)[:, 0] > 1e-9]
    weights = rows.T @ rows / len(rows) if letter == "I" else np.eye(4)
    if letter == "D":
        return (np.linalg.det(M) ** 0.25).max(initial=0)
    if letter == "E":
        return np.linalg.eigvalsh(M)[:, 0].max(initial=0)
    return (4 / np.einsum("ij,pji->p", weights, np.linalg.inv(M))).max(initial=0)


@pytest.mark.parametrize("seed", range(TRIALS // 10))
def test_bounds_and_proofs_against_enumeration(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    layout, letter = LAYOUTS[seed % len(LAYOUTS)], "DAIDE"[seed % 5]
    table = pd.DataFrame({"w": [0, 0, 1, 1, 1, rng.integers(3)], "v": [0, 1, 0, 1, 1, 0]})
    table["x"] = rng.normal(size=6)
    rows = np.column_stack([np.ones(6), table])
    ratios = rng.choice([0, 0.2, 1, 7], len(layout))
    strata = [Stratum(list(f), g, r, f"s{k}") for k, ((f, g), r) in enumerate(zip(layout, ratios))]
    existing, old = None, (0, 0)
    if seed % 3 == 2:
        existing, X = table.iloc[[3, 4]].assign(s0=1, s1=1), rows[[3, 4]]
        old = X.T @ np.linalg.solve(np.eye(2) + ratios.sum(), X), 2
    best = enumerated(table, rows, layout, ratios, letter, old)
    problem, asked = (
        cd.Problem("w + v + x", table, letter),
        {"strata": strata, "existing": existing},
    )

    proved = problem.exact(6, **asked, prove=True, effort=0)
    assert proved.proved_optimal and proved.value == pytest.approx(best, rel=1e-7)
    keeps_to(proved)
    by_plots = problem.evaluate(proved)
    monkeypatch.setattr(internals.strata_planning, "whole_plots", lambda *_: None)
    shared = problem.evaluate(proved)
    assert 0.2 < shared.efficiency <= by_plots.efficiency * (1 + 1e-6) <= 1 + 2e-6
    plan = problem.exact(6, **asked, effort=0.5)
    assert plan.efficiency_bound <= plan.value / best * (1 + 1e-9)
    assert plan.value == pytest.approx(best, rel=1e-7 if letter != "E" else 0.3)


@pytest.mark.parametrize("letter, groups", [("D", [0, 1, 1, 2, 2, 2, 3, 3]), ("A", 4), ("I", 4)])
def test_a_region_is_bounded_above_the_best_plan_on_its_levels(letter, groups):
    box, strata = cd.Box(w=(10, 30), x=(-1, 1)), [Stratum("w", groups, ratio=2)]
    criterion = cd.IOptimal(box) if letter == "I" else letter
    levels = cd.Problem("quadratic", cd.Grid(w=[10, 20, 30], x=THREE), criterion)
    best = levels.exact(8, strata=strata, prove=True, effort=0.1)
    plan = cd.Problem("quadratic", box, criterion).exact(8, strata=strata, effort=0.1)
    assert best.proved_optimal and plan.value >= best.value * (1 - 1e-9)
    assert plan.bound_proved and 0.7 < plan.efficiency_bound < 1
    keeps_to(plan)


def test_many_factors_are_bounded_by_their_structure():
    """Each of the q columns that are constant in a plot has 1 + ratio * size times the variance."""
    space, strata = grid([f"x{j}" for j in range(30)], TWO), [Stratum(["x0", "x1", "x2"], 8, 0.5)]
    plan = cd.Problem("linear", space).exact(48, strata=strata, effort=0.05)
    assert plan.value / plan.efficiency_bound == pytest.approx((1 + 0.5 * 6) ** (-4 / 31))
    assert plan.bound_proved and plan.efficiency_bound > 0.95
    keeps_to(plan)
    plan = cd.Problem("linear", space, "A").exact(48, strata=strata, effort=0.02)
    assert plan.value / plan.efficiency_bound == pytest.approx(31 / (27 + 4 * 4))


def test_a_space_with_no_bound_says_so():
    parts = cd.Mixture(T=TWO, **{f"c{j}": (0, 1) for j in range(22)})
    plan = cd.Problem("linear", parts).exact(48, strata=Stratum("T", 4), effort=0.01)
    assert plan.efficiency_bound is None and "too large to scan" in repr(plan)
    keeps_to(plan)


def test_where_and_steps_hold_with_a_hard_factor_in_the_condition():
    box = cd.Box(w=(150, 200), x=(0, 1), where="w + 40*x <= 210")
    problem, strata = cd.Problem("quadratic", box), [Stratum("w", 4)]
    free = problem.exact(12, strata=strata, effort=0.2)
    stepped = problem.exact(12, strata=strata, step={"w": 25, "x": 0.25}, prove=True, effort=0.2)
    for plan in free, stepped:
        keeps_to(plan)
        assert (plan.table.eval("w + 40*x") <= 210 + 1e-9).all()
    assert stepped.proved_optimal and (stepped.table[["w", "x"]] % [25, 0.25] == 0).all(axis=None)
    assert stepped.value <= free.value / free.efficiency_bound


@pytest.mark.parametrize("hard", ["T", "a", ["a", "b", "c"]], ids=str)
def test_blends_keep_their_sum(hard):
    space = cd.Mixture(a=(0, 0.8), b=(0, 1), c=(0.1, 1), T=TWO)
    problem = cd.Problem("0 + (a + b + c)*T - T + a:b", space)
    plan = problem.exact(12, strata=Stratum(hard, 6), effort=0.1)
    keeps_to(plan)
    assert plan.table[list("abc")].sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-12)
    assert plan.table["a"].max() <= 0.8 and plan.table["c"].min() >= 0.1 - 1e-12
    assert 0.7 < plan.efficiency_bound <= 1


def test_a_table_that_is_most_of_a_grid_does_as_well_as_that():
    space = cd.Grid(where="w + a < 2", w=THREE, a=THREE, b=THREE, c=THREE)
    table = space.to_frame().sample(frac=1, random_state=0).assign(note=lambda t: t.index)
    model, strata = "(w + a + b + c)**2 + I(w**2) + I(a**2)", [Stratum("w", 4)]
    listed, factored = (
        cd.Problem(model, s).exact(16, strata=strata, effort=0.2) for s in (table, space)
    )
    assert listed.value == pytest.approx(factored.value) and listed.counts.sum() == 16
    assert (
        listed.table["note"].tolist()
        == listed.table.merge(table, on=list("wabc"))["note_y"].tolist()
    )


def test_a_large_table_without_structure():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(-1, 1, (3000, 2)), columns=["x", "y"])
    table["oven"] = rng.choice(list("abc"), 3000)
    plan = cd.Problem("oven + x*y", table).exact(12, strata=Stratum("oven", 3), effort=0.3)
    keeps_to(plan)
    assert plan.efficiency_bound > 0.99


@pytest.mark.parametrize(
    "model, space, criterion",
    [
        (np.random.default_rng(0).normal(size=(8, 3)), None, "D"),
        ("quadratic", SQUARE, "G"),
        ("quadratic", SQUARE, cd.DOptimal(["x", "w:x"])),
        (
            cd.Nonlinear("a*exp(b*x + w)", cd.Prior([{"a": 1, "b": 1}, {"a": 2, "b": -1}])),
            SQUARE,
            "A",
        ),
    ],
    ids=["array", "G", "subset", "prior"],
)
def test_the_search_reaches_the_proved_optimum_of_other_problems(model, space, criterion):
    problem, strata = cd.Problem(model, space, criterion), Stratum("w" if space else (), 4)
    proved = problem.exact(8, strata=strata, prove=True, effort=0)
    assert proved.proved_optimal and problem.evaluate(proved).value == pytest.approx(proved.value)
    assert problem.exact(8, strata=strata, effort=0.3).value == pytest.approx(proved.value)


def test_new_groups_are_numbered_after_the_existing_ones():
    problem = cd.Problem("quadratic", SQUARE)
    first = cd.Problem("w*x", SQUARE).exact(8, strata=Stratum("w", 4, name="block"), effort=0.1)
    for groups in (2, [1, 1, 1, 2, 2, 2]):
        strata = Stratum("w", groups, name="block")
        more = problem.exact(6, strata=strata, existing=first.table, effort=0.1)
        assert more.table["block"].tolist() == [5, 5, 5, 6, 6, 6]
        both = problem.evaluate(pd.concat([first.table, more.table]), strata=strata)
        assert more.value == pytest.approx(both.value) == problem.evaluate(more).value


def test_a_precision_stands_in_for_plots():
    prior = cd.Precision({"I(w**2)": 3})
    plan = cd.Problem("quadratic", SQUARE).exact(6, strata=Stratum("w", 2), existing=prior)
    w, x = plan.table["w"], plan.table["x"]
    X, V = np.column_stack([w**0, w, x, w * w, x * x, w * x]), covariance([[0, 0, 0, 1, 1, 1]], [1])
    M = X.T @ np.linalg.solve(V, X) + np.diag([0, 0, 0, 3, 0, 0])
    assert plan.proved_optimal and plan.value == pytest.approx(np.linalg.det(M / 6) ** (1 / 6))


def test_the_order_is_as_random_as_the_strata_allow():
    problem = cd.Problem("w + v + x", grid("wvx", TWO))
    labels = list("aaaabbbb"), [1, 1, 2, 2, 3, 3, 4, 4]
    strata = [Stratum("w", labels[0], name="day"), Stratum("v", labels[1], name="oven")]
    plans = [problem.exact(8, strata=strata, seed=seed, effort=0.05) for seed in range(12)]
    for plan in plans:
        keeps_to(plan)
        assert (plan.table["day"].tolist(), plan.table["oven"].tolist()) == labels
        assert plan.proved_optimal
    assert problem.exact(8, strata=strata, seed=3, effort=0.05).table.equals(plans[3].table)
    assert pickle.loads(pickle.dumps(plans[0])).strata[1].name == "oven"


@pytest.mark.parametrize(
    "groups, orders",
    [
        ([[0, 0, 1, 1, 2, 2]], 6 * 2**3),
        ([[0, 0, 1, 1, 2]], 2 * 2**2),
        ([[0, 0, 0, 1, 1, 1], [0, 0, 1, 2, 3, 3]], 2 * 2**2),
        ([[0, 0, 0, 1, 1, 1], [0, 1, 2, 0, 1, 2]], 2 * 6),
        ([[0, 0, 0, 0, 1, 1, 1], [0, 0, 1, 1, 1, 1, 2]], 2**3),
    ],
)
def test_every_order_that_keeps_the_groups_can_be_drawn(groups, orders):
    layout = internals.Layout(tuple(Stratum(groups=g) for g in groups), np.array(groups))
    rng, V = np.random.default_rng(0), covariance(groups, [1, 10])
    drawn = {tuple(internals.random_order(layout, rng)) for _ in range(10 * orders)}
    assert len(drawn) == orders and all((V[np.ix_(o, o)] == V).all() for o in drawn)


def test_a_time_limit_leaves_a_valid_plan_and_a_true_bound():
    model, space, runs, strata, best, _ = KNOWN["staggered"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plan = cd.Problem(model, space).exact(runs, strata=strata, time_limit=0)
    keeps_to(plan)
    assert plan.cut_short and 0 < plan.efficiency_bound <= runs * plan.value / best


def test_a_huge_ratio_gives_the_plan_for_fixed_blocks():
    problem = cd.Problem("quadratic", SQUARE, cd.DOptimal(["w", "x", "w:x", "I(w**2)", "I(x**2)"]))
    fixed = problem.exact(9, blocks=[3, 3, 3], effort=0.2)
    random = problem.exact(9, strata=Stratum(groups=3, ratio=1e9), effort=0.2)
    assert random.value == pytest.approx(fixed.value, rel=1e-6)


LINE, PLOTS = cd.Problem("w + x", SQUARE), Stratum("w", 4)


@pytest.mark.parametrize(
    "problem, options, message",
    [
        (
            cd.Problem("quadratic", SQUARE),
            {"strata": Stratum("w", 2)},
            "Too few plots: `w`.* 2 times.*at least 3",
        ),
        (LINE, {"strata": [PLOTS, Stratum("w", [0, 1, 1, 2, 2, 3, 3, 4])]}, "only 1 time,"),
        (
            cd.Problem("quadratic", SQUARE, cd.COptimal("I(w**2)")),
            {"strata": Stratum("w", 2)},
            "too few plots for the terms in `w`",
        ),
        (LINE, {"strata": Stratum("w")}, "needs groups="),
        (LINE, {"strata": Stratum("w", 4, name="x")}, "needs a column `x`"),
        (LINE, {"strata": Stratum("z", 4)}, "Unknown hard-to-change factor `z`"),
        (LINE, {"blocks": [4, 4]}, "not supported with blocks="),
        (LINE, {"center": 2}, "not supported with center="),
        (LINE, {"once": "x"}, "not supported with once="),
        (LINE, {"replicates": False}, "not supported with replicates=False"),
        (LINE, {"existing": {"w": TWO, "x": TWO, "plot": [1, 1]}}, "`w` must be constant"),
        (
            cd.Problem(cd.GLM("w + x", "binomial", [0, 1, 1]), SQUARE),
            {},
            "not supported with a GLM",
        ),
        (cd.Problem("w + x", SQUARE, constraints=cd.Bounds(upper=0.5)), {}, "with constraints"),
        (cd.Problem(np.ones((3, 2, 1)), {"w": THREE}), {}, "several responses"),
        (
            cd.Problem("w + x", cd.Box(w=(0, 1), x=(0, 1))),
            {"prove": True},
            "every possible whole plot",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_their_cause(problem, options, message):
    with pytest.raises(cd.DesignError, match=message):
        problem.exact(8, **{"strata": PLOTS, "effort": 0.05} | options)


@pytest.mark.parametrize("seed", range(3))
def test_a_huge_ratio_does_not_pass_rounding_for_information(seed):
    problem = cd.Problem("a + b + b:c + I(a**2)", cd.Grid(a=[-1, 0.3, 2], b=[0, 1], c=TWO))
    strata = [Stratum("a", [0, 2, 1, 0, 0, 1], 0.1), Stratum("b", [0, 0, 1, 0, 2, 0], 1e12)]
    plan = problem.exact(6, strata=strata, effort=0, seed=seed)
    a, b, c = plan.table[list("abc")].to_numpy(float).T
    assert np.linalg.matrix_rank(np.column_stack([a**0, a, a * a, b, b * c])) == 5
    assert problem.evaluate(plan.table.assign(a=2, b=1, c=1), strata=strata).value == 0


def test_large_plots_with_few_settings_are_listed():
    """Balanced plots give the intercept and w 1 + size times the variance of x and w:x."""
    plan = cd.Problem("w*x", grid("wx", TWO)).exact(400, strata=Stratum("w", 4), effort=0.05)
    assert plan.proved_optimal and plan.value == pytest.approx(101**-0.5)
