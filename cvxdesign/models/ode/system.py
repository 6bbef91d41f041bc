"""An ODE on a space, compiled: its rates, what starts, doses and observes it, and its switches."""

import functools
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...errors import DesignError
from ..symbolic import NUMERIC, Symbolic, piecewise, symbolic, symbolic_functions, sympy_turn
from .compiled import Compiled, Symbols
from .equations import ODE, Switched

_RULES: dict[str, Callable[[Array], Array]] = {
    "floor": np.floor,
    "above": lambda x: x > 0,
    "at least": lambda x: x >= 0,
}


class Switch(NamedTuple):
    """A comparison or a floor. It is a constant between the moments at which it changes.

    `value` takes the time and the constants before it. `moment` gives that of its next change, if
    it has any, and `moves` says whether that depends on the parameters. `changes` has the places
    among the constants of the switch and of those that follow it.
    """

    value: Callable[..., Array]
    moment: Compiled | None
    moves: bool
    changes: list[int]


class System:
    """`factors` are all that it uses. Only the `driving` ones change the solution."""

    def __init__(self, ode: ODE, parameters: list[str], space: list[str]) -> None:
        import sympy

        self.states, self.time = list(ode.rates), ode.time
        self.parameters, others = parameters, [name for name in space if name != ode.time]
        _require_distinct(ode, parameters, space)
        stated, changing = [*parameters, *others], [*self.states, ode.time]
        names = [*changing, *stated]
        self._symbols = {name: sympy.Symbol(f"v{j}", real=True) for j, name in enumerate(names)}
        self._found: dict[tuple[str, Symbolic], Symbolic] = {}
        with sympy_turn:
            rates = self._read(ode._rates, names)
            initial = self._read(ode._initial, stated)
            moments = self._read([dose.time for dose in ode._doses], stated)
            amounts = self._read([dose.amount for dose in ode._doses], names)
            self.driving = self._used(others, [*rates, *initial, *moments, *amounts])
            driven = len(self._found)
            observed, times = self._read(ode._observed, names), self._read(ode._times, others)
            self.factors = self._used(others, [*observed, *times], self.driving)
            *states, time = (self._symbols[name] for name in changing)
            self.follows_time = any(rate.has(time) for rate in rates)
            constants = [self._symbols[name] for name in (*parameters, *self.factors)]
            symbols = Symbols(
                time, states, constants[: len(parameters)], [*constants, *self._found.values()]
            )
            self.rates, self.initial, self.observed = (
                Compiled(part, symbols) for part in (rates, initial, observed)
            )
            self.times = Compiled(times, symbols) if times else None
            self.dose_times = Compiled(moments, symbols) if moments else None
            once = functools.cache(lambda amount: Compiled([amount], symbols))
            self.doses = [
                (self.states.index(d.state), once(a)) for d, a in zip(ode._doses, amounts)
            ]
            self.switches = [self._switch(k, symbols, k < driven) for k in range(len(self._found))]

    def _read(self, expressions: list[Switched], known: list[str]) -> list[Symbolic]:
        choose, _ = piecewise()

        def side(sign: Symbolic, a: Symbolic, b: Symbolic) -> Symbolic:
            """A kink at a stated time is a switch too, which no step can then pass over."""
            if (timed := self._slope(sign)) is None or timed == 0:
                return choose(sign, a, b)
            return choose(self._constant("at least", sign) - 0.5, a, b)

        functions = symbolic_functions(side, functools.partial(self._constant, "floor")) | {
            "step": lambda x, strict: self._constant("above" if strict else "at least", x),
            "if": lambda test, a, b: choose(test - 0.5, a, b),
        }
        found = []
        for expression in expressions:
            with expression.guarded():
                found.append(symbolic(expression.over(known), self._symbols, functions))
        return found

    def _slope(self, value: Symbolic) -> Symbolic:
        """In time, or None unless the value is a straight line in that and free of the states."""
        import sympy

        value, time = sympy.sympify(value, strict=True), self._symbols[self.time]
        states = {self._symbols[state] for state in self.states}
        if value.free_symbols & states:
            return None
        slope = value.diff(time)
        return None if slope.has(time) else slope

    def _constant(self, kind: str, argument: Symbolic) -> Symbolic:
        """The symbol for a switch."""
        import sympy

        if self._slope(argument) is None:
            raise ValueError(
                "a comparison or % must be free of the states and linear in time, as in t < 2. "
                "For a threshold on a state, use max, min or expit"
            )
        symbol = sympy.Symbol(f"z{len(self._found)}", real=True)
        return self._found.setdefault((kind, sympy.sympify(argument, strict=True)), symbol)

    def _used(
        self, names: list[str], parts: list[Symbolic], also: Collection[str] = ()
    ) -> list[str]:
        """Those that these parts use, or any switch so far."""
        parts = [*parts, *(argument for _, argument in self._found)]
        used = set().union(*(part.free_symbols for part in parts))
        return [name for name in names if self._symbols[name] in used or name in also]

    def _switch(self, position: int, symbols: Symbols, driving: bool) -> Switch:
        import sympy

        listed, first = list(self._found.items()), len(symbols.constants) - len(self._found)
        ((kind, argument), own), time = listed[position], symbols.time
        earlier = symbols.constants[: first + position]
        function = sympy.lambdify([time, *earlier], argument, [NUMERIC, "scipy", "numpy"])
        moment, slope, following = None, argument.diff(time), [own]
        if driving and slope != 0:
            target = piecewise()[0](slope, own + 1, own) if kind == "floor" else 0
            moment = (target - argument.subs(time, 0)) / slope
        for (_, other), symbol in listed[position + 1 :]:
            following += [symbol] if other.has(*following) else []
        return Switch(
            lambda *arguments: _RULES[kind](function(*arguments)),
            None if moment is None else Compiled([moment], symbols),
            moment is not None and moment.has(*symbols.parameters),
            list(map(symbols.constants.index, following)),
        )

    def constants(self, t: Array, stated: Array) -> Array:
        """The `stated` parameters and factors, and then the switches at these times."""
        constants = np.empty((len(stated) + len(self.switches), len(t)))
        constants[: len(stated)] = stated
        for k, switch in enumerate(self.switches, len(stated)):
            constants[k] = switch.value(t, *constants[:k])
        return constants

    def blank(self, count: int) -> Array:
        """A Y for so many experiments."""
        return np.zeros((count, 1 + len(self.parameters), len(self.states)))


def _require_distinct(ode: ODE, parameters: list[str], factors: list[str]) -> None:
    roles = {"a state": list(ode.rates), "a parameter": parameters, "the time": [ode.time]}
    roles["a factor"] = [name for name in factors if name != ode.time or ode.times is not None]
    seen: dict[str, str] = {}
    for role, names in roles.items():
        for name in names:
            if seen.setdefault(name, role) != role:
                why = ", though with times= it is none" if name == ode.time else ""
                raise DesignError(f"`{name}` names both {seen[name]} and {role}{why}. Rename one.")
    if ode.times is None and ode.time not in factors:
        raise DesignError(
            f"The space has no factor `{ode.time}` for the time of a reading. Add one, name "
            "another with time=, or give times= at which every run is read."
        )
