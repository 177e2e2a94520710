"""The slope of a goal in every toll, capacity and demand at once, by the adjoint.

Let x be the vehicles, T = dt/dv, and H = dx/d(cost) for the loading with its demand response. H is
symmetric, as it is the Hessian of a mean least cost. If a goal changes by g . dx + w . dt, its
adjoint y solves

    y = H (g + T' (y + w))

This is the linearised equilibrium's response to adding g to the costs, with T transposed. So two
loadings on shared noise, at the costs t(v) +- eps (g + T' (y + w)), give y as their central
difference, and the equilibrium's own loading as their mean. Both are averaged as in `steering`. On
a link at its limit, T is a penalty and a multiplier, which bring y + w to zero.

    derivative in a link's toll         y, with each driver counted at the time that money is worth
    in a distance charge at a knot      likewise, for the visits that end near it
    in anything that moves the times    dt . (y + w)
    in a pair's fixed demand            the central difference of its satisfaction

A class of larger vehicles feels T' in proportion to its car units. Drivers whose perceived time is
clipped at zero do not feel a change in it, so in y + w, y counts at the share that is not clipped.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from probitflow.common.arrays import Floats, dot
from probitflow.equilibrium.adjoint_side import (
    Side,
    Slopes,
    eps_for,
    perturbation_of,
    queue_response,
    slopes_of,
    trip_error,
)
from probitflow.equilibrium.adjoint_state import AdjointState, Response
from probitflow.equilibrium.goal import GoalAt, Traffic, share_unclipped
from probitflow.equilibrium.iterate import (
    Iterate,
    is_time_to_arrange,
    queue_step,
    satisfaction_step,
)
from probitflow.equilibrium.problem import Problem
from probitflow.equilibrium.saved import Saved, section
from probitflow.equilibrium.steering import Steering, StepSize, feedback, step_size
from probitflow.loading.charging import Charging
from probitflow.loading.measures import LinkCosts, Measures, deciding_costs, of_all_blocks
from probitflow.loading.perturbed import PerturbedLoader, Tallies
from probitflow.loading.user_classes import UserClasses
from probitflow.model.demand import FromCallable
from probitflow.model.model import Model

__all__ = ["Adjoint", "AdjointState", "Sample", "Slopes", "trip_error", "why_no_adjoint"]

# The share by which costs are changed. The bias grows as its square, and the noise as it shrinks.
PERTURBATION = 0.1


def why_no_adjoint(model: Model) -> str | None:
    """What keeps the adjoint from serving this model, if anything."""
    if model.settings.delay.function == "python":
        return "the derivatives of a Python delay function are not known"
    if any(isinstance(each.demand, FromCallable) for each in model.classes):
        return "a Python demand function may tie the pairs of zones together"
    if model.settings.pricing.first_best:
        return "first-best tolls move with the flows"
    return None


class Sample(NamedTuple):
    measures: Measures[Floats]  # of the equilibrium's own loading
    slopes: list[Slopes]  # for each goal


class Adjoint:
    """Moves an equilibrium and its adjoints on together. Tolls may change between steps."""

    def __init__(
        self,
        problem: Problem,
        goals: Sequence[GoalAt],
        needs_values: bool = False,
        perturbation: float = PERTURBATION,
    ) -> None:
        """`needs_values` says that a goal reads `Traffic.values`. The loader must be `vector`."""
        self.problem, self._goals, self._perturbation = problem, goals, perturbation
        self._loader = PerturbedLoader(problem.loader, needs_values)
        self._trips: Callable[[Floats], Floats] = problem.user_classes.trips
        routings = problem.user_classes.routings
        rates = [float(np.median(each.rates)) for each in routings if each.rates.any()]
        self._least_rate = min(rates, default=np.inf)

    def reprice(self, user_classes: UserClasses) -> None:
        self._loader.reprice(user_classes)

    def fix_trips(self, trips: Floats) -> None:
        """Load these trips from now on, in place of a fixed demand."""
        self._loader.allow_other_trips()
        self._trips = lambda _: trips

    def start(self, iterate: Iterate) -> AdjointState:
        """From the default solver's state, which it takes over."""
        classes, by_block = self.problem.user_classes, iterate.flows.by_block
        vehicles = by_block / np.average(classes.pce_by_pair, weights=classes.potential_demand)
        value = self.problem.model.value_of_time
        responses = [
            Response(
                Steering.starting_at(np.zeros_like(by_block)),
                np.zeros_like(iterate.satisfaction),
                np.zeros(len(self.problem.model.limits)),
            )
            for _ in self._goals
        ]
        values = vehicles * (value.money_per_time if value else 0.0)
        return AdjointState(
            iterate, Steering.starting_at(vehicles), Steering.starting_at(values), responses
        )

    def restored(self, saved: Saved) -> AdjointState:
        iterate = Iterate.with_steering(self.problem, section("iterate", saved))
        responses = []
        for number in range(len(self._goals)):
            own = section(f"goal {number}", saved)
            steering = Steering(**section("vehicles", own))
            responses.append(Response(steering, own["satisfaction"], own["multipliers"]))
        vehicles, values = (Steering(**section(name, saved)) for name in ("vehicles", "values"))
        return AdjointState(iterate, vehicles, values, responses)

    def traffic(self, state: AdjointState) -> Traffic:
        flows, queues = state.iterate.flows.flows, state.iterate.queues
        times = self.problem.link_costs(flows, queues.delays(flows) if queues else None).time
        return Traffic(flows, state.vehicles.flows, state.values.flows, times)

    def step(self, state: AdjointState, n: float, draws: int | None = None) -> Sample:
        """Load every origin twice for each goal, and move as the solver does at its step `n`."""
        problem, iterate, traffic = self.problem, state.iterate, self.traffic(state)
        sides, unclipped = [], share_unclipped(problem.model, traffic.times)
        for goal_at, response in zip(self._goals, state.responses, strict=True):
            goal = goal_at(traffic)
            eps = eps_for(problem, goal, traffic, self._perturbation, self._least_rate)
            sides.append(Side(goal, eps, response, unclipped))
        if is_time_to_arrange(iterate.steps, problem.loader.block_count):
            iterate.arranged = traffic.times
            problem.loader.arrange(LinkCosts(traffic.times))
        size = step_size(
            n, feedback(problem.model, traffic.flows, iterate.queues), problem.loader.block_count
        )
        loadings = self._load_blocks(state, sides, size, draws or problem.least_draws)

        slopes = [
            slopes_of(side, raised, lowered, queue_response(problem.model, state, side))
            for side, (raised, lowered) in zip(sides, loadings, strict=True)
        ]
        measures = _mean([measures for pair in loadings for measures, _ in pair])
        if problem.elastic:
            rate = satisfaction_step(n)
            iterate.satisfaction = _towards(iterate.satisfaction, deciding_costs(measures), rate)
            for response, own in zip(state.responses, slopes, strict=True):
                response.satisfaction = _towards(response.satisfaction, own.per_trip, rate)
        if iterate.queues is not None:
            for side in sides:
                delays = queue_response(problem.model, state, side)
                side.response.multipliers = _towards(
                    side.response.multipliers, delays, queue_step(n)
                )
            iterate.queues.follow(iterate.flows.flows, queue_step(n))
        iterate.steps += 1
        return Sample(measures, slopes)

    def _load_blocks(
        self, state: AdjointState, sides: list[Side], size: StepSize, draws: int
    ) -> list[list[tuple[Measures[Floats], Tallies]]]:
        """For each goal, the whole loadings at the raised and at the lowered costs."""
        problem, iterate = self.problem, state.iterate
        noise, count = problem.noise(iterate.steps, draws), problem.loader.block_count
        runs = [self._prepared(state, side) for side in sides]
        by_block: list[list[tuple[Measures[Floats], Tallies]]] = []
        for block in range(count):
            traffic, loaded = self.traffic(state), []
            delays = iterate.queues.delays(traffic.flows) / count if iterate.queues else None
            for side, pair in zip(sides, runs, strict=True):
                change = perturbation_of(self.problem.model, state, side)
                for own, (demand, chargings) in zip((change, change.opposite()), pair, strict=True):
                    measures, tallies = self._loader.sample(
                        traffic.times, own, chargings, demand, noise, block
                    )
                    spent = np.array([dot(measures.vehicles, traffic.times)])
                    loaded.append(
                        (measures.updated(queue_delays=delays, time_spent=spent), tallies)
                    )
                difference = loaded[-2][0].vehicles - loaded[-1][0].vehicles
                side.response.vehicles.move(block, difference / (2 * side.eps), size)
            iterate.flows.move(block, np.mean([each.flows for each, _ in loaded], axis=0), size)
            state.vehicles.move(block, np.mean([each.vehicles for each, _ in loaded], axis=0), size)
            state.values.move(block, np.mean([t.link_values for _, t in loaded], axis=0), size)
            by_block.append(loaded)
        problem.monitor.count(2 * len(sides), 2 * len(sides) * draws)
        whole = [
            (
                of_all_blocks([measures for measures, _ in run], problem.loader.block_pairs),
                Tallies._make(map(sum, zip(*(tallies for _, tallies in run), strict=True))),
            )
            for run in zip(*by_block, strict=True)
        ]
        return [whole[at : at + 2] for at in range(0, len(whole), 2)]

    def _prepared(self, state: AdjointState, side: Side) -> list[tuple[Floats, list[Charging]]]:
        """The demand and the prices of a goal's two loadings, which hold for a whole step."""
        change, trips = perturbation_of(self.problem.model, state, side), self._trips
        costs, shift = state.iterate.satisfaction, side.eps * side.response.satisfaction
        return [
            (trips(np.maximum(0.0, costs + shift)), self._loader.for_step(change)),
            (trips(np.maximum(0.0, costs - shift)), self._loader.for_step(change.opposite())),
        ]


def _mean(loadings: list[Measures[Floats]]) -> Measures[Floats]:
    return loadings[0].map(lambda *each: np.sum(each, axis=0) / len(each), *loadings[1:])


def _towards(old: Floats, new: Floats, share: float) -> Floats:
    return (1 - share) * old + share * new
