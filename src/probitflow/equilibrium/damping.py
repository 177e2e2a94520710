"""Calms the few links whose costs swing up and down from step to step.

A large zone with two ways out can swap between them long after all else has settled. Blocks do not
help, as the zone is in one of them. The cost of such a link therefore feels only a share of each
move at once, and the rest over the next few steps. The flows themselves move as ever: a shorter
step on some links would break their balance at the nodes, and leave an error that is steady, and
so goes unseen.
"""

from dataclasses import dataclass

import numpy as np

from probitflow.common.arrays import Floats
from probitflow.equilibrium.saved import Saved

_RELEASE = 0.25  # the share of the held flow that is felt in each step
_WIDE_SWING = 0.4  # in perception errors; drivers answer a narrower one in proportion
_MOST_TIGHTENING, _EASING = 0.45, 1.05  # of a link's prompt share, in one step
_LEAST_PROMPT_SHARE = _RELEASE  # with less, what is felt late would set off wider swings


@dataclass
class Damping:
    """All are by link."""

    held: Floats  # flow that the costs do not feel yet
    prompt_share: Floats  # of a move, which they feel at once
    costs: Floats  # at the start of the latest step
    rise: Floats  # of those over the step before, in perception errors

    @classmethod
    def at_rest(cls, costs: Floats) -> "Damping":
        return cls(np.zeros(len(costs)), np.ones(len(costs)), costs, np.zeros(len(costs)))

    def felt(self, flows: Floats) -> Floats:
        return np.maximum(flows - self.held, 0.0)

    def hold_back(self, move: Floats, block_count: int) -> None:
        """After one block has moved."""
        kept = (1 - _RELEASE) ** (1 / block_count)
        self.held = kept * self.held + (1 - self.prompt_share) * move

    def watch(self, costs: Floats, perception_errors: Floats) -> None:
        """Once a step. The rule has no jumps, which would part scenarios on shared noise."""
        rise = (costs - self.costs) / perception_errors
        squared_swing = np.maximum(0.0, -rise * self.rise)
        wideness = squared_swing / (squared_swing + _WIDE_SWING**2)
        tightened = self.prompt_share / (1 + _MOST_TIGHTENING * wideness)
        self.prompt_share = np.clip(_EASING * tightened, _LEAST_PROMPT_SHARE, 1.0)
        self.costs, self.rise = costs, rise

    def save(self) -> Saved:
        return dict(vars(self))
