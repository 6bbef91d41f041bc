"""Shared models, and calculations that share no code with the package."""

import itertools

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


CATALOGUE = cd.catalogue()
MANDAL = {k: CATALOGUE[f"Mandal {k}"].regressors for k in range(1, 6)}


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
