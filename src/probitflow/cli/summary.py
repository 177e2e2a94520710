"""The closing summary of a run."""

from collections.abc import Mapping
from typing import Any


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"


def with_interval(summary: Mapping[str, Any], key: str) -> str:
    margin = 1.96 * summary[f"{key}_se"]
    shown = f"{margin:,.0f}" if margin >= 10 else f"{margin:.2g}"
    return amount(summary[key]) + (f" +/- {shown}" if margin > 1e-9 * abs(summary[key]) else "")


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
        "Draws": f"{summary['draws']:,} for each origin in {summary['loadings']:,} loadings, "
        f"seed {summary['seed']}; {summary['share_clipped']:.2%} of link times clipped at zero",
    }
    lines = [f"  {name:<16}{text}" for name, text in rows.items()]
    return "\n".join([summary["stop_message"], *lines, "Intervals are 95%."])
