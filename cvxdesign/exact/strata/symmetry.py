"""The reorderings of runs that leave a layout as it is."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...checks import Array
from ...layout import Layout, nested


def alike(layout: Layout, groups: Array) -> list[Array]:
    """Sets of these groups that can trade places, each as (groups, size) runs that correspond.

    Two can if they meet the same groups of every wider or crossing stratum, and the strata within
    them divide them in the same way.
    """
    finest_last = layout.groups[np.argsort(layout.counts, kind="stable")]
    within = [row for row in finest_last if nested(row, groups)]
    others = [row for row in finest_last if not nested(row, groups)]
    keys = [groups, *others, *(key for row in within for key in (np.bincount(row)[row], row))]
    sets = defaultdict[bytes, list[Array]](list)
    for runs in np.split(np.lexsort(keys[::-1]), np.cumsum(np.bincount(groups))[:-1]):
        shape = [*(row[runs] for row in others), *(pd.factorize(row[runs])[0] for row in within)]
        sets[np.concatenate(shape).tobytes()].append(runs)
    return [np.array(members) for members in sets.values()]


def interchangeable(layout: Layout) -> Iterator[Array]:
    """`alike`, for whole plots, for each stratum's groups, and for single runs."""
    for groups in (layout.whole_plots, *layout.groups, np.arange(layout.runs)):
        yield from (members for members in alike(layout, groups) if len(members) > 1)


def random_order(layout: Layout, rng: np.random.Generator) -> Array:
    """Where each run's setting comes from. Every place keeps its groups, and V stays the same."""
    order = np.arange(layout.runs)
    for members in interchangeable(layout):
        order[members] = order[rng.permutation(members)]
    return order
