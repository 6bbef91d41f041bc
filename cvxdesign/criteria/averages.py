"""What I averages over where there are too many factors for a scan or a Gauss rule."""

import weakref

import numpy as np

from ..checks import Array
from ..information.product_form import highest_degrees, product_form, uniform_axis
from ..information.sources import Source, Stored
from ..models.base import Model
from ..running import noted
from ..spaces.base import Space
from ..spaces.lattice import Lattice
from ..spaces.regions import Region
from ..spaces.sampling import sampled
from ..spaces.unlisted import Unlisted, stated_factors

# From this many factors, moments are quicker than a Gauss rule, or than a scan of so many rows.
_MANY_FACTORS, _MANY_ROWS = 4, 20_000
# A mean over this many points has an error of about 1%.
_SAMPLE = 1 << 14
# Where few settings are allowed, a sample takes a second to draw.
_samples = weakref.WeakKeyDictionary[Space, Array]()


def without_list(model: Model, space: Space) -> tuple[Source, str] | None:
    """Rows whose mean square is that of the predictions, and their rule in words."""
    return noted(
        (model, space, "average"), lambda: _by_moments(model, space) or _by_sample(model, space)
    )


def _by_moments(model: Model, space: Space) -> tuple[Source, str] | None:
    """In orthonormal monomials, the mean square of the rows is that of their coefficients."""
    stated = stated_factors(space)
    if stated is None or model.degrees is None or len(stated.names) < _MANY_FACTORS:
        return None
    if not isinstance(space, Region | Unlisted) and len(space._listed()) < _MANY_ROWS:
        return None
    lattice = Lattice(stated)
    if lattice.region.where or stated._components or not set(model.factors) <= set(stated.names):
        return None
    highest = highest_degrees(lattice, model.degrees)
    axes = {j: axis for j, degree in highest.items() if (axis := uniform_axis(lattice, j, degree))}
    if len(axes) < len(highest):
        return None
    form = product_form(
        lattice,
        model.degrees,
        axes,
        lambda points: model.compute(lattice.frame(points), "prediction")[0, :, 0],
    )
    if form is None:
        return None
    return Stored(form.coefficients[None, :, None] * np.sqrt(len(form.monomials))), "its moments"


def _by_sample(model: Model, space: Space) -> tuple[Source, str] | None:
    """A limit on nonzero amounts leaves only faces, which no Gauss or Sobol point meets."""
    stated = stated_factors(space)
    if stated is None or not (
        isinstance(space, Unlisted) or (isinstance(space, Region) and space._sparse)
    ):
        return None
    lattice = Lattice(stated)
    if space not in _samples:
        _samples[space] = sampled(lattice, _SAMPLE, np.random.default_rng(0))
    if not len(points := _samples[space]):
        return None
    shape = (len(model.prior), len(points), model.responses, len(model.names))
    source = Source(shape, lambda index: model.rows(lattice.frame(points[index]), "prediction"))
    return source, f"a sample of {len(points):,} points"
