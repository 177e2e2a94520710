"""Which pairs of zones have a route."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from probitflow.loading.graph import Graph
from probitflow.loading.pairs import build_pairs
from probitflow.model.arrays import Bools
from probitflow.model.errors import InputError, listed
from probitflow.model.ids import id_array, positions
from probitflow.model.model import Model
from probitflow.model.table import Table
from probitflow.model.trips import Trips


def has_route(graph: Graph, trips: Trips) -> Bools:
    size = graph.vertex_count
    arcs = sparse.csr_array(
        (np.ones(len(graph.head)), graph.head.astype(np.int32), graph.first_out.astype(np.int32)),
        shape=(size, size),
    )
    routable = np.empty(len(trips), dtype=bool)
    pairs = build_pairs(graph, trips)
    for source, start, stop in zip(pairs.source, pairs.first, pairs.first[1:], strict=False):
        reached = np.zeros(size, dtype=bool)
        reached[csgraph.breadth_first_order(arcs, source, return_predecessors=False)] = True
        routable[start:stop] = reached[pairs.sink[start:stop]]
    return routable


def split_by_route(model: Model, graph: Graph) -> tuple[Trips, Trips]:
    """The trips with a route, and those without. The latter are an error unless allowed."""
    routable = has_route(graph, model.trips)
    if not routable.all() and not (model.settings.demand.allow_unroutable and routable.any()):
        raise InputError(no_route_message(model.inputs.tables["demand"], model.trips, routable))
    return model.trips.take(routable), model.trips.take(~routable)


def no_route_message(table: Table, trips: Trips, routable: Bools) -> str:
    stranded, names = trips.take(~routable), trips.zone_ids
    pairs = [
        f"{names[origin]} to {names[destination]}"
        for origin, destination in zip(stranded.origin[:12], stranded.destination, strict=False)
    ]
    origin, destination = (
        positions(id_array(table.cells[end]), names) for end in ("origin", "destination")
    )
    rows = np.isin(
        origin * len(names) + destination, stranded.origin * len(names) + stranded.destination
    )
    remedy = "Add the missing links (each is one-way)"
    if routable.any():
        remedy += ", or set demand.allow_unroutable = true to go on without these trips"
    return (
        f"{table.place(rows & (origin >= 0) & (destination >= 0))}: "
        f"{stranded.amount.sum():,.10g} trips "
        f"have no route: {listed(pairs, 12, len(stranded))}. {remedy}."
    )
