"""A problem without parameters, whose runs start from random states."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from problems.errors import InputError
from problems.generated import FRESH_RUNS, GeneratedProblem, PlannedRun
from problems.problem import Solver, StateSolver
from problems.signals import Signal
from problems.split import Split, Value
from problems.trajectories import Trajectories, parameter_vector

CHECK_EVERY = 32  # runs, against a finer solver


class RandomStarts(GeneratedProblem):
    """Define `domain`, `draw`, and the solvers. A run's seed is its number: a label, no parameter.

    Attributes:
        train_runs: The number of training runs.
        test_runs: The number of test runs, which follow them.
        train_frames: How many of a run's frames the default split trains on; None for all.
        lead_in: The time for which a drawn state evolves before it becomes a first frame.
    """

    train_runs: ClassVar[int]
    test_runs: ClassVar[int]
    train_frames: ClassVar[int | None] = None
    lead_in: ClassVar[float] = 0.0

    parameter_ranges: ClassVar = {}
    concurrency = "threads"
    _required = ("times", "train_runs", "test_runs")

    @abstractmethod
    def draw(self, random: np.random.RandomState) -> np.ndarray:
        """A state (n, c). The legacy generator gives the same numbers in every release of NumPy."""

    @abstractmethod
    def dataset_solvers(self) -> tuple[StateSolver, StateSolver]:
        """The solver that makes the runs, and a finer one that tells their error."""

    @property
    def has_free_starts(self) -> bool:
        return True

    def first_frame(self, seed: int) -> np.ndarray:
        """Rounded as the dataset stores it, so that the run follows from that very frame."""
        drawn, grid = self.draw(np.random.RandomState(seed)), self.domain
        solve = self.dataset_solvers()[0].prepare_from(grid, -self.lead_in, np.zeros(1), grid)
        return solve(np.zeros((1, 0)), drawn[None])[0, 0].astype(np.float32)

    def solve(self, mu: Value, solver: Solver, inputs: Signal | None = None) -> Trajectories:
        """One run, from the dataset's first frame for the seed `mu`; by default for 0."""
        [seed] = parameter_vector(mu if np.size(mu) else 0, ["seed"])  # type: ignore[arg-type]
        if seed % 1 or not 0 <= seed < 2**32:
            raise InputError(
                f"{self.name} has no parameters, only a seed: a whole number from 0, not {seed:g}"
            )
        return self.solve_from(self.first_frame(int(seed)), (), solver, inputs)

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        own, finer = self.dataset_solvers()
        return own, own if mu[0] % CHECK_EVERY else finer

    def default_split(self, data: Trajectories) -> Split:
        runs, frames = tuple(range(len(data.values))), tuple(range(len(data.times)))
        train, test = runs[: self.train_runs], runs[self.train_runs :]
        return Split("default", train, frames[: self.train_frames], test, frames[1:])

    def _parameters(self) -> np.ndarray:
        count = self.train_runs + self.test_runs
        seeds = range(count, count + FRESH_RUNS) if self._fresh else range(count)
        return np.array(seeds, float)[:, None]

    def _trajectories(self, runs: Sequence[PlannedRun], values: np.ndarray) -> Trajectories:
        unlabelled = [run._replace(mu=run.mu[:0]) for run in runs]
        return replace(super()._trajectories(unlabelled, values), free_starts=True)
