"""The default solver: successive averages with fresh noise, stopped on the estimated flow error.

    v <- v + a_n (psi(t(v)) - v)

It is Sheffi and Powell's method (thesis, 3.79), by blocks of origins (`iterate`), and with a step
that suits the congestion (`steering`). The flows v only steer. The answer is the mean of the recent
loadings (`uncertainty.trace`), which conserves trips exactly.
"""

from dataclasses import replace

import numpy as np

from probitflow.common.arrays import Floats
from probitflow.equilibrium.driver import ResumableSolver, Review
from probitflow.equilibrium.iterate import (
    Iterate,
    advance,
    cold_start,
    restored,
    split_when_settled,
)
from probitflow.equilibrium.queues import blocking_links
from probitflow.equilibrium.saved import Saved
from probitflow.equilibrium.solution import Solution, Stop
from probitflow.equilibrium.uncertainty.agreement import has_settled, relative_saving
from probitflow.equilibrium.uncertainty.estimate import Estimate
from probitflow.equilibrium.uncertainty.final_costs import at_final_costs
from probitflow.equilibrium.uncertainty.trace import MOST_DISCARDED, Trace
from probitflow.loading.measures import Measures

_LEAST_STEPS = 16  # half of them must hold three waves
_REVIEWS_PER_DOUBLING = 16  # of the draws so far, so a run goes at most 6% further than it must
_PENALTY_REVIEWS_PER_DOUBLING = 2  # the flows need time to answer a penalty
_LEAST_SMALL_STEPS = 64  # a small network's steps are cheap, and errors are hard to judge early
_SETTLING_STEPS = 2048  # that a small network may take to settle: about half a second
# The start fades faster than the drift assumes once a run has settled, and may fade slower before.
_SETTLED_DRIFT_WEIGHT, _UNSETTLED_DRIFT_WEIGHT = 1.0, 1.5
# A multiplier adds up the flows' noise, so a queue delay wanders more slowly than any contrast.
_DOUBT_OF_DELAYS = 1.5
_BURN_IN_SHARE = 3  # a short run discards one step in this many


class SuccessiveAverages(ResumableSolver[Iterate]):
    def init(self) -> Iterate:
        return cold_start(self.problem, self.tolerance)

    def save(self, state: Iterate) -> Saved:
        return state.save()

    def restore(self, saved: Saved) -> Iterate:
        return restored(self.problem, saved)

    def step(self, state: Iterate) -> Review | None:
        state.trace.add(*advance(self.problem, state))
        split_when_settled([self.problem], [state])
        if not is_review_due(state.trace):
            return None
        if state.trace.steps < self._least_steps:
            start = state.trace.start_after(MOST_DISCARDED)  # it cannot stop yet, so any will do
            return self.review(state, start, state.trace.flows(start).relative_error)
        return self.review(state, *state.trace.best_window(self.tolerance))

    def review(self, state: Iterate, start: int, error: float) -> Review:
        """Of the window from the span `start`, in which the flows have this error."""
        limits_hold = self._review_limits(state, start)
        may_stop = limits_hold and self._can_be_trusted(state, start, error)
        if may_stop:
            error = self._flow_error(state.trace, start)
        return Review(state.residual, error, may_stop, bool(state.blocking_links))

    def solution(self, state: Iterate, stop: Stop) -> Solution:
        start, _ = state.trace.best_window(self.tolerance)
        return self.solution_from(state, stop, start, is_final=True)

    def solution_from(self, state: Iterate, stop: Stop, start: int, is_final: bool) -> Solution:
        """From the window that begins at the span `start`. A final one uses the state up."""
        problem, error = self.problem, self._flow_error(state.trace, start)
        if is_final and problem.monitor.history[-1].iteration < state.steps:
            problem.monitor.report(state.residual, error)
        if state.queues is not None:  # an overflow may be small, yet unavoidable
            self._seek_proof(state, *_flows_and_delays(state, start))
            stop = Stop.INFEASIBLE if state.blocking_links else stop
        drift_weight = _SETTLED_DRIFT_WEIGHT if problem.is_small else _UNSETTLED_DRIFT_WEIGHT
        estimates = state.trace.estimates(start, drift_weight, release=is_final)
        if not problem.elastic:
            estimates = replace(estimates, demand=Estimate.exact(problem.potential_demand))
        if state.queues is not None and estimates.queue_delays is not None:
            full = state.queues.only_where_full(estimates.flows.mean)
            estimates = replace(estimates, queue_delays=estimates.queue_delays.scaled(full))
        estimates, total_cost_error = at_final_costs(problem, estimates)
        if (delays := estimates.queue_delays) is not None:
            widened = Estimate(delays.mean, _DOUBT_OF_DELAYS * delays.deviations)
            estimates = replace(estimates, queue_delays=widened)
        return Solution(
            estimates, stop, error, state.blocking_links, total_cost_error=total_cost_error
        )

    def short_run(self, state: Iterate, steps: int) -> Measures[Floats]:
        """The mean of a fixed number of steps, without its error, for comparing like with like."""
        burn_in, monitor = steps // _BURN_IN_SHARE, self.problem.monitor
        while burn_in and not monitor.exhausted():
            advance(self.problem, state)
            burn_in, steps = burn_in - 1, steps - 1
        (sums, _), count = advance(self.problem, state), 1
        while count < steps and not monitor.exhausted():
            sums, count = sums.map(np.add, advance(self.problem, state)[0]), count + 1
        return sums.map(lambda total: total / count)

    @property
    def _least_steps(self) -> int:
        return _LEAST_SMALL_STEPS if self.problem.is_small else _LEAST_STEPS

    def _flow_error(self, trace: Trace, start: int) -> float:
        flows = trace.flows(start)
        if self.problem.is_small and trace.steps >= _LEAST_SMALL_STEPS:
            return flows.settled_relative_error
        return flows.relative_error

    def _can_be_trusted(self, state: Iterate, start: int, error: float) -> bool:
        problem, trace = self.problem, state.trace
        if trace.steps < self._least_steps:
            return False
        if problem.monitor.settings.residual_tolerance is not None:
            return True  # the user's own test replaces ours
        if error > self.tolerance or relative_saving(trace, start) > self.tolerance:
            return False
        if not problem.is_small or trace.steps >= _SETTLING_STEPS:
            return True
        return has_settled(trace, start, problem.model, float(problem.potential_demand.sum()))

    def _review_limits(self, state: Iterate, start: int) -> bool:
        """Whether the window meets the limits. If not, push harder or prove that it cannot."""
        if state.queues is None:
            return True
        flows, delays = _flows_and_delays(state, start)
        if state.queues.holds(flows, delays):
            return True
        weight = state.trace.weight
        if weight >= _LEAST_STEPS and _is_due(weight, _PENALTY_REVIEWS_PER_DOUBLING):
            state.queues.raise_penalties(flows, delays)
            self._seek_proof(state, flows, delays)
        return False

    def _seek_proof(self, state: Iterate, flows: Floats, delays: Floats) -> None:
        if not state.blocking_links:
            state.blocking_links = blocking_links(self.problem.user_classes, flows, delays)


def is_review_due(trace: Trace) -> bool:
    return _is_due(trace.weight, _REVIEWS_PER_DOUBLING)


def _is_due(weight: int, per_doubling: int) -> bool:
    last_doubling = 1 << (weight.bit_length() - 1)
    return weight % max(1, last_doubling // per_doubling) == 0


def _flows_and_delays(state: Iterate, start: int) -> tuple[Floats, Floats]:
    rows = state.trace.rows
    assert rows.queue_delays is not None
    flows, delays = rows.flows[start:], rows.queue_delays[start:]
    return flows.mean(axis=0, dtype=np.float64), delays.mean(axis=0, dtype=np.float64)
