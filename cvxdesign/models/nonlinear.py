"""Nonlinear regression, linearised at guessed parameters or at each point of a prior."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
import pandas as pd

from ..checks import Array
from ..enclosures.derivatives import Derivative
from ..enclosures.graph import Unprovable
from ..errors import DesignError, warn
from ..expressions import Expression
from ..spaces.base import Space
from ..spaces.tracing import TracedRegion
from .base import Part
from .callables import ModelFunction
from .differences import first_steps, jacobian
from .mean_model import MeanModel, VarianceLike, named_guesses
from .prior import Theta
from .roughness import slope_errors
from .symbolic import Gradient

# The relative accuracy of a callable's rows: from the user's jacobian, and from differences.
_JACOBIAN_NOISE, _DIFFERENCE_NOISE = 1e-12, 1e-9
# If short steps disagree by this share, the callable is noisy, whatever a wider view shows.
_INACCURATE = 1e-5
# Noise that moves derivatives by less than this share is ignored. It costs a design the square.
_NEGLIGIBLE = 1e-7
# A callable can be slow, so its noise is measured at about so many settings and prior points.
_NOISE_SETTINGS, _NOISE_POINTS = 13, 3


class Nonlinear:
    """A nonlinear mean with normal errors, linearised at guessed parameters.

    Args:
        mean: An expression, a list of them for several responses, or a callable that returns (n,)
            or (n, r) values. A callable takes factors and parameters by name, or `(table, theta)`.
        theta: The parameters by name, or a Prior.
        jacobian: Called like `mean`, it returns (n, m) or (n, r, m) derivatives. Without it a
            callable is differenced; an expression is differentiated exactly.
        variance: A number, an expression or a callable, a list with one for each response, or the
            responses' covariance matrix. An expression may use the name `mean`.

    Example:
        >>> model = cd.Nonlinear("V*s / (K + s)", theta={"V": 1, "K": 2})
        >>> cd.Problem(model, cd.Box(s=(0, 16))).solve().table.s.round(3).tolist()
        [1.6, 16.0]
    """

    def __init__(
        self,
        mean: str | Sequence[str] | ModelFunction,
        theta: Theta,
        *,
        jacobian: ModelFunction | None = None,
        variance: VarianceLike = None,
    ) -> None:
        self.mean, self.theta, self.jacobian, self.variance = mean, theta, jacobian, variance
        self._prior = named_guesses(theta)
        if jacobian is not None and not (callable(jacobian) and callable(mean)):
            raise DesignError("jacobian must be a callable, and goes with a callable mean.")
        texts = [] if callable(mean) else mean if isinstance(mean, list | tuple) else [mean]
        self._means = [Expression(text, "the mean") for text in texts]
        if not (self._means or callable(mean)):
            raise DesignError("The mean must be an expression, a list of them, or a callable.")


class NonlinearModel(MeanModel):
    def __init__(self, model: Nonlinear, space: Space) -> None:
        super().__init__(model._prior, space, model.variance, [model.mean, model.jacobian])
        self.model = model
        self._expressions = means = [mean.over(self.names + space.names) for mean in model._means]
        self._factors = [name for name in space.names if any(name in mean.names for mean in means)]
        self._gradients = [Gradient(mean, self.names, self._factors) for mean in means]
        if callable(model.mean):
            self.noise = _JACOBIAN_NOISE if model.jacobian else _DIFFERENCE_NOISE
            self.approximation = "" if model.jacobian else "differences"
        self.responses = len(means) or self.means(self._callables.probe.iloc[:2]).shape[2]
        self._callables.require_rowwise(self.theta[0])
        if self.approximation:
            self._prepare_differences()

    def _prepare_differences(self) -> None:
        """Steps are chosen once for each theta, so that no row's derivative depends on others."""
        means = self._means(self._callables.telling)
        steps, errors = map(np.array, zip(*(first_steps(means, theta) for theta in self.theta)))
        self._steps = {theta.tobytes(): step for theta, step in zip(self.theta, steps)}
        errors = np.where(errors > _INACCURATE, errors, 0)
        table = self._callables.spread(_NOISE_SETTINGS)
        row_errors = np.zeros((len(steps), len(table), self.responses, len(self.names)))
        spread = np.linspace(0, len(steps) - 1, _NOISE_POINTS).astype(int)
        for t in np.union1d(spread, errors.max(axis=1).argmax()):
            theta, suspect = self.theta[t], errors[t].any()
            scaled = self._scaled_means(table, theta)
            row_errors[t], shares = slope_errors(scaled, theta, steps[t], suspect)
            errors[t] = np.maximum(errors[t], shares)
        if errors.max() > _NEGLIGIBLE:
            self.row_errors, worst = row_errors, self.names[errors.max(axis=0).argmax()]
            warn(
                f"Differences give the derivative in `{worst}` only to about {errors.max():.0e}, "
                "as the callable is not smooth, and every bound is lowered by an estimate of the "
                "error. If it integrates differential equations, state them with cd.ODE. "
                "Otherwise compute it more precisely, or give jacobian=.",
                UserWarning,
            )

    def _scaled_means(self, table: pd.DataFrame, theta: Array) -> Callable[[Array], Array]:
        """The means over their standard deviations at `theta`, whose slopes are the rows."""
        means, weights = self._means(table), self.at(theta[None]).compute(table, "shift")[0]
        return lambda moved: (weights @ means(moved)[..., None])[..., 0]

    def means(self, table: pd.DataFrame) -> Array:
        if not self._expressions:
            return np.array(list(map(self._means(table), self.theta)))
        values, shape = self._values(table, self._factors), (len(self.theta), len(table))
        return np.stack(
            [np.broadcast_to(e.evaluate(values), shape) for e in self._expressions], axis=2
        )

    def gradients(self, table: pd.DataFrame) -> Array:
        if not self._gradients:
            return np.array([self._jacobian(table, theta) for theta in self.theta])
        values = self._values(table, self._factors)
        shape = (len(self.theta), len(table), len(self.names))
        return np.stack([np.broadcast_to(g(values), shape) for g in self._gradients], axis=2)

    def _means(self, table: pd.DataFrame) -> Callable[[Array], Array]:
        """From theta to a row of responses for each setting."""
        call, size = self._callables.at(cast(ModelFunction, self.model.mean), table), len(table)

        def means(theta: Array) -> Array:
            values = call(theta)
            if values.ndim not in (1, 2) or len(values) != size:
                raise DesignError(
                    f"The mean must return one value or row for each of {size} settings, "
                    f"but returned shape {values.shape}."
                )
            return values.reshape(size, -1)

        return means

    def _jacobian(self, table: pd.DataFrame, theta: Array) -> Array:
        shape = (len(table), self.responses, len(theta))
        if self.model.jacobian:
            values = self._callables.at(self.model.jacobian, table)(theta)
            if values.shape != shape and (values.shape != shape[::2] or self.responses > 1):
                raise DesignError(f"The jacobian must have shape {shape}, not {values.shape}.")
            return values.reshape(shape)
        if (steps := self._steps.get(theta.tobytes())) is None:
            steps = first_steps(self._means(self._callables.telling), theta)[0]
        return jacobian(self._means(table), theta, steps)

    def traced(self, region: TracedRegion, part: Part = "information") -> Array:
        if self._callables.functions:
            raise Unprovable
        graph, r = region.graph, self.responses
        parameters = {n: graph.parameter(values, n) for n, values in zip(self.names, self.theta.T)}
        values = region.columns | parameters
        values |= {name: graph.of(values[name]) for name in self._factors}
        means = [graph.of(mean.evaluate(values)) for mean in self._expressions]
        rows = np.array([[Derivative(p)(mean) for p in parameters.values()] for mean in means])
        rows = np.eye(r) * np.array([[graph.one]]) if part == "shift" else rows
        if part == "prediction" or self.constant_variance:
            return rows
        if isinstance(self._variances, np.ndarray):
            return self._variances @ rows
        variances = [
            v.evaluate({"mean": mean} | values) if isinstance(v, Expression) else v
            for mean, v in zip(means, self._variances)
        ]
        return rows * np.array([[graph.of(variance) ** -0.5] for variance in variances])
