"""Solves a designed scheme, and the runs that it is judged by."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from probitflow.analysis.paired import Paired, Side
from probitflow.analysis.precision import benefit_change
from probitflow.analysis.stored import Stored
from probitflow.analysis.summary import RunSummary
from probitflow.analysis.verdict import Evidence
from probitflow.api.assign import solve_alone, solve_with_gradients, tabulated
from probitflow.api.scenario import Scenario, model_of
from probitflow.api.together import solve_until_sharp
from probitflow.equilibrium.monitor import Monitor
from probitflow.equilibrium.together import can_share_noise
from probitflow.loading.user_classes import build_user_classes
from probitflow.parallel.engine import Engine
from probitflow.settings.compare import CompareSettings

_SHARE_MARGIN = 0.02  # that an independent run of first-best may leave in the scheme's share of it


class Run(NamedTuple):
    side: Side
    summary: RunSummary


@dataclass(frozen=True)
class Judging:
    settings: CompareSettings
    seed: int
    engine: Engine
    show: Callable[[str], None]

    def judge(
        self, scheme: Scenario, compared: Sequence[Scenario], first_best: Run | None
    ) -> tuple[Stored, Evidence]:
        """The scheme's result is a run of its own, so that `assign` can repeat it to the bit.

        `compared` holds no toll, the scheme, first-best, and perhaps first-best tolls as money.
        A run of `first_best` on other noise serves if it is sharp enough. That spares a large
        network the slowest of the runs, whose pace the others would have to keep.
        """
        self.show("solving the scheme")
        own_side, result = solve_with_gradients(scheme, self.seed, self.engine)
        self.show("judging it beside no toll and first-best")
        shares_noise = can_share_noise([build_user_classes(model_of(each)) for each in compared])
        if not shares_noise:
            runs = [self._alone(each) for each in (compared[0], *compared[2:])]
            runs.insert(1, Run(own_side, result.run))
            return result, _evidence(runs, shares_noise=False)
        if first_best is None:
            return result, _evidence(self._together(compared), shares_noise=True)
        return result, self._beside(first_best, compared)

    def _beside(self, first_best: Run, compared: Sequence[Scenario]) -> Evidence:
        untolled, tolled = self._together(compared[:2])
        scheme = Paired(untolled.side, tolled.side, shares_noise=True)
        gain = benefit_change(scheme)
        most = benefit_change(Paired(untolled.side, first_best.side, shares_noise=False))
        is_sharp = abs(gain.value) * most.margin <= _SHARE_MARGIN * most.value**2
        if is_sharp:
            base, ceilings = untolled, [first_best, *map(self._alone, compared[3:])]
        else:
            base, *ceilings = self._together([compared[0], *compared[2:]])
        best, *as_money = (Paired(base.side, run.side, not is_sharp) for run in ceilings)
        others = [run.summary for run in ceilings]
        return Evidence(scheme, best, untolled.summary, tolled.summary, others, *as_money)

    def _alone(self, scenario: Scenario) -> Run:
        side, stored = solve_alone(scenario, self.seed, self.engine)
        return Run(side, stored.run)

    def _together(self, scenarios: Sequence[Scenario]) -> list[Run]:
        """Until the second's gain over the first is sharp. Those two can be appraised."""
        models = [model_of(each) for each in scenarios]
        models[:2] = [replace(each, is_appraised=True) for each in models[:2]]
        classes = [build_user_classes(each) for each in models]
        monitors = [Monitor(each.settings.solver) for each in models]
        sides = solve_until_sharp(classes, self.seed, self.engine, monitors, self.settings)
        return [
            Run(side, tabulated(scenario, side, monitor, self.seed).run)
            for scenario, side, monitor in zip(scenarios, sides, monitors, strict=True)
        ]


def _evidence(runs: Sequence[Run], shares_noise: bool) -> Evidence:
    untolled, tolled, *ceilings = runs
    scheme, best, *as_money = (Paired(untolled.side, run.side, shares_noise) for run in runs[1:])
    others = [run.summary for run in ceilings]
    return Evidence(scheme, best, untolled.summary, tolled.summary, others, *as_money)
