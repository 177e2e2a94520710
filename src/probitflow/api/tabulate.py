"""A solver's answer to the tables and summary of a result."""

from typing import Any

import numpy as np
import pandas as pd

import probitflow
from probitflow.api.frames import link_frame, pair_frame, with_error
from probitflow.api.pricing_tables import band_frame, cordon_summary
from probitflow.api.stop_message import stop_message
from probitflow.equilibrium.estimate import Estimate, derive
from probitflow.equilibrium.solution import Monitor, Solution
from probitflow.io.stored import Stored
from probitflow.loading.routing import Routing
from probitflow.model.ids import for_output
from probitflow.model.model import Model
from probitflow.model.sections import with_changes
from probitflow.model.settings import FORMAT_VERSION
from probitflow.pricing import welfare


def tabulate(routing: Routing, solution: Solution, monitor: Monitor, seed: int) -> Stored:
    model, estimates = routing.model, solution.estimates
    flows = estimates["flows"]
    times = derive(model.delay.times, flows)
    links = with_error("flow", flows) | with_error("time", times)
    delays = welfare.queue_delays(model, estimates)
    links |= {"toll": welfare.link_tolls(model, estimates)} | with_error("queue_delay", delays)
    network = model.network
    links["time"] = np.where(network.closed, np.nan, links["time"])
    links["free_flow_time"] = np.where(network.closed, np.nan, network.free_flow_time)
    capacity = network.capacity * model.settings.delay.period_hours
    links["volume_capacity"] = np.where(np.isfinite(capacity), flows.mean / capacity, np.nan)
    if len(model.limits):
        links["capacity_limit"] = np.full(model.network.link_count, np.nan)
        links["capacity_limit"][model.limits.links] = model.limits.flows
    pairs = with_error("demand", estimates["demand"]) | with_error("cost", estimates["costs"])
    tables = {
        "links": link_frame(model.network, links),
        "od": pair_frame(routing.trips, pairs),
        "history": pd.DataFrame(monitor.history),
    }
    if len(routing.unroutable):
        tables["unroutable"] = pair_frame(routing.unroutable, {"demand": routing.unroutable.amount})
    if network.coordinates is not None:
        x, y = network.coordinates.T
        tables["nodes"] = pd.DataFrame({"node_id": for_output(network.node_ids), "x": x, "y": y})
    if (bands := band_frame(model, estimates)) is not None:
        tables["bands"] = bands
    inputs = {name: pd.DataFrame(dict(table.cells)) for name, table in model.inputs.tables.items()}
    return Stored(
        _summary(routing, solution, monitor, seed, times), tables, _settings(model, seed), inputs
    )


def _settings(model: Model, seed: int) -> dict[str, Any]:
    """The settings for the result's own copies of the tables, which are plain CSV."""
    values = model.settings_as_used()
    for key in model.settings.file_settings():
        section, name = key.split(".")
        values[section].pop(name, None)
    return with_changes(values, {"solver.seed": seed})


def _summary(
    routing: Routing, solution: Solution, monitor: Monitor, seed: int, times: Estimate
) -> dict[str, Any]:
    model, estimates = routing.model, solution.estimates
    flows, most = estimates["flows"], routing.trips.amount
    totals = welfare.totals(routing, estimates)
    with_queues = times + welfare.queue_delays(model, estimates)
    return {
        "format_version": FORMAT_VERSION,
        "probitflow_version": probitflow.__version__,
        "kind": "assignment",
        "converged": solution.converged,
        "stop_reason": solution.stop.value,
        "stop_message": stop_message(model, solution),
        "flow_error": solution.flow_error,
        "tolerance": model.tolerance,
        "method": model.settings.solver.method if model.is_random else "bfw",
        "handover": solution.handover,
        "relative_gap": None if model.is_random else solution.flow_error,
        "infeasible_links": for_output(model.network.link_ids)[
            list(solution.blocking_links)
        ].tolist(),
        "iterations": monitor.iteration,
        "loadings": monitor.loadings,
        "draws": monitor.draws,
        "seed": seed,
        "trips_read": model.trips.total,
        "trips_intrazonal": model.trips.intrazonal,
        "trips_unroutable": float(routing.unroutable.amount.sum()),
        "trips_suppressed": float(most.sum() - totals["trips_loaded"].mean),
        **{
            key: float(value)
            for name, total in totals.items()
            for key, value in with_error(name, total).items()
        },
        "cordons": {
            cordon.name: cordon_summary(model, cordon, flows, with_queues)
            for cordon in model.cordons
        },
        "share_clipped": model.share_clipped(with_queues.mean),
        "units": _units(model),
        "input_hashes": dict(model.inputs.hashes),
        "notes": list(model.notes),
    }


def _units(model: Model) -> dict[str, Any]:
    network = model.settings.network
    stated = network.model_fields_set
    return {
        "time": network.time_unit,
        "length": network.length_unit,
        "assumed": [name for name in ("time", "length") if f"{name}_unit" not in stated],
    }
