"""The turn table to the turns that are allowed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from probitflow.common.arrays import Bools, Ints
from probitflow.common.errors import Findings, InputError
from probitflow.common.ids import id_array, positions
from probitflow.io.assembly.allowed_uses import open_to
from probitflow.io.assembly.directions import REVERSE
from probitflow.io.assembly.u_turns import turning_places, u_turn_costs
from probitflow.io.tables.table import Table
from probitflow.model.network import Network
from probitflow.model.turns import Turns
from probitflow.settings.scenario import Settings

_BY_LINKS = ("from_link", "to_link")
_BY_NODES = ("from_node", "via_node", "to_node")


def build_turns(
    table: Table, network: Network, settings: Settings, closed: Sequence[Bools], findings: Findings
) -> Turns:
    """`closed` holds the links that each class may not use."""
    ban_unlisted = settings.network.unlisted_turns == "banned"
    u_turn_penalty = settings.network.u_turn_penalty
    rules = _rules(_directed(table, network), network, findings)
    rules["penalty"] = table.numbers("penalty", findings, 0.0)[rules.row]
    rules["banned"] = table.flags("banned", findings, False)[rules.row]
    if "allowed_uses" in table and closed:
        rules = _for_uses(rules, table, settings, closed, findings)
    by_turn = rules.groupby(list(_BY_LINKS))
    differing = (by_turn.penalty.transform("nunique") > 1) | (
        by_turn.banned.transform("nunique") > 1
    )
    if differing.any():
        place = table.place(np.isin(np.arange(len(table)), rules.row[differing]))
        findings.notes.append(f"{place}: repeated turns got their least penalty, or their ban.")
    ruled = np.unique(network.head[rules.from_link])
    ruled = ruled[network.passable[ruled]]
    junctions = turning_places(network, ruled, u_turn_penalty)
    possible = _turns_at(network, junctions).join(
        by_turn.agg({"penalty": "min", "banned": "max"}), on=list(_BY_LINKS)
    )
    is_unlisted = possible.banned.isna()
    is_banned = np.where(is_unlisted, ban_unlisted & possible.via_node.isin(ruled), possible.banned)
    allowed = possible[~is_banned.astype(bool)]
    unlisted_penalty = u_turn_costs(allowed, network, u_turn_penalty)
    return Turns(
        junctions=junctions,
        from_link=allowed.from_link.to_numpy(),
        to_link=allowed.to_link.to_numpy(),
        penalty=np.where(allowed.penalty.isna(), unlisted_penalty, allowed.penalty),
    )


def _directed(table: Table, network: Network) -> Table:
    """A turn's node says which direction of a two-way link it means."""
    if not all(name in table for name in (*_BY_LINKS, "via_node")):
        return table
    node = positions(id_array(table.cells["via_node"]), network.node_ids)
    cells = {}
    for column, end in (("from_link", network.head), ("to_link", network.tail)):
        ids = id_array(table.cells[column])
        reverse = positions(ids + REVERSE, network.link_ids)
        cells[column] = np.where((reverse >= 0) & (end[reverse] == node), ids + REVERSE, ids)
    return table.with_cells(cells)


def _for_uses(
    rules: pd.DataFrame,
    table: Table,
    settings: Settings,
    closed: Sequence[Bools],
    findings: Findings,
) -> pd.DataFrame:
    """A turn that is only for others is banned, and a ban that is only for others is none."""
    turn = rules.groupby(list(_BY_LINKS)).ngroup().to_numpy()
    is_ours, includes, excludes = np.zeros((3, len(rules)), dtype=bool)
    for vehicle_class, links in zip(settings.classes or (None,), closed, strict=True):
        gets_there = ~links[rules.from_link] & ~links[rules.to_link]
        named = open_to(table, vehicle_class)[rules.row] & gets_there
        in_some_row = np.isin(turn, turn[named])  # each lane may have a row
        is_ours |= named
        includes |= in_some_row
        excludes |= gets_there & ~in_some_row
    table.reject(
        findings,
        np.isin(np.arange(len(table)), rules.row[includes & excludes]),
        "allowed_uses names only some of the classes, but all classes share their turns",
        "Empty that cell, use a class's closed_links, or set network.movements = false.",
    )
    rules = rules.assign(banned=rules.banned ^ ~includes, penalty=rules.penalty * includes)
    return rules[is_ours | ~includes]


def _turns_at(network: Network, nodes: Ints) -> pd.DataFrame:
    links = np.arange(network.link_count)
    into = pd.DataFrame({"from_link": links, "from_node": network.tail, "via_node": network.head})
    out = pd.DataFrame({"to_link": links, "via_node": network.tail, "to_node": network.head})
    return into[into.via_node.isin(nodes)].merge(out)


def _rules(table: Table, network: Network, findings: Findings) -> pd.DataFrame:
    """The links of each row's turn. A turn given by nodes covers any parallel links."""
    by_links = all(name in table for name in _BY_LINKS)
    if not by_links and not all(name in table for name in _BY_NODES):
        raise InputError(
            f"{table.source}: a turn needs from_link and to_link, or from_node, via_node and "
            "to_node. Add those columns."
        )
    names, known = (_BY_LINKS, network.link_ids) if by_links else (_BY_NODES, network.node_ids)
    rows = pd.DataFrame({name: positions(table.ids(name, findings), known) for name in names})
    for name in names:
        table.reject(
            findings,
            rows[name].to_numpy() < 0,
            f"{name} is unknown",
            "Use the link table's ids.",
            name,
        )
    nodes = network.head[rows.from_link] if by_links else rows.via_node.to_numpy()
    rules = rows.assign(row=np.arange(len(table))).merge(_turns_at(network, nodes))
    apart = (rows >= 0).all(axis=1).to_numpy() & ~np.isin(np.arange(len(table)), rules.row)
    table.reject(
        findings, apart, "no link leads into the other", "Check their order and direction."
    )
    return rules
