"""The tables for a reader who is no modeller. Each function gives those that apply."""

import numpy as np
import pandas as pd

from probitflow.analysis.figure import Figure
from probitflow.analysis.stored import Stored
from probitflow.analysis.summary import ComparisonSummary
from probitflow.report.appraisal import account_rows, accounts_header
from probitflow.report.changed_settings import changes
from probitflow.report.effects import EFFECT_HEADER, UNCLEAR, cordon_effects, effect
from probitflow.report.listing import MOST_ROWS, MOST_WHOLE_ROWS, Listing, listing
from probitflow.report.numbers import (
    HEADLINE_DIGITS,
    given,
    percent_change,
    price,
    rounded,
    share,
)
from probitflow.report.reading import (
    appraisal_of,
    clear_changes,
    cordon_changes,
    currency_of,
    gain_per_trip,
    has_gains,
    last_run,
    link_changes,
    total_changes,
    who_pays,
)
from probitflow.report.scheme import scheme_of
from probitflow.report.streets import street_labels, top_streets
from probitflow.report.wording import with_unit

_TRAFFIC = {"vehicle_km": "Kilometres driven", "fuel_litres": "Fuel, litres", "co2_kg": "CO2, kg"}
_BY_PLACE = {
    "vehicle_km_inside": "Kilometres driven in",
    "vehicle_km_outside": "Kilometres driven outside",
    "vehicle_hours_inside": "Hours driven in",
    "vehicle_hours_outside": "Hours driven outside",
}
_ZONES_AT_EACH_END = 5
_MEANING_OF_VALUE = "A value of time is what a driver would pay to save an hour."


def differing_settings(stored: Stored) -> list[Listing]:
    if not isinstance(stored.summary, ComparisonSummary):
        return []
    rows = [list(each) for each in changes(stored.summary)]
    header, left_out = ["Setting", "Before (A)", "After (B)"], len(rows[MOST_ROWS:])
    return [Listing("Settings that differ", header, rows[:MOST_ROWS], left_out)]


def designed_tolls(stored: Stored) -> list[Listing]:
    """Where there are several amounts. The opening words give a single one."""
    table, currency = stored.tables.get("design"), currency_of(stored)
    if table is None or len(table) < 2:
        return []
    if "link_id" in table:
        links = stored.tables["links"]
        streets = street_labels(links).set_axis(links.link_id.astype(str))
        table = table.assign(street=table.link_id.astype(str).map(streets))
        table = table[table.toll > 0].sort_values("toll", ascending=False, kind="stable")
    prices = {
        name: [price(each, None) for each in table[name]]
        for name in ("toll", "charge")
        if name in table
    }
    columns = {
        "street": "Street",
        "link_id": "Link",
        "cordon": "Area",
        "distance": f"Distance, {stored.summary.units.length}",
        "toll": with_unit("Toll", currency),
        "charge": with_unit("Charge", currency),
        "on_bound": "On a bound",
    }
    return [listing("The scheme", table.assign(**prices), columns, MOST_WHOLE_ROWS)]


def given_tolls(stored: Stored) -> list[Listing]:
    """Tolls on single links, where the opening words give only their range."""
    scheme = scheme_of(stored)
    if "design" in stored.tables or scheme.is_first_best or len(links := scheme.own_tolls()) < 2:
        return []
    links = links.sort_values("toll", ascending=False, kind="stable")
    links = links.assign(
        street=street_labels(links), toll=[price(each, None) for each in links.toll]
    )
    columns = {"street": "Street", "link_id": "Link", "toll": with_unit("Toll", scheme.currency)}
    return [listing("Tolls on single links", links, columns)]


def accounts(stored: Stored) -> list[Listing]:
    appraisal = appraisal_of(stored)
    if appraisal is None or len(account_rows(stored)) < 2:
        return []
    remark = (
        f"The lines add up to the last, apart from rounding. A year is "
        f"{given(appraisal.periods_per_year)} modelled periods. Fuel and CO2 are not valued."
    )
    header = accounts_header(appraisal)
    return [Listing("What it is worth", header, account_rows(stored), remark=remark)]


def streets(stored: Stored) -> list[Listing]:
    links = link_changes(stored)
    if links is None:
        return _busiest_streets(stored)
    change, found = links.flow_change.where(clear_changes(links)), []
    remark = "Each row is the piece and direction of the street that changes most, in car units."
    for title, scores in (("more", change), ("less", -change)):
        top = top_streets(links, scores.where(scores > 0), last_run(stored).centroids).head(
            MOST_ROWS
        )
        rows = [_street_change(each) for _, each in top.iterrows()]
        header = ["Street", "Before", "After", "Change"]
        found.append(Listing(f"Streets with {title} traffic", header, rows, remark=remark))
    return found


def _street_change(link: pd.Series) -> list[str]:
    change = Figure(link.flow_change, link.flow_change_se)
    before, after = (
        Figure(each, change.se if each else 0.0) for each in (link.flow_a, link.flow_b)
    )
    percent = percent_change(change, before) or rounded(change, HEADLINE_DIGITS, signed=True)
    return [link.street, *(rounded(each, HEADLINE_DIGITS) for each in (before, after)), percent]


def _busiest_streets(stored: Stored) -> list[Listing]:
    links = stored.tables["links"]
    slowing = (links.time + links.queue_delay) / links.free_flow_time.where(
        links.free_flow_time > 0
    )
    has_capacity = links.volume_capacity.notna().any()
    scores = (links.volume_capacity if has_capacity else slowing).where(links.flow > 0)
    top = top_streets(links.assign(slowing=slowing), scores, stored.run.centroids).head(MOST_ROWS)
    rows = [
        [
            each.street,
            rounded(Figure(each.flow, each.flow_se), HEADLINE_DIGITS),
            "" if np.isnan(each.volume_capacity) else f"{each.volume_capacity:.0%}",
            "" if np.isnan(each.slowing) else f"+{each.slowing - 1:.0%}",
        ]
        for _, each in top.iterrows()
    ]
    header = ["Street", "Traffic", "Of capacity", "Extra time"]
    remark = (
        "Each row is the fullest piece and direction of the street, in car units. Extra "
        "time is over that on an empty road."
    )
    return [Listing("Most congested streets", header, rows, remark=remark)]


def traffic(stored: Stored) -> list[Listing]:
    totals, run, rows = total_changes(stored), last_run(stored), []
    if totals is None:
        return []
    for name, label in _TRAFFIC.items():
        if (difference := getattr(totals, name)) is not None:
            rows.append(effect(label, difference, getattr(run.totals, name)))
    for place, cordon in cordon_changes(stored).items():
        rows += cordon_effects(stored, place)
        for name, label in _BY_PLACE.items():
            if (difference := getattr(cordon, name)) is not None and (difference.a or difference.b):
                rows.append(
                    effect(f"{label} {place}", difference, getattr(run.cordons[place], name))
                )
    return [Listing("Traffic, fuel and CO2", EFFECT_HEADER, [list(each) for each in rows])]


def group_labels(bands: pd.DataFrame) -> list[str]:
    """Of the rows of a table by class and band of value of time."""
    labels = []
    for band in bands.to_dict("records"):
        low, high = (
            rounded(band[f"value_of_time_{end}"], 2 + (band["value_of_time_from"] >= 100))
            for end in ("from", "to")
        )
        values = low if low == high else f"{low} to {high}"
        labels.append(f"{band['class']}, {values}" if "class" in band else values)
    return labels


def group_title(stored: Stored) -> str:
    currency = currency_of(stored)
    return f"Value of time, {currency} an hour" if currency else "Value of an hour"


def _figure(row: pd.Series, name: str) -> Figure:
    return Figure(row[name], row[f"{name}_se"])


def payers(stored: Stored) -> list[Listing]:
    bands = who_pays(stored)
    if bands is None or len(bands) < 2 or not bands.trips_paying.sum() > 0:
        return []
    rows = []
    for label, (_, band) in zip(group_labels(bands), bands.iterrows(), strict=True):
        given_up = _figure(band, "trips_given_up") if "trips_given_up" in band else None
        rows.append(
            [
                label,
                rounded(_figure(band, "trips"), HEADLINE_DIGITS),
                "" if given_up is None else rounded(given_up, HEADLINE_DIGITS),
                share(band.trips_paying / band.trips) if band.trips > 0 else "",
                rounded(_figure(band, "tolls_paid"), HEADLINE_DIGITS),
            ]
        )
    paid = with_unit("Tolls paid", currency_of(stored))
    header = [group_title(stored), "Trips made", "Trips given up", "Share that pays", paid]
    remark = " ".join([_MEANING_OF_VALUE, *_who_responds(stored, bands)])
    return [Listing("Who pays", header, rows, remark=remark)]


def _who_responds(stored: Stored, bands: pd.DataFrame) -> list[str]:
    """A warning against reading the bands' equal trips as a finding."""
    settings = scheme_of(stored).settings
    for own in settings.get("classes") or [{}]:
        demand = {**settings.get("demand", {}), **own}
        rows = bands[bands["class"].astype(str) == own["name"]] if own else bands
        function = demand.get("function", "fixed")
        responds = function == "python" or (function != "fixed" and demand.get("sensitivity"))
        if responds and len(rows) > 1 and not demand.get("by_value_of_time"):
            whose = f" of the class {own['name']}" if own else ""
            return [
                f"Every band of value of time{whose} responds alike: rich and poor give up the "
                "same share of their trips. Set demand.by_value_of_time to see who stops driving."
            ]
    return []


def winners(stored: Stored) -> list[Listing]:
    appraisal = stored.summary.appraisal
    if appraisal is None or not has_gains(stored):
        return []
    has_refund, found = appraisal.period.revenue.sign > 0, []
    gains = [
        with_unit("Gain for a trip", appraisal.currency),
        "With the revenue shared out",
        "Better off",
    ]

    def row(label: str, group: pd.Series) -> list[str]:
        refunded = _per_trip(group, "after_refund") if has_refund else ""
        return [
            label,
            _per_trip(group, "user_benefit"),
            refunded,
            share(_figure(group, "share_gaining")),
        ]

    bands = stored.tables["gains_by_band"]
    if len(bands := bands[bands.trips > 0]) > 1:
        rows = [
            row(label, each)
            for label, (_, each) in zip(group_labels(bands), bands.iterrows(), strict=True)
        ]
        remark = (
            f"{_MEANING_OF_VALUE} A gain is the mean over all who drove before; a loss has a minus."
        )
        found.append(Listing("Who gains", [group_title(stored), *gains], rows, remark=remark))
    zones = stored.tables["gains_by_origin"].astype({"zone": str})
    if len(zones := zones[zones.trips > 0]) > 1:
        zones = zones.loc[(zones.user_benefit / zones.trips).sort_values(kind="stable").index]
        ends = {"Zones, worst off first": zones}
        if len(zones) > MOST_ROWS:
            worst, best = zones.head(_ZONES_AT_EACH_END), zones[::-1].head(_ZONES_AT_EACH_END)
            ends = {"Zones that do worst": worst, "Zones that do best": best}
        for title, some in ends.items():
            rows = [row(each.zone, each) for _, each in some.iterrows()]
            found.append(Listing(title, ["Trips from zone", *gains], rows))
    return found


def _per_trip(group: pd.Series, name: str) -> str:
    gain = gain_per_trip(group, name)
    return rounded(gain, 2, signed=True) if gain.sign or not gain.value else UNCLEAR
