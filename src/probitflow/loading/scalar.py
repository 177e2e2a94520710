"""The textbook loading: fresh random numbers and one Dijkstra a tree.

It shares neither the noise nor the search of the vector kernel, which is tested against it.
"""

from itertools import product
from math import ceil

import numpy as np

from probitflow.loading.compiler import announce_first_compilation, kernel
from probitflow.loading.contract import Measures, split
from probitflow.loading.dijkstra import shortest_tree
from probitflow.loading.graph import Graph
from probitflow.loading.noise import step_key
from probitflow.loading.pairs import Pairs
from probitflow.loading.routing import Routing
from probitflow.model.arrays import Array, Floats, Ints
from probitflow.parallel.threads import Threads

# In arcs searched.
_LEAST_PART = 100_000
_MOST_PART = 3_000_000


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
    graph: Graph, pairs: Pairs, weights: Floats, demand: Floats, origins: range | None = None
) -> tuple[Floats, Floats]:
    """Mean flows by arc and mean least costs by pair. Each row of `weights` serves all origins."""
    origins = origins or range(len(pairs.source))
    first = pairs.first[origins.start : origins.stop + 1]
    own = slice(first[0], first[-1])
    flows, costs = np.zeros(len(graph.head)), np.zeros(first[-1] - first[0])
    _load_trees(
        graph.first_out,
        graph.tail,
        graph.head,
        np.ascontiguousarray(weights),
        pairs.source[origins.start : origins.stop],
        first - first[0],
        pairs.sink[own],
        np.array(demand[own]),
        flows,
        costs,
    )
    return flows / len(weights), costs / len(weights)


def least_costs(routing: Routing, link_weights: Floats) -> Floats:
    """Each pair's least sum of the weights, with no noise and no other costs."""
    weights = link_weights[None, routing.graph.link]
    return all_or_nothing(routing.graph, routing.pairs, weights, routing.trips.amount)[1]


class ScalarLoader:
    """The thesis's loading: each draw is shared by all origins. It also serves with no noise."""

    lanes = 1

    def __init__(self, routing: Routing, seed: int, threads: Threads) -> None:
        self.routing, self._seed, self._threads = routing, seed, threads
        announce_first_compilation()

    def arrange(self, times: Floats) -> None:
        pass

    def sample(self, times: Floats, demand: Floats, step: int, draws: int) -> Measures:
        routing = self.routing
        model, graph, pairs = routing.model, routing.graph, routing.pairs
        # The parts depend on the work alone, so their sum has the same bits on any machine.
        work = routing.tree_work * draws
        parts = 1 if work < _LEAST_PART else max(8, ceil(work / _MOST_PART))
        draw_parts = split(draws, min(draws, parts))
        origin_parts = split(len(pairs.source), min(len(pairs.source), parts // len(draw_parts)))
        law = model.settings.perception.distribution

        def run(task: tuple[range, range]) -> tuple[Floats, Floats]:
            some_draws, origins = task
            drawn = times[None]
            if model.is_random:
                random = np.random.default_rng([int(step_key(self._seed, step)), some_draws.start])
                drawn = plain_times(times, model.deviation, law, len(some_draws), random)
            weights = (drawn + model.distance_cost)[:, graph.link]
            return all_or_nothing(graph, pairs, weights, demand, origins)

        tasks = list(product(draw_parts, origin_parts))
        arc_flows, costs = np.zeros(len(graph.link)), np.zeros(len(demand))
        for (some_draws, origins), (flows, cost) in zip(
            tasks, self._threads.map(run, tasks), strict=True
        ):
            share = len(some_draws) / draws
            arc_flows += share * flows
            costs[pairs.first[origins.start] : pairs.first[origins.stop]] += share * cost
        return {"flows": graph.link_sums(arc_flows), "costs": costs}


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
