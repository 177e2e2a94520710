"""The default solver: flow averaging with fresh noise, stopped on the estimated flow error.

    v <- v + 2 / (n + 2) (psi(t(v)) - v)

The iterate v only steers. The answer is the mean of the recent loadings (see `trace`), which
conserves trips exactly and is closer to the equilibrium than v is. Demand and queue delays move
in the same steps.
"""

import numpy as np

from probitflow.equilibrium.estimate import Estimate
from probitflow.equilibrium.problem import Problem
from probitflow.equilibrium.queues import Queues, blocking_links
from probitflow.equilibrium.solution import Solution, Stop
from probitflow.equilibrium.trace import LEAST_BLOCKS, Trace
from probitflow.model.arrays import Floats, relative_norm

_FLOW_GAIN = 2.0
# Costs are averaged only so that their noise does not bias demand. A short memory keeps
# demand from lagging behind congestion.
_COST_GAIN = 8.0
_QUEUE_GAIN = 2.0
_CHEAP_WORK = 2_000_000  # in arcs searched
_MERGES_BEFORE_GROWTH = 3  # loadings start to grow after 256 steps


class Averaging:
    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        self.flows = np.zeros(problem.model.network.link_count)
        self.costs = np.zeros(len(problem.most))
        self.trace = Trace()
        self.weight_so_far = 0
        self.queues: Queues | None = None
        self.blocking: tuple[int, ...] = ()

    def solve(self) -> Solution:
        problem, monitor = self.problem, self.problem.monitor
        self._start()
        stop = None
        while stop is None:
            residual, ends_block = self._step()
            stop = monitor.exhausted()
            if ends_block or stop:
                start, error = self.trace.best_window("flows")
                monitor.report(residual, error)
                limits_hold = self._review_limits(start)
                if limits_hold and monitor.iteration >= self._least_steps():
                    stop = monitor.met(residual, error, self.tolerance) or stop
                if stop and self.queues is not None:  # an overflow may be small, yet unavoidable
                    self._seek_proof(*self._flows_and_delays(start))
                stop = Stop.INFEASIBLE if self.blocking else stop
        estimates = {"demand": Estimate.exact(problem.most)} | self.trace.estimates(start)
        if self.queues is not None:
            full = self.queues.only_where_full(estimates["flows"].mean)
            estimates["delays"] = estimates["delays"].scaled(full)
        return Solution(self._with_cost_bias(estimates), stop, error, self.blocking)

    def _start(self) -> None:
        problem, limits = self.problem, self.problem.model.limits
        finds_delays = len(limits) > 0 and problem.given_delays is None
        if problem.elastic or finds_delays:
            times = problem.times(self.flows)
            problem.arrange(times)
            self.costs = problem.sample(times, problem.most, -1, problem.least_draws)["costs"]
        if finds_delays:
            trip_cost = float(np.average(self.costs, weights=problem.most))
            self.queues = Queues(limits, trip_cost, self.tolerance)

    def _step(self) -> tuple[float, bool]:
        """Load and move. Returns the residual, and whether a block of the trace is complete."""
        problem, step = self.problem, self.problem.monitor.iteration
        delays = None if self.queues is None else self.queues.delays(self.flows)
        times = problem.times(self.flows, delays)
        if step & (step - 1) == 0:
            problem.arrange(times)
        # Steps and their draws both grow, so that neither stiffness nor overhead limits us.
        growth = 0 if problem.draws else max(0, self.trace.merges - _MERGES_BEFORE_GROWTH + 1)
        weight = 2 ** (growth // 2)
        if problem.cost_draws:
            sample = problem.load(times, step, weight * problem.least_draws)
        else:
            demand = problem.model.demand.trips(problem.most, self.costs)
            sample = problem.sample(times, demand, step, weight * problem.least_draws)
        problem.monitor.iteration += 1

        def rate(gain: float) -> float:
            return float(gain * weight / (self.weight_so_far + gain * weight))

        change = sample["flows"] - self.flows
        residual = relative_norm(change, self.flows if step else change)
        self.flows = self.flows + rate(_FLOW_GAIN) * change
        sample["times"] = times
        if problem.elastic:
            self.costs = self.costs + rate(_COST_GAIN) * (sample["costs"] - self.costs)
        else:
            del sample["demand"]
        if self.queues is not None and delays is not None:
            sample["delays"] = delays
            self.queues.follow(self.flows, min(0.25, rate(_QUEUE_GAIN)))
        self.weight_so_far += weight
        return residual, self.trace.add(sample, weight)

    def _review_limits(self, start: int) -> bool:
        """Whether the window meets the limits. If not, push harder or prove that it cannot."""
        if self.queues is None:
            return True
        flows, delays = self._flows_and_delays(start)
        if self.queues.holds(flows, delays):
            return True
        if len(self.trace.blocks) in (LEAST_BLOCKS, LEAST_BLOCKS * 3 // 2):
            self.queues.stiffen(flows, delays)
            self._seek_proof(flows, delays)
        return False

    def _flows_and_delays(self, start: int) -> tuple[Floats, Floats]:
        return self.trace.estimate("flows", start).mean, self.trace.estimate("delays", start).mean

    def _seek_proof(self, flows: Floats, delays: Floats) -> None:
        self.blocking = self.blocking or blocking_links(self.problem.loader.routing, flows, delays)

    def _least_steps(self) -> int:
        """Errors are hardest to judge while the start still shows, so outlast it if cheap."""
        searches = self.problem.draws or 1
        cheap = _CHEAP_WORK // (self.problem.loader.routing.tree_work * searches)
        return max(LEAST_BLOCKS, min(int(6 / self.tolerance**0.5), cheap))

    def _with_cost_bias(self, estimates: dict[str, Estimate]) -> dict[str, Estimate]:
        """Costs were sampled at the iterates' times. How far off are those at the answer's?"""
        problem, costs, demand = self.problem, estimates["costs"], estimates["demand"]
        delays = estimates["delays"].mean if "delays" in estimates else None
        draws = problem.rounded(problem.cost_draws or problem.least_draws)
        at_answer, as_sampled = (
            problem.sample(times, problem.most, -1, draws)["costs"]
            for times in (
                problem.times(estimates["flows"].mean, delays),
                estimates.pop("times").mean,
            )
        )
        bias = at_answer - as_sampled
        implied = problem.model.demand.trips(problem.most, np.maximum(0.0, costs.mean + bias))
        return estimates | {
            "costs": costs.with_bias(bias),
            "demand": demand.with_bias(implied - demand.mean),
        }
