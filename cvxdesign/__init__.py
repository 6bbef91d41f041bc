"""Optimal design of experiments, with a certificate of how good each design is."""

from importlib.metadata import version

from . import estimation, plots, rules
from .algorithms.atwood import Atwood
from .algorithms.clustering import Clustering
from .algorithms.multiplicative import Multiplicative
from .algorithms.vertex import Vertex
from .constraints.convex import Bounds, EfficiencyAtLeast, Linear
from .criteria.compound import Compound, Compromise, Maximin, WorstCase
from .criteria.concave import Concave
from .criteria.family import AOptimal, COptimal, DOptimal, EOptimal, LOptimal, PhiOptimal
from .criteria.prediction import GOptimal, IOptimal
from .errors import (
    ConvergenceWarning,
    DesignError,
    InfeasibleError,
    MonotonicityWarning,
    NotEstimableError,
    SolverError,
)
from .exact.rounding import efficient_rounding
from .files.reading import read_table
from .files.writing import write_table
from .known_problems import catalogue
from .methods import Conic
from .models.arrays import Information
from .models.glm import GLM
from .models.nonlinear import Nonlinear
from .models.ode.equations import ODE
from .models.prior import Prior
from .nonconvex.covariance import MinCovariance
from .nonconvex.equalities import EfficiencyEquals, EqualVariance, Uncorrelated
from .nonconvex.lagrangian import Lagrangian
from .precision import Precision
from .problem import Problem
from .results.certificate import Certificate, Conditions
from .results.design import Design
from .results.plan import Plan
from .results.report import Report
from .rivals.criterion import TOptimal
from .spaces.finite import Grid
from .spaces.shapes import Box, Mixture
from .stratum import Stratum
from .verification import crosscheck

__version__ = version("cvxdesign")

__all__ = [
    "GLM", "ODE", "AOptimal", "Atwood", "Bounds", "Box", "COptimal", "Certificate", "Clustering",
    "Compound", "Compromise", "Concave", "Conditions", "Conic", "ConvergenceWarning", "DOptimal",
    "Design", "DesignError", "EOptimal", "EfficiencyAtLeast", "EfficiencyEquals", "EqualVariance",
    "GOptimal", "Grid", "IOptimal", "InfeasibleError", "Information", "LOptimal", "Lagrangian",
    "Linear", "Maximin", "MinCovariance", "Mixture", "MonotonicityWarning", "Multiplicative",
    "Nonlinear", "NotEstimableError", "PhiOptimal", "Plan", "Precision", "Prior", "Problem",
    "Report", "SolverError", "Stratum", "TOptimal", "Uncorrelated", "Vertex", "WorstCase",
    "catalogue", "crosscheck", "efficient_rounding", "estimation", "plots", "read_table", "rules",
    "write_table",
]  # fmt: skip
