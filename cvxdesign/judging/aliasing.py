"""How terms are tangled with one another, in figures that no unit or contrast changes."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ..checks import Array
from .coding import fully_coded
from .judge import Judge
from .left_out import left_out
from .span import CODED_NOISE, axes_of


def further_terms(judge: Judge, formula: str, idle: Collection[str] = ()) -> dict[str, Array]:
    """The coded columns, at the runs, of each term that the formula adds to the model."""
    wider, terms = left_out(judge.formula, formula, judge.table, idle)
    wider.rows(judge.table)  # names any run at which a term is undefined
    coded = fully_coded(wider, judge.table)
    return {term.name: coded[term.name] for term in terms if term.ingredients}


def term_correlations(judge: Judge, further: dict[str, Array]) -> pd.DataFrame:
    """The largest canonical correlation of each two terms: for single columns, the absolute one.

    A term that is constant over the runs has NaN.
    """
    terms = {term.name: term.columns for term in judge.coding.terms} | further
    shares = judge.amounts / judge.total
    axes = [axes_of(np.sqrt(shares)[:, None] * (X - shares @ X)) for X in terms.values()]
    sizes, stacked = [part.shape[1] for part in axes], np.hstack(axes)
    found = _block_norms(stacked.T @ stacked, sizes, sizes)
    return pd.DataFrame(np.minimum(found, 1), list(terms), list(terms))


def term_biases(judge: Judge, further: dict[str, Array]) -> pd.DataFrame:
    """The alias matrix in coded units, with the largest singular value of each two terms' block."""
    coding, others = judge.coding, list(further.values())
    rows = judge.as_rows(np.hstack(others))
    bias = judge.coded_fit.bias(np.vstack(coding.hypotheses), rows, CODED_NOISE)
    sizes = [len(hypothesis) for hypothesis in coding.hypotheses]
    found = _block_norms(bias, sizes, [columns.shape[1] for columns in others])
    return pd.DataFrame(found, [term.name for term in coding.terms], list(further))


def _block_norms(matrix: Array, heights: list[int], widths: list[int]) -> Array:
    """NaN for a block that is empty or holds NaN. Blocks of one shape are taken together."""
    norms = np.full((len(heights), len(widths)), np.nan)
    tops, lefts = np.cumsum([0, *heights]), np.cumsum([0, *widths])
    for height in set(heights) - {0}:
        for width in set(widths) - {0}:
            i = np.flatnonzero(np.equal(heights, height))
            j = np.flatnonzero(np.equal(widths, width))
            rows, columns = tops[i, None] + np.arange(height), lefts[j, None] + np.arange(width)
            blocks = matrix[rows[:, None, :, None], columns[:, None]]
            largest = np.linalg.norm(np.nan_to_num(blocks), 2, axis=(2, 3))
            norms[np.ix_(i, j)] = np.where(np.isnan(blocks).any(axis=(2, 3)), np.nan, largest)
    return norms
