"""Problems whose optima are known, for checking algorithms.

No optimum here comes from our solvers. Each is a closed form, or a figure of 13 digits from a plain
multiplicative iteration, run until the equivalence theorem held to 2e-14.
"""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array
from .criteria.family import AOptimal, COptimal, DOptimal, EOptimal, PhiOptimal
from .criteria.prediction import IOptimal
from .problem import Problem

_CLOSED_FORM = "closed form"


class _Known(Problem):
    """Maximise the matrix mean of power `p` of (K' M^- K)^-1. Its largest value is `optimum`."""

    def __init__(
        self,
        rows: ArrayLike,
        criterion: PhiOptimal,
        optimum: float,
        source: str = _CLOSED_FORM,
        K: Array | None = None,
    ) -> None:
        super().__init__(np.asarray(rows), criterion=criterion)
        m, target = len(self.parameters), criterion.of if K is None else K
        self.K: Array = np.eye(m) if target is None else np.array(target, float).reshape(m, -1)
        self.p, self.optimum, self.source = float(criterion.p), float(optimum), source


def catalogue() -> dict[str, _Known]:
    """Named problems with known optima, from the papers' to singular and ill-conditioned ones.

    Each is a list of candidates with one response, and no constraints or prior. With F its
    `regressors` and M = F' diag(w) F, it asks for the largest matrix mean of (K' M^- K)^-1.

    Returns:
        A new dict of Problems. Each also has the mean's power `p` (0 for D, -1 for A, c and I, and
        minus infinity for E), the m x s matrix `K`, the best value `optimum`, and a `source`.

    Example:
        >>> problem = cd.catalogue()["quadratic A"]
        >>> problem.p, problem.K.shape, problem.optimum, round(problem.solve().value, 6)
        (-1.0, (3, 3), 0.375, 0.375)
    """
    return _published() | _classical() | _not_unique() | _singular() | _ill_conditioned()


def _published() -> dict[str, _Known]:
    seven = np.array(
        [[1, -1, -1], [-1, 1, -1], [-1, -1, -1], [2, 2, -1], [1, -1, 1], [-1.5, 1, 1], [-1, -1, 2]]
    )
    corners, quadrilateral = [[2, 2], [-1, 1], [1, -1], [-1, -1]], (81 / 32) ** (1 / 3)
    examples: list[tuple[ArrayLike, float]] = [
        ([[-1, -1], [-1, 1], [1, -1], [2, 2]], quadrilateral),
        ([[-1, -1], [-1, 1], [1, -1], [2, 3]], 1.556068101367),
        ([[-1, -2], [-1, 1], [1, -1], [2, 2]], 1.500102262743),
        (seven, 1.319386745184),
        (np.vstack([seven, [1, 1.5, 1]]), 1.319386745184),
    ]
    t = np.linspace(0, 1, 101)
    waves = np.column_stack([t, t**2, np.sin(2 * np.pi * t), np.cos(2 * np.pi * t)])
    arcs = np.vstack([3 * _arc(135, 180, 10), 1.5 * _arc(0, -90, 10)])
    D, mandal, boyd = DOptimal(), "Mandal (2000)", "Boyd and Vandenberghe (2004), section 7.5"
    return {
        "Atwood 1973": _Known(_with_intercept(corners), D, quadrilateral, "Atwood (1973)"),
        "Yu 20": _logistic(np.arange(1, 21) / 20, support=[0, 19]),
        "Yu 30": _logistic(np.arange(1, 31) / 10, support=[0, 22]),
        **{
            f"Mandal {k}": _Known(_with_intercept(points), D, optimum, f"{mandal}, section 5.2")
            for k, (points, optimum) in enumerate(examples, 1)
        },
        "Mandal trigonometric": _Known(waves, D, 0.1631533923366, f"{mandal}, chapter 7"),
        "Boyd D": _Known(arcs, D, 9 / math.sqrt(8), boyd),
        "Boyd A": _Known(arcs, AOptimal(), 2.354248688935, boyd),
        "Boyd E": _Known(arcs, EOptimal(), 1.8, boyd),
    }


def _logistic(x: Array, support: list[int]) -> _Known:
    """Logistic regression at theta = (1, 1). The optimum halves the weight between two points."""
    rows = _polynomial(1, x) / (2 * np.cosh((1 + x[:, None]) / 2))
    return _Known(rows, DOptimal(), _saturated(rows[support]), "Yu (2010)")


def _classical() -> dict[str, _Known]:
    quadratic = _polynomial(2, _line())
    # The mean of f f' over [-1, 1] is K K', and so is its mean over the rows of sqrt(3) K'.
    K = np.linalg.cholesky([[1, 0, 1 / 3], [0, 1 / 3, 0], [1 / 3, 0, 1 / 5]])
    blends = np.array([x for x in itertools.product(range(7), repeat=3) if sum(x) == 6]) / 6
    scheffe = np.hstack([blends, blends * np.roll(blends, 1, axis=1)])
    # The variance of a quintic's prediction at 2 is at least T_5(2)^2 = 362^2.
    quintic, at_two = _polynomial(5, _line(_chebyshev(5))), COptimal(2.0 ** np.arange(6))
    return {
        "quadratic D": _Known(quadratic, DOptimal(), (4 / 27) ** (1 / 3)),
        "quadratic D_s": _Known(quadratic, DOptimal(np.eye(3)[:, 1:]), (4 / 27) ** (1 / 2)),
        "quadratic A": _Known(quadratic, AOptimal(), 3 / 8),
        "quadratic E": _Known(quadratic, EOptimal(), 1 / 5),
        "quadratic I": _Known(quadratic, IOptimal(math.sqrt(3) * K.T), 45 / 32, K=K),
        "extrapolation": _Known(quintic, at_two, 1 / 362**2),
        "mixture": _Known(scheffe, DOptimal(), 1 / 24),
        "diagonal p=-3": _diagonal([1, 4], -3),
        "diagonal p=1/2": _diagonal([1, 2], 0.5),
    }


def _diagonal(lengths: list[float], p: float) -> _Known:
    """One candidate for each parameter, with information a: w is proportional to a^(p/(1-p))."""
    a = np.square(lengths, dtype=float)
    w = a ** (p / (1 - p))
    return _Known(np.diag(lengths), PhiOptimal(p), np.mean((a * w / w.sum()) ** p) ** (1 / p))


def _not_unique() -> dict[str, _Known]:
    computed = "computed, and checked by the equivalence theorem"
    return {
        "cube D": _Known(_cube(3), DOptimal(), 0.4744782067383, computed),
        "cube A": _Known(_cube(3), AOptimal(), 0.3341634454082, computed),
        "cube E": _Known(_cube(5), EOptimal(), 1 / 5),
        # Any three points 120 degrees apart give M = diag(1, 1/2, 1/2).
        "arc": _Known(_with_intercept(_arc(0, 270, 19)), DOptimal(), (1 / 4) ** (1 / 3)),
    }


def _singular() -> dict[str, _Known]:
    quartic, linear, atwood = _polynomial(4, _line()), np.eye(5)[:, [1]], "Atwood (1980)"
    # An intercept and four effects, so every M is singular. The control gets sqrt(3) shares.
    groups, contrasts = _with_intercept(np.eye(4)), np.vstack([np.zeros(3), -np.ones(3), np.eye(3)])
    return {
        "quartic D_s": _Known(quartic, DOptimal(linear), 1 / 9, atwood),
        "quartic c": _Known(quartic, COptimal(linear[:, 0]), 1 / 9, atwood),
        "quartic E_A": _Known(quartic, EOptimal(linear), 1 / 9, atwood),
        "prediction": _Known(_polynomial(2, _line()), COptimal([1, 0.5, 0.25]), 1),
        "control": _Known(groups, AOptimal(contrasts), 3 / (3 + math.sqrt(3)) ** 2),
    }


def _ill_conditioned() -> dict[str, _Known]:
    # D puts equal weights on the ends, and where the Legendre polynomial turns.
    nodes = np.r_[-1, np.polynomial.Legendre.basis(10).deriv().roots(), 1]
    tenth, twelfth = _polynomial(10, _line(nodes)), _polynomial(12, _line(_chebyshev(12)))
    # Moving a quadratic's interval keeps det M, and stretching it by h multiplies that by h^6.
    years = _polynomial(2, np.arange(2000.0, 2021))
    return {
        "degree 10 D": _Known(tenth, DOptimal(), _saturated(_polynomial(10, nodes))),
        # The least variance is the square of the leading coefficient of T_12, which is 2^11.
        "degree 12 c": _Known(twelfth, COptimal(np.eye(13)[-1]), 2.0**-22),
        "calendar years": _Known(years, DOptimal(), (4 / 27 * 10**6) ** (1 / 3)),
        "mixed units": _diagonal([0.01, 1, 100], -1),
    }


def _saturated(rows: Array) -> float:
    """det(M)^(1/m) for equal weights on m rows."""
    return float(abs(np.linalg.det(rows)) ** (2 / len(rows)) / len(rows))


def _line(support: ArrayLike = ()) -> Array:
    """21 points on [-1, 1] and those of a support. Rounding merges the points that both have."""
    return np.unique(np.append(np.linspace(-1, 1, 21), support).round(12))


def _chebyshev(degree: int) -> Array:
    """Where the Chebyshev polynomial T of this degree is 1 or -1."""
    return np.cos(np.linspace(0, np.pi, degree + 1))


def _polynomial(degree: int, x: Array) -> Array:
    return np.vander(x, degree + 1, increasing=True)


def _with_intercept(points: ArrayLike) -> Array:
    return np.insert(np.asarray(points, dtype=float), 0, 1, axis=1)


def _arc(start: float, stop: float, count: int) -> Array:
    """Points of the unit circle, between two angles in degrees."""
    angles = np.radians(np.linspace(start, stop, count))
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _cube(levels: int) -> Array:
    """The full quadratic on a grid of [-1, 1]^3."""
    points = np.array(list(itertools.product(np.linspace(-1, 1, levels), repeat=3)))
    products = [a * b for a, b in itertools.combinations_with_replacement(points.T, 2)]
    return _with_intercept(np.column_stack([points, *products]))
