"""Where an error suggests a change, making that change succeeds."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from known import LINE, QUADRATIC, polynomial
from scipy import sparse

import cvxdesign as cd
from cvxdesign import estimation

P, X, GRID, BOX = cd.Problem, polynomial(2), cd.Grid(x=LINE), cd.Box(x=(-1, 1))
BLENDS = {"a": (0, 1), "b": (0, 1), "c": (0, 1)}
MIXTURE = cd.Mixture(**BLENDS, p=["u", "v"], z=[0, 1])
LATTICE = cd.Grid(**dict.fromkeys("abc", (0, 0.5, 1)), p=["u", "v"], where="a + b + c == 1")
NESTED = cd.Grid(x=[0, 1], m=["a", "b"], sw=["off", "on"], where="m == 'b' or sw == 'off'")
CELLS = NESTED.to_frame().assign(cell=lambda t: t["m"].astype(str) + t["sw"].astype(str))
TWICE = np.eye(3)[:, [1, 1]]
TWO_LEVELS = pd.DataFrame({("x", "set"): [0, 1]})
CIRCLE = cd.Box(x=(-1, 1), y=(-1, 1), where="x^2 + y^2 == 1")
UNCORRELATED = cd.MinCovariance([(0, 2)])


def case(message, attempt, wrong, *right):
    """`attempt(wrong)` gives the message, and `attempt` of each of the others follows it."""
    return pytest.param(message, attempt, wrong, right, id=message)


def on(space):
    return lambda formula: P(formula, space)


def of(formula, *criterion):
    return lambda space: P(formula, space, *criterion)


def by(problem):
    return lambda method: problem().solve(method, tol=1e-3)


def capped(bound):
    def constraint(w):
        t = cp.Variable(bounds=[0, bound]) if isinstance(bound, cp.Parameter) else cp.Variable()
        return [w <= t, t <= cp.Parameter(value=0.3)]

    return P(X, constraints=constraint)


CASES = [
    *(
        case(
            r"a \+ b \+ c is 1.*cannot help. Drop `c` and the `0 \+`",
            on(space),
            "0+a+b+c+p",
            "a+b+p",
        )
        for space in (MIXTURE, LATTICE)
    ),
    case(r"a \+ b \+ c is 1.*Drop `c`\.", on(MIXTURE), "a + b + c + p", "a + b + p"),
    case(r"Start the formula with `0 \+`", on(MIXTURE), "a + b + c", "0 + a + b + c"),
    case(r"is 1.*`c:z` follows.*Drop", on(MIXTURE), "0 + (a+b+c)*z", "0 + (a+b+c)*z - c:z"),
    case(r"is 1.*`a:c` follows", on(MIXTURE), "0+a*(b+c)+I(a**2)", "0+a*(b+c)+I(a**2) - a:c"),
    case(r"no setting has m = a with sw = on\. Add.*join", on(CELLS), "x + m/sw", "x + cell"),
    case("empty cells", of("x + m/sw"), NESTED, cd.Grid(x=[0, 1], m=["a", "b"], sw=["off", "on"])),
    case("only 2 levels. Add a level", of(QUADRATIC), {"x": [0, 1]}, {"x": [0, 1, 2]}),
    case(
        "Add candidates that separate",
        of("x + y"),
        {"x": [0, 1, 2], "y": [0, 1, 2]},
        {"x": [0, 1, 2, 0], "y": [0, 1, 2, 1]},
    ),
    case(
        "zero at every candidate", of("x:y"), {"x": [0, 1], "y": [1, 0]}, {"x": [0, 1], "y": [1, 1]}
    ),
    case(r"throughout the region\. Drop the term\.$", on(BOX), "x + I(2*x)", "x"),
    case("or drop a parameter", P, X[:, [0, 1, 1]], X[:, :2]),
    case(
        r"Fix one of them, or combine them\.$",
        lambda model: P(cd.Nonlinear(*model), BOX),
        ("a*b*x", {"a": 1, "b": 2}),
        ("a*2*x", {"a": 1}),
        ("ab*x", {"ab": 2}),
    ),
    case(
        "Or add candidates",
        of(cd.Nonlinear("a*exp(b*x)", {"a": 1, "b": 1})),
        {"x": [1]},
        {"x": [0, 1]},
    ),
    case(r"Write `I\(x\*\*2\)`", on(GRID), "x + x**2", "x + I(x**2)"),
    case("Write `1`", on(GRID), "y ~", "1"),
    case(
        r"Use center\(x\) or scale",
        on(GRID),
        "I(x - x.mean())",
        "center(x)",
        "scale(x)",
        "I(x - 3)",
    ),
    case(
        "Use plain numbers",
        lambda f: P(cd.Nonlinear(f, {"a": 1}), GRID),
        lambda x, a: a * (x - x.min()),
        lambda x, a: a * (x + 1),
    ),
    case(r"write C\(x\)", on({"x": [1, 2, "high"]}), "x", "C(x)"),
    case("Did you mean `temp`", on({"temp": [1, 2]}), "tmp", "temp"),
    case(
        "Fill it in or remove the row",
        of("x"),
        {"x": [0, None, 1]},
        {"x": [0, 2, 1]},
        {"x": [0, 1]},
    ),
    case("Convert it to real", of("x"), {"x": pd.to_timedelta([1, 2])}, {"x": [1, 2]}),
    case("Remove that setting", of("log(x)"), {"x": [0, 1, 2]}, {"x": [1, 2]}),
    case("Change theta", lambda t: P(cd.GLM("x", "gamma", t), GRID), [0, 1], [2, 1]),
    case("Rename one", lambda name: P(cd.Nonlinear(f"{name}*x", {name: 1}), GRID), "x", "a"),
    case(
        "Join them",
        of("."),
        TWO_LEVELS,
        TWO_LEVELS.set_axis(TWO_LEVELS.columns.map("_".join), axis=1),
    ),
    case(r"\.toarray", P, sparse.csr_array(X), sparse.csr_array(X).toarray()),
    case("write criterion=", lambda a: P(X, **a), {"space": "A"}, {"criterion": "A"}),
    case("On a region, use a formula", on(BOX), X, QUADRATIC),
    case("Give the region's regressors", lambda r: P(X, None, cd.IOptimal(r)), BOX, X[::2]),
    case(
        "regressors as an array",
        lambda t: P(X, GRID).evaluate(t),
        {"x": [0.05]},
        polynomial(2, [0.05]),
    ),
    case(
        "needs a `candidate` column",
        lambda t: P(X[:3], {"k": list("aab")}).evaluate(t),
        {"k": ["a"]},
        {"candidate": [0]},
    ),
    case(
        "as a gaussian GLM",
        lambda m: P(m, GRID, cd.COptimal("1/x")),
        "x",
        cd.GLM("x", "gaussian", [1, 2]),
    ),
    case("Use EOptimal", lambda c: P(X, None, c()), lambda: cd.PhiOptimal(-1e7), cd.EOptimal),
    case(
        "use LOptimal",
        lambda c: P(X, None, c),
        cd.AOptimal(TWICE),
        cd.LOptimal(TWICE @ TWICE.T),
        cd.AOptimal(TWICE[:, :1]),
    ),
    case("a table of points", lambda r: P("x", CIRCLE, cd.IOptimal(r)), None, {"x": [0, 1]}),
    case("Compare with ==", lambda w: cd.Grid(x=[0, 1], where=w), "x = 1", "x == 1"),
    case("in backticks", lambda w: cd.Grid(**{"a b": [0, 1]}, where=w), "a b > 0", "`a b` > 0"),
    case("levels as a list", lambda z: cd.Box(x=(0, 1), z=z), (1, 2, 3), [1, 2, 3]),
    case("fixed value as a list", lambda z: cd.Box(x=(0, 1), z=z), (1, 1), [1]),
    case("use a Grid if all", lambda kind: kind(x=[0, 1]), cd.Box, cd.Grid),
    *(
        case(
            r"Use exact\(runs\)",
            lambda call, kind=kind: call(P("linear", kind(**{f"x{j}": (0, 1) for j in range(27)}))),
            P.solve,
            lambda problem: problem.exact(28),
        )
        for kind in (cd.Box, cd.Grid)
    ),
    case("give total=", lambda more: cd.Mixture(a=(0, 9), b=(0, 9), **more), {}, {"total": 9}),
    case("Change the step", lambda s: P("linear", cd.Mixture(**BLENDS)).exact(3, step=s), 0.3, 0.2),
    case("a finer step", lambda s: P(QUADRATIC, cd.Box(x=(0, 1))).exact(3, step=s), 1, 0.5),
    case("use a Grid or a table", lambda s: P("x", s).regressors, BOX, GRID),
    case("fixed list of candidates", lambda s: P("x", s, constraints=cd.Bounds(0)), BOX, GRID),
    case("Use 'auto' or 'conic'", by(lambda: P(X, None, "E")), "newton", "auto", "conic"),
    case(r"does not have\. Use 'auto'", by(lambda: P("x", BOX)), "vertex", "auto"),
    case("its default method", by(lambda: P(X, None, UNCORRELATED)), "conic", "auto"),
    case(
        "give weight to more",
        by(lambda: P(X)),
        cd.Vertex(start=np.eye(21)[0]),
        cd.Vertex(start=np.ones(21)),
    ),
    case(
        "Try a smaller delta",
        by(lambda: P(X)),
        cd.Multiplicative(cd.rules.logarithmic(50, "F")),
        cd.Multiplicative(cd.rules.logarithmic(0.5, "F")),
    ),
    case(
        "divide a total budget",
        lambda b: P(X, constraints=cd.Linear(2 + LINE, b, b)).solve(),
        20,
        20 / 10,
    ),
    case("not to counts", lambda n: P(X, constraints=cd.Bounds(lower=n)), 1, 1 / 42),
    case("State them as constraints", capped, cp.Parameter(value=0.3), None),
    case("Try more runs", P(X, constraints=cd.EfficiencyAtLeast("D", 0.99)).exact, 4, 6),
    case(
        "Change the number of runs", P(X, constraints=cd.Linear(LINE == 0, 0.25, 0.25)).exact, 6, 8
    ),
    case(
        "give whole counts",
        lambda w: P("x", GRID).evaluate({"x": [0, 1], "weight": w}, existing={"x": [1]}),
        0.5,
        1,
    ),
    case("needs runs=", lambda n: P(X).evaluate(P(X).solve()).power(1, runs=n), None, 9),
    case(
        "Use Problem.exact",
        lambda f: f(2),
        lambda n: cd.efficient_rounding([1, 1, 1], n),
        P("x", GRID).exact,
    ),
    case(
        "Try plots.weights",
        lambda f: f(p := P("a+b+z", cd.Grid(a=[0, 1], b=[0, 1], z=[0, 1])), p.solve()),
        cd.plots.sensitivity,
        lambda _, d: cd.plots.weights(d),
    ),
    case(
        "a small count to every pair",
        estimation.bradley_terry,
        np.triu(np.ones((3, 3)), 1),
        np.triu(np.ones((3, 3)), 1) + 0.1,
    ),
]


@pytest.mark.filterwarnings("ignore::cvxdesign.MonotonicityWarning")
@pytest.mark.parametrize(("message", "attempt", "wrong", "right"), CASES)
def test_the_advice_works(message, attempt, wrong, right):
    with pytest.raises(cd.DesignError, match=message):
        attempt(wrong).solve()
    for mended in right:
        result = attempt(mended)
        assert result.solve(tol=1e-3).converged if isinstance(result, P) else result is not None


@pytest.mark.parametrize(
    ("message", "text", "options", "values"),
    [
        ("categorical=", "a\n1\n2\nx\n", {"categorical": ["a"]}, ["1", "2", "x"]),
        ("decimal=", "a;b\n1.250;x\n3;y\n", {"decimal": "."}, [1.25, 3]),
        ("dwarf.*decimal=", "a;b\n4,25;x\n5.250;y\n", {"decimal": ","}, [4.25, 5250]),
    ],
)
def test_the_reader_s_advice_works(message, text, options, values, tmp_path):
    (path := tmp_path / "table.csv").write_text(text)
    with pytest.raises(cd.DesignError, match=message):
        cd.read_table(path)
    assert cd.read_table(path, **options)["a"].tolist() == values


def test_what_a_workbook_cannot_hold_goes_in_a_text_file(tmp_path):
    table = pd.DataFrame({"a": ["x" * 200_000]})
    for name, message in (("t.xlsx", "Write it as CSV"), ("t.dat", "End its name in .csv")):
        with pytest.raises(cd.DesignError, match=message):
            cd.write_table(table, tmp_path / name)
    cd.write_table(table, tmp_path / "t.csv")
    assert cd.read_table(tmp_path / "t.csv").equals(table)
