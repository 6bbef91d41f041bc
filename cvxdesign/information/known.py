"""Information that is there whatever the design: a prior precision, and runs already made."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..checks import Array


@dataclass(frozen=True)
class Known:
    """The criterion sees `share` * M(w), plus the cross-products of `precision` and `made`.

    Those are (T, q, m) rows in the user's parameters, per run of the whole experiment.
    """

    precision: Array | None = None
    made: Array | None = None
    share: float = 1.0
    # The precision's rows give it to within this share of its diagonal.
    error: float = 0.0
    # The table of the runs that were made, if they came as one.
    settings: pd.DataFrame | None = None

    @property
    def rows(self) -> Array | None:
        parts = [part for part in (self.precision, self.made) if part is not None]
        return np.concatenate(parts, axis=1) if parts else None

    @property
    def words(self) -> str:
        return "" if self.precision is None else ", with a prior precision"

    def before_any_run(self) -> "Known":
        """As if every run could still be chosen. Efficiencies are measured against that."""
        return Known(self.precision, error=self.error)

    def at_point(self, prior_point: int) -> "Known":
        precision, made = (
            None if part is None else part[[prior_point]] for part in (self.precision, self.made)
        )
        return replace(self, precision=precision, made=made)
