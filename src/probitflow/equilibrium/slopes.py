"""Runs the adjoint from a solved equilibrium, until the slopes that are wanted have small errors.

The steps' samples are averaged, and their errors estimated, just as the solver's loadings are. A
second adjoint, on the same noise, changes the costs twice as much. How far it ends from the first
counts as the bias that a finite change leaves.
"""

from collections.abc import Callable
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from probitflow.common.arrays import Floats
from probitflow.equilibrium.adjoint import Adjoint, Slopes
from probitflow.equilibrium.goal import GoalAt
from probitflow.equilibrium.iterate import Iterate, cold_start
from probitflow.equilibrium.problem import SIDE_STEP, Problem
from probitflow.equilibrium.solvers.averaging import is_review_due
from probitflow.equilibrium.steering import Steering
from probitflow.equilibrium.uncertainty.estimate import Estimate
from probitflow.equilibrium.uncertainty.trace import MOST_DISCARDED, Trace, estimate
from probitflow.loading.measures import NOT_KEPT, Measures

_PERTURBATIONS = (0.025, 0.05)  # at the first, bias and noise are alike after a few hundred steps
_FIRST_STEP = 4  # a longer step would lose the solved flows, and a shorter one slow y's start
_FIRST_NOISE = 2**21  # beyond the solver's own steps, and a time to arrange
_LEAST_STEPS = 64  # before that, errors are too rough to stop on
_LEAST_STEPS_FOR_ERRORS = 16  # half of them must hold three waves


class Averaged(NamedTuple):
    slopes: Estimate | None  # None if the run ended before their errors could be judged
    is_sharp: bool


def warm_iterate(problem: Problem, flows: Floats, delays: Floats, costs: Floats) -> Iterate:
    """The solver's state at these flows, queue `delays` by limit, and `costs` that set demand."""
    iterate, loader = cold_start(problem, problem.model.tolerance), problem.loader
    if problem.elastic:
        iterate.satisfaction = np.broadcast_to(costs, iterate.satisfaction.shape).copy()
    if iterate.queues is not None:
        iterate.queues.multipliers = delays.copy()
    link_costs = problem.link_costs(flows, delays)
    loader.arrange(link_costs)
    demand = problem.user_classes.trips(iterate.satisfaction)
    noise, blocks = problem.noise(SIDE_STEP, problem.least_draws), range(loader.block_count)
    by_block = np.array([loader.sample(link_costs, demand, noise, each).flows for each in blocks])
    iterate.flows = Steering.starting_at(by_block + (flows - by_block.sum(axis=0)) / len(blocks))
    iterate.steps = _FIRST_NOISE
    return iterate


def averaged_slopes(
    problem: Problem,
    goal: GoalAt,
    iterate: Iterate,
    wanted: Callable[[Slopes, Floats], Floats],
    is_sharp: Callable[[Estimate], bool],
) -> Averaged:
    """The mean of what is `wanted` of each step, once its noise `is_sharp` or the budget ends.

    `wanted` is also given that step's flows, so that their error reaches what depends on them.
    """
    adjoints = [Adjoint(problem, [goal], perturbation=each) for each in _PERTURBATIONS]
    runs = [(each, each.start(deepcopy(iterate))) for each in adjoints]
    monitor, trace, sharp = problem.monitor, Trace(iterate.trace.capacity), False

    def so_far() -> list[Estimate]:
        start, by_run = trace.start_after(MOST_DISCARDED), np.hsplit(trace.rows.flows, len(runs))
        return [estimate(rows, start) for rows in by_run]

    while not sharp and not monitor.exhausted():
        values = []
        for adjoint, state in runs:
            [slopes] = adjoint.step(state, _FIRST_STEP + trace.steps).slopes
            values.append(wanted(slopes, state.iterate.flows.flows))
        trace.add(Measures(np.concatenate(values), NOT_KEPT, NOT_KEPT), weight=1)
        monitor.iteration += 1
        sharp = trace.steps >= _LEAST_STEPS and is_review_due(trace) and is_sharp(so_far()[0])
    if trace.steps < _LEAST_STEPS_FOR_ERRORS:
        return Averaged(None, False)
    fine, coarse = so_far()
    return Averaged(fine.with_bias(coarse.mean - fine.mean), sharp)
