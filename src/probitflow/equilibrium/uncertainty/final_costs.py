"""Moves the satisfaction from the costs that a solver passed through to the equilibrium's.

With c the mean of the costs t_k that were loaded, and d = t(v) - c their gap to the answer's own,

    S = mean of S(t_k) + [S(c + w d) - S(c)] + a share of the saving (see `agreement`)

The bracket comes from loadings on shared noise, and counts as a possible bias. In a short run the
gap is left over from the start, and w = 1. Once a run has settled, the gap is the flows' noise,
magnified by congestion. A Newton step then takes w = 1 / (1 + lambda), where lambda is the flow
that the gap pushes back for each unit of flow that opened it.
"""

from dataclasses import replace

import numpy as np

from probitflow.common.arrays import Floats, dot
from probitflow.equilibrium.problem import SIDE_STEP, Problem
from probitflow.equilibrium.uncertainty.agreement import saving
from probitflow.equilibrium.uncertainty.estimate import BIAS, Estimate, derive
from probitflow.loading.measures import (
    LinkCosts,
    Measures,
    deciding_costs,
    loaded_trips,
    over_bands,
)

# Half of the saving is due if the times swung by little against the perception errors, and all of
# it if by much.
_SETTLED_SAVING_SHARE, _UNSETTLED_SAVING_SHARE, _DOUBT_OF_SAVING = 0.5, 0.75, 0.3
_ROUNDING = 1e-6  # a saving under this share of all time is no more than that
_DOUBT_OF_SHIFT = 1.25  # it may be all error, and the interval must then reach past it


def at_final_costs(
    problem: Problem, estimates: Measures[Estimate]
) -> tuple[Measures[Estimate], Estimate]:
    """Also returns the deviations that a total over all trips has besides those of its pairs."""
    demand, satisfaction, vehicles = estimates.demand, estimates.satisfaction, estimates.vehicles
    times, tolls, spent = estimates.link_times, estimates.marginal_tolls, estimates.time_spent
    assert times is not None
    assert spent is not None
    loaded = LinkCosts(times.mean, None if tolls is None else tolls.mean)
    answer = [estimates.flows, vehicles]
    if estimates.queue_delays is not None:
        answer.append(estimates.queue_delays)

    def costs_at(flows: Floats, vehicles: Floats, delays: Floats | None = None) -> LinkCosts:
        return problem.link_costs(flows, delays, vehicles)

    final = costs_at(*(each.mean for each in answer))
    weight, shifts = _shifts(problem, estimates, loaded, final)
    shift = shifts.satisfaction
    saved = saving(vehicles.mean, times.mean, spent.mean)
    given_back = np.zeros(len(shift))
    if abs(saved) > _ROUNDING * spent.mean[0]:
        varied = satisfaction.noise  # it goes back to the pairs by how much their costs varied
        given_back = saved * varied / max(dot(varied, demand.mean), 1e-300)
    share = _SETTLED_SAVING_SHARE if problem.is_small else _UNSETTLED_SAVING_SHARE

    def moved(cost: Estimate, shift: Floats, worth: Floats | float = 1.0) -> Estimate:
        mean = np.maximum(0.0, cost.mean + shift + share * worth * given_back)
        bias = _DOUBT_OF_SHIFT * shift + _DOUBT_OF_SAVING * worth * given_back
        return Estimate(mean, cost.deviations).with_bias(bias)

    # In a total, the gap's effect is known from the flows, and so is how much it varies.
    gap = derive(lambda *each: costs_at(*each).time, *answer) + times.scaled(-1.0)
    in_total = weight * (gap.deviations * vehicles.mean).sum(axis=1)
    in_total[BIAS] = -_DOUBT_OF_SHIFT * dot(demand.mean, shift) if weight == 1 else 0.0

    paid = estimates.marginal_tolls_paid
    if paid is not None and final.marginal_toll is not None and tolls is not None:
        more = np.array([weight * dot(estimates.flows.mean, final.marginal_toll - tolls.mean)])
        paid = Estimate(paid.mean + more, paid.deviations).with_bias(more)
    worth = problem.user_classes.band_money_per_time if estimates.band_money_cost else ()
    estimates = replace(
        estimates,
        satisfaction=moved(satisfaction, shift),
        band_satisfaction=tuple(map(moved, estimates.band_satisfaction, shifts.band_satisfaction)),
        band_money_cost=tuple(map(moved, estimates.band_money_cost, shifts.band_money_cost, worth)),
        marginal_tolls_paid=paid,
        steering_flows=None,
        link_times=None,
        marginal_tolls=None,
        time_spent=None,
    )
    return _with_lag_of_demand(problem, estimates), Estimate(np.zeros(()), in_total)


def _with_lag_of_demand(problem: Problem, estimates: Measures[Estimate]) -> Measures[Estimate]:
    """The trips that were loaded may be off by their gap to those at the final costs."""
    means = estimates.map(lambda each: each.mean)
    lag = problem.user_classes.trips(deciding_costs(means)) - loaded_trips(means)
    return replace(
        estimates,
        demand=estimates.demand.with_bias(over_bands(lag)),
        band_demand=tuple(map(Estimate.with_bias, estimates.band_demand, lag)),
    )


def _shifts(
    problem: Problem, estimates: Measures[Estimate], loaded: LinkCosts, final: LinkCosts
) -> tuple[float, Measures[Floats]]:
    """The weight w, and the bracket of every measure."""
    demand = loaded_trips(estimates.map(lambda each: each.mean))
    if problem.loader.block_count > 1:  # on shared noise, so many origins need few draws each
        problem = problem.rough()
    draws = problem.rounded(problem.cost_draws or problem.least_draws)

    def load(costs: LinkCosts) -> Measures[Floats]:
        return problem.sample(costs, demand, SIDE_STEP, draws, costs_only=not problem.is_small)

    before, after = load(loaded), load(final)
    if not problem.is_small:
        return 1.0, after.map(np.subtract, before)
    assert estimates.steering_flows is not None
    gap, trips = final.total - loaded.total, problem.user_classes.trips
    opened = abs(dot(gap, estimates.flows.mean - estimates.steering_flows.mean))
    rerouted = -dot(gap, after.flows - before.flows)
    was, now = deciding_costs(before), deciding_costs(after)
    given_up = -dot((now - was).ravel(), (trips(now) - trips(was)).ravel())
    weight = 1 / (1 + max(0.0, rerouted + given_up) / max(opened, 1e-300))
    return weight, load(loaded.towards(final, weight)).map(np.subtract, before)
