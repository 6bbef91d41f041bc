"""A primal-dual interior-point method for a smooth concave function on a polytope."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..checks import Array
from ..running import Clock

# Gives the value, the gradient, and the Hessian or its diagonal.
Derivatives = Callable[[Array], tuple[float, Array, Array]]


def standard_form(matrix: Array, low: Array, high: Array, x: Array) -> tuple[Array, ...]:
    """Ranges as equations with slacks: their columns, right side, upper bounds and start."""
    open_rows = np.flatnonzero(low < high)
    from_above = np.isfinite(high)
    right = np.where(from_above, high, low)
    columns = np.eye(len(low))[:, open_rows] * np.where(from_above, 1, -1)[:, None]
    room = (high - low)[open_rows]
    margin = np.minimum(1e-2, room / 4)
    return columns, right, room, np.clip(columns.T @ (right - matrix @ x), margin, room - margin)


def maximise(
    derivatives: Derivatives,
    x: Array,
    room: Array,
    matrix: Array,
    low: Array,
    high: Array,
    accuracy: float,
    clock: Clock,
    gap: float = 1.0,
) -> tuple[Array, Array]:
    """Maximise over 0 <= x <= room and low <= matrix @ x <= high, from an x inside the bounds.

    Returns x and the rows' multipliers. Each step is Atwood's quadratic increment with a barrier
    on the bounds and Mehrotra's correction. `gap` guesses how far from optimal the start is.
    """
    k = len(x)
    system, right = matrix, high
    if (low < high).any():
        columns, right, slack_room, slack = standard_form(matrix, low, high, x)
        system, room, x = (
            np.hstack([matrix, columns]),
            np.append(room, slack_room),
            np.append(x, slack),
        )
    n, capped = len(x), np.flatnonzero(np.isfinite(room))
    value, gradient, hessian = derivatives(x[:k])
    gradient = np.append(gradient, np.zeros(n - k))
    # Distances to the bounds and their multipliers: the lower bounds first, then the upper.
    distance = np.append(x, (room - x)[capped])
    y = np.linalg.lstsq(system.T * np.sqrt(x)[:, None], gradient * np.sqrt(x), rcond=1e-10)[0]
    pull = system.T @ y - gradient
    z = np.maximum(np.append(pull, -pull[capped]), 0) + gap / len(distance) / distance

    def both(step: Array) -> Array:
        return np.append(step, -step[capped]) if len(capped) else step

    def net(force: Array, sign: float = -1.0) -> Array:
        result = force[:n].copy()
        if len(capped):
            result[capped] += sign * force[n:]
        return result

    best, best_error, idle = (x, y), np.inf, 0
    for _ in range(200):
        x, slackness = distance[:n], float(distance @ z)
        pull, miss = gradient - system.T @ y, right - system @ x
        infeasible = float(np.abs(miss).max())
        # A constraint that leaves little room has a huge multiplier, and residuals to match.
        residual = np.abs(pull + net(z)).max() / max(1, np.abs(y).max() / 100)
        error = slackness + residual + 1e3 * infeasible
        idle = 0 if error < 0.9 * best_error or slackness > 1e-3 * error else idle + 1
        if error < best_error:
            best, best_error = (x, y), error
        diverging = z.max() > 1e60 or distance.min() < 1e-60  # the rows cannot all be met
        if (error < accuracy and infeasible < 1e-11) or idle > 6 or diverging or clock.expired:
            break
        solve = _kkt_solver(hessian, net(z / distance, 1), system)
        step = both(solve(pull, miss)[0])
        change = -z - z * step / distance
        reach = (distance + _reach(distance, step) * step) @ (z + _reach(z, change) * change)
        target = max(
            slackness * (reach / slackness) ** 3, accuracy / 10, min(error / 30, slackness)
        ) / len(z)
        for force in ((target - step * change) / distance, target / distance):
            move, dy = solve(pull + net(force), miss)
            step = both(move)
            # Keep the correction only if the step still raises the barrier Lagrangian.
            if move @ (pull + net(target / distance)) > dy @ miss:
                break
        change = force - z - z * step / distance
        length = _reach(distance, step, 0.99)
        # Backtrack on the barrier Lagrangian, which the Newton step raises at first order.
        cost = float((y + dy) @ miss)
        for _ in range(25):
            trial = distance + length * step
            new_value, new_gradient, new_hessian = derivatives(trial[:k])
            gain = new_value - value + target * np.log(trial / distance).sum() - length * cost
            if gain > -1e-10 * (1 + abs(value)) - length * 0.1 * slackness:
                break
            length /= 2
        else:
            break
        dual_length = _reach(z, change, 0.99)
        distance, z, y = trial, z + dual_length * change, y + dual_length * dy
        value, gradient[:k], hessian = new_value, new_gradient, new_hessian
    return best[0][:k], best[1]


def _reach(values: Array, step: Array, fraction: float = 1.0) -> float:
    """The longest step, up to 1, that goes `fraction` of the way to the first zero."""
    return fraction / max(-float((step / values).min()), fraction)


def _cholesky(matrix: Array, diagonal: Array) -> Array:
    """The factor of matrix + diag(diagonal), with the least jitter that makes it definite."""
    k, jitter = len(matrix), 1e-14
    size = np.abs(matrix.diagonal()) + 1e-300
    while True:
        shifted = matrix.copy()
        shifted.flat[:: k + 1] += diagonal + jitter * size
        factor, failed = dpotrf(shifted.T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            return factor
        jitter *= 100
        if jitter > 1e6:
            raise np.linalg.LinAlgError("the Hessian is not negative semidefinite")


def _kkt_solver(
    hessian: Array, barrier: Array, system: Array
) -> Callable[[Array, Array], tuple[Array, Array]]:
    """Solves (barrier - H) dx + J' dy = a and J dx = b."""
    k = len(hessian)
    factor = _cholesky(-hessian, barrier[:k]) if hessian.ndim == 2 else None
    if factor is None:
        barrier = barrier - np.append(hessian, np.zeros(len(barrier) - k))

    def inverse(b: Array) -> Array:
        if factor is None:
            return (b.T / barrier).T
        top = dpotrs(factor, b[:k], lower=True)[0]
        return top if k == len(b) else np.concatenate([top, (b[k:].T / barrier[k:]).T])

    lifted = inverse(system.T)
    schur = system @ lifted
    schur = _cholesky(schur, np.full(len(schur), 1e-200))

    def solve(a: Array, b: Array) -> tuple[Array, Array]:
        free = inverse(a)
        dy = dpotrs(schur, system @ free - b, lower=True)[0]
        return free - lifted @ dy, dy

    return solve
