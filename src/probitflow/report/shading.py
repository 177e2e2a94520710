"""The ground between a cordon's streets, which a map shades with them."""

import numpy as np
import pandas as pd
import shapely

from probitflow.common.arrays import Bools, Floats
from probitflow.report.layout import node_places


def cordon_blocks(links: pd.DataFrame, lines: list[Floats | None], inside: Bools) -> list[Floats]:
    """The outline of each. A block with a node from outside the cordon is a true hole in it."""
    streets = [
        line for line, within in zip(lines, inside, strict=True) if within and line is not None
    ]
    if not streets:
        return []
    # The union cuts streets where they cross, as on a bridge.
    cut = shapely.get_parts(shapely.union_all([shapely.LineString(line) for line in streets]))
    outlines = shapely.get_exterior_ring(shapely.get_parts(shapely.polygonize(cut)))
    own = {*links.from_node[inside].astype(str), *links.to_node[inside].astype(str)}
    others = [place for node, place in node_places(links, lines).items() if node not in own]
    nodes_outside = shapely.STRtree(shapely.points(np.reshape(others, (-1, 2))))
    holes, _ = nodes_outside.query(shapely.polygons(outlines), predicate="contains")
    return [shapely.get_coordinates(outline) for outline in np.delete(outlines, holes)]
