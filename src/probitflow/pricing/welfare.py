"""Social benefit and revenue. Benefit is in time units, revenue in money."""

from collections.abc import Mapping

import numpy as np

from probitflow.equilibrium.estimate import Estimate, derive
from probitflow.loading.routing import Routing
from probitflow.model.arrays import Floats, dot
from probitflow.model.model import Model

_NOTHING = Estimate.exact(np.zeros(0))


def on_limited_links(model: Model, estimates: Mapping[str, Estimate]) -> Estimate:
    """What holds each link to its limit: a queue, or under first-best pricing a toll."""

    def spread(delays: Floats) -> Floats:
        return np.bincount(model.limits.links, delays, model.network.link_count).astype(np.float64)

    return derive(spread, estimates.get("delays", _NOTHING))


def queue_delays(model: Model, estimates: Mapping[str, Estimate]) -> Estimate:
    return on_limited_links(model, estimates).scaled(float(not model.settings.pricing.first_best))


def link_tolls(model: Model, estimates: Mapping[str, Estimate]) -> Floats:
    """Money on each link. A first-best toll is in time, and is shown at the mean value of time."""
    if not model.settings.pricing.first_best or model.value_of_time is None:
        return model.tolls.on_links
    external = model.delay.external_costs(estimates["flows"].mean)
    return (external + on_limited_links(model, estimates).mean) * model.value_of_time.money_per_time


def totals(routing: Routing, estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Social benefit is gross benefit, less perceived cost, plus revenue in time (6.9)."""
    model, most = routing.model, routing.trips.amount
    flows, costs = estimates["flows"], estimates["costs"]
    in_time = derive(np.sum, estimates.get("surcharges", estimates.get("paid_in_time", _NOTHING)))
    revenue = derive(np.sum, estimates.get("paid", _NOTHING))
    if "surcharges" in estimates and model.value_of_time is not None:
        revenue = in_time.scaled(model.value_of_time.money_per_time)
    surplus = derive(lambda cost: model.demand.surplus(most, cost).sum(), costs)
    perceived = derive(lambda cost: dot(model.demand.trips(most, cost), cost), costs)
    if lag := estimates.get("lag"):
        lag = Estimate(lag.mean[0], lag.deviations[:, 0])
        surplus, perceived = surplus + lag.scaled(-1.0), perceived + lag
    return {
        "trips_loaded": derive(np.sum, estimates["demand"]),
        "total_travel_time": derive(lambda each: dot(each, model.delay.times(each)), flows),
        "total_queue_delay": derive(dot, flows, queue_delays(model, estimates)),
        "social_benefit": surplus + in_time,
        "gross_benefit": surplus + perceived,
        "perceived_cost": perceived,
        "consumer_surplus": surplus,
        "revenue_in_time": in_time,
        "revenue": revenue,
    }
