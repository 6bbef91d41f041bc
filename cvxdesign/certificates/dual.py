"""What a solver offers as proof."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..checks import Array
from ..criteria.objective import Plane, joint_root
from ..information.basis import Basis


@dataclass(frozen=True)
class Dual:
    """A plane above the objective, and what the constraints add to it.

    There is a plane above each floor, and a price for each linear row. `cut` is a pair (a, b)
    with a @ w <= b for all weights that the user's callables allow.
    """

    plane: Plane
    floors: list[Plane] = field(default_factory=list)
    prices: Array = field(default_factory=lambda: np.zeros(0))
    cut: tuple[Array, float] | None = None
    # The solver's duals for each callable's constraints. They are reported, but prove nothing.
    custom: list[list[Array]] = field(default_factory=list)

    def root(self, T: int) -> Array:
        """(T, m, q): at each prior point, a root of the sum of all the planes' matrices."""
        return joint_root([self.plane, *self.floors], T)


# The dual of a solution that comes with no proof.
NO_DUAL = Dual(Plane([], -math.inf))


def user_matrices(plane: Plane, basis: Basis) -> Array:
    """A plane's N, or its stack of them, in the user's parameters."""
    stack: list[Array] = []
    for prior_points, root in plane.terms:
        full = np.zeros((len(basis.scale), *root.shape[1:]), dtype=root.dtype)
        full[prior_points] = root
        lifted = basis.lift(full)[prior_points]
        with np.errstate(over="ignore", invalid="ignore"):
            stack.extend((lifted @ lifted.swapaxes(1, 2)).real)
    return stack[0] if len(stack) == 1 else np.array(stack)
