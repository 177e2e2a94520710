"""The default solver: flow averaging with fresh noise, stopped on the estimated flow error.

    v <- v + 2 / (n + 2) (psi(t(v)) - v)

The iterate v only steers. The answer is the mean of the recent loadings (see `trace`), which
conserves trips exactly and is closer to the equilibrium than v is.
"""

import numpy as np

from probitflow.equilibrium.estimate import Estimate
from probitflow.equilibrium.solution import Monitor, Solution, Stop
from probitflow.equilibrium.trace import LEAST_BLOCKS, Trace
from probitflow.loading.lanes import LANES
from probitflow.loading.loader import Loader
from probitflow.model.arrays import Floats, relative_norm
from probitflow.model.demand import Fixed

_FLOW_GAIN = 2.0
# Costs are averaged only so that their noise does not bias demand. A short memory keeps
# demand from lagging behind congestion.
_COST_GAIN = 8.0
# With less work than this, in arcs, a step would be mostly Python.
_LEAST_STEP_WORK = 16_000
_CHEAP_WORK = 2_000_000
_STEPS_BEFORE_GROWTH = 3  # in merges of the trace: batches start to grow after 256 steps


def solve(loader: Loader, monitor: Monitor) -> Solution:
    model, most = loader.model, loader.trips.amount
    elastic = not isinstance(model.demand, Fixed)
    least_batches = min(64, max(1, _LEAST_STEP_WORK // loader.batch_work))
    flows = np.zeros(model.network.link_count)
    costs = np.zeros(len(most))
    if elastic:
        costs = loader.sample(model.delay.times(flows), most, -1, least_batches).costs
        monitor.count_loading(least_batches * LANES)

    least_steps = _least_steps(loader, monitor.settings.tolerance)
    trace, done, stop = Trace(), 0, None
    while stop is None:
        step = monitor.iteration
        times = model.delay.times(flows)
        if step & (step - 1) == 0:
            loader.arrange(times)
        # Steps and their batches both grow, so that neither stiffness nor overhead limits us.
        weight = 2 ** (max(0, trace.merges - _STEPS_BEFORE_GROWTH + 1) // 2)
        demand = model.demand.trips(most, costs)
        sample = loader.sample(times, demand, step, weight * least_batches)
        monitor.count_loading(weight * least_batches * LANES)
        monitor.iteration += 1

        change = sample.flows - flows
        flows = flows + _FLOW_GAIN * weight / (done + _FLOW_GAIN * weight) * change
        costs = costs + _COST_GAIN * weight / (done + _COST_GAIN * weight) * (sample.costs - costs)
        done += weight
        measures = {"flows": sample.flows, "costs": sample.costs, "times": times}
        ends_block = trace.add(measures | ({"demand": demand} if elastic else {}), weight)
        stop = monitor.exhausted()
        if ends_block or stop:
            start, error = trace.best_window("flows")
            monitor.report(relative_norm(change, flows), error)
            if monitor.iteration >= least_steps and error <= monitor.settings.tolerance:
                stop = Stop.TOLERANCE
    estimates = {"demand": Estimate.exact(most)} | trace.estimates(start)
    bias = _cost_bias(loader, monitor, estimates, least_batches)
    estimates["costs"] = estimates["costs"].with_bias(bias)
    if elastic:
        implied = model.demand.trips(most, np.maximum(0.0, estimates["costs"].mean + bias))
        estimates["demand"] = estimates["demand"].with_bias(implied - estimates["demand"].mean)
    return Solution(estimates, stop, tuple(monitor.history))


def _least_steps(loader: Loader, tolerance: float) -> int:
    """Errors are hardest to judge while the start still shows, so outlast it where it is cheap."""
    return max(LEAST_BLOCKS, min(int(6 / tolerance**0.5), _CHEAP_WORK // loader.batch_work))


def _cost_bias(
    loader: Loader, monitor: Monitor, estimates: dict[str, Estimate], batches: int
) -> Floats:
    """Costs were sampled at the iterates' times. How far are they from those at the answer's?"""
    answer, sampled = loader.model.delay.times(estimates["flows"].mean), estimates["times"].mean
    costs = []
    for times in (answer, sampled):
        costs.append(loader.sample(times, loader.trips.amount, -1, batches).costs)
        monitor.count_loading(batches * LANES)
    return costs[0] - costs[1]
