"""A problem whose dataset is computed by its own solver, once, and kept in the cache."""

import copy
import inspect
import logging
import time
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from importlib.metadata import version
from typing import Any, ClassVar, Self

import numpy as np
from filelock import FileLock

from problems.cache import cache_root, make_key, source_digest
from problems.device import on_every_core
from problems.domain import Domain
from problems.errors import InputError
from problems.problem import Problem, Solver
from problems.registry import PROBLEMS
from problems.solvers.staged import StagedSolver
from problems.split import Split, Value, make_split
from problems.store import StoredDataset, read_dataset, write_dataset
from problems.trajectories import Trajectories, parameter_vector

log = logging.getLogger("rombench")

SWEEP_RUNS, SWEEP_TESTS = 101, [17, 50, 83]  # the CoLoRA paper's, for its study of data efficiency


class GeneratedProblem(Problem):
    """A problem with solvers of its own. Define `domain` and `reference_solvers`.

    A subclass takes no arguments, and sets the first two of these class attributes.

    Attributes:
        times: The dataset's times.
        parameter_ranges: Each parameter's name and interval.
        periodic_parameters: The names of those whose interval is one period.
        field_names: The name of each field.
        train_values: The parameter values of the training runs. Without them, the runs are spread
            over the ranges: 11 even values of one parameter, or 32 Sobol points.
        test_values: The parameter values to hold out.
    """

    times: ClassVar[np.ndarray]
    parameter_ranges: ClassVar[Mapping[str, tuple[float, float]]]
    periodic_parameters: ClassVar[tuple[str, ...]] = ()
    field_names: ClassVar[tuple[str, ...]] = ("u",)
    train_values: ClassVar[Sequence[Any]] = ()
    test_values: ClassVar[Sequence[Any]] = ()

    _required: ClassVar[tuple[str, ...]] = ("times", "parameter_ranges")
    _swept = False

    def __init_subclass__(cls) -> None:
        # Cache keys and saved models know a problem by its class alone.
        if inspect.signature(cls).parameters:
            raise InputError(
                f"{cls.__name__} must take no arguments; "
                "for a variant, set attributes in a subclass"
            )

    def __init__(self) -> None:
        if missing := [name for name in self._required if not hasattr(self, name)]:
            raise InputError(f"{type(self).__name__} must set {', '.join(missing)}")

    def __getstate__(self) -> dict[str, Any]:
        """A problem travels to other processes with its equation, but without held-out data."""
        left_behind = ("_stored", "equation")
        return {name: value for name, value in vars(self).items() if name not in left_behind}

    @property
    @abstractmethod
    def domain(self) -> Domain:
        """The dataset's points."""

    @abstractmethod
    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        """The solvers that make a run of the dataset, and tell its error.

        Args:
            mu: The run's parameters (p,).

        Returns:
            The solver that makes the run, and a coarser one: their difference bounds the first
            one's error. A problem that is defined by its discretisation gives the same one twice.
        """

    @property
    def name(self) -> str:
        return PROBLEMS.name_of(type(self))

    def solve(self, mu: Value, solver: Solver) -> Trajectories:
        names, times = tuple(self.parameter_ranges), np.asarray(self.times, float)
        parameters = parameter_vector(mu, names)[None]
        values = solver.solve(parameters, times, self.domain)
        if not np.isfinite(values).all():
            raise InputError(
                f"{self.name} blew up under {solver.label} "
                f"for parameters {parameters[0].tolist()}; "
                "raise the resolution, or check the equation and its `stable_step`"
            )
        periods = {
            name: float(np.ptp(self.parameter_ranges[name])) for name in self.periodic_parameters
        }
        return Trajectories(
            parameters, times, values, self.domain, names, tuple(self.field_names), periods
        )

    def sweep(self) -> Self:
        swept = copy.copy(self)
        swept._swept = len(self.parameter_ranges) == 1
        return swept

    def default_split(self, data: Trajectories) -> Split:
        test = list(data.parameters[SWEEP_TESTS]) if self._swept else self.test_values
        return make_split(data, test=test)

    def trajectories(self) -> Trajectories:
        return self._stored.data

    def generation_seconds(self) -> float | None:
        return self._stored.generation_seconds

    @cached_property
    def _stored(self) -> StoredDataset:
        key = make_key(
            type(self).__qualname__, source_digest(type(self)), version("jax"), self._swept
        )
        path = cache_root() / "datasets" / f"{self.name}-{key}.nc"
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if path.exists():
                try:
                    return read_dataset(path)
                except InputError as error:
                    log.warning("rebuilding a damaged cache entry: %s", error)
            log.info("%s: solving for the dataset of %d runs", self.name, len(self._parameters()))
            data, seconds = self._generate()
            write_dataset(path, data, generation_seconds=seconds)
            return StoredDataset(data, None, seconds)

    def _generate(self) -> tuple[Trajectories, float]:
        """The dataset, whose error is the largest of its runs', and the seconds that a run took.

        Those are a run's own, however many ran at once, and its share of the preparation.
        """
        parameters = self._parameters()
        pairs = [self.reference_solvers(mu) for mu in parameters]
        solvers = _distinct(solver for pair in pairs for solver in pair)
        # Any other solver may keep files or state that two threads must not share.
        threadsafe = all(isinstance(solver, StagedSolver) for solver in solvers)
        each = on_every_core if threadsafe else _one_by_one

        def prepare(solver: Solver) -> tuple[Solver, float]:
            start = time.perf_counter()
            ready = solver.prepare(np.asarray(self.times, float), self.domain)
            return ready, time.perf_counter() - start

        prepared, preparing = zip(*each(prepare, solvers), strict=True)
        choices = [[solvers.index(solver) for solver in pair] for pair in pairs]

        def make(run: int) -> tuple[Trajectories, float]:
            return self._reference_run(parameters[run], *(prepared[at] for at in choices[run]))

        runs, solving = zip(*each(make, range(len(parameters))), strict=True)
        data = replace(
            runs[0],
            parameters=parameters,
            values=np.concatenate([run.values for run in runs]),
            reference_error=max(run.reference_error for run in runs),
        )
        shared = sum(preparing[fine] for fine in {fine for fine, _ in choices})
        return data, (shared + sum(solving)) / len(runs)

    def _reference_run(
        self, mu: np.ndarray, fine: Solver, coarse: Solver
    ) -> tuple[Trajectories, float]:
        """One run in float32 with its error, and the seconds that `fine` took."""
        start = time.perf_counter()
        run = self.solve(mu, fine)
        seconds = time.perf_counter() - start
        error = float(np.finfo(np.float32).eps)
        if coarse is not fine:
            difference = np.linalg.norm(self.solve(mu, coarse).values - run.values)
            error = max(error, float(difference / (np.linalg.norm(run.values) or 1)))
        return replace(run, values=run.values.astype(np.float32), reference_error=error), seconds

    def _parameters(self) -> np.ndarray:
        low, high = np.array(list(self.parameter_ranges.values()), float).reshape(-1, 2).T
        if self._swept:
            return np.linspace(low, high, SWEEP_RUNS)
        if len(self.train_values):
            values = np.array([*self.train_values, *self.test_values], float)
            return np.unique(values.reshape(-1, len(low)), axis=0)
        if len(low) < 2:
            return np.linspace(low, high, 11 if len(low) else 1)
        from scipy.stats import qmc

        return low + (high - low) * qmc.Sobol(len(low), seed=0).random(32)


def _distinct(solvers: Iterable[Solver]) -> list[Solver]:
    """By equality alone, since a solver need not be hashable."""
    kept: list[Solver] = []
    for solver in solvers:
        if solver not in kept:
            kept.append(solver)
    return kept


def _one_by_one(task: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    return [task(item) for item in items]
