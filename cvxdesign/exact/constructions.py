"""Orthogonal arrays from their algebra. They are only starts, and are scored like any other plan.

An array has a row for each run and a column of level numbers for each factor, and in any two
columns every pair of levels is equally common.
"""

import functools
import itertools
import operator
from collections.abc import Collection, Sequence
from typing import cast

import numpy as np

from ..checks import Array
from ..spaces.lattice import combinations
from .fields import Field, field, prime_power

# A larger order is reached by repeating a smaller one.
_MOST_ORDER = 1024
# The random orders in which the columns of a regular fraction are sought.
_FRACTION_TRIES = 60


def hadamard(order: int) -> Array | None:
    """A matrix of 1 and -1 with orthogonal columns: Sylvester's, Paley's two, or a product."""
    if order <= 2:
        return np.array([[1, 1], [1, -1]])[:order, :order]
    if order % 4:
        return None
    for part in range(2, int(order**0.5) + 1):
        if (
            order % part == 0
            and (left := hadamard(part)) is not None
            and (right := hadamard(order // part)) is not None
        ):
            return np.kron(left, right)
    if gf := field(order - 1):
        return np.eye(order, dtype=int) + _conference(gf, -1)
    if order % 8 and (gf := field(order // 2 - 1)):
        diagonal = np.kron(np.eye(order // 2, dtype=int), [[1, -1], [-1, -1]])
        return np.kron(_conference(gf, 1), [[1, 1], [1, -1]]) + diagonal
    return None


def _conference(gf: Field, sign: int) -> Array:
    """Whether each difference is a square, with a border."""
    matrix = np.pad(gf.character[gf.plus[:, gf.negative]], (1, 0), constant_values=1)
    matrix[:, 0] *= sign
    matrix[0, 0] = 0
    return matrix


def _scheme(rows: int, gf: Field) -> Array:
    """A difference scheme: any two columns differ by each element equally often.

    The widest that divides the rows is repeated. A single column always qualifies.
    """
    q = len(gf.plus)
    for size in range(min(rows, _MOST_ORDER), 1, -1):
        if rows % size == 0 and size % q == 0 and (found := _square_scheme(size, gf)) is not None:
            return np.tile(found, (rows // size, 1))
    return np.zeros((rows, 1), dtype=int)


def _square_scheme(size: int, gf: Field) -> Array | None:
    q = len(gf.plus)
    if q == 2:
        return None if (signs := hadamard(size)) is None else (1 - signs) // 2
    if size == 2 * q and q % 2:
        return _doubled(gf)
    if size == q:
        return gf.times
    if (power := prime_power(size)) and q % power[0] == 0 and (wider := field(size)):
        return wider.times % q  # dropping digits keeps sums
    if size % q**2 == 0 and (rest := _square_scheme(size // q, gf)) is not None:
        return gf.plus[rest[:, None, :, None], gf.times[:, None]].reshape(size, size)
    return None


def _doubled(gf: Field) -> Array:
    """The scheme of order 2q behind the arrays of Addelman and Kempthorne, for odd q."""
    plus, times, minus = gf.plus, gf.times, gf.negative
    x, y = np.indices(plus.shape)
    other = gf.character.argmin()  # any element that is no square
    quarter = times[gf.inverse[plus[plus[1, 1], plus[1, 1]]], times[x, x]]
    lower = plus[times[x, y], minus[plus[times[y, y], quarter]]]
    upper = [plus[times[x, y], quarter], plus[times[x, y], times[other, quarter]]]
    return np.block([upper, [lower, times[gf.inverse[other], lower]]])


def orthogonal_array(runs: int, levels: Sequence[int]) -> Array | None:
    """For factors with so many levels each, or None if no construction here gives one.

    Adding each element of a field of order q to a difference scheme gives columns of q levels.
    The other factors get an array on the scheme's rows. From tables of products this builds the
    arrays of Rao and Hamming. A column of q levels can itself hold a small array.
    """
    order = np.argsort(np.negative(levels), kind="stable")
    found = _array(runs, tuple(int(levels[j]) for j in order))
    return None if found is None else found[:, np.argsort(order)]


def _array(runs: int, levels: tuple[int, ...]) -> Array | None:
    """The levels are in falling order."""
    if not levels or levels[0] == 1:
        return np.zeros((runs, len(levels)), dtype=int)
    pairs = itertools.combinations(levels, 2)
    too_few_runs = sum(levels) - len(levels) >= runs
    if too_few_runs or runs % levels[0] or any(runs % (a * b) for a, b in set(pairs)):
        return None
    if set(levels) == {2}:
        signs = _scheme(runs, cast(Field, field(2)))
        if signs.shape[1] > len(levels):
            return signs[:, 1 : len(levels) + 1] ^ signs[:, :1]
    for q in dict.fromkeys(level for level in levels if level > 1):
        plus = gf.plus if (gf := field(q)) else np.add.outer(range(q), range(q)) % q
        scheme = _scheme(runs // q, gf) if gf else np.zeros((runs // q, 1), dtype=int)
        result, waiting = np.zeros((runs, len(levels)), dtype=int), list(range(len(levels)))
        for column in plus[scheme.T].reshape(scheme.shape[1], runs):
            if taken := _sharing(q, levels, waiting):
                held = tuple(levels[j] for j in taken)
                inner = np.arange(q)[:, None] % held[0] if len(held) == 1 else _array(q, held)
                assert inner is not None
                result[:, taken], waiting = inner[column], [j for j in waiting if j not in taken]
        if (rest := _array(runs // q, tuple(levels[j] for j in waiting))) is not None:
            result[:, waiting] = np.repeat(rest, q, axis=0)
            return result
    return None


def _sharing(q: int, levels: Sequence[int], waiting: Sequence[int]) -> list[int]:
    """The factors that go in one column of q levels: the largest, or many of a prime size."""
    fitting = [j for j in waiting if levels[j] > 1 and q % levels[j] == 0]
    if fitting and (power := prime_power(q)) and levels[fitting[0]] == power[0]:
        return fitting[: (q - 1) // (power[0] - 1)]
    return fitting[:1]


def regular_fraction(
    runs: int, factors: int, terms: Collection[tuple[int, ...]], rng: np.random.Generator
) -> Array | None:
    """Two-level columns of Sylvester's matrix, chosen so that no two of the terms are aliased.

    A column is a binary word, and that of a term is the exclusive or of its factors' words.
    """
    order = min(runs & -runs, _MOST_ORDER)
    ending = [[term for term in terms if term and max(term) == j] for j in range(factors)]
    for attempt in range(_FRACTION_TRIES if order >= len(terms) else 0):
        words: list[int] = []
        taken = np.arange(order) == 0
        offered = rng.permutation(order) if attempt else np.arange(order)
        for own in ending:
            rests = [
                functools.reduce(operator.xor, (words[j] for j in sorted(term)[:-1]), 0)
                for term in own
            ]
            makes = offered[:, None] ^ np.array(rests, dtype=int)
            free = np.flatnonzero(~taken[makes].any(axis=1))
            if len(set(rests)) < len(rests) or not len(free):
                break
            words.append(int(offered[free[0]]))
            taken[makes[free[0]]] = True
        else:
            bits = combinations([2] * (order.bit_length() - 1))
            return np.tile(bits @ bits[words].T % 2, (runs // order, 1))
    return None
