"""What the user asks of a plan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..checks import Array, number, switch, whole
from ..errors import DesignError
from ..layout import Layout
from ..precision import ExistingLike
from ..runs import Runs
from ..snapshots import snapshot
from ..spaces.steps import Step, checked_step
from ..stratum import StrataLike, Stratum, as_strata, refuse_with_strata
from ..tables import in_pandas

MAX_RUNS = 1_000_000
# A plan is proved optimal if no other can be better by more than this fraction.
PROOF = 1e-7


@dataclass(frozen=True)
class Request:
    """The arguments of `Problem.exact`.

    `sizes` has the runs to be chosen in each block, or all of them, and `centres` the others.
    `old` has the runs of `existing`, once they are read. Any precision is in the model.
    """

    existing: ExistingLike | None
    replicates: bool
    prove: bool
    seed: int
    blocked: bool
    sizes: Array
    centres: Array
    effort: float
    step: Step | None
    once: str | None
    layout: Layout | None = None
    old: Runs | None = None

    @classmethod
    def checked(
        cls,
        runs: int,
        existing: ExistingLike | None,
        replicates: bool,
        prove: bool,
        seed: int,
        blocks: Sequence[int] | Array | None,
        effort: float,
        center: int,
        step: Step | None,
        once: str | None,
        strata: StrataLike | None,
    ) -> "Request":
        runs, seed = whole(number(runs, "runs", at_most=MAX_RUNS), "runs"), whole(seed, "seed", 0)
        sizes = np.array([runs]) if blocks is None else _block_sizes(blocks, runs)
        if (effort := number(effort, "effort")) < 0:
            raise DesignError(f"effort must not be negative, but is {effort:g}.")
        centres = _centres(whole(center, "center", 0), sizes)
        if not isinstance(once, str | None):
            raise DesignError(f"once must be the name of one column, not {once!r}.")
        if once is not None and centres.any():
            raise DesignError(
                f"Centre runs cannot each have their own `{once}`. Give them as existing=."
            )
        if listed := as_strata(strata):
            _require_plain(
                blocks is not None, bool(centres.any()), once is not None, not replicates
            )
        return cls(
            existing=snapshot(in_pandas(existing)),
            replicates=switch(replicates, "replicates"),
            prove=switch(prove, "prove"),
            seed=seed,
            blocked=blocks is not None,
            sizes=sizes - centres,
            centres=centres,
            effort=effort,
            step=checked_step(step),
            once=once,
            layout=Layout.stated(listed, runs) if listed else None,
        )

    @property
    def strata(self) -> tuple[Stratum, ...]:
        return () if self.layout is None else self.layout.strata

    @property
    def runs(self) -> int:
        """The runs to be chosen."""
        return int(self.sizes.sum())

    @property
    def total(self) -> int:
        return self.runs + int(self.centres.sum())

    @property
    def block_of(self) -> Array:
        """The block of each run to be chosen."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def most(self) -> int:
        """How often one setting may be run."""
        return self.runs if self.replicates and self.once is None else 1


def _require_plain(blocks: bool, center: bool, once: bool, distinct: bool) -> None:
    refusals = {
        "blocks=. For blocks, add a Stratum with no factors and a large ratio": blocks,
        "center=. Give centre runs as existing=, with their groups": center,
        "once=": once,
        "replicates=False": distinct,
    }
    refuse_with_strata(refusals)


def _block_sizes(blocks: object, runs: int) -> Array:
    if not isinstance(blocks, list | tuple | np.ndarray):
        raise DesignError(f"blocks must list the blocks' sizes, such as [4, 4], not {blocks!r}.")
    sizes = np.array([whole(size, "A block's size") for size in blocks], dtype=int)
    if sizes.sum() != runs:
        raise DesignError(f"The blocks hold {sizes.sum()} runs, but {runs} were asked for.")
    return sizes


def in_turn(sizes: Array) -> Array:
    """The blocks in an order that fills them all at the same pace."""
    turns = np.concatenate([(np.arange(size) + 0.5) / size for size in sizes if size])
    return np.repeat(np.arange(len(sizes)), sizes)[np.argsort(turns, kind="stable")]


def _centres(count: int, sizes: Array) -> Array:
    """The blocks share the centre runs by their sizes, and each keeps a run to choose."""
    if count > sizes.sum() - len(sizes):
        where = " in some block" if len(sizes) > 1 else ""
        raise DesignError(f"center={count} leaves none of the {sizes.sum()} runs to choose{where}.")
    dealt = in_turn(sizes - 1)[:count] if count else np.zeros(0, dtype=int)
    return np.bincount(dealt, minlength=len(sizes))
