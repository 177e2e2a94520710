"""Picks the loading and the solver that a model's settings ask for."""

from probitflow.equilibrium import nested
from probitflow.equilibrium.averaging import Averaging
from probitflow.equilibrium.deterministic import Deterministic
from probitflow.equilibrium.problem import Problem
from probitflow.equilibrium.published import Published
from probitflow.equilibrium.sample_sizes import two_stage_sizes
from probitflow.equilibrium.solution import Monitor, Solution
from probitflow.loading.contract import Loader
from probitflow.loading.routing import Routing
from probitflow.loading.scalar import ScalarLoader
from probitflow.loading.vector import VectorLoader
from probitflow.parallel.engine import Engine

_YARDSTICK_SHARE = 0.25  # of the tolerance


def build_loader(routing: Routing, seed: int, engine: Engine) -> Loader:
    model = routing.model
    plain = not model.is_random or model.settings.solver.sampling == "two-stage"
    if plain and not routing.needs_labels:
        return ScalarLoader(routing, seed, engine)
    return VectorLoader(routing, seed, engine)


def solve(routing: Routing, seed: int, engine: Engine, monitor: Monitor) -> Solution:
    model, solver = routing.model, routing.model.settings.solver
    loader = build_loader(routing, seed, engine)
    if not model.is_random:
        return Deterministic(Problem(loader, monitor), model.tolerance).solve()

    cost_draws, draws = solver.cost_draws, solver.draws
    if solver.sampling == "two-stage":
        cost_draws, draws = two_stage_sizes(loader)
    problem = Problem(loader, monitor, draws, cost_draws)
    if solver.method == "auto":
        return _by_default(problem, model.tolerance)

    # Its own seed keeps the yardstick's errors independent of the solver's.
    measuring = Problem(VectorLoader(routing, -1 - seed, engine), monitor.inner())
    yardstick = _by_default(measuring, _YARDSTICK_SHARE * model.tolerance)
    if not yardstick.converged:
        monitor.history = measuring.monitor.history
        return yardstick
    return Published(problem, model.tolerance, yardstick).solve()


def _by_default(problem: Problem, tolerance: float) -> Solution:
    if len(problem.model.limits) and problem.model.settings.solver.limits == "nested":
        return nested.solve(problem, tolerance)
    return Averaging(problem, tolerance).solve()
