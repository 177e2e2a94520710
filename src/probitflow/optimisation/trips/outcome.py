"""Adds a calibration's record, tables and warnings to the assignment of its trips."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from probitflow.analysis.calibration import (
    SiteFlows,
    judged_fit,
    site_frame,
    trip_end_frame,
    trip_length_frame,
    verdict,
)
from probitflow.analysis.stored import Stored
from probitflow.analysis.summary import CalibrationSummary, RunSummary
from probitflow.common.arrays import Bools
from probitflow.equilibrium.solution import Stop
from probitflow.model.model import Model
from probitflow.optimisation.trips.fit import Fit
from probitflow.optimisation.trips.followers import why_shares_are_fixed
from probitflow.optimisation.trips.perception import FARTHEST
from probitflow.optimisation.trips.variances import OF_COUNTS, OF_ENDS, OF_PAIRS
from probitflow.settings.calibration import CalibrationSettings

_NEAR_BOUND = 0.9  # of its logarithm; the bound itself is never quite reached
_MOST_NEAR_BOUND = 0.05  # of the trips
_MOST_DRIFT = 0.03  # of the counts, over the last quarter of a fit
_CLEARLY_WORSE, _NOISE = 1.1, 0.02  # times the prior's RMSE, and of the mean count


@dataclass(frozen=True, kw_only=True)
class Outcome:
    model: Model  # today's
    settings: CalibrationSettings
    is_held: Bools
    is_refitted: bool
    flows: SiteFlows
    pairs: pd.DataFrame  # with their `prior`, `demand` and free-flow `time`
    fit: Fit
    variance_multiple: float
    is_cut_short: bool
    other_runs: list[RunSummary]
    notes: list[str]
    notes_to_drop: set[
        str
    ]  # true of the fit's own runs, with their fixed trips, but not the user's

    @property
    def is_used(self) -> Bools:
        return ~self.is_held | self.is_refitted


def with_calibration(final: Stored, outcome: Outcome) -> Stored:
    sites = site_frame(outcome.model, outcome.flows, outcome.is_held)
    record = _record(outcome, int((sites["geh"] >= outcome.settings.geh).sum()))
    warnings = _warnings(outcome, record)
    notes = dict.fromkeys([*outcome.notes, *final.run.notes, *_notes(outcome), *warnings])
    summary = replace(
        final.run,
        calibration=record,
        notes=[note for note in notes if note not in outcome.notes_to_drop],
        warnings=[*(final.run.warnings or []), *warnings],
    )
    tables = {
        "calibration": sites,
        "trip_ends": trip_end_frame(outcome.pairs),
        "trip_lengths": trip_length_frame(outcome.pairs),
    }
    return replace(final, summary=_with_stop(summary, outcome), tables={**final.tables, **tables})


def _record(outcome: Outcome, unmet: int) -> CalibrationSummary:
    model, settings, flows, pairs = outcome.model, outcome.settings, outcome.flows, outcome.pairs
    fitted, fitted_prior = (
        judged_fit(model, each, outcome.is_used, settings) for each in (flows.final, flows.prior)
    )
    held, held_prior = (
        judged_fit(model, each, outcome.is_held, settings) if outcome.is_held.any() else None
        for each in (flows.tested, flows.prior)
    )
    is_near = np.abs(np.log(outcome.fit.ratios)) > _NEAR_BOUND * np.log(settings.max_factor)
    variances = outcome.fit.variances
    return CalibrationSummary(
        verdict=verdict(fitted, held, settings),
        meets_thresholds=fitted.meets_thresholds and (held is None or held.meets_thresholds),
        held_out=held,
        held_out_prior=held_prior,
        fitted=fitted,
        fitted_prior=fitted_prior,
        refitted=outcome.is_refitted,
        counts_unmet=unmet,
        trips_prior=float(pairs["prior"].sum()),
        trips=float(pairs["demand"].sum()),
        mean_time_prior=float(np.average(pairs["time"], weights=pairs["prior"])),
        mean_time=float(np.average(pairs["time"], weights=pairs["demand"])),
        share_near_bound=float(np.average(is_near, weights=pairs["prior"])),
        trip_end_error=float(np.sqrt(variances[OF_ENDS].sum())),
        pair_error=float(np.sqrt(variances[OF_PAIRS])),
        count_error=float(np.sqrt(variances[OF_COUNTS].sum())),
        variance=outcome.variance_multiple * model.settings.variance,
        method="fixed shares" if why_shares_are_fixed(model) else "adjoint",
    )


def _notes(outcome: Outcome) -> list[str]:
    notes = []
    if why := why_shares_are_fixed(outcome.model):
        notes.append(f"The fit's slopes take route shares as fixed, since {why}.")
    if outcome.is_refitted:
        notes.append(
            "The figures for the counts held out are of a fit that did not see them. The trips "
            "were then fitted again, to all counts."
        )
    return notes


def _warnings(outcome: Outcome, record: CalibrationSummary) -> list[str]:
    warnings, held, before = [], record.held_out, record.held_out_prior
    is_worse = held and before and held.rmse > _CLEARLY_WORSE * before.rmse
    if held and before and is_worse and (held.relative_rmse or np.inf) > _NOISE:
        warnings.append(
            f"The fit made the {held.counts:,} counts held out worse: their RMSE rose from "
            f"{before.rmse:,.4g} to {held.rmse:,.4g}. Check the counts and the network, or set a "
            "larger calibration.count_error."
        )
    if record.share_near_bound > _MOST_NEAR_BOUND:
        warnings.append(
            f"{record.share_near_bound:.0%} of the trips changed by nearly calibration.max_factor. "
            "Check that the counts and the trips are for the same period, or raise it."
        )
    drift = outcome.fit.unsettled(outcome.model.counts.take(outcome.is_used))
    if drift > _MOST_DRIFT and not outcome.is_cut_short:
        warnings.append(
            f"The fit had not settled: the counted flows moved by {drift:.0%} in its last steps. "
            "Raise calibration.steps."
        )
    if outcome.variance_multiple in (FARTHEST, 1 / FARTHEST):
        warnings.append(
            f"The fitted perception.variance, {record.variance:.3g}, is at the end of the range "
            "that was tried. Start again from it, and check the network."
        )
    return warnings


def _with_stop(summary: RunSummary, outcome: Outcome) -> RunSummary:
    if outcome.is_cut_short:
        message = "Not converged: solver.max_seconds cut the fit short. Raise it, and resume."
        reason = Stop.MAX_SECONDS.value
        return replace(summary, converged=False, stop_reason=reason, stop_message=message)
    for run in outcome.other_runs:
        if summary.converged and not run.converged and run.stop_reason != Stop.INFEASIBLE:
            message = f"An assignment that the fit is judged by fell short. {run.stop_message}"
            return replace(
                summary, converged=False, stop_reason=run.stop_reason, stop_message=message
            )
    return summary
