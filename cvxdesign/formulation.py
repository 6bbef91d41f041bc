"""A convex problem as the methods see it: the user's terms, bound into a Task."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .certificates.bounds import kiefer_wolfowitz_bound
from .certificates.dual import Dual
from .certificates.efficiency import certificate_for
from .checks import Array
from .constraints.convex import EfficiencyAtLeast
from .constraints.limits import floors, linear_limits
from .criteria.combined import Level
from .criteria.context import Context
from .criteria.family import Criterion, determinant_of_span
from .criteria.objective import Objective
from .criteria.prediction import GOptimal
from .errors import NotEstimableError, warn
from .information.basis import Basis
from .information.candidates import Candidates
from .models.base import Model
from .results.certificate import Certificate
from .running import Clock, running
from .solvers import convex
from .solvers.convex import Search
from .solvers.engine import Engine
from .solvers.solution import Solution
from .task import Task

# The gap of an optimum that other designs are judged by, well inside the default tolerance.
_REFERENCE_TOL = 2e-8
# Such an optimum counts as proved if the proof widens its gap by no more than this.
_PROVED_LEVEL = 2e-7
# Rounding in a precision matters beyond this share of M, a tenth of what a plan's proof allows.
_IMPRECISE = 1e-8
# Errors are measured at only some settings, and others may have this many times as much.
_MARGIN = 2


class Formulation:
    """`task` maximises the criterion under the convex `constraints` and the `implied` floors.

    `search` is the loop that solves a task on these candidates. `solved_as` is `task`, or an
    easier one with the same optima. What the model already knows is the task's fixed information.
    """

    def __init__(
        self,
        model: Model,
        candidates: Candidates,
        search: Search,
        criterion: Criterion,
        constraints: Sequence[object] = (),
        implied: Sequence[EfficiencyAtLeast] = (),
    ) -> None:
        self._candidates, known, fixed = candidates, model.known, None
        if (rows := known.rows) is not None:
            candidates = candidates.beside(rows)
            fixed = candidates.basis.fixed(rows / math.sqrt(known.share))
        if known.precision is not None and candidates.basis.rank:
            _allow_for_rounding(candidates.basis, known.precision, known.error)
        # Whether rounding in a prior precision is large enough to change an answer.
        self.imprecise = candidates.basis.uncertainty > _IMPRECISE
        self.row_error = _row_error(model, candidates.basis)
        candidates = candidates.allowing_for(self.row_error) if self.row_error else candidates
        if not candidates.basis.rank:
            raise NotEstimableError(
                "Some point of the prior or the whole model carries no information at all."
                if len(model.prior) > 1
                else "Every row of the model is zero, so nothing can be estimated."
            )
        self.model, self.search = model, search
        self.criterion, self.constraints = criterion, constraints
        self._optima: dict[tuple[object, ...], Level] = {}
        every_point = np.arange(len(model.prior))
        self.context = Context(model, candidates, candidates.basis, every_point, self._optimum)
        seen = self.context.for_share(known.share)
        limits, objective = linear_limits(constraints, candidates.size), criterion._bind(seen)
        limits = replace(limits, floors=floors([*constraints, *implied], seen))
        if candidates.basis.doubtful:
            warn(
                f"The model is taken to have rank {candidates.basis.rank}, but its columns may "
                "be only nearly dependent, and then no bound holds. Centre and scale the factors.",
                UserWarning,
            )
        self.task = self.solved_as = Task(objective, candidates, limits, fixed)
        if self._g_is_d():
            self.solved_as = replace(self.task, objective=determinant_of_span(self.context))

    def _g_is_d(self) -> bool:
        """Kiefer and Wolfowitz: G and D then share their optima, and G's best value is 1."""
        model = self.model
        one_variance = model.constant_variance and len(model.prior) == 1
        one_response = model.responses == 1 or not model.has_responses
        is_g = isinstance(self.criterion, GOptimal)
        return (
            is_g
            and one_variance
            and one_response
            and not self.constraints
            and self.task.fixed is None
        )

    def unconstrained(self, criterion: Criterion) -> "Formulation":
        """The same model and space, with this criterion alone."""
        return type(self)(self.model, self._candidates, self.search, criterion)

    def objective_in(self, context: Context) -> Objective:
        """The criterion in other coordinates."""
        same = context is self.context and self.model.known.share == 1
        return self.task.objective if same else self.criterion._bind(context)

    def optimise(self, engine: Engine, tol: float, clock: Clock) -> Solution:
        """The optimum of `task`."""
        return self.translated(convex.solve(self.search, self.solved_as, engine, tol, clock))

    @functools.cached_property
    def best(self) -> Solution:
        """The optimum of `task`, tight enough to judge other designs by."""
        with running() as clock:
            return self.optimise(Engine(), _REFERENCE_TOL, clock)

    def translated(self, solution: Solution) -> Solution:
        """A solution of `solved_as`, as one of `task`."""
        if self.solved_as is self.task:
            return solution
        factor = self.task.factor(solution.support, solution.weights)
        log_value, dual = self.task.log_value(factor), solution.dual
        if log_value > -math.inf:
            dual = Dual(self.solved_as.objective.slope(factor.root)[1])
        log_upper = kiefer_wolfowitz_bound(self.task)
        return replace(
            solution, log_value=log_value, dual=dual, log_upper=log_upper, log_proved=log_upper
        )

    def _optimum(self, criterion: Criterion, prior_points: Array) -> Level:
        key = (criterion, *prior_points.tolist())
        if key not in self._optima:
            model, rows = self.model.knowing(self.model.known.before_any_run()), self._candidates
            if self.row_error > _PROVED_LEVEL:
                # In an optimum, so large a charge would put floors out of reach and tilt a maximin.
                model.row_errors = None
            if len(prior_points) < len(model.prior):
                model = model.at_point(int(prior_points[0]))
                rows = rows.like(model.source(), model.rows_at, model.traced, None, model.noise)
            self._optima[key] = type(self)(model, rows, self.search, criterion)._level()
        return self._optima[key]

    def _level(self) -> Level:
        """Where the optimum's log value lies."""
        best, task = self.best, self.task
        design = best.support, best.weights
        searched = Level(best.log_value, max(best.log_upper, best.log_value), False, design)
        if (high := max(self.log_proved(best), searched.high)) == math.inf:
            return searched
        low = best.log_value - task.objective.doubt(task.factor(best.support, best.weights))
        return Level(low, high, True, design) if high - low < best.gap + _PROVED_LEVEL else searched

    @property
    def exactly_known(self) -> bool:
        """Whether the criterion rests neither on differences nor on optima that were searched."""
        levels = all(level.proved for level in self._optima.values())
        return levels and not self.model.approximation and not self.imprecise

    @property
    def charge(self) -> float:
        """What errors in the rows cost an efficiency: once in the value, and once in the bound."""
        return 2 * self.row_error

    def log_proved(self, solution: Solution) -> float:
        """The log of an upper bound that rests neither on a search nor on differences."""
        if not self.exactly_known:
            return math.inf
        return solution.log_upper if self.task.candidates.exhaustive else solution.log_proved

    def checked_over(self, proved: bool) -> str:
        """What a bound covers, in a certificate's words."""
        scope = self.task.candidates.scope(proved)
        if self.constraints:
            scope += " under the constraints"
        if (basis := self.task.candidates.basis).doubtful:
            scope += f", if the model's rank is really {basis.rank}"
        if self.model.approximation == "differences":
            scope += ", with the model's derivatives taken numerically"
        elif self.model.approximation:
            scope += f", with the model's rows from {self.model.approximation}"
        if self.row_error and self.model.approximation:
            scope += f", less an estimate of that error ({self.charge:.0e})"
        if self.imprecise:
            scope += ", with an estimate for the rounding in the precision"
        if self.task.objective.signed:
            scope += ", with the expression bounded by a conic solver's dual"
        return scope

    @property
    def rests_on(self) -> str:
        """What a bound relies on, if it is not proved."""
        if self.imprecise:
            return "an estimate"
        if self.task.candidates.exhaustive:
            return self.model.approximation or "differences"
        integrated = self.model.approximation == "a numerical integration"
        return f"a search and {self.model.approximation}" if integrated else "a search"

    def certificate(self, solution: Solution, tol: float) -> Certificate:
        proof = solution.dual, solution.log_upper, self.log_proved(solution)
        return certificate_for(
            self.task,
            solution.support,
            solution.weights,
            *proof,
            tol,
            self.checked_over,
            self.rests_on,
        )

    def value_line(self, value: float) -> str:
        """The criterion, its value, and the familiar form of that."""
        T, figure = len(self.model.prior), ""
        if 0 < value < math.inf:
            figure = self.criterion._figure(math.log(value), self.task.objective, self.context)
        prior = f", over {T} prior points" if T > 1 else ""
        line = f"criterion {self.criterion!r}{prior}: value {value:.7g}"
        return f"{line} ({figure})" if figure else line


def _row_error(model: Model, basis: Basis) -> float:
    """The share of a value or a score that the errors measured in the rows may make up.

    A whitened row that moves by e changes either by about 2e, at a design as good as the uniform.
    """
    if model.row_errors is None or not basis.rank:
        return 0.0
    lengths = (basis.whiten(model.row_errors) ** 2).sum(axis=(2, 3))
    return _MARGIN * 2 * math.sqrt(lengths.max(initial=0))


def _allow_for_rounding(basis: Basis, precision: Array, error: float) -> None:
    """A matrix keeps half the digits of its rows, so its weakest direction may have none left."""
    sizes = np.linalg.norm(precision, axis=1)[:, :, None]
    lifted = sizes * basis.lift(np.eye(basis.rank)[None])
    basis.allow_for(error * float(np.linalg.norm(lifted, 2, axis=(1, 2)).max()) ** 2)
    if basis.uncertainty > _IMPRECISE:
        warn(
            "The precision is so ill-conditioned that rounding in it can change M by a share of "
            f"{basis.uncertainty:.1g}. Bounds are lowered by that, and are not proved. Centre and "
            "scale the factors, or give earlier runs as a table.",
            UserWarning,
        )
