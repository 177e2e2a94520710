"""The closing summary of a run."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from probitflow.report.wording import amount, speed_text, with_interval


def describe(summary: Mapping[str, Any]) -> str:
    units = summary["units"]
    trips = [
        f"{summary[f'trips_{kind}']:,.2f}".removesuffix(".00") + f" {kind}"
        for kind in ("read", "loaded", "intrazonal", "unroutable", "suppressed")
        if kind != "suppressed" or summary["trips_suppressed"]
    ]
    rows = {
        "Trips": ", ".join(trips),
        "Units": ", ".join(
            f"{name} in {units[name]}" + (" (assumed)" if name in units["assumed"] else "")
            for name in ("time", "length")
        ),
        "Travel time": f"{with_interval(summary, 'total_travel_time')} vehicle-{units['time']}",
        "Social benefit": f"{with_interval(summary, 'social_benefit')} vehicle-{units['time']}",
        "Draws": f"{summary['draws']:,} for a typical origin in {summary['loadings']:,} loadings, "
        f"seed {summary['seed']}; {summary['share_clipped']:.2%} of link times clipped at zero",
    }
    if summary["revenue"]:
        rows["Revenue"] = f"{with_interval(summary, 'revenue')} in money"
    if summary["total_queue_delay"]:
        rows["Queues"] = f"{with_interval(summary, 'total_queue_delay')} vehicle-{units['time']}"
    for name, kind in summary["classes"].items():
        time = f"{with_interval(kind, 'total_travel_time')} vehicle-{units['time']}"
        rows[f"Class {name}"] = f"{with_interval(kind, 'trips_loaded')} trips, {time}"
    if counts := summary.get("counts"):
        rows["Counts"] = (
            f"RMSE {amount(counts['rmse'])}; GEH under 5 on {counts['share_geh_under_5']:.0%} of "
            "links"
        )
    for name, cordon in summary["cordons"].items():
        speed = speed_text(cordon)
        state = f" ({cordon['speed_state']})" if cordon["speed_state"] else ""
        rows[f"Cordon {name}"] = (
            f"{speed}{state}, {with_interval(cordon, 'crossing_flow')} crossing"
        )
    return f"{summary['stop_message']}\n{_aligned(rows)}"


def describe_design(summary: Mapping[str, Any], scheme: pd.DataFrame) -> str:
    design = summary["design"]
    unit = "in money" if design["objective"] == "revenue" else f"vehicle-{summary['units']['time']}"
    lines = [design["verdict"], f"  Gain over no toll: {with_interval(design, 'gain')} {unit}"]
    if design["share_of_first_best"] is not None:
        lines.append(f"  Share of the first-best gain: {design['share_of_first_best']:.1%}")
    lines += [f"  Speed in {name}: {state}" for name, state in design["constraints"].items()]
    return "\n".join([*lines, scheme.to_string(index=False, max_rows=30, float_format=amount)])


def describe_comparison(summary: Mapping[str, Any]) -> str:
    time, changes = f"vehicle-{summary['units']['time']}", summary["differences"]
    rows = {
        label: f"{with_interval(changes[key], 'change')} {unit}"
        for label, key, unit in (
            ("Trips", "trips_loaded", "loaded"),
            ("Travel time", "total_travel_time", time),
            ("Social benefit", "social_benefit", time),
            ("Revenue", "revenue", "in money"),
        )
    }
    for name, cordon in summary["cordons"].items():
        speed = f"{with_interval(cordon['speed'], 'change')} km/h, " if "speed" in cordon else ""
        rows[f"Cordon {name}"] = (
            f"{speed}{with_interval(cordon['crossing_flow'], 'change')} crossing"
        )
    return _aligned(rows)


def _aligned(rows: Mapping[str, str]) -> str:
    return "\n".join(
        [*(f"  {name:<15} {text}" for name, text in rows.items()), "Intervals are 95%."]
    )
