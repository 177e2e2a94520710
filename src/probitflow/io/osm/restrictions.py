"""Turn restrictions to the links that may not be driven in a row."""

from collections import Counter, defaultdict
from typing import NamedTuple

import pandas as pd

from probitflow.io.osm.crossings import Ban
from probitflow.io.osm.reading import Restriction
from probitflow.io.osm.tags import CARS, Tags

_HOURS = {"day_on", "hour_on", "time"}  # the older way to state a condition
# km. A copy of a link has its own capacity, which would hide the jam on a longer one.
_LONGEST_CROSSING = 0.1
_OFF_THE_MAP = "on streets that are closed or off the map"


class _Link(NamedTuple):
    link_id: str
    from_node: str
    to_node: str
    way: int
    length: float


class _Streets:
    def __init__(self, links: pd.DataFrame) -> None:
        self.into: dict[str, list[_Link]] = defaultdict(list)
        self.out_of: dict[str, list[_Link]] = defaultdict(list)
        self.of_way: dict[int, list[_Link]] = defaultdict(list)
        for link in map(_Link._make, links[list(_Link._fields)].to_numpy()):
            self.into[link.to_node].append(link)
            self.out_of[link.from_node].append(link)
            self.of_way[link.way].append(link)


class _Unusable(Exception):
    """Its message is the reason."""


def banned_moves(restrictions: list[Restriction], links: pd.DataFrame) -> tuple[list[Ban], str]:
    """Also a sentence on how many restrictions were used."""
    streets = _Streets(links)
    bans: list[Ban] = []
    unused: Counter[str] = Counter()
    for_cars = [(each, rule) for each in restrictions if (rule := _rule_for_cars(each.tags))]
    for restriction, rule in for_cars:
        try:
            bans += _bans(restriction, rule, streets)
        except _Unusable as reason:
            unused[str(reason)] += 1
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in unused.most_common())
    note = (
        f"Turn restrictions for cars: {len(for_cars) - unused.total():,} used, "
        f"{unused.total():,} could not be used" + (f" ({reasons})." if reasons else ".")
    )
    return bans, note


def _rule_for_cars(tags: Tags) -> str | None:
    """Such as `no_left_turn`, or `conditional`. None if it is for other vehicles."""
    excepted = {each.strip() for each in tags.get("except", "").split(";")}
    keys = (*(f"restriction:{mode}" for mode in CARS), "restriction")
    if excepted & set(CARS) or tags["type"] not in keys:
        return None
    for key in keys:
        if key in tags:
            return "conditional" if _HOURS & set(tags) else tags[key]
    if any(f"{key}:conditional" in tags for key in keys):
        return "conditional"
    return None if any(key.startswith("restriction:") for key in tags) else "unstated"


def _bans(restriction: Restriction, rule: str, streets: _Streets) -> list[Ban]:
    def members(role: str, kind: str) -> list[int]:
        return [ref for *what, ref in restriction.members if what == [role, kind]]

    if rule == "conditional":
        raise _Unusable("only at certain times")
    if not rule.startswith(("no_", "only_")) or rule.endswith("_on_red"):
        raise _Unusable("of an unknown kind")
    from_ways, via_ways, to_ways = (members(role, "w") for role in ("from", "via", "to"))
    if not from_ways or not to_ways or not (via_ways or len(members("via", "n")) == 1):
        raise _Unusable("incomplete")
    if via_ways:
        crossing = _crossing(from_ways, via_ways, to_ways, streets)
        first, last, middle = crossing.from_node, crossing.to_node, [crossing.link_id]
    else:
        first = last = str(members("via", "n")[0])
        middle = []
    entries = _links_of(from_ways, streets.into[first])
    exits = _links_of(to_ways, streets.out_of[last])
    if rule.startswith("no_"):
        return [(entry, *middle, each) for entry in entries for each in exits]

    def others(node: str, allowed: list[str]) -> list[str]:
        return [link.link_id for link in streets.out_of[node] if link.link_id not in allowed]

    bans = [(entry, *middle, each) for entry in entries for each in others(last, exits)]
    if middle:
        bans += [(entry, each) for entry in entries for each in others(first, middle)]
    return bans


def _crossing(
    from_ways: list[int], via_ways: list[int], to_ways: list[int], streets: _Streets
) -> _Link:
    """The one short link that leads from the first street to the last."""
    if not all(streets.of_way[way] for way in (*from_ways, *via_ways, *to_ways)):
        raise _Unusable(_OFF_THE_MAP)
    found = [
        link
        for link in streets.of_way[via_ways[0]]
        if any(each.way in from_ways for each in streets.into[link.from_node])
        and any(each.way in to_ways for each in streets.out_of[link.to_node])
    ]
    if len(via_ways) > 1 or len(found) != 1 or found[0].length > _LONGEST_CROSSING:
        raise _Unusable("by way of more than one short link")
    return found[0]


def _links_of(ways: list[int], at_node: list[_Link]) -> list[str]:
    found = [link for link in at_node if link.way in ways]
    if not found:
        raise _Unusable(_OFF_THE_MAP)
    if len({link.way for link in found}) < len(found):  # a two-way street runs through the junction
        raise _Unusable("unclear in direction")
    return [link.link_id for link in found]
