"""What a criterion needs to know about a problem, and how a target is named."""

import functools
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..checks import Array, real_array, unknown
from ..errors import DesignError, NotEstimableError
from ..expressions import Expression
from ..information.basis import Basis
from ..information.candidates import Candidates
from ..information.sources import Source, flat
from ..models.base import Model, Part
from ..models.symbolic import Gradient
from .combined import Level

# Functions of the parameters: names, indices, expressions, coefficients by name, or an m x s array.
Target: TypeAlias = str | int | Sequence[str | int] | Mapping[str, float] | ArrayLike

# An error explains at most so many parameters that cannot be estimated.
_MOST_CAUSES = 3


@dataclass(frozen=True)
class Context:
    """A model, the coordinates to work in, and the prior points in play.

    `optimum(criterion, prior_points)` is a criterion's unconstrained optimum on the space.
    """

    model: Model
    candidates: Candidates
    basis: Basis
    prior_points: Array
    optimum: Callable[[Any, Array], Level]

    @property
    def weights(self) -> Array:
        return self.model.prior[self.prior_points]

    def at(self, prior_point: int) -> "Context":
        return replace(self, prior_points=np.array([prior_point]))

    def for_share(self, share: float) -> "Context":
        """Criteria that are bound to it see share * M in place of M."""
        return self if share == 1 else replace(self, basis=self.basis.for_share(share))

    def coefficients(self, of: Target | None, name: str = "of") -> Array:
        """The (T, m, s) matrix K from names, indices, expressions, a vector or a matrix."""
        m, T = len(self.model.names), len(self.model.prior)
        if of is None:
            return np.tile(np.eye(m), (T, 1, 1))
        if labelled(of):
            by_name = pd.DataFrame(of if isinstance(of, pd.DataFrame) else pd.Series(of))
            rows = [self.model.positions(label) for label in by_name.index]
            for label, found in zip(by_name.index, rows):
                if len(found) != 1:
                    raise unknown("parameter", label, self.model.names)
            of = np.eye(m)[:, np.ravel(rows)] @ real_array(by_name, name)
        items: Any = [of] if _is_name(of) else of
        if (
            np.iterable(items)
            and len(items := list(items)) == m
            and all(isinstance(i, bool | np.bool_) for i in items)
        ):
            items = [j for j, chosen in enumerate(items) if chosen]
        if np.iterable(items) and all(map(_is_name, items)):
            columns = [self._named(item) for item in items]
            if not columns:
                raise DesignError(f"{name} is empty: it must name at least one parameter.")
            return np.concatenate(columns, axis=2)
        K = real_array(of, name, [1, 2])
        if len(K) != m:
            raise DesignError(
                f"{name} has shape {K.shape}, but needs {m} rows, one for each parameter."
            )
        return np.tile(K.reshape(m, -1), (T, 1, 1))

    def vector(self, c: Target, name: str) -> Array:
        """The (T, m, 1) coefficients of one function of the parameters."""
        K = self.coefficients(
            c if _is_name(c) or labelled(c) else real_array(c, name, [1, 2]), name
        )
        if K.shape[2] != 1:
            raise DesignError(f"{name} must be one function of the parameters, not {K.shape[2]}.")
        return K

    def _named(self, item: str | int) -> Array:
        names, T = self.model.names, len(self.model.prior)
        if not isinstance(item, str):
            if not -len(names) <= item < len(names):
                raise DesignError(f"There is no parameter {item}: the model has {len(names)}.")
            return np.tile(np.eye(len(names))[:, [item]], (T, 1, 1))
        if found := self.model.positions(item) or self.model.positions(f"I({item})"):
            return np.tile(np.eye(len(names))[:, found], (T, 1, 1))
        try:
            expression = Expression(item, "the target")
            used = {name: self.model.positions(name) for name in expression.names if name != "pi"}
            for name, found in used.items():
                if len(found) != 1:
                    raise unknown("parameter", name, names)
            gradient = Gradient(expression, list(used), [])
        except DesignError as error:
            if "Unknown parameter" in str(error):
                raise
            raise DesignError(f"{unknown('parameter', item, names)} {error}") from None
        theta = self.model.theta
        if theta is None and not gradient.constant:
            raise DesignError(
                f"`{item}` is not linear in the parameters, so it needs a guess at their values. "
                "Write the model with Nonlinear, or as a gaussian GLM."
            )
        theta = np.zeros((1, len(names))) if theta is None else theta
        K = np.zeros((T, len(names), 1))
        slopes = gradient({name: theta[:, j] for name, (j,) in used.items()})
        for (j,), slope in zip(used.values(), slopes.T):
            K[:, j, 0] += slope
        return real_array(K, f"The gradient of `{item}` at theta")

    def whitened(self, K: Array) -> Array:
        """K in whitened coordinates at the prior points in play, once known to be estimable."""
        if not K.any(axis=1).all():
            raise DesignError(
                "A target is zero in every coefficient, so there is nothing to estimate."
            )
        self.require_estimable(K.swapaxes(1, 2))
        return self.basis.target(K)[self.prior_points]

    def require_estimable(self, vectors: Array) -> None:
        """Raise unless some design can estimate each of the (T, k, m) functions."""
        basis, m = self.basis, len(self.model.names)
        if not basis.unseen(vectors)[self.prior_points].any() and basis.ranks.max() == basis.rank:
            return
        prior_point = int(basis.ranks.argmin())
        aliases = basis.aliases(prior_point)
        if any(j >= m for j in aliases):
            raise NotEstimableError("The target cannot be told from the block effects.")
        first = list(aliases.items())[:_MOST_CAUSES]
        causes = list(dict.fromkeys(self.model.explain(j, others) for j, others in first))
        if basis.doubtful:
            causes.insert(0, "Rounding may be the cause: first centre and scale the factors.")
        if len(aliases) > _MOST_CAUSES:
            causes.append(f"In all, only {basis.rank} of {m} parameters can be estimated.")
        where = f" at point {prior_point} of the prior" if len(basis.ranks) > 1 else ""
        raise NotEstimableError(f"The target is not estimable{where}. {' '.join(causes)}")

    def over_space(self, part: Part) -> Candidates:
        """Another part of the model over the problem's space, in these coordinates."""
        at = functools.partial(self.model.rows_at, part=part)
        trace = functools.partial(self.model.traced, part=part)
        return self.candidates.like(self.model.source(part), at, trace, self.basis)

    def predictions(self, source: Source) -> Candidates:
        """Points to predict, in these coordinates."""
        if self.basis.rank < self.basis.scale.shape[2]:
            for _ in source.map(lambda start, rows: self.require_estimable(flat(rows))):
                pass
        return Candidates(source, self.basis)


def labelled(target: object) -> bool:
    """Whether coefficients come by name, in a dict or under a pandas index."""
    if isinstance(target, pd.Series | pd.DataFrame):
        return all(isinstance(label, str) for label in target.index)
    return isinstance(target, dict) and all(isinstance(label, str) for label in target)


def _is_name(item: object) -> bool:
    return isinstance(item, str | numbers.Integral) and not isinstance(item, bool)
