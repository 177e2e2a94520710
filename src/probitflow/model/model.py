"""A scenario's inputs, checked, with ids and units resolved."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from probitflow.model.arrays import Floats
from probitflow.model.delay import Delay, DelayCallable, build_delay
from probitflow.model.demand import DemandCallable, DemandFunction, build_demand_function
from probitflow.model.errors import Findings
from probitflow.model.limits import Limits, build_limits
from probitflow.model.network import Network, build_network
from probitflow.model.settings import Settings
from probitflow.model.table import Table
from probitflow.model.trips import Trips, build_trips
from probitflow.model.units import from_minutes


@dataclass(frozen=True)
class Inputs:
    """What a scenario is made from."""

    tables: Mapping[str, Table]  # "links", "demand", and perhaps "nodes"
    settings: Settings
    hashes: Mapping[str, str] = field(default_factory=dict)
    delay_function: DelayCallable | None = None
    demand_function: DemandCallable | None = None


@dataclass(frozen=True)
class Model:
    inputs: Inputs
    network: Network
    trips: Trips
    delay: Delay
    demand: DemandFunction
    limits: Limits
    notes: tuple[str, ...]

    @property
    def settings(self) -> Settings:
        return self.inputs.settings

    @property
    def distance_cost(self) -> Floats:
        """What each link's length adds to its cost, in time units."""
        if self.network.length is None:
            return np.zeros(self.network.link_count)
        return self.settings.network.distance_weight * self.network.length

    @cached_property
    def deviation(self) -> Floats:
        """The standard deviation of each link's perceived time."""
        return np.sqrt(self.settings.variance * self.network.free_flow_time)

    def share_clipped(self, times: Floats) -> float:
        """The expected share of all links' draws that fall below zero."""
        if self.settings.perception.distribution == "gamma":
            return 0.0
        noisy = self.deviation > 0
        return float(special.ndtr(-times[noisy] / self.deviation[noisy]).sum() / len(times))

    @property
    def is_random(self) -> bool:
        return bool(self.deviation.any())

    @property
    def tolerance(self) -> float:
        """The flow error to reach, or the relative gap when nothing is random."""
        return self.settings.solver.tolerance or (0.005 if self.is_random else 1e-4)

    def settings_as_used(self) -> dict[str, Any]:
        values = self.settings.model_dump(mode="json", exclude_none=True)
        values["perception"]["variance"] = self.settings.variance
        values["solver"]["tolerance"] = self.tolerance
        if self.settings.demand.function == "power":
            values["demand"]["reference_cost"] = self.settings.reference_cost
        return values


def build_model(inputs: Inputs) -> Model:
    tables, settings = inputs.tables, inputs.settings
    findings = Findings()
    findings.notes += [note for table in tables.values() for note in table.notes]
    network = build_network(tables["links"], tables.get("nodes"), settings, findings)
    trips = build_trips(tables["demand"], network, settings.demand.scale, findings)
    findings.raise_problems()

    network = _with_zone_rule(network, trips, settings.network.through_zones)
    minute = from_minutes(1.0, settings.network.time_unit)
    with findings.collecting():
        delay = build_delay(network, settings.delay, minute, inputs.delay_function)
    with findings.collecting():
        demand = build_demand_function(settings, inputs.demand_function)
    with findings.collecting():
        limits = build_limits(network, tables, settings, findings)
    findings.raise_problems()
    findings.notes += _idle_settings(settings)
    return Model(inputs, network, trips, delay, demand, limits, tuple(findings.notes))


def _with_zone_rule(network: Network, trips: Trips, through_zones: bool | None) -> Network:
    if through_zones is None:
        return network
    passable = network.passable | through_zones
    passable[trips.zone_node] = through_zones
    return replace(network, passable=passable)


def _idle_settings(settings: Settings) -> list[str]:
    """Notes on settings that were given but have no effect."""
    demand, delay = settings.demand, settings.delay
    own_terms = delay.function in ("polynomial", "python")
    idle = {
        "demand.sensitivity": demand.sensitivity and demand.function in ("fixed", "python"),
        "demand.reference_cost": demand.reference_cost and demand.function != "power",
        "delay.opposite_weight": delay.opposite_weight and own_terms,
        "delay.terms": delay.terms and delay.function == "python",
    }
    notes = [
        f"{key} has no effect with this {key.split('.')[0]}.function."
        for key, is_idle in idle.items()
        if is_idle
    ]
    if settings.variance == 0 and settings.solver.method != "auto":
        notes.append("solver.method has no effect when nothing is random.")
    return notes
