import inspect
import io

import numpy as np
import pandas as pd
import pytest
from known import LINE, QUADRATIC, SURFACE
from matplotlib import pyplot
from pytest import approx

import cvxdesign as cd

PROBLEM = cd.Problem(QUADRATIC, cd.Grid(x=LINE))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_no_submodule_hides_a_picture():
    assert all(inspect.isfunction(getattr(cd.plots, name)) for name in cd.plots.__all__)


def test_the_curve_is_the_sensitivity_function():
    x, y = cd.plots.sensitivity(PROBLEM, PROBLEM.solve()).axes[0].lines[0].get_data()
    assert y == approx(1.5 * x**4 - 1.5 * x**2 + 1)


@pytest.mark.parametrize(
    ("model", "space"),
    [
        (SURFACE, cd.Grid(x=[-1, 0, 1], y=[-1, 0, 1])),
        (SURFACE, cd.Box(x=(300, 400), y=(0.002, 0.004), where="x + 50000*y <= 560")),
        ("0 + (a + b + c)**2", cd.Mixture(a=(0.1, 1), b=(0, 1), c=(0, 0.7))),
        ("x + g", cd.Box(x=(0, 1), g=["$a_{", "b$"])),
    ],
)
def test_each_layout_marks_the_support(model, space):
    problem = cd.Problem(model, space)
    figure = cd.plots.sensitivity(problem, design := problem.solve())
    figure.savefig(io.BytesIO())
    assert len(figure.axes[0].collections[-1].get_offsets()) == len(design.table)


def test_too_many_factors():
    problem = cd.Problem("a + b + c", cd.Grid(a=[0, 1], b=[0, 1], c=[0, 1]))
    with pytest.raises(cd.DesignError, match="plots.weights"):
        cd.plots.sensitivity(problem, problem.solve())


def test_weights_convergence_and_fractions():
    design, slow = PROBLEM.solve(), PROBLEM.solve("multiplicative", tol=1e-3)
    assert [bar.get_width() for bar in cd.plots.weights(PROBLEM.exact(6)).axes[0].patches] == [
        2,
        2,
        2,
    ]
    gaps = cd.plots.convergence([design, slow]).axes[0].lines[1].get_ydata()
    assert len(gaps) == slow.iterations + 1 and gaps[-1] <= 1e-3 < gaps[-2]
    variances = cd.plots.fraction_of_design_space(PROBLEM, design).axes[0].lines[0].get_ydata()
    assert variances == approx(np.sort(4.5 * LINE**4 - 4.5 * LINE**2 + 3))


def test_notebook_tables_escape_the_users_text():
    problem = cd.Problem("`<b>`", cd.Grid(**{"<b>": ["<script>", "a&b"]}))
    for result in (problem.solve(), problem.exact(4), problem.evaluate(problem.exact(4))):
        page = result._repr_html_()
        assert (
            "<table" in page
            and "&lt;b&gt;" in page
            and "<script>" not in page
            and "<b>" not in page
        )


RESULTS = pd.DataFrame(
    [
        ("p", "slow", 4.0, 8, True),
        ("p", "fast", 1.0, 0, True),
        ("q", "slow", 3.0, 5, True),
        ("q", "fast", 0.1, 1, False),
        ("r", "fast", 2.0, None, True),
        ("s", "slow", 1.0, None, False),
    ],
    columns=["problem", "method", "seconds", "updates", "agrees"],
)
RESULTS = RESULTS.astype({"updates": "Int64"}).set_index(["problem", "method"])


@pytest.mark.parametrize(
    ("table", "measure", "slow", "fast"),
    [
        (RESULTS, "seconds", [[1, 0.25], [4, 0.5], [8, 0.5]], [[1, 0.5], [8, 0.5]]),
        (RESULTS, "updates", [[1, 0.25], [8, 0.5], [16, 0.5]], [[1, 0.25], [16, 0.25]]),
        (RESULTS.assign(agrees=False), "seconds", [[1, 0], [2, 0]], [[1, 0], [2, 0]]),
    ],
)
def test_a_profile_counts_only_rows_that_agree_and_have_a_cost(table, measure, slow, fast):
    lines = cd.plots.performance_profile(table, measure).axes[0].lines
    drawn = [(line.get_label(), line.get_xydata().tolist()) for line in lines]
    assert drawn == [("slow", slow), ("fast", fast)]
    assert lines[0].get_drawstyle() == "steps-post"


def test_a_frontier_joins_its_points_in_order():
    table = pd.DataFrame({"D": [1, 0.8, 0.9], "cost in $": [0, 1 + 1e-9, 0.7], "design": "text"})
    figure, ax = pyplot.subplots()
    assert cd.plots.frontier(table, ax) is figure
    assert ax.lines[0].get_xydata().tolist() == table.iloc[:, :2].to_numpy().tolist()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("D", r"cost in \$")


@pytest.mark.parametrize(
    ("picture", "arguments", "message"),
    [
        ("performance_profile", [{}], "DataFrame, not dict"),
        ("performance_profile", [RESULTS, "value"], "'seconds', 'updates', not 'value'"),
        ("performance_profile", [RESULTS.loc["p"]], "indexed by problem and method"),
        ("performance_profile", [RESULTS.iloc[:0]], "one row for each"),
        ("performance_profile", [RESULTS.iloc[[0, 0]]], "one row for each"),
        ("performance_profile", [RESULTS.drop(columns="agrees")], "`agrees`"),
        ("performance_profile", [RESULTS.assign(seconds="1")], "`seconds` of numbers"),
        ("frontier", [[[1, 0.5]]], "DataFrame, not list"),
        ("frontier", [pd.DataFrame({"D": [1]})], "two columns"),
        ("frontier", [pd.DataFrame({"D": [], "A": []})], "empty"),
        ("frontier", [pd.DataFrame({"D": [1], "A": [np.nan]})], "NaN"),
        ("frontier", [pd.DataFrame({"D": [1], "A": ["high"]})], "real numbers"),
        ("frontier", [pd.DataFrame({"D": [1], "A": [95]})], "from 0 to 1, but hold 95"),
    ],
)
def test_a_wrong_table_is_refused(picture, arguments, message):
    with pytest.raises(cd.DesignError, match=message):
        getattr(cd.plots, picture)(*arguments)


@pytest.mark.parametrize("times", [None, [1, 2]])
def test_a_design_is_drawn_on_its_curves(times):
    model = cd.ODE({"A": "-k*A"}, {"A": "x"}, {"k": 0.5}, "A", times=times)
    runs = {"x": [1, 3]} if times else {"x": [1, 1, 3, 3], "t": [1, 2, 1, 2]}
    ax = cd.plots.curve(cd.Problem(model, runs), runs).axes[0]
    assert [line.get_label() for line in ax.lines] == ["x = 1", "x = 3"]
    for start, line, marks in zip([1, 3], ax.lines, ax.collections):
        for t, y in line.get_data(), np.transpose(marks.get_offsets().data):
            assert y == approx(start * np.exp(-t / 2)) and t.max() == 2
    with pytest.raises(cd.DesignError, match="states its mean"):
        cd.plots.curve(PROBLEM, PROBLEM.solve())
