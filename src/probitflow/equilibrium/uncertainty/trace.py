"""Turns a solver's successive loadings y_k into estimates with honest errors.

The answer is the plain mean of the N loadings in a window that ends at the present. They are not
independent, since congestion corrects each one's error in the next, so their variance would
overstate the error several times. Instead, the window is multiplied by its slowest waves:

    contrast = sqrt(2) / N  sum over k of y_k sin(2 pi j k / N), and likewise cos, for j = 1, 2, 3

These cancel the true value, and vary as much as the mean does both where congestion corrects
nothing and where it corrects everything. The drift is the bias that is left of a start that fades
like 1 / n^2, going by how far the loadings before the window were from it. docs/method.md has the
measured coverage.
"""

from dataclasses import dataclass, replace
from functools import cache
from math import ceil, floor, log2

import numpy as np

from probitflow.common.arrays import Array, Floats
from probitflow.equilibrium.saved import Saved, section, under
from probitflow.equilibrium.uncertainty.estimate import CONTRASTS, DEVIATIONS, DRIFT, Estimate
from probitflow.loading.measures import Measures, from_named

# The waves are smooth only over many spans, so a trace keeps as many as memory allows.
FEWEST_SPANS, _MOST_SPANS = 32, 512
_SPANS_TIMES_WORK = 4_000_000  # a network's work in arcs bounds the size of its measures
MOST_DISCARDED, LEAST_DISCARDED = 0.5, 0.2
_DISCARDED_SHARES = (MOST_DISCARDED, 0.35, LEAST_DISCARDED)
_LARGE = 100_000  # longer arrays are kept in single precision
_PIECE = 4096  # columns that are worked on at once, which keeps them in the cache


def spans_for(tree_work: int) -> int:
    affordable = 2 ** floor(log2(_SPANS_TIMES_WORK / tree_work))
    return int(np.clip(affordable, FEWEST_SPANS, _MOST_SPANS))


@dataclass
class Trace:
    """Means of the measures over spans of equal weight. When it is full, spans merge in pairs."""

    capacity: int
    spans: Measures[Array] | None = None  # each measure has a row for each span
    weight: int = 0  # of all loadings
    steps: int = 0
    latest_flows: Floats | None = None

    @property
    def span_weight(self) -> int:
        return int(2 ** (self.weight // self.capacity).bit_length())

    @property
    def count(self) -> int:
        """Of whole spans."""
        return self.weight // self.span_weight

    @property
    def rows(self) -> Measures[Array]:
        assert self.spans is not None
        count = self.count
        return self.spans.map(lambda rows: rows[:count])

    def add(self, measures: Measures[Floats], weight: int) -> None:
        """Record a loading, whose weight must divide a span's."""
        if self.spans is None:
            self.spans = measures.map(self._empty_rows)
        row, share = self.count, weight / self.span_weight
        is_new = self.weight % self.span_weight == 0

        def record(rows: Array, values: Floats) -> None:
            if is_new:
                np.multiply(share, values, out=rows[row])
            else:
                rows[row] += share * values

        self.spans.map(record, measures)
        was = self.span_weight
        self.weight, self.steps = self.weight + weight, self.steps + 1
        self.latest_flows = measures.flows
        if self.span_weight > was:
            self.spans.map(_merge_in_pairs)

    def _empty_rows(self, values: Array) -> Array:
        size = values.shape[-1]
        return np.empty((self.capacity, size), np.float32 if size > _LARGE else np.float64)

    def save(self) -> Saved:
        assert self.spans is not None
        assert self.latest_flows is not None
        begun = ceil(self.weight / self.span_weight)
        saved = {"sizes": np.array([self.capacity, self.weight, self.steps])}
        saved["latest"] = self.latest_flows
        return saved | under("spans", self.spans.map(lambda rows: rows[:begun]).named())

    @classmethod
    def restored(cls, saved: Saved) -> "Trace":
        capacity, weight, steps = saved["sizes"].tolist()
        trace = cls(capacity, None, weight, steps, saved["latest"])

        def with_room(stored: Array) -> Array:
            rows = trace._empty_rows(stored)
            rows[: len(stored)] = stored
            return rows

        trace.spans = from_named(section("spans", saved)).map(with_room)
        return trace

    def start_after(self, discarded_share: float) -> int:
        """The first span of a window."""
        return min(ceil(discarded_share * self.count), self.count // 2)

    def best_window(self, tolerance: float) -> tuple[int, float]:
        """The first span of the window for the answer, and the flows' error in it.

        It is the shortest that meets the tolerance, since the start shows least there, or else the
        one with the least error.
        """
        errors = {}
        for start in dict.fromkeys(map(self.start_after, _DISCARDED_SHARES)):
            errors[start] = self.flows(start).relative_error
            if errors[start] <= tolerance:
                break
        return min(errors.items(), key=lambda item: item[1])

    def flows(self, start: int) -> Estimate:
        """Their drift is left to the contrasts, as congestion soon ends it.

        Loadings that swap between routes in step would cancel in every contrast. Their mean is
        only known to one swap in the window, which counts as its bias.
        """
        assert self.latest_flows is not None
        assert self.spans is not None
        flows = estimate(self.spans.flows[: self.count], start, drift_weight=0.0)
        steps_in_window = max(1.0, self.steps * (1 - start / self.count))
        return flows.with_bias(2 * (self.latest_flows - flows.mean) / steps_in_window)

    def estimates(self, start: int, drift_weight: float, release: bool) -> Measures[Estimate]:
        """`release` empties the trace as it goes, since a region's pairs fill most of memory."""
        flows, rows = self.flows(start), self.rows.named()
        if release:
            self.spans = None
        found = {name: estimate(rows.pop(name), start, drift_weight) for name in list(rows)}
        return replace(from_named(found), flows=flows)


def estimate(rows: Array, start: int, drift_weight: float = 1.0) -> Estimate:
    """From the rows of one measure. The window runs from `start` to the end."""
    count, size = rows.shape
    mean, deviations = np.empty(size), np.zeros((DEVIATIONS, size), rows.dtype)
    early = start // 2
    for first in range(0, size, _PIECE):
        piece = slice(first, first + _PIECE)
        values = rows[start:, piece].astype(np.float64)
        mean[piece] = values.mean(axis=0)
        if len(values) > 1:
            values -= mean[piece]
        deviations[:CONTRASTS, piece] = np.einsum("ij,jk->ik", _waves(len(values)), values)
        if early and drift_weight:
            distance = rows[early:start, piece].mean(axis=0, dtype=np.float64) - mean[piece]
            deviations[DRIFT, piece] = drift_weight * distance / (count / early - 1)
    return Estimate(mean, deviations)


def _merge_in_pairs(rows: Array) -> None:
    for at in range(len(rows) // 2):  # one at a time, which needs no second copy of them all
        rows[at] = (rows[2 * at] + rows[2 * at + 1]) / 2


@cache
def _waves(count: int) -> Floats:
    """Rows that sum to zero, each as long as the weights of a plain mean of `count` values."""
    if count == 1:  # nothing is known of the error, so call it as large as the value
        return np.ones((CONTRASTS, 1))
    frequencies = 1 + np.arange(CONTRASTS // 2) % (count // 2)  # a short window repeats its few
    angles = 2 * np.pi * np.outer(frequencies, np.arange(count) + 0.5) / count
    waves = np.stack([np.sin(angles), np.cos(angles)], axis=1).reshape(CONTRASTS, count)
    return np.asarray(waves * np.sqrt(2) / count)
