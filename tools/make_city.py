"""Write the tables of the bundled `city` example: python tools/make_city.py

The committed demand.csv holds the trips that this first table made with no toll, so it is kept.
"""

from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[1] / "src/probitflow/examples/city"
REACH = 7  # blocks from the centre to the edge
RING = 5
RIVER = -3  # runs between this row and the next
BRIDGES = (-RING, 0, RING)
ROADS = {"ring": (70, 3600), "avenue": (50, 1800), "street": (30, 700), "access": (20, 9000)}
INTO_THE_CORDON = {(15, 165): 166, (17, 169): 168, (30, 242): 228}  # so no connector is an entry
STREETS = "Alder Birch Cedar Elm Fern River Hazel High Ivy Larch Maple Oak Pine Rowan Willow"
AVENUES = (
    "Abbey Barn Castle Dock Forge Garden Kiln Bridge Market Mill Park Quarry School Tower Well"
)


def road_kind(first: tuple[int, int], second: tuple[int, int]) -> str:
    if all(max(map(abs, corner)) == RING for corner in (first, second)):
        return "ring"
    return "avenue" if first[0] == second[0] == 0 or first[1] == second[1] == 0 else "street"


def road_name(first: tuple[int, int], second: tuple[int, int]) -> str:
    (x, y), runs_east = first, first[1] == second[1]
    if road_kind(first, second) == "ring":
        sides = ("South", "North") if runs_east else ("West", "East")
        return f"Ring Road {sides[(y if runs_east else x) > 0]}"
    if runs_east:
        return f"{STREETS.split()[y + REACH]} Street"
    return f"{AVENUES.split()[x + REACH]} Road"


def main() -> None:
    random = np.random.default_rng(7)
    span = range(-REACH, REACH + 1)
    corners = [corner for corner in product(span, span) if np.hypot(*corner) < REACH + 1]
    node = {corner: 101 + at for at, corner in enumerate(corners)}
    place = {
        node[corner]: np.array(corner) * (0.45 + 0.025 * np.hypot(*corner))
        + random.normal(0, 0.05, 2)
        for corner in corners
    }
    roads = []
    for line, (low, high) in product(span, pairwise(span)):
        for first, second in (((low, line), (high, line)), ((line, low), (line, high))):
            in_river = (first[1], second[1]) == (RIVER, RIVER + 1) and line not in BRIDGES
            if first in node and second in node and not in_river:
                kind, name = road_kind(first, second), road_name(first, second)
                roads.append((node[first], node[second], kind, name))

    served = [(x, y) for x, y in corners if x % 2 == y % 2 == 0]
    zones = np.arange(1, len(served) + 1)
    for zone, (x, y) in zip(zones, served, strict=True):
        place[zone] = place[node[x, y]] + 0.16
        beside = [corner for corner in ((x, y), (x + 1, y)) if corner in node]
        ends = [INTO_THE_CORDON.get((zone, node[corner]), node[corner]) for corner in beside]
        roads += [(zone, end, "access", f"Access to zone {zone}") for end in ends]

    links = []
    for first, second, kind, name in roads:
        length, (speed, capacity) = np.hypot(*(place[first] - place[second])), ROADS[kind]
        for ends in ((first, second), (second, first)):
            links.append((len(links) + 1, *ends, 60 * length / speed, capacity, length, name))
    names = ["link_id", "from_node", "to_node", "free_flow_time", "capacity", "length", "name"]
    pd.DataFrame(links, columns=names).round(3).to_csv(FOLDER / "links.csv", index=False)
    nodes = [(name, *place[name], str(name > 100).lower()) for name in sorted(place)]
    pd.DataFrame(nodes, columns=["node_id", "x", "y", "through"]).round(3).to_csv(
        FOLDER / "nodes.csv", index=False
    )

    if (FOLDER / "demand.csv").exists():
        return
    # A morning peak: homes are everywhere, and jobs cluster in the centre.
    points = np.array([place[zone] for zone in zones])
    jobs = 0.15 + np.exp(-((np.hypot(*points.T) / 1.5) ** 2))
    distance = np.hypot(*(points[:, None] - points).T)
    trips = random.uniform(0.7, 1.3, (len(zones), 1)) * jobs * np.exp(-0.15 * distance)
    np.fill_diagonal(trips, 0)
    trips = (60_000 * trips / trips.sum()).round().astype(int)
    origin, destination = np.nonzero(trips)
    demand = {"origin": zones[origin], "destination": zones[destination]}
    pd.DataFrame(demand | {"demand": trips[origin, destination]}).to_csv(
        FOLDER / "demand.csv", index=False
    )


if __name__ == "__main__":
    main()
