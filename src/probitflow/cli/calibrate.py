"""What `probitflow calibrate` adds to `assign`."""

from pathlib import Path

from probitflow.api.result import Result
from probitflow.api.scenario import Scenario, model_of
from probitflow.cli.progress import ShowProgress
from probitflow.cli.running import say
from probitflow.parallel.engine import Engine


def calibrate(
    seed: int | None,
    out: Path,
    resume: bool,
    scenario: Scenario,
    engine: Engine,
    show: ShowProgress,
) -> Result:
    from probitflow.api.calibrate import run_calibration  # bad input need not wait for Numba

    result = run_calibration(scenario, seed, engine, out, resume, show)
    said = {*model_of(scenario).notes, *result.summary["warnings"]}
    for note in result.summary["notes"]:
        if note not in said:
            say(f"Note: {note}", err=True)
    return result
