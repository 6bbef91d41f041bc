"""Known optima, and calculations that share no code with the package."""

import itertools
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

import cvxdesign as cd

LINE = np.linspace(-1, 1, 21)
QUADRATIC = "x + I(x**2)"
SURFACE = "x*y + I(x**2) + I(y**2)"


def polynomial(degree, x=LINE):
    return np.vander(np.asarray(x, dtype=float), degree + 1, increasing=True)


def quadratic(factors, levels):
    points = np.array(list(itertools.product(np.linspace(-1, 1, levels), repeat=factors)))
    pairs = itertools.combinations_with_replacement(points.T, 2)
    return np.column_stack([np.ones(len(points)), points, *(a * b for a, b in pairs)])


def with_intercept(points):
    return np.column_stack([np.ones(len(points)), points])


# Mandal (2000), section 5.2.
_SEVEN = [[1, -1, -1], [-1, 1, -1], [-1, -1, -1], [2, 2, -1], [1, -1, 1], [-1.5, 1, 1], [-1, -1, 2]]
MANDAL = {
    1: with_intercept([[-1, -1], [-1, 1], [1, -1], [2, 2]]),
    2: with_intercept([[-1, -1], [-1, 1], [1, -1], [2, 3]]),
    3: with_intercept([[-1, -2], [-1, 1], [1, -1], [2, 2]]),
    4: with_intercept(_SEVEN),
    5: with_intercept([*_SEVEN, [1, 1.5, 1]]),
}
_FOURTH = [0.029621, 0.011589, 0.231273, 0.233588, 0.183674, 0.208439, 0.101817]
_WEIGHTS = {
    1: [0.125, 0.28125, 0.28125, 0.3125],
    2: [0.073343, 0.291462, 0.311280, 0.323914],
    3: [0.243215, 0.305288, 0.160537, 0.290960],
    4: _FOURTH,
    5: [*_FOURTH, 0],
}


def phi(matrix, p):
    values = np.linalg.eigvalsh(matrix)
    if p == -np.inf:
        return values[0]
    return np.exp(np.log(values).mean()) if p == 0 else np.mean(values**p) ** (1 / p)


def value(rows, weights, p=0, K=None):
    """phi_p of the information on K'theta, or 0 if that is not estimable."""
    m = rows.shape[-1]
    K = np.eye(m) if K is None else np.reshape(K, (m, -1))
    weights = np.asarray(weights) / np.sum(weights)
    R = (rows.reshape(len(rows), -1, m) * np.sqrt(weights)[:, None, None]).reshape(-1, m)
    X = np.linalg.lstsq(R.T, K, rcond=1e-11)[0]
    return phi(np.linalg.inv(X.T @ X), p) if np.allclose(R.T @ X, K, atol=1e-9) else 0.0


def recheck(rows, weights, dual, p=0, K=None):
    """The bound that a dual proves."""
    m = rows.shape[-1]
    K = np.eye(m) if K is None else np.reshape(K, (m, -1))
    assert np.linalg.eigvalsh(dual)[0] >= -1e-10 * np.abs(dual).max()
    highest = ((rows @ dual) * rows).reshape(len(rows), -1).sum(axis=1).max()
    inner = K.T @ dual @ K
    polar = np.trace(inner) if p == -np.inf else len(inner) * phi(inner, p / (p - 1))
    return value(rows, weights, p, K) * polar / highest


def information(rows, w):
    return rows.T @ cp.multiply(w[:, None], rows)


def plain_optimum(size, goal, constraints=lambda w: []):
    """The weights that maximise goal(w), by the cvxpy script that a user would write."""
    w = cp.Variable(size, nonneg=True)
    cp.Problem(cp.Maximize(goal(w)), [cp.sum(w) == 1, *constraints(w)]).solve(solver="CLARABEL")
    return np.maximum(w.value, 0) / np.maximum(w.value, 0).sum()


def plain_goal(rows, p):
    identity = np.eye(rows.shape[1])
    forms = {0: cp.log_det, -1: lambda M: -cp.matrix_frac(identity, M), -np.inf: cp.lambda_min}
    return lambda w: forms[p]((information(rows, w) + information(rows, w).T) / 2)


@dataclass
class Case:
    rows: Any
    p: float
    value: float
    K: Any = None
    weights: Any = None

    def problem(self):
        return cd.Problem(self.rows, criterion=cd.PhiOptimal(self.p, of=self.K))


def _on_line(weights):
    return [weights.get(round(x, 6), 0) for x in LINE]


def _arc(radius, start, stop):
    angles = np.linspace(start, stop, 10)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


_BOYD = np.vstack([_arc(3, 3 * np.pi / 4, np.pi), _arc(1.5, 0, -np.pi / 2)])
_LINEAR = np.eye(5)[:, [1]]
_SINGULAR = _on_line({-1: 1 / 18, 1: 1 / 18, -0.5: 4 / 9, 0.5: 4 / 9})
CATALOGUE = {
    **{
        f"Mandal {k}": Case(MANDAL[k], 0, value(MANDAL[k], w), None, w) for k, w in _WEIGHTS.items()
    },
    # Boyd and Vandenberghe, section 7.5.
    "Boyd D": Case(_BOYD, 0, 3.18198),
    "Boyd A": Case(_BOYD, -1, 2 / 0.849528),
    "Boyd E": Case(_BOYD, -np.inf, 1.8),
    # Atwood (1980), section 5.
    "quartic D_s": Case(polynomial(4), 0, 1 / 9, _LINEAR, _SINGULAR),
    "quartic c": Case(polynomial(4), -1, 1 / 9, _LINEAR, _SINGULAR),
    "quartic E_A": Case(polynomial(4), -np.inf, 1 / 9, _LINEAR, _SINGULAR),
    "prediction": Case(polynomial(2), -1, 1, np.array([[1], [0.5], [0.25]]), _on_line({0.5: 1})),
    "quadratic A": Case(polynomial(2), -1, 3 / 8, None, _on_line({-1: 0.25, 0: 0.5, 1: 0.25})),
    "quadratic E": Case(polynomial(2), -np.inf, 0.2, None, _on_line({-1: 0.2, 0: 0.6, 1: 0.2})),
    "cube D": Case(quadratic(3, 3), 0, np.exp(-0.7455396)),
    "cube A": Case(quadratic(3, 3), -1, 10 / 29.925476),
    "cube E": Case(quadratic(3, 5), -np.inf, 0.2),
    # With one candidate for each parameter, w_i is proportional to a_i^(p / (1 - p)).
    "diagonal p=-3": Case(
        np.diag([1.0, 4]), -3, phi(np.diag([8, 16]) / 9, -3), None, [8 / 9, 1 / 9]
    ),
    "diagonal p=1/2": Case(np.diag([1.0, 2]), 0.5, phi(np.diag([0.2, 3.2]), 0.5), None, [0.2, 0.8]),
}
