"""Picks the loading and the solver that a model's settings ask for."""

from probitflow.equilibrium.driver import run
from probitflow.equilibrium.monitor import Monitor
from probitflow.equilibrium.problem import Problem
from probitflow.equilibrium.sample_sizes import two_stage_sizes
from probitflow.equilibrium.saved import CheckpointStore
from probitflow.equilibrium.solution import Solution
from probitflow.equilibrium.solvers import solver_named
from probitflow.equilibrium.solvers.default import deterministic_solver
from probitflow.equilibrium.uncertainty.today import with_error_of_today
from probitflow.loading.allocation import allocate_for_solver
from probitflow.loading.loader import Loader
from probitflow.loading.rounding import require_costs_in_range
from probitflow.loading.user_classes import UserClasses
from probitflow.parallel.engine import Engine


def solve(
    user_classes: UserClasses,
    seed: int,
    engine: Engine,
    monitor: Monitor,
    checkpoint: CheckpointStore | None = None,
) -> Solution:
    model, settings = user_classes.model, user_classes.model.settings.solver
    require_costs_in_range(user_classes)
    loader = Loader(user_classes, seed, engine, allocation=allocate_for_solver([user_classes]))
    if model.is_random:
        cost_draws, draws = settings.cost_draws, settings.draws
        if settings.sampling == "two-stage":
            cost_draws, draws = two_stage_sizes(loader)
        problem = Problem(loader, monitor, draws, cost_draws)
        solver = solver_named(settings.method)(problem, model.tolerance)
    else:
        problem, saved = Problem(loader, monitor), checkpoint.saved if checkpoint else {}
        solver = deterministic_solver(problem, model.tolerance, saved)
    solution = run(solver, checkpoint)
    return with_error_of_today(problem, solution)
