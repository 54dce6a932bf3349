"""What to compare, and how."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench.planning.specs import make_method, split_spec
from bench.planning.thinning import SPACINGS
from methods.contract import Method
from methods.registry import DEFAULT_METHODS, METHODS
from problems.dataset import Dataset
from problems.errors import InputError
from problems.problem import Problem
from problems.registry import DEFAULT_PROBLEMS
from problems.split import Value, check_split

MAX_SEEDS, MAX_JOBS = 10_000, 1024


@dataclass(frozen=True)
class Plan:
    """A comparison: every method on every problem. The fields are the options of `rombench run`, and a few more."""

    problems: Sequence[str | Path | Problem] = DEFAULT_PROBLEMS
    methods: Sequence[str | Method] = (
        DEFAULT_METHODS  # a Method object is taken as it is, without the preset
    )
    preset: str = "quick"
    seeds: int = 1
    test: Sequence[Value] = ()
    split: str = "default"
    device: str | None = None
    timeout: float | None = None  # seconds, for each fit and for each model's queries
    tolerance: float | None = None  # the ladder goes on until it meets this error, too
    out: Path | str | None = None  # the folder for records and models
    paper_solver: bool = False  # time the paper's solver too, for `speedup_paper`
    isolate: bool = True  # False keeps all work in this process: no timeout or peak memory, but a debugger works
    jobs: int = 1  # fits at a time on this machine
    scheduler: str | None = (
        None  # the address of a Dask scheduler, whose workers do all the computing
    )
    timed: bool = (
        True  # False measures errors only, and takes over the rows that `out` already holds
    )
    n_train: int | None = None  # train on at most this many runs of the problem's sweep
    spacing: str = "farthest"  # which ones: those farthest from the test runs, or evenly spread

    def __post_init__(self) -> None:
        if np.isscalar(self.test):
            object.__setattr__(self, "test", [self.test])
        check_split(self.split, self.test)
        if not 1 <= self.seeds <= MAX_SEEDS:
            raise InputError(
                f"seeds is the number of seeds to run, at least 1 and at most {MAX_SEEDS:,}, not {self.seeds}"
            )
        for name, value in (("timeout", self.timeout), ("tolerance", self.tolerance)):
            if value is not None and not 0 < value < 1e9:
                raise InputError(f"{name} must be a positive number, not {value:g}")
        if not 1 <= self.jobs <= MAX_JOBS:
            raise InputError(
                f"jobs is the number of fits to run at a time, from 1 to {MAX_JOBS:,}, not {self.jobs}"
            )
        if self.jobs > 1 and self.scheduler is not None:
            raise InputError(
                "give jobs or a scheduler, not both: on a cluster, each worker thread runs one job"
            )
        if self.spacing not in SPACINGS:
            raise InputError(f"unknown spacing {self.spacing!r}; choose from {', '.join(SPACINGS)}")
        if self.n_train is not None and self.n_train < 1:
            raise InputError(
                f"n_train is the number of training runs, at least 1, not {self.n_train}"
            )

    def labelled_methods(self, problem: Problem) -> Iterator[tuple[str, Method]]:
        """Data that borrows an equation gets the presets of that equation's problem, other data the general ones."""
        own = None if isinstance(problem, Dataset) else problem.name
        tuned_for = problem.equation.name if problem.equation else own
        for item in listed(self.methods):
            if isinstance(item, Method):
                options = ((field, getattr(item, field.name)) for field in dataclasses.fields(item))
                changed = ",".join(
                    f"{field.name}={value}" for field, value in options if value != field.default
                )
                yield ":".join(filter(None, [METHODS.name_of(type(item)), changed])), item
                continue
            for spec in METHODS.entries() if item == "all" else [item]:
                yield (
                    ":".join(filter(None, split_spec(spec))),
                    make_method(spec, self.preset, tuned_for),
                )


def listed(items: Any) -> list:
    """A single name stands for a list of one, and a repeated one counts once."""
    return (
        [items] if isinstance(items, str | Path | Problem | Method) else list(dict.fromkeys(items))
    )
