"""The gravity matrix, as the table of trips that `demand.path` would otherwise give."""

from dataclasses import replace

import numpy as np

from probitflow.common.arrays import Floats
from probitflow.common.errors import Findings, InputError, listed
from probitflow.common.sizes import require_within
from probitflow.io.assembly.counts.sites import build_counts
from probitflow.io.assembly.inputs import Inputs
from probitflow.io.assembly.model import build_network_and_trips
from probitflow.io.gravity.costs import closed_links, with_stations_as_zones, zone_costs
from probitflow.io.gravity.ends import Ends, external_ends, with_equal_totals, zone_ends
from probitflow.io.tables.table import Table
from probitflow.model.gravity import Gravity, MeanOutOfReach, Unbalanced
from probitflow.settings.gravity import GravitySettings

_SOURCE = "the gravity matrix"
_INTRAZONAL_SHARE = 0.5  # of the cost to the nearest zone, for want of the zone's own size
_MOST_STRANDED = 0.05  # of the trips; more than this is no slip in one street's direction


def with_gravity_matrix(inputs: Inputs) -> Inputs:
    """With the table "demand" made afresh, if the scenario has `[gravity]`."""
    settings = inputs.settings.gravity
    if settings is None:
        return inputs
    zones, faults, findings = inputs.tables["zones"], Findings(), Findings()
    others = {name: each for name, each in inputs.tables.items() if not name.startswith("demand")}
    network, _ = build_network_and_trips(replace(inputs, tables=others), faults)
    ends = zone_ends(zones, settings, faults)
    faults.raise_problems()  # its notes come again when the model is built
    if settings.externals is not None:
        counts = build_counts(network, inputs.tables, inputs.settings, faults)
        faults.raise_problems()
        roads = replace(network, closed=closed_links(inputs, network)[0])
        ends = ends.joined(external_ends(settings.externals, roads, counts, findings))
        findings.raise_problems()
    ends = ends.with_trips()
    with_equal_totals(ends, zones.source, Findings())  # what it refuses need not wait for routes
    if len(ends.ids) == 1:
        raise InputError(
            f"{zones.source}: all trips start and end in the zone {ends.ids[0]}, so none would use "
            "the roads. Split it into smaller zones, or check that the columns under [gravity] "
            "are filled in for the others."
        )
    require_within(len(ends.ids) ** 2, "rows", _SOURCE)
    inputs, network = with_stations_as_zones(inputs, network, ends)
    costs = zone_costs(inputs, network, ends.ids)
    ends = with_equal_totals(_with_routes(ends, costs, inputs, findings), zones.source, findings)
    if settings.intrazonal:
        inner = np.flatnonzero(~ends.is_external)
        costs[inner, inner] = _INTRAZONAL_SHARE * costs[inner].min(axis=1)
    table = _table(ends, costs, settings, inputs).noting(*findings.notes)
    return replace(inputs, tables={**inputs.tables, "demand": table})


def without_gravity(inputs: Inputs) -> Inputs:
    """With the matrix as a plain table of trips, which no change of settings makes again."""
    tables = {name: table for name, table in inputs.tables.items() if name != "zones"}
    return replace(
        inputs, tables=tables, settings=inputs.settings.model_copy(update={"gravity": None})
    )


def _with_routes(ends: Ends, costs: Floats, inputs: Inputs, findings: Findings) -> Ends:
    """Without the trips that have no route.

    A small zone behind a one-way street only loses its trips the other way. Any other loss needs
    the scenario's leave.
    """
    has_route, source = np.isfinite(costs), inputs.tables["zones"].source
    kept, is_on_roads = [], np.asarray((has_route | has_route.T).any(axis=0))
    for way, trips, axis in (("from", ends.productions, 1), ("to", ends.attractions, 0)):
        stranded = (trips > 0) & ~has_route.any(axis=axis)
        kept.append(np.where(stranded, 0.0, trips))
        if not stranded.any():
            continue
        fault = (
            f"{source}: no route leads {way} the zone {listed(list(ends.ids[stranded]))}, which "
            f"has {trips[stranded].sum():,.6g} such trips."
        )
        if inputs.settings.demand.allow_unroutable:
            findings.notes.append(f"{fault} They are left out, as demand.allow_unroutable allows.")
        elif is_on_roads[stranded].all() and trips[stranded].sum() <= _MOST_STRANDED * trips.sum():
            findings.notes.append(
                f"{fault} They are left out. Routes do lead the other way, so look for a one-way "
                "street beside it."
            )
        else:
            findings.problems.append(
                f"{fault} Connect it by open links, or leave them out with "
                "demand.allow_unroutable = true."
            )
    findings.raise_problems()
    return ends._replace(productions=kept[0], attractions=kept[1])


def _table(ends: Ends, costs: Floats, settings: GravitySettings, inputs: Inputs) -> Table:
    unit, deterrence = inputs.settings.network.time_unit, settings.deterrence
    of_externals = settings.externals.deterrence if settings.externals else None
    gravity = Gravity(ends.productions, ends.attractions, costs, ends.is_external, of_externals)
    try:
        if deterrence is None:
            assert settings.mean_time is not None
            deterrence = gravity.deterrence_for(settings.mean_time)
        trips = gravity.trips(deterrence)
    except Unbalanced as error:
        raise InputError(
            f"{inputs.tables['zones'].source}: {_why_unbalanced(ends, costs, error)}"
        ) from None
    except MeanOutOfReach as error:
        raise InputError(
            f"gravity.mean_time is {settings.mean_time:g} {unit}, but the nearest that these zones "
            f"allow at free flow is {error.nearest:.4g}. Change it, or give a deterrence."
        ) from None
    origin, destination = np.nonzero(trips)
    cells = {
        "origin": ends.ids[origin],
        "destination": ends.ids[destination],
        "demand": trips[origin, destination],
    }
    note = (
        f"The trips are a gravity matrix, which is a starting point and not a demand model: "
        f"{trips.sum():,.0f} trips before any scale, with a mean time of "
        f"{gravity.mean_cost(trips):.4g} {unit} between zones at free flow, and a deterrence of "
        f"{deterrence:.4g} per {unit}."
    )
    return Table(_SOURCE, cells, np.arange(len(origin)) + 2, (note,))  # lines, under a header


def _why_unbalanced(ends: Ends, costs: Floats, error: Unbalanced) -> str:
    has_route = np.isfinite(costs)
    remedy = "Check the trip ends and the roads, or set gravity.intrazonal = true."
    for verb, other_verb, own, routes, opposite in (
        ("produces", "attract", ends.productions, has_route, ends.attractions),
        ("attracts", "produce", ends.attractions, has_route.T, ends.productions),
    ):
        others = (routes * opposite).sum(axis=1)
        zone = np.argmax(own - others)
        if own[zone] <= others[zone]:
            continue
        fault = (
            f"the totals cannot balance. The zone {ends.ids[zone]} {verb} {own[zone]:,.6g} trips"
        )
        if np.delete(opposite * ~routes[zone], zone).any():
            return (
                f"{fault}, but the zones that it is connected to {other_verb} only "
                f"{others[zone]:,.6g}. {remedy}"
            )
        remedy = "Split it into smaller zones, or set gravity.intrazonal = true."
        return (
            f"{fault}, but all the other zones {other_verb} only {others[zone]:,.6g}, and no trip "
            f"may stay in its zone. {'Check its trips.' if ends.is_external[zone] else remedy}"
        )
    return (
        f"the totals cannot balance, least of all in the zone "
        f"{listed(list(ends.ids[error.zones]))}. Parts of the network may be cut off from each "
        f"other, or the deterrence may be too steep for network.time_unit. {remedy}"
    )
