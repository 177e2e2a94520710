"""Evidence that a run's costs and flows agree, without which a steady mean proves nothing.

Loadings y_k that swap between routes as the times t_k swing pay less than their mean flows would at
the mean times. That saving, -Cov(y_k, t_k) over all links, vanishes at the equilibrium.
"""

import numpy as np

from probitflow.common.arrays import Floats, dot, norm
from probitflow.equilibrium.uncertainty.estimate import DRIFT
from probitflow.equilibrium.uncertainty.trace import Trace, estimate
from probitflow.model.model import Model

# Of the trips' perception errors: times then swing so little that loadings answer in proportion.
_SETTLED_SAVING = 0.01
_SETTLED_DRIFT = 1.5  # of the times' noise; with no drift at all, the ratio is about 0.6
# Of the time spent. Where nobody has a choice of route there is next to no noise to compare with.
_UNSEEN_DRIFT = 1e-7  # a loading, in single precision, cannot tell such times apart


def saving(vehicles: Floats, times: Floats, time_spent: Floats) -> float:
    """From the means of each over the window."""
    return dot(vehicles, times) - float(time_spent[0])


def _window_means(trace: Trace, start: int) -> tuple[Floats, Floats, Floats]:
    rows = trace.rows
    assert rows.link_times is not None
    assert rows.time_spent is not None
    vehicles, times, spent = (
        each[start:].mean(axis=0, dtype=np.float64)
        for each in (rows.vehicles, rows.link_times, rows.time_spent)
    )
    return vehicles, times, spent


def relative_saving(trace: Trace, start: int) -> float:
    """As a share of all the time spent. It is the stochastic twin of the relative gap."""
    vehicles, times, spent = _window_means(trace, start)
    return saving(vehicles, times, spent) / max(float(spent[0]), 1e-300)


def loadings_agree(
    vehicles: Floats, times: Floats, time_spent: Floats, model: Model, trips: float
) -> bool:
    """Whether the saving is slight beside the perception errors. From the means of a window."""
    variance = min(each.variance for each in model.classes)
    misjudged = np.sqrt(variance * trips * dot(vehicles, model.network.free_flow_time))
    return not (variance and saving(vehicles, times, time_spent) > _SETTLED_SAVING * misjudged)


def has_settled(trace: Trace, start: int, model: Model, trips: float) -> bool:
    """Whether nothing but sampling noise is left in the window."""
    vehicles, times, spent = _window_means(trace, start)
    if not loadings_agree(vehicles, times, spent, model, trips):
        return False
    assert trace.rows.link_times is not None
    spending = estimate(trace.rows.link_times, start).scaled(vehicles)
    allowed = max(_SETTLED_DRIFT * norm(spending.noise), _UNSEEN_DRIFT * float(spent[0]))
    return norm(spending.deviations[DRIFT]) <= allowed
