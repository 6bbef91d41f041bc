"""Spaces and plans in the terms that a laboratory uses."""

import numpy as np
import pytest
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
