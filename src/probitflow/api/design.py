"""Search for tolls, and judge the winner on fresh draws."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from probitflow.analysis.verdict import with_verdict
from probitflow.api.arguments import chosen_seed, side_seed
from probitflow.api.assign import finished, solve_alone
from probitflow.api.engines import run_on
from probitflow.api.gradients import require_gradients_possible
from probitflow.api.judging import Judging, Run
from probitflow.api.pivot import pivoted
from probitflow.api.result import Result, stored_of
from probitflow.api.scenario import Scenario, inputs_of, model_of
from probitflow.api.together import NO_QUESTIONS
from probitflow.common.errors import InputError
from probitflow.equilibrium.saved import CheckpointStore, Saved, section, under
from probitflow.equilibrium.together import can_share_noise
from probitflow.io.checkpoint import Checkpoint, fingerprint
from probitflow.loading.user_classes import UserClasses, build_user_classes
from probitflow.model.model import FLOW_TOLERANCE, MOST_PAIRS_BY_BAND, Model
from probitflow.model.value_of_time import ValueOfTime
from probitflow.optimisation.tolls.bounds import build_spaces
from probitflow.optimisation.tolls.climbs import Climber
from probitflow.optimisation.tolls.effects import can_value_in_money
from probitflow.optimisation.tolls.scheme import Scheme
from probitflow.optimisation.tolls.scope import (
    with_first_best_tolls,
    without_any_toll,
    without_designed_tolls,
)
from probitflow.optimisation.tolls.search import Search
from probitflow.optimisation.tolls.spaces import Space
from probitflow.optimisation.tolls.trials import TrialEvaluator, packed, unpacked
from probitflow.optimisation.tolls.widening import search_widely
from probitflow.parallel.engine import Engine, Hosted, Partition
from probitflow.settings.compare import CompareSettings
from probitflow.settings.design import DesignSettings

# A small network can afford to solve the scheme at a fraction of the scenario's tolerance, which
# sharpens its speeds. Gains are paired, and need no finer tolerance.
_SMALL_NETWORK_TOLERANCE_DIVISOR = 5
_SMALL_NETWORK = 5_000  # arcs in one search from every origin
# In place of the defaults of `[compare]`, since up to four runs pay for each draw. A huge network
# converges in so few steps that its gain would still be a few percent short.
_PRECISION, _SMALL_BUDGET, _HUGE_BUDGET = 0.02, 16.0, 2.0

# A trial takes as many steps as the first-best run did, within these limits: with fewer it is too
# biased to rank schemes, and more are too dear to repeat hundreds of times. It passes the upper
# limit only where congestion is too stiff to settle.
_MIN_TRIAL_STEPS, _MAX_TRIAL_STEPS, _MAX_STIFF_TRIAL_STEPS = 48, 96, 2048
_HUGE_NETWORK = 150_000  # arcs, from which a trial's step is as good as an assignment's
_MIN_STEPS_OF_HUGE_NETWORK = 16

_LEAST_WEIGHT = 1e-12  # trips; gives a mean cost even where nobody travels
_TRIP_WORTH_DIGITS = 2  # significant; it is a default bound, and should read as a round number


def design(
    scenario: Scenario,
    seed: int | None = None,
    workers: int | None = None,
    *,
    cluster: Any = None,
    partition: Partition = "auto",
    wait: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Find the tolls that the scenario's `[design]` asks for.

    The search keeps each cordon within its `speed_range`, and leaves other tolls as they are. The
    problem is not convex, so the answer is a good local optimum.

    Parameters
    ----------
    scenario : Scenario
        It needs a value of time, in money per hour. In its `design` settings, tolls, bounds and
        coins are in money (per km, for a rate), and distances in the network's length unit.
    seed : int, optional
        Fixes every random draw. By default, the scenario's own.
    workers : int, optional
        How many threads to use. The result does not depend on it.
    cluster, partition, wait : optional
        Where the work is done, and how a loading is shared out, as for `assign`.
    checkpoint : str or path, optional
        A folder that keeps the trials so far. A search that was stopped resumes from it.

    Returns
    -------
    Result
        The assignment of the chosen scheme, on other draws than the search's.
        `summary["design"]` adds the `verdict`, and the `gain` over no toll with its standard error
        `gain_se`: in money for revenue and net benefit, and otherwise in trips times the network's
        time unit. `summary["appraisal"]` values the scheme in money, as for `compare`.
        `tables["design"]` is the scheme, in money. A search adds the table `design_history`, and
        one for a single toll, a rate or a distance charge adds `design_curve`.

    Raises
    ------
    InputError
        If there is no value of time, nothing to toll, or no scheme within the bounds.

    Warns
    -----
    ConvergenceWarning
        If no scheme was found that meets the speed ranges, in which case the result holds the
        nearest. Also if the run of the scheme, or one that it is compared with, did not converge,
        or if `solver.max_seconds` cut the search short.
    UserWarning
        For each of `summary["warnings"]`, as for `assign`.

    See Also
    --------
    assign : The equilibrium under given tolls.

    Examples
    --------
    A thousand drivers choose between a road that takes 10 + flow / 100 minutes and one that takes
    15 + flow / 100. Untolled, 750 take the first. The total time is least with 625, which a toll
    worth 2.5 minutes brings about. At 24 an hour, that is 1.

    >>> import pandas as pd
    >>> import probitflow as pf
    >>> links = pd.DataFrame(
    ...     {
    ...         "from_node": [1, 1],
    ...         "to_node": [2, 2],
    ...         "free_flow_time": [10, 15],
    ...         "capacity": [1000, 1500],
    ...         "b": [1, 1],
    ...         "power": [1, 1],
    ...     }
    ... )
    >>> demand = pd.DataFrame({"origin": [1], "destination": [2], "demand": [1000]})
    >>> settings = {
    ...     "perception.variance": 0,
    ...     "value_of_time.value": 24,
    ...     "design": {"kind": "links", "links": [1], "toll_range": [0, 4], "coin": 0.25},
    ... }
    >>> result = pf.design(pf.build_scenario(links, demand, settings))
    >>> result.tables["design"]
       link_id  toll
    0        1   1.0
    >>> result.links.flow.round().tolist()
    [625.0, 375.0]
    >>> round(result.summary["design"]["gain"], 1)  # minutes saved, in all
    312.5
    """
    folder = None if checkpoint is None else Path(checkpoint)
    work = partial(run_design, scenario, seed, folder=folder, resume=True, show=lambda _: None)
    return finished(run_on(cluster, workers, partition, work, wait), folder)


def run_design(
    scenario: Scenario,
    seed: int | None,
    engine: Engine,
    folder: Path | None,
    resume: bool,
    show: Callable[[str], None],
) -> Result:
    """Choose a scheme, then judge it beside no toll and first-best tolls."""
    model = model_of(scenario)
    settings, seed = model.settings.design or DesignSettings(), chosen_seed(model, seed)
    value_of_time = _required_value_of_time(model)
    _require_room_for_bands(model, settings)
    checkpoint = Checkpoint(folder, fingerprint("design", inputs_of(scenario), seed), resume)
    scenario, progress = pivoted(scenario, seed, engine, checkpoint=checkpoint)
    base = scenario.updated(without_designed_tolls(model, settings) | NO_QUESTIONS)
    study = _Study(base, settings, value_of_time, build_user_classes(model_of(base)), engine, show)

    search_seed = side_seed(seed, "search")
    first_best = with_first_best_tolls(model)
    questions = model.settings.model_dump(include={"select": True, "routes": True, "output": True})
    if model.settings.output.gradients:
        pricing = first_best if settings.kind == "first-best" and not _has_one_value(model) else {}
        require_gradients_possible(model_of(base.updated(pricing | questions)))
    show("first-best tolls")
    is_answer = settings.kind == "first-best"
    to_solve = study.finely(first_best) if is_answer else base.updated(first_best)
    pilot_side, stored = solve_alone(to_solve, search_seed, engine)
    pilot = Result(stored)
    if is_answer:
        scheme = _first_best_scheme(study, pilot)
    else:
        scheme = _searched_scheme(study, pilot, search_seed, progress)

    compared = [{}, scheme.changes, first_best]
    if _values_of_time_differ(model):
        compared.append(without_any_toll(model) | _as_money(pilot.links))
    serves_again = study.is_huge and not is_answer and not settings.final_tolerance
    stored, evidence = Judging(study.judging_settings(), seed, engine, show).judge(
        scheme=study.finely(scheme.changes | questions),
        compared=[study.to_compare(each) for each in compared],
        first_best=Run(pilot_side, stored.run) if serves_again else None,
    )
    stored = replace(stored, tables={**stored.tables, **scheme.tables})
    return Result(with_verdict(stored, settings, scheme.trials, scheme.ending, evidence))


@dataclass(frozen=True)
class _Study:
    """Assigns variants of `base`, which is the scenario without the tolls being designed."""

    base: Scenario
    settings: DesignSettings
    value_of_time: ValueOfTime
    user_classes: UserClasses  # of `base`
    engine: Engine
    show: Callable[[str], None]

    @property
    def is_small(self) -> bool:
        return self.user_classes.tree_work < _SMALL_NETWORK

    @property
    def is_huge(self) -> bool:
        return self.user_classes.tree_work >= _HUGE_NETWORK

    def final_tolerance(self, usual: float) -> float:
        divisor = _SMALL_NETWORK_TOLERANCE_DIVISOR if self.is_small else 1
        return self.settings.final_tolerance or usual / divisor

    def finely(self, changes: Mapping[str, Any]) -> Scenario:
        variant = self.base.updated(changes)
        # Tolls can make a scenario random, which changes what its tolerance means.
        tolerance = self.final_tolerance(model_of(variant).tolerance)
        return variant.updated({"solver.tolerance": tolerance})

    def to_compare(self, changes: Mapping[str, Any]) -> Scenario:
        """Runs that cannot share their noise need the finer tolerance too."""
        if self.settings.final_tolerance or not can_share_noise([self.user_classes]):
            return self.finely(changes)
        return self.base.updated(changes)

    def judging_settings(self) -> CompareSettings:
        """The draws that a finer tolerance takes count towards a comparison's budget."""
        model = model_of(self.base)
        given = (model.settings.compare or CompareSettings()).model_dump(exclude_unset=True)
        budget = _SMALL_BUDGET if self.is_small else _HUGE_BUDGET if self.is_huge else 1.0
        defaults = {"precision": _PRECISION, "budget": budget}
        settings = CompareSettings.model_validate(defaults | given)
        finer = model.tolerance / (self.settings.final_tolerance or model.tolerance)
        return settings.model_copy(
            update={"budget": max(1.0, settings.budget / max(1.0, finer**2))}
        )


def _required_value_of_time(model: Model) -> ValueOfTime:
    if model.value_of_time is None or not all(each.value_of_time for each in model.classes):
        raise InputError("A design needs a value of time. Set value_of_time.value, money per hour.")
    return model.value_of_time


def _require_room_for_bands(model: Model, settings: DesignSettings) -> None:
    if settings.objective == "net-benefit" and not can_value_in_money(model):
        raise InputError(
            'With a spread of values of time, design.objective = "net-benefit" needs the default '
            f"solver.sampling and at most {MOST_PAIRS_BY_BAND:,} pairs of zones. "
            "Use classes that each have one value, or another objective."
        )


def _values_of_time_differ(model: Model) -> bool:
    values = [each.value_of_time for each in model.classes if each.value_of_time]
    has_spread = not all(each.is_constant for each in values)
    return has_spread or len({each.money_per_time for each in values}) > 1


def _has_one_value(model: Model) -> bool:
    return not model.has_classes and not _values_of_time_differ(model)


def _as_money(links: pd.DataFrame) -> dict[str, Any]:
    """Changes to the settings that fix a run's tolls."""
    tolls = links[["link_id", "toll"]].rename(columns={"link_id": "link", "toll": "amount"})
    return {"tolls": tolls.to_dict("records")}


def _first_best_scheme(study: _Study, pilot: Result) -> Scheme:
    """Marginal-cost tolls: as fixed amounts of money, if all drivers value time alike."""
    model = model_of(study.base)
    changes = with_first_best_tolls(model)
    if _has_one_value(model):
        changes = _as_money(pilot.links)
    return Scheme(changes, {"design": pilot.links[["link_id", "toll"]]}, trials=0)


def _searched_scheme(
    study: _Study, pilot: Result, seed: int, checkpoint: CheckpointStore
) -> Scheme:
    """Search, with a first-best run to suggest the bounds, the starts and a trial's length."""
    model, settings = model_of(study.base), study.settings
    deadline = time.time() + (model.settings.solver.max_seconds or np.inf)
    spaces_times = partial(build_spaces, model, settings, _trip_worth(pilot, study.value_of_time))
    spaces = spaces_times(1.0)
    tolerance = study.final_tolerance(model.settings.solver.tolerance or FLOW_TOLERANCE)

    def evaluator(spaces: list[Space], steps: int) -> TrialEvaluator:
        return TrialEvaluator(spaces, settings.objective, seed, steps, tolerance, deadline)

    needed = stored_of(pilot).run.iterations
    least = _MIN_STEPS_OF_HUGE_NETWORK if study.is_huge else _MIN_TRIAL_STEPS
    steps = int(np.clip(needed, least, _MAX_TRIAL_STEPS))
    if needed > steps:
        steps = evaluator(spaces, steps).steps_to_settle(_MAX_STIFF_TRIAL_STEPS)

    def host(spaces: list[Space]) -> Hosted:
        return study.engine.host(evaluator(spaces, steps))

    def state() -> Saved:
        return packed(scores) | under("climbs", climber.save())

    def on_progress(caption: str) -> None:
        if time.time() < deadline:  # a later trial may be unfinished
            checkpoint.offer(state, False)
        study.show(caption)

    def on_trial(search: Search) -> None:
        best = f", best {search.history[-1].objective:,.6g}" if search.history else ""
        on_progress(f"{len(search.asked):,} trials{best}")

    climbs = section("climbs", checkpoint.saved)
    climber = Climber(
        study.user_classes, settings.objective, seed, study.engine, climbs, on_progress, deadline
    )
    are_dear = not study.is_small or steps > _MAX_TRIAL_STEPS
    scores = unpacked(checkpoint.saved)
    if len(spaces[0].lower) == 1:  # released trials lack the curve's figures, and are made again
        scores = {trial: score for trial, score in scores.items() if len(score.effects)}
    search = Search(spaces, settings, host(spaces), scores, on_trial, deadline, are_dear, climber)
    scheme = search_widely(search, spaces_times, host, pilot.links.toll.to_numpy(), seed)
    if search.is_cut_short:
        if len(scores) == 1:  # a lone trial is kept even if it is unfinished
            scores.clear()
        checkpoint.offer(state, True)
    return scheme


def _trip_worth(result: Result, value_of_time: ValueOfTime) -> float:
    """A mean trip's cost, in money."""
    cost = np.average(result.od.cost, weights=result.od.demand + _LEAST_WEIGHT)
    return float(f"{cost * value_of_time.money_per_time:.{_TRIP_WORTH_DIGITS}g}")
