"""Algorithm 1 of Atwood (1980), for criteria whose optimum may be singular."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from ..certificates.bounds import bound_over_space
from ..certificates.dual import Dual
from ..checks import Array, choice, distribution, number, real_array, whole
from ..errors import DesignError, NotEstimableError
from ..formulation import Formulation
from ..information.continuum import Continuum
from ..running import Clock
from ..solvers.engine import Engine
from ..solvers.merging import consolidated, continuum_of
from ..solvers.region_search import with_proof
from ..solvers.solution import Solution
from ..tables import as_table, in_pandas, is_table, spare_name
from .loop import Iterative, Update, iterate
from .safeguards import Safeguards
from .simplex import SimplexObjective
from .sliding import Sliding

Increment: TypeAlias = Literal["vertex", "gradient", "conjugate", "quadratic", "diagonal"]

# On a region each update searches for a peak, so there are never more than this.
_MOST_ON_REGION = 2000


@dataclass(frozen=True, eq=False)
class Atwood(Iterative):
    """Algorithm 1 of Atwood (1980), with the paper's constants as arguments.

    Args:
        increment: "vertex", "gradient", "conjugate", "quadratic" or "diagonal" (section 3).
        slide: On a region the points move in a "separate" step, or "together" with the weights.
        inner: How often step 3 may repeat the increment on the support.
        epsilon1: The share of the steepest slope that a step must realise (2.4).
        epsilon2: The share of it that a direction must have (2.3).
        epsilon3: How far step 3 may shrink M towards singularity, in all (2.6).
        a1: The share of the best gain that a step must reach (2.5). Ours always take the best.
        a2: The length of a step towards a singular matrix.
        start: A weight for each candidate, or on a region a table of points.
        max_iterations: The most updates.
    """

    increment: Increment | str = "quadratic"
    slide: Literal["separate", "together"] | str = "separate"
    inner: int = 5
    epsilon1: float = 1e-6
    epsilon2: float = 1e-3
    epsilon3: float = 1e-12
    a1: float = 0.5
    a2: float = 0.9
    max_iterations: int = field(default=20_000, kw_only=True)
    name = "atwood"

    def __post_init__(self) -> None:
        super().__post_init__()
        choice(self.increment, "increment", get_args(Increment))
        choice(self.slide, "slide", ["separate", "together"])
        whole(self.inner, "inner", 0)
        for name in ("epsilon1", "epsilon2", "epsilon3", "a1", "a2"):
            number(getattr(self, name), name, above=0, below=1)
        number(self.epsilon2, "epsilon2", above=self.epsilon1)

    def _default_start(self, objective: SimplexObjective) -> Array:
        return objective.few_points()

    def _update(self, objective: SimplexObjective, start: Array) -> Update:
        guard = Safeguards(
            objective,
            self.increment,
            self.epsilon1,
            self.epsilon2,
            self.a1,
            self.a2,
            -math.log(self.epsilon3),
        )
        rounds = 0 if self.increment == "vertex" else int(self.inner)

        def update(w: Array, value: float, d: Array) -> Array:
            if not isinstance(objective, Sliding):
                # Steps 1 to 3 touch only the support and the best point.
                index = np.union1d(np.flatnonzero(w > 0), [d.argmax()])
                if (part := objective.restricted(index)) is None:
                    return guard.step_three(guard.step_one(w, d), rounds)
                guard.objective, guard.last, result = part, None, np.zeros_like(w)
                result[index] = guard.step_three(guard.step_one(w[index], d[index]), rounds)
                return result
            moved = objective.together(w, d, guard) if self.slide == "together" else None
            if moved is None:
                moved = objective.slide(guard.step_three(guard.step_one(w, d), rounds), guard)
            return objective.with_peak(moved)

        return update

    def _solve_on_region(self, problem: Formulation, tol: float, clock: Clock) -> Solution:
        task, continuum = problem.solved_as, continuum_of(problem.task)
        if task.fixed is not None:
            raise self._needs("a finite space if there is existing information", problem)
        if problem.constraints or not task.objective.smooth:
            raise DesignError("The atwood method needs a smooth criterion and no constraints.")
        points, w = self._first_points(continuum)
        objective = Sliding(task.objective, continuum, points)
        if objective.regularity(w) == -math.inf:
            raise NotEstimableError(
                "The start is singular. Algorithm 1 needs more distinct points."
            )
        w = objective.with_peak(w)
        latest, update = [w], self._update(objective, w)
        limit = min(int(self.max_iterations), _MOST_ON_REGION)

        def tracked(w: Array, value: float, d: Array) -> Array:
            latest[0] = update(w, value, d)
            return latest[0]

        # The iteration is monotonic, and only its last weights match the points as they now stand.
        last = iterate(objective, w, tracked, tol, limit, clock)
        w = latest[0]
        log_value, plane = task.objective.slope(objective.root(objective.matrix(w)))
        log_upper = bound_over_space(task, Dual(plane), objective.points)
        found = Solution(objective.points[w > 0], w[w > 0], log_value, Dual(plane), log_upper)
        found = with_proof(task, found, tol)[0]
        if not last.stopped:
            found = consolidated(task, found, Engine(), tol, clock)
        return problem.translated(replace(found, stopped=last.stopped))

    def _first_points(self, continuum: Continuum) -> tuple[Array, Array]:
        region = continuum.region
        if self.start is None:
            points = region.cloud[continuum.spanning]
            return points, np.full(len(points), 1 / len(points))
        table = in_pandas(self.start)
        if not is_table(table):
            values = real_array(table, "start", [1, 2])
            if values.size != len(values) * len(region.names):
                raise DesignError(
                    f"On a region, start needs a row of {len(region.names)} settings "
                    "for each point."
                )
            table = pd.DataFrame(values.reshape(len(values), -1), columns=region.names)
        table = as_table(table, "start")
        weights = table.get(spare_name("weight", region.names), np.ones(len(table)))
        return region.locate(table), distribution(weights, "The start's weights")
