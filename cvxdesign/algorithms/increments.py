"""The increments of Atwood (1980, section 3), for maximising: g is the gradient, H = -Hessian.

Each returns a change u in the weights of a few points, with sum(u) = 0.
"""

import numpy as np

from ..checks import Array
from ..tolerances import NOISE, TINY

# A diagonal entry of H below this share of the largest does not set its variable's scale.
_LEAST_SCALE = 1e-8
# The vector of ones is in the range of H if no more than this share of it lies outside.
_IN_RANGE = 1e-6


def gradient_projection(g: Array) -> Array:
    """Equation (3.2)."""
    return g - g.mean()


def conjugate_gradient(g: Array, last: tuple[Array, Array] | None) -> Array:
    """Section 3B, with Polak and Ribiere's coefficient. `last` is the previous (g, u)."""
    u = gradient_projection(g)
    if last is None:
        return u
    before = gradient_projection(last[0])
    conjugate = u + max(float(u @ (u - before)), 0) / (float(before @ before) + TINY) * last[1]
    return conjugate if conjugate @ u > 0 else u


def quadratic(g: Array, H: Array) -> Array:
    """Section 3C: the solution of (3.5) and (3.6), in either case."""
    scale: Array = np.maximum(np.abs(H.diagonal()), _LEAST_SCALE * np.abs(H).max() + TINY) ** -0.5
    values, axes = np.linalg.eigh(H * scale * scale[:, None])
    kept = np.abs(values) > NOISE * np.abs(values).max()
    span, null = axes[:, kept] * scale[:, None], axes[:, ~kept] * scale[:, None]
    inverse = span / np.abs(values[kept]) @ span.T
    outside = null.sum(axis=0)
    # Case 1: e is in the range of H.
    if np.linalg.norm(outside) <= _IN_RANGE * np.linalg.norm(scale):
        return inverse @ (g - (inverse @ g).sum() / inverse.sum())
    u = inverse @ g  # case 2: lambda is 0, and the null space takes up the sum
    return u - null @ outside * u.sum() / (outside @ outside)


def diagonalised(g: Array, J: Array) -> Array:
    """Section 3D: the quadratic increment with only the diagonal J of H."""
    flat = np.abs(J) <= NOISE * np.abs(J).max()
    inverse = np.where(flat, 0, 1 / np.where(flat, 1, np.abs(J)))
    if not flat.any():
        return inverse * (g - inverse @ g / inverse.sum())
    return inverse * g - flat * (inverse @ g) / flat.sum()
