"""The only place where tests reach below the public names."""

import contextlib
from dataclasses import replace
from unittest import mock

import numpy as np

from cvxdesign.algorithms import increments
from cvxdesign.algorithms.vertex import exact_steps
from cvxdesign.ceiling import ceiling_of
from cvxdesign.certificates.whole_runs import two_level_loss
from cvxdesign.cli import commands
from cvxdesign.cli.factors import factor_from
from cvxdesign.cli.inputs import space_from
from cvxdesign.enclosures.box_bounds import bounds_on
from cvxdesign.enclosures.derivatives import Derivative
from cvxdesign.enclosures.graph import Graph, Unprovable
from cvxdesign.enclosures.tape import Tape
from cvxdesign.estimation.homogeneity import cycles
from cvxdesign.exact.constructions import hadamard, orthogonal_array, regular_fraction
from cvxdesign.exact.strata import planning as strata_planning
from cvxdesign.exact.strata.symmetry import random_order
from cvxdesign.information.factor import inverse_root
from cvxdesign.layout import Layout
from cvxdesign.methods import Method
from cvxdesign.models.ode.stack import Stack
from cvxdesign.nonconvex.lagrangian import Combined
from cvxdesign.running import Clock
from cvxdesign.solvers.solution import Solution
from cvxdesign.spaces.quadrature import quadrature

__all__ = [
    "Clock",
    "Layout",
    "Unprovable",
    "commands",
    "cycles",
    "exact_steps",
    "factor_from",
    "hadamard",
    "increments",
    "orthogonal_array",
    "quadrature",
    "random_order",
    "regular_fraction",
    "space_from",
    "strata_planning",
    "two_level_loss",
]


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


def enclosed(function, low, high):
    """Of a function of two nodes: (2, boxes) enclosures of it, its gradient and its Hessian."""
    graph = Graph(low.min(axis=1), high.max(axis=1), 1)
    value = graph.of(function(*graph.variables))
    dx, dy = map(Derivative, graph.variables)
    nodes = [value, dx(value), dy(value), dx(dx(value)), dx(dy(value)), dy(dy(value))]
    found = Tape(nodes).run(np.array([low, high]), np.zeros(low.shape[1], dtype=int))
    return [np.broadcast_to(ends[:, 0], (2, low.shape[1])) for ends in found]


def bound_on_squares(problem, root, target):
    """What branch and bound alone proves about |root'g|^2, when it is asked for a target."""
    prover = problem._kind.formulation.task.candidates.prover
    proof = prover.start(root[None], np.abs(root)[None])
    while proof.work < 5e7 and not proof.finished(target):
        proof.advance(target)
    return proof.upper


def boxes_and_bounds(problem, root):
    """Each batch of a proof: the ends, bounds and trends of the boxes that assume no side."""
    proof = problem._kind.formulation.task.candidates.prover.start(root[None], np.abs(root)[None])
    for _ in range(6):
        boxes = proof._waiting[:300]
        if len(boxes):
            with np.errstate(all="ignore"):
                found = proof.expansion.over(boxes)
                bounds = bounds_on(proof.expansion, found, *proof._root)
            free = ~boxes.sides.any(axis=0)
            yield boxes.ends[:, :, free], bounds.upper[free], bounds.trend[:, free]
            proof.advance(0)


def offering(weights, with_dual=False):
    """A method that returns these weights, bare or beside the optimum's proof."""

    class Offer(Method):
        name = "offer"

        def _solve(self, problem, tol, clock):
            bare = Solution.from_weights(np.array(weights, dtype=float))
            proved = replace(problem.best, support=bare.support, weights=bare.weights)
            return proved if with_dual else bare

    return Offer()


def structural_bound(problem):
    """The bound on every design's value that needs no scan, and whether it is taken to be sharp."""
    ceiling = ceiling_of(problem._kind.formulation)
    return np.exp(ceiling.log_upper), ceiling.sharp


@contextlib.contextmanager
def integrations():
    """The number of experiments in each stack that is integrated meanwhile."""
    sizes, pieces = [], Stack.pieces
    with mock.patch.object(Stack, "pieces", lambda self: sizes.append(len(self.Y)) or pieces(self)):
        yield sizes
