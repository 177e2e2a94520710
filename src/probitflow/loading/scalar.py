"""The textbook loading: fresh random numbers and one Dijkstra a tree.

It shares neither the noise nor the search of the vector kernel, which is tested against it.
"""

import numpy as np

from probitflow.loading.compiler import kernel
from probitflow.loading.dijkstra import shortest_tree
from probitflow.loading.graph import Graph
from probitflow.loading.pairs import Pairs
from probitflow.model.arrays import Array, Floats, Ints


def plain_times(
    times: Floats, deviation: Floats, distribution: str, draws: int, random: np.random.Generator
) -> Floats:
    """Perceived times, with a row for each draw and a column for each link."""
    if distribution == "normal":
        return np.maximum(0.0, times + deviation * random.standard_normal((draws, len(times))))
    perceived = np.tile(times, (draws, 1))
    noisy = (deviation > 0) & (times > 0)
    scale = deviation[noisy] ** 2 / times[noisy]
    perceived[:, noisy] = random.gamma(times[noisy] / scale, scale, (draws, len(scale)))
    return perceived


def all_or_nothing(
    graph: Graph, pairs: Pairs, weights: Floats, demand: Floats
) -> tuple[Floats, Floats]:
    """Mean flows by arc and mean least costs by pair. Each row of `weights` serves all origins."""
    flows, costs = np.zeros(len(graph.head)), np.zeros(len(demand))
    weights = np.ascontiguousarray(weights)
    _load_trees(graph.first_out, graph.tail, graph.head, weights, *pairs, demand, flows, costs)
    return flows / len(weights), costs / len(weights)


@kernel
def _load_trees(
    first_out: Array,
    tail: Array,
    head: Array,
    weights: Floats,
    sources: Ints,
    first_pair: Ints,
    sinks: Array,
    demand: Floats,
    flows: Floats,
    costs: Floats,
) -> None:
    cost = np.empty(len(first_out) - 1)
    arc_in = np.empty(len(cost), np.uint32)
    waiting = np.zeros(len(cost))
    for draw in range(len(weights)):
        for origin in range(len(sources)):
            order = shortest_tree(first_out, head, weights[draw], sources[origin], cost, arc_in)
            for pair in range(first_pair[origin], first_pair[origin + 1]):
                costs[pair] += cost[sinks[pair]]
                waiting[sinks[pair]] += demand[pair]
            for back in range(len(order) - 1, 0, -1):
                vertex = order[back]
                flows[arc_in[vertex]] += waiting[vertex]
                waiting[tail[arc_in[vertex]]] += waiting[vertex]
                waiting[vertex] = 0.0
            waiting[order[0]] = 0.0
