"""Social benefit, in time units."""

from probitflow.equilibrium.estimate import Estimate, derive
from probitflow.model.arrays import Floats
from probitflow.model.demand import DemandFunction


def consumer_surplus(demand: DemandFunction, most: Floats, costs: Estimate) -> Estimate:
    return derive(lambda cost: demand.surplus(most, cost).sum(), costs)
