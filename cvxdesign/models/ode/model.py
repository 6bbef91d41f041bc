"""An ODE as a model: rows from integrated sensitivities, with an estimate of their error."""

import copy
import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from ...checks import Array
from ...errors import DesignError
from ...information.basis import Basis
from ...information.sources import compressed, flat
from ...spaces.base import Space
from ...spaces.finite import plain
from ...spaces.lattice import Lattice
from ...spaces.regions import Region
from ...spaces.unlisted import stated_factors
from ...tolerances import EPS, ROUNDING
from ..base import Part, numeric_column, row_name
from ..mean_model import MeanModel
from ..rowwise import telling_rows
from .equations import ODE
from .integrator import Integrator, Readings
from .lookup import Lookup, distinct_rows
from .steppers import FEW, Scheme
from .system import System

# Relative tolerances, each with absolute ones for states and for sensitivities, as shares of their
# sizes. A state may be small and then grow, or be seen through a logarithm. Sensitivities follow
# the states' steps, and would only chase rounding. The first is used that is near the next.
_LEVELS = (
    (1e-9, 1e-11, 1e-10),
    (1e-10, 1e-13, 1e-11),
    (1e-11, 1e-18, 1e-12),
    (1e-12, 1e-40, 1e-13),
    (3e-13, 1e-100, 1e-13),
    (1e-13, 1e-110, 1e-13),
)
# Rounding in a large state may raise the tolerance for its sensitivities, by up to this factor.
_MOST_RAISED = 1e4
# That is this distance between whitened rows, which lowers a bound by a third of the default
# tolerance. A few experiments can afford a level more, and with it a plan's proof.
_NEAR, _NEARER = 4e-8, 1e-8
# Below this relative accuracy, columns cannot be told apart.
_NOISE = 1e-9
# The error is measured at so many settings. A search over time keeps the curves of so many
# experiments, and a prior multiplies a sample of experiments up to the last figure.
_SETTINGS, _CURVES, _PRIOR_SAMPLE = 600, 200, 500
# The results for the candidates or the cloud are kept, if they have no more numbers than this.
_KEPT = 3e7


class ODEModel(MeanModel):
    """With `times`, the responses are all that is observed at the first, then at the second."""

    approximation, noise = "a numerical integration", _NOISE
    time: str

    def __init__(self, model: ODE, space: Space) -> None:
        super().__init__(model._prior, space, model.variance)
        self.model, self._system = model, System(model, self.names, space.names)
        self._factors = self._system.factors + ([] if model.times else [model.time])
        self.time = model.time
        self._observed, self._reads = len(model._observed), len(model._times) or 1
        self.responses, self._stated = self._observed * self._reads, Lookup(self.theta)
        self._derived = [model.time] if model.times else []
        self._kept: tuple[Lookup, Array] | None = None
        self._choose_tolerance(*self._sample())
        self._callables.require_rowwise(self.theta[0])
        if len(listed := space._listed()) * self.theta.size * self.responses < _KEPT:
            table = listed.take(np.arange(len(listed)))
            self._kept = Lookup(self._numbers(table)), self._solved(table)

    def __reduce__(self) -> tuple[object, ...]:
        return ODEModel, (self.model, self.space)

    @property
    def factors(self) -> list[str]:
        is_plain = self.constant_variance or isinstance(self._variances, np.ndarray)
        return list(dict.fromkeys([*self._factors, *([] if is_plain else self.space.names)]))

    @property
    def response_names(self) -> list[str]:
        return [expression.text for expression in self.model._observed] * self._reads

    def by_reading(self, table: pd.DataFrame) -> tuple[Self, pd.DataFrame]:
        if self.time in self._factors:
            return self, table
        once, times = copy.copy(self), self._times(self._numbers(table), table)
        once._factors, once._kept = [*self._factors, self.time], None
        once.responses, once._reads = self._observed, 1
        each = table.iloc[np.arange(len(table)).repeat(self._reads)]
        return once, each.assign(**{self.time: times.ravel()})

    def _sample(self) -> tuple[pd.DataFrame, bool]:
        """Settings of the extreme experiments and of some others, and whether those are all."""
        table, system = self.space.specimen(), self._system
        self._times(numbers := self._numbers(table), table)
        codes = distinct_rows(numbers[:, [self._factors.index(name) for name in system.driving]])
        count, T = codes.max() + 1, len(self.theta)
        most = max(min(max(FEW, 3 * len(self.names)), _PRIOR_SAMPLE // T), len(self.names) + 1)
        if isinstance(self.space, Region) and count * T <= _CURVES:
            most = count
        rng = np.random.default_rng(0)
        ranked = pd.unique(
            np.append(codes[telling_rows(table, self._factors)], rng.permutation(count))
        )
        rows = np.flatnonzero(np.isin(codes, ranked[:most]))
        if len(rows) > _SETTINGS:
            latest = pd.Series(self._times(numbers, table).max(axis=1)[rows], rows)
            rows = np.union1d(rng.choice(rows, _SETTINGS), latest.groupby(codes[rows]).idxmax())
        return table.iloc[rows], bool(count <= most)

    def _choose_tolerance(self, sample: pd.DataFrame, whole: bool) -> None:
        """The difference between two levels estimates the error of the looser.

        If the sample has the `whole` space's experiments, the tighter serves at no further cost.
        """
        least = math.inf
        for (looser, rough), (tighter, rows) in itertools.pairwise(self._levels(sample, whole)):
            basis = Basis(compressed(flat(rows)) / math.sqrt(len(sample)), self.noise)
            distance = np.linalg.norm(basis.whiten(rough - rows), axis=(2, 3)).max()
            if distance < least:
                least, self.row_errors = distance, rough - rows
                chosen = tighter if whole else looser
            if distance < (_NEARER if whole else _NEAR):
                break
        self._integrator = replace(chosen, patient=True)

    def _levels(self, sample: pd.DataFrame, whole: bool) -> Iterator[tuple[Integrator, Array]]:
        """Ever tighter integrators with their rows: two, and more while they are quick."""
        numbers, system = self._numbers(sample), self._system
        settings, times = numbers[:, : len(system.factors)], self._times(numbers, sample)
        readings = Readings.of(system, self.theta, settings, times)
        pilot, sizes = Integrator.piloted(system, readings)
        rounding = ROUNDING * sizes[0] / np.maximum(np.abs(self.theta).max(axis=0), EPS)[:, None]
        for tried, (relative, states, others) in enumerate(_LEVELS[whole:]):
            floor = np.clip(rounding, others * sizes[1:], _MOST_RAISED * others * sizes[1:])
            absolute = np.vstack([states * sizes[:1], floor])
            method, needed = Scheme(pilot.method.stiff, relative, absolute), tried < 2
            integrator = replace(pilot, method=method, patient=needed)
            try:
                self._integrator = integrator.keeping(readings) if whole else integrator
                rows = self.rows(sample)
            except DesignError:
                if needed:
                    raise
                return
            yield self._integrator, rows

    def _numbers(self, table: pd.DataFrame) -> Array:
        columns = [numeric_column(table, name) for name in self._factors]
        return np.array(columns).reshape(-1, len(table)).T

    def _times(self, numbers: Array, table: pd.DataFrame) -> Array:
        """(k, reads)."""
        system, times = self._system, numbers[:, -1:]
        if system.times and self.time not in self._factors:
            now, stated = np.zeros(len(numbers)), np.zeros((len(self.names), len(numbers)))
            with np.errstate(all="ignore"):
                constants = system.constants(now, np.vstack([stated, numbers.T]))
                times = system.times(now, system.blank(len(now)), constants)[:, 0]
        if (bad := ~(times >= 0) | np.isinf(times)).any():
            at, read = np.argwhere(bad)[0]
            setting = ", ".join(f"{n} = {x:g}" for n, x in zip(self._factors, numbers[at]))
            place = "" if table.index.name == "point" else f"{row_name(table, at)} "
            raise DesignError(
                f"The equations start at {system.time} = 0, so a time cannot be negative or "
                f"undefined, but one is {times[at, read]:g} at {place}({setting or 'any setting'})."
            )
        return times

    def _solved(self, table: pd.DataFrame) -> Array:
        """(T, k, responses, 1 + m): each mean, and its gradient.

        A search takes differences between nearby settings, which must come from one stack. So what
        was kept is used only if that is most of the table.
        """
        numbers, points = self._numbers(table), self._stated.positions(self.theta)
        if self._kept is None or points.min() < 0:
            return self._integrated(numbers, table)
        rows = self._kept[0].positions(numbers)
        if np.mean(new := rows < 0) > 1 / 2:
            return self._integrated(numbers, table)
        found = self._kept[1][points[:, None], rows]
        if new.any():
            found[:, new] = self._integrated(numbers[new], table[new])
        return found

    def _integrated(self, numbers: Array, table: pd.DataFrame) -> Array:
        system, (T, m) = self._system, self.theta.shape
        settings, times = numbers[:, : len(system.factors)], self._times(numbers, table)
        readings = Readings.of(system, self.theta, settings, times)
        states, each = self._integrator.states(readings), settings.repeat(self._reads, axis=0)
        stated = np.vstack([self.theta.T.repeat(len(each), axis=1), np.tile(each.T, T)])
        with np.errstate(all="ignore"):
            found = system.observed(
                readings.times, states, system.constants(readings.times, stated)
            )
        return found.swapaxes(1, 2).reshape(T, len(table), self.responses, 1 + m)

    def means(self, table: pd.DataFrame) -> Array:
        return self._solved(table)[..., 0]

    def gradients(self, table: pd.DataFrame) -> Array:
        return self._solved(table)[..., 1:]

    def rows(self, table: pd.DataFrame, part: Part = "information") -> Array:
        return self._defined(self._rows(table, part), table)

    def compute(self, table: pd.DataFrame, part: Part) -> Array:
        """A search looks beyond `where`, which may be there to keep a solution from blowing up."""
        try:
            return self._rows(table, part)
        except DesignError:
            space = stated_factors(self.space)
            if space is None or (condition := Lattice(space).region.condition) is None:
                raise
            allowed = condition.holds({name: plain(table[name].array) for name in condition.names})
            width = self.responses if part == "shift" else len(self.names)
            rows = np.full((len(self.theta), len(table), self.responses, width), np.nan)
            if allowed.any():
                rows[:, allowed] = self._rows(table[allowed], part)
            return rows

    def _rows(self, table: pd.DataFrame, part: Part) -> Array:
        """Each reading is scaled by the errors' deviations as if it were a setting of its own."""
        (T, m), k, r = self.theta.shape, len(table), self.responses
        if not k:
            return np.zeros((T, 0, r, r if part == "shift" else m))
        solved = functools.cache(lambda: self._solved(table))
        rows = np.tile(np.eye(r), (T, k, 1, 1)) if part == "shift" else solved()[..., 1:]
        if part == "prediction" or self.constant_variance:
            return rows
        each = self.by_reading(table)[1]
        shape = T, len(each), self._observed
        scaled = self._scaled(
            each, rows.reshape(*shape, -1), lambda: solved()[..., 0].reshape(shape)
        )
        return scaled.reshape(rows.shape)
