"""A scenario's inputs, checked, with ids and units resolved."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from probitflow.model.arrays import Floats
from probitflow.model.cordons import Cordon, build_cordon
from probitflow.model.delay import Delay, DelayCallable, build_delay
from probitflow.model.demand import DemandCallable, DemandFunction, build_demand_function
from probitflow.model.errors import Findings, InputError, listed
from probitflow.model.ids import for_output
from probitflow.model.limits import Limits, build_limits
from probitflow.model.network import Network, build_network
from probitflow.model.plausibility import check_units
from probitflow.model.settings import Settings
from probitflow.model.table import Table
from probitflow.model.tolls import Tolls, build_tolls, unit_notes
from probitflow.model.trips import Trips, build_trips
from probitflow.model.units import from_minutes
from probitflow.model.value_of_time import ValueOfTime, build_value_of_time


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
    value_of_time: ValueOfTime | None
    cordons: tuple[Cordon, ...]
    tolls: Tolls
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

    @cached_property
    def is_random(self) -> bool:
        tastes_differ = self.value_of_time is not None and not self.value_of_time.is_constant
        return bool(self.deviation.any()) or (tastes_differ and bool(self.tolls))

    @property
    def tolerance(self) -> float:
        """The flow error to reach, or the relative gap when nothing is random."""
        return self.settings.solver.tolerance or (0.005 if self.is_random else 1e-4)

    def settings_as_used(self) -> dict[str, Any]:
        values = self.settings.model_dump(mode="json", exclude_none=True)
        values["perception"]["variance"] = self.settings.variance
        for cordon, entry in zip(self.cordons, values["cordons"], strict=True):
            entry.pop("polygon", None)
            entry.update(
                name=cordon.name, nodes=for_output(self.network.node_ids)[cordon.nodes].tolist()
            )
        values["solver"]["tolerance"] = self.tolerance
        if self.settings.demand.function == "power":
            values["demand"]["reference_cost"] = self.settings.reference_cost
        return values


def build_network_and_trips(inputs: Inputs, findings: Findings) -> tuple[Network, Trips]:
    """Both come back even if faulty, with the faults in `findings`."""
    tables, settings = inputs.tables, inputs.settings
    for table in tables.values():
        findings.notes += table.notes
        if table.unused:
            findings.notes.append(
                f"{table.source}: ignored the columns {listed(table.unused, 20)}."
            )
    network = build_network(tables["links"], tables.get("nodes"), settings, findings)
    check_units(network, tables["links"], settings.network, findings)
    trips = build_trips(tables["demand"], network, settings.demand, findings)
    return _with_zone_rule(network, trips, settings.network.through_zones), trips


def build_model(inputs: Inputs) -> Model:
    tables, settings, findings = inputs.tables, inputs.settings, Findings()
    network, trips = build_network_and_trips(inputs, findings)
    if (
        "geojson" in settings.output.formats
        and network.coordinates is None
        and "geometry" not in tables["links"]
    ):
        findings.problems.append("output.formats: GeoJSON needs coordinates. Set network.nodes.")
    minute = from_minutes(1.0, settings.network.time_unit)
    with findings.collecting(), np.errstate(all="ignore"):  # faulty capacities are already reported
        delay = build_delay(network, settings.delay, minute, inputs.delay_function)
    with findings.collecting():
        demand = build_demand_function(settings, inputs.demand_function)
    with findings.collecting():
        limits = build_limits(network, tables, settings, findings)
    value_of_time, cordons = None, []
    if settings.value_of_time is not None:
        with findings.collecting():
            value_of_time = build_value_of_time(
                settings.value_of_time, tables.get("value_of_time"), 60 * minute, findings
            )
    for number, cordon in enumerate(settings.cordons, 1):
        with findings.collecting():
            cordons.append(build_cordon(network, cordon, number))
    with findings.collecting():
        tolls = build_tolls(network, cordons, settings)
        _check_pricing(tolls, network, tables["links"], settings)
    findings.raise_problems()
    findings.notes += _idle_settings(settings)
    findings.notes += unit_notes(tolls, network, settings.network.length_unit)
    notes = tuple(findings.notes)
    return Model(
        inputs, network, trips, delay, demand, limits, value_of_time, tuple(cordons), tolls, notes
    )


def _check_pricing(tolls: Tolls, network: Network, links: Table, settings: Settings) -> None:
    if tolls and settings.pricing.first_best:
        raise InputError("pricing.first_best sets every toll itself. Remove the other tolls.")
    if settings.value_of_time is None and (tolls or settings.pricing.first_best):
        remedy = "Set value_of_time.value, in money per hour"
        if settings.network.toll_scale and network.toll.any():
            raise InputError(
                f"{links.place(network.toll > 0)}: there are tolls, but no value of time. "
                f"{remedy}, or ignore these tolls with network.toll_scale = 0."
            )
        raise InputError(f"There are tolls, but no value of time. {remedy}.")


def _with_zone_rule(network: Network, trips: Trips, through_zones: bool | None) -> Network:
    if through_zones is None:
        return network
    passable = network.passable | through_zones
    passable[trips.member_node] = through_zones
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
    if settings.variance == 0 and settings.solver.method != "auto" and not settings.value_of_time:
        notes.append("solver.method has no effect when nothing is random.")
    return notes
