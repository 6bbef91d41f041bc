"""Noise in a callable that short steps cannot see, and the error that it leaves in differences.

An adaptive integrator is smooth between the parameters at which its steps change, so differences
agree with each other on the slope of the wrong function. A wider view shows the breaks. Each
parameter's range is cut into tiles, outward from its guess, and each value is interpolated at the
Chebyshev nodes of each tile. An analytic function's coefficients fall geometrically, and at a break
they level off. The model's own kink, jump or peak is strong, or spoils at most two tiles that
touch. Noise is faint, and spoils tiles that lie apart, at many settings.

The error is then the distance to the slope of a polynomial across tiles, which averages the noise
out. It is taken to be no less than the breaks imply, as the polynomial follows any smooth error.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..checks import Array
from ..errors import DesignError
from ..tolerances import EPS
from .differences import Function, jacobian, scales_of

# The ends of the tiles on either side, as shares of the parameter's scale. The near ones resolve a
# sharp response, and the far ones reach the few breaks of an integrator that takes long steps.
_EDGES = (0, 1 / 32, 1 / 8, 5 / 16, 1 / 2)
# A tile costs as many calls as its degree. A series' tail is its last three terms.
_DEGREE, _TAIL = 12, 3
_NODES = chebyshev.chebpts2(_DEGREE + 1)
# From the three terms before it to the tail, a series falls less than this at a break, even in the
# third derivative. It falls 27 times beside a pole that is a third of a tile away.
_LEVELS_OFF = 8
# A break is faint if its tail is below this share of the change across the tile, as at a kink that
# changes the slope by a tenth. Three such tiles are noise, and so are two below the second share.
_FAINT, _VERY_FAINT = 3e-4, 3e-5
# A tail below this share of the change over the whole scale is harmless. Integration to a relative
# tolerance of 1e-12 leaves about a tenth of it.
_HARMLESS = 1e-10
# The share of a value that rounding in a short formula may make up.
_ROUNDING = 32 * EPS
# A value that only rises or only falls is rounded if it rests this often. Two ramps rest thrice.
_RESTS = 4
# Values that move less than the first share of the most sensitive one show little. The function is
# noisy if the second share of the rest are: kinks that come close together reach fewer.
_MOVING, _QUORUM = 1e-3, 0.15
# With this ratio of the second coefficient to the first, the slope triples across a tile. If the
# second share of the values bend so, as with the log of a rate, going on could make a call slow.
_BENT, _MOST = 0.14, 0.75
# The degree of the polynomial across tiles. It is trusted if it misses by less than this share of
# the change, which rounding to two digits still allows.
_FIT_DEGREE, _FITS = 7, 0.05
# A kink leaves a tail this many times smaller than its change of slope over the tile. That is also
# the typical ratio of the true error to the tail for SciPy's integrators.
_SLOPE_PER_TAIL = 300


class _Tiles(NamedTuple):
    """One parameter's tiles from left to right, in units of its scale."""

    # (tiles, nodes)
    offsets: Array
    # (tiles, nodes, k, r): the values, less those at the guess.
    changes: Array
    # (tiles, terms, k, r): the sizes of their Chebyshev coefficients.
    series: Array


def slope_errors(
    function: Function, theta: Array, steps: Array, suspect: bool
) -> tuple[Array, Array]:
    """(k, r, m) errors in `jacobian`, and each parameter's largest as a share of its slopes.

    They are 0 unless noise is found, or the function is `suspect` already.
    """
    with np.errstate(all="ignore"):
        centre, scales = function(theta), scales_of(theta, steps)
        errors = np.zeros((*centre.shape, len(theta)))
        each = (_tiles(function, theta, reach, centre) for reach in np.diag(scales))
        tiled = {j: tiles for j, tiles in enumerate(each) if tiles}
        if not (suspect or any(_is_noisy(tiles, centre) for tiles in tiled.values())):
            return errors, np.zeros(len(theta))
        slopes = jacobian(function, theta, steps)
        for j, tiles in tiled.items():
            seen = np.nan_to_num(slopes[..., j] - _wide_slopes(tiles) / scales[j])
            implied = _SLOPE_PER_TAIL * _tails(tiles, centre, _FAINT).max(axis=0) / scales[j]
            errors[..., j] = np.copysign(np.maximum(np.abs(seen), implied), seen)
        sizes = np.fmax(np.abs(slopes), np.abs(errors)).max(axis=(0, 1))
        return errors, np.nan_to_num(np.abs(errors).max(axis=(0, 1)) / sizes)


def _tiles(function: Function, theta: Array, reach: Array, centre: Array) -> _Tiles | None:
    """Outward on each side, until the function is undefined or has bent far."""
    found = []
    for side in (1, -1):
        values = [centre]
        for near, far in itertools.pairwise(_EDGES):
            offsets = side * (near + (far - near) * (1 + _NODES) / 2)
            try:
                values = [values[-1], *(function(theta + u * reach) for u in offsets[1:])]
            except DesignError:
                break
            changes = np.where(np.isfinite(centre), np.array(values) - centre, 0)
            if not np.isfinite(changes).all():
                break
            series = chebyshev.chebfit(_NODES, changes.reshape(len(_NODES), -1), _DEGREE)
            series = np.abs(series).reshape(changes.shape)
            found.append((offsets[::side], changes[::side], series))
            bent = series[2] - 2 * series[-_TAIL:].max(axis=0) > _BENT * series[1]
            if bent.sum() > _MOST * np.count_nonzero(series[1]):
                break
    found.sort(key=lambda tile: tile[0][0])
    return _Tiles(*map(np.array, zip(*found))) if found else None


def _sensitivities(tiles: _Tiles) -> Array:
    """(k, r): the size of each value's slope in a typical tile."""
    widths = np.ptp(tiles.offsets, axis=1)[:, None, None]
    return np.median(np.ptp(tiles.changes, axis=1) / widths, axis=0)


def _tails(tiles: _Tiles, centre: Array, faint: float) -> Array:
    """(tiles, k, r): the tail of each series that levels off this faintly, and 0 for the others."""
    tails = tiles.series[:, -_TAIL:].max(axis=1)
    before = tiles.series[:, -2 * _TAIL : -_TAIL].max(axis=1)
    real = tails > _HARMLESS * _sensitivities(tiles).max() + _ROUNDING * np.abs(centre)
    broken = real & (_LEVELS_OFF * tails > before)
    return tails * (broken & (tails < faint * np.ptp(tiles.changes, axis=1)))


def _is_noisy(tiles: _Tiles, centre: Array) -> bool:
    sensitivities = _sensitivities(tiles)
    moving = sensitivities > _MOVING * sensitivities.max()
    faint, very_faint = (_tails(tiles, centre, share) > 0 for share in (_FAINT, _VERY_FAINT))
    two_apart = (np.logical_or.accumulate(very_faint)[:-2] & very_faint[2:]).any(axis=0)
    noisy = (faint.sum(axis=0) >= 3) | two_apart | _stairs(tiles, centre)
    return bool((noisy & moving).sum() > _QUORUM * moving.sum())


def _stairs(tiles: _Tiles, centre: Array) -> Array:
    """(k, r): the values that are rounded, too coarsely for their breaks to be faint."""
    moves = np.concatenate(np.diff(tiles.changes, axis=1))
    rests = ((moves[1:] == 0) & (moves[:-1] != 0)).sum(axis=0)
    monotone = (moves >= 0).all(axis=0) | (moves <= 0).all(axis=0)
    coarse = np.where(moves == 0, np.inf, np.abs(moves)).min(axis=0) > _ROUNDING * np.abs(centre)
    return monotone & coarse & (rests >= _RESTS)


def _wide_slopes(tiles: _Tiles) -> Array:
    """(k, r): each from the width at which misfit and noise leave least doubt. NaN if none fits."""
    offsets = tiles.offsets.ravel()
    changes = tiles.changes.reshape(len(offsets), -1)
    noise = np.median(tiles.series[:, -_TAIL:].max(axis=1), axis=0).ravel()
    best, least = np.full(len(noise), np.nan), np.full(len(noise), np.inf)
    for width in _EDGES[1:]:
        inside = np.abs(offsets) <= width
        powers = np.vander(offsets[inside] / width, _FIT_DEGREE + 1, increasing=True)
        fit = np.linalg.lstsq(powers, changes[inside])[0]
        misfit = np.abs(powers @ fit - changes[inside]).max(axis=0)
        doubt = (misfit + noise) / width
        better = (doubt < least) & (misfit < _FITS * np.ptp(changes[inside], axis=0))
        best, least = np.where(better, fit[1] / width, best), np.where(better, doubt, least)
    return best.reshape(tiles.changes.shape[2:])
