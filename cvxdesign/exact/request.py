"""What the user asks of a plan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..checks import Array, number, switch, whole
from ..errors import DesignError
from ..snapshots import snapshot
from ..tables import RunsLike, in_pandas

MAX_RUNS = 1_000_000
# A plan is proved optimal if no other can be better by more than this fraction.
PROOF = 1e-7


@dataclass(frozen=True)
class Request:
    """The arguments of `Problem.exact`. `sizes` has the runs in each block, or all of them."""

    runs: int
    existing: RunsLike | None
    replicates: bool
    prove: bool
    seed: int
    blocked: bool
    sizes: Array
    effort: float

    @classmethod
    def checked(
        cls,
        runs: int,
        existing: RunsLike | None,
        replicates: bool,
        prove: bool,
        seed: int,
        blocks: Sequence[int] | Array | None,
        effort: float,
    ) -> "Request":
        runs, seed = whole(number(runs, "runs", at_most=MAX_RUNS), "runs"), whole(seed, "seed", 0)
        sizes = np.array([runs]) if blocks is None else _block_sizes(blocks, runs)
        if (effort := number(effort, "effort")) < 0:
            raise DesignError(f"effort must not be negative, but is {effort:g}.")
        replicates, prove = switch(replicates, "replicates"), switch(prove, "prove")
        old = snapshot(in_pandas(existing))
        return cls(runs, old, replicates, prove, seed, blocks is not None, sizes, effort)

    @property
    def most(self) -> int:
        """How often one setting may be run."""
        return self.runs if self.replicates else 1


def _block_sizes(blocks: object, runs: int) -> Array:
    if not isinstance(blocks, list | tuple | np.ndarray):
        raise DesignError(f"blocks must list the blocks' sizes, such as [4, 4], not {blocks!r}.")
    sizes = np.array([whole(size, "A block's size") for size in blocks], dtype=int)
    if sizes.sum() != runs:
        raise DesignError(f"The blocks hold {sizes.sum()} runs, but {runs} were asked for.")
    return sizes
