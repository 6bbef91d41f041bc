"""A covariance criterion as an objective for the published algorithms."""

from ..algorithms.objectives import OnRows
from ..checks import Array
from ..tolerances import TINY
from .program import SmoothProgram


class CovarianceObjective(OnRows):
    """Minus the squared covariances, with the raw derivatives of equations (22) and (23)."""

    def __init__(self, program: SmoothProgram) -> None:
        super().__init__(program.rows, program.task.candidates.spanning)
        self.program = program

    def _least(self, w: Array, rows: Array, second: bool) -> tuple[float, Array, Array]:
        root = self.root(self.matrix(w))
        return min((piece(root, rows, second) for piece in self.program.pieces), key=lambda t: t[0])

    def derivatives(self, w: Array) -> tuple[float, Array]:
        return self._least(w, self.rows, False)[:2]

    def hessian(self, w: Array, index: Array) -> Array:
        return self._least(w, self.rows[:, index], True)[2]

    def gap(self, w: Array, value: float, d: Array) -> float:
        """The standardised max F, or the relative miss once the targets are near."""
        gap = float(d.max() - w @ d) / max(-2 * value, TINY)
        if gap < 10:  # near a target, the standardised derivatives grow without bound
            return gap
        return min(gap, self.program.miss(self.program.covariances, self.root(self.matrix(w))))
