"""The search over changes of one factor in one run, which needs no list of candidates."""

import functools
from collections.abc import Iterable

import numpy as np

from ..checks import Array
from ..spaces.sampling import towards_ends
from .annealing import COOLING, Annealing
from .choices import Choices
from .factor_walks import levels_for, walked
from .goals import is_tuned
from .incumbent import Incumbent
from .starts import constructed, spanning_blends, spanning_settings
from .sweeps import Sweeps

# The work of a search, in units of about a nanosecond. A plan with fewer cells than the second
# figure, runs times factors, gets less by this power of its share.
_WORK, _FULL_CELLS, _POWER = 3.2e9, 320, 3.3
# The least work on a grid, and on a region, where no list holds every plan.
_LEAST_ON_GRID, _LEAST_ON_REGION = 3e7, 6e8
# Walks use the fewest levels that the model needs, and then, for this share of the work, the
# first of these numbers of levels that it can be tabulated on.
_FINE_SHARE, _FINE_LEVELS = 0.25, (21, 11, 5)
# The share of the work for walks, when they can only prepare a start for another criterion.
_START_SHARE = 0.25
# A polish has this share of the full work, and any annealing one whole cooling within the second.
_POLISH_SHARE, _COOLING_SHARE = 0.15, 0.25
# Random starts have these shares of their numbers at the ends of the ranges.
_AT_ENDS = (0.6, 0.85, 1.0)


class FactorSearch:
    """It offers whatever it finds to the incumbent. A plan is a row of coordinates for each run."""

    def __init__(self, best: Incumbent, choices: Choices, rng: np.random.Generator) -> None:
        self.best, self.choices, self.lattice, self.rng = best, choices, choices.lattice, rng
        self.request, self.model = best.request, choices.model
        self.factors = int(self.lattice.varies(self.model.factors).sum())
        self._constructed: list[Array] = []

    @functools.cached_property
    def random_plan(self) -> Array:
        return self.choices.random_plan(self.rng)

    @functools.cached_property
    def _annealing(self) -> Annealing:
        best, choices = self.best, self.choices
        sweeps = Sweeps(best.relaxation, best.any_pool, choices, self.rng)
        return Annealing(best, sweeps, lambda: choices.points(best.runs), self._offer)

    def _offer(self, points: Array) -> None:
        if self.choices.distinct:
            points = self.choices.without_repeats(points, self.random_plan)
        self.best.offer(self.choices.support(points))

    def _offer_start(self, points: Array) -> None:
        """Runs at which the model is undefined give way to the random plan's."""
        self._offer(np.where(self.choices.defined(points)[:, None], points, self.random_plan))

    def start(self) -> None:
        """Offer random plans, with more and more of their numbers at the ends of the ranges."""
        best, plan = self.best, self.random_plan
        self._offer(plan)
        for share in _AT_ENDS if self.lattice.has_interior.any() else ():
            if not best.finished:
                self._offer_start(towards_ends(self.lattice, plan, share, self.rng))
        if not best.valid:
            candidates = best.relaxation.problem.task.candidates
            self._offer_start(spanning_settings(self.choices, candidates, plan, self.rng))

    def construct(self) -> None:
        """Offer the plans that algebra or a mixture's geometry suggests, once."""
        plans: Iterable[Array] = []
        if self._constructed:
            return
        if self.lattice.region.mixed.any():
            basis = self.best.relaxation.problem.context.basis
            plans = [spanning_blends(self.choices, basis, self.random_plan, self.rng)]
        elif self.model.degrees:
            levels = levels_for(self.model, self.lattice)
            plans = constructed(
                self.model, self.lattice, levels, self.request, self.random_plan, self.rng
            )
        for points in plans:
            self._constructed.append(points)
            self._offer_start(points)
            if self.best.optimal:
                return

    @property
    def budget(self) -> float:
        size = min(self.request.runs * self.factors / _FULL_CELLS, 1) ** _POWER
        least = _LEAST_ON_REGION if self.lattice.continuous else _LEAST_ON_GRID
        return self.request.effort * max(size * _WORK, least)

    def search(self, budget: float) -> None:
        """Walks where the model can be tabulated, and annealing unless they are the answer."""
        best, effort = self.best, self.request.effort
        tuned = is_tuned(best.any_pool, self.model)
        has_walked = self._walk(budget if tuned else budget * _START_SHARE, tuned)
        if not (best.finished or (has_walked and tuned and best.valid)):
            least = effort * min(COOLING * self._annealing.sweeps.work, _COOLING_SHARE * _WORK)
            self._annealing.anneal(max(budget * (1 - _START_SHARE), least))

    def _walk(self, budget: float, tuned: bool) -> bool:
        """On coarse levels, and then from the best plans on finer ones. False if they cannot."""
        best, model, lattice = self.best, self.model, self.lattice
        if model.degrees is None or self.request.once is not None or lattice.region.mixed.any():
            return False

        def walk(levels: list[Array], starts: list[Array], share: float) -> list[Array]:
            if best.finished:
                return []
            plans = walked(best, lattice, levels, starts, share * budget, self.rng, self._offer)
            # The walks' order is that of the true values, unless they pursued something else.
            in_order = tuned and not self.choices.distinct
            for points in plans[:1] if in_order or best.finished else plans:
                self._offer(points)
            return plans

        coarse, finest = levels_for(model, lattice), levels_for(model, lattice, _FINE_LEVELS[0])
        fine_share = _FINE_SHARE if sum(map(len, finest)) > sum(map(len, coarse)) else 0
        plans = walk(coarse, [self.choices.points(best.runs), *self._constructed], 1 - fine_share)
        for most in _FINE_LEVELS if fine_share and plans else ():
            if walk(levels_for(model, lattice, most), plans, fine_share):
                break
        return bool(plans)

    def polish(self) -> None:
        if not self.best.finished:
            self._annealing.make_valid()
            self._annealing.polish(_POLISH_SHARE * self.request.effort * _WORK)
