"""Whether to scan a space for a bound, or to rely on the model's structure."""

import math

from .ceiling import Ceiling
from .formulation import Formulation
from .spaces.regions import Region
from .spaces.unlisted import Unlisted, stated_factors

# With fewer factors the optimal proportions are quick to find, and a good start for a plan.
_MANY_FACTORS = 5
# An optimum is costly from the first of each pair, and takes minutes from the second: the numbers
# in a grid's rows, the parameters, and the continuous factors.
_NUMBERS, _PARAMETERS, _RANGES = (1e6, 1.5e8), (34, 80), (5, 9)
# A bound within this gap is not worth the minute that a region's optimum may take.
_NEAR = 0.05
# A number in a scan takes about so many seconds, and twice that with so many parameters.
_SECONDS_PER_NUMBER, _DOUBLING = 2e-8, 200
# A plan makes about so many scans. One that takes less than these seconds hardly overruns a limit.
_SCANS, _BRIEF = 20, 0.1
# A search of a region with many continuous factors takes about this long before it can stop.
_REGION_SECONDS = 0.3


def is_costly(problem: Formulation, very: bool = False) -> bool:
    """Whether the optimal proportions are, on a space that can do without them."""
    space = problem.model.space
    if isinstance(space, Unlisted):
        return True
    if (
        stated_factors(space) is None
        or len(space.names) < _MANY_FACTORS
        or problem.task.limits.per_candidate
    ):
        return False
    large = (
        space.dimension >= _RANGES[very]
        if isinstance(space, Region)
        else _numbers(problem) > _NUMBERS[very]
    )
    return large or len(problem.model.names) >= _PARAMETERS[very]


def structure_suffices(problem: Formulation, ceiling: Ceiling) -> bool:
    """A sharp bound replaces a costly scan, and any bound a very costly one."""
    if ceiling.log_upper == math.inf:
        return isinstance(problem.model.space, Unlisted)
    slow_region = (
        isinstance(problem.model.space, Region) and len(problem.model.names) >= _PARAMETERS[0]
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
        scan = _REGION_SECONDS if space.dimension >= _RANGES[1] else 0
    return scan > _BRIEF and _SCANS * scan > seconds


def _numbers(problem: Formulation) -> int:
    return problem.task.candidates.size * problem.task.candidates.source.width
