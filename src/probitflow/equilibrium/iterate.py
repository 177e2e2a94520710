"""The default solver's state, and the step that advances it.

A step loads each block of origins in turn, with fresh noise, at the costs that the blocks before it
have left. Demand and queue delays move in the same steps.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from probitflow.common.arrays import Floats, dot, relative_norm
from probitflow.equilibrium.damping import Damping
from probitflow.equilibrium.monitor import is_power_of_two
from probitflow.equilibrium.problem import SIDE_STEP, Problem
from probitflow.equilibrium.queues import Queues
from probitflow.equilibrium.saved import Saved, section, under
from probitflow.equilibrium.steering import Steering, feedback, perception_errors, step_size
from probitflow.equilibrium.uncertainty.trace import Trace, spans_for
from probitflow.loading.measures import NOT_KEPT, LinkCosts, Measures, deciding_costs, of_all_blocks

# The satisfaction is averaged only so that its noise does not bias demand. A short memory keeps
# demand from lagging behind congestion.
_SATISFACTION_GAIN, _LEAST_SATISFACTION_STEP = 8.0, 0.5
_QUEUE_GAIN = 4.0  # with less, a delay is still short of its value when the flows have converged
_MOST_QUEUE_STEP = 0.25  # early flows are too rough for the multipliers to follow them closely
_PENALTY_FACTOR = 2.0  # a delay converges slowly if its penalty is flatter than the detour's time
_ROUGH_STEPS = 4  # the first, whose error is the start's and not the noise's
# A long run stays rough while its residual is this many tolerances, but only for so many steps.
_ROUGH_RESIDUAL, _MOST_ROUGH_STEPS = 20.0, 16
_STEPS_BEFORE_GROWTH = 512  # loadings then double whenever the draws so far have quadrupled
_WARM_START_SHARE = 4  # a warm start keeps one part in this many of its run's weight
_RELEASED_WEIGHT = 4  # at most, for a released checkpoint, whose flows are not known by block


@dataclass
class Iterate:
    flows: Steering
    vehicles: Steering | None  # only where first-best tolls need them besides the car units
    satisfaction: Floats  # with a row for each band, if demand goes by band
    queues: Queues | None
    trace: Trace
    arranged: Floats  # the costs that the loader was prepared for
    steps: int = 0
    weight: int = 0  # of the loadings so far
    residual: float = 1.0
    blocking_links: tuple[int, ...] = ()
    split_at: Floats | None = None  # the costs that told short trips from long ones
    damping: Damping | None = None  # with blocks, once they have all been loaded

    def warm_start(self) -> "Iterate":
        """For a run on a nearby scenario."""
        return Iterate(
            Steering.starting_at(self.flows.by_block),
            self.vehicles and Steering.starting_at(self.vehicles.by_block),
            self.satisfaction,
            copy(self.queues),
            Trace(self.trace.capacity),
            self.arranged,
            weight=self.weight // _WARM_START_SHARE,
        )

    def save(self) -> Saved:
        return self.save_steering() | under("trace", self.trace.save())

    def save_steering(self) -> Saved:
        """All but the trace."""
        saved = {"costs": self.satisfaction, "arranged": self.arranged}
        saved |= {"weight": np.array(self.weight), "steps": np.array(self.steps)}
        if self.split_at is not None:
            saved["split at"] = self.split_at
        for name in ("flows", "vehicles", "queues", "damping"):
            part = getattr(self, name)
            saved |= under(name, part.save() if part else {})
        return saved

    @classmethod
    def with_steering(cls, problem: Problem, saved: Saved) -> "Iterate":
        """Undoes `save_steering`, and prepares the loader as it was."""
        vehicles, damping = section("vehicles", saved), section("damping", saved)
        loader, split_at = problem.loader, saved.get("split at")
        flows = Steering(**section("flows", saved))
        if len(flows.by_block) != loader.block_count:  # the default has changed since
            loader.reallocate(loader.allocation.in_blocks(len(flows.by_block)))
        if split_at is not None:
            loader.reallocate(loader.allocation.split_at(problem.user_classes, split_at))
        loader.arrange(LinkCosts(saved["arranged"]))
        return cls(
            flows,
            Steering(**vehicles) if vehicles else None,
            saved["costs"],
            Queues.restored(problem.model.limits, section("queues", saved)),
            Trace(spans_for(problem.loader.allocation.tree_work)),
            saved["arranged"],
            steps=int(saved["steps"]),
            weight=int(saved["weight"]),
            split_at=split_at,
            damping=Damping(**damping) if damping else None,
        )


def _starting_from(problem: Problem, flows: Floats, vehicles: Floats) -> Iterate:
    def shared_out(total: Floats) -> Steering:
        count = problem.loader.block_count
        return Steering.starting_at(np.tile(total / count, (count, 1)))

    return Iterate(
        shared_out(flows),
        shared_out(vehicles) if problem.model.prices_car_units else None,
        np.zeros(len(problem.potential_demand)),
        None,
        Trace(spans_for(problem.loader.allocation.tree_work)),
        problem.link_costs(flows, None, vehicles).total,
    )


def cold_start(problem: Problem, tolerance: float) -> Iterate:
    problem, limits = problem.rough(), problem.model.limits
    state = _starting_from(problem, problem.no_flows, problem.no_flows)
    finds_delays = len(limits) > 0 and problem.given_delays is None
    if problem.elastic or finds_delays:
        costs = problem.link_costs(problem.no_flows)
        problem.loader.arrange(costs)
        demand, draws = problem.potential_demand, problem.least_draws
        free = problem.sample(costs, demand, SIDE_STEP, draws, costs_only=True)
        state.satisfaction = deciding_costs(free)
    if finds_delays:
        trip_cost = problem.mean_trip_cost(free.satisfaction)
        state.queues = Queues(limits, trip_cost, tolerance, _PENALTY_FACTOR)
    return state


def restored(problem: Problem, saved: Saved) -> Iterate:
    """A released checkpoint has one row of flows and another trace, so it is only a warm start."""
    if "flows" not in saved:
        state = Iterate.with_steering(problem, saved)
        state.trace = Trace.restored(section("trace", saved))
        return state
    state = _starting_from(problem, saved["flows"], saved["vehicles"])
    state.satisfaction, state.weight = saved["costs"], min(int(saved["weight"]), _RELEASED_WEIGHT)
    state.steps = problem.monitor.iteration
    state.queues = Queues.restored(problem.model.limits, section("queues", saved))
    problem.loader.arrange(LinkCosts(state.arranged))
    return state


def satisfaction_step(n: float) -> float:
    return max(_LEAST_SATISFACTION_STEP, _SATISFACTION_GAIN / (n + _SATISFACTION_GAIN))


def queue_step(n: float) -> float:
    return min(_MOST_QUEUE_STEP, _QUEUE_GAIN / (n + _QUEUE_GAIN))


def advance(problem: Problem, state: Iterate) -> tuple[Measures[Floats], int]:
    """Load every origin once, and move. Returns the whole loading and its weight."""
    # Steps and their draws both grow, so that neither congestion nor overhead limits us.
    doublings = ((state.trace.weight // _STEPS_BEFORE_GROWTH).bit_length() + 1) // 2
    weight = 1 if problem.draws else 2**doublings
    if state.weight < _ROUGH_STEPS or problem.loader.allocation.awaits_split:
        problem = problem.rough()
    n, before = state.weight / weight, state.flows.total
    loading = _load_blocks(problem, state, n, weight * problem.least_draws)
    state.residual = relative_norm(loading.flows - before, before if n else loading.flows)
    if problem.elastic:
        step = satisfaction_step(n)
        state.satisfaction = (1 - step) * state.satisfaction + step * deciding_costs(loading)
    if state.queues is not None:
        state.queues.follow(state.flows.flows, queue_step(n))
    state.steps += 1
    state.weight += weight
    return loading, weight


def split_when_settled(problems: Sequence[Problem], states: Sequence[Iterate]) -> None:
    """Load short trips apart from now on, if it is time. All follow the first, to share noise."""
    first, state = problems[0], states[0]
    is_rough = state.residual > _ROUGH_RESIDUAL * first.model.tolerance
    least_steps = _MOST_ROUGH_STEPS if is_rough else _ROUGH_STEPS
    if not first.loader.allocation.awaits_split or state.steps < least_steps:
        return
    state.split_at = first.model.delay.times(state.flows.flows)
    allocation = first.loader.allocation.split_at(first.user_classes, state.split_at)
    for problem, own in zip(problems, states, strict=True):
        problem.loader.reallocate(allocation)
        problem.loader.arrange(LinkCosts(own.arranged))


def _load_blocks(problem: Problem, state: Iterate, n: float, draws: int) -> Measures[Floats]:
    loader, count = problem.loader, problem.loader.block_count
    size = step_size(n, feedback(problem.model, state.flows.flows, state.queues), count)
    demand, by_block = problem.user_classes.trips(state.satisfaction), []
    for block in range(count):
        flows = state.damping.felt(state.flows.total) if state.damping else state.flows.flows
        delays = None if state.queues is None else state.queues.delays(flows)
        vehicles = None if state.vehicles is None else state.vehicles.flows
        costs = problem.link_costs(flows, delays, vehicles)
        if block == 0 and is_time_to_arrange(state.steps, count):
            state.arranged = costs.total
            loader.arrange(costs)
        if block == 0 and count > 1 and state.weight:
            _watch_for_swings(problem, state, costs)
        if block == 0 and problem.cost_draws:
            demand = problem.demand_at(costs, state.steps, draws)
        loading = loader.sample(costs, demand, problem.noise(state.steps, draws), block)
        move = state.flows.move(block, loading.flows, size)
        if state.damping is not None:
            state.damping.hold_back(move, count)
        if state.vehicles is not None:
            state.vehicles.move(block, loading.vehicles, size)
        # Blocks add up, so each records its share of what steered it.
        recorded = loading.updated(
            demand=loading.demand if problem.elastic else NOT_KEPT,
            steering_flows=flows / count,
            queue_delays=None if delays is None else delays / count,
            link_times=costs.time / count,
            marginal_tolls=None if costs.marginal_toll is None else costs.marginal_toll / count,
            time_spent=np.array([dot(loading.vehicles, costs.time)]),
        )
        by_block.append(recorded)
    problem.monitor.count(1, draws)
    return of_all_blocks(by_block, loader.block_pairs)


def _watch_for_swings(problem: Problem, state: Iterate, costs: LinkCosts) -> None:
    if (errors := perception_errors(problem.model)) is not None:
        errors[problem.model.limits.links] = np.inf  # a queue settles later if it is damped
        state.damping = state.damping or Damping.at_rest(costs.total)
        state.damping.watch(costs.total, errors)


def is_time_to_arrange(steps: int, block_count: int) -> bool:
    """It costs most of a loading. With blocks the times settle fast: at 0, 2, 8, 32 and so on."""
    return is_power_of_two(steps) and (block_count == 1 or steps.bit_length() % 2 == 0)
