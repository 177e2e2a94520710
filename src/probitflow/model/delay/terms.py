"""Link times as the free-flow time plus a sum of terms.

    t(v) = t0 + sum over terms of f(M v)
    dt/dv = sum over terms of diag(f'(M v)) M

The sparse mixing matrix M says whose flows a link feels, and the curve f turns that load into
delay. So a delay function gives only f and f', and every derivative follows by the chain rule.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from probitflow.common.arrays import Floats, Ints
from probitflow.model.delay.interface import require_valid_times
from probitflow.model.network import Network


class Curve(Protocol):
    def value(self, load: Floats) -> Floats:
        """The delay on top of the free-flow time, in the network's time unit."""
        ...

    def slope(self, load: Floats) -> Floats:
        """The derivative of `value` in the load."""
        ...


@dataclass(frozen=True)
class Term:
    """Row i of `mixing` gives a load, which the curve turns into delay on `links[i]`."""

    links: Ints
    mixing: sparse.csr_array
    curve: Curve
    over_own_capacity: bool = False  # whether row i is divided by the capacity of `links[i]`
    # The part of `mixing` in which each flow is divided by the capacity of the link that it is on.
    over_capacities: sparse.csr_array | None = None


class SumOfTerms:
    def __init__(self, network: Network, terms: list[Term]) -> None:
        self._network = network
        self._terms = [term for term in terms if len(term.links)]
        # The weight of each link's own flow in its load.
        self._own_weights = [
            term.mixing[np.arange(len(term.links)), term.links] for term in self._terms
        ]
        # On a small network, SciPy takes far longer to transpose than to multiply.
        self._transposed_mixings = [term.mixing.T for term in self._terms]

    def times(self, flows: Floats) -> Floats:
        times = self._network.free_flow_time.copy()
        with np.errstate(over="ignore", invalid="ignore"):  # reported below, with the links' ids
            for term in self._terms:
                delays = term.curve.value(term.mixing @ flows)
                times += np.bincount(term.links, delays, len(times))
        require_valid_times(times, self._network.link_ids, "Check their capacity, b and power.")
        return times

    def own_slopes(self, flows: Floats) -> Floats:
        slopes = np.zeros(len(flows))
        for term, own_weight in zip(self._terms, self._own_weights, strict=True):
            slopes_in_load = term.curve.slope(term.mixing @ flows)
            slopes += np.bincount(term.links, own_weight * slopes_in_load, len(flows))
        return slopes

    def external_costs(self, flows: Floats, vehicles: Floats) -> Floats:
        costs = np.zeros(len(flows))
        for term, transposed in zip(self._terms, self._transposed_mixings, strict=True):
            slopes_in_load = term.curve.slope(term.mixing @ flows)
            costs += transposed @ (vehicles[term.links] * slopes_in_load)
        return costs

    def capacity_slopes(self, flows: Floats, weights: Floats) -> Floats:
        slopes = np.zeros(len(flows))
        for term in self._terms:
            load = term.mixing @ flows
            per_load = weights[term.links] * term.curve.slope(load)
            if term.over_own_capacity:
                slopes -= np.bincount(term.links, per_load * load, len(flows))
            if term.over_capacities is not None:
                slopes -= (per_load @ term.over_capacities) * flows
        return np.divide(slopes, self._network.capacity, out=slopes, where=slopes != 0)
