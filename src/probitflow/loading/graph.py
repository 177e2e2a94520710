"""The directed graph that routes are searched on.

Its vertices and arcs need not be the network's nodes and links. Whatever restricts or prices a
route is expressed by the graph's shape, so that the kernels need not know of it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from probitflow.model.arrays import Array, Floats, Ints
from probitflow.model.network import Network
from probitflow.model.trips import Trips


class Arcs(NamedTuple):
    tail: Ints
    head: Ints
    link: Ints  # the link that the arc drives on, or the number of links if none
    toll: Floats  # money, besides the link's own toll

    def take(self, keep: Array) -> "Arcs":
        return Arcs._make(values[keep] for values in self)

    def joined(self, other: "Arcs") -> "Arcs":
        return Arcs(*(np.concatenate(both) for both in zip(self, other, strict=True)))


@dataclass(frozen=True)
class Graph:
    """Arcs sorted by tail: those out of vertex v are `first_out[v]` to `first_out[v + 1]`."""

    first_out: Array
    tail: Array
    head: Array
    link: Ints
    toll: Floats
    source: Ints  # for each zone, the vertex where its trips start
    sink: Ints  # for each zone, the vertex where its trips end
    link_count: int

    @classmethod
    def of(cls, arcs: Arcs, source: Ints, sink: Ints, link_count: int) -> "Graph":
        arcs = arcs.take(np.argsort(arcs.tail, kind="stable"))
        count = 1 + max(each.max(initial=0) for each in (arcs.tail, arcs.head, source, sink))
        return cls(
            np.searchsorted(arcs.tail, np.arange(count + 1)).astype(np.uint32),
            arcs.tail.astype(np.uint32),
            arcs.head.astype(np.uint32),
            arcs.link,
            arcs.toll,
            source,
            sink,
            link_count,
        )

    @property
    def arcs(self) -> Arcs:
        return Arcs(self.tail.astype(np.int64), self.head.astype(np.int64), self.link, self.toll)

    @property
    def vertex_count(self) -> int:
        return len(self.first_out) - 1

    def on_arcs(self, by_link: Array, otherwise: float = 0) -> Array:
        """Each arc's value of its link, along the last axis."""
        padding = np.full((*by_link.shape[:-1], 1), otherwise, dtype=by_link.dtype)
        return np.concatenate([by_link, padding], axis=-1)[..., self.link]

    def link_sums(self, by_arc: Floats) -> Floats:
        return np.bincount(self.link, by_arc, self.link_count + 1)[:-1].astype(np.float64)


def linkless_arcs(tail: Ints, head: Ints, link_count: int) -> Arcs:
    return Arcs(tail, head, np.full(len(tail), link_count), np.zeros(len(tail)))


def build_graph(network: Network, trips: Trips) -> Graph:
    """One arc for each open link, and some for zones of several nodes."""
    # A node that cannot be passed through gets a second vertex to leave from.
    leave = np.arange(network.node_count)
    blocked = np.flatnonzero(~network.passable)
    leave[blocked] = network.node_count + np.arange(len(blocked))
    link = np.flatnonzero((network.tail != network.head) & ~network.closed)  # loops never help
    arcs = Arcs(leave[network.tail[link]], network.head[link], link, np.zeros(len(link)))

    zone, node, count = trips.member_zone, trips.member_node, len(trips.zone_ids)
    source, sink = np.zeros((2, count), np.int64)
    source[zone], sink[zone] = leave[node], node
    several = np.bincount(zone, minlength=count) > 1
    new = network.node_count + len(blocked) + np.arange(2 * several.sum())
    source[several], sink[several] = np.split(new, 2)
    zone, node = zone[several[zone]], node[several[zone]]
    arcs = arcs.joined(linkless_arcs(source[zone], leave[node], network.link_count))
    arcs = arcs.joined(linkless_arcs(node, sink[zone], network.link_count))
    return Graph.of(arcs, source, sink, network.link_count)
