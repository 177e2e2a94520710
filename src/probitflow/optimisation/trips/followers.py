"""The equilibrium as the trips move: its flows at the count sites, and their slopes."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple, Protocol

import numpy as np

from probitflow.common.arrays import Floats
from probitflow.equilibrium.adjoint import Adjoint, why_no_adjoint
from probitflow.equilibrium.following import followed_problem, near_equilibrium, step_number
from probitflow.equilibrium.goal import Goal, Traffic
from probitflow.equilibrium.monitor import Monitor
from probitflow.equilibrium.saved import Saved
from probitflow.equilibrium.solve import solve
from probitflow.equilibrium.steering import step_size
from probitflow.loading.measures import Measures
from probitflow.loading.user_classes import UserClasses
from probitflow.model.counts import Counts
from probitflow.model.model import Model
from probitflow.optimisation.trips.shares import route_shares
from probitflow.parallel.engine import Engine
from probitflow.settings.scenario import SolverSettings

_PERTURBATION = 0.08  # more would bias the mean of the two loadings, and less make the slopes noisy
# How far the flows move towards their equilibrium between two moves of the trips, and how much
# their steps shorten as the trips settle. Otherwise flows would ring on congested links.
_PACE, _PACE_IF_SMALL = (0.25, 6.0), (2.5, 0.5)


class Reading(NamedTuple):
    flows: Floats  # by site
    per_trip: Floats  # by pair: the slope of the sites' flows, each times its weight
    times: Floats  # by link
    has_caught_up: bool  # whether the slopes are for these very weights, with no lag


class Follower(Protocol):
    def read(self, trips: Floats, weights: Floats, progress: float) -> Reading:
        """`progress` is the share of the fit that is done."""

    def save(self) -> Saved: ...


def why_shares_are_fixed(model: Model) -> str | None:
    if not all(each.variance for each in model.classes) or not model.is_random:
        return "some drivers make no perception errors"
    return why_no_adjoint(model)


def follower_for(
    user_classes: UserClasses, counts: Counts, seed: int, engine: Engine, saved: Saved
) -> Follower:
    if why_shares_are_fixed(user_classes.model):
        return _ByFixedShares(user_classes, counts, seed, engine)
    return _ByAdjoint(user_classes, counts, seed, engine, saved)


class _ByAdjoint:
    """Its slopes include the drivers who change routes because of the added trips."""

    def __init__(
        self, user_classes: UserClasses, counts: Counts, seed: int, engine: Engine, saved: Saved
    ) -> None:
        self._counts, self._weights = counts, np.zeros(len(counts))
        self._sites = [counts.weights_of_class(at) for at in range(len(user_classes.routings))]
        problem = followed_problem(user_classes, seed, engine, Monitor(SolverSettings()))
        self._adjoint = adjoint = Adjoint(problem, [self._goal], perturbation=_PERTURBATION)
        self._state = adjoint.restored(saved) if saved else near_equilibrium(adjoint)

    def _goal(self, traffic: Traffic) -> Goal:
        by_class = np.array([sites.T @ self._weights for sites in self._sites])
        return Goal.flat(traffic)._replace(per_vehicle=by_class)

    def read(self, trips: Floats, weights: Floats, progress: float) -> Reading:
        adjoint, state, problem = self._adjoint, self._state, self._adjoint.problem
        self._weights = weights
        shares = problem.user_classes.band_shares if problem.model.demand_by_band else None
        adjoint.fix_trips(trips if shares is None else shares * trips)
        n = step_number(problem, state.iterate.flows.flows, state.iterate.queues)
        catch_up, calming = _PACE_IF_SMALL if problem.is_small else _PACE
        steps = ceil(catch_up / step_size(n, 0.0, problem.loader.block_count).whole)
        samples = [adjoint.step(state, n * (1 + calming * progress)) for _ in range(steps)]
        samples = samples[steps // 3 :]
        flows = [_at_sites(problem.model, self._counts, each.measures) for each in samples]
        per_trip = np.mean([each.slopes[0].per_trip for each in samples], axis=0)
        if shares is not None:  # an added trip is spread over the bands
            per_trip = (shares * per_trip).sum(axis=0)
        return Reading(
            np.mean(flows, axis=0), per_trip, adjoint.traffic(state).times, problem.is_small
        )

    def save(self) -> Saved:
        return self._state.save()


class _ByFixedShares:
    """It solves each equilibrium in full, and sends added trips along the routes in use."""

    def __init__(
        self, user_classes: UserClasses, counts: Counts, seed: int, engine: Engine
    ) -> None:
        self._user_classes, self._counts = user_classes, counts
        self._seed, self._engine = seed, engine

    def read(self, trips: Floats, weights: Floats, progress: float) -> Reading:
        model, prior = self._user_classes.model, self._user_classes
        routings = tuple(
            replace(routing, trips=replace(routing.trips, amount=own))
            for routing, own in zip(prior.routings, prior.split(trips), strict=True)
        )
        monitor = Monitor(model.settings.solver)
        solution = solve(UserClasses(model, routings), self._seed, self._engine, monitor)
        means = solution.estimates.map(lambda estimate: estimate.mean)
        times = model.delay.times(means.flows)
        if means.queue_delays is not None:
            times[model.limits.links] += means.queue_delays
        shares = route_shares(prior, self._counts, times, self._seed)
        return Reading(_at_sites(model, self._counts, means), shares.T @ weights, times, True)

    def save(self) -> Saved:
        return {}


def _at_sites(model: Model, counts: Counts, measures: Measures[Floats]) -> Floats:
    flows = measures.flows if measures.class_flows is None else measures.class_flows
    return counts.modelled(flows.reshape(len(model.classes), -1), model.background)
