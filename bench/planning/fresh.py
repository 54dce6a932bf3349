"""A problem's training runs, with many new runs to test on. Its fits are those of the problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from filelock import FileLock

from problems.device import on_every_core
from problems.driven import DrivenProblem
from problems.errors import InputError
from problems.generated import GeneratedProblem
from problems.problem import Output, Problem
from problems.split import Split
from problems.storage.cache import cache_root, make_key
from problems.store import read_dataset, write_dataset
from problems.system import DiscreteSystem
from problems.trajectories import Trajectories

if TYPE_CHECKING:
    from problems.equation import Equation

FRESH_RUNS = 16
FRESH_SPLIT = "fresh"


@dataclass(frozen=True)
class WithFreshRuns(Problem):
    """The new runs are a Latin hypercube in the box of the training runs.

    With inputs, they get the signals of further test runs, and last as long as a training run.
    """

    base: GeneratedProblem

    def __post_init__(self) -> None:
        if not isinstance(self.base, GeneratedProblem) or self.base.has_free_starts:
            raise InputError(f"{self.name} cannot be solved at fresh parameter values")

    @property
    def name(self) -> str:
        return self.base.name

    @property
    def defined_by_discretisation(self) -> bool:  # type: ignore[override]
        return self.base.defined_by_discretisation

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.base.input_names

    @property
    def equation(self) -> "Equation | None":
        return self.base.equation

    @property
    def system(self) -> DiscreteSystem | None:
        return self.base.system

    def outputs(self) -> Sequence[Output]:
        return self.base.outputs()

    def trajectories(self) -> Trajectories:
        return _extended(self.base)

    def default_split(self, data: Trajectories) -> Split:
        runs = tuple(range(len(data.parameters)))
        usual = self.base.default_split(self.base.trajectories())
        frames = tuple(frame for frame in usual.test_frames if frame < len(data.times))
        return Split(
            FRESH_SPLIT, runs[:-FRESH_RUNS], usual.train_frames, runs[-FRESH_RUNS:], frames
        )


@lru_cache(maxsize=4)
def _extended(problem: GeneratedProblem) -> Trajectories:
    data = problem.trajectories()
    training = problem.default_split(data).training(data)
    path = cache_root() / "datasets" / f"{problem.name}-{make_key(data.digest, FRESH_SPLIT)}.nc"
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            write_dataset(path, _solved_between(problem, training))
    fresh = read_dataset(path).data
    return replace(
        training,
        parameters=np.concatenate([training.parameters, fresh.parameters]),
        values=np.concatenate([training.values, fresh.values]),
        inputs=training.inputs + fresh.inputs,
    )


def _solved_between(problem: GeneratedProblem, training: Trajectories) -> Trajectories:
    from scipy.stats import qmc

    def solve(run: int) -> np.ndarray:
        mu, signal = parameters[run], inputs[run : run + 1]
        solved = problem.solve(mu, problem.reference_solvers(mu)[0], *signal)
        return solved.values[0, : len(training.times)].astype(np.float32)

    low, span = training.parameters.min(axis=0), np.ptp(training.parameters, axis=0)
    parameters = low + span * qmc.LatinHypercube(len(low), seed=2).random(FRESH_RUNS)
    inputs = problem.fresh_signals(FRESH_RUNS) if isinstance(problem, DrivenProblem) else ()
    each = on_every_core if problem.how_runs_are_solved() == "threads" else map
    values = np.stack([*each(solve, range(FRESH_RUNS))])
    return replace(training, parameters=parameters, values=values, inputs=inputs)
