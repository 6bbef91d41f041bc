"""Plans to start from: orthogonal arrays of about the right size, and settings far apart."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..checks import Array
from ..information.basis import Basis
from ..information.candidates import Candidates, pivots
from ..information.sources import BLOCK, flat
from ..models.base import Model
from ..spaces.lattice import Lattice
from ..spaces.sampling import towards_ends
from .choices import Choices
from .constructions import orthogonal_array, regular_fraction
from .request import Request

# An array's runs may differ from the plan's by this share, within these limits.
_SPARE_RUNS, _SPARE_SHARE = (3, 40), 0.1
# A mixture's start is chosen from so many blends for each parameter, this share of them vertices.
_BLENDS_PER_PARAMETER, _AT_VERTICES = 20, 0.4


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
    reach = int(np.clip(_SPARE_SHARE * runs, *_SPARE_RUNS))
    for orders in (range(runs, max(runs - reach, 1) - 1, -1), range(runs + 1, runs + reach + 1)):
        arrays = (array(order, False) for order in orders)
        if (found := next((a for a in arrays if a is not None), None)) is not None:
            yield plan(rng.permutation(found))


def spanning_blends(
    choices: Choices, basis: Basis, filling: Array, rng: np.random.Generator
) -> Array:
    """Vertices and middles of edges, each as far as can be from the span of those before it."""
    runs, m, lattice = len(filling), basis.rank, choices.lattice
    count = min(_BLENDS_PER_PARAMETER * m + runs, max(BLOCK // m, 2 * runs))
    points = towards_ends(lattice, filling[np.arange(count) % runs], _AT_VERTICES, rng)
    points = rng.permutation(np.unique(points, axis=0))
    if not len(points := points[choices.defined(points)]):
        return filling
    rows = basis.whiten(choices.model.compute(lattice.frame(points), "information"))
    chosen = np.append(pivots(flat(rows)[0], m) // rows.shape[2], np.arange(len(points)))
    return rng.permutation(points[np.resize(chosen, runs)])


def spanning_settings(
    choices: Choices, candidates: Candidates, filling: Array, rng: np.random.Generator
) -> Array:
    """The candidates that span the model, for where few settings show some parameter."""
    points = choices.spaced(choices.points(candidates.support_at(candidates.spanning)))
    points = np.vstack([points[choices.lattice.allows(points)], filling])
    return rng.permutation(points[: len(filling)])
