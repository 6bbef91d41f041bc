"""Differential equations, against closed forms and published designs."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import internals
import numpy as np
import pytest
from pytest import approx

import cvxdesign as cd

K, DAY, START = {"k1": 0.7, "k2": 0.2}, cd.Box(t=(0, 20)), {"A": 1, "B": 0}
CHAIN = {"A": "-k1*A", "B": "k1*A - k2*B"}
SOLVED = "k1/(k1 - k2) * (exp(-k2*t) - exp(-k1*t))"
ORDERS = {"A": "-k1*A^l1", "B": "k1*A^l1 - k2*B^l2"}
ROBERTSON = cd.ODE(
    {
        "A": "-exp(a)*A + exp(c)*B*C",
        "B": "exp(a)*A - exp(b)*B^2 - exp(c)*B*C",
        "C": "exp(b)*B^2",
    },
    {"A": 1, "B": 0, "C": 0},
    dict(zip("abc", np.log([0.04, 3e7, 1e4]))),
    ["A", "1e4*B", "C"],
    times=["10^u"],
)
RATE = "exp(t0 + t1*(T - 273.15)/T) * A^al"
REACTOR = cd.ODE(
    {"A": f"-{RATE}", "B": f"nu*{RATE}"},
    {"A": "A0", "B": 0},
    {"t0": -4.5, "t1": 2.2, "al": 1, "nu": 0.5},
    ["A", "B"],
)


def log_det(design):
    return np.linalg.slogdet(design.information)[1]


@pytest.mark.parametrize(
    "model, space, support, expected",
    [
        (cd.ODE(CHAIN, START, K, "B"), DAY, [1.229471, 6.857689], -1.806710),
        (
            cd.ODE(ORDERS, START, K | {"l1": 2, "l2": 1}, "B"),
            DAY,
            [0.514263, 2.360368, 7.306808, 18.289635],
            -17.755273,
        ),
        (
            cd.ODE(ORDERS, START, K | {"l1": 1, "l2": 1}, ["A", "B"]),
            DAY,
            [0.949585, 4.193668, 14.674793],
            -11.486996,
        ),
        (ROBERTSON, cd.Box(u=(-4, 4)), [-3.129854, -2.234616, 0.368958, 2.841224], -12.501895),
    ],
    ids=["Box and Lucas", "orders", "two responses", "stiff"],
)
def test_known_designs(model, space, support, expected):
    design = cd.Problem(model, space).solve()
    assert design.table.iloc[:, 0].tolist() == approx(support, rel=2e-5)
    assert log_det(design) == approx(expected, abs=1e-6)
    assert 0.999999 < design.efficiency_bound < 1 - 1e-10 and not design.certificate.proved
    assert "numerical integration, less" in str(design.certificate)


def test_each_experiment_is_integrated_once_beside_a_sample():
    """The batch reactor of pydex, on more starts."""
    temperatures, times = np.linspace(273.15, 323.15, 5), np.arange(0, 201, 20)
    space = cd.Grid(A0=np.linspace(1, 5, 41), T=temperatures, t=times)
    with internals.integrations() as stacks:
        problem = cd.Problem(REACTOR, space, "D")
        built = list(stacks)
        design = problem.solve()
        problem.evaluate(problem.exact(6, effort=0.1))
    assert stacks == built and built[-1] == 205 and max(built[:-1]) == 24
    assert log_det(design) == approx(-1.755509, abs=1e-6)
    assert "by a numerical integration, not proved" in repr(design)


def test_a_temperature_programme_has_the_information_of_its_exact_solution():
    """The reactor of Pyomo.DoE, with T constant on each eighth, by matrix exponentials."""
    from scipy.linalg import expm

    guess = {"A1": 84.79, "A2": 371.72, "E1": 7.78, "E2": 15.05}
    T = " + ".join(f"T{j}*({j / 8} <= t < {(j + 1) / 8})" for j in range(8))
    first, second = (f"A{j}*exp(-1000*E{j}/(8.314*({T})))" for j in (1, 2))
    rates = {"A": f"-{first}*A", "B": f"{first}*A - {second}*B", "C": f"{second}*B"}
    model = cd.ODE(
        rates,
        {"A": 5, "B": 0, "C": 0},
        guess,
        list("ABC"),
        variance=1e-4,
        times=np.arange(1, 9) / 8,
    )
    programme = [494, 300, 300, 350, 300, 700, 300, 300]

    def read(theta):
        y, found = np.array([5, 0, 0]), []
        for kelvin in programme:
            a, b = theta[:2] * np.exp(-1000 * theta[2:] / (8.314 * kelvin))
            found.append(y := expm(np.array([[-a, 0, 0], [a, -b, 0], [0, b, 0]]) / 8) @ y)
        return np.ravel(found)

    theta = np.array(list(guess.values()))
    exact = np.transpose([read(theta + 1e-30j * e).imag / 1e-30 for e in np.eye(4)]) / 0.01
    rows = cd.Problem(model, {f"T{j}": [x] for j, x in enumerate(programme)}).regressors[0]
    assert rows == approx(exact, abs=1e-8 * abs(exact).max())


def after(start, mean):
    """A closed form in t, delayed until a start at which it is 0."""
    return f"({mean.replace('t', f'max(t - ({start}), 0)')})"


FILLING = "R/k * (1 - exp(-k*t))"
PK = {"k": 0.3, "R": 2.0}
SAME = {
    "repeated doses": (
        cd.ODE(CHAIN, {"A": 0, "B": 0}, K, "B", doses=[(0, "A", 1), (4, "A", "x"), (8.5, "A", 1)]),
        f"{SOLVED} + x*{after(4, SOLVED)} + {after(8.5, SOLVED)}",
    ),
    "a lag and a share": (
        cd.ODE(
            CHAIN,
            {"A": 0, "B": 0},
            K | {"lag": 1.3, "F": 0.8},
            "B",
            doses=[("lag + x", "A", "F*x")],
        ),
        f"F*x*{after('lag + x', SOLVED)}",
    ),
    "a washout": (
        cd.ODE({"A": "R - k*A"}, {"A": 0}, PK | {"s": 2.2}, "A", doses=[("s", "A", "-A")]),
        f"{after('s', FILLING)} + {FILLING} * max(0, min(1, (s - t)*1e9))",
    ),
    "an infusion": (
        cd.ODE({"A": "R*(t < x) - k*A"}, {"A": 0}, PK, "A"),
        f"{FILLING} - {after('x', FILLING)}",
    ),
    "an unknown stop": (
        cd.ODE({"A": "(R if 1 <= t and not t > s*x else 0) - k*A"}, {"A": 0}, PK | {"s": 2.2}, "A"),
        f"{after(1, FILLING)} - {after('s*x', FILLING)}",
    ),
    "brief pulses": (
        cd.ODE({"A": "where(t % s < 0.001, R, 0) - k*A"}, {"A": 0}, PK | {"s": 4.3}, "1000*A"),
        " + ".join(
            f"1000*({after(f'{j}*s', FILLING)} - {after(f'{j}*s + 0.001', FILLING)})"
            for j in range(3)
        ),
    ),
    "a lag of zero": (
        cd.ODE({"A": "R*(s < t < s + 2.1) - k*A"}, {"A": 0}, PK | {"s": 0}, "A*t"),
        f"t*({after('s', FILLING)} - {after('s + 2.1', FILLING)})",
    ),
    "a smooth pulse": (
        cd.ODE({"A": "R*exp(-((t - 9.7)/0.02)^2)"}, {"A": "k"}, PK, "A"),
        "k + R*0.01*sqrt(pi)*(1 + erf((t - 9.7)/0.02))",
    ),
    "growth from a trace": (
        cd.ODE({"A": "R*A*(1 - A/K)"}, {"A": "c*x"}, {"R": 4, "K": 1e9, "c": 1e3}, "A"),
        "K/(1 + (K/(c*x) - 1)*exp(-R*t))",
    ),
    "far down a decay": (
        cd.ODE({"A": "-30*k*A"}, {"A": "R*x"}, PK, "log(A)"),
        "log(R*x) - 30*k*t",
    ),
    "a ramp": (
        cd.ODE({"A": "R*max(t - k*x, 0)"}, {"A": "k"}, PK, "A"),
        "k + R*max(t - k*x, 0)^2/2",
    ),
    "start and observation": (
        cd.ODE({"A": "-k*A^2"}, {"A": "R*x"}, PK, "R + log(A)*t/x"),
        "R + log(1/(1/(R*x) + k*t))*t/x",
    ),
    "a power of no dose": (
        cd.ODE({"A": "(x - 1)^R - k*A"}, {"A": 0}, PK, "A"),
        "(x - 1)^R/k * (1 - exp(-k*t))",
    ),
    "a negative base": (
        cd.ODE({"A": "(t - R)^(2 + 2*(x > 2))"}, {"A": "k"}, PK, "A"),
        "k + ((t - R)^3 + R^3)/3 * min(1, max(0, 9*(2 - x)))"
        " + ((t - R)^5 + R^5)/5 * min(1, max(0, 9*(x - 2)))",
    ),
    "nanomoles": (
        cd.ODE({"A": "-k*A^R*1e9"}, {"A": "1e-9*x"}, PK, "A"),
        "((1e-9*x)^(1 - R) + (R - 1)*k*1e9*t)^(1/(1 - R))",
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_sensitivities_are_those_of_the_closed_form(name):
    (model, mean), space = (
        SAME[name],
        cd.Grid(x=[1, 1.5, 2.6], t=[0, 0.5, 1.1, 2, 3, 4, 7, 8.5, 12]),
    )
    rows = cd.Problem(model, space).regressors
    exact = cd.Problem(cd.Nonlinear(mean, model.theta), space).regressors
    assert (abs(rows - exact) <= 1e-8 * abs(exact).max(axis=0)).all()


def test_a_reading_at_a_dose_comes_after_it():
    model = cd.ODE(
        {"A": "-k*A"}, {"A": 0}, {"k": 1, "V": 2}, "A/V", doses=[(0, "A", 1), (3, "A", 1)]
    )
    rows = cd.Problem(model, {"t": [0, 3]}).regressors
    assert rows[:, 1] == approx([-1 / 4, -(1 + np.exp(-3)) / 4])


PRIOR = cd.Prior.uniform(2, k1=(0.5, 1), k2=(0.1, 0.3))
TIMES = cd.Grid(t=np.linspace(0.5, 20, 40))


@pytest.mark.parametrize(
    "theta, space, criterion, variance",
    [
        (K, DAY, cd.COptimal("log(2)/k2"), None),
        (K, DAY, "I", "0.01 + mean^2"),
        (K, TIMES, "E", lambda t: 1 + t),
        (K, TIMES, "G", None),
        (PRIOR, DAY, "D", None),
        (PRIOR, TIMES, cd.WorstCase("D"), None),
    ],
    ids=["half-life", "I", "E", "G", "prior", "worst case"],
)
def test_it_is_a_model_like_any_other(theta, space, criterion, variance):
    ours = cd.Problem(cd.ODE(CHAIN, START, theta, "B", variance=variance), space, criterion)
    closed = cd.Problem(cd.Nonlinear(SOLVED, theta, variance=variance), space, criterion)
    design, best = ours.solve(), closed.solve(tol=1e-8)
    assert design.value == approx(best.value, rel=2e-6)
    assert design.efficiency_bound <= closed.evaluate(design).value / best.value


def test_plans_with_a_precision_blocks_and_strata():
    space = cd.Grid(x=[1, 2], t=[0.5, 1, 2, 4, 8])
    ours = cd.Problem(cd.ODE(CHAIN, {"A": "x", "B": 0}, K, "B"), space)
    closed = cd.Problem(cd.Nonlinear(f"x*{SOLVED}", K), space)
    earlier = [cd.Precision({"k1": 3}), {"x": [1.5], "t": [30]}]
    for options in {"existing": earlier}, {"blocks": [2, 2]}, {"strata": cd.Stratum("x", 2)}:
        plan, exact = (p.exact(4, **options, prove=True, effort=0.1) for p in (ours, closed))
        assert plan.value == approx(exact.value) and plan.proved_optimal and not plan.bound_proved


def test_a_region_with_a_continuous_start():
    space = cd.Box(x=(1, 3), t=(0, 20), where="x*t <= 15")
    ours = cd.Problem(cd.ODE(CHAIN, {"A": "x", "B": 0}, K, "B"), space).solve()
    assert ours.value == approx(cd.Problem(cd.Nonlinear(f"x*{SOLVED}", K), space).solve().value)


def test_where_can_keep_a_solution_from_blowing_up():
    model = cd.ODE({"y": "k*y^2"}, {"y": "x"}, {"k": 1}, "y")
    space = cd.Grid(x=[0.5, 1, 2, 4], t=[0.1, 0.2, 0.4, 0.8, 1.6], where="x*t < 0.9")
    assert cd.Problem(model, space).exact(1).table.values.tolist() == [[4, 0.2]]


def test_one_run_read_at_several_times():
    covariance = [[1, 0.5], [0.5, 2]]
    model = cd.ODE(CHAIN, {"A": "x", "B": 0}, K, ["A", "B"], variance=covariance, times=[1, "3*x"])
    means = [f"x*{m}".replace("t", t) for t in ("1", "(3*x)") for m in ("exp(-k1*t)", SOLVED)]
    closed = cd.Nonlinear(means, K, variance=np.kron(np.eye(2), covariance))
    rows, exact = (cd.Problem(m, {"x": [1, 2]}).regressors for m in (model, closed))
    assert rows.shape == (2, 4, 2) and rows == approx(exact, abs=1e-9)


def test_an_error_that_cannot_be_made_small_is_not_silent():
    """The integration cannot keep relative digits of exp(-330)."""
    model = cd.ODE({"A": "-k*A"}, {"A": 1}, {"k": 1, "c": 1}, "c*A", variance="1e-300 + mean^2")
    with pytest.warns(cd.ConvergenceWarning, match="a numerical integration left an error"):
        design = cd.Problem(model, {"t": [1, 330]}).solve()
    assert design.efficiency_bound < 0.9


def test_pickles_and_threads_agree():
    problem = cd.Problem(REACTOR, cd.Grid(A0=[1, 5], T=[280, 320], t=[50, 200]))
    copy, runs = (
        pickle.loads(pickle.dumps(problem)),
        {"A0": [2, 3, 4], "T": [290, 300, 310], "t": [9] * 3},
    )
    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(lambda p: p.evaluate(runs).value, [problem, copy] * 3))) == 1


def ode(rate="-k*y", start=1, **more):
    return {"rates": {"y": rate}, "initial": {"y": start}, "theta": {"k": 1}, "observe": "y"} | more


@pytest.mark.parametrize(
    "arguments, message",
    [
        (ode("k*y^2", "x"), r"`y` blows up near t = 0\.(5|4999).*x = 2, with the parameters k = 1"),
        (ode("500*k*y*(x - 0.1)"), "`y` blows up.*x = 2"),
        (ode("-k*x/y"), r"rate of `y` is singular or undefined near t = 0\.2.*x = 2"),
        (ode(start="log(x - 1)"), "value of `y`.* undefined near t = 0, at the setting x = 0.1"),
        (ode("k*sin(1e9*t)"), "budget of 50,000 steps"),
        (ode("k*(t % 1e-6 < 5e-7)"), "more than 2,000 doses and switches"),
        (ode("-k*z"), "Unknown name in the rate of `y`: `z`"),
        (ode(observe="Y"), "Unknown name in observe: `Y`"),
        (ode(initial={}), "no initial value for `y`"),
        (ode(initial={"y": 1, "z": 0}), "Unknown state in initial: `z`"),
        (ode(start="y"), "Unknown name in the initial `y`: `y`"),
        (ode(start=np.nan), "the initial `y` must be finite"),
        (ode(doses=[(1, "gut", 1)]), "Unknown state in doses: `gut`"),
        (ode(doses=(1, "y", 1)), r"list of \(time, state, amount\)"),
        (
            ode(doses=[("x - 1", "y", 1)]),
            "must not be negative, but is -0.9, at the setting x = 0.1",
        ),
        (ode(time="hour", times=["1 - x"]), r"cannot be negative.* -1 at row 2 \(x = 2\)"),
        (ode(time="hour"), "no factor `hour`"),
        (ode(times=[1]), "`t` names both the time and a factor"),
        (ode(time="hour", times=[]), "times is empty"),
        (ode(theta={"y": 1}), "`y` names both a state and a parameter"),
        (ode(theta=[1]), "theta must name the parameters"),
        (ode("-k*(y > 0.5)"), "free of the states and linear in time"),
        (ode(rates=["-k*y"]), "rates must be a dict"),
        (ode("-k*c*y", theta={"k": 1, "c": 2}), "`k`, `c` are not identified"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_name_their_cause_and_the_setting(arguments, message):
    with pytest.raises(cd.DesignError, match=message):
        cd.Problem(cd.ODE(**arguments), cd.Grid(x=[0.1, 2], t=[1, 3])).solve()


def test_a_negative_time_is_refused_in_a_space_and_in_a_table():
    with pytest.raises(cd.DesignError, match=r"cannot be negative.*\(t = -1\)"):
        cd.Problem(cd.ODE(**ode()), cd.Box(t=(-1, 1)))
    with pytest.raises(cd.DesignError, match=r"at row 1 \(t = -2\)"):
        cd.Problem(cd.ODE(**ode()), DAY).evaluate({"t": [1, -2]})
