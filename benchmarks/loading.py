"""Time a tree on one core: our loading, our scalar loading, and SciPy's Dijkstra."""

import numpy as np
from common import best_seconds, markdown, tntp
from scipy import sparse
from scipy.sparse import csgraph

import probitflow as pf
from probitflow.loading import scalar
from probitflow.loading.routing import build_routing
from probitflow.loading.vector import VectorLoader
from probitflow.model.scenario import model_of
from probitflow.parallel.threads import Threads

DRAWS = 256


def measure(name: str) -> list:
    scenario = tntp(name)
    loader = VectorLoader(build_routing(model_of(scenario)), 0, Threads(1))
    graph, pairs = loader.routing.graph, loader.routing.pairs
    times = pf.assign(scenario).links.time.to_numpy()
    weights = times[graph.link]
    matrix = sparse.csr_array(
        (weights, graph.head.astype(np.int32), graph.first_out.astype(np.int32)),
        shape=(graph.vertex_count,) * 2,
    )
    scipy, plain, ours = (
        1e6 * best_seconds(work) / len(pairs.source) / draws
        for draws, work in (
            (1, lambda: csgraph.dijkstra(matrix, indices=pairs.source, return_predecessors=True)),
            (
                1,
                lambda: scalar.all_or_nothing(
                    graph, pairs, weights[None], loader.routing.trips.amount
                ),
            ),
            (DRAWS, lambda: pf.load(scenario, times, DRAWS, workers=1)),
        )
    )
    return [name, f"{scipy:.1f}", f"{plain:.1f}", f"{ours:.2f}", f"{scipy / ours:.0f}"]


if __name__ == "__main__":
    header = ["Network", "SciPy, us", "Scalar loading, us", "`pf.load`, us", "SciPy / `pf.load`"]
    print(markdown(header, [measure(name) for name in ("Anaheim", "Chicago-Sketch", "Winnipeg")]))
