"""What a method is. Methods only compute: the harness times and scores them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from problems.domain import Domain
from problems.errors import InputError
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation


@dataclass(frozen=True, eq=False)
class Query:
    """One question to a model."""

    parameters: np.ndarray  # (p,)
    start_time: float
    initial: np.ndarray  # (n, c): the state at `start_time` on the training Domain
    times: np.ndarray  # (k,), increasing, none before `start_time`; not only the training times
    where: Domain  # the points wanted; not only the training points
    custom_initial: bool = (
        False  # whether `initial` is the user's own, and need not follow from the parameters
    )


class Fitted(ABC):
    """What `fit` returns: a Model or a Projection.

    Make it a dataclass. Its fields may hold NumPy arrays, numbers, strings, None, an Equation, and lists, tuples,
    dicts with string keys and dataclasses of these; it then saves and loads with no more code, and without pickle.
    Keep whatever can be rebuilt from them (compiled functions, torch modules) in a `cached_property`.
    """

    @property
    @abstractmethod
    def parameter_count(self) -> int:
        """The real numbers needed to answer a query, scalings aside. Complex counts as two, shared weights once."""

    @property
    def latent_dim(self) -> int | None:
        return None

    @property
    def device(self) -> str:
        """Where it computes. A model that follows `problems.device.current_device()` returns that, as a string."""
        return "cpu"


class Model(Fitted):
    """Answers queries."""

    uses_initial: ClassVar[bool] = False  # whether it steps in time from `query.initial`

    @abstractmethod
    def predict(self, query: Query) -> np.ndarray:
        """Values (times, points, fields) as a NumPy array, so that all work is done on return."""

    def predict_batch(self, queries: Sequence[Query]) -> np.ndarray:
        """The answers to queries that differ in parameters and initial state only. Override it if that is faster."""
        return np.stack([self.predict(query) for query in queries])

    def latent(self, query: Query) -> np.ndarray | None:
        """The latent trajectory (times, latent_dim), if there is one."""
        return None

    def residual(self, query: Query) -> np.ndarray | None:
        """An error indicator (times,) that needs no reference solution, if there is one."""
        return None


class Projection(Fitted):
    """Looks at the answer, and so gives a bound on a family of models. It has no query time."""

    @abstractmethod
    def project(self, values: np.ndarray) -> np.ndarray:
        """The best approximation of values (times, points, fields) on the training Domain."""


class PredictionError(RuntimeError):
    """A model could not answer, for instance because its integration diverged. The message says why."""


@dataclass(frozen=True)
class Context:
    """What the harness gives to `fit` besides the data."""

    seed: int = 0
    progress: Callable[[int, int], None] = lambda done, total: None
    checkpoints: Path | None = None  # a folder that outlives an interrupted fit
    prerequisite: Fitted | None = None  # the fitted `Method.prerequisite()`
    loss: Callable[[int, float], None] = lambda step, value: (
        None
    )  # takes the training loss, for the report's curves


@dataclass(frozen=True)
class Method(ABC):
    """A frozen configuration, whose fields are the options: bool, int, float, str or a Literal, or one of them or None.

    Check option values in `__post_init__`, with `require`. Import a heavy or optional library only when it is used.
    """

    def decline(self, data: Trajectories, equation: "Equation | None") -> str | None:
        """Why this method does not apply to the training data, or None if it does."""
        return None

    def remark(self) -> str | None:
        """What a reader of a table must know about this configuration, such as that it is smaller than published."""
        return None

    def prerequisite(self) -> "Method | None":
        """A method that the harness fits first, once for all that name it, and hands over in the Context."""
        return None

    @abstractmethod
    def fit(self, data: Trajectories, equation: "Equation | None", context: Context) -> Fitted:
        """Learn from the training data, which is all there is to choose ranks, penalties and checkpoints on."""


@dataclass(frozen=True)
class Bound(Method):
    """A method whose `fit` returns a Projection."""


def require(condition: bool, message: str) -> None:
    """Refuse an option's value."""
    if not condition:
        raise InputError(message)
