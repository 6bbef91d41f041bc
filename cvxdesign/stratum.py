"""Groups of runs that share a random effect and perhaps a setting: the argument `strata`."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import TypeAlias, cast

import pandas as pd

from .checks import number, valid_text, whole
from .errors import DesignError
from .tables import in_pandas

# Beyond this ratio, rounding would hide what the groups' means say.
_MOST_RATIO = 1e12
_PLOT = "plot"


class Stratum:
    """Groups of runs, such as whole plots or batches, that each share a random effect.

    Args:
        factors: Those that are hard to change, and so constant within a group. With none, the
            groups are random blocks.
        groups: A number of equal groups of consecutive runs, or a label for each run. A table
            that has the column `name` gives its own.
        ratio: The variance of a group's effect, over that of the error.
        name: The column that holds the groups' labels.

    Example:
        >>> problem = cd.Problem("oven*dough", cd.Grid(oven=[180, 220], dough=["a", "b"]))
        >>> plan = problem.exact(8, strata=[cd.Stratum("oven", groups=4)])
        >>> plan.table.groupby("plot")["oven"].nunique().tolist(), plan.proved_optimal
        ([1, 1, 1, 1], True)
    """

    def __init__(
        self,
        factors: str | Iterable[str] = (),
        groups: int | Iterable[Hashable] | None = None,
        ratio: float = 1.0,
        name: str = _PLOT,
    ) -> None:
        if not (isinstance(name, str) and name.strip()):
            raise DesignError(f"A stratum's name must be that of a column, not {name!r}.")
        self.factors, self.groups, self.name = _names(factors), _groups(groups), valid_text(name)
        self.ratio = number(ratio, f"The ratio of `{name}`", at_most=_MOST_RATIO)
        if self.ratio < 0:
            raise DesignError(
                f"The ratio of `{name}` is one of variances, so it cannot be negative, but it is "
                f"{self.ratio:g}."
            )

    def __repr__(self) -> str:
        groups = list(self.groups) if isinstance(self.groups, tuple) else self.groups
        return f"Stratum({list(self.factors)}, {groups}, ratio={self.ratio:g}, name={self.name!r})"


StrataLike: TypeAlias = Stratum | Sequence[Stratum]


def _names(factors: object) -> tuple[str, ...]:
    several = isinstance(factors, Iterable) and not isinstance(factors, str)
    listed = list(cast(Iterable[object], factors)) if several else [factors]
    if not all(isinstance(name, str) for name in listed):
        raise DesignError(
            f"A stratum's factors must be names, not {factors!r}. For random blocks, write "
            "Stratum(groups=...)."
        )
    return tuple(dict.fromkeys(map(str, listed)))


def _groups(groups: object) -> int | tuple[Hashable, ...] | None:
    if groups is None or isinstance(groups, Real):
        return None if groups is None else whole(groups, "groups")
    groups = in_pandas(groups)
    ordered = isinstance(groups, Iterable) and not isinstance(groups, str | Mapping | set)
    if not ordered or getattr(groups, "ndim", 1) != 1:
        raise DesignError(f"groups must be their number, or a label for each run, not {groups!r}.")
    labels = pd.Series(list(cast(Iterable[object], groups)), dtype=object).infer_objects()
    if not all(map(pd.api.types.is_scalar, labels)):
        raise DesignError("groups must have one label for each run, not a list of runs for each.")
    if labels.isna().any():
        raise DesignError(f"groups has no label at position {labels.isna().argmax()}.")
    return tuple(labels.tolist())


def refuse_with_strata(refusals: Mapping[str, bool]) -> None:
    """Raise for the first that applies. Each key names something that strata cannot go with."""
    for what, applies in refusals.items():
        if applies:
            raise DesignError(f"Strata are not supported with {what}.")


def as_strata(given: StrataLike | None) -> tuple[Stratum, ...]:
    """Copies with distinct names. After the first, unnamed strata are plot_2, plot_3 and so on."""
    listed = () if given is None else given if isinstance(given, list | tuple) else [given]
    strata: dict[str, Stratum] = {}
    for position, stratum in enumerate(listed, 1):
        if not isinstance(stratum, Stratum):
            raise DesignError(f"strata must list cd.Stratum objects, not {stratum!r}.")
        stratum = Stratum(stratum.factors, stratum.groups, stratum.ratio, stratum.name)
        if stratum.name == _PLOT and _PLOT in strata:
            stratum.name = f"{_PLOT}_{position}"
        if stratum.name in strata:
            raise DesignError(f"Two strata are called `{stratum.name}`. Give each its own name.")
        strata[stratum.name] = stratum
    return tuple(strata.values())
