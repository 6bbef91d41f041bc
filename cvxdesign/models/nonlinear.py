"""Nonlinear regression, linearised at guessed parameters or at each point of a prior."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..checks import Array, listing, real_array, unmasked
from ..enclosures.derivatives import Derivative
from ..enclosures.graph import Unprovable
from ..errors import DesignError, warn
from ..expressions import Expression
from ..labels import first_match, spelt_as
from ..spaces.base import FiniteSpace, Space
from ..spaces.tracing import TracedRegion
from .base import Model, Part, check_size, numeric_column
from .differences import first_steps, jacobian
from .prior import Theta, as_prior
from .rowwise import first_dependent, telling_rows
from .symbolic import Gradient

# It takes factors and parameters by name, or `(table, theta)`.
ModelFunction: TypeAlias = Callable[..., ArrayLike]
Variance: TypeAlias = float | str | ModelFunction

# The relative accuracy of a callable's rows: from the user's jacobian, and from differences.
_JACOBIAN_NOISE, _DIFFERENCE_NOISE = 1e-12, 1e-9
# A setting alone must match itself among others to this share. It is loose, since a callable may
# integrate an equation with steps that depend on all the times asked for.
_SAME_ROW = 0.02
# The settings at which a callable is watched, and the error of differences that gets a warning.
_PROBED, _INACCURATE = 300, 1e-5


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
        variance: Variance | Sequence[Variance] | ArrayLike | None = None,
    ) -> None:
        self.mean, self.theta, self.jacobian, self.variance = mean, theta, jacobian, variance
        self._prior = as_prior(theta)
        if self._prior[0] is None:
            raise DesignError("theta must name the parameters, as in {'V': 1.0, 'K': 2.0}.")
        if jacobian is not None and not (callable(jacobian) and callable(mean)):
            raise DesignError("jacobian must be a callable, and goes with a callable mean.")
        texts = [] if callable(mean) else mean if isinstance(mean, list | tuple) else [mean]
        self._means = [Expression(text, "the mean") for text in texts]
        if not (self._means or callable(mean)):
            raise DesignError("The mean must be an expression, a list of them, or a callable.")


class NonlinearModel(Model):
    def __init__(self, model: Nonlinear, space: Space) -> None:
        self.model, self.space = model, space
        names, self.theta, self.prior = model._prior
        self.names = names or []
        check_size(len(self.names))
        if shared := [name for name in self.names if name in space.names]:
            raise DesignError(f"{listing(shared)} names both a parameter and a factor. Rename one.")
        self._expressions = means = [mean.over(self.names + space.names) for mean in model._means]
        self._factors = [name for name in space.names if any(name in mean.names for mean in means)]
        self._gradients = [Gradient(mean, self.names, self._factors) for mean in means]
        if callable(model.mean):
            self.noise = _JACOBIAN_NOISE if model.jacobian else _DIFFERENCE_NOISE
            self.differenced = model.jacobian is None
        self.constant_variance = model.variance is None
        variances = model.variance if isinstance(model.variance, list | tuple) else [model.variance]
        self._callables = [f for f in (model.mean, model.jacobian, *variances) if callable(f)]
        specimen = space.specimen()
        self._probe = specimen.iloc[:0]
        self._labels: dict[str, Any] = {}
        if self._callables:
            self._labels = {
                n: specimen[n].unique() for n in space.names if _holds_labels(specimen[n])
            }
            spread = np.linspace(0, len(specimen) - 1, _PROBED).astype(int)
            self._probe = specimen.iloc[np.union1d(telling_rows(specimen, space.names), spread)]
        self.responses = len(means) or self._means(self._probe.iloc[:2])(self.theta[0]).shape[1]
        self._steps = self._first_steps() if self.differenced else {}
        for function in self._callables:
            values = functools.partial(self._columns, function)
            if first_dependent(values, self._telling, _SAME_ROW) is not None:
                raise DesignError(
                    "The model's callable gives a setting a value that depends on the other rows "
                    "of the table. Use plain numbers in place of their largest, mean or the like."
                )

    @property
    def _telling(self) -> pd.DataFrame:
        return self._probe.iloc[telling_rows(self._probe, self.space.names)]

    def _first_steps(self) -> dict[bytes, Array]:
        """For each theta, once, so that no row's derivative depends on the others."""
        assert self.theta is not None
        means = self._means(self._telling)
        steps, errors = map(np.array, zip(*(first_steps(means, theta) for theta in self.theta)))
        if errors.max() > _INACCURATE:
            worst = self.names[errors.max(axis=0).argmax()]
            warn(
                f"Differences give the derivative in `{worst}` only to about {errors.max():.0e}, "
                "as the callable is not smooth, and every bound is as uncertain. Compute it more "
                "precisely, or give jacobian=.",
                UserWarning,
            )
        return {theta.tobytes(): step for theta, step in zip(self.theta, steps)}

    def _columns(self, function: ModelFunction, table: pd.DataFrame) -> Array:
        """What a callable returns, as a row for each setting."""
        assert self.theta is not None
        values = self._at(function, table)(self.theta[0])
        if values.shape[:1] == (len(table),):
            return values.reshape(len(table), -1)
        return np.tile(values.ravel(), (len(table), 1))

    def fingerprint(self) -> Array:
        """A callable may read variables outside it, so it is asked about some settings again."""
        return np.hstack([[], *(self._columns(f, self._probe).ravel() for f in self._callables)])

    def compute(self, table: pd.DataFrame, part: Part) -> Array:
        assert self.theta is not None
        r = self.responses
        if part == "shift":
            rows = np.tile(np.eye(r), (len(self.theta), len(table), 1, 1))
        elif self._gradients:
            values = self._values(table, self._factors)
            shape = (len(self.theta), len(table), len(self.names))
            rows = np.stack([np.broadcast_to(g(values), shape) for g in self._gradients], axis=2)
        else:
            rows = np.array([self._jacobian(table, theta) for theta in self.theta])
        return rows if part == "prediction" or self.constant_variance else self._scaled(table, rows)

    def _values(self, table: pd.DataFrame, factors: list[str]) -> dict[str, Array]:
        assert self.theta is not None
        parameters = dict(zip(self.names, self.theta.T[:, :, None]))
        return parameters | {name: numeric_column(table, name) for name in factors}

    def _at(self, function: ModelFunction, table: pd.DataFrame) -> Callable[[Array], Array]:
        """The user's function of theta, called with the arguments that its signature asks for."""
        table, signature = self._respelt(table), inspect.signature(function).parameters.values()
        meant = {p.name: spelt_as(p.name, self.names + self.space.names) for p in signature}
        passed = [p for p in signature if p.default is p.empty or meant[p.name] in self.names]
        wanted = [meant[p.name] for p in passed]
        data: dict[str, Any] = {}
        for name in set(wanted) & set(self.space.names):
            numeric = name not in table or table[name].dtype.kind in "iubf"
            data[name] = numeric_column(table, name) if numeric else table[name].to_numpy()
        others = [name for name in wanted if name not in data and name not in self.names]
        whole_theta = [others.pop()] if others and others[-1] == wanted[-1] and wanted[1:] else []
        if others == wanted[:1] and others and wanted[1:]:
            data[others.pop()] = table.astype(dict.fromkeys(table.select_dtypes("integer"), float))
        if others:
            raise DesignError(
                f"The callable takes {listing(others)}, which is neither a factor nor a parameter. "
                "It must take factors and parameters by name, or (table, theta)."
            )
        in_order = sum(p.kind is p.POSITIONAL_ONLY for p in passed)

        def call(theta: Array) -> Array:
            named = dict(zip(self.names, theta.tolist()))
            known = (
                named
                | {name: v.copy() for name, v in data.items()}
                | dict.fromkeys(whole_theta, named)
            )
            arguments = [(p.name, known[name]) for p, name in zip(passed, wanted)]
            try:
                with np.errstate(all="ignore"):
                    result = function(
                        *(v for _, v in arguments[:in_order]), **dict(arguments[in_order:])
                    )
                    if isinstance(result, list | tuple):  # one entry per response or parameter
                        result = np.stack(np.broadcast_arrays(*map(unmasked, result)), axis=-1)
                    return unmasked(result)
            except Exception as error:
                raise DesignError(f"The model's callable failed on arrays: {error!r}") from error

        return call

    def _respelt(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with each label as the candidates spell it."""
        for name, labels in self._labels.items():
            if name in table and not (known := table[name].isin(labels)).all():
                codes = first_match(table[name], labels)
                spelt = np.where(known | (codes < 0), table[name], np.asarray(labels)[codes])
                table = table.assign(**{name: spelt})
        return table

    def _means(self, table: pd.DataFrame) -> Callable[[Array], Array]:
        """From theta to a row of responses for each setting."""
        call, size = self._at(cast(ModelFunction, self.model.mean), table), len(table)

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
            values = self._at(self.model.jacobian, table)(theta)
            if values.shape != shape and (values.shape != shape[::2] or self.responses > 1):
                raise DesignError(f"The jacobian must have shape {shape}, not {values.shape}.")
            return values.reshape(shape)
        return jacobian(self._means(table), theta, self._steps[theta.tobytes()])

    @functools.cached_property
    def _variances(self) -> Array | list[Any]:
        """The inverse root of the responses' covariance, or else a variance for each."""
        variance, r = self.model.variance, self.responses
        if np.ndim(np.array(variance, dtype=object)) == 2:
            covariance = real_array(variance, "The covariance of the responses")
            valid = covariance.shape == (r, r) and np.allclose(covariance, covariance.T)
            if not valid or np.linalg.eigvalsh(covariance)[0] <= 0:
                raise DesignError(
                    f"The covariance must be {r} x {r}, symmetric, positive definite."
                )
            return np.linalg.inv(np.linalg.cholesky(covariance))
        each = list(variance) if isinstance(variance, list | tuple | np.ndarray) else [variance] * r
        if len(each) != r:
            raise DesignError(f"variance has {len(each)} entries, but there are {r} responses.")
        known = {*self.names, *self.space.names, *(["mean"] if self._expressions else [])}
        return [
            Expression(v, "the variance").over(sorted(known)) if isinstance(v, str) else v
            for v in each
        ]

    def _variance(self, response: int, values: dict[str, Any]) -> Any:
        """A variance that is an expression, which may use the response's mean."""
        expression = self._variances[response]
        if "mean" in expression.names and "mean" not in values:
            values = values | {"mean": self._expressions[response].evaluate(values)}
        return expression.evaluate(values)

    def traced(self, region: TracedRegion, part: Part = "information") -> Array:
        assert self.theta is not None
        if self._callables:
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
        each = enumerate(self._variances)
        variances = [self._variance(j, values) if isinstance(v, Expression) else v for j, v in each]
        return rows * np.array([[graph.of(variance) ** -0.5] for variance in variances])

    def _scaled(self, table: pd.DataFrame, rows: Array) -> Array:
        """Rows divided by the errors' standard deviations."""
        assert self.theta is not None
        if isinstance(each := self._variances, np.ndarray):
            return each @ rows
        variances = np.empty(rows.shape[:3])
        for j, given in enumerate(each):
            if isinstance(given, Expression):
                factors = [name for name in self.space.names if name in given.names]
                variances[..., j] = self._variance(j, self._values(table, factors + self._factors))
            elif callable(given):
                found = np.array([self._at(given, table)(theta) for theta in self.theta])
                variances[..., j] = (
                    found[..., j] if found.ndim == 3 else found.reshape(len(found), -1)
                )
            else:
                variances[..., j] = real_array(given, "variance", [0])
        if not (variances > 0).all():
            at = tuple(np.argwhere(~(variances > 0))[0])
            raise DesignError(
                f"The variance must be positive, but is {variances[at]:g} at "
                f"{table.iloc[at[1]].to_dict()}."
            )
        with np.errstate(all="ignore"):
            return rows / np.sqrt(variances)[..., None]

    def explain(self, column: int, others: dict[int, float]) -> str:
        if not others:
            return f"The mean does not change with `{self.names[column]}` at any candidate."
        listed = self.space.specimen().drop_duplicates(self._factors or None)
        few = isinstance(self.space, FiniteSpace) and len(listed) * self.responses < len(self.names)
        more = " Or add candidates: there are fewer than parameters." if few else ""
        return (
            f"The parameters {listing(self.names[j] for j in [*others, column])} are not "
            "identified: at this theta, a change in one can be undone by the others at every "
            f"setting. Fix one of them, or combine them.{more}"
        )


def _holds_labels(values: pd.Series) -> bool:
    return values.dtype.kind == "O" and isinstance(values.iloc[0], str)
