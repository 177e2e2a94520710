"""The loading contract, served by the vector kernel: link times and demands in, flows out."""

from dataclasses import dataclass
from functools import partial
from math import ceil, floor, log2

import numpy as np
from scipy import special

from probitflow.loading import noise, sweep
from probitflow.loading.compiler import announce_first_compilation
from probitflow.loading.graph import build_graph
from probitflow.loading.lanes import LANES
from probitflow.loading.pairs import build_pairs
from probitflow.loading.routable import split_by_route
from probitflow.model.arrays import Array, Floats, Ints
from probitflow.model.model import Model
from probitflow.parallel.threads import Threads

# Work is counted in arcs times batches, of about 10 ns each. A task is long enough to be worth
# a thread, and short enough for Ctrl-C to be answered.
_LEAST_TASK = 40_000
_MOST_TASK = 5_000_000
_ORDER_CACHE_BYTES = 512 * 2**20
_HIGHEST_TIME = 1e28  # leaves float32 room to add up a route


@dataclass(frozen=True)
class Sample:
    """Means over the draws of one loading."""

    flows: Floats  # by link
    costs: Floats  # least perceived cost, by pair


@dataclass(frozen=True)
class _Task:
    origins: range
    batches: range


class Loader:
    """Loads one model. A sample depends on the arguments and the last `arrange`, nothing else."""

    def __init__(self, model: Model, seed: int, threads: Threads) -> None:
        self.model, self.seed, self._threads = model, seed, threads
        self.graph = graph = build_graph(model.network, model.trips)
        self.trips, self.unroutable = split_by_route(model, graph)
        self.pairs = build_pairs(graph, self.trips)
        self._deviation = np.sqrt(model.settings.variance * model.network.free_flow_time)
        self._arcs = np.zeros(len(graph.link), noise.ARC)
        self._arcs["salt"] = noise.salts(model.network.link_count)[graph.link]
        self._arcs["fixed"] = model.distance_cost[graph.link]

        cached = min(len(self.pairs.source), _ORDER_CACHE_BYTES // (4 * graph.vertex_count))
        self._orders = np.empty((cached, graph.vertex_count), np.uint32)
        self._reached = np.zeros(cached, np.int64)
        self.arrange(model.network.free_flow_time)
        announce_first_compilation()

    @property
    def batch_work(self) -> int:
        """The work of one batch for every origin, in arcs."""
        return len(self.pairs.source) * max(1, len(self.graph.link))

    def arrange(self, times: Floats) -> None:
        """Order the searches for times near these. It is for speed, but does decide exact ties."""
        self._order_weights = (
            np.minimum(times, _HIGHEST_TIME)[self.graph.link] + self._arcs["fixed"]
        )
        self._reached[:] = 0

    def sample(self, times: Floats, demand: Floats, step: int, batches: int) -> Sample:
        """Load with `batches` times 16 draws an origin. Equal steps use the same noise."""
        graph, draws = self.graph, batches * LANES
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
        flows_by_link = np.bincount(graph.link, arc_flows / (scale * draws), len(times))
        return Sample(flows_by_link.astype(np.float64), costs / (sweep.COST_GRID * draws))

    def arcs_at(self, times: Floats) -> tuple[Array, Array]:
        """What the kernel draws from: a record for each arc, and the table of noise."""
        arcs, link = self._arcs.copy(), self.graph.link
        is_gamma = self.model.settings.perception.distribution == "gamma"
        set_law = noise.set_gamma if is_gamma else noise.set_normal
        return arcs, set_law(arcs, np.minimum(times, _HIGHEST_TIME)[link], self._deviation[link])

    def share_clipped(self, times: Floats) -> float:
        """The expected share of all links' draws that fall below zero."""
        if self.model.settings.perception.distribution == "gamma":
            return 0.0
        noisy = self._deviation > 0
        return float(special.ndtr(-times[noisy] / self._deviation[noisy]).sum() / len(times))

    def _tasks(self, batches: int) -> list[_Task]:
        origins, work = len(self.pairs.source), self.batch_work * batches
        workers = self._threads.workers
        count = min(workers, max(1, work // _LEAST_TASK))
        count *= ceil(work / count / _MOST_TASK)
        origin_parts = min(count, origins)
        return [
            _Task(some_origins, some_batches)
            for some_origins in _split(origins, origin_parts)
            for some_batches in _split(batches, min(batches, ceil(count / origin_parts)))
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


def _split(count: int, parts: int) -> list[range]:
    return [range(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
