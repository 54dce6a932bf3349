"""The contracts of a problem and of its solvers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from problems.domain import Domain
from problems.errors import InputError
from problems.signals import Signal
from problems.split import Split, Value, make_split
from problems.system import DiscreteSystem
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation

# What `prepare` gives, of a solver or a model: from parameters (m, p), and states (m, n, c) if it
# starts from those, to values (m, k, n, c). Runs with inputs give the keyword `inputs` too.
Answer = Callable[..., np.ndarray]


def input_keyword(signals: Sequence[Signal | None]) -> dict[str, Any]:
    """Return the keyword that hands over each run's signal; or none, for runs without inputs.

    So code that knows nothing of inputs needs no such argument, and fails if it is given any.
    """
    return {"inputs": signals} if any(signals) else {}


def checked_state(state: ArrayLike, domain: Domain, fields: int) -> np.ndarray:
    """Return a user's initial state as (points, fields). It may come shaped like the grid."""
    state = np.asarray(state, float)
    spaces = [space for space in (domain.shape, (domain.size,)) if space]
    allowed = [(*space, fields) for space in spaces] + spaces * (fields == 1)
    if state.shape not in allowed or not np.isfinite(state).all():
        raise InputError(
            f"the initial state must be finite, of shape {allowed[0]}; it has shape {state.shape}"
        )
    return state.reshape(-1, fields)


@dataclass(frozen=True, eq=False)
class Output:
    """A named number computed from a frame and its parameters.

    The harness computes it from truth and prediction alike, so a method needs no code for it.

    Attributes:
        name: What tables and records call it.
        compute: Called as `compute(frames, parameters)`, with frames (k, n, c) on the dataset's
            points and their run's parameters (p,). It returns a number for each frame (k,).
    """

    name: str
    compute: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def __call__(self, frames: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Its values (k,) along one run.

        Args:
            frames: The fields (k, n, c), on the dataset's points.
            parameters: The run's parameter values (p,).

        Raises:
            InputError: If `compute` does not give one number for each frame.
        """
        values = np.asarray(self.compute(frames, parameters), float)
        if values.shape != (len(frames),):
            raise InputError(
                f"output {self.name} has shape {values.shape}; "
                f"expected one number for each of {len(frames)} frames"
            )
        return values


class Solver(ABC):
    """A full-order solver at one setting."""

    @property
    @abstractmethod
    def label(self) -> str:
        """The setting in a few words, for tables."""

    @abstractmethod
    def solve(
        self,
        parameters: np.ndarray,
        times: np.ndarray,
        where: Domain,
        inputs: Sequence[Signal] = (),
    ) -> np.ndarray:
        """Solve from the problem's initial state. All work is done on return.

        Args:
            parameters: A row of parameter values for each run (m, p).
            times: The increasing times to answer at (k,).
            where: The n points to answer at.
            inputs: The signal that drives each run. Only a problem with inputs passes it, so other
                problems' solvers may leave this argument out.

        Returns:
            The values (m, k, n, c).
        """

    def prepare(self, times: np.ndarray, where: Domain) -> "Solver":
        """Do once whatever does not depend on the parameters. By default that is nothing.

        Args:
            times: The times that will be asked for.
            where: The points that will be asked for.

        Returns:
            A solver that gives the same answers as this one, and is as fast as can be for these
            times and points.
        """
        return self


class StateSolver(Solver):
    """A solver that can also start from a given state, as a forecast does."""

    @abstractmethod
    def prepare_from(self, given: Domain, start: float, times: np.ndarray, where: Domain) -> Answer:
        """Do once whatever depends on neither the parameters nor the state.

        Args:
            given: The points that the states will be on.
            start: The time of the states.
            times: The increasing times to answer at (k,), none before `start`.
            where: The n points to answer at.

        Returns:
            The function that does the rest: from parameters (m, p) and states (m, points, c) to
            values (m, k, n, c). If the problem has inputs, it gets a Signal for each run as the
            keyword `inputs`.
        """


class PaperSolver(Solver):
    """A scheme that published speedups were measured against."""

    @abstractmethod
    def count_steps(self, mu: np.ndarray, end: float) -> int:
        """The time steps that a run takes.

        Args:
            mu: The run's parameters (p,).
            end: The time at which it stops.
        """


class Problem(ABC):
    """Named data with a default split. It may also offer an equation and solvers.

    Attributes:
        defined_by_discretisation: Whether the task is to reproduce the dataset's scheme, and not
            the PDE's solution. No score is then flagged for being near the data's own error. A
            matched speedup is still read no lower than that error.
        solves_on_cpu_only: Whether its solvers cannot use a GPU, as those in NumPy cannot. A GPU
            run then times them once, and not on both processors.
    """

    defined_by_discretisation: ClassVar[bool] = False
    solves_on_cpu_only: ClassVar[bool] = False

    @property
    @abstractmethod
    def name(self) -> str:
        """What tables and records call it."""

    @abstractmethod
    def trajectories(self) -> Trajectories:
        """The dataset."""

    def lazy_trajectories(self) -> Trajectories:
        """The same dataset, left in its file if it is large. A comparison asks for this one."""
        return self.trajectories()

    @property
    def has_free_starts(self) -> bool:
        """What its dataset's `free_starts` says, without the cost of making that dataset."""
        return False

    @property
    def input_names(self) -> tuple[str, ...]:
        """What its dataset's `input_names` says, without the cost of making that dataset."""
        return ()

    def default_split(self, data: Trajectories) -> Split:
        """The runs to train on and to hold out, unless the user chooses others.

        Args:
            data: This problem's dataset.
        """
        return make_split(data)

    def sweep(self) -> "Problem":
        """The same problem with runs that lie close together, for a study of their number.

        Given data has no more runs to offer, and returns itself.
        """
        return self

    def generation_seconds(self) -> float | None:
        """The time that it took to compute one run of the dataset, where that is known."""
        return None

    @property
    def equation(self) -> "Equation | None":
        """The PDE, for the methods that need one."""
        return None

    @property
    def system(self) -> DiscreteSystem | None:
        """The PDE as its dataset discretises it, for the methods that can project that."""
        return None

    def outputs(self) -> Sequence[Output]:
        """The numbers, such as a drag, on which every method is scored besides the fields."""
        return ()

    def solver(self, resolution: int | None = None) -> Solver | None:
        """The solver, if the problem has one.

        Args:
            resolution: The points per axis; by default the problem's own choice.
        """
        return None

    def solve(self, mu: Value, solver: Solver, inputs: Signal | None = None) -> Trajectories:
        """One run, on the dataset's times and points.

        Args:
            mu: The parameters: a number, a list, or a mapping by name.
            solver: One of this problem's solvers.
            inputs: The signal that drives the run, if the problem has inputs.

        Raises:
            InputError: If the problem has no solver, the signal does not fit, or the run blows up.
        """
        raise InputError(f"{self.name} has no solver")

    def ladders(self) -> Sequence[Sequence[Solver]]:
        """Families of solver settings, the most promising first.

        Each runs from far too coarse to converged.
        """
        return ()

    def paper_solver(self, resolution: int | None = None) -> PaperSolver | None:
        """The published scheme, if there is one.

        Args:
            resolution: The points per axis; by default as published.
        """
        return None
