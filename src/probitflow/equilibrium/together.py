"""Solves several scenarios in lockstep on shared noise, so that their differences are sharp.

They take the same steps, blocks, draws and window. The deviations of their estimates therefore
belong together row by row, and the error of a difference is that of the rows' differences.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from probitflow.equilibrium.driver import Review, Solver, drive
from probitflow.equilibrium.iterate import Iterate, advance, split_when_settled
from probitflow.equilibrium.monitor import Monitor
from probitflow.equilibrium.problem import Problem
from probitflow.equilibrium.solution import Solution, Stop
from probitflow.equilibrium.solvers.averaging import SuccessiveAverages, is_review_due
from probitflow.equilibrium.uncertainty.today import with_error_of_today
from probitflow.equilibrium.uncertainty.trace import LEAST_DISCARDED, MOST_DISCARDED
from probitflow.loading.allocation import allocate_for_solver
from probitflow.loading.loader import Loader
from probitflow.loading.rounding import require_costs_in_range
from probitflow.loading.user_classes import UserClasses
from probitflow.parallel.engine import Engine

IsSharp = Callable[[Sequence[Solution]], bool]

# Of the draws, between two looks at the differences. Frequent looks would stop on a lucky one.
_GROWTH_BETWEEN_LOOKS = 1.5


def can_share_noise(scenarios: Sequence[UserClasses]) -> bool:
    """Only the default solver on the vector kernel can, and only with equal draws and blocks."""
    sizes = set()
    for model in (each.model for each in scenarios):
        solver = model.settings.solver
        is_nested = solver.limits == "nested" and len(model.limits) > 0
        if not model.is_random or solver.method != "auto" or is_nested:
            return False
        if solver.sampling != "stratified" or solver.residual_tolerance is not None:
            return False
        sizes.add((solver.draws, solver.cost_draws, solver.blocks))
    return len(sizes) == 1


def solve_together(
    scenarios: Sequence[UserClasses],
    seed: int,
    engine: Engine,
    monitors: Sequence[Monitor],
    is_sharp: IsSharp,
    budget: float,
) -> list[Solution]:
    """Until each has converged, and then until `is_sharp`, or `budget` times the draws so far."""
    allocation, solvers = allocate_for_solver(scenarios, budget), []
    for user_classes, monitor in zip(scenarios, monitors, strict=True):
        require_costs_in_range(user_classes)
        loader = Loader(user_classes, seed, engine, allocation=allocation)
        settings = user_classes.model.settings.solver
        problem = Problem(loader, monitor, settings.draws, settings.cost_draws)
        solvers.append(SuccessiveAverages(problem, user_classes.model.tolerance))
    together = _Together(solvers, is_sharp, budget)
    solved = zip(solvers, together.solutions(*drive(together)), strict=True)
    return [with_error_of_today(solver.problem, solution) for solver, solution in solved]


@dataclass
class _State:
    iterates: list[Iterate]
    reviews: list[Review]
    converged_at: int = 0  # the weight of the loadings when all had first converged
    next_look: float = 0.0
    sharp: list[Solution] | None = None


class _Together(Solver[_State]):
    def __init__(
        self, solvers: Sequence[SuccessiveAverages], is_sharp: IsSharp, budget: float
    ) -> None:
        # The driver keeps the first scenario's record.
        super().__init__(solvers[0].problem, solvers[0].tolerance)
        self._solvers, self._is_sharp, self._budget = solvers, is_sharp, budget

    def init(self) -> _State:
        return _State([solver.init() for solver in self._solvers], [])

    def step(self, state: _State) -> Review | Stop | None:
        others = [solver.problem.monitor for solver in self._solvers[1:]]
        for monitor in others:
            if monitor.iteration and (stop := monitor.exhausted()):
                return stop
            monitor.iteration += 1
        for solver, iterate in zip(self._solvers, state.iterates, strict=True):
            iterate.trace.add(*advance(solver.problem, iterate))
        split_when_settled([solver.problem for solver in self._solvers], state.iterates)
        if not is_review_due(state.iterates[0].trace):
            return None
        start = self._window(state)
        state.reviews = [
            solver.review(iterate, start, iterate.trace.flows(start).relative_error)
            for solver, iterate in zip(self._solvers, state.iterates, strict=True)
        ]
        for monitor, review in zip(others, state.reviews[1:], strict=True):
            monitor.report(review.residual, review.flow_error)
        converged = all(review.may_stop for review in state.reviews)
        # Beside an infeasible scenario the others only converge, as no difference can be sharp.
        has_ended = all(review.may_stop or review.infeasible for review in state.reviews)
        infeasible = has_ended and not converged
        may_stop = converged and self._is_done(state)
        return state.reviews[0]._replace(may_stop=may_stop, infeasible=infeasible)

    def solution(self, state: _State, stop: Stop) -> Solution:
        return self.solutions(state, stop)[0]

    def solutions(self, state: _State, stop: Stop, is_final: bool = True) -> list[Solution]:
        if state.sharp is not None:
            return state.sharp
        start, solutions = self._window(state), []
        for solver, iterate, review in zip(
            self._solvers, state.iterates, state.reviews, strict=True
        ):
            own_stop = Stop.TOLERANCE if review.may_stop else stop
            solutions.append(solver.solution_from(iterate, own_stop, start, is_final))
        return solutions

    def _window(self, state: _State) -> int:
        """Once all have converged, the start has been forgotten, and the window only grows."""
        trace = state.iterates[0].trace
        if state.converged_at:
            forgotten = MOST_DISCARDED * state.converged_at / trace.weight
            return trace.start_after(max(LEAST_DISCARDED, forgotten))
        return min(
            iterate.trace.best_window(solver.tolerance)[0]
            for solver, iterate in zip(self._solvers, state.iterates, strict=True)
        )

    def _is_done(self, state: _State) -> bool:
        weight = state.iterates[0].trace.weight
        if state.converged_at and weight >= self._budget * state.converged_at:
            return True
        if weight < state.next_look:
            return False
        solutions = self.solutions(state, Stop.TOLERANCE, is_final=False)
        if self._budget <= 1 or self._is_sharp(solutions):
            state.sharp = solutions
            return True
        state.converged_at = state.converged_at or weight
        state.next_look = _GROWTH_BETWEEN_LOOKS * weight
        return False
