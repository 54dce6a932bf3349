"""Solvers whose work falls in two stages: what all parameter values share, and the rest."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from problems.device import current_device, on_every_core
from problems.domain import Domain
from problems.errors import InputError
from problems.problem import Solver

Answer = Callable[[np.ndarray], np.ndarray]  # from parameters (m, p) to values (m, k, n, c)


class StagedSolver(Solver):
    """Define `label` and `stage`, and get `solve` and `prepare`."""

    @abstractmethod
    def stage(self, times: np.ndarray, where: Domain) -> Answer:
        """Finish all work that does not depend on the parameters.

        Args:
            times: The increasing times to answer at (k,).
            where: The n points to answer at.

        Returns:
            The function that does the rest: from parameters (m, p) to values (m, k, n, c).
            Several threads may call it at once.
        """

    def solve(self, parameters: np.ndarray, times: np.ndarray, where: Domain) -> np.ndarray:
        return self.stage(times, where)(parameters)

    def prepare(self, times: np.ndarray, where: Domain) -> Solver:
        return _Prepared(self, np.array(times), where, self.stage(times, where))


def run_by_run(
    solve_one: Callable[..., np.ndarray], shape: tuple[int, int, int], dtype: str
) -> Callable[..., np.ndarray]:
    """Answer a batch by single solves, on every core.

    Each goes from a run's parameters (p,), and its state if the batch has states, to `shape`.
    """

    def answer(parameters: np.ndarray, *states: np.ndarray) -> np.ndarray:
        runs = list(zip(parameters, *states, strict=True))
        if len(runs) == 1:
            return solve_one(*runs[0])[None]
        values = np.empty((len(parameters), *shape), dtype)

        def fill(run: int) -> None:
            values[run] = solve_one(*runs[run])

        on_every_core(fill, range(len(parameters)))
        return values

    return answer


def together_or_apart(
    together: Callable[..., np.ndarray], shape: tuple[int, int, int], dtype: str
) -> Callable[..., np.ndarray]:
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


@dataclass(frozen=True, eq=False)
class _Prepared(Solver):
    solver: Solver
    times: np.ndarray
    where: Domain
    answer: Answer

    @property
    def label(self) -> str:
        return self.solver.label

    def solve(self, parameters: np.ndarray, times: np.ndarray, where: Domain) -> np.ndarray:
        if self._serves(times, where):
            return self.answer(parameters)
        return self.solver.solve(parameters, times, where)

    def prepare(self, times: np.ndarray, where: Domain) -> Solver:
        return self if self._serves(times, where) else self.solver.prepare(times, where)

    def _serves(self, times: np.ndarray, where: Domain) -> bool:
        return self.where.same_points(where) and np.array_equal(self.times, times)
