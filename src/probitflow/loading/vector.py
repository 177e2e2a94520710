"""The loading on the vector kernel, with stratified noise for each origin."""

from dataclasses import dataclass
from functools import partial
from math import ceil, floor, log2

import numpy as np

from probitflow.loading import noise, origins
from probitflow.loading.charges import build_charges
from probitflow.loading.compiler import announce_first_compilation
from probitflow.loading.contract import PAYMENTS, Measures, split
from probitflow.loading.lanes import LANES
from probitflow.loading.routing import Routing
from probitflow.model.arrays import Array, Floats, Ints
from probitflow.model.value_of_time import BANDS
from probitflow.parallel.threads import Threads

# Work is counted in arcs times batches, of about 10 ns each. A task is long enough to be worth
# a thread, and short enough for Ctrl-C to be answered.
_LEAST_TASK = 40_000
_MOST_TASK = 5_000_000
_LABEL_WORK = 8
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
        self._arcs["salt"] = graph.on_arcs(noise.salts(graph.link_count))
        self._arcs["fixed"], self._arcs["toll"] = routing.fixed_costs(None), routing.arc_tolls
        self._deviation = graph.on_arcs(model.deviation)
        self._charges = build_charges(graph, model) if routing.needs_labels else None
        self._prices = _prices(routing)
        self._order_costs = self._arcs["fixed"].astype(np.float64)
        if self._prices is not None:
            self._order_costs += routing.arc_tolls * np.median(self._prices.rates[0])

        cached = min(len(self.pairs.source), _ORDER_CACHE_BYTES // (4 * graph.vertex_count))
        self._orders = np.empty((cached, graph.vertex_count), np.uint32)
        self._reached = np.zeros(cached, np.int64)
        self.arrange(model.network.free_flow_time)
        announce_first_compilation()

    def arrange(self, times: Floats) -> None:
        self._order_weights = self._on_arcs(times) + self._order_costs
        self._reached[:] = 0

    def sample(
        self, times: Floats, demand: Floats, step: int, draws: int, surcharge: Floats | None = None
    ) -> Measures:
        arcs, table = self.arcs_at(times)
        if surcharge is not None:
            arcs["fixed"] = self.routing.fixed_costs(np.minimum(surcharge, _HIGHEST_TIME))
        scale = 2.0 ** min(100, floor(60 - log2(max(demand.sum(), 1e-200) * draws)))
        drawing = noise.Draws(arcs, table, noise.step_key(self.seed, step))
        work = partial(self._run, drawing, (demand * scale).astype(np.float32))
        tasks = self._tasks(draws // LANES)
        flows, costs, payments = _empty_sums(len(arcs), len(demand))
        for task, sums in zip(tasks, self._threads.map(work, tasks), strict=True):
            first = self.pairs.first[task.origins.start]
            flows += sums.flows
            costs[first : first + len(sums.costs)] += sums.costs
            payments += sums.payments
        measures = {
            "flows": self.graph.link_sums(flows / (scale * draws)),
            "costs": costs / (origins.COST_GRID * draws),
        }
        if self._prices is not None:
            by_band = payments.reshape(3, -1, BANDS).sum(axis=1) / (scale * draws)
            measures.update(zip(PAYMENTS, by_band / self._prices.scales[:, None], strict=True))
        return measures

    def arcs_at(self, times: Floats) -> tuple[Array, Array]:
        """What the kernel draws from: a record for each arc, and the table of noise."""
        arcs = self._arcs.copy()
        is_gamma = self.model.settings.perception.distribution == "gamma"
        set_law = noise.set_gamma if is_gamma else noise.set_normal
        return arcs, set_law(arcs, self._on_arcs(times), self._deviation)

    def _on_arcs(self, times: Floats) -> Floats:
        return self.graph.on_arcs(np.minimum(times, _HIGHEST_TIME))

    def _tasks(self, batches: int) -> list[_Task]:
        origin_count, work = len(self.pairs.source), self.routing.tree_work * batches
        work *= _LABEL_WORK if self.routing.needs_labels else 1
        workers = self._threads.workers
        count = min(workers, max(1, work // _LEAST_TASK))
        count *= ceil(work / count / _MOST_TASK)
        origin_parts = min(count, origin_count)
        return [
            _Task(some_origins, some_batches)
            for some_origins in split(origin_count, origin_parts)
            for some_batches in split(batches, min(batches, ceil(count / origin_parts)))
        ]

    def _orders_of(self, some: range) -> tuple[Array, Ints]:
        rows = slice(some.start, some.stop)
        cacheable = some.stop <= len(self._orders)
        if cacheable and self._reached[rows].all():
            return self._orders[rows], self._reached[rows]
        graph = self.graph
        orders = np.empty((len(some), graph.vertex_count), np.uint32)
        reached = np.empty(len(some), np.int64)
        origins.find_orders(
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

    def _run(self, draws: noise.Draws, demand: Array, task: _Task) -> origins.Sums:
        graph, first = self.graph, self.pairs.first
        sums = _empty_sums(len(graph.link), first[task.origins.stop] - first[task.origins.start])
        share = origins.Share(
            task.origins.start,
            task.batches.start,
            task.batches.stop,
            *self._orders_of(task.origins),
        )
        scratch = None
        if self._charges is None:
            scratch = np.empty((2, len(graph.link) + graph.vertex_count), np.uint32)
        origins.load_share(
            graph.first_out,
            graph.head,
            self.pairs,
            demand,
            draws,
            self._prices,
            self._charges,
            scratch,
            share,
            sums,
        )
        return sums


def _empty_sums(arc_count: int, pair_count: int) -> origins.Sums:
    payments = np.zeros((len(PAYMENTS), LANES), np.int64)
    return origins.Sums(np.zeros(arc_count, np.int64), np.zeros(pair_count), payments)


def _prices(routing: Routing) -> origins.Prices | None:
    model = routing.model
    if not model.tolls or model.value_of_time is None:
        return None
    rates, tolls = model.value_of_time.rates, routing.arc_tolls
    most_money = tolls.sum() + sum(
        each.charge[-1] * len(each.links) for each in model.tolls.on_visits
    )
    most = np.array([most_money, most_money * rates[0], 1.0])
    scales = 2.0 ** -np.ceil(np.log2(np.maximum(most, 1e-6)))
    return origins.Prices(noise.rate_table(rates), tolls.astype(np.float32), scales)
