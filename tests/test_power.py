"""Power by term, against published figures and the noncentral F in coded units."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import cvxdesign as cd

COFFEE = cd.Grid(temp=[80, 90, 100], roast=["dark", "light"], bean=["a", "b", "c"])
TWELVE = COFFEE.to_frame().query("temp != 90")
RNG = np.random.default_rng(0)
UNEVEN = pd.DataFrame(
    {
        "x": RNG.choice([-1, -0.6, 1], 30),
        "z": RNG.choice([-1, 0, 1], 30),
        "kind": np.repeat(list("abc"), [7, 10, 13]),
    }
)
SUMS = np.array([[1, 0], [0, 1], [-1, -1]])
PAIRS = [[1, -1], [1, 0], [0, 1]]


def f_test(X, columns, coefficients, information=None):
    """The least power over some coefficients, for unit error variance."""
    covariance = np.linalg.inv(X.T @ X if information is None else information)
    inverse = np.linalg.inv(covariance[np.ix_(columns, columns)])
    shift, freedom = min(b @ inverse @ b for b in np.array(coefficients)), len(X) - X.shape[1]
    return stats.ncf.sf(stats.f.isf(0.05, len(columns), freedom), len(columns), freedom, shift)


def scored(formula, table, **options):
    """The space has every combination of the table's levels."""
    space = cd.Grid(**{name: sorted(set(table[name])) for name in table if name != "block"})
    return cd.Problem(formula, space).evaluate(table, **options)


def test_the_figures_of_skpr():
    report = cd.Problem("temp + roast + bean", COFFEE).evaluate(TWELVE)
    expected = {"temp": 0.8424665, "roast": 0.8424665, "bean": 0.5165386}
    assert report.term_power().to_dict() == approx(expected, abs=1e-7)
    larger = [report.term_power(runs=runs)["bean"] for runs in (18, 24)]
    assert larger == approx([0.791526, 0.920154], abs=1e-6)
    assert report.term_power(6, sigma=3).to_dict() == approx(expected, abs=1e-7)
    assert report.term_power(0, alpha=0.1).to_numpy() == approx(0.1)
    assert report.term_power(1e200).to_numpy() == approx(1)


@pytest.mark.parametrize(
    "formula, centre, half",
    [
        ("x*z + I(x**2) + kind*x", 0, 1),
        ("x*z + I(x**2) + kind*x", 2010, 10),
        ("0 + x*z + I(x**2) + C(kind)*x", 3e-7, -1e-7),
        ("scale(x)*z + I((x - 3)**2) + C(kind, contr.sum)*scale(x)", 50, 20),
        ("x + z + I(x*z) + I(x**2) + C(kind, levels=['c', 'a', 'b'])*x", 5, 1),
    ],
)
def test_units_and_contrasts_do_not_matter(formula, centre, half):
    x, z, kind = UNEVEN.x, UNEVEN.z, SUMS[pd.factorize(UNEVEN.kind)[0]]
    X = np.column_stack([x**0, x, z, x * z, x**2, kind, kind * x.to_numpy()[:, None]])
    expected = [f_test(X, [j], [[b]]) for j, b in zip([1, 2, 3, 4], [1, 1, 1, 2])]
    expected += [f_test(X, [5, 6], PAIRS), f_test(X, [7, 8], PAIRS)]
    power = scored(formula, UNEVEN.assign(x=centre + half * x, z=7 + 2 * z)).term_power()
    assert sorted(power) == approx(sorted(expected), abs=1e-9)


def test_a_cubic_in_years_has_the_tests_of_the_coded_powers():
    x = np.array([-1, -1, -0.5, -0.2, 0, 0.5, 0.5, 1, 1, 1])
    power = scored("x + I(x**2) + I(x**3)", pd.DataFrame({"x": 2010 + 10 * x})).term_power()
    X = np.vander(x, 4, increasing=True)
    assert list(power.index) == ["x", "I(x**2)", "I(x**3)"]
    assert list(power) == approx([f_test(X, [j], [[b]]) for j, b in [(1, 1), (2, 2), (3, 1)]])


def test_two_categories_interact_at_their_least_favourable_pairs():
    table = UNEVEN.assign(other=np.resize(list("pqr"), 30))[["kind", "other"]]
    a, b = (SUMS[pd.factorize(table[name])[0]] for name in table)
    X = np.column_stack([np.ones(30), a, b, np.einsum("ni,nj->nij", a, b).reshape(30, 4)])
    crossed = [np.kron(p, q) for p in PAIRS for q in PAIRS]
    expected = [
        f_test(X, [1, 2], PAIRS),
        f_test(X, [3, 4], PAIRS),
        f_test(X, [5, 6, 7, 8], crossed),
    ]
    assert list(scored("kind*other", table).term_power()) == approx(expected)


@pytest.mark.parametrize("term", ["poly(x, 2)", "bs(x, df=2, degree=2)"])
def test_a_curve_takes_its_least_favourable_shape(term):
    x = np.array([0, 0, 0, 1, 2, 2, 3, 4, 4.0])
    X, angles = np.vander(x, 3, increasing=True), np.linspace(0, np.pi, 4000)
    shapes = np.column_stack([np.cos(angles), np.sin(angles)])
    shapes *= 2 / np.ptp(X[:, 1:] @ shapes.T, axis=0)[:, None]
    power = scored(term, pd.DataFrame({"x": x})).term_power()
    assert power.iloc[0] == approx(f_test(X, [1, 2], shapes), abs=1e-5)


def test_a_formula_without_its_lower_terms_keeps_its_meaning():
    x, z, table = UNEVEN.x + 2, UNEVEN.z, UNEVEN.assign(x=UNEVEN.x + 2, z=UNEVEN.z + 9)
    X = np.column_stack([x**0, x, x * z])  # x runs from 1 to 3, and only z can be centred
    expected = [f_test(X, [1], [[1]]), f_test(X, [2], [[1 / 3]])]
    assert list(scored("x + x:z", table).term_power()) == approx(expected)
    assert scored("0 + x", table).term_power()["x"] == approx(f_test(X[:, [1]], [0], [[1]]))
    X = np.column_stack([x**0, np.log(x)])
    assert scored("log(x)", table).term_power().iloc[0] == approx(f_test(X, [1], [[2 / np.log(3)]]))


def test_a_nested_term_is_tested_with_the_margin_that_it_takes_in():
    x, kind = UNEVEN.x.to_numpy()[:, None], SUMS[pd.factorize(UNEVEN.kind)[0]]
    X = np.column_stack([x**0, kind, x, kind * x])
    expected = [f_test(X, [1, 2], PAIRS), f_test(X, [3, 4, 5], [[0, *pair] for pair in PAIRS])]
    assert list(scored("kind + kind:x", UNEVEN.assign(x=x + 5)).term_power()) == approx(expected)


@pytest.mark.parametrize("low, total, listed", [(0, 1, False), (10, 100, False), (0.1, 1, True)])
def test_a_component_is_tested_against_the_others(low, total, listed):
    blends = np.array([p for p in itertools.product([0, 0.5, 1], repeat=3) if sum(p) == 1] * 3)
    a, b, c = blends.T
    X = np.column_stack([a, b + c, b - c, a * b, a * c, b * c])
    X[:, :2] = X[:, :2] @ [[1, 1], [0, 1]]  # the first coefficient is a's less the others' mean
    table = pd.DataFrame(low + (total - 3 * low) * blends, columns=list("abc"))
    space = table if listed else cd.Mixture(**dict.fromkeys("abc", (low, total)), total=total)
    power = cd.Problem("0 + (a + b + c)**2", space).evaluate(table).term_power()
    assert list(power) == approx([f_test(X, [0], [[2]])] * 3 + [f_test(X, [3], [[8]])] * 3)


def test_blocks_existing_runs_and_a_precision_count():
    table, old = UNEVEN[["x", "z"]].iloc[:8], UNEVEN[["x", "z"]].iloc[8:12]
    X = np.column_stack([np.ones(12), UNEVEN.x[:12], UNEVEN.z[:12], np.repeat(SUMS, 4, axis=0)])
    M = X.T @ X + np.diag([0, 3, 0, 0, 0])
    wide = [part.assign(x=5 * part.x) for part in (table.assign(block=[1] * 4 + [2] * 4), old)]
    problem = cd.Problem("x + z", cd.Grid(x=[-5, 5], z=[-1, 1]))
    power = problem.evaluate(wide[0], existing=[wide[1], cd.Precision({"x": 75})]).term_power()
    assert list(power) == approx([f_test(X, [j], [[1]], M) for j in (1, 2)])


def test_a_binomial_model_has_a_wald_test_on_its_linear_predictor():
    problem = cd.Problem(cd.GLM("dose", "binomial", [-1, 0.1]), cd.Grid(dose=[0, 30]))
    report = problem.evaluate({"dose": [0, 30], "weight": [15, 25]})
    p = 1 / (1 + np.exp([1, -2]))
    shift = 4 / (1 / ([15, 25] * p * (1 - p))).sum()
    assert report.term_power()["dose"] == approx(stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, shift))


def test_aliased_terms_have_no_power():
    table = pd.DataFrame({"x": [0.1, 0.3] * 4, "z": [1, 3] * 4, "w": [0, 0, 1, 1] * 2})
    problem = cd.Problem("x + z + w + I(x**2)", cd.Grid(x=[0.1, 0.2, 0.3], z=[1, 3], w=[0, 1]))
    power = problem.evaluate(table).term_power()
    assert power.isna().to_dict() == {"x": True, "z": True, "w": False, "I(x**2)": True}
    assert power["w"] == approx(stats.ncf.sf(stats.f.isf(0.05, 1, 5), 1, 5, 8))


def test_what_has_no_test_is_refused():
    line = cd.Problem("x", cd.Grid(x=[0, 1]))
    with pytest.raises(cd.DesignError, match="2 runs leave no degrees of freedom"):
        line.evaluate({"x": [0, 1]}).term_power()
    with pytest.raises(cd.DesignError, match="needs runs="):
        line.evaluate(line.solve()).term_power()
    report = line.evaluate({"x": [0, 1, 1]})
    for name, value in [("effect", -1), ("effect", "big"), ("sigma", 0), ("alpha", 5), ("runs", 0)]:
        with pytest.raises(cd.DesignError, match=name):
            report.term_power(**{name: value})


def test_a_report_pickles_whatever_its_model():
    curve = cd.Problem(cd.Nonlinear(lambda x, a: np.exp(-a * x), {"a": 1}), cd.Grid(x=[1, 2]))
    report = pickle.loads(pickle.dumps(curve.evaluate({"x": [1, 1, 2]})))
    assert list(report.degrees_of_freedom) == [1, 1, 1]
    with pytest.raises(cd.DesignError, match="Only a formula or a GLM has terms.*`power`"):
        report.term_power()
    report = scored("x*kind", UNEVEN)
    assert pickle.loads(pickle.dumps(report)).term_power().equals(report.term_power())
