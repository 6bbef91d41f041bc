"""The constructed arrays have the properties that define them."""

import itertools

import numpy as np
import pytest
from internals import hadamard, orthogonal_array, regular_fraction


def test_hadamard_matrices():
    found = {order: hadamard(order) for order in range(4, 204, 4)}
    missing = [order for order, matrix in found.items() if matrix is None]
    assert missing == [92, 116, 156, 172, 184, 188]  # these need Williamson's or later methods
    for order in found.keys() - missing:
        assert (np.abs(H := found[order]) == 1).all() and (order * np.eye(order) == H.T @ H).all()


@pytest.mark.parametrize(
    ("runs", "levels"),
    [
        (100, {2: 99}),
        (184, {2: 7}),
        (18, {2: 1, 3: 7}),
        (18, {3: 6, 6: 1}),
        (25, {5: 6}),
        (27, {3: 13}),
        (50, {5: 11, 2: 1}),
        (54, {2: 1, 3: 25}),
        (16, {2: 6, 4: 3}),
        (32, {4: 9, 2: 1}),
        (32, {4: 8, 8: 1}),
        (64, {4: 21}),
        (162, {9: 19}),
        (60, {6: 1, 1: 1, 10: 1}),
    ],
)
def test_every_pair_of_levels_is_equally_common(runs, levels):
    sizes = np.repeat(list(levels), list(levels.values()))
    array = orthogonal_array(runs, sizes)
    for i, j in itertools.combinations(range(len(sizes)), 2):
        cells = sizes[i] * sizes[j]
        assert np.bincount(array[:, i] * sizes[j] + array[:, j]).tolist() == [runs // cells] * cells


@pytest.mark.parametrize(("runs", "levels"), [(36, [6] * 4), (14, [2] * 3), (9, [3] * 5)])
def test_arrays_that_do_not_exist(runs, levels):
    assert orthogonal_array(runs, levels) is None


@pytest.mark.parametrize(("factors", "runs"), [(5, 16), (5, 48), (8, 64), (11, 128), (17, 256)])
def test_fractions_of_resolution_five(factors, runs):
    terms = [t for size in range(3) for t in itertools.combinations(range(factors), size)]
    signs = 1 - 2 * regular_fraction(runs, factors, terms, np.random.default_rng(0))
    X = np.column_stack([signs[:, list(term)].prod(axis=1) for term in terms])
    assert (runs * np.eye(len(terms)) == X.T @ X).all()
