"""A problem's training runs, with many new runs to test on. Its fits are those of the problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from filelock import FileLock

from problems.device import on_every_core
from problems.errors import InputError
from problems.generated import GeneratedProblem
from problems.outputs import Output
from problems.problem import Problem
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
    """The new runs are a Latin hypercube in the box of the training runs."""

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
        return replace(
            usual, name=FRESH_SPLIT, train_runs=runs[:-FRESH_RUNS], test_runs=runs[-FRESH_RUNS:]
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
    )


def _solved_between(problem: GeneratedProblem, training: Trajectories) -> Trajectories:
    from scipy.stats import qmc

    def solve(mu: np.ndarray) -> np.ndarray:
        return problem.solve(mu, problem.reference_solvers(mu)[0]).values[0].astype(np.float32)

    low, span = training.parameters.min(axis=0), np.ptp(training.parameters, axis=0)
    parameters = low + span * qmc.LatinHypercube(len(low), seed=2).random(FRESH_RUNS)
    each = on_every_core if problem.how_runs_are_solved() == "threads" else map
    return replace(training, parameters=parameters, values=np.stack([*each(solve, parameters)]))
