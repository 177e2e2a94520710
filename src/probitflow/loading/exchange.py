"""What a loading on the vector kernel sends to its workers, and what comes back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from probitflow.common.arrays import Array, Floats, Ints
from probitflow.loading.charging import Charging
from probitflow.loading.measures import LinkCosts


@dataclass(frozen=True)
class Step:
    """What all the tasks of one loading have in common."""

    costs: LinkCosts
    key: np.uint64
    scale: float  # of demand, so that flows lose nothing as whole numbers; 0 for the costs alone
    charging: Charging | None = None  # in place of the routing's own


class Task(NamedTuple):
    """An origin has two rows if its short trips are loaded apart from its long ones."""

    origins: Ints
    spans: Ints  # of each row: its first pair, and the one after its last
    pairs: slice  # of all rows, among those of the loading
    first_batch: Ints  # of each row
    last_batch: Ints
    weight: Floats  # of one of their batches
    demand: Array | None  # of these origins' pairs, maybe by band; None for the trip table's own


class Totals(NamedTuple):
    """Sums over some tasks. They are whole numbers, so the order of adding cannot matter."""

    flows: Ints  # by arc, and then by knot of any distance charges
    payments: Ints
    by_pair: dict[int, Floats]  # by the first pair of a run of pairs


def combine(totals: list[Totals]) -> Totals:
    flows, payments, by_pair = totals[0].flows, totals[0].payments, dict(totals[0].by_pair)
    for each in totals[1:]:
        flows, payments = flows + each.flows, payments + each.payments
        for first, values in each.by_pair.items():
            by_pair[first] = by_pair[first] + values if first in by_pair else values
    return Totals(flows, payments, by_pair)
