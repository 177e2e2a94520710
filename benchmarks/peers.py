"""A scenario as AequilibraE takes it. Needs `pip install ".[bench]"`."""

import os
import warnings

import numpy as np
import pandas as pd

from probitflow.model.model import Model

os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"


def aequilibrae_assignment(model: Model, algorithm: str, gap: float, cores: int):
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    warnings.filterwarnings("ignore", module="aequilibrae")
    network, trips = model.network, model.classes[0].trips
    zones = np.union1d(trips.member_node, np.flatnonzero(~network.passable))
    graph = Graph()
    graph.network = pd.DataFrame(
        {
            "link_id": np.arange(1, network.link_count + 1),
            "a_node": network.tail + 1,
            "b_node": network.head + 1,
            "direction": 1,
            "time": np.maximum(network.free_flow_time, 1e-9),  # it rejects zero
            "capacity": network.capacity,
            "b": network.b,
            "power": np.maximum(network.power, 1),  # lower ones occur only where b is zero
            "fixed": model.distance_cost,
        }
    )
    graph.prepare_graph(zones + 1)
    graph.set_graph("time")
    graph.set_skimming([])
    graph.set_blocked_centroid_flows(not network.passable.all())

    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:] = zones + 1
    at = np.searchsorted(zones, trips.member_node[np.argsort(trips.member_zone)])
    matrix.matrices[:] = 0
    matrix.matrices[at[trips.origin], at[trips.destination], 0] = trips.amount
    matrix.computational_view(["trips"])

    cars = TrafficClass("car", graph, matrix)
    if model.distance_cost.any():
        cars.set_fixed_cost("fixed")
    assignment = TrafficAssignment()
    assignment.set_classes([cars])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.set_algorithm(algorithm)
    assignment.set_cores(cores)
    assignment.max_iter, assignment.rgap_target = 5000, gap
    return assignment
