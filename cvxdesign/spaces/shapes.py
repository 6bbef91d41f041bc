"""The regions that users state."""

import numbers
from typing import cast

from ..checks import number
from ..errors import DesignError
from .regions import RangeOrLevels, Region, checked_range, is_range


class Box(Region):
    """A continuous region.

    Args:
        where: A condition that cuts it, such as `"x + z <= 1"`.
        factors: For each, a tuple `(low, high)` for a range, or a list of discrete levels.

    Example:
        >>> cd.Problem("x + I(x**2)", cd.Box(x=(10, 20))).solve().table.x.round(3).tolist()
        [10.0, 15.0, 20.0]
    """

    def __init__(self, /, *, where: str | None = None, **factors: RangeOrLevels) -> None:
        if not any(map(is_range, factors.values())):
            raise DesignError(
                "A region needs a continuous factor, given as a tuple (low, high). "
                "Lists are discrete levels: use a Grid if all factors are discrete."
            )
        super().__init__(factors, where)
        if not self.span.all():
            name = self.continuous[int(self.span.argmin())]
            raise DesignError(f"The range of `{name}` has no width. Give a fixed value as a list.")


class Mixture(Region):
    """Components that sum to 1, or to another total.

    Args:
        process: A Box of continuous factors that are not components.
        where: A condition that cuts the region.
        factors: A tuple `(low, high)` for each component, a number for a fixed component, or a
            list for a discrete factor. The number `total` is the components' sum.

    Example:
        >>> blends = cd.Mixture(a=(0, 1), b=(0, 1), c=(0.2, 1))
        >>> len(cd.Problem("0 + a + b + c", blends).solve().table)
        3
    """

    def __init__(
        self,
        process: Box | None = None,
        /,
        *,
        where: str | None = None,
        **factors: RangeOrLevels | float,
    ) -> None:
        total = 1.0
        if isinstance(factors.get("total"), numbers.Real | str):
            total = number(factors.pop("total"), "total", above=0)
        if sum(map(is_range, factors.values())) < 2:
            raise DesignError("A Mixture needs at least two components, each a tuple (low, high).")
        stated = {name: _fixed_as_range(name, value) for name, value in factors.items()}
        components = [name for name, value in stated.items() if is_range(value)]
        for name in components:
            low, high = checked_range(name, stated[name])
            if low < 0 or high > total:
                other = " For another sum, give total=." if total == 1 and low >= 0 else ""
                raise DesignError(
                    f"`{name}` is a {'proportion' if total == 1 else 'component'}: its range must "
                    f"lie within (0, {total:g}).{other}"
                )
        if process is not None:
            if not isinstance(process, Box) or set(process.names) & set(stated):
                raise DesignError("The process factors must be a Box with names of its own.")
            stated |= process.factors
            where = " and ".join(f"({w})" for w in (where, process.where) if w) or None
        super().__init__(stated, where, components, total)


def _fixed_as_range(name: str, value: RangeOrLevels | float) -> RangeOrLevels:
    if isinstance(value, numbers.Real):
        return (amount := number(value, f"The fixed component `{name}`"), amount)
    return cast(RangeOrLevels, value)
