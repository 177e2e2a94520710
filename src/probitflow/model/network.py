"""Nodes and directed links."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from probitflow.model.arrays import Array, Bools, Floats, Ints, frozen
from probitflow.model.errors import Findings, InputError, listed
from probitflow.model.ids import id_array, in_natural_order, positions
from probitflow.model.settings import Settings
from probitflow.model.table import Table


@dataclass(frozen=True)
class Network:
    """Links keep their input order. `tail` and `head` are positions in `node_ids`."""

    link_ids: Array
    tail: Ints
    head: Ints
    free_flow_time: Floats
    capacity: Floats  # infinite where the delay function needs none
    length: Floats | None
    b: Floats
    power: Floats
    conical_alpha: Floats
    toll: Floats
    link_type: Array | None
    node_ids: Array
    passable: Bools  # false for nodes that may only start and end routes
    coordinates: Floats | None  # (nodes, 2), NaN where unknown

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                object.__setattr__(self, name, frozen(value))

    @property
    def link_count(self) -> int:
        return len(self.link_ids)

    @property
    def node_count(self) -> int:
        return len(self.node_ids)

    def find_links(self, ids: Sequence[str], setting: str) -> Ints:
        return _find(ids, self.link_ids, "link", setting)

    def find_nodes(self, ids: Sequence[str], setting: str) -> Ints:
        return _find(ids, self.node_ids, "node", setting)


def _find(ids: Sequence[str], known: Array, noun: str, setting: str) -> Ints:
    found = positions(np.array(ids, dtype=object), known)
    unknown = [repr(name) for name, at in zip(ids, found, strict=True) if at < 0]
    if unknown:
        raise InputError(
            f"{setting}: the network has no {noun} {listed(unknown)}. "
            f"Use its {noun} ids, which start {listed(list(known[:3]))}."
        )
    return found


def build_network(
    links: Table, nodes: Table | None, settings: Settings, findings: Findings
) -> Network:
    """The network, even if faulty, so that the demand can be checked against it too."""
    if not len(links):
        raise InputError(f"{links.source}: there are no links. Add a row for each.")
    tails, heads = links.ids("from_node", findings), links.ids("to_node", findings)
    node_ids = in_natural_order(np.concatenate([tails, heads]))
    loops = (tails == heads) & (tails != "")
    if loops.any():
        findings.notes.append(f"{links.place(loops)}: links that end where they start stay empty.")
    delay = settings.delay
    conical_alpha = links.numbers("conical_alpha", findings, delay.conical_alpha)
    links.reject(findings, conical_alpha <= 1, "conical_alpha is 1 or less", "Give more than 1.")
    passable, coordinates = _node_attributes(nodes, node_ids, findings)
    return Network(
        link_ids=_link_ids(links, findings),
        tail=positions(tails, node_ids),
        head=positions(heads, node_ids),
        free_flow_time=links.numbers("free_flow_time", findings),
        capacity=_capacities(links, settings, findings),
        length=_lengths(links, settings, findings),
        b=links.numbers("b", findings, delay.b),
        power=links.numbers("power", findings, delay.power),
        conical_alpha=conical_alpha,
        toll=links.numbers("toll", findings, 0.0),
        link_type=id_array(links.cells["link_type"]) if "link_type" in links else None,
        node_ids=node_ids,
        passable=passable,
        coordinates=coordinates,
    )


def unique_ids(table: Table, column: str, findings: Findings) -> Array:
    ids = table.ids(column, findings)
    repeated = pd.Index(ids, dtype=object).duplicated(keep=False) & (ids != "")
    table.reject(findings, repeated, f"{column} is repeated", "Give each its own.", column)
    return ids


def _link_ids(links: Table, findings: Findings) -> Array:
    if "link_id" in links:
        return unique_ids(links, "link_id", findings)
    return np.arange(1, len(links) + 1).astype(str).astype(object)


def _capacities(links: Table, settings: Settings, findings: Findings) -> Floats:
    if settings.delay.function in ("polynomial", "python"):
        return links.numbers("capacity", findings, np.inf, "positive")
    if "capacity" not in links:
        findings.problems.append(
            f"{links.source}: there is no column 'capacity', which the delay function needs. "
            "Add it."
        )
        return np.ones(len(links))
    return links.numbers("capacity", findings, sign="positive")


def _lengths(links: Table, settings: Settings, findings: Findings) -> Floats | None:
    if "length" in links and not links.blank("length").all():
        return links.numbers("length", findings)
    if settings.network.distance_weight:
        findings.problems.append(
            f"{links.source}: network.distance_weight needs lengths. Add a column 'length'."
        )
    return None


def _node_attributes(
    nodes: Table | None, node_ids: Array, findings: Findings
) -> tuple[Bools, Floats | None]:
    passable = np.ones(len(node_ids), dtype=bool)
    if nodes is None:
        return passable, None
    at = positions(unique_ids(nodes, "node_id", findings), node_ids)
    linked = at >= 0
    if not linked.all():
        findings.notes.append(f"{nodes.place(~linked)}: ignored nodes that have no link.")
    passable[at[linked]] = nodes.flags("through", findings, True)[linked]
    coordinates = np.full((len(node_ids), 2), np.nan)
    for axis, column in enumerate("xy"):
        coordinates[at[linked], axis] = nodes.numbers(column, findings, np.nan, "any")[linked]
    return passable, coordinates if np.isfinite(coordinates).any() else None
