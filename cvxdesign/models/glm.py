"""Generalised linear models. Weights are computed as logarithms, so extreme predictors are safe."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import exprel, log_expit, log_ndtr

from ..checks import Array, choice, listing, unknown
from ..enclosures.graph import Node
from ..errors import DesignError
from ..spaces.base import Space
from ..spaces.tracing import TracedRegion
from ..tolerances import MAX_EXPONENT
from .base import Model, Part
from .formula import FormulaModel
from .prior import Theta, as_prior

Family: TypeAlias = Literal["binomial", "poisson", "gamma", "gaussian"]
Link: TypeAlias = Literal["logit", "probit", "cloglog", "log", "identity", "sqrt", "inverse"]

# The first link of each family is its default.
_FAMILIES = {
    "binomial": ["logit", "probit", "cloglog"],
    "poisson": ["log", "identity", "sqrt"],
    "gamma": ["inverse", "log", "identity"],
    "gaussian": ["identity", "log", "inverse"],
}


def _cloglog(eta: Array) -> tuple[Array, Array]:
    rate = np.exp(np.minimum(eta, MAX_EXPONENT))
    return eta - rate, eta + np.log(exprel(-rate)) - rate


# Each link gives log |d mean / d eta|, and the log of the mean (binomial: of its variance).
_LINKS: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "logit": lambda eta: (log_expit(eta) + log_expit(-eta),) * 2,
    "probit": lambda eta: (-(eta**2 + np.log(2 * np.pi)) / 2, log_ndtr(eta) + log_ndtr(-eta)),
    "cloglog": _cloglog,
    "log": lambda eta: (eta, eta),
    "identity": lambda eta: (0 * eta, np.log(eta)),
    "sqrt": lambda eta: (np.log(2 * eta), 2 * np.log(eta)),
    "inverse": lambda eta: (-2 * np.log(np.abs(eta)), -np.log(eta)),
}


def _traced_logit(eta: Node) -> tuple[Node, Node]:
    root = 0.5 * (0.5 * eta).apply("sech")
    return root, root**2


def _traced_probit(eta: Node) -> tuple[Node, Node]:
    slope = -0.5 * (eta**2 + (8 * eta.graph.one.apply("arctan")).apply("log"))
    variance = eta.apply("log_ndtr") + (-eta).apply("log_ndtr")
    return (slope - 0.5 * variance).apply("exp"), slope.apply("exp")


def _traced_cloglog(eta: Node) -> tuple[Node, Node]:
    rate = eta.apply("exp")
    return (eta - 0.5 * (rate + eta.apply("log_cloglog"))).apply("exp"), (eta - rate).apply("exp")


# For proofs: the factors of the information and of the prediction, in forms with tight enclosures.
_BINOMIAL = {"logit": _traced_logit, "probit": _traced_probit, "cloglog": _traced_cloglog}


class GLM:
    """A generalised linear model at guessed coefficients, with unit dispersion.

    Args:
        formula: The linear predictor.
        family: "binomial", "poisson", "gamma" or "gaussian".
        theta: The coefficients: a list in the order of the formula's columns, a dict, or a Prior.
        link: By default the family's canonical link.

    Example:
        >>> model = cd.GLM("dose", "binomial", theta=[0, 1])
        >>> cd.Problem(model, cd.Box(dose=(-5, 5))).solve().table.dose.round(3).tolist()
        [-1.543, 1.543]
    """

    def __init__(
        self, formula: str, family: Family | str, theta: Theta, link: Link | str | None = None
    ) -> None:
        if not isinstance(formula, str):
            raise DesignError(f"A GLM needs a formula string, not {type(formula).__name__}.")
        self.formula, self.theta = formula, theta
        self.family = choice(str(family).lower(), "family", _FAMILIES)
        links = _FAMILIES[self.family]
        self.link = choice(link or links[0], f"The link of the {self.family} family", links)
        self._prior = as_prior(theta)


class GLMModel(Model):
    def __init__(self, glm: GLM, space: Space) -> None:
        self.glm, self.space = glm, space
        self.linear = FormulaModel(glm.formula, space)
        self.names, self.outcomes = self.linear.names, self.linear.outcomes
        self.categorical = self.linear.categorical
        self._power = {"gaussian": 0, "gamma": 2}.get(glm.family, 1)  # of the mean in the variance
        self.constant_variance = glm.family == "gaussian"
        names, points, self.prior = glm._prior
        order = list(range(points.shape[1]))
        for j, name in enumerate(names or ()):
            if len(found := self.positions(name)) != 1:
                raise unknown("parameter in theta:", name, self.names)
            order[j] = found[0]
        if sorted(order) != list(range(len(self.names))):
            raise DesignError(
                f"theta has {len(order)} values, but the formula needs one for each of its "
                f"{len(self.names)} parameters: {listing(self.names)}."
            )
        self.theta: Array = points[:, np.argsort(order)]

    def _logs(self, regressors: Array) -> tuple[Array, Array]:
        """log |d mean / d eta| and log variance, each of shape (T, k)."""
        slope, level = _LINKS[self.glm.link](self.theta @ regressors[0, :, 0].T)
        return slope, self._power * level if self._power else np.zeros_like(slope)

    def compute(self, table: pd.DataFrame, part: Part) -> Array:
        regressors = self.linear.compute(table, "information")
        with np.errstate(all="ignore"):
            slope, variance = self._logs(regressors)
            factor = np.exp(slope if part == "prediction" else slope - variance / 2)
            return factor[:, :, None, None] * (1.0 if part == "shift" else regressors)

    def rows(self, table: pd.DataFrame, part: Part = "information") -> Array:
        rows = self.compute(table, part)
        if not np.isfinite(rows).all():
            t, i = np.argwhere(~np.isfinite(rows))[0, :2]
            eta = self.theta[t] @ self.linear.rows(table)[0, i, 0]
            raise DesignError(
                f"The linear predictor is {eta:.6g} at {table.iloc[i].to_dict()}, where the "
                f"{self.glm.family} family with the {self.glm.link} link has no finite positive "
                "mean and variance. Change theta, the link or the candidates."
            )
        return rows

    def traced(self, region: TracedRegion, part: Part = "information") -> Array:
        regressors = self.linear.traced(region)[0]
        eta = regressors @ np.array([region.graph.parameter(values) for values in self.theta.T])
        if self.glm.family == "binomial":
            of_information, of_prediction = _BINOMIAL[self.glm.link](eta)
            factor = of_prediction if part == "prediction" else of_information
        else:
            slope, level = _LINKS[self.glm.link](eta)
            same = level is slope  # the log link
            excess = (1 - self._power / 2) * slope if same else slope - self._power / 2 * level
            factor = np.exp(region.graph.of(slope if part == "prediction" else excess))
        return np.array([[factor] if part == "shift" else [factor * x for x in regressors]])

    @property
    def factors(self) -> list[str]:
        return self.linear.factors

    def positions(self, name: str) -> list[int]:
        return self.linear.positions(name)

    def explain(self, column: int, others: dict[int, float]) -> str:
        return (
            f"{self.linear.explain(column, others)} In a GLM this also happens when theta puts "
            "nearly all candidates where the response no longer changes."
        )
