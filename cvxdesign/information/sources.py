"""Where rows come from: an array, a function of the candidates' positions, or a Dask array."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..checks import Array, unmasked
from ..tolerances import RANK

if TYPE_CHECKING:
    import dask.array

Result = TypeVar("Result")
# Numbers in a block that is fetched at once, and in a piece of it that fits the CPU's cache.
BLOCK = 1 << 21
PIECE = 1 << 15


class Source:
    """Rows in the user's parameters, computed on demand by `take(positions)`."""

    def __init__(self, shape: tuple[int, ...], take: Callable[[Array], Array]) -> None:
        self.shape, self.size, self.take = shape, shape[1], take
        self.width = shape[0] * shape[2] * shape[3]

    def block(self, start: int, stop: int) -> Array:
        return self.take(np.arange(start, stop))

    def map(self, function: Callable[[int, Array], Result]) -> Iterable[Result]:
        """`function(start, rows)` for each block of candidates, in order."""
        step = max(BLOCK // self.width, 1)
        for start in range(0, self.size, step):
            yield function(start, self.block(start, min(start + step, self.size)))

    def cached(self) -> "Source":
        """The same rows, held in memory if they are few."""
        small = math.prod(self.shape) <= 2 * BLOCK
        return Stored(self.block(0, self.size)) if small else self


class Stored(Source):
    """Rows in an array, perhaps memory-mapped. It is read block by block and never copied."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows
        super().__init__(rows.shape, self._take)

    def _take(self, index: Array | slice) -> Array:
        return np.asarray(self.rows[:, index], dtype=float)

    def block(self, start: int, stop: int) -> Array:
        return self._take(slice(start, stop))


class Distributed(Source):
    """Rows in a Dask array. Functions run on the workers, and only their results travel."""

    def __init__(self, rows: "dask.array.Array") -> None:
        self.rows = rows.rechunk({0: -1, 2: -1, 3: -1})
        super().__init__(rows.shape, self._take)

    def _take(self, index: Array) -> Array:
        distinct, back = np.unique(index, return_inverse=True)
        return np.asarray(self.rows[:, distinct].compute(), dtype=float)[:, back]

    def map(self, function: Callable[[int, Array], Result]) -> Iterable[Result]:
        import dask

        starts = np.cumsum([0, *self.rows.chunks[1]])
        task = dask.delayed(functools.partial(_map_chunk, function), pure=False)
        tasks = [task(int(s), chunk) for s, chunk in zip(starts, self.rows.to_delayed().ravel())]
        return [result for results in dask.compute(*tasks) for result in results]


def _map_chunk(function: Callable[[int, Array], Result], offset: int, chunk: Array) -> list[Result]:
    return list(
        Stored(unmasked(chunk) if np.ma.is_masked(chunk) else chunk).map(
            lambda start, rows: function(offset + start, rows)
        )
    )


def pieces(rows: Array) -> Iterator[slice]:
    """Slices of the candidates whose rows fit the cache."""
    T, size, responses, m = rows.shape
    step = max(PIECE // (T * responses * m), 256)
    return (slice(start, start + step) for start in range(0, size, step))


def flat(rows: Array) -> Array:
    """(T, k, r, m) as (T, k * r, m)."""
    return rows.reshape(rows.shape[0], rows.shape[1] * rows.shape[2], rows.shape[3])


def compressed(matrices: Array) -> Array:
    """At most m rows with the same cross-product: the R of a QR factorisation."""
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def condensed(matrices: Array) -> Array:
    """`compressed`, with exact zeros where rounding would pass for rank."""
    _, values, axes = np.linalg.svd(compressed(matrices), full_matrices=False)
    return axes * np.where(values > RANK * values[:, :1], values, 0)[:, :, None]


def weighted(rows: Array, weights: Array) -> Array:
    """(T, k * r, m) rows whose cross-product is the information matrix M(w)."""
    return flat(rows * np.sqrt(weights)[:, None, None])


def squares(rows: Array) -> Array:
    """The cross-products of (T, q, m) rows."""
    return rows.swapaxes(1, 2) @ rows


def gram(rows: Array, weights: Array) -> Array:
    """The information matrices M(w), of shape (T, m, m)."""
    total = np.zeros((len(rows), rows.shape[3], rows.shape[3]))
    for piece in pieces(rows):
        part = rows[:, piece]
        total += flat(part * weights[piece, None, None]).swapaxes(1, 2) @ flat(part)
    return total


def scores(rows: Array, root: Array) -> Array:
    """sum_t trace(N_t A_ti) for each candidate i, where N_t = root[t] @ root[t].T.

    A root has imaginary columns where N has negative eigenvalues.
    """
    result, r = np.empty(rows.shape[1]), rows.shape[2]
    for piece in pieces(rows):
        part = rows[:, piece]
        # With the candidates along the last axis, the squares are summed in long vector loops.
        image = (root.swapaxes(1, 2) @ flat(part).swapaxes(1, 2)).reshape(-1, part.shape[1] * r)
        lengths = np.einsum("qk,qk->k", image, image).real
        result[piece] = lengths if r == 1 else lengths.reshape(-1, r).sum(axis=1)
    return result


def total_score(rows: Array, root: Array) -> float:
    """The score of (T, q, m) rows together."""
    return float(((rows @ root) ** 2).sum().real)


def moments(rows: Array) -> Array:
    """(T, k, m(m+1)/2): the upper triangle of each candidate's information matrix."""
    i, j = np.triu_indices(rows.shape[3])
    return np.einsum("tkrq,tkrq->tkq", rows[..., i], rows[..., j])
