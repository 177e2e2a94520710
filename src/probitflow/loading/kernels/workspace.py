"""The kernel's working memory. One thread uses it at a time, for any number of tasks."""

import numpy as np

from probitflow.common.arrays import Array
from probitflow.loading.graph.reduced import Reduced
from probitflow.loading.kernels import lanes
from probitflow.loading.kernels.origins import Workspace
from probitflow.loading.kernels.sifting import AT_ONCE
from probitflow.loading.kernels.sweep import empty_layout
from probitflow.loading.kernels.tally import PAYMENT_ROWS

_LOG_PER_EDGE = 8  # entries at first; few searches need half as many
_LABELS_PER_VERTEX = 4  # at first, under distance charges


def empty_workspace(graph: Reduced, has_visits: bool) -> Workspace:
    most_pairs = np.diff(graph.pairs.first).max(initial=0)
    rate = lanes.empty_rows(1 + PAYMENT_ROWS)
    rate[:] = 0
    return Workspace(
        empty_layout(graph.vertex_count, graph.edge_count),
        lanes.empty_rows(graph.edge_count),
        lanes.empty_rows(1 + graph.vertex_count * (_LABELS_PER_VERTEX if has_visits else 1)),
        np.empty(_LOG_PER_EDGE * graph.edge_count + lanes.LANES, np.uint64),
        rate,
        np.empty(most_pairs, np.uint32),
        np.empty(most_pairs, np.float32),
    )


def empty_scratch(graph: Reduced) -> Array:
    """For the plain search: a row for its queue, and one for when it last saw each vertex."""
    return np.empty((2, graph.edge_count + graph.vertex_count + AT_ONCE), np.uint64)


def doubled(work: Workspace, has_visits: bool) -> Workspace:
    labels = lanes.empty_rows(2 * len(work.labels)) if has_visits else work.labels
    return work._replace(labels=labels, log=np.empty(2 * len(work.log), np.uint64))
