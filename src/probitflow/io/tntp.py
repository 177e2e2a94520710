"""The TNTP format of github.com/bstabler/TransportationNetworks."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from probitflow.io.text import read_text
from probitflow.model import columns
from probitflow.model.errors import InputError, listed
from probitflow.model.ids import id_array, positions
from probitflow.model.table import Table, as_floats

_USUAL_LINK_COLUMNS = (
    "init_node term_node capacity length free_flow_time b power speed toll link_type"
)
_TAG = re.compile(r"<([^>]*)>(.*)")
_LENGTH_UNITS = {"ft": "ft", "feet": "ft", "miles": "mi", "mi": "mi", "km": "km", "m": "m"}
_TIME_UNITS = {"min": "min", "minutes": "min", "h": "h", "hours": "h", "s": "s", "sec": "s"}


@dataclass(frozen=True)
class _File:
    name: str
    tags: dict[str, str]
    comments: list[str]  # those above the first row
    lines: list[tuple[int, str]]

    def number(self, tag: str) -> float | None:
        if tag not in self.tags:
            return None
        value = float(as_floats(np.array([self.tags[tag]], dtype=object))[0])
        if not np.isfinite(value):
            raise InputError(f"{self.name}: <{tag}> is {self.tags[tag]!r}. Give a number.")
        return value


@dataclass(frozen=True)
class TntpNetwork:
    links: Table
    first_through_node: float | None
    units: dict[str, str]  # those that the file's header states


def _read(path: Path, encoding: str | None) -> _File:
    file = _File(path.name, {}, [], [])
    for number, raw in enumerate(read_text(path, encoding)[0].split("\n"), 1):
        line = raw.strip()
        if tag := _TAG.match(line):
            file.tags[" ".join(tag[1].upper().split())] = tag[2].strip()
        elif line.startswith("~"):
            if not file.lines:
                file.comments.append(line[1:])
        elif line.strip("; \t"):
            file.lines.append((number, line.partition("~")[0]))
    return file


def _cells(line: str, width: int) -> list[str]:
    """Any white space separates cells, but two tabs may also enclose an empty one."""
    line = line.strip().removesuffix(";")
    cells = line.split()
    if len(cells) < width:
        by_tabs = [cell.strip() for cell in line.strip().split("\t")]
        return by_tabs if len(by_tabs) == width else cells
    return cells


def _table(
    name: str, header: list[str], lines: list[tuple[int, str]], schema: columns.Schema
) -> Table:
    rows = [_cells(line, len(header)) for _, line in lines]
    uneven = [at for (at, _), row in zip(lines, rows, strict=True) if len(row) != len(header)]
    if uneven:
        raise InputError(
            f"{name}, row {listed(uneven)}: expected {len(header)} values "
            f"({' '.join(header)}). Give one for each column."
        )
    found, notes = schema.match(header, name)
    grid = np.array(rows, dtype=object).reshape(len(rows), len(header))
    cells = {column: grid[:, at] for column, at in found.items()}
    return Table(name, cells, np.array([at for at, _ in lines], dtype=np.int64), notes)


def _link_header(file: _File) -> list[str]:
    for comment in reversed(file.comments):
        text = re.sub(r"\([^)]*\)", "", comment).strip("; \t")
        for names in (text.split(), re.split(r"\s*\t\s*|\s{2,}", text)):
            simple = {columns.simplified(name) for name in names}
            required = [column for column in columns.LINKS.columns if column.required]
            if all(simple.intersection(column.spellings) for column in required):
                return names
    usual = _USUAL_LINK_COLUMNS.split()
    return usual[: max(5, len(_cells(file.lines[0][1], 0)))] if file.lines else usual


def _stated_units(file: _File) -> dict[str, str]:
    header = " ".join([file.tags.get("ORIGINAL HEADER", ""), *file.comments]).lower()
    units = {}
    for key, name, known in (
        ("length_unit", "length", _LENGTH_UNITS),
        ("time_unit", "(?:time|fftt)", _TIME_UNITS),
    ):
        stated = re.search(rf"{name}\s*\((\w+)\)", header)
        if stated and stated[1] in known:
            units[key] = known[stated[1]]
    return units


def read_network(path: Path, encoding: str | None) -> TntpNetwork:
    file = _read(path, encoding)
    links = _table(file.name, _link_header(file), file.lines, columns.LINKS)
    declared = file.number("NUMBER OF LINKS")
    if declared is not None and declared != len(links):
        raise InputError(
            f"{file.name}: <NUMBER OF LINKS> is {declared:.0f}, but there are {len(links)} rows. "
            "Restore the file if it was cut short, or else correct the tag."
        )
    return TntpNetwork(links, file.number("FIRST THRU NODE"), _stated_units(file))


def read_nodes(path: Path, encoding: str | None) -> Table:
    file = _read(path, encoding)
    lines, header = file.lines, ["node", "x", "y"]
    if lines and lines[0][1][0].isalpha():
        header, lines = _cells(lines[0][1], 0), lines[1:]
    return _table(file.name, header, lines, columns.NODES)


def with_through_flags(network: TntpNetwork, nodes: Table | None) -> Table | None:
    """The node table, marking nodes below <FIRST THRU NODE> as not to be passed through."""
    first = network.first_through_node
    if first is None or first <= 1 or (nodes is not None and "through" in nodes):
        return nodes
    ends = np.concatenate([network.links.cells["from_node"], network.links.cells["to_node"]])
    if nodes is None:
        nodes = Table(network.links.source, {"node_id": ends[:0]}, np.zeros(0, dtype=np.int64))
    linked = pd.unique(id_array(ends))
    missing = linked[positions(linked, pd.unique(id_array(nodes.cells["node_id"]))) < 0]
    blanks = np.full(len(missing), "", dtype=object)
    cells = {
        name: np.concatenate([values, missing if name == "node_id" else blanks])
        for name, values in nodes.cells.items()
    }
    cells["through"] = ~(as_floats(cells["node_id"]) < first)
    rows = np.concatenate([nodes.rows, np.zeros(len(missing), dtype=np.int64)])
    return replace(nodes, cells=cells, rows=rows)


def read_trips(path: Path, encoding: str | None) -> Table:
    file = _read(path, encoding)
    origins: list[str] = []
    entries: list[str] = []
    rows: list[int] = []
    origin, faulty = None, []
    for number, line in file.lines:
        if line[:6].lower() == "origin":
            origin, _, line = " ".join(line[6:].split()).partition(" ")
        parts = line.replace(";", " ").replace(":", " : ").split()
        count = len(parts) // 3
        if not origin or len(parts) != 3 * count or parts[1::3] != [":"] * count:
            faulty.append(number)
            continue
        origins += [origin] * count
        rows += [number] * count
        entries += parts
    if faulty:
        raise InputError(
            f"{file.name}, row {listed(faulty)}: this is not a TNTP trip table's line. "
            "Write 'Origin 1', and below it entries such as '2 : 100.0;'."
        )
    cells = {"origin": origins, "destination": entries[0::3], "demand": entries[2::3]}
    arrays = {name: np.array(values, dtype=object) for name, values in cells.items()}
    notes = _contradicted_total(file, float(as_floats(arrays["demand"]).sum()))
    return Table(file.name, arrays, np.array(rows, dtype=np.int64), notes)


def _contradicted_total(file: _File, total: float) -> tuple[str, ...]:
    declared = file.number("TOTAL OD FLOW")
    if declared is None or not abs(declared - total) > 1e-5 * total + 0.05:  # headers are rounded
        return ()
    return (
        f"{file.name}: <TOTAL OD FLOW> is {declared:,.10g}, but the rows add up to "
        f"{total:,.10g}. The rows were used; check that the file is whole.",
    )
