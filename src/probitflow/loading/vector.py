"""The loading on the vector kernel, with stratified noise for each origin."""

from dataclasses import dataclass
from functools import partial
from math import ceil, floor, log2

import numpy as np

from probitflow.loading import noise, sweep
from probitflow.loading.compiler import announce_first_compilation
from probitflow.loading.contract import Measures, split
from probitflow.loading.lanes import LANES
from probitflow.loading.routing import Routing
from probitflow.model.arrays import Array, Floats, Ints
from probitflow.parallel.threads import Threads

# Work is counted in arcs times batches, of about 10 ns each. A task is long enough to be worth
# a thread, and short enough for Ctrl-C to be answered.
_LEAST_TASK = 40_000
_MOST_TASK = 5_000_000
_ORDER_CACHE_BYTES = 512 * 2**20
_HIGHEST_TIME = 1e28  # leaves float32 room to add up a route


@dataclass(frozen=True)
class _Task:
    origins: range
    batches: range


class VectorLoader:
    lanes = LANES

    def __init__(self, routing: Routing, seed: int, threads: Threads) -> None:
        self.routing, self.seed, self._threads = routing, seed, threads
        self.model = model = routing.model
        self.graph = graph = routing.graph
        self.pairs = routing.pairs
        self._arcs = np.zeros(len(graph.link), noise.ARC)
        self._arcs["salt"] = noise.salts(model.network.link_count)[graph.link]
        self._arcs["fixed"] = model.distance_cost[graph.link]

        cached = min(len(self.pairs.source), _ORDER_CACHE_BYTES // (4 * graph.vertex_count))
        self._orders = np.empty((cached, graph.vertex_count), np.uint32)
        self._reached = np.zeros(cached, np.int64)
        self.arrange(model.network.free_flow_time)
        announce_first_compilation()

    def arrange(self, times: Floats) -> None:
        self._order_weights = (
            np.minimum(times, _HIGHEST_TIME)[self.graph.link] + self._arcs["fixed"]
        )
        self._reached[:] = 0

    def sample(self, times: Floats, demand: Floats, step: int, draws: int) -> Measures:
        graph, batches = self.graph, draws // LANES
        arcs, table = self.arcs_at(times)
        scale = 2.0 ** floor(60 - log2(max(demand.sum(), 1e-200) * draws))
        scaled_demand = (demand * scale).astype(np.float32)
        work = partial(self._run, arcs, table, scaled_demand, noise.step_key(self.seed, step))
        tasks = self._tasks(batches)
        arc_flows, costs = np.zeros(len(arcs), np.int64), np.zeros(len(demand))
        for task, (flows, cost) in zip(tasks, self._threads.map(work, tasks), strict=True):
            arc_flows += flows
            first = self.pairs.first[task.origins.start]
            costs[first : first + len(cost)] += cost
        return {
            "flows": graph.link_sums(arc_flows / (scale * draws)),
            "costs": costs / (sweep.COST_GRID * draws),
        }

    def arcs_at(self, times: Floats) -> tuple[Array, Array]:
        """What the kernel draws from: a record for each arc, and the table of noise."""
        arcs, link = self._arcs.copy(), self.graph.link
        is_gamma = self.model.settings.perception.distribution == "gamma"
        set_law = noise.set_gamma if is_gamma else noise.set_normal
        return arcs, set_law(
            arcs, np.minimum(times, _HIGHEST_TIME)[link], self.model.deviation[link]
        )

    def _tasks(self, batches: int) -> list[_Task]:
        origins, work = len(self.pairs.source), self.routing.tree_work * batches
        workers = self._threads.workers
        count = min(workers, max(1, work // _LEAST_TASK))
        count *= ceil(work / count / _MOST_TASK)
        origin_parts = min(count, origins)
        return [
            _Task(some_origins, some_batches)
            for some_origins in split(origins, origin_parts)
            for some_batches in split(batches, min(batches, ceil(count / origin_parts)))
        ]

    def _orders_of(self, origins: range) -> tuple[Array, Ints]:
        rows = slice(origins.start, origins.stop)
        cacheable = origins.stop <= len(self._orders)
        if cacheable and self._reached[rows].all():
            return self._orders[rows], self._reached[rows]
        graph = self.graph
        orders = np.empty((len(origins), graph.vertex_count), np.uint32)
        reached = np.empty(len(origins), np.int64)
        sweep.find_orders(
            graph.first_out,
            graph.head,
            self._order_weights,
            self.pairs.source[rows],
            orders,
            reached,
        )
        if cacheable:  # threads that race here write the same values, and `reached` last
            self._orders[rows] = orders
            self._reached[rows] = reached
        return orders, reached

    def _run(
        self, arcs: Array, table: Array, demand: Array, key: np.uint64, task: _Task
    ) -> tuple[Ints, Floats]:
        graph, first = self.graph, self.pairs.first
        flows = np.zeros(len(arcs), np.int64)
        costs = np.zeros(first[task.origins.stop] - first[task.origins.start])
        orders, reached = self._orders_of(task.origins)
        sweep.load_origins(
            graph.first_out,
            graph.head,
            arcs,
            table,
            orders,
            reached,
            self.pairs,
            demand,
            key,
            task.origins.start,
            task.batches.start,
            task.batches.stop,
            flows,
            costs,
        )
        return flows, costs
