"""The directed graph that routes are searched on.

Its vertices and arcs need not be the network's nodes and links. Whatever restricts or prices a
route is expressed by the graph's shape, so that the kernels need not know of it.
"""

from dataclasses import dataclass

import numpy as np

from probitflow.model.arrays import Array, Floats, Ints
from probitflow.model.network import Network
from probitflow.model.trips import Trips


@dataclass(frozen=True)
class Graph:
    """Arcs sorted by tail: those out of vertex v are `first_out[v]` to `first_out[v + 1]`."""

    first_out: Array
    tail: Array
    head: Array
    link: Ints  # the link that each arc drives on
    source: Ints  # for each zone, the vertex where its trips start
    sink: Ints  # for each zone, the vertex where its trips end
    link_count: int

    def link_sums(self, by_arc: Floats) -> Floats:
        return np.bincount(self.link, by_arc, self.link_count).astype(np.float64)

    @property
    def vertex_count(self) -> int:
        return len(self.first_out) - 1


def build_graph(network: Network, trips: Trips) -> Graph:
    """One arc a link. A node that cannot be passed through gets a second vertex to leave from."""
    source = np.arange(network.node_count)
    blocked = np.flatnonzero(~network.passable)
    source[blocked] = network.node_count + np.arange(len(blocked))

    link = np.flatnonzero(network.tail != network.head)  # no least-cost route takes a loop
    link = link[np.argsort(source[network.tail[link]], kind="stable")]
    tail, head = source[network.tail[link]], network.head[link]
    first_out = np.searchsorted(tail, np.arange(network.node_count + len(blocked) + 1))
    return Graph(
        first_out.astype(np.uint32),
        tail.astype(np.uint32),
        head.astype(np.uint32),
        link,
        source[trips.zone_node],
        trips.zone_node,
        network.link_count,
    )
