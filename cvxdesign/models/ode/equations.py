"""Differential equations as the user states them."""

import ast
import functools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

from ...checks import listing, number, unknown
from ...errors import DesignError
from ...expressions import Expression
from ..mean_model import VarianceLike, named_guesses
from ..prior import Theta
from ..symbolic import Symbolic

# An expression, or a plain number.
Term: TypeAlias = str | float


class Switched(Expression):
    """An expression in which a comparison is 1 where it holds and otherwise 0.

    Its `functions` must have "step", from a difference and whether it must exceed 0 to that value.
    """

    @classmethod
    def of(cls, term: object, role: str) -> "Switched":
        return cls(repr(number(term, role)) if isinstance(term, Real) else term, role)

    def _value(self, node: ast.AST, values: Mapping[str, Any], functions: Mapping[str, Any]) -> Any:
        value = functools.partial(self._value, values=values, functions=functions)
        match node:
            case ast.Compare(left=left, ops=ops, comparators=others):
                sides = [value(side) for side in (left, *others)]
                holds = map(functools.partial(_compared, functions["step"]), sides, ops, sides[1:])
                return functools.reduce(operator.mul, holds)
            case ast.BoolOp(op=ast.And(), values=parts):
                return functools.reduce(operator.mul, map(value, parts))
            case ast.BoolOp(values=parts):
                return 1 - functools.reduce(operator.mul, (1 - value(part) for part in parts))
            case ast.UnaryOp(op=ast.Not(), operand=part):
                return 1 - value(part)
            case (
                ast.IfExp(test=test, body=a, orelse=b)
                | ast.Call(
                    func=ast.Name(id="where") | ast.Attribute(attr="where"), args=[test, a, b]
                )
            ):
                return functions["if"](value(test), value(a), value(b))
        return super()._value(node, values, functions)


def _compared(
    step: Callable[[Symbolic, bool], Symbolic], a: Symbolic, op: ast.cmpop, b: Symbolic
) -> Symbolic:
    if isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
        difference = a - b if isinstance(op, ast.Gt | ast.GtE) else b - a
        return step(difference, isinstance(op, ast.Lt | ast.Gt))
    if not isinstance(op, ast.Eq | ast.NotEq):
        raise TypeError("compare with <, <=, >, >=, == or !=")
    equal = step(a - b, False) * step(b - a, False)
    return equal if isinstance(op, ast.Eq) else 1 - equal


class Dose(NamedTuple):
    time: Switched
    state: str
    amount: Switched


class ODE:
    """A mean that solves differential equations from time 0, with normal errors.

    Expressions may use states, parameters, factors and the time. A comparison is 1 or 0, so that
    `"R*(t < 2) - k*A"` is an infusion which stops at time 2.

    Args:
        rates: For each state, its derivative in time.
        initial: For each state, its value at time 0.
        theta: The parameters by name, or a Prior.
        observe: What is measured, or a list for several responses.
        time: The name of the time. It is a factor, unless there are `times`.
        variance: As for Nonlinear, with an entry for each thing that is observed.
        doses: Each is (time, state, amount), and adds the amount to the state at once.
        times: One run is read at all of these.

    Example:
        >>> decay = cd.ODE({"A": "-k*A"}, {"A": 1}, {"k": 0.25}, "A")
        >>> cd.Problem(decay, cd.Box(t=(0, 20))).solve().table.t.round(3).tolist()
        [4.0]
    """

    def __init__(
        self,
        rates: Mapping[str, Term],
        initial: Mapping[str, Term],
        theta: Theta,
        observe: str | Sequence[str],
        *,
        time: str = "t",
        variance: VarianceLike = None,
        doses: Iterable[tuple[Term, str, Term]] = (),
        times: Iterable[Term] | None = None,
    ) -> None:
        self.rates, self.initial = _by_state(rates, "rates"), _by_state(initial, "initial")
        self.theta, self.observe, self.time, self.variance = theta, observe, time, variance
        self.doses = _listed(doses, "doses", "a list of (time, state, amount)")
        self.times = None if times is None else _listed(times, "times", "a list of them")
        self._prior, states = named_guesses(theta), list(self.rates)
        if not (states and isinstance(time, str)):
            raise DesignError("An ODE needs the rate of at least one state, and a name for time.")
        for state in self.initial.keys() - self.rates.keys():
            raise unknown("state in initial:", state, states)
        if missing := [state for state in states if state not in self.initial]:
            raise DesignError(f"There is no initial value for {listing(missing)}. Give 0 for none.")
        self._rates = [Switched.of(self.rates[s], f"the rate of `{s}`") for s in states]
        self._initial = [Switched.of(self.initial[s], f"the initial `{s}`") for s in states]
        observed = observe if isinstance(observe, list | tuple) else [observe]
        self._observed = [Switched(text, "observe") for text in observed]
        self._doses = [_dose(dose, states) for dose in self.doses]
        self._times = [Switched.of(moment, "times") for moment in self.times or ()]
        if not self._observed or self.times == []:
            raise DesignError(f"{'times' if self._observed else 'observe'} is empty.")


def _by_state(given: object, name: str) -> dict[str, Term]:
    if not isinstance(given, Mapping) or not all(isinstance(state, str) for state in given):
        raise DesignError(f"{name} must be a dict from the states' names, not {given!r}.")
    return dict(given)


def _listed(given: object, name: str, form: str) -> list[Any]:
    if not isinstance(given, Iterable) or isinstance(given, str | Mapping):
        raise DesignError(f"{name} must be {form}, not {given!r}.")
    return list(given)


def _dose(dose: object, states: list[str]) -> Dose:
    if not isinstance(dose, list | tuple) or len(dose) != 3:
        raise DesignError(f"doses must be a list of (time, state, amount), but it has {dose!r}.")
    if not isinstance(dose[1], str) or dose[1] not in states:
        raise unknown("state in doses:", dose[1], states)
    time, amount = Switched.of(dose[0], "a dose's time"), Switched.of(dose[2], "a dose's amount")
    return Dose(time, dose[1], amount)
