"""Capacity limits: flows that links may not exceed."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from probitflow.model.arrays import Floats, Ints, frozen
from probitflow.model.errors import Findings, InputError, listed
from probitflow.model.ids import positions
from probitflow.model.network import Network, unique_ids
from probitflow.model.settings import Settings
from probitflow.model.table import Table


@dataclass(frozen=True)
class Limits:
    links: Ints
    flows: Floats

    def __len__(self) -> int:
        return len(self.links)


def build_limits(
    network: Network, tables: Mapping[str, Table], settings: Settings, findings: Findings
) -> Limits:
    """Each source overrides the one before: a factor, the link table, a table, the scenario."""
    factor = settings.network.limit_factor
    limits = network.capacity * settings.delay.period_hours * (factor or np.inf)
    own = tables["links"].numbers("capacity_limit", findings, np.inf, "positive")
    limits = np.where(np.isfinite(own), own, limits)
    if table := tables.get("limits"):
        links = positions(unique_ids(table, "link_id", findings), network.link_ids)
        table.reject(findings, links < 0, "no such link", "Use the link table's ids.", "link_id")
        limits[links] = table.numbers("limit", findings, sign="positive")
    ids = [entry.link for entry in settings.capacity_limits]
    if repeated := [name for name, count in Counter(ids).items() if count > 1]:
        raise InputError(f"capacity_limits: link {listed(repeated)} is repeated. Keep one limit.")
    limits[network.find_links(ids, "capacity_limits")] = [
        entry.limit for entry in settings.capacity_limits
    ]
    limited = np.flatnonzero(np.isfinite(limits))
    return Limits(frozen(limited), frozen(limits[limited]))
