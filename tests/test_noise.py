"""Noisy callables are warned of and charged to the bound, and honest ones are left alone."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import odeint, quad, solve_ivp
from scipy.optimize import brentq

import cvxdesign as cd

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.linspace(0, 12, 25)
DECAY = {"a": 1.1, "k": 0.3}


def noisy(mean, theta, space=None, criterion="D", **more):
    model = cd.Nonlinear(mean, theta, variance=more.pop("variance", None))
    with pytest.warns(UserWarning, match="not smooth.*cd.ODE"):
        return cd.Problem(model, {"t": TIMES} if space is None else space, criterion, **more)


def solved(problem):
    with pytest.warns(cd.ConvergenceWarning, match="differences left an error"):
        return problem.solve()


def exact_decay(t, a, k):
    return a * np.exp(-k * t)


def rounded_decay(t, a, k):
    return exact_decay(t, a, k).round(6)


def rippled(size):
    return lambda t, a, k: exact_decay(t, a, k) + size * np.sin(3e3 * k + t)


def truly(design, theta=DECAY, space=None, **options):
    model = cd.Nonlinear("a*exp(-k*t)", theta, **options)
    return cd.Problem(model, space or {"t": TIMES}).evaluate(design.table).efficiency


def monod(t, y, mu, K, Y):
    growth = mu * y[1] / (K + y[1]) * y[0]
    return [growth, -growth / Y]


def test_monod_at_default_tolerances():
    theta, start, times = {"mu": 0.25, "K": 0.5, "Y": 0.25}, [0.03, 1], np.linspace(0, 40, 161)

    def biomass(t, *p, **accuracy):
        return solve_ivp(
            monod, (0, 40), np.array(start) + 0 * p[0], t_eval=t, args=p, **accuracy
        ).y[0]

    design = solved(noisy(lambda t, mu, K, Y: biomass(t, mu, K, Y), theta, {"t": times}))
    complex_steps = list(theta.values()) + 1e-20j * np.eye(3)
    rows = [biomass(times, *p, method="DOP853", rtol=1e-10, atol=1e-12) for p in complex_steps]
    truth = cd.Problem(1e20 * np.imag(rows).T).certify(design.weights).efficiency_bound
    assert 0 < design.certificate.efficiency_bound < truth < 1 - 1e-5
    assert "estimate of that error" in design.certificate.checked_over


def by_solve_ivp(t, a, k):
    return solve_ivp(lambda _, y: -k * y, (0, 12), [a], t_eval=t).y[0]


def by_odeint(rtol):
    def mean(t, a, k):
        return odeint(lambda y, _: -k * y, a, [0, *t], rtol=rtol, atol=rtol / 1e3)[1:, 0]

    return mean


def each_alone(t, a, k):
    return np.concatenate([by_odeint(1e-3)([end], a, k) for end in t])


def by_roots(t, a, k):
    return np.array([brentq(lambda y, x: np.log(y / a) + k * x, 1e-9, 9, (x,), 1e-4) for x in t])


@pytest.mark.parametrize(
    "mean",
    [
        by_solve_ivp,
        by_odeint(1e-6),
        each_alone,
        by_roots,
        rounded_decay,
        lambda t, a, k: exact_decay(t, a, k).astype(np.float32),
    ],
)
def test_noise_lowers_the_bound_below_the_truth(mean):
    design = solved(noisy(mean, DECAY))
    assert 0.1 < design.certificate.efficiency_bound < min(truly(design), 1 - 1e-6)


def test_quadrature_across_a_kink_is_noisy():
    def area(t, a, k):
        return np.array([quad(lambda s: np.exp(-k * abs(s - a)), 0, x, epsrel=1e-3)[0] for x in t])

    noisy(area, DECAY, {"t": [2, 5, 9]})


def test_rounding_that_hides_every_short_step_is_seen():
    model = cd.Nonlinear(lambda t, a, k: a * t + np.exp(-k * t).round(3), DECAY)
    with pytest.warns(UserWarning, match="`k`.*not smooth"):
        cd.Problem(model, {"t": TIMES}, cd.COptimal("a"))


def test_noise_is_weighed_by_the_variance():
    plain, precise = (solved(noisy(rounded_decay, DECAY, variance=v)) for v in (None, 1e-8))
    assert precise.certificate.efficiency_bound == approx(plain.certificate.efficiency_bound, 1e-2)
    relative = solved(noisy(rounded_decay, DECAY, variance="mean**2"))
    assert relative.certificate.efficiency_bound < truly(relative, variance="mean**2")


def test_a_large_prior_is_tried_at_few_points():
    prior, tried = cd.Prior({"a": np.ones(20), "k": np.linspace(0.1, 0.5, 20)}), []

    def mean(t, a, k):
        tried.append(a)
        return rounded_decay(t, a, k)

    design = solved(noisy(mean, prior))
    assert design.certificate.efficiency_bound < truly(design, prior)
    assert np.sum(np.abs(np.array(tried) - 1) > 0.01) <= 4 * 96


def test_a_charge_moves_neither_a_floor_nor_a_worst_case():
    prior, space = cd.Prior({"a": np.ones(5), "k": [0.1, 0.2, 0.3, 0.5, 0.8]}), {"t": TIMES}
    for theta, criterion, constraints in [
        (DECAY, "D", [cd.EfficiencyAtLeast("A", 0.999)]),
        (prior, cd.WorstCase("D"), []),
    ]:
        problem = noisy(rippled(1e-7), theta, space, criterion, constraints=constraints)
        design = solved(problem)
        model = cd.Nonlinear("a*exp(-k*t)", theta)
        best = cd.Problem(model, space, criterion, constraints=constraints).solve()
        assert design.value == approx(best.value, rel=2e-3)


def test_a_region_is_not_searched_for_a_gap_that_cannot_close():
    space = cd.Box(t=(0, 12))
    design = solved(noisy(rippled(1e-8), DECAY, space))
    truth = truly(design, space=space)
    assert design.certificate.efficiency_bound < truth and truth > 0.9999
    assert len(design.history) <= 4


def test_no_second_solver_is_tried_for_such_a_gap():
    assert solved(noisy(by_odeint(1e-4), DECAY, criterion="E")).method == "newton"


def within_its_domain(t, a, k):
    if not 0 <= k <= 0.301:
        raise ValueError("k is out of range")
    return exact_decay(t, a, k)


def repeated_doses(t, a, k):
    since = np.maximum(t[:, None] - a * np.arange(10), 0)
    return (np.exp(-k * since) - np.exp(-5 * since)).sum(axis=1)


@pytest.mark.parametrize(
    ("mean", "a", "k"),
    [
        (lambda t, a, k: a * np.exp(-k / 8.314 / (300 + 8 * t)), 1e12, 1e5),
        (lambda t, a, k: a / (1 + (494 + t - k) ** 2) + k * t / 1e3, 1, 500),
        (lambda t, a, k: a * np.exp(-t) * np.cos(k * t), 1, 50),
        (lambda t, a, k: a * t + np.maximum(t - k, 0), 1, 7.2),
        (lambda t, a, k: a * t + np.maximum(t - k, 0) ** 3, 1, 7.2),
        (lambda t, a, k: a * np.clip(44 + t - k, -3, 3) + 10 * (t - k), 1, 50.2),
        (lambda t, a, k: a * np.exp(-t / k) + 0.01 * (t > k), 1, 7.2),
        (lambda t, a, k: a * np.log(t + 1 - k), 1, 0.99),
        (exact_decay, 1, 0),
        (within_its_domain, 1, 0.3),
        (repeated_doses, 1.13, 0.3),
        (by_odeint(1e-12), 1.1, 0.3),
    ],
)
def test_an_honest_callable_is_not_charged(mean, a, k):
    design = cd.Problem(cd.Nonlinear(mean, {"a": a, "k": k}), {"t": TIMES}).solve()
    assert design.converged and "estimate" not in design.certificate.checked_over


def test_a_callable_with_a_jacobian_is_called_only_at_the_guess():
    def mean(t, a, k):
        tried.add((a, k))
        return rounded_decay(t, a, k)

    def slopes(t, a, k):
        return [np.exp(-k * t), -t * exact_decay(t, a, k)]

    tried = set()
    design = cd.Problem(cd.Nonlinear(mean, DECAY, jacobian=slopes), {"t": TIMES}).solve()
    assert design.certificate.proved and tried == {(1.1, 0.3)}
