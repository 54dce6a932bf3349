"""The contracts of a problem and of its solvers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from problems.domain import Domain
from problems.errors import InputError
from problems.split import Split, Value, make_split
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation


class Solver(ABC):
    """A full-order solver at one setting."""

    @property
    @abstractmethod
    def label(self) -> str:
        """The setting in a few words, for tables."""

    @abstractmethod
    def solve(self, parameters: np.ndarray, times: np.ndarray, where: Domain) -> np.ndarray:
        """Values (m, k, n, c) for parameters (m, p), from the problem's initial state. All work is done on return."""


class PaperSolver(Solver):
    """A scheme that published speedups were measured against."""

    @abstractmethod
    def count_steps(self, mu: np.ndarray, end: float) -> int:
        """The time steps that it takes to reach `end`."""


class Problem(ABC):
    """Named data with a default split. It may also offer an equation and solvers."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def trajectories(self) -> Trajectories:
        """The dataset."""

    def default_split(self, data: Trajectories) -> Split:
        return make_split(data)

    def sweep(self) -> "Problem":
        """The same problem with runs that lie close together, for a study of their number. Given data has no more."""
        return self

    def generation_seconds(self) -> float | None:
        """The time that it took to compute one run of the dataset, where that is known."""
        return None

    @property
    def equation(self) -> "Equation | None":
        return None

    def solver(self, resolution: int | None = None) -> Solver | None:
        """The solver at `resolution` points per axis, or at the problem's default."""
        return None

    def solve(self, mu: Value, solver: Solver) -> Trajectories:
        """One run by one of this problem's solvers, on the dataset's times and points."""
        raise InputError(f"{self.name} has no solver")

    def ladders(self) -> Sequence[Sequence[Solver]]:
        """Families of solver settings, each from far too coarse to converged; the most promising family first."""
        return ()

    def paper_solver(self, resolution: int | None = None) -> PaperSolver | None:
        """The published scheme, by default at the published resolution."""
        return None
