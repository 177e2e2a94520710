"""A scenario as AequilibraE 2 takes it. Needs `pip install ".[bench]"`."""

import os
from collections.abc import Callable

import numpy as np
import pandas as pd

from probitflow.model.model import Model

os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"


def aequilibrae_loading(model: Model, link_costs: np.ndarray) -> Callable[[], None]:
    """One all-or-nothing loading on one core, with the graph already built."""
    from aequilibrae.matrix import from_dict
    from aequilibrae.routing import Network
    from aequilibrae.traffic import TrafficAssignment, TrafficClass

    network, trips = model.network, model.classes[0].trips
    zones = np.union1d(trips.member_node, np.flatnonzero(~network.passable))
    links = pd.DataFrame(
        {
            "link_id": np.arange(1, network.link_count + 1),
            "a_node": network.tail + 1,
            "b_node": network.head + 1,
            "direction": 1,
            "modes": "c",
            "cost": link_costs,
        }
    )[~model.classes[0].closed]
    matrix = np.zeros((len(zones), len(zones)))
    at = np.searchsorted(zones, trips.member_node[np.argsort(trips.member_zone)])
    matrix[at[trips.origin], at[trips.destination]] = trips.amount
    cars = TrafficClass(
        mode="c",
        cost="cost",
        demand=from_dict({"trips": matrix}, zones + 1),
        graph_options={"block_centroid_flows": not network.passable.all()},
    )
    assignment = TrafficAssignment(network=Network(links, centroids=zones + 1), classes=[cars])
    assignment.execute(cores=1)  # this builds the graph, which the inner solver keeps
    return assignment.assignment.execute
