"""`probitflow assign`"""

import time
from pathlib import Path

import typer

from probitflow.api.result import Result
from probitflow.cli.progress import ShowProgress, progress_bar, share_done
from probitflow.cli.running import NOT_CONVERGED, interruptibly, parse_changes, say
from probitflow.cli.summary import describe
from probitflow.equilibrium.solution import Progress
from probitflow.io.results import SUMMARY, check_destination
from probitflow.io.source import read_scenario
from probitflow.model.scenario import model_of


def run(
    source: Path, out: Path, changes: list[str], seed: int | None, workers: int | None, quiet: bool
) -> None:
    start = time.perf_counter()

    def work(show: ShowProgress) -> Result:
        scenario = read_scenario(source, parse_changes(changes))
        check_destination(out, ["links.csv", "od.csv", "scenario.toml", SUMMARY])
        for note in scenario.notes:
            say(f"Note: {note}", err=True)
        target = model_of(scenario).tolerance

        def observe(progress: Progress) -> None:
            caption = f"error {100 * progress.flow_error:.3g}%, target {100 * target:.3g}%"
            show(share_done(progress.flow_error, target), caption)

        from probitflow.api.assign import run_assignment  # bad input need not wait for Numba

        return run_assignment(scenario, seed, workers, observe)

    with progress_bar(quiet) as show:
        result = interruptibly(lambda: work(show))
    result.save(out)
    if not quiet:
        say(describe(result.summary))
        say(f"Wrote {out} in {time.perf_counter() - start:.1f} s.")
    if not result.summary["converged"]:
        say(f"Warning: {result.summary['stop_message']}", err=True)
        raise typer.Exit(NOT_CONVERGED)
