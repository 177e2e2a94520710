"""What is the same in every loading of a model: the graph, and the trips that have a route."""

from dataclasses import dataclass

from probitflow.loading.charges import composite, with_exits_at_sinks
from probitflow.loading.graph import Graph, build_graph
from probitflow.loading.pairs import Pairs, build_pairs
from probitflow.loading.routable import split_by_route
from probitflow.model.arrays import Floats
from probitflow.model.model import Model
from probitflow.model.trips import Trips


@dataclass(frozen=True)
class Routing:
    model: Model
    graph: Graph
    trips: Trips
    unroutable: Trips
    pairs: Pairs
    needs_labels: bool  # whether distance charges are left to the search

    @property
    def arc_tolls(self) -> Floats:
        return self.graph.on_arcs(self.model.tolls.on_links) + self.graph.toll

    def fixed_costs(self, surcharge: Floats | None) -> Floats:
        """The time on each arc that is not misjudged."""
        by_link = self.model.distance_cost
        return self.graph.on_arcs(by_link if surcharge is None else by_link + surcharge)

    @property
    def tree_work(self) -> int:
        """The work of one search from every origin, in arcs."""
        return len(self.pairs.source) * max(1, len(self.graph.link))


def build_routing(model: Model) -> Routing:
    graph = build_graph(model.network, model.trips)
    trips, unroutable = split_by_route(model, graph)
    needs_labels = bool(model.tolls.on_visits)
    if needs_labels:
        graph = with_exits_at_sinks(graph, model)
        settings = model.settings
        if (
            settings.pricing.distance_method == "composite"
            or settings.solver.sampling != "stratified"
        ):
            graph, needs_labels = composite(graph, model), False
    return Routing(model, graph, trips, unroutable, build_pairs(graph, trips), needs_labels)
