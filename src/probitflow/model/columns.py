"""The columns of each kind of table, and the other names that they go by."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from probitflow.model.errors import InputError, listed


def simplified(header: str) -> str:
    """'Free-flow Time' and 'free_flow_time' are the same name."""
    return re.sub(r"[\W_]+", "", header.casefold())


@dataclass(frozen=True)
class Column:
    name: str
    aliases: str = ""
    required: bool = False
    numeric: bool = True

    @property
    def spellings(self) -> list[str]:
        return [simplified(name) for name in (self.name, *self.aliases.split())]


@dataclass(frozen=True)
class Schema:
    name: str
    columns: tuple[Column, ...]

    @property
    def numeric(self) -> set[str]:
        return {column.name for column in self.columns if column.numeric}

    def recognised(self, headers: Sequence[str]) -> int:
        simple = {simplified(header) for header in headers}
        return sum(not simple.isdisjoint(column.spellings) for column in self.columns)

    def match(self, headers: Sequence[str], source: str) -> tuple[dict[str, int], tuple[str, ...]]:
        """The position of each column that is present, and notes on those that are ignored."""
        simple = [simplified(header) for header in headers]
        found: dict[str, int] = {}
        problems = []
        for column in self.columns:
            ours = [at for at, name in enumerate(simple) if name == column.spellings[0]]
            matches = ours or [at for at, name in enumerate(simple) if name in column.spellings]
            if len(matches) > 1:
                names = " and ".join(repr(headers[at]) for at in matches)
                problems.append(
                    f"{source}: the columns {names} both mean {column.name}. Rename or delete one."
                )
            if matches:
                found[column.name] = matches[0]
        unused = [name for at, name in enumerate(headers) if name and at not in found.values()]
        for column in self.columns:
            if column.required and column.name not in found:
                problems.append(_missing(column.name, unused, headers, source))
        if problems:
            raise InputError(*problems)
        return found, (f"{source}: ignored the columns {listed(unused, 20)}.",) if unused else ()


def _missing(name: str, unused: Sequence[str], headers: Sequence[str], source: str) -> str:
    nearest = difflib.get_close_matches(name, unused, n=1)
    remedy = f"Rename '{nearest[0]}', if that is it." if nearest else "Add it."
    return f"{source}: there is no column '{name}' among {listed(headers, 20)}. {remedy}"


def _ids(name: str, aliases: str = "", required: bool = True) -> Column:
    return Column(name, aliases, required, numeric=False)


LINKS = Schema(
    "link",
    (
        _ids("link_id", required=False),
        _ids("from_node", "init_node"),
        _ids("to_node", "term_node"),
        Column("free_flow_time", required=True),
        Column("capacity"),
        Column("length"),
        Column("b"),
        Column("power"),
        Column("conical_alpha"),
        Column("toll"),
        Column("speed"),
        Column("capacity_limit"),
        _ids("link_type", required=False),
    ),
)
DEMAND = Schema("demand", (_ids("origin"), _ids("destination"), Column("demand", required=True)))
NODES = Schema(
    "node",
    (_ids("node_id", "node"), Column("x"), Column("y"), _ids("through", required=False)),
)
LIMITS = Schema(
    "limit", (_ids("link_id", "link"), Column("limit", "capacity_limit", required=True))
)
VALUES_OF_TIME = Schema(
    "value of time",
    (Column("value", "value_of_time vot", required=True), Column("weight", "share probability")),
)
SCHEMAS = {
    "links": LINKS,
    "demand": DEMAND,
    "nodes": NODES,
    "limits": LIMITS,
    "value_of_time": VALUES_OF_TIME,
}
