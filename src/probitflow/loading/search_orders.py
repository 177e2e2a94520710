"""Each origin's order of search at some link times, found when first asked for and then kept."""

import numpy as np

from probitflow.common.arrays import Array, Floats, Ints
from probitflow.loading.graph.reduced import Reduced
from probitflow.loading.kernels.orders import Dijkstra, whole_lengths

_MOST_KEPT = 2**27  # vertices in all orders, or 512 MB: more than a region needs


class SearchOrders:
    """Threads may share it. Two that find the same order write the same values."""

    def __init__(self, graph: Reduced, times: Floats, arc_costs: Floats) -> None:
        self.times, self._graph = times, graph
        self._lengths = whole_lengths(graph.edge_sums(arc_costs))
        origins = len(graph.pairs.source)
        kept = origins if origins * graph.vertex_count <= _MOST_KEPT else 0
        self._orders = np.empty((kept, graph.vertex_count), np.uint32)
        self._reached = np.zeros(kept, np.int64)

    def of(self, origins: Ints) -> tuple[Ints, Array, Ints]:
        """Each origin's row, the rows of vertices, and how many of those each row has."""
        if not len(self._reached):
            distinct, rows = np.unique(origins, return_inverse=True)
            return rows, *self._find(distinct)
        if not self._reached[origins].all():
            new = np.unique(origins[self._reached[origins] == 0])
            self._orders[new], self._reached[new] = self._find(new)
        return origins, self._orders, self._reached

    def _find(self, origins: Ints) -> tuple[Array, Ints]:
        edges, sources = self._graph.edges, self._graph.pairs.source[origins]
        return Dijkstra(edges.first_out, edges.head, self._lengths).orders(sources)
