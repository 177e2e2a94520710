"""The two maps that an equilibrium ties together: flows to times, and times to flows."""

from dataclasses import dataclass, replace
from math import ceil

from probitflow.equilibrium.solution import Monitor
from probitflow.loading.contract import Loader, Measures
from probitflow.model.arrays import Floats
from probitflow.model.demand import Fixed
from probitflow.model.model import Model

# With less work than this, in arcs, a loading would be mostly Python.
_LEAST_WORK = 16_000
_COST_STEPS = 2**40  # keeps the noise of a first stage apart from that of any second stage


@dataclass(frozen=True)
class Problem:
    loader: Loader
    monitor: Monitor
    draws: int | None = None  # of a loading, where they are not the solver's to choose
    cost_draws: int | None = None  # likewise, of the first stage
    fixed_delays: Floats | None = None  # queue delays that are given, and not to be found

    @property
    def model(self) -> Model:
        return self.loader.routing.model

    @property
    def most(self) -> Floats:
        return self.loader.routing.trips.amount

    @property
    def elastic(self) -> bool:
        return not isinstance(self.model.demand, Fixed)

    @property
    def least_draws(self) -> int:
        searches = min(64, max(1, _LEAST_WORK // self.loader.routing.tree_work))
        return self.rounded(self.draws or searches * self.loader.lanes)

    def rounded(self, draws: float) -> int:
        return ceil(draws / self.loader.lanes) * self.loader.lanes

    def inner(self, fixed_delays: Floats | None = None) -> "Problem":
        return replace(self, monitor=self.monitor.inner(), fixed_delays=fixed_delays)

    def times(self, flows: Floats, delays: Floats | None = None) -> Floats:
        """What drivers choose routes by: link times, with the queue delays."""
        times = self.model.delay.times(flows)
        delays = self.fixed_delays if delays is None else delays
        if delays is not None:
            times[self.model.limits.links] += delays
        return times

    def sample(self, times: Floats, demand: Floats, step: int, draws: int) -> Measures:
        self.monitor.count(1, draws)
        return self.loader.sample(times, demand, step, draws) | {"demand": demand}

    def load(self, times: Floats, step: int, draws: int) -> Measures:
        """psi(t) in two stages: costs give the demand, which is then loaded."""
        demand = self.most
        if self.elastic:
            cost_draws = self.rounded(self.cost_draws or draws / 4)
            self.monitor.count(0, cost_draws)
            costs = self.loader.sample(times, demand, step + _COST_STEPS, cost_draws)["costs"]
            demand = self.model.demand.trips(demand, costs)
        return self.sample(times, demand, step, draws)
