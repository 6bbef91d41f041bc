"""Constructed plans for a request: orthogonal arrays of its size, or of a size near it."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..checks import Array
from ..models.base import Model
from ..spaces.lattice import Lattice
from .constructions import orthogonal_array, regular_fraction
from .request import Request

# An array may have this many runs more or fewer than the plan, or this share of them.
_SPARE_RUNS, _SPARE_SHARE = 3, 0.1


def constructed(
    model: Model,
    lattice: Lattice,
    levels: Sequence[Array],
    request: Request,
    filling: Array,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Plans on some `levels` of each coordinate. What an array leaves open comes from `filling`.

    That is a plan of allowed points. An array that is one run short or long, or two short, often
    leads straight to the best plan there is.
    """
    runs, used = request.runs, np.flatnonzero(lattice.varies(model.factors)).tolist()
    sizes, blocks = [len(levels[j]) for j in used], len(request.sizes)
    places = {lattice.names[j]: place for place, j in enumerate(used)}
    terms = {
        tuple(sorted(places[n] for n in column if n in places)) for column in model.degrees or ()
    }
    interacting = set(sizes) == {2} and any(len(term) > 1 for term in terms)

    def array(order: int, with_blocks: bool) -> Array | None:
        """With blocks, their number is one more factor, and the runs are sorted by it."""
        if interacting:
            bits = (blocks - 1).bit_length() if with_blocks else 0
            own = itertools.chain(
                *(
                    itertools.combinations(range(len(used), len(used) + bits), k)
                    for k in range(bits + 1)
                )
            )
            found = regular_fraction(order, len(used) + bits, terms | set(own), rng)
        else:
            found = orthogonal_array(order, sizes + ([blocks] if with_blocks else []))
        if found is None or not with_blocks:
            return found
        return found[np.lexsort(found.T[len(used) :]), : len(used)]

    def plan(codes: Array) -> Array:
        points = filling.copy()
        for j, column in zip(used, codes[:runs].T):
            points[: len(column), j] = levels[j][column]
        return np.where(lattice.allows(points)[:, None], points, filling)

    if not len(used):
        return
    if blocks > 1 and not np.ptp(request.sizes) and (found := array(runs, True)) is not None:
        yield plan(found)
    reach = min(max(_SPARE_RUNS, int(_SPARE_SHARE * runs)), 40)
    for orders in (range(runs, max(runs - reach, 1) - 1, -1), range(runs + 1, runs + reach + 1)):
        arrays = (array(order, False) for order in orders)
        if (found := next((a for a in arrays if a is not None), None)) is not None:
            yield plan(rng.permutation(found))
