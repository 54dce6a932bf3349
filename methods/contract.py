"""What a method is. Methods only compute: the harness times and scores them.

Shapes are written with p parameters, k times, n points and c fields.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, TypeAlias, TypeVar

import numpy as np

from methods.meter import Meter
from methods.options import options_of
from methods.state_space import StateSpace
from problems.domain import Domain
from problems.errors import InputError
from problems.signals import Signal
from problems.system import DiscreteSystem
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation
    from problems.problem import Output

Fit = TypeVar("Fit", bound=Callable)
Physics: TypeAlias = "Equation | DiscreteSystem | None"  # what a method is told besides the data

TAKES = frozenset({"steady", "free_starts", "inputs", "system"})
NEEDS = frozenset({"two_frames", "grid", "equation", "pointwise", "inputs"})

STEPS_IN_TIME = "steps in time, and the data is steady"  # a reason to decline
NEEDS_PARAMETERS = (  # another, where `data.free_starts`
    "predicts from the parameters, and these runs differ in their initial states"
)
IGNORES_INPUTS = "takes no inputs, and these runs are driven by input signals"
NEEDS_INPUTS = "learns the response to input signals, and these runs have none"


@dataclass(frozen=True, eq=False)
class Query:
    """One question to a model.

    Attributes:
        parameters: The parameter values (p,), in the order of the data's `parameter_names`.
        start_time: The time of `initial`.
        initial: The state (n, c) at `start_time`, on the training points. For steady data, whose
            only time is 0, it is zero.
        times: The times wanted (k,): increasing, and none before `start_time`. They need not be
            training times.
        where: The points wanted. They need not be training points.
        custom_initial: Whether `initial` is the user's own or an observed one, as in a forecast. A
            model must then start from it, and not from what it expects of the parameters.
        inputs: The signal that drives the run, if the training runs had inputs. It covers the
            times from `start_time` on, and its inputs are in the order of the data's `input_names`.
    """

    parameters: np.ndarray
    start_time: float
    initial: np.ndarray
    times: np.ndarray
    where: Domain
    custom_initial: bool = False
    inputs: Signal | None = None


class Fitted(ABC):
    """What `fit` returns: a Model or a Projection.

    Make it a dataclass. Its fields may hold NumPy arrays, numbers, strings, None, an Equation, a
    DiscreteSystem, and lists, tuples, dicts with string keys and dataclasses of these. It then
    saves and loads with no more code, and without pickle. Keep whatever can be rebuilt from the
    fields (compiled functions, torch modules) in a `cached_property`.
    """

    @property
    @abstractmethod
    def parameter_count(self) -> int:
        """How many real numbers it needs to answer a query, scalings aside.

        A complex number counts as two, and a shared weight counts once.
        """

    @property
    def latent_dim(self) -> int | None:
        """The size of its reduced state, if it has one."""
        return None

    @property
    def device(self) -> str:
        """Where it computes.

        A model that follows `problems.device.current_device()` returns that, as a string.
        """
        return "cpu"

    @property
    def precision(self) -> str | None:
        """The name of the dtype that it computes in, if that is not the dtype of its answers."""
        return None

    @property
    def remark(self) -> str | None:
        """What the log and a table should tell of this model, such as a bound on its error."""
        return None


class Model(Fitted):
    """Answers queries.

    Attributes:
        uses_initial: Whether it steps in time from `query.initial`. Set it on the class.
        forecasts: Whether it has dynamics that carry it past the last training time, although it
            does not use `query.initial`. A model with neither is refused later times.
    """

    uses_initial: ClassVar[bool] = False
    forecasts: ClassVar[bool] = False

    @abstractmethod
    def predict(self, query: Query) -> np.ndarray:
        """Answer one query.

        Timed calls have new parameters, but the same `times` and `where`. So it pays to prepare
        once whatever depends on those two alone.

        Args:
            query: The parameters, times and points to answer at.

        Returns:
            Values (times, points, fields), as a NumPy array so that all work is done on return.

        Raises:
            PredictionError: If it cannot answer, for instance because a rollout diverged.
        """

    def predict_batch(self, queries: Sequence[Query]) -> np.ndarray:
        """Answer several queries. Override it if there is a faster way than one by one.

        Args:
            queries: Queries that differ in their parameters, initial states and inputs only.

        Returns:
            Values (queries, times, points, fields).
        """
        return np.stack([self.predict(query) for query in queries])

    def latent(self, query: Query) -> np.ndarray | None:
        """The reduced state along a prediction.

        Args:
            query: As for `predict`; its points do not matter.

        Returns:
            States (times, latent_dim), or None if the model has none.
        """
        return None

    def state_space(self, query: Query) -> StateSpace | None:
        """The form through which a linear model with inputs is exported.

        Args:
            query: The parameters, the first state and the points. Its times and its signal do not
                matter.

        Returns:
            The form, or None if the model has no inputs or is not linear in them.
        """
        return None

    def residual(self, query: Query) -> np.ndarray | None:
        """An indicator of a prediction's error that needs no reference solution.

        Args:
            query: As for `predict`.

        Returns:
            One number for each time, or None if the model has no indicator.
        """
        return None


class Projection(Fitted):
    """Looks at the answer, and so gives a bound on a family of models. It has no query time."""

    @abstractmethod
    def project(self, values: np.ndarray) -> np.ndarray:
        """Approximate a known solution as well as the family can.

        Args:
            values: The solution (times, points, fields), on the training points.

        Returns:
            Its best approximation, of the same shape.
        """


class PredictionError(RuntimeError):
    """A model could not answer, for instance because it diverged. The message says why."""


@dataclass(frozen=True)
class Context:
    """What the harness gives to `fit` besides the data.

    Attributes:
        seed: The source of all the fit's random numbers.
        progress: Call it as `progress(done, total)`, in any unit of work, to move the progress bar.
        checkpoints: A folder that outlives an interrupted fit, to resume from; or None.
        prerequisite: The fitted `Method.prerequisite()`, if the method names one.
        loss: Call it as `loss(step, value)` with the training loss, for the report's curves.
        meter: Under a budget, the clock by which rombench's trainers count `seconds`; or None.
        outputs: The problem's outputs and the user's quantities, if the method `uses_outputs`.
    """

    seed: int = 0
    progress: Callable[[int, int], None] = lambda done, total: None
    checkpoints: Path | None = None
    prerequisite: Fitted | None = None
    loss: Callable[[int, float], None] = lambda step, value: None
    meter: Meter | None = None
    outputs: Sequence["Output"] = ()


@dataclass(frozen=True)
class Method(ABC):
    """A frozen configuration, whose fields are the options.

    An option is a bool, int, float, str or Literal, or one of these or None. Declare a number's
    range as in `Annotated[int, msgspec.Meta(ge=1)]`, and add a `Search` if it is worth tuning.
    Check anything else in `__post_init__`, with `require`. Import a heavy or optional library only
    when it is used.

    Attributes:
        takes: The special kinds of data that it works on: `steady` data, runs with `free_starts`,
            runs with `inputs`, and a problem's discrete `system`. By default, the first two. Set
            it on the class.
        needs: What the data must have: `two_frames` or more, an evenly spaced `grid`, `inputs`, an
            `equation` (or a system, if it takes one), and that any equation is `pointwise`. By
            default, none.
        uses_system: Whether `decline` and `fit` get a problem's `DiscreteSystem` as their
            `equation`, where it has no Equation. It is True if the method `takes` a system.
        is_costly: Whether a fit takes long, as a network's does. Cross-validation then makes five
            fits, and not one for each run. Set it on the class.
    """

    takes: ClassVar[Set[str]] = frozenset({"steady", "free_starts"})
    needs: ClassVar[Set[str]] = frozenset()
    uses_system: ClassVar[bool] = False
    is_costly: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, known in (("takes", TAKES), ("needs", NEEDS)):
            if not set(declared := getattr(cls, name)) <= known:
                words = ", ".join(sorted(known))
                raise InputError(f"{cls.__name__}.{name} is {declared!r}; give a set of: {words}")
        if "takes" in vars(cls) and "uses_system" not in vars(cls):
            cls.uses_system = "system" in cls.takes

    def __post_init__(self) -> None:
        for name, option in options_of(type(self)).items():
            option.check(getattr(self, name))

    @property
    def uses_outputs(self) -> bool:
        """Whether `fit` reads `context.outputs`. Its fit is then made anew when they change."""
        return False

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        """Say whether the method applies. One that declines is skipped, and keeps its row.

        By default, it declines the data that `takes` and `needs` rule out.

        Args:
            data: The training data.
            equation: The problem's Equation; or its DiscreteSystem, if it `takes` one; or None.

        Returns:
            Why the method does not apply, or None if it does.
        """
        return unmet_need(self, data, equation)

    def memory_needed(self, data: Trajectories) -> int:
        """The bytes that a fit in memory takes, the data included: by default, 2.5 times the data.

        If they are not to be had, the method declines, unless its `fit` is marked with `streams`.

        Args:
            data: The training data, which may be lazy. Look only at the size of its values.
        """
        return int(2.5 * data.values.nbytes)

    def remark(self) -> str | None:
        """What a table's reader must know of these options, such as a size below the paper's."""
        return None

    def prerequisite(self) -> "Method | None":
        """A method to fit first, once for all that name it. Its model arrives in the Context."""
        return None

    @abstractmethod
    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Fitted:
        """Learn a model.

        Args:
            data: The training data, which is all there is to choose ranks, penalties and
                checkpoints on. Leave it unchanged.
            equation: The problem's Equation; or its DiscreteSystem, if it `takes` one; or None.
            context: The seed, and the harness' services to a long fit.

        Returns:
            A Model; from a Bound, a Projection.
        """


@dataclass(frozen=True)
class Bound(Method):
    """A method whose `fit` returns a Projection."""


def unmet_need(method: Method, data: Trajectories, equation: Physics) -> str | None:
    """Return why a method's `takes` and `needs` rule this data out, or None. No value is read."""
    takes, needs = method.takes, method.needs
    if data.steady and ("steady" not in takes or "two_frames" in needs):
        return STEPS_IN_TIME
    if data.inputs and "inputs" not in takes:
        return IGNORES_INPUTS
    if "inputs" in needs and not data.inputs:
        return NEEDS_INPUTS
    if data.free_starts and "free_starts" not in takes:
        return NEEDS_PARAMETERS
    if "equation" in needs and equation is None:
        wanted = "the equation or a discrete system" if method.uses_system else "the equation"
        return (
            f"needs {wanted}, and this data has none; lend it one with `rombench import --equation`"
        )
    if "pointwise" in needs and not getattr(equation, "pointwise", True):
        return "samples the right-hand side at a few points, but this one is not pointwise"
    if "grid" in needs and data.domain.shape is None:
        return "needs a grid, and the points are scattered"
    if "grid" in needs and not data.domain.is_uniform:
        return "needs an evenly spaced grid, and this one is uneven"
    if "two_frames" in needs and len(data.times) < 2:
        return "learns to step in time, and the training data has a single frame"
    return None


def streams(fit: Fit) -> Fit:
    """Mark a `fit` that also works on lazy data, which it then gets if memory is short.

    Any other `fit`, such as one that overrides a marked one, always gets a NumPy array.

    Args:
        fit: The method's `fit`. It must read `data.values` in parts, such as a run at a time.
    """
    fit.streams = True  # type: ignore[attr-defined]
    return fit


def require(condition: bool, message: str) -> None:
    """Check an option's value.

    Args:
        condition: Whether the value is allowed.
        message: What came and what was expected, for the user.

    Raises:
        InputError: With `message`, unless `condition` holds.
    """
    if not condition:
        raise InputError(message)
