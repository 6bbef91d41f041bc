"""A grid or region with too many factors for a list or a cloud."""

import pandas as pd

from ..checks import Array
from ..errors import DesignError
from .base import FiniteSpace, Space
from .finite import Grid, Table
from .lattice import Lattice
from .regions import Region
from .sampling import covering

# Enough settings to show the rank of any model within the limit on parameters.
_SAMPLE = 4096


class Unlisted(Space):
    """A support is a row of coordinates for each point, and a sample stands in for the space."""

    def __init__(self, stated: Grid | Region) -> None:
        self.stated, self.names, self._components = stated, stated.names, stated._components
        self._lattice = Lattice(stated)
        self._sample = covering(self._lattice, _SAMPLE)
        if not len(self._sample):
            where = self._lattice.region.where
            raise DesignError(f"A search found no setting that meets where=`{where}`.")

    def __repr__(self) -> str:
        return f"a {type(self.stated).__name__} of {len(self.names)} factors"

    def specimen(self) -> pd.DataFrame:
        return self._settings(self._sample)

    def _settings(self, support: Array) -> pd.DataFrame:
        return self._lattice.frame(support)

    def _listed(self) -> FiniteSpace:
        return Table(self.specimen().rename_axis("point"))


def stated_factors(space: Space) -> Grid | Region | None:
    """The space as a product of factors, if it is one."""
    if isinstance(space, Unlisted):
        return space.stated
    return space if isinstance(space, Region) or type(space) is Grid else None
