"""Speed-up, efficiency and relative burden (5.1-5.3) of two workers, on a region and a design.

One worker and two take turns at the same work, since a machine's speed drifts. Start-up is left
out. Name back ends to run only those: `python benchmarks/scaling.py Dask`. The script runs itself
under mpiexec for the MPI rows.
"""

import json
import subprocess
import sys
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from common import markdown, regional, timed, tntp
from design import ELASTIC, SPREAD, with_cordon

from probitflow.analysis.goals import objective_goal
from probitflow.api.engines import run_on
from probitflow.api.scenario import model_of
from probitflow.equilibrium.adjoint import Adjoint
from probitflow.equilibrium.following import followed_problem
from probitflow.equilibrium.iterate import advance, cold_start
from probitflow.equilibrium.monitor import Monitor
from probitflow.equilibrium.problem import Problem
from probitflow.loading.loader import Loader
from probitflow.loading.user_classes import UserClasses, build_user_classes
from probitflow.optimisation.tolls.bounds import build_spaces
from probitflow.optimisation.tolls.trials import Effort, Trial, TrialEvaluator
from probitflow.parallel.engine import Engine
from probitflow.parallel.threads import Threads

Work = Callable[[], object]

TURNS = 4
LATE_STEP = 17  # like most of a run's steps, the next few do not lay the searches out afresh
CLIMB_STEPS, TRIALS, TRIAL_STEPS = 3, 2, 6


@cache
def region() -> UserClasses:
    return build_user_classes(model_of(regional()))


@cache
def cordon_design(blocks: int | None):
    settings = ELASTIC | SPREAD | {"demand.scale": 1.6, "solver.blocks": blocks}
    model = model_of(with_cordon(tntp("Chicago-Sketch", settings), 563, 120))
    (space,) = build_spaces(model, model.settings.design, trip_worth=10.0)
    return space, build_user_classes(model).with_tolls(space.tolls(space.upper / 4))


def region_step(engine: Engine) -> Work:
    model = region().model
    problem = Problem(Loader(region(), 0, engine), Monitor(model.settings.solver))
    state = cold_start(problem, model.tolerance)
    state.steps = state.weight = LATE_STEP
    return partial(advance, problem, state)


def climb(blocks: int | None, engine: Engine) -> Work:
    _, user_classes = cordon_design(blocks)
    model = user_classes.model
    problem = followed_problem(user_classes, 0, engine, Monitor(model.settings.solver))
    adjoint = Adjoint(problem, [objective_goal(model, "benefit")])
    iterate = cold_start(problem, model.tolerance)
    advance(problem, iterate)
    iterate.steps = LATE_STEP
    state = adjoint.start(iterate)
    return lambda: [adjoint.step(state, LATE_STEP) for _ in range(CLIMB_STEPS)]


def trials(engine: Engine) -> Work:
    space, _ = cordon_design(None)
    hosted = engine.host(TrialEvaluator([space], "benefit", 0, TRIAL_STEPS, 0.005))
    random = np.random.default_rng(0)

    def new_trial() -> Trial:
        return Trial(0, tuple(random.uniform(space.lower, space.upper)), Effort.COLD_START)

    return lambda: list(hosted.map("score", None, [new_trial() for _ in range(TRIALS)]))


CASES = {
    "region": region_step,
    "design, climb": partial(climb, None),
    "design, climb, 1 block": partial(climb, 1),
    "design, trials": trials,
}


def measure(engine: Engine) -> dict[str, list[float]]:
    """For each case, the least seconds with one worker and with these."""
    seconds = {}
    for case, prepare in CASES.items():
        works = [prepare(Threads(1)), prepare(engine)]
        # The first turn fills the caches, and is never the fastest.
        turns = [[timed(work) for work in works] for _ in range(1 + TURNS)]
        seconds[case] = np.min(turns, axis=0).tolist()
    return seconds


def under_mpiexec() -> dict[str, list[float]]:
    line = ["mpiexec", "-hosts", "127.0.0.1", "-n", "2", sys.executable, __file__, "--rank"]
    return json.loads(subprocess.check_output(line, text=True).splitlines()[0])


def main(names: list[str]) -> None:
    back_ends = {
        "threads": partial(run_on, None, 2, "auto", measure),
        "Dask": partial(run_on, "local", 2, "auto", measure),
        "MPI": under_mpiexec,
    }
    rows = []
    for name in names or back_ends:
        for case, (one, two) in back_ends[name]().items():
            figures = [f"{one:.2f}", f"{one / two:.2f}", f"{one / two / 2:.0%}"]
            rows.append([name, case, *figures, f"{two / one - 0.5:.3f}"])
    header = ["Back end", "Work", "Seconds on one", "Speed-up", "Efficiency", "Relative burden"]
    print(markdown(header, rows))


if __name__ == "__main__":
    if "--rank" in sys.argv:
        sys.stdout.write(json.dumps(run_on("mpi", None, "auto", measure)) + "\n")
    else:
        main(sys.argv[1:])
