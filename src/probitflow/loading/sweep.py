"""The vector kernel: sixteen shortest-path trees of one origin at once, and their loading.

Layout. A perturbed tree is close to the tree at mean costs, so the vertices are renumbered by
*position* in the order that Dijkstra's algorithm reached them at such costs, and the arcs are
laid out in *slots*, sorted by their tail's position. Any order gives exact trees; a good one
gives them in little more than one pass.

Search. `labels[position]` holds the least cost found so far in each lane. The search goes in
rounds. Each scans the queued vertices, and then a block of new ones beyond the frontier. A vertex
that improves after its scan is queued for the next round. Invariant: between rounds, only arcs out
of queued or new vertices can improve a lane. As in the Bellman-Ford algorithm, that bounds the
number of rounds. No inner loop branches on a label, since the processor could not predict it.

Loading. Every improvement is logged as (slot, mask of lanes). In each lane, a vertex's last entry
is the arc by which its route arrives, and it comes after the entry that gave the arc's tail its
cost. Replaying the log backwards therefore moves each trip from its destination to its origin
along its route, with no predecessor array and no sorting, even round cycles of zero cost.
"""

from typing import Any, NamedTuple

import numpy as np

from probitflow.loading import lanes
from probitflow.loading.compiler import inlined, kernel
from probitflow.loading.dijkstra import shortest_tree
from probitflow.loading.noise import batch_key, perceived_time
from probitflow.loading.pairs import Pairs
from probitflow.model.arrays import Array, Floats, Ints

# Unsigned indices spare Numba its test for negative ones.
_ONE = np.uint64(1)
_MASK_BITS = np.uint64(16)
_MASK = np.uint64(0xFFFF)
_USUAL_DEGREE = np.uint64(4)

# Sums of whole multiples of one small number are exact, so their order cannot change a bit.
COST_GRID = 2.0**24


class Layout(NamedTuple):
    position: Array  # of each vertex
    first_slot: Array  # of each position
    tail: Array  # of each slot, as a position
    head: Array
    arc: Array


@inlined
def empty_layout(vertex_count: int, arc_count: int) -> Layout:
    return Layout(
        np.empty(vertex_count, np.uint32),
        np.empty(vertex_count + 1, np.uint32),
        np.empty(arc_count, np.uint32),
        np.empty(arc_count, np.uint32),
        np.empty(arc_count, np.uint32),
    )


@kernel
def lay_out(first_out: Array, head: Array, order: Array, layout: Layout) -> None:
    position, first_slot, slot_tail, slot_head, slot_arc = layout
    for at in range(len(order)):
        position[order[at]] = at
    slot = np.uint64(0)
    for at in range(len(order)):
        first_slot[at] = slot
        for arc in range(first_out[order[at]], first_out[order[at] + np.uint32(1)]):
            slot_tail[slot], slot_head[slot], slot_arc[slot] = at, position[head[arc]], arc
            slot += _ONE
    first_slot[len(order)] = slot


@inlined
def _list_queued(
    first_slot: Array, queue: Array, seen: Array, now: Any, log: Array, end: Any
) -> Any:
    """Append the slots of the queued vertices to the log, once each. Returns its new end."""
    for vertex in queue:
        first = np.uint64(first_slot[vertex])
        degree = (first_slot[vertex + np.uint32(1)] - first) * np.uint64(seen[vertex] != now)
        seen[vertex] = now
        for offset in range(_USUAL_DEGREE):  # writing too many is cheaper than a branch
            log[end + offset] = first + offset
        for offset in range(_USUAL_DEGREE, degree):
            log[end + offset] = first + offset
        end += degree
    return end


@kernel
def search(
    layout: Layout,
    reached: int,
    arcs: Array,
    table: Array,
    key: Any,
    labels: Array,
    scratch: Array,
    log: Array,
) -> Any:
    """Fill the labels and the log. Returns the log's length, or -1 if it has too little room."""
    _, first_slot, slot_tail, slot_head, slot_arc = layout
    count = np.uint64(reached)
    block = np.uint64(0.8 * np.sqrt(reached) + 1)  # about one ring of a planar network
    queue, seen = scratch[0], scratch[1]
    for at in range(count):
        lanes.store(labels, at, lanes.splat(np.inf))
        seen[at] = 0
    lanes.store(labels, 0, lanes.splat(0.0))

    frontier = logged = queued = np.uint64(0)
    this_round = np.uint32(0)
    while queued or frontier < count:
        if logged + np.uint64(len(slot_arc)) + _USUAL_DEGREE >= np.uint64(len(log)):
            return -1
        this_round = np.uint32(this_round + 1)
        start = logged
        end = _list_queued(first_slot, queue[:queued], seen, this_round, log, start)
        # A long queue holds the frontier back, or it would spread labels that are about to change.
        scanned, frontier = frontier, min(count, frontier + block - min(block, queued + queued))
        for slot in range(first_slot[scanned], first_slot[frontier]):
            log[end] = slot
            end += _ONE

        for entry in range(start, end):
            work = log[entry]
            arc, head = arcs[slot_arc[work]], slot_head[work]
            cost = lanes.add(perceived_time(arc, table, key), lanes.splat(arc.fixed))
            candidate = lanes.add(lanes.load(labels, slot_tail[work]), cost)
            best = lanes.load(labels, head)
            lanes.store(labels, head, lanes.minimum(candidate, best))
            log[entry] = (work << _MASK_BITS) | lanes.less(candidate, best)

        for entry in range(start, end):  # keep the improvements
            value = log[entry]
            log[logged] = value
            logged += np.uint64(value & _MASK != 0)
        queued = np.uint64(0)
        for entry in range(start, logged):  # queue the heads that were scanned before
            improved = log[entry] >> _MASK_BITS
            queue[queued] = slot_head[improved]
            queued += np.uint64(slot_head[improved] < max(np.uint64(slot_tail[improved]), scanned))
    return np.int64(logged)


@kernel
def push_back(layout: Layout, log: Array, waiting: Array, flows: Ints) -> None:
    """Move the trips `waiting` at each position to the origin, adding them to the arcs' flows."""
    _, _, slot_tail, slot_head, slot_arc = layout
    none = lanes.splat(0.0)
    for back in range(len(log) - 1, -1, -1):
        entry = log[np.uint64(back)]
        slot = entry >> _MASK_BITS
        tail, head = slot_tail[slot], slot_head[slot]
        held = lanes.load(waiting, head)
        moved = lanes.select(entry, held, none)
        lanes.store(waiting, head, lanes.select(entry, none, held))
        lanes.store(waiting, tail, lanes.add(lanes.load(waiting, tail), moved))
        flows[slot_arc[slot]] += np.int64(lanes.total(moved))


@kernel
def load_origins(
    first_out: Array,
    head: Array,
    arcs: Array,
    table: Array,
    orders: Array,
    reached: Ints,
    pairs: Pairs,
    demand: Array,
    step_key: Any,
    first_origin: int,
    first_batch: int,
    last_batch: int,
    flows: Ints,
    costs: Floats,
) -> None:
    """Add to `flows` and `costs` the sums over all lanes of some batches of some origins.

    Row i of `orders` belongs to origin `first_origin + i`, and `costs` starts at that origin's
    first pair. `demand` comes scaled up, so that flows lose nothing as whole numbers.
    """
    vertex_count = len(first_out) - 1
    layout = empty_layout(vertex_count, len(head))
    position = layout.position
    labels = lanes.empty_rows(vertex_count)
    scratch = np.empty((2, len(head) + vertex_count), np.uint32)
    log = np.empty(4 * len(head) + 16, np.uint64)
    for row in range(len(orders)):
        origin = first_origin + row
        own = slice(pairs.first[origin], pairs.first[origin + 1])
        sinks, trips = pairs.sink[own], demand[own]
        sums = costs[pairs.first[origin] - pairs.first[first_origin] :]
        lay_out(first_out, head, orders[row, : reached[row]], layout)
        for batch in range(first_batch, last_batch):
            key = batch_key(step_key, origin, batch)
            while True:
                logged = search(layout, reached[row], arcs, table, key, labels, scratch, log)
                if logged >= 0:
                    break
                log = np.empty(2 * len(log), np.uint64)
            for pair in range(len(sinks)):
                cost = lanes.total(lanes.load(labels, position[sinks[pair]]))
                sums[pair] += np.rint(cost * COST_GRID)
            for at in range(reached[row]):
                lanes.store(labels, at, lanes.splat(0.0))
            for pair in range(len(sinks)):
                lanes.store(labels, position[sinks[pair]], lanes.splat(trips[pair]))
            push_back(layout, log[:logged], labels, flows)


@kernel
def find_orders(
    first_out: Array, head: Array, weight: Floats, sources: Ints, orders: Array, reached: Ints
) -> None:
    """For each source, the vertices that it reaches, nearest first."""
    cost = np.empty(len(first_out) - 1)
    arc_in = np.empty(len(first_out) - 1, np.uint32)
    for row in range(len(sources)):
        order = shortest_tree(first_out, head, weight, sources[row], cost, arc_in)
        reached[row] = len(order)
        for at in range(len(order)):
            orders[row, at] = order[at]
