"""The vector kernel: sixteen shortest-path trees of one origin at once.

Layout. A perturbed tree is close to the tree at mean costs, so the vertices are renumbered by
*position* in the order that Dijkstra's algorithm reached them at such costs, and the arcs are
laid out in *slots*, sorted by their tail's position. Any order gives exact trees; a good one
gives them in little more than one pass. Destinations with no way on take the last positions, and
the arcs into them the last slots. Here and in `replay`, an arc is an edge of `graph.reduced`.

Search. `labels[position]` holds the least cost found so far in each lane. The search goes in
rounds. Each scans the queued vertices, and then a block of new ones beyond the frontier. A vertex
that improves after its scan is queued for the next round. Invariant: between rounds, only arcs out
of queued or new vertices can improve a lane. As in the Bellman-Ford algorithm, that bounds the
number of rounds. No inner loop branches on a label, since the processor could not predict it.
A last round takes the last slots, once each.

Balls. If the destinations are all near, only the start of the order is laid out, and one more
position stands for all the vertices outside that *ball*. The trees are exact if no lane gets
outside for less than it gets to a destination. If one does, the search is made in a larger ball.

The search logs its improvements, from which `replay` gets the flows.
"""

from typing import Any, NamedTuple

import numpy as np

from probitflow.common.arrays import Array
from probitflow.loading.graph.reduced import Edges
from probitflow.loading.kernels import lanes
from probitflow.loading.kernels.compiler import inlined, subroutine

# Unsigned indices spare Numba its test for negative ones.
_ONE = np.uint64(1)
MASK_BITS = np.uint64(16)
MASK = np.uint64(0xFFFF)
_USUAL_DEGREE = np.uint64(4)  # few junctions have more roads out
_UNREACHED = np.uint32(2**32 - 1)
_RING = 0.8  # a block of this times the root of the vertices is about one ring of a planar network
# In vertices: of the last destination's position, with room for the noise to reorder them.
_BALL_FACTOR, _BALL_MARGIN = 1.5, 12


class Layout(NamedTuple):
    position: Array  # of each vertex
    first_slot: Array  # of each position
    tail: Array  # of each slot, as a position
    head: Array
    arc: Array


def empty_layout(vertex_count: int, arc_count: int) -> Layout:
    position, first_slot = np.empty((2, vertex_count + 2), np.uint32)
    return Layout(position, first_slot, *np.empty((3, arc_count + int(_USUAL_DEGREE)), np.uint32))


@subroutine
def first_ball(edges: Edges, order: Array, sinks: Array, position: Array) -> int:
    """How many vertices to search at first. A ball of most of them would save nothing."""
    _, first_in, tail, _ = edges
    for vertex in range(len(position)):
        position[vertex] = _UNREACHED
    for at in range(len(order) // 2):
        position[order[at]] = at
    furthest = np.uint32(0)
    for sink in sinks:
        nearest = position[sink]
        for arc in range(first_in[sink], first_in[sink + np.uint32(1)]):
            nearest = min(nearest, position[tail[arc]])
        if nearest == _UNREACHED:
            return len(order)
        furthest = max(furthest, nearest)
    return min(len(order), int(_BALL_FACTOR * furthest) + _BALL_MARGIN)


@inlined
def is_ball_enough(labels: Array, ball: int, ends: Array) -> Any:
    dearest = lanes.splat(0.0)
    for end in ends:
        dearest = lanes.maximum(dearest, lanes.load(labels, end))
    return not lanes.less(lanes.load(labels, ball), dearest)


@subroutine
def lay_out(edges: Edges, order: Array, sinks: Array, layout: Layout, ends: Array) -> int:
    """Returns the number of positions, and gives those of the `sinks` in `ends`.

    Position `len(order)` is outside the ball, and has the last slots.
    """
    first_out, first_in, tail, head = edges
    position, first_slot, slot_tail, slot_head, slot_arc = layout
    for vertex in range(len(position)):
        position[vertex] = _UNREACHED
    slot = np.uint64(0)
    for at in range(len(order)):
        vertex = order[at]
        position[vertex], first_slot[at] = at, slot
        first = np.uint64(first_out[vertex])
        degree = first_out[vertex + np.uint32(1)] - first
        for offset in range(_USUAL_DEGREE):  # writing too many is cheaper than a branch
            slot_tail[slot + offset], slot_arc[slot + offset] = at, first + offset
        for offset in range(_USUAL_DEGREE, degree):
            slot_tail[slot + offset], slot_arc[slot + offset] = at, first + offset
        slot += degree
    outside = np.uint32(len(order))
    for each in range(slot):
        slot_head[each] = min(outside, position[head[slot_arc[each]]])

    first_slot[outside], count = slot, len(order) + 1
    for pair, sink in enumerate(sinks):
        if position[sink] == _UNREACHED:
            position[sink] = count
            for arc in range(first_in[sink], first_in[sink + np.uint32(1)]):
                slot_tail[slot], slot_head[slot], slot_arc[slot] = position[tail[arc]], count, arc
                slot += np.uint64(position[tail[arc]] != _UNREACHED)
            count += 1
        ends[pair] = position[sink]
    first_slot[len(order) + 1] = slot
    return count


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


@inlined
def _relax(labels: Array, tail: Any, head: Any, cost: Any) -> Any:
    """Returns the mask of the lanes that improved."""
    candidate, best = lanes.add(lanes.load(labels, tail), cost), lanes.load(labels, head)
    lanes.store(labels, head, lanes.minimum(candidate, best))
    return lanes.less(candidate, best)


@subroutine
def search(
    layout: Layout, reached: int, costs: Array, labels: Array, scratch: Array, log: Array
) -> Any:
    """Fill the labels and the log. Returns the log's length, or -1 if it has too little room."""
    _, first_slot, slot_tail, slot_head, slot_arc = layout
    count = np.uint64(reached)
    block = np.uint64(_RING * np.sqrt(reached) + 1)
    queue, seen = scratch[0], scratch[1]
    for at in range(len(labels)):
        lanes.store(labels, at, lanes.splat(np.inf))
        seen[at] = 0
    lanes.store(labels, 0, lanes.splat(0.0))

    frontier = logged = queued = np.uint64(0)
    this_round = np.uint32(0)
    while frontier <= count:
        if logged + np.uint64(len(slot_arc)) + _USUAL_DEGREE >= np.uint64(len(log)):
            return -1
        this_round = np.uint32(this_round + 1)
        start = logged
        end = _list_queued(first_slot, queue[:queued], seen, this_round, log, start)
        # A long queue holds the frontier back, or it would spread labels that are about to change.
        scanned, frontier = frontier, min(count, frontier + block - min(block, queued + queued))
        if scanned == count and not queued:
            frontier += _ONE

        for entry in range(start, end):
            slot = log[entry]
            cost = lanes.load(costs, slot_arc[slot])
            mask = _relax(labels, slot_tail[slot], slot_head[slot], cost)
            log[entry] = (slot << MASK_BITS) | mask
        for slot in range(np.uint64(first_slot[scanned]), np.uint64(first_slot[frontier])):
            cost = lanes.load(costs, slot_arc[slot])
            mask = _relax(labels, slot_tail[slot], slot_head[slot], cost)
            log[end] = (slot << MASK_BITS) | mask
            end += _ONE

        for entry in range(start, end):  # keep the improvements
            value = log[entry]
            log[logged] = value
            logged += np.uint64(value & MASK != 0)
        queued = np.uint64(0)
        for entry in range(start, logged):  # queue the heads that were scanned before
            improved = log[entry] >> MASK_BITS
            queue[queued] = slot_head[improved]
            queued += np.uint64(slot_head[improved] < max(np.uint64(slot_tail[improved]), scanned))
    return np.int64(logged)
