"""The loading contract: link costs and demands in, flows out.

At link times t, the loading psi(t) sends each pair's trips q along the route of least perceived
cost, and takes the mean over the perception errors and values of time (thesis, 3.15):

    psi_a(t) = sum over pairs w of q_w P(the best route of w uses link a)
    S_w(t) = E[least perceived cost of w], the satisfaction
"""

from typing import NamedTuple

import numpy as np

from probitflow.common.arrays import Floats, Ints, dot
from probitflow.common.ids import salts
from probitflow.loading.allocation import Allocation, allocate
from probitflow.loading.measures import Draws, LinkCosts, Measures, of_all_classes
from probitflow.loading.routing import Routing
from probitflow.loading.scalar import ScalarLoader
from probitflow.loading.user_classes import UserClasses
from probitflow.loading.vector import VectorLoader
from probitflow.parallel.engine import Engine

_SEED_BITS = 64  # a class's salt goes above them, which gives each class its own noise


class _Blocks(NamedTuple):
    pairs: list[Ints]
    class_ends: list[Ints]  # where one class's pairs end and the next one's start
    fixed_demand: list[Floats]  # empty if it is elastic


class Loader:
    """A sample depends on its arguments, the seed, the allocation and the last `arrange` alone."""

    def __init__(
        self,
        user_classes: UserClasses,
        seed: int,
        engine: Engine,
        stratified: bool = False,
        allocation: Allocation | None = None,
        vector: bool = False,
    ) -> None:
        """`stratified` asks for the vector kernel, whatever the scenario's sampling.

        `vector` asks for it even where nothing is random.
        """
        self.user_classes, self.seed, self.engine = user_classes, seed, engine
        self.is_scalar = not vector and suits_scalar_kernel(user_classes, stratified)
        self.reallocate(allocation or allocate(user_classes))
        self.lanes = self.by_class[0].lanes  # draws come in multiples of this

    def reallocate(self, allocation: Allocation) -> None:
        """It must then be arranged again."""
        self.allocation = allocation
        self.by_class = [self._class_loader(routing) for routing in self.user_classes.routings]
        self._blocks: _Blocks | None = None

    def _class_loader(self, routing: Routing) -> ScalarLoader | VectorLoader:
        salt = int(salts(np.array([routing.vehicle_class.name], dtype=object))[0])
        seed = self.seed + (salt << _SEED_BITS)
        if self.is_scalar:
            return ScalarLoader(routing, seed, self.engine)
        return VectorLoader(routing, seed, self.engine, self.allocation.of(routing))

    @property
    def block_count(self) -> int:
        """All origins share each of the scalar kernel's draws, so it loads them together."""
        return 1 if self.is_scalar else self.allocation.block_count

    @property
    def block_pairs(self) -> list[Ints]:
        """For each block, the places of its pairs among all the classes' pairs."""
        return self._laid_out().pairs

    def _laid_out(self) -> _Blocks:
        if self._blocks is None:
            offsets = np.cumsum([0, *(len(each.trips) for each in self.user_classes.routings[:-1])])
            blocks = _Blocks([], [], [])
            for block in range(self.block_count):
                own = [loader.pairs_of(block) for loader in self.by_class]
                blocks.pairs.append(np.concatenate(list(map(np.add, own, offsets))))
                blocks.class_ends.append(np.cumsum(list(map(len, own[:-1])), dtype=np.int64))
            if not self.user_classes.elastic:
                blocks.fixed_demand.extend(
                    map(self.user_classes.potential_demand.take, blocks.pairs)
                )
            self._blocks = blocks
        return self._blocks

    def arrange(self, costs: LinkCosts) -> None:
        """Prepare for costs near these. It is for speed, but may decide exact ties."""
        for loader in self.by_class:
            loader.arrange(costs.total)

    def demand_by_class(self, demand: Floats, block: int | None) -> tuple[int | None, list[Floats]]:
        """That of one block's pairs. The block that comes back is None if it has them all."""
        if block is None or self.block_count == 1:
            return None, self.user_classes.split(demand)
        blocks = self._laid_out()
        if blocks.fixed_demand and demand is self.user_classes.potential_demand:
            own = blocks.fixed_demand[block]
        else:
            own = demand.take(blocks.pairs[block], axis=-1)
        if len(self.by_class) == 1:
            return block, [own]
        return block, np.split(own, blocks.class_ends[block], axis=-1)

    def sample(
        self, costs: LinkCosts, demand: Floats, draws: Draws, block: int | None = None
    ) -> Measures[Floats]:
        """Load every pair's `demand`, or that of one block, whose measures are for its pairs."""
        user_classes, toll, samples = self.user_classes, costs.marginal_toll, []
        block, demands = self.demand_by_class(demand, block)
        for loader, trips, pce in zip(self.by_class, demands, user_classes.pce, strict=True):
            own_costs = costs if toll is None else LinkCosts(costs.time, pce * toll)
            samples.append(loader.sample(own_costs, trips, draws, block))
        measures = samples[0]
        if user_classes.model.has_classes:
            measures = of_all_classes(samples, user_classes.pce)
        if toll is None:
            return measures
        return measures.updated(marginal_tolls_paid=np.array([dot(measures.flows, toll)]))


def suits_scalar_kernel(user_classes: UserClasses, stratified: bool = False) -> bool:
    model = user_classes.model
    if any(each.needs_labels or each.sums_along_routes for each in user_classes.routings):
        return False
    return not model.is_random or (model.settings.solver.sampling == "two-stage" and not stratified)
