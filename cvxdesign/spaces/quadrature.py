"""Points and weights that average a function over a region."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog
from scipy.spatial import Delaunay, HalfspaceIntersection, QhullError
from scipy.special import roots_sh_jacobi, roots_sh_legendre

from ..checks import Array
from ..errors import DesignError
from ..tolerances import NOISE
from .regions import Region, distinct

# About how many points a rule may have.
_BUDGET = 1 << 16
# The narrowest panel at an end of a range, and the least radius of a polytope with any volume.
_SLIVER = 1e-9
# A condition that a plane fits to this share of its size is linear.
_LINEAR = 1e-10
# The fewest scattered points that make an average, and the share of a range that counts as narrow.
_FEWEST, _NARROW = 100, 0.02
# Whether a condition is linear is judged at so many points.
_PROBES = 200
# A polytope of more dimensions is not triangulated.
_MOST_DIMENSIONS = 7


def quadrature(
    region: Region, scattered: bool = False, coarse: bool = False
) -> tuple[Array, Array, str]:
    """Coordinates, weights that sum to 1, and the name of the rule. Levels count equally.

    Boxes and polytopes get Gauss rules, which are exact for polynomial models. Curved or
    high-dimensional regions get Sobol points, as does any box if they must be `scattered`. A
    `coarse` rule has fewer points, and serves to check the other.
    """
    budget = max(_BUDGET // region.combinations, 1 << 10) // (2 if coarse else 1)
    rule = None if scattered and not region.mixed.any() else _gauss(region, budget)
    if rule is None:
        points, weights = _level_by_level(region, 1 << budget.bit_length())
        return points, weights / weights.sum(), f"{len(points):,} Sobol points"
    points, weights = region.with_levels(rule[0]), np.tile(rule[1], region.combinations)
    if not (inside := region.allows(points)).any():
        raise _too_thin(region)
    return points[inside], weights[inside] / weights[inside].sum(), "Gauss quadrature"


def _too_thin(region: Region) -> DesignError:
    return DesignError(
        f"{region!r} is too thin to average over. Give IOptimal a table of points as its region."
    )


def _level_by_level(region: Region, size: int) -> tuple[Array, Array]:
    """Sobol points, with the same weight in all for each combination of levels that is allowed.

    A condition may pin a factor at one level, as it does the dose of a control, or nearly so.
    """
    from scipy.stats import qmc

    d, parts = region.dimension, []
    cube, slack = qmc.Sobol(d, rng=0).random(size), NOISE * np.abs([region.low, region.high]).max()
    for levels in region.with_levels(np.zeros((1, d)))[:, d:]:
        known = region.cloud[(region.cloud[:, d:] == levels).all(axis=1), :d]
        if not len(known):
            continue
        unit = _spread(region, cube, known.min(axis=0), np.ptp(known, axis=0))
        points = np.hstack([unit, np.tile(levels, (len(unit), 1))])
        parts.append(points[(region.margins(points) >= -slack).all(axis=1)])
    counts = np.array([len(part) for part in parts])
    if counts.min() < _FEWEST / 10 or counts.sum() < _FEWEST:
        raise _too_thin(region)
    return np.vstack(parts), np.repeat(1 / counts, counts)


def product_rule(rules: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The tensor product of one-dimensional rules, last one fastest."""
    nodes, weights = (
        np.stack(np.meshgrid(*parts, indexing="ij"), axis=-1).reshape(-1, len(rules))
        for parts in zip(*rules)
    )
    return nodes, weights.prod(axis=1)


def _panels(count: int) -> tuple[Array, Array]:
    """Gauss rules on many short panels, which shrink towards the ends."""
    slivers = np.geomspace(_SLIVER, 1 / count, 40, endpoint=False)
    ends = np.unique([*np.linspace(0, 1, count + 1), *slivers, *(1 - slivers)])
    nodes, weights = roots_sh_legendre(12)
    widths = np.diff(ends)[:, None]
    return (ends[:-1, None] + widths * nodes).reshape(-1, 1), (widths * weights).ravel()


def _gauss(region: Region, budget: int) -> tuple[Array, Array] | None:
    d = region.dimension
    smooth = set(region.condition.names) & set(region.continuous) if region.condition else set()
    if not smooth and not region.mixed.any():
        if d == 1:
            return _panels(budget // 64)
        order = max(int(budget ** (1 / d)), 3)
        return product_rule([roots_sh_legendre(order)] * d) if order**d <= 8 * budget else None
    if region.condition and smooth and set(region.condition.names) & set(region.levels):
        return None
    simplices = _simplices(region, bool(smooth))
    if simplices is None:
        return None
    q = simplices.shape[1] - 1
    order = min(int((4 * budget / len(simplices)) ** (1 / q)), 100)
    if order < 3:
        return None
    # Stick-breaking maps the cube onto a simplex, and Jacobi weights absorb its Jacobian.
    cube, weights = product_rule([roots_sh_jacobi(order, q - j, 1) for j in range(q)])
    left = np.cumprod(np.column_stack([np.ones(len(cube)), 1 - cube]), axis=1)
    shares = left * np.column_stack([cube, np.ones(len(cube))])
    edges = simplices[:, 1:] - simplices[:, :1]
    volumes = np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2))))
    return (shares @ simplices).reshape(-1, d), np.outer(volumes, weights).ravel()


def _simplices(region: Region, restricted: bool) -> Array | None:
    """A triangulation (simplices, corners, d), if the region is a polytope of modest dimension."""
    d, cloud = region.dimension, region.cloud
    origin = cloud[:, :d].mean(axis=0)
    walls, room = np.vstack([np.eye(d), -np.eye(d)]), np.concatenate([origin, 1 - origin])
    if restricted:
        probes = np.random.default_rng(0).random((_PROBES, d))
        margins = region.margins(region.with_levels(probes)[:_PROBES])
        basis = np.column_stack([probes - origin, np.ones(_PROBES)])
        fit = np.linalg.lstsq(basis, margins)[0]
        if (np.abs(basis @ fit - margins) > _LINEAR * np.abs(margins).max(axis=0)).any():
            return None
        walls, room = np.vstack([walls, fit[:-1].T]), np.concatenate([room, fit[-1]])
    plane = null_space(np.vstack([region.normal, np.diag(region.span == 0)]))
    walls = walls @ plane
    norms = np.linalg.norm(walls, axis=1)
    binding = norms > NOISE
    walls, room = walls[binding] / norms[binding, None], room[binding] / norms[binding]
    q = plane.shape[1]
    ball = linprog(
        -np.eye(q + 1)[-1], np.c_[-walls, np.ones(len(walls))], room, bounds=(None, None)
    )
    if q > _MOST_DIMENSIONS or not ball.success or ball.x[-1] < _SLIVER:
        return None
    if q == 1:
        ends = [[-room[walls[:, 0] > 0].min()], [room[walls[:, 0] < 0].min()]]
        return origin + np.array([ends]) @ plane.T
    try:
        corners = HalfspaceIntersection(np.c_[-walls, -room], ball.x[:-1]).intersections
        corners = corners[distinct(corners, 10)]
        cells = Delaunay(corners).simplices if len(corners) > q + 1 else [np.arange(q + 1)]
    except QhullError:
        return None
    return origin + corners[np.asarray(cells)] @ plane.T


def _spread(region: Region, cube: Array, least: Array, width: Array) -> Array:
    """From points of a cube to points of the ranges, given how far the region is seen to reach."""
    pinned = width < _SLIVER
    narrow = pinned | (width < _NARROW) & ~region.mixed
    unit = np.where(narrow, least + width * ~pinned * (2 * cube - 0.5), cube)
    if (moving := (region.normal > 0) & ~pinned).any():
        spacings = -np.log1p(-cube[:, moving])
        left = region.share - region.normal[pinned] @ least[pinned]
        unit[:, moving] = spacings / spacings.sum(1, keepdims=True) * left / region.normal[moving]
    return unit[((unit >= 0) & (unit <= 1)).all(axis=1)]
