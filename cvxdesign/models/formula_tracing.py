"""A formula's columns as nodes of a graph.

What depends on discrete factors alone is left to formulaic. The rest is evaluated on nodes, with
our own versions of the transforms that learnt from the candidates.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from ..checks import Array
from ..enclosures.graph import Graph, Node, Unprovable, choose
from ..tolerances import NOISE
from .formula_text import CONTEXT, names_in

# A spline's piece is recovered from its values, which leaves this error in its coefficients.
_RECOVERY = 1e-13
Transform = Callable[..., Any]


def traced_columns(
    spec: ModelSpec, graph: Graph, levels: dict[str, Any], nodes: dict[str, Node]
) -> list[Node]:
    """By alias, `levels` has a column for each combination, and `nodes` the continuous factors."""
    frame = pd.DataFrame(levels, index=pd.RangeIndex(graph.combinations))
    names = TRANSFORMS | CONTEXT | _TRANSFORMS | {name: frame[name] for name in frame} | nodes

    @functools.cache
    def columns(factor: Factor, reduced: bool) -> list[Node]:
        if not nodes.keys() & set(names_in(factor.expr)):
            return [graph.of(column) for column in _discrete(spec, factor, reduced, frame).T]
        value = stateful_eval(factor.expr, names, {}, spec.transform_state, spec)
        if spec.encoder_state[factor.expr][0].value != "categorical":
            return value[reduced:] if isinstance(value, list) else [graph.of(value)]
        contrasts = spec.factor_contrasts[factor]
        coding = np.asarray(contrasts.get_coding_matrix(reduced), dtype=float)
        cases = [graph.of(value) == float(level) for level in contrasts.levels]
        return [
            sum((case * code for case, code in zip(cases, column)), graph.zero)
            for column in coding.T
        ]

    result = []
    for part in spec.structure:
        for term in part.scoped_terms:
            parts = [columns(scoped.factor.factor, scoped.reduced) for scoped in term.factors]
            for chosen in itertools.product(*parts[::-1]):  # the first factor changes fastest
                result.append(math.prod(chosen[::-1], start=graph.of(term.scale or 1)))
    return result


def _discrete(spec: ModelSpec, factor: Factor, reduced: bool, frame: pd.DataFrame) -> Array:
    """Beside an intercept a factor has its reduced coding."""
    terms = [Term([Factor("1", eval_method="literal")])] if reduced else []
    alone = ModelSpec(
        SimpleFormula([*terms, Term([factor])]),
        output="numpy",
        na_action="ignore",
        transform_state=spec.transform_state,
        encoder_state=dict(spec.encoder_state),
    )
    return np.asarray(alone.get_model_matrix(frame, context=CONTEXT), dtype=float)[:, reduced:]


def _on_nodes(name: str, traced: Transform) -> Transform:
    """A transform that is `traced(original, node, state)` on a node, and otherwise as it was."""
    original = (TRANSFORMS | CONTEXT)[name]

    def transform(x: object, *args: object, **options: Any) -> object:
        def bound(values: object) -> object:
            return original(values, *args, **options)

        return traced(bound, x, options["_state"]) if isinstance(x, Node) else bound(x)

    vars(transform).update(vars(original))
    return transform


def _scaled(original: Transform, x: Node, state: dict[str, Any]) -> Node:
    return (x - (state["center"] or 0)) / (state["scale"] or 1)


def _polynomials(original: Transform, x: Node, state: dict[str, Any]) -> list[Node]:
    """Raw powers, or the three-term recurrence with the coefficients that were learnt."""
    degree = np.shape(original(np.zeros(1)))[1]
    if not state:
        return [x**k for k in range(1, degree + 1)]
    norms, P = state["norms2"], [x.graph.zero, x.graph.one]
    for k in range(degree):
        P.append((x - state["alpha"][k]) * P[-1] - P[-2] * (k and norms[k] / norms[k - 1]))
    return [P[k + 1] / math.sqrt(norms[k]) for k in range(1, degree + 1)]


def _spline(original: Transform, x: Node, state: dict[str, Any]) -> list[Node]:
    """A polynomial between each two knots, and beyond the ends if x can get there."""
    knots, (low, high) = np.array(state["knots"], dtype=float), x.graph.range_of(x)
    degree = 3 if "cyclic" in state else int((knots == knots[0]).sum()) - 1
    beyond = np.array([knots[0] - low, high - knots[-1]]) / np.ptp(knots)
    if not np.isfinite(beyond).all() or (state.get("cyclic") and beyond.max() > NOISE):
        raise Unprovable
    outer = [knots[0] - np.ptp(knots), knots[-1] + np.ptp(knots)]
    edges = np.unique([*knots, *itertools.compress(outer, beyond > NOISE)])
    inner = np.polynomial.chebyshev.chebpts1(degree + 1)
    result: list[Node] = []
    for left, right in itertools.pairwise(edges):
        middle, half = (left + right) / 2, (right - left) / 2
        values = original(middle + half * inner)
        table = np.array([v for name, v in values.items() if not str(name).startswith("__")])
        fit = np.polynomial.polynomial.polyfit(
            (middle + half * inner - middle) / half, table.T, degree
        )
        powers = [((x - middle) / half) ** k for k in range(degree + 1)]
        piece = [
            sum(
                (
                    p * x.graph.near(c, _RECOVERY * np.abs(column).max())
                    for p, c in zip(powers, column)
                    if column.any()
                ),
                x.graph.zero,
            )
            for column in fit.T
        ]
        result = [choose(x, x.graph.of(left), *pair) for pair in zip(piece, result)] or piece
    return result


_TRANSFORMS = (
    {name: _on_nodes(name, _scaled) for name in ("center", "scale")}
    | {name: _on_nodes(name, _spline) for name in ("bs", "cc", "cr", "cs")}
    | {"poly": _on_nodes("poly", _polynomials), "C": lambda x, *args, **options: x}
)
