"""Finds the trips that end near their origin, and the draws that they and the others deserve.

Most of a loading's noise comes from short trips, which need only a small search. If a group of
pairs has the noise s and a search for it costs c, the least noise for the work comes from draws in
proportion to s / sqrt(c) (Neyman's allocation). A pair adds about its trips times the root of its
cost to s, as the links that it may take grow in number with that cost.
"""

from typing import NamedTuple

import numpy as np

from probitflow.common.arrays import Array, Bools, Floats
from probitflow.common.ids import salts
from probitflow.loading.kernels.orders import Dijkstra, whole_lengths
from probitflow.loading.routing import Routing

_NEAR_SHARE = 1 / 7  # of the vertices; a trip to one of those nearest is short
SHORT_SEARCH = 0.3  # the work of a search for short trips, over that of a whole one
_WORK = 2.4  # whole searches for each origin; with less, the least of one batch would be most of it
_LONG_TRIP = 1.7  # a typical one's cost, over that of the longest short one


class Split(NamedTuple):
    is_short: Bools  # by pair
    sizes: Floats  # by origin: the batches for its short and its long trips, on average


def split_trips(routing: Routing, link_costs: Floats) -> Split:
    roads, trips, first = routing.roads, routing.trips, routing.pairs.first
    by_link = link_costs + routing.model.distance_cost
    dijkstra = Dijkstra(roads.first_out, roads.head, whole_lengths(roads.on_arcs(by_link)))
    count = max(1, int(_NEAR_SHARE * roads.vertex_count))
    is_short, noise = np.empty(len(trips), bool), np.empty((len(first) - 1, 2))
    for origin, source in enumerate(roads.source[trips.origin[first[:-1]]].tolist()):
        own = slice(first[origin], first[origin + 1])
        costs, radius = dijkstra.nearby(source, count)
        costs, amounts = costs[roads.sink[trips.destination[own]]], trips.amount[own]
        short = is_short[own] = costs <= radius
        noise[origin, 0] = (amounts[short] * np.sqrt(1 + costs[short])).sum()
        noise[origin, 1] = amounts[~short].sum() * np.sqrt(1 + _LONG_TRIP * radius)
    search = np.array([SHORT_SEARCH, 1.0])
    sizes = noise / np.sqrt(search)
    return Split(is_short, _WORK * sizes / (sizes * search).sum(axis=1).mean())


def pair_keys(routing: Routing) -> Array:
    """They name a pair by its zones' ids, and so alike in any scenario."""
    trips, of_zones = routing.trips, salts(routing.trips.zone_ids)
    return np.asarray(np.uint64(3) * of_zones[trips.origin] + of_zones[trips.destination])
