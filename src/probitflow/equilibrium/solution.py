"""What every solver returns, and the record that it keeps on the way."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from probitflow.equilibrium.estimate import Estimate
from probitflow.model.settings import SolverSettings


class Stop(StrEnum):
    TOLERANCE = "tolerance"
    MAX_ITERATIONS = "max_iterations"
    MAX_SECONDS = "max_seconds"


class Progress(NamedTuple):
    """One row of a run's history."""

    iteration: int
    loadings: int
    draws: int  # for each origin, over all loadings
    seconds: float
    residual: float
    flow_error: float


Observer = Callable[[Progress], None]


@dataclass(frozen=True)
class Solution:
    estimates: Mapping[str, Estimate]  # "flows" by link; "costs" and "demand" by pair
    stop: Stop
    history: tuple[Progress, ...]

    @property
    def converged(self) -> bool:
        return self.stop == Stop.TOLERANCE

    @property
    def flow_error(self) -> float:
        return self.history[-1].flow_error


class Monitor:
    """Counts a run's work, reports its progress, and knows when its budget is spent."""

    def __init__(self, settings: SolverSettings, observer: Observer | None = None) -> None:
        self.settings, self._observer = settings, observer
        self.iteration = self.loadings = self.draws = 0
        self.history: list[Progress] = []
        self._start = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    def count_loading(self, draws: int) -> None:
        self.loadings += 1
        self.draws += draws

    def report(self, residual: float, flow_error: float) -> None:
        self.history.append(
            Progress(self.iteration, self.loadings, self.draws, self.seconds, residual, flow_error)
        )
        if self._observer is not None:
            self._observer(self.history[-1])

    def exhausted(self) -> Stop | None:
        if self.iteration >= self.settings.max_iterations:
            return Stop.MAX_ITERATIONS
        if self.settings.max_seconds is not None and self.seconds >= self.settings.max_seconds:
            return Stop.MAX_SECONDS
        return None
