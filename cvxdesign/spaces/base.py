"""What a model may ask of any space."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import pandas as pd

from ..checks import Array
from ..errors import DesignError

MAX_FACTORS = 500


class Space(ABC):
    """The settings that could be run.

    A support says where a design puts its weight: positions in a finite space, or a row of
    coordinates for each point of a region.
    """

    names: list[str]
    # The factors that have a constant sum.
    _components: Sequence[str] = ()
    # Whether it has too many settings to list, or too many factors for a cloud.
    _vast = False

    @abstractmethod
    def specimen(self) -> pd.DataFrame:
        """The settings from which a formula learns its levels and its centring."""

    @abstractmethod
    def _settings(self, support: Array) -> pd.DataFrame:
        """A support in the user's terms."""

    @abstractmethod
    def _listed(self) -> "FiniteSpace":
        """The settings that a scan visits: all of them, or a cloud that covers a region."""


class FiniteSpace(Space):
    """A space whose settings are numbered."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, index: Array) -> pd.DataFrame:
        """The settings at these positions."""

    def _settings(self, support: Array) -> pd.DataFrame:
        return self.take(support)

    def _listed(self) -> "FiniteSpace":
        return self


def check_factors(count: int) -> None:
    if count > MAX_FACTORS:
        raise DesignError(f"This space has {count:,} factors, and the limit is {MAX_FACTORS}.")
