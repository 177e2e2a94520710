"""Every reason to doubt a result, and whether counts can judge it."""

from probitflow.analysis.counts import GOOD_GEH
from probitflow.analysis.stored import Stored
from probitflow.analysis.summary import ComparisonSummary, CountFit
from probitflow.report.numbers import share
from probitflow.report.reading import settings_of
from probitflow.report.scheme import Scheme, scheme_of
from probitflow.report.wording import counted
from probitflow.settings.calibration import CalibrationSettings

NOT_SCORED = (
    "These flows are not scored against the counts, which are taken to be from before the charge. "
    'If it was paid when they were taken, set calibration.charges = "today".'
)


def cautions(stored: Stored) -> list[str]:
    summary = stored.summary
    if isinstance(summary, ComparisonSummary):
        sides = summary.sides.items()
        stops = [f"{label}: {run.stop_message}" for label, run in sides if not run.converged]
    else:
        stops = [] if summary.converged else [summary.stop_message]
    return [*stops, *(summary.warnings or []), *fit_warnings(stored)]


def is_as_counted(scheme: Scheme) -> bool:
    """Whether the run has the charges that were paid when the counts were taken."""
    if scheme.run.calibration is not None:
        return True
    if scheme.run.design is not None:
        return False
    if not scheme.settings:
        return not scheme.run.totals.revenue.value
    return (
        scheme.settings.get("calibration", {}).get("charges") == "today" or not scheme.sets_charges
    )


def todays_fit(stored: Stored) -> CountFit | None:
    """That of the run which stands for today, if there is one."""
    summary = stored.summary
    if not isinstance(summary, ComparisonSummary) and summary.design is not None:
        return summary.design.counts_without_toll
    schemes = (scheme_of(stored, side) for side in "ab")
    return next((each.run.counts for each in schemes if is_as_counted(each)), None)


def fit_warnings(stored: Stored) -> list[str]:
    summary = stored.summary
    if not isinstance(summary, ComparisonSummary) and summary.calibration is not None:
        if summary.calibration.meets_thresholds:
            return []
        return [
            "Even after the fit, the model does not match the traffic counts as closely as the "
            "standard asks. Trust totals more than the flow on any one street."
        ]
    fit = todays_fit(stored)
    needed = settings_of(stored).get("calibration", {}).get("geh_share")
    needed = CalibrationSettings().geh_share if needed is None else needed
    if fit is None or fit.share_geh_under_5 >= needed:
        return []
    return [
        f"The model fits today's traffic counts poorly. It is close (GEH under {GOOD_GEH}) on "
        f"{share(fit.share_geh_under_5)} of {counted(fit.links, 'count')}, where {share(needed)} "
        "is the usual standard. Check the network and the trips, or run probitflow calibrate."
    ]
