"""Arrays to the DataFrames that users see."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from probitflow.equilibrium.estimate import Estimate
from probitflow.model.arrays import Array
from probitflow.model.ids import for_output
from probitflow.model.network import Network
from probitflow.model.trips import Trips


def with_error(name: str, estimate: Estimate) -> dict[str, Array]:
    return {name: estimate.mean, f"{name}_se": estimate.se}


def link_frame(network: Network, columns: Mapping[str, Array]) -> pd.DataFrame:
    nodes = for_output(network.node_ids)
    ids = {
        "link_id": for_output(network.link_ids),
        "from_node": nodes[network.tail],
        "to_node": nodes[network.head],
    }
    return pd.DataFrame(ids | dict(columns))


def pair_frame(trips: Trips, columns: Mapping[str, Array]) -> pd.DataFrame:
    used = np.zeros(len(trips.zone_ids), dtype=bool)
    used[trips.origin] = used[trips.destination] = True
    zones, at = for_output(trips.zone_ids[used]), np.cumsum(used) - 1
    ids = {"origin": zones[at[trips.origin]], "destination": zones[at[trips.destination]]}
    return pd.DataFrame(ids | dict(columns))
