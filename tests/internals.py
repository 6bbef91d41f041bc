"""The only place where tests reach below the public names."""

from dataclasses import replace

import numpy as np

from cvxdesign.algorithms import increments
from cvxdesign.algorithms.vertex import exact_steps
from cvxdesign.cli import commands
from cvxdesign.cli.inputs import space_from
from cvxdesign.estimation.homogeneity import cycles
from cvxdesign.information.factor import inverse_root
from cvxdesign.methods import Method
from cvxdesign.nonconvex.lagrangian import Combined
from cvxdesign.running import Clock
from cvxdesign.solvers.solution import Solution
from cvxdesign.spaces.quadrature import quadrature

__all__ = ["Clock", "commands", "cycles", "exact_steps", "increments", "quadrature", "space_from"]


def criterion_derivatives(problem):
    """From weights to the log value, its gradient and its Hessian."""
    task = problem._kind.formulation.task
    rows = task.candidates.all_rows("A test")
    return lambda w: task.objective.curvature(inverse_root(rows, w), rows)


def covariance_derivatives(problem):
    """From weights to minus the squared covariances, their gradient and their Hessian."""
    program = problem._kind.program
    return lambda w: program.pieces[0](program.root(program.rows, w), program.rows, True)


def g_and_q(problem, q, combine):
    """The objective of the thesis's method for an equality."""
    return Combined(problem._kind.program, q, combine)


def offering(weights, with_dual=False):
    """A method that returns these weights, bare or beside the optimum's proof."""

    class Offer(Method):
        name = "offer"

        def _solve(self, problem, tol, clock):
            bare = Solution.from_weights(np.array(weights, dtype=float))
            proved = replace(problem.best, support=bare.support, weights=bare.weights)
            return proved if with_dual else bare

    return Offer()
