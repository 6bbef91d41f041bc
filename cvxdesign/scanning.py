"""Whether to scan a space for a bound, or to rely on the model's structure."""

import math

from .ceiling import Ceiling
from .formulation import Formulation
from .spaces.finite import Grid
from .spaces.regions import Region
from .spaces.unlisted import Unlisted, stated_factors

# With fewer factors the optimal proportions are quick to find, and a good start for a plan.
_MANY_FACTORS = 5
# By the numbers in a grid's rows: where its optimum takes about a second, and one scan several.
_COSTLY, _VERY_COSTLY = 1e6, 1.5e8
# An optimum is costly from the first number of parameters, and takes minutes from the second.
_MANY_PARAMETERS, _VERY_MANY_PARAMETERS = 34, 80
# A region's optimum is very costly from this many continuous factors.
_MANY_RANGES = 9
# A bound within this gap is not worth the minute that a region's optimum would take.
_NEAR = 0.05
# A number in a scan takes about so many seconds, and a plan about so many scans.
_SECONDS_PER_NUMBER, _SCANS = 2e-8, 20


def has_many_factors(problem: Formulation) -> bool:
    space = problem.model.space
    many = len(space.names) >= _MANY_FACTORS and stated_factors(space) is not None
    return isinstance(space, Unlisted) or (many and not problem.task.limits.per_candidate)


def structure_suffices(problem: Formulation, ceiling: Ceiling) -> bool:
    """A sharp bound replaces a costly scan, and any bound a very costly one."""
    space, m = problem.model.space, len(problem.model.names)
    if isinstance(space, Unlisted):
        return True
    if ceiling.log_upper == math.inf or not has_many_factors(problem):
        return False
    if isinstance(space, Region):
        costly, very_costly = space.dimension >= _MANY_FACTORS, space.dimension >= _MANY_RANGES
    else:
        costly, very_costly = _numbers(problem) > _COSTLY, _numbers(problem) > _VERY_COSTLY
    if ceiling.sharp and (costly or m >= _MANY_PARAMETERS):
        return True
    if isinstance(space, Region) and costly and ceiling.gap < _NEAR and m >= _MANY_PARAMETERS:
        return True
    return very_costly or m >= _VERY_MANY_PARAMETERS


def too_slow(problem: Formulation, seconds: float) -> bool:
    """Whether scans, which the clock cannot stop, would use up a time limit."""
    space = problem.model.space
    if isinstance(space, Region):
        work = (space.dimension >= _MANY_RANGES) * _VERY_COSTLY / 10
    else:
        work = _numbers(problem) * isinstance(space, Grid)
    scan = work * _SECONDS_PER_NUMBER * (1 + len(problem.model.names) / 200)
    return scan > 0.1 and _SCANS * scan > seconds


def _numbers(problem: Formulation) -> int:
    return problem.task.candidates.size * problem.task.candidates.source.width
