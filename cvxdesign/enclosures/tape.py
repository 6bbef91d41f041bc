"""Enclose some nodes of a graph over many boxes at once."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ..checks import Array
from . import intervals

if TYPE_CHECKING:
    from .graph import Node

# What a box assumes about the sign of a switch.
FREE, ABOVE, BELOW, ON = 0, 1, -1, 2
_OPERATIONS = intervals.FUNCTIONS | {
    name: getattr(intervals, name)
    for name in ("add", "negative", "multiply", "reciprocal", "power")
}


class Tape:
    """The nodes that `outputs` need, each after its arguments."""

    def __init__(self, outputs: "Iterable[Node]") -> None:
        self.outputs = list(outputs)
        needed, waiting = {}, self.outputs.copy()
        while waiting:
            if (node := waiting.pop()).id not in needed:
                needed[node.id] = node
                waiting += node.arguments
        self.nodes = [needed[id] for id in sorted(needed)]
        self._constants: dict[int, Array] = {}
        self.steps: list[Node] = []
        with np.errstate(all="ignore"):
            for node in self.nodes:
                given = all(argument.id in self._constants for argument in node.arguments)
                if given and node.kind not in ("variable", "level"):
                    self._constants[node.id] = _enclosure(node, self._constants, {})
                else:
                    self.steps.append(node)

    def run(self, ends: Array, levels: Array, sides: dict[int, Array] | None = None) -> list[Array]:
        """The outputs, for (2, variables, boxes) ends and each box's combination of levels.

        `sides` has, by the id of a switch, what each box assumes of it.
        """
        values = self._constants.copy()
        with np.errstate(all="ignore"):
            for node in self.steps:
                if node.kind == "variable":
                    values[node.id] = ends[:, [node.data]]
                elif node.kind == "level":
                    values[node.id] = np.broadcast_to(node.data[levels], (2, 1, len(levels)))
                else:
                    values[node.id] = _enclosure(node, values, sides or {})
        return [values[node.id] for node in self.outputs]


def decided(switch: Array, side: Array | int, strict: bool) -> tuple[Array, Array]:
    """Where a choice certainly takes its first branch, and where its second."""
    first, second = (switch[0] > 0, switch[1] <= 0) if strict else (switch[0] >= 0, switch[1] < 0)
    taken = (side == ABOVE) | (side == ON) & (not strict)
    return np.where(side == FREE, first, taken), np.where(side == FREE, second, ~np.asarray(taken))


def _enclosure(node: "Node", values: dict[int, Array], sides: dict[int, Array]) -> Array:
    arguments = [values[argument.id] for argument in node.arguments]
    if node.kind in _OPERATIONS:
        return _OPERATIONS[node.kind](*arguments)
    if node.kind == "whole_power":
        return intervals.whole_power(arguments[0], node.data)
    if node.kind in ("choose", "branch"):
        switch, a, b = arguments
        first, second = decided(switch, sides.get(node.arguments[0].id, FREE), node.data)
        either = intervals.union(a, b) if node.kind == "choose" else np.nan
        return np.where(first, a, np.where(second, b, either))
    if node.kind == "parameter":
        return np.array([node.data[1:]] * 2)[:, :, None]
    return np.broadcast_to(node.data, 2)[:, None, None]
