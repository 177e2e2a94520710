"""A solver's answer to the tables and summary of a result."""

from typing import Any

import numpy as np
import pandas as pd

import probitflow
from probitflow.api.frames import link_frame, pair_frame
from probitflow.equilibrium.estimate import Estimate, derive
from probitflow.equilibrium.solution import Solution, Stop
from probitflow.io.results import Stored
from probitflow.loading.loader import Loader
from probitflow.model.arrays import Array, dot
from probitflow.model.model import Model
from probitflow.model.sections import with_changes
from probitflow.model.settings import FORMAT_VERSION
from probitflow.pricing.welfare import consumer_surplus


def tabulate(loader: Loader, solution: Solution) -> Stored:
    model, estimates = loader.model, solution.estimates
    flows = estimates["flows"]
    times = derive(model.delay.times, flows)
    zeros = np.zeros(model.network.link_count)
    links = _with_error("flow", flows) | _with_error("time", times)
    links |= {"toll": zeros, "queue_delay": zeros}
    pairs = _with_error("demand", estimates["demand"]) | _with_error("cost", estimates["costs"])
    tables = {
        "links": link_frame(model.network, links),
        "od": pair_frame(loader.trips, pairs),
        "history": pd.DataFrame(solution.history),
    }
    if len(loader.unroutable):
        tables["unroutable"] = pair_frame(loader.unroutable, {"demand": loader.unroutable.amount})
    inputs = {name: pd.DataFrame(dict(table.cells)) for name, table in model.inputs.tables.items()}
    return Stored(_summary(loader, solution, times), tables, _settings(loader), inputs)


def _with_error(name: str, estimate: Estimate) -> dict[str, Array]:
    return {name: estimate.mean, f"{name}_se": estimate.se}


def _settings(loader: Loader) -> dict[str, Any]:
    """The settings for the result's own copies of the tables, which are plain CSV."""
    values = loader.model.settings_as_used()
    for key in loader.model.settings.file_settings():
        section, name = key.split(".")
        values[section].pop(name, None)
    return with_changes(values, {"solver.seed": loader.seed})


def _summary(loader: Loader, solution: Solution, times: Estimate) -> dict[str, Any]:
    model, estimates, last = loader.model, solution.estimates, solution.history[-1]
    flows, most = estimates["flows"], loader.trips.amount
    totals = {
        "trips_loaded": derive(np.sum, estimates["demand"]),
        "total_travel_time": derive(dot, flows, times),
        "social_benefit": consumer_surplus(model.demand, most, estimates["costs"]),
        "revenue": Estimate.exact(np.zeros(())),
    }
    return {
        "format_version": FORMAT_VERSION,
        "probitflow_version": probitflow.__version__,
        "converged": solution.converged,
        "stop_reason": solution.stop.value,
        "stop_message": _stop_message(model, solution),
        "flow_error": solution.flow_error,
        "tolerance": model.settings.solver.tolerance,
        "method": model.settings.solver.method,
        "iterations": last.iteration,
        "loadings": last.loadings,
        "draws": last.draws,
        "seed": loader.seed,
        "trips_read": model.trips.total,
        "trips_intrazonal": model.trips.intrazonal,
        "trips_unroutable": float(loader.unroutable.amount.sum()),
        "trips_suppressed": float(most.sum() - totals["trips_loaded"].mean),
        **{
            key: float(value)
            for name, total in totals.items()
            for key, value in _with_error(name, total).items()
        },
        "cordons": {},
        "share_clipped": loader.share_clipped(times.mean),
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


def _stop_message(model: Model, solution: Solution) -> str:
    solver = model.settings.solver
    error = f"the estimated flow error is {100 * solution.flow_error:.3g}%"
    target = f"the tolerance of {100 * solver.tolerance:.3g}%"
    if solution.stop == Stop.TOLERANCE:
        return f"Converged: {error}, within {target}."
    if solution.flow_error <= solver.tolerance:
        return (
            f"Not converged: {error}, but the run was too short to trust that. "
            f"Raise solver.{solution.stop}."
        )
    return f"Not converged: {error}, above {target}. Raise solver.{solution.stop} or the tolerance."
