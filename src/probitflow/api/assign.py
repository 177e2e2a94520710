"""Solve a scenario's equilibrium."""

import warnings

from probitflow.api.arguments import chosen_seed, chosen_workers
from probitflow.api.result import Result
from probitflow.api.tabulate import tabulate
from probitflow.equilibrium.solution import Monitor, Observer
from probitflow.equilibrium.solve import solve
from probitflow.loading.routing import build_routing
from probitflow.model.errors import ConvergenceWarning
from probitflow.model.scenario import Scenario, model_of
from probitflow.parallel.threads import Threads


def assign(scenario: Scenario, seed: int | None = None, workers: int | None = None) -> Result:
    """Find the flows v with v = psi(t(v)), to the scenario's tolerance.

    `seed` defaults to the scenario's, and `workers` to all cores. A seed gives the same bits
    with any number of workers. A run that stops short gives a `ConvergenceWarning`, and its
    result has `summary["converged"]` false.
    """
    result = run_assignment(scenario, seed, workers, None)
    if not result.summary["converged"]:
        warnings.warn(result.summary["stop_message"], ConvergenceWarning, stacklevel=2)
    return result


def run_assignment(
    scenario: Scenario, seed: int | None, workers: int | None, observer: Observer | None
) -> Result:
    model = model_of(scenario)
    seed, monitor = chosen_seed(model, seed), Monitor(model.settings.solver, observer)
    routing = build_routing(model)
    with Threads(chosen_workers(workers)) as threads:
        solution = solve(routing, seed, threads, monitor)
    return Result(tabulate(routing, solution, monitor, seed))
