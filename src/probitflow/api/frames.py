"""Arrays to the DataFrames that users see."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from probitflow.equilibrium.estimate import Estimate
from probitflow.loading.fleet import Fleet
from probitflow.model.arrays import Array
from probitflow.model.ids import for_output
from probitflow.model.network import Network
from probitflow.model.table import Table
from probitflow.model.trips import Trips


def with_error(name: str, estimate: Estimate) -> dict[str, Array]:
    return {name: estimate.mean, f"{name}_se": estimate.se}


def input_frame(table: Table) -> pd.DataFrame:
    """Naming the types spares pandas from converting every cell of text."""
    columns = {name: pd.Series(cells, dtype=cells.dtype) for name, cells in table.cells.items()}
    return pd.DataFrame(columns, copy=False)


def link_frame(network: Network, columns: Mapping[str, Array]) -> pd.DataFrame:
    nodes = for_output(network.node_ids)
    ids = {
        "link_id": for_output(network.link_ids),
        "from_node": nodes[network.tail],
        "to_node": nodes[network.head],
    }
    return pd.DataFrame(ids | dict(columns))


def pair_frame(
    fleet: Fleet, columns: Mapping[str, Array], every_pair: bool = False
) -> pd.DataFrame:
    """`every_pair` keeps those that have no demand, and were searched only for their skims."""
    frame = trip_frame(fleet, [part.trips for part in fleet.parts]).assign(**columns)
    wanted = np.concatenate([part.has_demand for part in fleet.parts])
    return frame if every_pair or wanted.all() else frame[wanted].reset_index(drop=True)


def trip_frame(fleet: Fleet, tables: Sequence[Trips]) -> pd.DataFrame:
    offsets = np.cumsum([0, *(len(trips.zone_ids) for trips in tables)])
    zones = np.concatenate([trips.zone_ids for trips in tables])
    ends = {
        end: np.concatenate(
            [getattr(each, end) + at for each, at in zip(tables, offsets, strict=False)]
        )
        for end in ("origin", "destination")
    }
    used = np.zeros(len(zones), dtype=bool)
    used[ends["origin"]] = used[ends["destination"]] = True
    ids, at = for_output(zones[used]), np.cumsum(used) - 1
    columns = {end: ids[at[values]] for end, values in ends.items()}
    if fleet.model.has_classes:
        names = np.array([each.name for each in fleet.model.classes], dtype=object)
        columns = {"class": np.repeat(names, [len(trips) for trips in tables])} | columns
    return pd.DataFrame(columns)


def by_class(fleet: Fleet, estimate: Estimate) -> list[Estimate]:
    """An estimate that has an equal part for each class, in those parts."""
    means, deviations = (
        np.split(each, len(fleet.parts), axis=-1) for each in (estimate.mean, estimate.deviations)
    )
    return list(map(Estimate, means, deviations))
