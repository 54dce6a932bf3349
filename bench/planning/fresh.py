"""The split `fresh`: a problem's usual training runs, and new runs to test on."""

from dataclasses import dataclass, field
from typing import Any, Self

from problems.errors import InputError
from problems.generated import GeneratedProblem
from problems.problem import Problem
from problems.split import Split
from problems.trajectories import Trajectories

FRESH = "fresh"


@dataclass(frozen=True)
class FreshSplit(Split):
    """Its fits are those of the default split. Its test runs are numbered after the dataset's."""

    runs: Trajectories = field(kw_only=True, compare=False, repr=False)

    @classmethod
    def of(cls, problem: Problem) -> Self:
        data, runs = problem.trajectories(), fresh_problem(problem).trajectories()
        usual, first = problem.default_split(data), len(data.parameters)
        numbers = tuple(range(first, first + len(runs.parameters)))
        frames = tuple(range(not runs.steady, len(runs.times)))
        return cls(FRESH, usual.train_runs, usual.train_frames, numbers, frames, runs=runs)

    def testing(self, data: Trajectories) -> Trajectories:
        return self.runs.select()

    def indices(self) -> dict[str, Any]:
        return super().indices() | {"test_digest": self.runs.digest}

    def describe(self, data: Trajectories) -> str:
        kinds = {
            "parameter values": self.runs.parameter_names,
            "signals": self.runs.inputs,
            "initial states": self.runs.free_starts,
        }
        new = " and ".join(kind for kind, present in kinds.items() if present)
        trained, tested = len(self.train_runs), len(self.test_runs)
        return f"{trained} training runs; held out: {tested} runs with fresh {new}"


def fresh_problem(problem: Problem) -> GeneratedProblem:
    """Return the problem whose dataset is the fresh runs."""
    if not isinstance(problem, GeneratedProblem):
        raise InputError(
            f"{problem.name} cannot be solved at fresh parameter values; split {FRESH} is for "
            "built-in problems and your own classes. To score every run, give --cross-validate"
        )
    if not (problem.parameter_ranges or problem.input_names or problem.has_free_starts):
        raise InputError(f"{problem.name} has no parameters, inputs or starts to draw afresh")
    return problem._with_fresh_runs()
