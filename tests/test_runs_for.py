"""The number of runs for a power, against the two-sample t test and a scan of every size."""

import numpy as np
import pytest
from scipy import stats

import cvxdesign as cd

LINE = cd.Problem("x", cd.Grid(x=[0, 5, 10]))


def two_samples(runs, effect):
    shift = effect**2 / (1 / (runs // 2) + 1 / (runs - runs // 2))
    return stats.ncf.sf(stats.f.isf(0.05, 1, runs - 2), 1, runs - 2, shift)


@pytest.mark.parametrize("effect, power", [(1, 0.8), (0.1, 0.9), (50, 0.8)])
def test_a_line_needs_the_runs_of_a_two_sample_test(effect, power, monkeypatch):
    sizes, exact = [], cd.Problem.exact

    def counting(self, runs, **options):
        sizes.append(runs)
        return exact(self, runs, **options)

    monkeypatch.setattr(cd.Problem, "exact", counting)
    plan, every = LINE.runs_for(power, 3 * effect, sigma=3), np.arange(3, 5000)
    assert len(plan.table) == every[two_samples(every, effect) >= power][0]
    assert "smallest plan found" in str(plan) and len(sizes) <= 10


def test_no_smaller_plan_from_the_same_search_has_the_power():
    problem = cd.Problem("x + kind", cd.Grid(x=[0, 1, 2], kind=list("abc")))
    options = {"center": 2, "existing": {"x": [0, 2, 2], "kind": list("aab")}, "effort": 0.1}
    runs = len(problem.runs_for(0.7, 3, **options).table)
    plans = (problem.exact(n, **options) for n in range(4, runs + 1))
    passes = [problem.evaluate(plan).term_power(3).min() >= 0.7 for plan in plans]
    assert passes == [False] * (runs - 4) + [True]


def test_a_plan_with_the_power_comes_before_the_time_limit():
    plan = LINE.runs_for(time_limit=0)
    assert plan.cut_short and LINE.evaluate(plan).term_power()["x"] >= 0.8


def test_the_last_size_that_the_candidates_allow_is_found():
    problem = cd.Problem("x", cd.Grid(x=[0, 1], unit=range(6)))
    assert len(problem.runs_for(two_samples(12, 2) - 1e-9, replicates=False).table) == 12
    with pytest.raises(cd.DesignError, match="With 12 runs, `x` has 0.87.*only 12"):
        problem.runs_for(0.9, replicates=False)


@pytest.mark.parametrize(
    "problem, options, message",
    [
        (LINE, {"effect": 1e-4}, "No plan of up to 10,000 runs .* Raise max_runs"),
        (LINE, {"max_runs": 6}, "With 6 runs, `x` has 0.46"),
        (LINE, {"max_runs": 2}, "Raise max_runs"),
        (LINE, {"power": 1}, "power must be .* below 1"),
        (LINE, {"effect": 0}, "effect must be .* above 0"),
        (LINE, {"seed": -1}, "seed must be"),
        (cd.Problem("1", cd.Grid(x=[0, 1])), {}, "no term beside the intercept"),
        (cd.Problem(np.eye(2)), {}, "Only a formula or a GLM"),
        (cd.Problem("x + I(x**2)", cd.Grid(x=[0, 1])), {}, "I\\(x\\*\\*2\\)"),
        (cd.Problem("x + z", cd.Grid(x=[0, 1], z=[2]), cd.COptimal("x")), {}, "`z` has no test"),
    ],
)
def test_a_power_out_of_reach_is_explained(problem, options, message):
    with pytest.raises(cd.DesignError, match=message):
        problem.runs_for(**options)


def test_plots_are_added_until_the_hard_factor_has_the_power():
    """With n balanced plots of two, its test has n - 2 degrees of freedom, and a variance 1.5/n."""
    problem = cd.Problem("T*x", cd.Grid(T=[-1, 1], x=[-1, 1]))
    plots = np.arange(4, 30)
    powers = stats.ncf.sf(stats.f.isf(0.05, 1, plots - 2), 1, plots - 2, plots / 1.5)
    plan = problem.runs_for(0.8, strata=cd.Stratum("T"), group_size=2, effort=0.1)
    assert plan.table["plot"].nunique() == plots[powers >= 0.8][0] == len(plan.table) / 2
    fixed = problem.runs_for(0.8, strata=cd.Stratum("T", 12), effort=0.1)
    assert fixed.table["plot"].nunique() == 12 and problem.evaluate(fixed).term_power().min() >= 0.8
    with pytest.raises(cd.DesignError, match="`T` has 0.*more groups, not from larger"):
        problem.runs_for(0.8, strata=cd.Stratum("T", 4), effort=0.01)
    with pytest.raises(cd.DesignError, match="either a number of groups"):
        problem.runs_for(0.8, strata=cd.Stratum("T"))
