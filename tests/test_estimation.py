import numpy as np
import pytest
from internals import cycles
from pytest import approx
from scipy.optimize import brentq
from scipy.special import softmax
from scipy.stats import chi2

import cvxdesign as cd
from cvxdesign import estimation

METHODS = ["auto", "conic", "multiplicative", "vertex", "atwood"]
# Plackett (1974), and the fits of Mandal (2000, chapter 4) as recomputed.
VISION = [[821, 112, 85, 35], [116, 494, 145, 27], [72, 151, 583, 87], [43, 34, 106, 331]]
FIT = [
    [821, 110.02, 83.10, 38.29],
    [118.13, 494, 144.30, 30.13],
    [73.68, 151.73, 583, 97.60],
    [39.60, 30.80, 95.61, 331],
]
SMALL, SMALL_FIT = (
    [[0, 230, 62], [223, 0, 87], [77, 106, 0]],
    [[0, 227.35, 68.56], [225.63, 0, 97.45], [70.28, 95.73, 0]],
)
ENTROPY = (lambda p: -p @ np.log(p), lambda p: -np.log(p) - 1)


@pytest.mark.parametrize(
    "method",
    [
        *METHODS,
        cd.Multiplicative(cd.rules.exponential(1.5)),
        cd.Multiplicative(cd.rules.normal(0.9, on="F")),
    ],
)
def test_the_thesis_tables(method):
    fit = estimation.marginal_homogeneity(VISION, method=method)
    assert fit.expected == approx(np.array(FIT), abs=6e-3)
    assert (fit.statistic, fit.p_value) == approx((3.6798, chi2.sf(3.6798, 3)), abs=1e-4)
    assert estimation.marginal_homogeneity(SMALL, method=method).expected == approx(
        np.array(SMALL_FIT), abs=6e-3
    )
    assert (len(cycles(3)), len(cycles(4))) == (5, 20)


@pytest.mark.parametrize("mean", [0.1, 1, 20])
def test_a_large_table_with_empty_cells(mean):
    table = np.random.default_rng(0).poisson(mean, (30, 30))
    fit, conic = (estimation.marginal_homogeneity(table, method=m) for m in ("auto", "conic"))
    assert fit.expected.sum(axis=0) == approx(fit.expected.sum(axis=1), abs=1e-8)
    assert fit.expected.sum() == approx(table.sum()) and fit.expected.min() >= 0
    assert fit.statistic == approx(conic.statistic, abs=1e-6) and fit.gap < 1e-6


def test_an_empty_cell_can_get_a_positive_fit():
    fit = estimation.marginal_homogeneity([[1, 6], [0, 2]])
    assert fit.expected == approx(np.array([[1, 3], [3, 2]])) and fit.statistic == approx(
        12 * np.log(2)
    )
    assert estimation.marginal_homogeneity(np.eye(3)).p_value == 1


@pytest.mark.parametrize("method", METHODS)
def test_mixtures_and_strengths_agree_with_their_conic_programs(method):
    rng = np.random.default_rng(1)
    densities, wins = (
        np.exp(-((rng.normal(size=(200, 1)) * 2 - [-2, 0, 2, 9]) ** 2) / 2),
        rng.poisson(3, (5, 5)),
    )
    for fit, data in (
        (estimation.mixture_proportions, densities),
        (estimation.bradley_terry, wins),
    ):
        found, conic = fit(data, method=method), fit(data, method="conic")
        assert found.x == approx(conic.x, abs=2e-3) and found.optimality == "global"
        assert found.value + found.gap >= conic.value - 1e-9


def test_closed_forms():
    assert estimation.bradley_terry([[0, 3], [1, 0]]).x == approx([0.75, 0.25])
    fit = estimation.mixture_proportions(np.eye(3), counts=[2, 6, 0])
    assert fit.x.tolist() == approx([0.25, 0.75, 0]) and fit.value == approx(
        2 * np.log(0.25) + 6 * np.log(0.75)
    )


def test_problems_p1_to_p3():
    tilt = np.array([0.0, 1, 2])
    p1 = estimation.over_simplex(
        lambda p: ENTROPY[0](p) + tilt @ p, lambda p: ENTROPY[1](p) + tilt, 3, concave=True
    )
    assert p1.x == approx(softmax(tilt)) and p1.optimality == "global"
    p2 = estimation.over_hull(
        lambda x: -((x - 2) ** 2).sum(), lambda x: 4 - 2 * x, [[0, 0], [1, 0], [0, 1]], concave=True
    )
    assert p2.x == approx([0.5, 0.5]) and p2.weights[0] == 0
    faces = np.arange(1, 7)
    p3 = estimation.over_polyhedron(*ENTROPY, [np.ones(6), faces], [1, 4.5], concave=True)
    assert p3.x == approx(softmax(faces * brentq(lambda t: softmax(t * faces) @ faces - 4.5, 0, 1)))
    several = estimation.over_simplices(
        lambda x: np.arange(1, 6) @ np.log(x), lambda x: np.arange(1, 6) / x, [2, 3], concave=True
    )
    assert several.x == approx([1 / 3, 2 / 3, 3 / 12, 4 / 12, 5 / 12], abs=1e-5)


def test_gaps_are_true_and_only_for_concave_objectives():
    with pytest.warns(cd.ConvergenceWarning):
        early = estimation.over_simplex(
            *ENTROPY, 3, concave=True, method=cd.Multiplicative(start=[8, 1, 1], max_iterations=1)
        )
    assert early.value < np.log(3) <= early.value + early.gap and not early.converged
    convex = estimation.over_simplex(lambda p: p @ p, lambda p: 2 * p, 3)
    assert convex.gap is None and convex.optimality == "unverified" and convex.value == approx(1)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("negative", lambda: estimation.marginal_homogeneity([[1, -1], [2, 3]])),
        ("square", lambda: estimation.marginal_homogeneity(np.ones((2, 3)))),
        (
            "factorially",
            lambda: estimation.marginal_homogeneity(np.ones((9, 9)), method="multiplicative"),
        ),
        (
            "no finite estimate: `0` never lost",
            lambda: estimation.bradley_terry([[0, 2, 1], [0, 0, 1], [0, 1, 0]]),
        ),
        ("never met", lambda: estimation.bradley_terry(np.kron(np.eye(2), np.ones((2, 2))))),
        ("zero density", lambda: estimation.mixture_proportions([[1, 1], [0, 0]])),
        ("unbounded", lambda: estimation.over_polyhedron(*ENTROPY, [[1, -1]], [0])),
        ("No x", lambda: estimation.over_polyhedron(*ENTROPY, [[1, 1]], [-1])),
    ],
)
def test_bad_input(message, call):
    with pytest.raises(cd.DesignError, match=message):
        call()
