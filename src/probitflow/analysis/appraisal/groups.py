"""The groups of travellers whose gains are listed: by origin zone, by class, and by band."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from probitflow.analysis.appraisal.gains import Drivers
from probitflow.analysis.frames import pair_frame
from probitflow.common.arrays import Array, Floats, Ints
from probitflow.common.ids import for_output, id_array
from probitflow.loading.user_classes import UserClasses


class Grouping(NamedTuple):
    names: pd.DataFrame  # the columns that name each group
    group: Ints  # of each band and pair, or in a shape that broadcasts to them

    def sums(self, values: Floats) -> Floats:
        group = np.broadcast_to(self.group, values.shape)
        return np.asarray(np.bincount(group.ravel(), values.ravel(), len(self.names)), dtype=float)


def groupings(drivers: Drivers) -> dict[str, Grouping]:
    """By the name of their table."""
    user_classes = drivers.user_classes
    origin, zones = pd.factorize(pair_frame(user_classes, {}, every_pair=True).origin)
    counts = [len(routing.trips) for routing in user_classes.routings]
    class_of_pair = np.repeat(np.arange(len(counts)), counts)
    places = pd.DataFrame({"zone": zones, "node_id": _middle_nodes(user_classes, zones.to_numpy())})
    found = {
        "gains_by_origin": Grouping(places, origin),
        "gains_by_band": _bands(drivers, class_of_pair),
    }
    if user_classes.model.has_classes:
        names = pd.DataFrame({"class": [each.name for each in user_classes.model.classes]})
        found["gains_by_class"] = Grouping(names, class_of_pair)
    return found


def _middle_nodes(user_classes: UserClasses, zones: Array) -> Array:
    """The node that stands for each zone on a map."""
    network = user_classes.model.network
    members = pd.concat(
        (
            pd.DataFrame({"zone": trips.zone_ids[trips.member_zone], "node": trips.member_node})
            for trips in (routing.trips for routing in user_classes.routings)
        ),
        ignore_index=True,
    )
    if network.coordinates is not None:
        places = pd.DataFrame(network.coordinates[members.node])
        offsets = places - places.groupby(members.zone).transform("mean")
        members = members.iloc[np.argsort(np.hypot(*offsets.to_numpy().T), kind="stable")]
    nodes = members.drop_duplicates("zone").set_index("zone").node
    return for_output(network.node_ids)[nodes.loc[id_array(zones)].to_numpy()]


def _bands(drivers: Drivers, class_of_pair: Ints) -> Grouping:
    """A class whose drivers all have one value of time has one row."""
    model, groups = drivers.user_classes.model, []
    rows: list[tuple[str, int, float, float]] = []
    for each in model.classes:
        assert each.value_of_time is not None
        values = each.value_of_time.quantiles
        edges = each.value_of_time.band_edges if each.has_spread else (0, len(values))
        bands = np.minimum(np.arange(len(drivers.money_per_time)), len(edges) - 2)
        groups.append(len(rows) + bands)
        rows += [
            (each.name, band, values[edges[band - 1]], values[edges[band] - 1])
            for band in range(1, len(edges))
        ]
    names = pd.DataFrame(rows, columns=["class", "band", "value_of_time_from", "value_of_time_to"])
    if not model.has_classes:
        names = names.drop(columns="class")
    return Grouping(names, np.transpose(groups)[:, class_of_pair])
