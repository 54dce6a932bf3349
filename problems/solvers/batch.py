"""Solvers that `prepare` a function of a batch of runs, and ways to share a batch out."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import TypeVar

import numpy as np

from problems.device import current_device, on_every_core
from problems.domain import Domain
from problems.errors import InputError
from problems.problem import Answer, Solver, StateSolver, input_keyword
from problems.signals import Signal
from problems.solvers.resample import state_resampler

AnySolver = TypeVar("AnySolver", bound=Solver)


@dataclass(frozen=True, eq=False)
class PreparedSolver(Solver):
    """A function of the parameters (m, p), which is also a solver for any times and points."""

    solver: Solver
    times: np.ndarray
    where: Domain
    answer: Answer

    def __call__(self, parameters: np.ndarray, inputs: Sequence[Signal] = ()) -> np.ndarray:
        return self.answer(parameters, **input_keyword(inputs))

    @property
    def label(self) -> str:
        return self.solver.label

    def solve(
        self,
        parameters: np.ndarray,
        times: np.ndarray,
        where: Domain,
        inputs: Sequence[Signal] = (),
    ) -> np.ndarray:
        if self.where.same_points(where) and np.array_equal(self.times, times):
            return self(parameters, inputs)
        return self.solver.solve(parameters, times, where, **input_keyword(inputs))

    def prepare(self, times: np.ndarray, where: Domain) -> Solver:
        return self.solver.prepare(times, where)


def as_solver(
    prepare: Callable[[AnySolver, np.ndarray, Domain], Answer],
) -> Callable[[AnySolver, np.ndarray, Domain], PreparedSolver]:
    """Decorate a `prepare` that returns a function, so that the function is a Solver too."""

    @wraps(prepare)
    def wrapped(self: AnySolver, times: np.ndarray, where: Domain) -> PreparedSolver:
        return PreparedSolver(self, np.array(times), where, prepare(self, times, where))

    return wrapped


class BatchSolver(Solver):
    """Define `label`, and `prepare` under `@as_solver`. Threads may share the function it gives.

    If the problem has inputs, that function gets a Signal for each run as the keyword `inputs`.
    """

    @abstractmethod
    def prepare(self, times: np.ndarray, where: Domain) -> PreparedSolver: ...

    def solve(
        self,
        parameters: np.ndarray,
        times: np.ndarray,
        where: Domain,
        inputs: Sequence[Signal] = (),
    ) -> np.ndarray:
        return self.prepare(times, where)(parameters, inputs)


class MarchingSolver(BatchSolver, StateSolver):
    """Steps in time on a grid, from the problem's initial state or from a given one."""

    dtype: str

    @property
    @abstractmethod
    def grid(self) -> Domain: ...

    @property
    def first_time(self) -> float:
        return 0.0

    @abstractmethod
    def march(self, gaps: np.ndarray, where: Domain) -> Answer:
        """Prepare to answer after each of these spans of time. States come as (m, c, *shape)."""

    @as_solver
    def prepare(self, times: np.ndarray, where: Domain) -> Answer:
        return self.march(gaps_after(self.first_time, times), where)

    def prepare_from(self, given: Domain, start: float, times: np.ndarray, where: Domain) -> Answer:
        answer = self.march(gaps_after(start, times), where)
        to_grid = state_resampler(given, self.grid, self.dtype)
        return lambda parameters, states: answer(parameters, to_grid(states))


def check_resolution(resolution: int, least: int, most: int, unit: str) -> None:
    if not least <= resolution <= most:
        raise InputError(
            f"resolution {resolution} is out of range; choose from {least} to {most} {unit}"
        )


def run_by_run(solve_one: Answer, shape: tuple[int, int, int], dtype: str) -> Answer:
    """Answer a batch by single solves, on every core.

    Each goes to `shape` from a run's parameters (p,), then its signal if the batch has signals, and
    then its state if it has states.
    """

    def answer(
        parameters: np.ndarray, *states: np.ndarray, inputs: Sequence[Signal] = ()
    ) -> np.ndarray:
        runs = list(zip(parameters, *[inputs] * bool(inputs), *states, strict=True))
        if len(runs) == 1:
            return solve_one(*runs[0])[None]
        values = np.empty((len(parameters), *shape), dtype)

        def fill(run: int) -> None:
            values[run] = solve_one(*runs[run])

        on_every_core(fill, range(len(parameters)))
        return values

    return answer


def together_or_apart(together: Answer, shape: tuple[int, int, int], dtype: str) -> Answer:
    """A GPU takes a batch in one array. On a CPU, single solves stay in each core's cache."""
    apart = run_by_run(lambda *run: together(*(each[None] for each in run))[0], shape, dtype)
    return lambda *batch: together(*batch) if on_gpu() else apart(*batch)


def gaps_after(start: float, times: np.ndarray) -> np.ndarray:
    """The time from the start to the first of `times`, and from each to the next."""
    gaps = np.diff(times, prepend=start)
    if (gaps < 0).any():
        raise InputError(f"times must increase from {start:g}")
    return gaps


def on_gpu() -> bool:
    return current_device().kind == "gpu"
