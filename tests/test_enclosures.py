"""Enclosures hold mpmath's values, and branch and bound proves no false target."""

import operator
import os
import random

import mpmath
import numpy as np
import pytest
from internals import Unprovable, bound_on_squares, boxes_and_bounds, enclosed
from scipy import special

import cvxdesign as cd

TRIALS = int(os.environ.get("CVXDESIGN_TRIALS", "150"))
MP = mpmath.mp.clone()
MP.dps = 120


def log_cloglog(x):
    return MP.log(-MP.expm1(-MP.exp(x))) if x < 0 else MP.log1p(-MP.exp(-MP.exp(x)))


def own(name):
    return lambda x: x.apply(name)


# Each function on nodes, and in mpmath.
UNARY = [
    *((getattr(np, n), getattr(MP, n)) for n in ["exp", "expm1", "log", "log1p", "log10", "sqrt"]),
    *((getattr(np, n), getattr(MP, n)) for n in ["sin", "cos", "tan", "sinh", "cosh", "tanh"]),
    *((getattr(np, f"arc{n}"), getattr(MP, f"a{n}")) for n in ["sin", "cos", "tan"]),
    *((f, f) for f in (abs, lambda x: x**3, lambda x: x**-2, lambda x: x**0.7, lambda x: 2**x)),
    (special.erf, MP.erf),
    (special.expit, lambda x: 1 / (1 + MP.exp(-x))),
    (lambda x: 3 / (2 + 5 * np.exp(x)), lambda x: 3 / (2 + 5 * MP.exp(x))),
    (lambda x: (1 + np.exp(x)) ** -0.4, lambda x: (1 + MP.exp(x)) ** -0.4),
    (lambda x: x**1.5 / (2 + x**1.5),) * 2,
    (lambda x: x % 0.75,) * 2,
    (own("log_ndtr"), lambda x: MP.log(MP.ncdf(x)) if x < 0 else MP.log1p(-MP.ncdf(-x))),
    (own("log_cloglog"), log_cloglog),
]
BINARY = [
    *((f, f) for f in (operator.add, operator.sub, operator.mul, operator.mul, operator.truediv)),
    (np.minimum, min),
    (lambda a, b: (a > b) * a, lambda a, b: (a > b) * a),
]


def expression(rng, depth):
    """A random function of x and y, for nodes and for mpmath."""
    if not depth:
        j, a, b = rng.randrange(2), rng.choice([1, 0.1, -3.7]), rng.choice([0, 0.3, -1])
        return (lambda *at: a * at[j] + b,) * 2
    functions = rng.choice(UNARY if rng.random() < 0.5 else BINARY)
    parts = [expression(rng, rng.randrange(depth)) for _ in range(1 if functions in UNARY else 2)]

    def version(k):
        def value(*at):
            arguments = [part[k](*at) for part in parts]
            if k and not all(isinstance(a, MP.mpf) and abs(a) < 200 for a in arguments):
                raise ValueError
            return functions[k](*arguments)

        return value

    return version(0), version(1)


def test_enclosures_hold_values_gradients_and_hessians():
    checked = narrow = 0
    orders, step = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)], MP.mpf(10) ** -35
    for seed in range(TRIALS):
        ours, exact = expression(random.Random(seed), 4)
        rng = np.random.default_rng(seed)
        low = rng.uniform(-2, 3, (2, 6))
        high = low + [0, 1e-14, 1e-6, 0.01, 0.5, 3] * rng.random((2, 6))
        try:
            found = enclosed(ours, low, high)
        except Unprovable:
            continue
        for box, point in enumerate(
            np.clip(rng.uniform(2 * low - high, 2 * high - low), low, high).T
        ):
            for order, (least, most) in zip(orders, (ends[:, box].tolist() for ends in found)):
                try:
                    value = MP.diff(exact, list(map(MP.mpf, point)), order, h=step)
                except (ValueError, ZeroDivisionError):
                    break
                if not isinstance(value, MP.mpf):
                    break
                slack = 1e-40 * (1 + abs(value)) * any(order)  # of mpmath's own differences
                assert not (value < least - slack or value > most + slack), (seed, box, order)
                checked, narrow = checked + 1, narrow + (most - least < 1e-9 * abs(value))
    assert checked > 10 * TRIALS and narrow > checked / 10


def test_overflow_and_underflow_are_enclosed():
    low, high = (
        np.array([[800.0, -900, 1e-200], [1, 1, 1e-200]]),
        np.array([[900.0, -800, 1e-200], [1, 1, 1e-200]]),
    )
    (least, most), *_ = enclosed(lambda x, y: np.exp(x), low, high)
    assert 1e299 < least[0] < most[0] == np.inf and least[1] == 0 < most[1]
    (least, most), *_ = enclosed(lambda x, y: x * y, low, high)
    assert least[2] == 0 < most[2]
    assert np.isfinite(enclosed(lambda x, y: 1 / (1 + np.exp(-x)), low, high)).all()


FORMULAS = {
    "x*y + I(x**2) + I(y**3)": lambda x, y: [x, y, x**2, y**3, x * y],
    "sin(5*x) + exp(x*y) + I(y/(2 + x))": lambda x, y: [np.sin(5 * x), np.exp(x * y), y / (2 + x)],
    "abs(x + y - 0.3) + I((x > 0.2)*y) + x": lambda x, y: [abs(x + y - 0.3), (x > 0.2) * y, x],
    "sqrt(x + 1) + y + I(x*y)": lambda x, y: [np.sqrt(x + 1), y, x * y],
}
CONDITIONS = {
    None: lambda x, y: x == x,
    "x^2 + y^2 <= 1": lambda x, y: x**2 + y**2 <= 1,
    "x + y <= 0.6 and x - 2*y <= 1": lambda x, y: (x + y <= 0.6) & (x - 2 * y <= 1),
    "x*y >= 0.1 or abs(y) <= 0.2": lambda x, y: (x * y >= 0.1) | (abs(y) <= 0.2),
}


@pytest.mark.parametrize("where", CONDITIONS)
@pytest.mark.parametrize("formula", FORMULAS)
def test_a_false_target_is_never_proved(formula, where):
    problem = cd.Problem(formula, cd.Box(x=(-1, 1), y=(-1, 1), where=where))
    x, y = np.meshgrid(*[np.linspace(-1, 1, 501)] * 2)
    x, y = (values[CONDITIONS[where](x, y)] for values in (x, y))
    rows = np.column_stack([x**0, *FORMULAS[formula](x, y)])
    rng = np.random.default_rng(0)
    for _ in range(TRIALS // 50):
        root = np.linalg.inv(np.linalg.qr(rows)[1]) @ rng.standard_normal((len(rows.T), 2))
        reached = ((rows @ root) ** 2).sum(axis=1).max()
        assert bound_on_squares(problem, root, reached * (1 - 1e-9)) >= reached
        assert bound_on_squares(problem, root, reached * 1.1) <= reached * 1.1


@pytest.mark.parametrize("where", CONDITIONS)
@pytest.mark.parametrize("formula", FORMULAS)
def test_every_box_is_bounded_and_its_trends_hold(formula, where):
    problem = cd.Problem(formula, cd.Box(x=(-1, 1), y=(-1, 1), where=where))
    rng, shares = np.random.default_rng(1), np.linspace(0, 1, 9)
    for _ in range(TRIALS // 150):
        root = rng.standard_normal((len(problem.parameters), 3))
        for (low, high), uppers, trends in boxes_and_bounds(problem, root):
            x, y = np.clip(
                low[..., None] + (high - low)[..., None] * shares, low[..., None], high[..., None]
            )
            x, y = np.broadcast_arrays(x[:, :, None], y[:, None])
            f = ((np.stack([x**0, *FORMULAS[formula](x, y)], axis=-1) @ root) ** 2).sum(axis=-1)
            assert (f * CONDITIONS[where](x, y) <= np.maximum(uppers, 0)[:, None, None]).all()
            for axis, trend in enumerate(trends, 1):
                assert (np.diff(f, axis=axis) * trend[:, None, None] >= -1e-12).all()
