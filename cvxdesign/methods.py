"""What a `method` of `solve` is, and the production ones."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

from .checks import choice
from .errors import DesignError
from .formulation import Formulation
from .running import Clock
from .solvers.conic_solvers import SOLVERS
from .solvers.engine import Engine
from .solvers.solution import Solution


class Method(ABC):
    """A way to solve a convex problem. The certificate is made from its Solution, elsewhere."""

    name: ClassVar[str]

    @abstractmethod
    def _solve(self, problem: Formulation, tol: float, clock: Clock) -> Solution:
        """Solve on a list of candidates."""

    def _solve_on_region(self, problem: Formulation, tol: float, clock: Clock) -> Solution:
        raise self._needs("a finite space, such as a Grid", problem)

    def _needs(self, what: str, problem: Formulation) -> DesignError:
        return DesignError(
            f"The {self.name} method needs {what}, which this problem with criterion "
            f"{problem.criterion!r} does not have. Use 'auto'."
        )


class Auto(Method):
    """Newton steps where they apply, and the conic program otherwise or when they stall."""

    name = "auto"

    def _solve(self, problem: Formulation, tol: float, clock: Clock) -> Solution:
        return problem.optimise(Engine(self.name), tol, clock)

    _solve_on_region = _solve


class Newton(Auto):
    """Newton steps alone."""

    name = "newton"


@dataclass(frozen=True)
class Conic(Method):
    """The conic program, solved by cvxpy on a working set.

    Args:
        solver: "CLARABEL", "SCS" or "MOSEK". By default the first two back each other up.
    """

    solver: Literal["CLARABEL", "SCS", "MOSEK"] | str | None = None
    name = "conic"

    def __post_init__(self) -> None:
        if self.solver is not None:
            choice(str(self.solver).upper(), "solver", SOLVERS)

    def _solve(self, problem: Formulation, tol: float, clock: Clock) -> Solution:
        engine = Engine(self.name, self.solver and self.solver.upper())
        return replace(problem.optimise(engine, tol, clock), method=self.name)

    _solve_on_region = _solve
