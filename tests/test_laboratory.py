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
