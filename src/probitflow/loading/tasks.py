"""Cuts a loading on the vector kernel into tasks for the workers."""

from itertools import pairwise, product
from math import ceil, gcd
from typing import NamedTuple

import numpy as np

from probitflow.common.arrays import Floats, Ints
from probitflow.loading.allocation import Groups
from probitflow.loading.kernels.lanes import LANES
from probitflow.loading.kernels.origins import COST_GRID
from probitflow.loading.measures import Draws
from probitflow.loading.routing import Routing
from probitflow.loading.short_trips import SHORT_SEARCH
from probitflow.loading.vector_worker import Task
from probitflow.parallel.engine import Engine

_SECONDS_PER_ARC = 1e-8  # for one batch; it only sizes the tasks
_LABEL_WORK = 5  # times that of the plain search
_MOST_SECONDS = 0.1  # of a task, so that Ctrl-C is answered
# Cores differ in speed, so each gets up to this many tasks, of at least this length.
_BALANCING_TASKS, _BALANCING_SECONDS = 8, 0.002
_FIRST_SHORT_BATCH = 2**40  # so that an origin's short and long trips have independent noise


class Plan(NamedTuple):
    tasks: list[Task]
    pair_divisor: Floats | float  # turns each pair's sum into its mean


def plan_tasks(
    routing: Routing, engine: Engine, groups: Groups, block: int | None, draws: Draws
) -> Plan:
    """Equal tasks, as many for each worker."""
    rows = slice(None) if block is None else groups.block == block
    spans = np.column_stack([groups.first_pair[:-1], groups.first_pair[1:]])[rows]
    origins, is_short, pair_counts = (
        groups.origin[rows],
        groups.is_short[rows],
        np.diff(spans)[:, 0],
    )
    batches = draws.each // LANES
    counts = np.full(len(origins), batches)
    divisor: Floats | float = batches * LANES * COST_GRID
    if draws.by_size:
        counts = _batches_by_size(groups.size[rows], batches)
        divisor = np.repeat(counts * LANES * COST_GRID, pair_counts)
    work = counts * np.where(is_short, SHORT_SEARCH, 1.0)
    seconds = routing.arcs_searched * work.sum() * _SECONDS_PER_ARC
    if routing.needs_labels:
        seconds *= _LABEL_WORK
    workers, wanted = _workers_and_tasks(engine, seconds)
    # Splitting by origins sends least, and each origin is laid out once.
    by_draws = {"draws": workers, "both": ceil(workers**0.5)}.get(engine.partition, 1)
    shares = np.linspace(0, work.sum(), 1 + ceil(wanted / min(by_draws, batches)))
    edges = np.unique(np.searchsorted(work.cumsum() - work / 2, shares)).tolist()
    parts = min(batches, ceil(wanted / (len(edges) - 1)))
    first_pair = [0, *pair_counts.cumsum().tolist()]
    tasks = []
    for part, (start, stop) in product(range(parts), pairwise(edges)):
        some, pairs = slice(start, stop), slice(first_pair[start], first_pair[stop])
        own, first = counts[some], _FIRST_SHORT_BATCH * is_short[some]
        ends = first + own * part // parts, first + own * (part + 1) // parts
        tasks.append(Task(origins[some], spans[some], pairs, *ends, batches / own, None))
    return Plan(tasks, divisor)


def _workers_and_tasks(engine: Engine, seconds: float) -> tuple[int, int]:
    workers = engine.workers
    if engine.partition == "auto":
        workers = min(workers, max(1, int(seconds / engine.least_seconds)))
    each = max(1, ceil(seconds / workers / _MOST_SECONDS))
    if engine.shares_as_it_goes and workers > 1:
        each = max(each, min(_BALANCING_TASKS, int(seconds / workers / _BALANCING_SECONDS)))
    return workers, workers * each


def _batches_by_size(sizes: Floats, mean: int) -> Ints:
    """Noise grows with an origin's trips, so batches in proportion leave the least."""
    largest_power_of_two_in_mean = gcd(mean, 2 ** mean.bit_length())
    return np.asarray(mean * np.maximum(sizes, 1 / largest_power_of_two_in_mean), dtype=np.int64)
