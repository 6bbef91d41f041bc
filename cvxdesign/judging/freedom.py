"""How the runs divide among the model, the blocks, the strata, lack of fit and pure error.

Each entry is the rank that its columns add to those before it: blocks, the model, the groups of
each stratum from the largest down, and a mean for each distinct setting. Pure error is the rest.
"""

import numpy as np
import pandas as pd

from ..checks import Array
from ..layout import Layout

# What is left of an indicator outside a span, below this, is rounding in a model's raw units.
_NO_RANK = 1e-6


def _rank(columns: Array) -> int:
    return int(np.linalg.matrix_rank(columns, _NO_RANK)) if columns.size else 0


def in_strata(layout: Layout, fitted: Array) -> tuple[list[tuple[str, int]], list[Array]]:
    """Each stratum's entry, and the groups that count, given columns that span the fixed effects.

    Groups of one run cannot be told from the error, which keeps their degrees of freedom.
    """
    axes, entries, groups, left = np.linalg.qr(fitted)[0], list[tuple[str, int]](), [], []
    for k in np.argsort(layout.counts, kind="stable").tolist():
        added = 0
        if layout.counts[k] < layout.runs:
            Z = layout.indicators(k)
            groups.append(layout.groups[k])
            left.append(Z - axes @ (axes.T @ Z))
            added = _rank(np.hstack(left)) - sum(count for _, count in entries)
        entries.append((f"{layout.strata[k].name} error", added))
    return entries, groups


def explained(settings: Array, groups: list[Array]) -> int:
    """The rank of a mean for each of the numbered settings, beside an effect for each group."""
    count = int(settings.max()) + 1
    if not groups:
        return count
    Z = np.hstack([np.eye(labels.max() + 1)[labels] for labels in groups])
    means = pd.DataFrame(Z).groupby(settings).transform("mean").to_numpy()
    return count + _rank(Z - means)
