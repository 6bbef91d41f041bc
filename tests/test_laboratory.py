"""Spaces and plans in the terms that a laboratory uses."""

import itertools

import numpy as np
import pandas as pd
import pytest
from known import SURFACE, polynomial
from pytest import approx

import cvxdesign as cd

SCHEFFE = "0 + (a + b + c)**2"


def blends(total=1, names="abc", **more):
    return cd.Mixture(**dict.fromkeys(names, (0, total)), total=total, **more)


@pytest.mark.parametrize("space", [blends(100), blends(1e-3), blends(250, water=150)])
def test_a_total_scales_the_simplex(space):
    design = cd.Problem(SCHEFFE, space, "I").solve()
    assert 6 / design.value == approx(3.240611, rel=2e-6) and design.certificate.proved
    sums = design.table.drop(columns="weight").sum(axis=1).to_numpy()
    assert sums == approx(space.factors["a"][1], rel=1e-12)


def test_a_total_that_is_no_number_is_a_factor():
    assert cd.Mixture(a=(0, 1), b=(0, 1), total=[5, 9]).names == ["a", "b", "total"]
    table = cd.Problem("0 + a + total", cd.Mixture(a=(0, 1), total=(0, 1))).solve().table
    assert (table.a + table.total).tolist() == approx([1, 1])


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("total must be finite and above 0", {"total": 0}),
        ("total must be a number", {"total": "9"}),
        ("give total=", {"c": (0, 40)}),
        (r"within \(0, 0.5\)", {"total": 0.5}),
        ("sum to 5 .* upper limits to 2", {"total": 5}),
        ("lower limits sum to 1 ", {"water": 1}),
        ("fixed component `water`", {"water": np.nan}),
    ],
)
def test_bad_mixtures(message, options):
    with pytest.raises(cd.DesignError, match=message):
        cd.Mixture(a=(0, 1), b=(0, 1), **options)


@pytest.mark.parametrize(
    ("where", "size"),
    [
        ("nonzero(a, b, c) <= 2", 19),
        ("2 > nonzero(a, b, c)", 7),
        ("nonzero(a, b, c) == 2", 12),
        ("not nonzero(a, b - 1) <= 1 and c == 0", 4),
        ("nonzero(a, b) + nonzero(c) >= 3", 8),
    ],
)
def test_counting_what_is_present(where, size):
    assert len(cd.Grid(**{name: [0, 1, 2] for name in "abc"}, where=where)) == size


@pytest.mark.parametrize(
    ("model", "space", "levels"),
    [
        (SCHEFFE, blends(where="nonzero(a, b, c) <= 2"), np.linspace(0, 1, 41)),
        (
            "0 + (a + b + c + d)**2",
            cd.Mixture(**dict.fromkeys("abcd", (0, 0.75)), where="nonzero(a, b, c, d) < 3"),
            None,
        ),
        (
            "a + b + c + I(a**2)",
            cd.Box(**dict.fromkeys("abc", (-1, 1)), where="nonzero(a, b, c) <= 1"),
            [-1, -0.5, 0, 0.5, 1],
        ),
    ],
)
def test_designs_on_the_faces_of_a_region(model, space, levels):
    design = cd.Problem(model, space).solve()
    levels = np.linspace(0, 0.75, 31) if levels is None else levels
    summed = f" and {' + '.join(space.names)} == 1" if isinstance(space, cd.Mixture) else ""
    grid = cd.Grid(**dict.fromkeys(space.names, levels), where=space.where + summed)
    assert design.value == approx(cd.Problem(model, grid).solve().value, rel=1e-5)
    assert ((design.table[space.names] != 0).sum(axis=1) <= (2 if summed else 1)).all()


MIXED = cd.Grid(t=[1, 2, 4], p=[0, 1], k=["u", "v", "w"], fixed=[7])
OVEN = cd.Box(t=(1, 2))


@pytest.mark.parametrize(
    ("word", "space", "formula"),
    [
        ("linear", MIXED, "t + p + k"),
        ("interactions", MIXED, "(t + p + k)**2"),
        ("quadratic", MIXED, "(t + p + k)**2 + I(t**2)"),
        (" quadratic - p:k", MIXED, "t*p + t*k + I(t**2)"),
        ("p ~ linear + t:k", MIXED.to_frame(), "t*k"),
        ("linear", blends(water=0.1), "0 + a + b + c"),
        ("quadratic", blends(), SCHEFFE),
        ("linear", blends(k=["u", "v"]), "a + b + k"),
        ("interactions", blends(k=["u", "v"]), SCHEFFE + " + (a + b + c):k"),
        ("quadratic", cd.Mixture(OVEN, a=(0, 1), b=(0, 1)), "0 + a*b + (a + b):t + I(t**2)"),
        ("linear", cd.Grid(linear=[0, 1], x=[0, 1]), "`linear`"),
    ],
)
def test_models_by_name(word, space, formula):
    named, spelt = (cd.Problem(model, space, "I") for model in (word, formula))
    assert len(named.parameters) == len(spelt.parameters)
    assert named.solve().value == approx(spelt.solve().value, rel=1e-5)


def test_a_glm_by_name():
    model = cd.GLM("quadratic", "poisson", [0, 1, -1])
    assert cd.Problem(model, cd.Grid(x=[0, 1, 2])).parameters == ["Intercept", "x", "I(x**2)"]


def best_of(rows, runs, settled=(), allowed=lambda picks: True):
    """The largest D value of any plan on some rows, beside rows that are there anyway."""
    picks = filter(allowed, itertools.combinations_with_replacement(range(len(rows)), runs))
    X = np.array([[*rows[list(some)], *settled] for some in picks])
    return np.linalg.det(X.swapaxes(1, 2) @ X / X.shape[1]).max() ** (1 / X.shape[2])


CUBIC = "x + I(x**2) + I(x**3)"


@pytest.mark.parametrize("options", [{}, {"prove": True, "effort": 0}, {"replicates": False}])
def test_steps_are_multiples_and_the_best_of_them(options):
    levels = np.array([0.3, 0.6, 0.9, 1.2, 1.5, 1.8, 2.1])
    plan = cd.Problem(CUBIC, cd.Box(x=(0.1, 2.2))).exact(5, step=0.3, **options)
    best = best_of(
        polynomial(3, levels), 5, (), lambda p: "replicates" not in options or len(set(p)) == 5
    )
    assert set(plan.table.x) <= set(levels) and plan.value == approx(best)
    assert plan.proved_optimal == ("prove" in options) and plan.efficiency_bound <= 1


def test_a_step_for_one_factor_under_a_condition():
    space = cd.Box(x=(-1, 1), y=(-1, 1), where="x + y <= 0.77")
    plan = cd.Problem(SURFACE, space).exact(7, step={"x": 0.4})
    x, y = plan.table.x, plan.table.y
    assert set(x) <= {-0.8, -0.4, 0, 0.4, 0.8} and (x + y).max() == approx(0.77, abs=1e-6)
    listed = cd.Grid(x=[-0.8, -0.4, 0, 0.4, 0.8], y=np.linspace(-1, 1, 41), where=space.where)
    assert plan.value >= cd.Problem(SURFACE, listed).exact(7).value


@pytest.mark.parametrize(
    "step", [5, {"a": 3, "b": 7, "c": 2}, {"a": 15}, {"a": 0.1, "b": 0.25}, 0.01]
)
def test_blends_in_steps_add_up(step):
    space = cd.Mixture(a=(8, 61), b=(12, 70), c=(0, 43), water=10, total=100)
    table = cd.Problem("quadratic", space).exact(7, step=step, effort=0.2).table
    assert table.sum(axis=1).tolist() == approx([100] * 7, rel=1e-13) and (table.water == 10).all()
    for name, size in (step if isinstance(step, dict) else dict.fromkeys("abc", step)).items():
        assert (table[name] == ((table[name] / size).round() * size).round(9)).all()
        assert table[name].between(*space.factors[name]).all()


def test_the_best_blends_in_steps():
    points = [p for p in itertools.product(range(4), repeat=3) if sum(p) == 3]
    rows = np.array([[a, b, c, a * b, a * c, b * c] for a, b, c in points], dtype=float)
    plan = cd.Problem("quadratic", blends(3)).exact(7, step=1, prove=True)
    assert plan.value == approx(best_of(rows, 7)) and plan.proved_optimal


@pytest.mark.parametrize("criterion", "DI")
def test_plans_with_few_components_present(criterion):
    problem = cd.Problem(
        "quadratic", blends(1, "abcd", where="nonzero(a, b, c, d) <= 2"), criterion
    )
    table = problem.exact(10, effort=0.1).table
    assert sorted((table > 0).sum(axis=1)) == [1] * 4 + [2] * 6
    assert table.sum(axis=1).tolist() == approx([1] * 10)


SQUARE = cd.Grid(x=[-1, 1], y=[-1, 1])


@pytest.mark.parametrize("space", [SQUARE, SQUARE.to_frame(), cd.Box(x=(-1, 1), y=(-1, 1))])
def test_centre_runs_need_not_be_candidates(space):
    plan = cd.Problem("x*y", space).exact(7, center=3)
    rows = sorted(plan.table.itertuples(index=False, name=None))
    assert rows == [(-1, -1), (-1, 1), (0, 0), (0, 0), (0, 0), (1, -1), (1, 1)]
    assert plan.value == approx((4 / 7) ** (3 / 4)) and plan.proved_optimal
    assert "7 runs (3 at the centre)" in str(plan)


def test_the_other_runs_are_chosen_around_the_centre_runs():
    levels = [10, 12, 15, 19, 20]
    plan = cd.Problem(CUBIC, cd.Grid(x=levels)).exact(6, center=2)
    assert plan.value == approx(best_of(polynomial(3, levels), 4, polynomial(3, [15, 15])))
    assert plan.counts.tolist() == [(plan.table.x == level).sum() for level in levels]


def test_centre_runs_take_the_labels_in_turn():
    space = cd.Grid(x=[0, 3], k=list("uvw"), n=[1, 2], where="k != 'w' or x > 2")
    table = cd.Problem("x + k + C(n)", space).exact(12, center=4).table
    centre = table[table.x == 1.5]
    assert len(centre) == 4 and set(centre.k) == {"u", "v"} and set(centre.n) == {1, 2}


def test_the_centre_of_a_mixture_is_a_blend_in_steps():
    table = cd.Problem("linear", blends(100)).exact(5, center=2, step=1).table
    assert sorted(map(sorted, table.to_numpy().tolist())) == [[0, 0, 100]] * 3 + [[33, 33, 34]] * 2


UNITS = pd.DataFrame({"unit": list("pqrstuv"), "z": np.sin(np.arange(7))}).merge(
    pd.DataFrame({"a": [-1, 1]}), how="cross"
)


@pytest.mark.parametrize(
    "options", [{}, {"prove": True, "effort": 0}, {"existing": UNITS.iloc[[4, 10]]}]
)
def test_each_unit_once(options):
    problem, old = cd.Problem("z*a", UNITS), options.get("existing", UNITS[:0])
    plan, rows = problem.exact(5, once="unit", **options), problem.regressors
    best = best_of(
        rows, 5, rows[old.index], lambda p: len({i // 2 for i in (*p, *old.index)}) == 5 + len(old)
    )
    assert pd.concat([plan.table, old]).unit.is_unique and plan.value == approx(best)
    assert plan.efficiency_bound <= 1


def test_units_with_covariates():
    i = np.arange(1, 61)
    units = pd.DataFrame({"unit": i, "u": np.sin(i), "v": np.cos(2.3 * i), "w": 7 * i % 11 / 5 - 1})
    plan = cd.Problem("u + v + w + x*y", units.merge(SQUARE.to_frame(), how="cross")).exact(
        24, once="unit"
    )
    assert plan.table.unit.is_unique and plan.value >= 0.803603


@pytest.mark.parametrize(
    ("model", "space", "options"),
    [
        ("x + day", cd.Grid(x=[-1, 1], day=range(9)), {"blocks": [4, 2]}),
        ("x + day", cd.Box(x=(-1, 1), day=list(range(9))), {}),
        ("x + day", cd.Box(x=(-1, 1), day=(0, 8)), {"step": {"day": 1}}),
        (
            "x0 + day",
            cd.Grid(**{f"x{j}": [0, 1] for j in range(27)}, day=range(9)),
            {},
        ),
    ],
)
def test_once_on_a_factor(model, space, options):
    plan = cd.Problem(model, space).exact(6, once="day", **options)
    assert sorted(plan.table.day) == [0, 1, 2, 6, 7, 8]


def plan_on(space, runs=8, model="linear", **options):
    return lambda: cd.Problem(model, space).exact(runs, **options)


CUT = cd.Box(x=(-1, 1), y=(-1, 1), where="x^2 + y^2 >= 0.5")


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("No blend in steps of 0.3 sums to 1", plan_on(blends(), step=0.3)),
        ("No blend in steps of 4 and 6", plan_on(blends(25, "ab"), step={"a": 4, "b": 6})),
        ("No multiple of the step 5 .* `t`", plan_on(OVEN, step=5)),
        ("step must be finite and above 0", plan_on(OVEN, step=0)),
        ("at least 2e-09", plan_on(OVEN, step=1e-12)),
        ("Unknown factor in step: `T`", plan_on(OVEN, step={"T": 1})),
        ("`k` has levels", plan_on(blends(k=[1, 2]), step={"k": 1})),
        ("`t` has only 1 setting", plan_on(OVEN, step=2, effort=0)),
        ("nonzero needs the amounts", lambda: blends(where="nonzero() < 2")),
        ("has only levels", plan_on(SQUARE, step=1)),
        ("in whole steps .* where=", plan_on(CUT, step=2)),
        ("forbids the centre, which has x = 0, y = 0", plan_on(CUT, center=1)),
        ("center=8 leaves none", plan_on(SQUARE, center=8)),
        ("center must be a whole number", plan_on(SQUARE, center=-1)),
        ("3 of them at the centre, cannot .* At least 6", plan_on(SQUARE, 5, "x*y", center=3)),
        ("labels have no middle", plan_on(cd.Grid(k=["u", "v"]), center=1)),
        ("An array has no centre", plan_on(None, model=np.eye(2), center=1)),
        ("8 runs need 8 values of it, and only 7", plan_on(UNITS, model="z", once="unit")),
        ("Unknown column for once: `units`", plan_on(UNITS, model="z", once="units")),
        ("once must be the name", plan_on(UNITS, model="z", once=["unit"])),
        ("own `unit`", plan_on(UNITS, model="z", once="unit", center=1)),
        ("takes at most 3 runs", plan_on(OVEN, step=0.5, replicates=False)),
    ],
)
def test_bad_requests(message, call):
    with pytest.raises(cd.DesignError, match=message):
        call()


@pytest.mark.parametrize("space", [cd.Grid(x=np.linspace(-1, 1, 5)), cd.Box(x=(-1, 1))])
def test_without_replicates_only_centre_runs_repeat(space):
    step = 0.5 if isinstance(space, cd.Box) else None
    plan = cd.Problem("quadratic", space).exact(5, center=2, replicates=False, step=step)
    assert sorted(plan.table.x.abs()) == [0, 0, 0.5, 1, 1]


def test_an_amount_that_must_be_present_needs_a_step():
    problem = cd.Problem("linear", blends(where="nonzero(a, b, c) >= 2"))
    with pytest.warns(UserWarning, match="only by a trace.*step="):
        problem.exact(3, effort=0.1)
    assert problem.exact(3, step=0.1).table.max(axis=1).tolist() == [0.9] * 3


@pytest.mark.parametrize("most", [0.8, 1])
def test_the_average_over_faces_is_uniform(most):
    space = cd.Mixture(**dict.fromkeys("abcde", (0, most)), where="nonzero(a, b, c, d, e) <= 2")

    def on_edges(shares):
        pairs = itertools.combinations(np.eye(5), 2)
        return pd.DataFrame(
            [t * u + (1 - t) * v for u, v in pairs for t in shares], columns=space.names
        )

    candidates, exact = (
        on_edges([1 - most, 0.5, most]),
        on_edges(np.linspace(1 - most, most, 201)[1::2]),
    )
    values = [
        cd.Problem("quadratic", candidates, cd.IOptimal(r)).solve().value for r in (space, exact)
    ]
    assert values[0] == approx(values[1], rel=0.01)
