"""One goal in a step of the adjoint: the change in costs that it asks for, and its slopes."""

from typing import NamedTuple

import numpy as np

from probitflow.common.arrays import Floats, dot, norm
from probitflow.equilibrium.adjoint_state import AdjointState, Response
from probitflow.equilibrium.goal import Goal, Traffic
from probitflow.equilibrium.problem import Problem
from probitflow.loading.measures import Measures, deciding_costs
from probitflow.loading.perturbed import Perturbation, Tallies
from probitflow.model.model import Model

_TRIP_ERRORS = 3  # a link's cost may change by that share of its time and this many errors
_TINY = 1e-300


class Slopes(NamedTuple):
    """One step's sample of a goal's derivatives."""

    per_arc_toll: Floats  # for money on each arc; the arcs of all classes follow each other
    per_knot_charge: Floats  # likewise, at each knot of the distance charges that need labels
    per_time: Floats  # by link, for time that is added to it
    per_trip: Floats  # by pair (and band, if demand goes by band), for a trip that is added
    per_limit: Floats  # by limit, for a car unit more that it lets through


class Side(NamedTuple):
    """One goal, for the length of a step."""

    goal: Goal
    eps: float
    response: Response
    unclipped: Floats  # by link, the share of drivers who feel a change in its time

    @property
    def per_time(self) -> Floats:
        """y + w"""
        return self.unclipped * self.response.vehicles.total + self.goal.per_time


def perturbation_of(model: Model, state: AdjointState, side: Side) -> Perturbation:
    """It is added before clipping, so it is raised by the share that clipping takes."""
    goal, eps, _, unclipped = side
    congestion = model.delay.external_costs(state.iterate.flows.flows, side.per_time)
    if state.iterate.queues is not None:
        congestion[model.limits.links] += queue_response(model, state, side)
    return Perturbation(
        per_vehicle=eps * goal.per_vehicle / unclipped,
        per_car_unit=eps * (goal.per_car_unit + congestion) / unclipped,
        toll_share=eps * goal.per_toll_in_time,
        per_toll=eps * goal.per_toll,
        penalty_share=eps * goal.per_penalty,
    )


def queue_response(model: Model, state: AdjointState, side: Side) -> Floats:
    """T' (y + w) on the limited links, which is zero on those that have room."""
    queues, links = state.iterate.queues, model.limits.links
    if queues is None:
        return np.zeros(len(links))
    slopes = queues.slopes(state.iterate.flows.flows)
    felt = side.per_time[links]
    return np.where(slopes > 0, side.response.multipliers + slopes * felt, 0.0)


def eps_for(
    problem: Problem, goal: Goal, traffic: Traffic, share: float, least_rate: float
) -> float:
    """So that no part of the goal changes the costs by more than this share."""
    room = traffic.times + _TRIP_ERRORS * trip_error(problem, traffic)
    size = max(
        float((np.abs(goal.per_vehicle + goal.per_car_unit) / (room + _TINY)).max()),
        norm(goal.per_time) / max(norm(traffic.vehicles), _TINY),
        abs(goal.per_toll) / least_rate,
        abs(goal.per_toll_in_time),
        abs(goal.per_penalty),
    )
    return share / size if size else 1.0


def trip_error(problem: Problem, traffic: Traffic) -> float:
    """The standard deviation of a mean trip's perceived time."""
    model = problem.model
    free_time = dot(traffic.vehicles, model.network.free_flow_time)
    variance = max(each.variance for each in model.classes)
    return float(np.sqrt(variance * free_time / problem.potential_demand.sum()))


def slopes_of(
    side: Side,
    raised: tuple[Measures[Floats], Tallies],
    lowered: tuple[Measures[Floats], Tallies],
    of_queues: Floats,
) -> Slopes:
    (high, high_tallies), (low, low_tallies), width = raised, lowered, 2 * side.eps
    rerouting = Tallies._make(
        (a - b) / width for a, b in zip(high_tallies, low_tallies, strict=True)
    )
    paying = Tallies._make((a + b) / 2 for a, b in zip(high_tallies, low_tallies, strict=True))
    return Slopes(
        per_arc_toll=rerouting.arc_rates + side.goal.per_toll_raised * paying.arc_vehicles,
        per_knot_charge=rerouting.knot_rates + side.goal.per_toll_raised * paying.knot_vehicles,
        per_time=side.unclipped * (high.vehicles - low.vehicles) / width + side.goal.per_time,
        per_trip=(deciding_costs(high) - deciding_costs(low)) / width,
        per_limit=-of_queues,
    )
