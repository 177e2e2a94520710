"""Speed-up, efficiency and relative burden (5.1-5.3) of two workers, and a projection to 128.

Start-up is left out. The script runs itself under mpiexec for the MPI rows.
"""

import json
import subprocess
import sys
from math import ceil, log2

import numpy as np
from common import best_seconds, markdown, tntp

from probitflow.api.assign import run_assignment
from probitflow.api.engines import run_on
from probitflow.loading.routing import build_routing
from probitflow.loading.vector import VectorLoader
from probitflow.loading.vector_worker import Part, combine
from probitflow.model.scenario import model_of

DRAWS = 1024  # about the thesis's for Anaheim
PARTITIONS = ["draws", "origins", "both"]
PROJECTED = 128


class Idle:
    """Answers at once, with a message of the real size."""

    def __init__(self, arcs: int, first_pair: np.ndarray) -> None:
        self.arcs, self.first_pair = arcs, first_pair

    def run(self, _, origins: range) -> Part:
        first, last = self.first_pair[[origins.start, origins.stop]]
        return Part(np.ones(self.arcs, int), np.ones((3, 16), int), {first: np.ones(last - first)})


def measure(engine) -> dict:
    scenario = tntp("Chicago-Sketch")
    routing = build_routing(model_of(scenario))
    times, demand = routing.model.network.free_flow_time, routing.trips.amount
    loader, idle = VectorLoader(routing, 0, engine), Idle(len(times), routing.pairs.first)
    hosted, seconds = engine.host(idle), {"origin_count": len(routing.pairs.source)}
    for partition in PARTITIONS if engine.workers > 1 else PARTITIONS[1:2]:
        engine.partition = partition
        seconds[engine.partition] = best_seconds(lambda: loader.sample(times, demand, 0, DRAWS), 4)
        tasks = [task.origins for task in loader.tasks(demand, DRAWS // 16)]
        seconds[f"idle {engine.partition}"] = best_seconds(
            lambda tasks=tasks: hosted.total("run", times, tasks, combine), 10
        )
    engine.partition = "auto"
    seconds["assign"] = best_seconds(lambda: run_assignment(scenario, 0, engine), 2)
    return seconds


def projected(one: float, origins: int, back_end: str, partition: str, messages: float) -> float:
    """The largest share of the work, plus the messages that two workers needed, scaled up.

    MPI's messages go along a tree. Each of Dask's passes through its scheduler.
    """
    by_draws = min(DRAWS // 16, {"draws": PROJECTED, "both": 8, "origins": 1}[partition])
    share = (
        ceil(DRAWS / 16 / by_draws) / (DRAWS / 16) * ceil(origins * by_draws / PROJECTED) / origins
    )
    return one * share + messages * (log2(PROJECTED) if back_end == "MPI" else PROJECTED / 2)


def main() -> None:
    alone = run_on(None, 1, "auto", measure)
    line = ["mpiexec", "-hosts", "127.0.0.1", "-n", "2", sys.executable, __file__, "--mpi"]
    back_ends = {
        "threads": run_on(None, 2, "auto", measure),
        "Dask": run_on("local", 2, "auto", measure),
        "MPI": json.loads(subprocess.check_output(line, text=True).splitlines()[0]),
    }
    rows = []
    for name, seconds in back_ends.items():
        for case in (*PARTITIONS, "assign"):
            one = alone["assign" if case == "assign" else "origins"]
            speed_up, projection = one / seconds[case], "-"
            if case != "assign" and name != "threads":
                many = projected(one, alone["origin_count"], name, case, seconds[f"idle {case}"])
                projection = f"{one / many:.0f}"
            label = "whole assignment" if case == "assign" else f"loading by {case}"
            figures = [f"{speed_up:.2f}", f"{speed_up / 2:.0%}", f"{1 / speed_up - 0.5:.3f}"]
            rows.append([name, label, *figures, projection])
    header = ["Back end", "Work", "Speed-up", "Efficiency", "Relative burden"]
    print(markdown([*header, f"Projected speed-up, {PROJECTED} workers"], rows))
    print(f"One worker: {alone['origins']:.2f} s a loading, {alone['assign']:.2f} s an assignment.")


if __name__ == "__main__":
    if "--mpi" in sys.argv:
        sys.stdout.write(json.dumps(run_on("mpi", None, "auto", measure)) + "\n")
    else:
        main()
