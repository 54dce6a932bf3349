"""How a problem's solvers may answer the test queries: from the first time, or from a state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bench.measuring.evaluation import Evaluation
from methods.contract import Query
from problems.domain import Domain
from problems.problem import Problem, Solver, StateSolver
from problems.trajectories import Trajectories

Solve = Callable[[Sequence[Query]], np.ndarray]


@dataclass(frozen=True)
class FromParameters:
    """A setting that solves from the problem's own initial state."""

    solver: Solver
    remark: str = ""

    @property
    def label(self) -> str:
        return self.solver.label + self.remark

    @property
    def prepares(self) -> bool:
        return type(self.solver).prepare is not Solver.prepare

    def prepare(self, truth: Trajectories, where: Domain) -> Solve:
        ready = self.solver.prepare(truth.times, where)
        return lambda queries: ready.solve(_parameters(queries), truth.times, where)


@dataclass(frozen=True)
class FromState:
    """A setting that starts from the frame that the models are given."""

    solver: StateSolver

    prepares = True

    @property
    def label(self) -> str:
        return self.solver.label

    def prepare(self, truth: Trajectories, where: Domain) -> Solve:
        ready = self.solver.prepare_from(truth.domain, float(truth.times[0]), truth.times, where)
        return lambda queries: ready(_parameters(queries), np.stack([q.initial for q in queries]))


Entrant = FromParameters | FromState


def solver_can_answer(problem: Problem, evaluation: Evaluation) -> bool:
    """A solver that cannot start from an observed state would do more work than the models."""
    return isinstance(problem.solver(), StateSolver if evaluation.observed else Solver)


def default_entrant(problem: Problem, evaluation: Evaluation) -> Entrant:
    solver = problem.solver()
    assert solver is not None
    if evaluation.observed and isinstance(solver, StateSolver):
        return FromState(solver)
    return FromParameters(solver)


def families_of(problem: Problem, evaluation: Evaluation) -> Sequence[Sequence[Entrant]]:
    """In a forecast each family enters twice, if the runs follow from their parameters.

    A frame may be too coarse to continue accurately, and some solvers reach any time at one cost.
    """
    ladders = problem.ladders()
    if not evaluation.observed:
        return [[FromParameters(solver) for solver in family] for family in ladders]
    from_state = [
        [FromState(solver) for solver in family if isinstance(solver, StateSolver)]
        for family in ladders
    ]
    if evaluation.truth.free_starts:
        return from_state
    from_the_first_time = [
        [FromParameters(solver, ", from the first time") for solver in family] for family in ladders
    ]
    return [*from_state, *from_the_first_time]


def _parameters(queries: Sequence[Query]) -> np.ndarray:
    return np.array([query.parameters for query in queries])
