"""Whether to scan a space for a bound, or to rely on the model's structure."""

import math
from typing import NamedTuple

from .ceiling import Ceiling
from .formulation import Formulation
from .spaces.regions import Region
from .spaces.unlisted import Unlisted, stated_factors

# With fewer factors the optimal proportions are quick to find, and a good start for a plan.
_MANY_FACTORS = 5
# A bound within this gap is not worth the minute that a region's optimum may take.
_NEAR = 0.05
# A number in a scan takes about so many seconds, and twice that with so many parameters.
_SECONDS_PER_NUMBER, _DOUBLING = 2e-8, 200
# A plan makes about so many scans. One that takes less than these seconds hardly overruns a limit.
_SCANS, _BRIEF = 20, 0.1
# A search of a region with many continuous factors takes about this long before it can stop.
_REGION_SECONDS = 0.3
# Why there is no bound, where scans are `too_slow`.
NO_TIME_TO_SCAN = "a scan would take longer than the time limit"


class _Size(NamedTuple):
    """The numbers in a grid's rows, the parameters, and a region's continuous factors."""

    numbers: float
    parameters: int
    ranges: int


# An optimum is costly from any of the first sizes, and takes minutes from any of the second.
_COSTLY, _VERY_COSTLY = _Size(1e6, 34, 5), _Size(1.5e8, 80, 9)


def is_costly(problem: Formulation, very: bool = False) -> bool:
    """Whether the optimal proportions are, on a space that can do without them."""
    space = problem.model.space
    if isinstance(space, Unlisted):
        return True
    many_factors = stated_factors(space) is not None and len(space.names) >= _MANY_FACTORS
    if not many_factors or problem.task.limits.per_candidate:
        return False
    size = _VERY_COSTLY if very else _COSTLY
    large = (
        space.dimension >= size.ranges
        if isinstance(space, Region)
        else _numbers(problem) > size.numbers
    )
    return large or len(problem.model.names) >= size.parameters


def structure_suffices(problem: Formulation, ceiling: Ceiling) -> bool:
    """A sharp bound replaces a costly scan, and any bound a very costly one."""
    if ceiling.log_upper == math.inf:
        return isinstance(problem.model.space, Unlisted)
    slow_region = (
        isinstance(problem.model.space, Region) and len(problem.model.names) >= _COSTLY.parameters
    )
    good_enough = ceiling.sharp or (slow_region and ceiling.gap < _NEAR)
    return is_costly(problem, very=not good_enough)


def too_slow(problem: Formulation, seconds: float) -> bool:
    """Whether scans, which the clock cannot stop, would use up a time limit."""
    space, m = problem.model.space, len(problem.model.names)
    if isinstance(space, Unlisted):
        return False
    scan = _numbers(problem) * _SECONDS_PER_NUMBER * (1 + m / _DOUBLING)
    if isinstance(space, Region):
        scan = _REGION_SECONDS if space.dimension >= _VERY_COSTLY.ranges else 0
    return scan > _BRIEF and _SCANS * scan > seconds


def _numbers(problem: Formulation) -> int:
    return problem.task.candidates.size * problem.task.candidates.source.width
