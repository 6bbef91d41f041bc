"""What a `method` of `solve` is, and the production ones."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

from .checks import Array, choice
from .formulation import Formulation
from .nonconvex import multistart
from .running import Clock
from .solvers.conic_solvers import SOLVERS
from .solvers.engine import Engine
from .solvers.solution import Solution


@dataclass(frozen=True)
class Outcome:
    """What a method found: a Solution if the problem is convex, and otherwise just the weights.

    `reason` says why it stopped, in case that was short of the tolerance. `extras` are further
    fields of the Design.
    """

    found: Solution | Array
    method: str
    reason: str = "it could make no further progress"
    extras: dict[str, Any] = field(default_factory=dict)


class Method(ABC):
    """A way to solve a problem. The certificate is made from its Outcome, elsewhere."""

    name: ClassVar[str]

    @abstractmethod
    def _run(self, problem: Formulation, tol: float, clock: Clock) -> Outcome: ...


class Auto(Method):
    """Newton steps where they apply, and the conic program otherwise or when they stall."""

    name = "auto"

    def _run(self, problem: Formulation, tol: float, clock: Clock) -> Outcome:
        if problem.program:
            labels = [repr(equality) for equality in problem.equalities]
            return Outcome(
                multistart.solve(problem.program, labels, tol, clock), "multistart newton"
            )
        solution = problem.optimise(Engine(self.name), tol, clock)
        return Outcome(solution, solution.method)


class Newton(Auto):
    name = "newton"


@dataclass(frozen=True)
class Conic(Method):
    """cvxpy on a working set. With no `solver`, Clarabel and SCS back each other up."""

    solver: str | None = None
    name = "conic"

    def __post_init__(self) -> None:
        if self.solver is not None:
            choice(str(self.solver).upper(), "solver", SOLVERS)

    def _run(self, problem: Formulation, tol: float, clock: Clock) -> Outcome:
        problem.require_convex("The conic method")
        engine = Engine("conic", self.solver and self.solver.upper())
        return Outcome(problem.optimise(engine, tol, clock), self.name)
