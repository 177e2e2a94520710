"""The trip table: who wants to go where."""

from dataclasses import dataclass, replace

import numpy as np

from probitflow.model.arrays import Array, Bools, Floats, Ints, frozen
from probitflow.model.errors import Findings
from probitflow.model.ids import positions
from probitflow.model.network import Network
from probitflow.model.table import Table


@dataclass(frozen=True)
class Trips:
    """Pairs of different zones that have demand, sorted by origin, then destination."""

    zone_ids: Array
    zone_node: Ints
    origin: Ints
    destination: Ints
    amount: Floats  # the demand if travel cost nothing
    intrazonal: float

    def __post_init__(self) -> None:
        for name in ("zone_ids", "zone_node", "origin", "destination", "amount"):
            object.__setattr__(self, name, frozen(getattr(self, name)))

    def __len__(self) -> int:
        return len(self.amount)

    @property
    def total(self) -> float:
        return float(self.amount.sum()) + self.intrazonal

    def take(self, keep: Bools) -> "Trips":
        return replace(
            self,
            origin=self.origin[keep],
            destination=self.destination[keep],
            amount=self.amount[keep],
        )


def build_trips(table: Table, network: Network, scale: float, findings: Findings) -> Trips:
    known_problems = len(findings.problems)
    amount = table.numbers("demand", findings) * scale
    wanted = amount > 0
    ends = []
    for column in ("origin", "destination"):
        ids = table.ids(column, findings)
        ends.append(positions(ids, network.node_ids))
        unknown = (ends[-1] < 0) & (ids != "") & wanted
        table.reject(
            findings,
            unknown,
            f"{amount[unknown].sum():,.10g} trips have an unknown zone as {column}",
            "A zone is the id of a node in the link table, written the same way.",
            show=column,
        )
    origin, destination = ends
    wanted &= (origin >= 0) & (destination >= 0)
    intrazonal = wanted & (origin == destination)
    between = wanted & ~intrazonal
    if not between.any() and len(findings.problems) == known_problems:
        findings.problems.append(
            f"{table.source}: there is no demand between different zones. "
            "Add a row with positive demand."
        )

    zone_node = np.unique(np.concatenate([origin[wanted], destination[wanted]]))
    pairs, pair_of_row, row_count = np.unique(
        origin[between] * network.node_count + destination[between],
        return_inverse=True,
        return_counts=True,
    )
    if (row_count > 1).any():
        place = table.take(between).place(row_count[pair_of_row] > 1)
        findings.notes.append(f"{place}: repeated pairs of zones were added up.")
    return Trips(
        zone_ids=network.node_ids[zone_node],
        zone_node=zone_node,
        origin=np.searchsorted(zone_node, pairs // network.node_count),
        destination=np.searchsorted(zone_node, pairs % network.node_count),
        amount=np.bincount(pair_of_row, amount[between], len(pairs)).astype(np.float64),
        intrazonal=float(amount[intrazonal].sum()),
    )
