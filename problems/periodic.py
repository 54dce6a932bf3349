"""A PDE on a periodic box: a few declarations give a dataset, a solver and a ladder."""

import inspect
import logging
import time
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from importlib.metadata import version
from typing import Any, ClassVar

import numpy as np
from filelock import FileLock
from jax import Array

from problems.cache import cache_root, make_key, source_digest
from problems.domain import Domain
from problems.equation import Derivative, Equation, Fields
from problems.errors import InputError
from problems.explicit import ExplicitSolver
from problems.plugins import address
from problems.problem import Problem, Solver
from problems.registry import PROBLEMS
from problems.split import Split, Value, make_split
from problems.store import StoredDataset, read_dataset, write_dataset
from problems.trajectories import Trajectories, parameter_vector

log = logging.getLogger("rombench")

RK4_LIMIT = 2.6  # the radius of the largest half-disc in the stability region of the classical Runge-Kutta scheme


class PeriodicProblem(Problem):
    """Set `bounds`, `times` and `parameter_ranges`, and define `rhs` and `initial`. The rest has defaults."""

    bounds: ClassVar[Mapping[str, tuple[float, float]]]  # per axis; the upper end is not a grid point
    times: ClassVar[np.ndarray]  # of the dataset; the first is that of the initial state
    parameter_ranges: ClassVar[Mapping[str, tuple[float, float]]]
    field_names: ClassVar[tuple[str, ...]] = ("u",)
    invariants: ClassVar[Mapping[str, Callable[[Any], Any]]] = {}  # densities of conserved quantities, from u
    points: ClassVar[int] = 128  # per axis, in the dataset
    resolution: ClassVar[int | None] = None  # per axis, of the default solver; `points` unless set
    train_values: ClassVar[Sequence[Any]] = ()  # parameter values; spread over the ranges unless both are set
    test_values: ClassVar[Sequence[Any]] = ()

    def __init_subclass__(cls) -> None:
        if inspect.signature(cls).parameters:  # cache keys and saved models know a problem by its class
            raise InputError(f"{cls.__name__} must take no arguments; for a variant, set attributes in a subclass")

    def __init__(self) -> None:
        if missing := [name for name in ("bounds", "times", "parameter_ranges") if not hasattr(self, name)]:
            raise InputError(f"{type(self).__name__} must set {', '.join(missing)}")

    def __getstate__(self) -> dict[str, Any]:
        """The equation travels to other processes with its problem, but must not take held-out data along."""
        return {name: value for name, value in vars(self).items() if name not in ("_stored", "equation")}

    @abstractmethod
    def rhs(self, u: Fields, x: Fields, mu: Array, d: Derivative) -> Fields:
        """The time derivative of each field; see `Equation`."""

    @abstractmethod
    def initial(self, x: Fields, mu: Array) -> Fields:
        """Each field at the first time."""

    def stable_step(self, solver: ExplicitSolver, mu: np.ndarray) -> float:
        """The longest time step. By default half the limit at the initial state, and shorter on a finer grid."""
        limit = RK4_LIMIT / 2 / max(float(solver.spectral_radius(mu.astype(solver.dtype))), 1e-30)
        return min(limit, float(np.ptp(self.times)) / (1 if solver.long_steps else solver.resolution))

    def reference_solvers(self, mu: np.ndarray) -> tuple[Solver, Solver]:
        """The solver that makes the dataset, and a coarser one: their difference bounds the first one's error."""
        finest = 2 * (self.resolution or self.points)
        return ExplicitSolver(self, finest, 8, "float64"), ExplicitSolver(self, finest * 3 // 4, 8, "float64")

    @property
    def name(self) -> str:
        return PROBLEMS.name_of(type(self))

    @cached_property
    def domain(self) -> Domain:
        return Domain.box(self.bounds, self.points)

    @cached_property
    def equation(self) -> Equation:
        name = self.name if self.name != type(self).__name__ else address(type(self))
        parameters = tuple(self.parameter_ranges)
        return Equation(name, tuple(self.bounds), tuple(self.field_names), parameters, self.rhs, self.invariants)

    def solver(self, resolution: int | None = None) -> Solver:
        return ExplicitSolver(self, (self.resolution or self.points) if resolution is None else resolution)

    def ladders(self) -> Sequence[Sequence[Solver]]:
        finest = 2 * (self.resolution or self.points)
        resolutions = sorted({round(finest / 2**halvings * f) for halvings in range(6) for f in (0.75, 1)})
        families = [[ExplicitSolver(self, n, accuracy) for n in resolutions if n >= 12] for accuracy in (8, 4)]
        if type(self).stable_step is PeriodicProblem.stable_step:
            families.append([replace(solver, long_steps=True) for solver in families[0]])
        return families

    def solve(self, mu: Value, solver: Solver) -> Trajectories:
        parameters, times = parameter_vector(mu, tuple(self.parameter_ranges))[None], np.asarray(self.times, float)
        values = solver.solve(parameters, times, self.domain)
        if not np.isfinite(values).all():
            raise InputError(
                f"{self.name} blew up under {solver.label} for parameters {parameters[0].tolist()}; "
                "raise the resolution, or check the equation and its `stable_step`"
            )
        return Trajectories(
            parameters, times, values, self.domain, tuple(self.parameter_ranges), self.equation.field_names
        )

    def default_split(self, data: Trajectories) -> Split:
        return make_split(data, test=self.test_values)

    def trajectories(self) -> Trajectories:
        return self._stored.data

    def generation_seconds(self) -> float | None:
        return self._stored.generation_seconds

    @cached_property
    def _stored(self) -> StoredDataset:
        key = make_key(type(self).__qualname__, source_digest(type(self)), version("jax"))
        path = cache_root() / "datasets" / f"{self.name}-{key}.nc"
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if path.exists():
                try:
                    return read_dataset(path)
                except InputError as error:
                    log.warning("rebuilding a damaged cache entry: %s", error)
            log.info("%s: solving for the dataset", self.name)
            data, seconds = self._generate()
            write_dataset(path, data, generation_seconds=seconds)
            return StoredDataset(data, None, seconds)

    def _generate(self) -> tuple[Trajectories, float]:
        """The dataset, whose error is the largest over its runs, and the seconds that a run took."""
        runs, errors, seconds = [], [], []
        parameters = self._parameters()
        for mu in parameters:
            fine, coarse = self.reference_solvers(mu)
            start = time.perf_counter()
            run = self.solve(mu, fine)
            seconds.append(time.perf_counter() - start)
            difference = self.solve(mu, coarse).values - run.values
            errors.append(np.linalg.norm(difference) / (np.linalg.norm(run.values) or 1))
            runs.append(run.values[0].astype(np.float32))
        error = max(float(max(errors)), float(np.finfo(np.float32).eps))
        return replace(run, parameters=parameters, values=np.stack(runs), reference_error=error), float(
            np.mean(seconds)
        )

    def _parameters(self) -> np.ndarray:
        low, high = np.array(list(self.parameter_ranges.values()), float).reshape(-1, 2).T
        if len(self.train_values):
            return np.unique(np.array([*self.train_values, *self.test_values], float).reshape(-1, len(low)), axis=0)
        if len(low) < 2:
            return np.linspace(low, high, 11 if len(low) else 1)
        from scipy.stats import qmc

        return low + (high - low) * qmc.Sobol(len(low), seed=0).random(32)
