"""What is the same in every loading of a model: the graph, and the trips that have a route."""

from dataclasses import dataclass

from probitflow.loading.graph import Graph, build_graph
from probitflow.loading.pairs import Pairs, build_pairs
from probitflow.loading.routable import split_by_route
from probitflow.model.model import Model
from probitflow.model.trips import Trips


@dataclass(frozen=True)
class Routing:
    model: Model
    graph: Graph
    trips: Trips
    unroutable: Trips
    pairs: Pairs

    @property
    def tree_work(self) -> int:
        """The work of one search from every origin, in arcs."""
        return len(self.pairs.source) * max(1, len(self.graph.link))


def build_routing(model: Model) -> Routing:
    graph = build_graph(model.network, model.trips)
    trips, unroutable = split_by_route(model, graph)
    return Routing(model, graph, trips, unroutable, build_pairs(graph, trips))
