"""The number of runs that gives every term some power.

Each plan, scaled up or down, predicts the size to try next, until a size that falls short is next
to one that does not. Power is not monotone in the runs, so a few smaller sizes are then tried too.
"""

import bisect
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .checks import number, whole
from .errors import DesignError, InfeasibleError, NotEstimableError
from .judging.judge import Judge, formula_of
from .judging.power import checked_test
from .layout import MAX_STRATIFIED_RUNS
from .results.plan import Plan
from .running import Clock, floor6
from .runs import experiment
from .statement import Statement
from .stratum import StrataLike, Stratum, as_strata

# The search ends after so many sizes in a row fall short. Two-level plans are best at every fourth.
_PATIENCE = 4
# A small plan predicts poorly, so the next is at most so many times as large.
_MOST_GROWTH = 8
# No larger plan is so many times as efficient as a small one for the same criterion.
_HOPELESS = 20
# One size may take this share of the time that is left.
_TIME_SHARE = 0.25
# More runs than this in a group add next to nothing for its hard factors.
_LARGEST_GROUP = 50


class Goal(NamedTuple):
    power: float
    effect: float
    sigma: float
    alpha: float

    @classmethod
    def checked(cls, power: float, effect: float, sigma: float, alpha: float) -> "Goal":
        checked_test(number(effect, "effect", above=0), sigma, alpha)
        return cls(number(power, "power", above=0, below=1), *map(float, (effect, sigma, alpha)))

    def __str__(self) -> str:
        return "power {:g} (effect {:g}, sigma {:g}, alpha {:g})".format(*self)


@dataclass(frozen=True)
class _Trial:
    """A plan of so many new `runs`, and its judge."""

    runs: int
    plan: Plan
    judge: Judge
    goal: Goal

    def powers(self, runs: int) -> pd.Series:
        """If it kept its proportions. A term with no test has none."""
        return self.judge.term_power(*self.goal[1:], self.judge.total - self.runs + runs).fillna(0)

    def suffices(self, runs: int) -> bool:
        return bool(self.powers(runs).min() >= self.goal.power)

    @functools.cached_property
    def passes(self) -> bool:
        return self.suffices(self.runs)

    @property
    def predicts(self) -> bool:
        """Whether every term would have a test at some size."""
        return bool(self.powers(_HOPELESS * self.runs).all())

    @property
    def weakest(self) -> str:
        powers = self.powers(self.runs)
        has = f"has {floor6(powers.min())}" if powers.all() else "has no test"
        return f"`{powers.idxmin()}` {has}"


class Growth:
    """How strata follow the runs: a number of groups stays, and groups of a given size multiply."""

    def __init__(self, strata: StrataLike | None, group_size: int | Sequence[int] | None) -> None:
        self._strata = as_strata(strata)
        growing = [stratum.name for stratum in self._strata if stratum.groups is None]
        given = [] if group_size is None else np.ravel(group_size).tolist()
        if len(given) != len(growing) or any(isinstance(s.groups, tuple) for s in self._strata):
            raise DesignError(
                "For runs_for, each stratum needs either a number of groups, which then grow, or "
                "no groups and an entry in group_size=, and then there are more of them."
            )
        self._sizes = {name: whole(size, "group_size") for name, size in zip(growing, given)}
        self._fixed = [s.groups for s in self._strata if isinstance(s.groups, int)]

    def counts(self, least: int, most: int) -> range:
        """The numbers of runs that make equal groups."""
        stride = math.lcm(*self._sizes.values(), *self._fixed)
        if self._strata:
            most = min(most, MAX_STRATIFIED_RUNS, *(_LARGEST_GROUP * n for n in self._fixed))
        return range(-(-least // stride) * stride, most + 1, stride)

    def at(self, runs: int) -> list[Stratum]:
        return [
            Stratum(s.factors, s.groups or runs // self._sizes[s.name], s.ratio, s.name)
            for s in self._strata
        ]


def smallest_plan(
    statement: Statement,
    goal: Goal,
    counts: Sequence[int],
    plan_for: Callable[[int, float], Plan],
    capped: bool,
    clock: Clock,
) -> Plan:
    """`counts` are the admissible numbers of runs, rising. `plan_for` takes one, and seconds.

    If the runs are `capped`, a size that is infeasible is too large.
    """
    model = formula_of(statement.model)
    if not model.factors:
        raise DesignError("The model has no term beside the intercept, so there is no test.")
    if not counts:
        raise DesignError("max_runs leaves no run to choose. Raise it.")
    tried: dict[int, _Trial | DesignError] = {}

    def attempt(at: int) -> _Trial | DesignError:
        if at not in tried:
            try:
                plan = plan_for(counts[at], max(clock.remaining, 0) * _TIME_SHARE)
                kind, new, old = statement.for_table(plan, None, "The plan")
                judge = Judge(experiment(kind.formulation, new, old), new, old)
                tried[at] = _Trial(counts[at], plan, judge, goal)
            except (NotEstimableError, InfeasibleError) as error:
                tried[at] = error
        return tried[at]

    first = bisect.bisect_left(counts, counts[0] + len(model.names))
    at = _bracket(counts, min(first, len(counts) - 1), attempt, capped, clock)
    while passing := [k for k, trial in tried.items() if _passes(trial)]:
        at = min(at, min(passing)) - 1
        if at < max(min(passing) - _PATIENCE, 0) or clock.expired:
            return _announced(tried[min(passing)], clock)
        attempt(at)
    raise _failure(goal, counts[-1], [tried[k] for k in sorted(tried)])


def _passes(trial: _Trial | DesignError) -> bool:
    return isinstance(trial, _Trial) and trial.passes


def _bracket(
    counts: Sequence[int],
    at: int,
    attempt: Callable[[int], _Trial | DesignError],
    capped: bool,
    clock: Clock,
) -> int:
    """The position of a size that passes or is too large, just above one that falls short.

    The least step doubles while the moves keep their direction, so poor predictions cost little.
    """
    low, high, stride, found = -1, len(counts), 0, False
    while True:
        trial = attempt(at)
        found = found or _passes(trial)
        if _passes(trial) or (capped and isinstance(trial, InfeasibleError)):
            high, stride = at, min(2 * stride, -1)
        else:
            low, stride = at, max(2 * stride, 1)
        if high - low == 1 or (found and clock.expired):
            return high
        if isinstance(trial, _Trial) and trial.predicts:
            if trial.plan.existing is None and not trial.suffices(_HOPELESS * counts[-1]):
                return high
            guess = bisect.bisect_left(counts, True, key=trial.suffices)
            guess = max(guess, at + stride) if stride > 0 else min(guess, at + stride)
        else:
            guess = bisect.bisect_left(counts, 2 * counts[at])
        guess = min(guess, bisect.bisect_left(counts, _MOST_GROWTH * counts[at]), len(counts) - 1)
        at = guess if low < guess < high else (low + high) // 2


def _announced(trial: _Trial | DesignError, clock: Clock) -> Plan:
    assert isinstance(trial, _Trial)
    hurried = " within the time limit" if clock.expired else ""
    line = (
        f"The smallest plan found{hurried} in which every term has {trial.goal}: {trial.weakest}."
    )
    cut_short = trial.plan.cut_short or clock.expired
    return replace(trial.plan, cut_short=cut_short, _summary=[*trial.plan._summary, line])


def _failure(goal: Goal, most: int, tried: list[_Trial | DesignError]) -> DesignError:
    if not (made := [trial for trial in tried if isinstance(trial, _Trial)]):
        assert isinstance(tried[-1], DesignError)
        return tried[-1]
    last = made[-1]
    if last is not tried[-1]:
        advice = str(tried[tried.index(last) + 1])
    elif last.plan.strata:
        advice = (
            "Hard factors gain from more groups, not from larger ones, which a small group_size= "
            f"gives. Strata take up to {MAX_STRATIFIED_RUNS:,} runs."
        )
    elif last.predicts:
        advice = "Raise max_runs or the effect, or use a criterion that covers every term."
    else:
        advice = "Use a criterion and a space that estimate every term, or drop that one."
    return DesignError(
        f"No plan of up to {most:,} runs was found in which every term has {goal}. With "
        f"{last.runs:,} runs, {last.weakest}. {advice}"
    )
