"""The loading on the vector kernel, with stratified noise for each origin."""

from math import ceil, floor, log2

import numpy as np

from probitflow.loading import noise
from probitflow.loading.compiler import announce_first_compilation
from probitflow.loading.lanes import LANES
from probitflow.loading.measures import PAYMENTS, SKIMS, Measures, skim_weights, split
from probitflow.loading.origins import COST_GRID
from probitflow.loading.routing import Routing
from probitflow.loading.vector_worker import Step, Task, VectorWorker, combine
from probitflow.model.arrays import Floats
from probitflow.model.value_of_time import BANDS
from probitflow.parallel.engine import Engine

_SECONDS_PER_ARC = 1e-8  # for one batch; it only sizes the tasks
_LABEL_WORK = 5  # times that of the plain search
_MOST_SECONDS = 0.1  # of a task, so that Ctrl-C is answered


class VectorLoader:
    lanes = LANES

    def __init__(self, routing: Routing, seed: int, engine: Engine) -> None:
        self.routing, self.seed, self._engine = routing, seed, engine
        self.worker = VectorWorker(routing)
        self._hosted = engine.host(self.worker)
        self.arrange(routing.model.network.free_flow_time)
        announce_first_compilation()

    def arrange(self, times: Floats) -> None:
        self._arranged = self._hosted.bind(times.copy())

    def sample(
        self, times: Floats, demand: Floats, step: int, draws: int, surcharge: Floats | None = None
    ) -> Measures:
        scale = 2.0 ** min(100, floor(60 - log2(max(demand.sum(), 1e-200) * draws)))
        common = Step(times, surcharge, noise.step_key(self.seed, step), scale)
        part = self._arranged.total("run", common, self.tasks(demand, draws // LANES), combine)
        costs, *probed = np.hstack([part.costs[first] for first in sorted(part.costs)]) / (
            COST_GRID * draws
        )
        flows, *selected = part.flows / (scale * draws)
        measures = self.routing.from_arcs(flows) | {"costs": costs}
        if self.routing.model.settings.output.skims:
            weights = skim_weights(demand, self.routing.trips.amount)
            time, km, toll, *probed = probed
            measures.update(zip(SKIMS, weights * [time - costs, km, toll], strict=True))
        for number, (shares, on_arcs) in enumerate(zip(probed, selected, strict=True)):
            measures[f"select {number} trips"] = shares * demand
            measures[f"select {number} flows"] = self.routing.graph.link_sums(on_arcs)
        if (prices := self.worker.prices) is not None:
            by_band = part.payments.reshape(3, -1, BANDS).sum(axis=1) / (scale * draws)
            measures.update(zip(PAYMENTS, by_band / prices.scales[:, None], strict=True))
        return measures

    def tasks(self, demand: Floats, batches: int) -> list[Task]:
        """The loading cut into equal tasks, a whole number of them for each worker."""
        routing, engine, first = self.routing, self._engine, self.routing.pairs.first
        seconds = routing.tree_work * batches * _SECONDS_PER_ARC
        seconds *= _LABEL_WORK if routing.needs_labels else 1
        workers = engine.workers
        if engine.partition == "auto":
            workers = min(workers, max(1, int(seconds / engine.least_seconds)))
        count = workers * ceil(seconds / workers / _MOST_SECONDS)
        # Splitting by origins sends least, and each origin is laid out once.
        by_draws = {"draws": workers, "both": ceil(workers**0.5)}.get(engine.partition, 1)
        origin_parts = min(len(first) - 1, ceil(count / min(by_draws, batches)))
        batch_parts = split(batches, min(batches, ceil(count / origin_parts)))
        is_table = demand is routing.trips.amount
        return [
            Task(
                some,
                some_batches,
                None if is_table else demand[first[some.start] : first[some.stop]],
            )
            for some_batches in batch_parts
            for some in split(len(first) - 1, origin_parts)
        ]
