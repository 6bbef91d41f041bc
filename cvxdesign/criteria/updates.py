"""Fedorov's exchange formulas: what changes when a run with row f leaves and one with g enters.

They take the quadratic forms f'Vf, g'Vg and f'Vg, in any shapes that broadcast.
"""

from typing import NamedTuple

import numpy as np

from ..checks import Array

# Keeps a ratio of determinants away from 0, with room to square it.
LEAST_RATIO = 1e-30


class Forms(NamedTuple):
    leaving: Array
    entering: Array
    both: Array


def determinant_ratio(d: Forms) -> Array:
    """det M after the swap over det M before it, from the forms in V = M^-1."""
    ratio = d.both * d.both
    ratio += np.maximum(1 - d.leaving, LEAST_RATIO) * (1 + d.entering)
    return ratio


def trace_fall(d: Forms, a: Forms, ratio: Array) -> Array:
    """How far trace(L M^-1) falls, given also the forms in M^-1 L M^-1."""
    fall = d.both * a.both
    fall += fall
    fall += (1 - d.leaving) * a.entering
    fall -= (1 + d.entering) * a.leaving
    fall /= ratio
    return fall
