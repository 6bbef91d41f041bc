"""A region as a graph, on which a model's rows can be recorded and enclosed."""

from typing import Any

import numpy as np

from ..checks import Array
from ..enclosures.graph import Graph, Node, domain
from .finite import plain
from .regions import Region


class TracedRegion:
    """`columns` has a node for each continuous factor, and an array for each discrete one.

    The arrays, like the rows of `table`, follow the combinations of levels. In a mixture the
    widest component is no variable, but what the others leave.
    """

    def __init__(self, region: Region) -> None:
        self.region, self._free = region, region.span > 0
        self._last = int(region.normal.argmax()) if region.mixed.any() else None
        if self._last is not None:
            self._free[self._last] = False
        self.graph = graph = Graph(
            region.low[self._free], region.high[self._free], region.combinations
        )
        nodes = [graph.of(low) for low in region.low]
        for j, variable in zip(np.flatnonzero(self._free), graph.variables):
            nodes[j] = variable
        self.conditions: list[Node] = []
        if (last := self._last) is not None:
            nodes[last] = region._total - sum(
                (nodes[k] for k in np.flatnonzero(region.mixed) if k != last), graph.zero
            )
            self.conditions += [nodes[last] - region.low[last], region.high[last] - nodes[last]]
        self._levels = region.with_levels(region.cloud[:1, : region.dimension])
        self.table = region.frame(self._levels)
        self.columns: dict[str, Any] = {
            n: plain(self.table[n].array if self.table[n].dtype == "category" else self.table[n])
            for n in region.levels
        }
        self.columns |= dict(zip(region.continuous, nodes))
        if region.condition is not None:
            margins = region.condition.margins(self.columns, region.continuous)
            for margin in map(graph.of, margins):
                self.conditions += [margin, domain(margin) - 0.5]

    def coordinates(self, variables: Array, levels: Array) -> Array:
        """Points as the region holds them, from (variables, k) values and their combinations."""
        region, points = self.region, self._levels[levels]
        unit = np.zeros((len(levels), region.dimension))
        unit[:, self._free] = (variables.T - region.low[self._free]) / region.span[self._free]
        if self._last is not None:
            unit[:, self._last] = (region.share - unit @ region.normal) / region.normal[self._last]
        points[:, : region.dimension] = unit
        return points

    def variables(self, points: Array) -> tuple[Array, Array]:
        """The inverse of `coordinates`."""
        region, d = self.region, self.region.dimension
        values = region.frame(points)[region.continuous].to_numpy()[:, self._free].T
        shape = [len(levels) for levels in region.levels.values()]
        codes = np.ravel_multi_index(tuple(points[:, d:].astype(int).T), shape) if shape else 0
        return values, np.broadcast_to(codes, len(points))
