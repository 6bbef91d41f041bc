"""A finite set of candidates in whitened coordinates: scan it, or take rows from it."""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy.linalg.lapack import dgeqp3

from ..checks import Array
from ..errors import DesignError
from ..spaces.tracing import TracedRegion
from ..tolerances import NOISE
from .basis import Basis
from .sources import Source, Stored, compressed, flat, gram, scores

# Rows that are enough to find a basis from, unless they look singular or ill-conditioned.
_SAMPLE = 2048
# A whitened direction has mean square 1. Chosen rows that give it less than this hardly span it.
_WEAK = 1e-6
# Methods that hold every row at once refuse more numbers than this.
MAX_IN_MEMORY = 200_000_000
# Gives the (r, m) rows as nodes of a region's graph.
Trace: TypeAlias = Callable[[TracedRegion], Array]
# Multiples of the golden ratio spread evenly, and cannot alias with a grid as a stride can.
_GOLDEN = 0.6180339887


@dataclass(frozen=True)
class Shortlist:
    """The highest-scoring candidates of a scan, with their rows in the user's parameters."""

    index: Array
    scores: Array
    rows: Array

    @property
    def ranked(self) -> Array:
        """The positions, best first."""
        return self.index[np.argsort(-self.scores, kind="stable")]

    def top(self, count: int) -> "Shortlist":
        if len(self.index) <= count:
            return self
        keep = np.argpartition(self.scores, -count)[-count:]
        return Shortlist(self.index[keep], self.scores[keep], self.rows[:, keep])

    def join(self, other: "Shortlist") -> "Shortlist":
        return Shortlist(
            np.concatenate([self.index, other.index]),
            np.concatenate([self.scores, other.scores]),
            np.concatenate([self.rows, other.rows], axis=1),
        )


class Proof(NamedTuple):
    """No score exceeds `upper`. The highest is at least `found`, perhaps at one of new `peaks`."""

    upper: float
    found: float
    peaks: Array


class Candidates:
    """A source of rows, with the basis that whitens them.

    A space that cannot be listed subclasses `AtPoints`, with a sample of itself as the source.
    """

    # Whether a scan sees the whole space, and if not, how far `highest` may be short of a peak.
    exhaustive, search_error = True, 0.0

    def __init__(self, source: Source, basis: Basis | None = None, noise: float = NOISE) -> None:
        self.source, self.size = source, source.size
        self.basis = basis or self._find_basis(noise)

    @functools.cached_property
    def sample(self) -> tuple[Array, Array]:
        """Positions and raw rows of a seeded sample. Strides would alias with a grid."""
        count = max(_SAMPLE, 8 * self.source.shape[3])
        if self.size <= count:
            index = np.arange(self.size)
        else:
            index = np.unique(np.random.default_rng(0).integers(self.size, size=count))
        return index, self.source.take(index)

    def _find_basis(self, noise: float) -> Basis:
        index, rows = self.sample
        basis = Basis(_triangle(0, rows) / np.sqrt(len(index)), noise)
        typical = self.exhaustive and basis.rank == rows.shape[3] and not basis.careful
        if len(index) == self.size or typical:
            return basis
        triangles = np.concatenate(list(self.source.map(_triangle)), axis=1)
        return Basis(compressed(triangles) / np.sqrt(self.size), noise)

    def scope(self, proved: bool) -> str:
        """What a bound covers, in a certificate's words."""
        return f"all {self.size:,} candidates"

    def like(
        self,
        source: Source,
        at: Callable[[Array], Array],
        trace: Trace,
        basis: Basis | None,
        noise: float = NOISE,
    ) -> "Candidates":
        """The same space with other rows: `source` lists them, and `at` computes any others."""
        return Candidates(source, basis, noise)

    def beside(self, rows: Array) -> Self:
        """The same candidates, in coordinates that hold these raw (T, q, m) rows too."""
        wider = copy.copy(self)
        wider.basis = self.basis.beside(rows)
        vars(wider).pop("spanning", None)
        return wider

    def allowing_for(self, error: float) -> Self:
        """The same candidates, whose scores and values may be off by this share."""
        doubted = copy.copy(self)
        doubted.basis = copy.copy(self.basis)
        doubted.basis.allow_for(error)
        return doubted

    def support_at(self, positions: Array) -> Array:
        """Positions in the source, as a support."""
        return positions

    def numbered(self, support: Array) -> tuple[Array, int]:
        """Where a support stands in the user's vector of weights, and that vector's length."""
        return support, self.size

    def raw(self, support: Array) -> Array:
        """Rows in the user's parameters."""
        return self.source.take(support)

    def rows(self, support: Array) -> Array:
        return self.basis.whiten(self.raw(support))

    def require_in_memory(self, purpose: str) -> None:
        if self.size * self.source.width > MAX_IN_MEMORY:
            raise DesignError(
                f"{purpose} holds all {self.size:,} candidates in memory, and the limit is "
                f"{MAX_IN_MEMORY // self.source.width:,} for this model. Use fewer candidates."
            )

    def all_rows(self, purpose: str) -> Array:
        self.require_in_memory(purpose)
        return self.basis.whiten(self.source.block(0, self.size))

    def subset(self, rows: Array) -> "Candidates":
        """Some of the raw rows, as candidates in the same coordinates."""
        return Candidates(Stored(rows), self.basis)

    def scores(self, root: Array) -> Array:
        """trace(N A_i) for every candidate."""
        parts = list(self.source.map(functools.partial(_scores, self.basis, root)))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def best(self, root: Array, count: int) -> Shortlist:
        """The highest scorers anywhere in the space, which may be more than these candidates."""
        return self.scan(root, count)

    def highest(self, root: Array, near: Array) -> float:
        """The largest trace(N A) anywhere in the space. It is expected `near` a support."""
        return float(self.scan(root, 1).scores[0])

    def prove(self, root: Array, found: float, slack: float) -> Proof:
        """Show that no score is more than `slack` above the highest that was `found`."""
        return Proof(found, found, np.zeros(0))

    def scan(self, root: Array, count: int, floor: float = -np.inf) -> Shortlist:
        """Up to `count` of the highest scorers above `floor`, and always the very highest."""
        parts = self.source.map(functools.partial(_best, self.basis, root, count, floor))
        return functools.reduce(lambda a, b: a.join(b).top(count), parts)

    def mean_information(self) -> Array:
        """M(w) for equal weights, in whitened coordinates."""
        return (
            np.sum(list(self.source.map(functools.partial(_gram, self.basis))), axis=0) / self.size
        )

    @functools.cached_property
    def spanning(self) -> Array:
        """A few well-spread candidates whose information is nonsingular at every prior point."""
        index, raw = self.sample
        rows = self.basis.whiten(raw)
        m = self.basis.rank
        picks = np.unique(pivots(flat(rows)[len(rows) // 2], m) // rows.shape[2])
        chosen, rows = index[picks], rows[:, picks]
        while True:
            values, axes = np.linalg.eigh(gram(rows, np.ones(len(chosen))))
            weak = values < _WEAK
            if not weak.any():
                return chosen
            # A whitened direction has mean square 1, so some candidate scores at least that.
            worst = weak.sum(axis=1).argmax()
            root = axes * (weak & (np.arange(len(weak)) == worst)[:, None])[:, None]
            best = self.scan(root, 1)
            chosen = np.append(chosen, best.index)
            rows = np.concatenate([rows, self.basis.whiten(best.rows)], axis=1)
            if best.index[0] in chosen[:-1]:
                return np.unique(chosen)


class AtPoints(Candidates):
    """A support is a row of coordinates for each point, and `_at` gives the raw rows there."""

    exhaustive = False
    _at: Callable[[Array], Array]

    def numbered(self, support: Array) -> tuple[Array, int]:
        return np.arange(len(support)), len(support)

    def raw(self, support: Array) -> Array:
        return self._at(support)


def pivots(vectors: Array, count: int) -> Array:
    """Up to `count` rows, each the farthest from the span of those before it."""
    return dgeqp3(vectors.T, lwork=64 * (len(vectors) + 1))[1][:count] - 1


def diverse(
    rows: Callable[[Array], Array], root: Array, scores: Array, among: Array, count: int
) -> Array:
    """About `count` high scorers that differ: the very best would be neighbours on a fine grid."""
    if len(among) <= count:
        return among
    some = min(len(among), 6 * count)
    top = among[np.argpartition(scores[among], -some)[-some:]]
    top = top[np.argsort(-scores[top])]
    scattered = among[(np.arange(some) * _GOLDEN % 1 * len(among)).astype(int)]
    offered, middle = np.concatenate([top, scattered]), len(root) // 2
    image = flat(block := rows(offered))[middle] @ (root[middle].real + root[middle].imag)
    spread = offered[pivots(image, min(image.shape[1], count // 2)) // block.shape[2]]
    rest = count - len(spread)
    return np.unique(np.concatenate([spread, top[: rest // 2 + 1], top[:: 2 * some // rest + 1]]))


def _triangle(start: int, rows: Array) -> Array:
    return compressed(flat(rows))


def _gram(basis: Basis, start: int, rows: Array) -> Array:
    return gram(basis.whiten(rows), np.ones(rows.shape[1]))


def _scores(basis: Basis, root: Array, start: int, rows: Array) -> Array:
    if basis.careful or rows.shape[3] != basis.scale.shape[2]:
        return scores(basis.whiten(rows), root)
    return scores(rows, basis.lift(root))


def _best(
    basis: Basis, root: Array, count: int, floor: float, start: int, rows: Array
) -> Shortlist:
    values = _scores(basis, root, start, rows)
    keep = np.flatnonzero(values >= min(floor, values.max()))
    if len(keep) > count:
        keep = keep[np.argpartition(values[keep], -count)[-count:]]
    return Shortlist(start + keep, values[keep], rows[:, keep])
