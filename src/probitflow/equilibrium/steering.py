"""The flows that set the link costs for the next loading, and the step that moves them.

At step n the flows v move towards the loading y by the step a = g / (n + g) in all. Taken at once,
that step overshoots on a congested link, and the loadings then swap between routes. So only the
share s that the congestion allows is taken at once, and the rest over the next 1 / s steps:

    u <- (1 - s) u + s a (y - v)
    v <- v + (1 - s) u + s a (y - v)

This is Nesterov's momentum. What a congested link feels, s a, may fall as fast as 1 / n^2, so any
congestion is soon met by a short enough step, while everything else still moves by the whole of a.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from probitflow.common.arrays import Floats
from probitflow.equilibrium.queues import Queues
from probitflow.equilibrium.saved import Saved
from probitflow.model.model import Model

# The start fades like 1 / n^g. Early on a large gain only makes the flows swing, and many blocks
# give a better start, which needs less. Later, a large gain leaves nothing of the start but noise.
_EARLY_GAIN, _EARLY_GAIN_OF_MANY_BLOCKS, _LATE_GAIN, _EARLY_STEPS = 2.0, 1.5, 4.0, 32
_LEAST_PROMPT_STEPS = 16  # s is at least this over n; with less, the flows would ring
_FLOW_STEP = 0.01  # relative, for the slope of a first-best toll


class StepSize(NamedTuple):
    whole: float  # a
    prompt_share: float  # s


def step_size(step: float, feedback: float, block_count: int) -> StepSize:
    """A block has its share of the `feedback`, since the costs answer before the next is loaded."""
    step = max(step, 1e-9)
    early_gain = (
        _EARLY_GAIN_OF_MANY_BLOCKS + (_EARLY_GAIN - _EARLY_GAIN_OF_MANY_BLOCKS) / block_count
    )
    gain = _LATE_GAIN + (early_gain - _LATE_GAIN) * min(1.0, _EARLY_STEPS / step)
    whole = gain / (step + gain)
    without_overshoot = block_count / max(whole * feedback, 1e-9)
    return StepSize(whole, min(1.0, max(_LEAST_PROMPT_STEPS / step, without_overshoot)))


def feedback(model: Model, flows: Floats, queues: Queues | None) -> float:
    """Roughly the most flow that a loading takes off a link for each unit that is added to it.

    That is the slope of its time, times its flow, over the perception error that parts its drivers.
    A first-best toll adds its own slope, which is four times the time's on a usual road.
    """
    errors = perception_errors(model)
    if errors is None:
        return np.inf
    slopes = model.delay.own_slopes(flows)
    if queues is not None:
        slopes[model.limits.links] += queues.penalty_slopes()
    rises = slopes * flows
    if model.settings.pricing.first_best:
        more, external = (1 + _FLOW_STEP) * flows, model.delay.external_costs
        rises += np.maximum(0.0, external(more, more) - external(flows, flows)) / _FLOW_STEP
    return float((rises / errors).max())


def perception_errors(model: Model) -> Floats | None:
    """By link, the error that parts its drivers between routes. None if some misjudge nothing."""
    variance = min(each.variance for each in model.classes)
    free = model.network.free_flow_time
    if not variance or not free.any():
        return None
    # A way round a short link is longer than that link.
    return np.asarray(np.sqrt(variance * np.maximum(free, free.mean())))


@dataclass
class Steering:
    """Each block of origins has its own row of flows, and moves only when it is loaded."""

    by_block: Floats
    momentum: Floats  # u, likewise
    total: Floats

    @classmethod
    def starting_at(cls, by_block: Floats) -> "Steering":
        return cls(by_block.copy(), np.zeros_like(by_block), by_block.sum(axis=0))

    @property
    def flows(self) -> Floats:
        """Momentum may carry a link that is emptying a little below zero."""
        return np.maximum(self.total, 0.0)

    def move(self, block: int, loading: Floats, size: StepSize) -> Floats:
        """Returns the change in the flows."""
        pull = size.prompt_share * size.whole * (loading - self.by_block[block])
        self.momentum[block] = (1 - size.prompt_share) * self.momentum[block] + pull
        change = (1 - size.prompt_share) * self.momentum[block] + pull
        self.by_block[block] += change
        self.total = self.total + change
        return np.asarray(change)

    def save(self) -> Saved:
        return dict(vars(self))
