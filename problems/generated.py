"""A problem whose dataset is computed by its own solver, once, and kept in the cache."""

import copy
import inspect
import logging
import time
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from filelock import FileLock

from problems.device import on_every_core
from problems.domain import Domain
from problems.errors import InputError
from problems.problem import Problem, Solver, StateSolver, checked_state, input_keyword
from problems.registry import PROBLEMS
from problems.signals import Signal
from problems.solvers.batch import BatchSolver
from problems.split import Split, Value, make_split
from problems.storage.cache import cache_root, make_key, source_digest
from problems.storage.dependencies import Origin, Reads, noting_reads, plugins_of, reads_of
from problems.storage.run_files import RunFiles, SolvedRun
from problems.store import StoredDataset, read_dataset, write_dataset
from problems.trajectories import Trajectories, parameter_vector

log = logging.getLogger("rombench")

SWEEP_RUNS, SWEEP_TESTS = 101, [17, 50, 83]  # the CoLoRA paper's, for its study of data efficiency
FRESH_RUNS = 16
NOTABLE_SECONDS = 2.0  # a run that takes longer gets a line in the log

Concurrency = Literal["threads", "processes", "none"]


class PlannedRun(NamedTuple):
    """What one run of a dataset is solved for."""

    mu: np.ndarray
    times: np.ndarray
    signal: Signal | None = None


class GeneratedProblem(Problem):
    """A problem with solvers of its own. Define `domain` and `reference_solvers`.

    A subclass takes no arguments, and sets the first two of these class attributes.

    Attributes:
        times: The dataset's times.
        parameter_ranges: Each parameter's name and interval.
        periodic_parameters: The names of those whose interval is one period.
        field_names: The name of each field.
        units: The unit of each parameter, axis, field and input that has one, and of `time`.
        train_values: The parameter values of the training runs. Without them, the runs are spread
            over the ranges: 11 even values of one parameter, or 32 Sobol points.
        test_values: The parameter values to hold out.
        concurrency: How the dataset's runs are solved side by side: in `threads`, on every core;
            in as many `processes` as there are jobs; or, with `none`, not at all, as a solver
            needs whose runs write to the same files. By default that is threads for a
            `BatchSolver`, and otherwise processes.
    """

    times: ClassVar[np.ndarray]
    parameter_ranges: ClassVar[Mapping[str, tuple[float, float]]]
    periodic_parameters: ClassVar[tuple[str, ...]] = ()
    field_names: ClassVar[tuple[str, ...]] = ("u",)
    units: ClassVar[Mapping[str, str]] = {}
    train_values: ClassVar[Sequence[Any]] = ()
    test_values: ClassVar[Sequence[Any]] = ()
    concurrency: ClassVar[Concurrency | None] = None

    _required: ClassVar[tuple[str, ...]] = ("times", "parameter_ranges")
    _swept = _fresh = False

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
        left_behind = ("_stored", "_code", "equation", "system")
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
            The solver that makes the run, and one whose difference from it counts as its error:
            a coarser one, or a finer one if the problem is defined by its discretisation. The same
            one twice leaves this run unchecked.
        """

    @property
    def name(self) -> str:
        return PROBLEMS.name_of(type(self))

    def solve(self, mu: Value, solver: Solver, inputs: Signal | None = None) -> Trajectories:
        run = self._asked(mu, inputs)
        signals = input_keyword([run.signal])
        values = solver.solve(run.mu[None], run.times, self.domain, **signals)
        return self._checked(run, values, solver)

    def solve_from(
        self, state: np.ndarray, mu: Value, solver: Solver, inputs: Signal | None = None
    ) -> Trajectories:
        """One run from a state of your own, on the dataset's times and points.

        Args:
            state: The fields (n, c) at the dataset's points and first time; or shaped as its grid.
            mu: The parameters: a number, a list, or a mapping by name.
            solver: One of this problem's solvers.
            inputs: The signal that drives the run, if the problem has inputs.

        Raises:
            InputError: If the state has another shape, the solver cannot start from a state, or
                the run blows up.
        """
        if not isinstance(solver, StateSolver):
            raise InputError(f"{self.name}: {solver.label} cannot start from a given state")
        state = checked_state(state, self.domain, len(self.field_names))
        run = self._asked(mu, inputs)
        restart = solver.prepare_from(self.domain, run.times[0], run.times, self.domain)
        values = restart(run.mu[None], state[None], **input_keyword([run.signal]))
        return self._checked(run, values, solver)

    def _asked(self, mu: Value, inputs: Signal | None) -> PlannedRun:
        """Check what a caller wants solved."""
        if inputs is not None:
            raise InputError(f"got an input signal, but {self.name} has no inputs")
        parameters = parameter_vector(mu, tuple(self.parameter_ranges))
        return PlannedRun(parameters, np.asarray(self.times, float))

    def _checked(self, run: PlannedRun, values: np.ndarray, solver: Solver) -> Trajectories:
        if not np.isfinite(values).all():
            setting = f" for parameters {run.mu.tolist()}" if run.mu.size else ""
            raise InputError(
                f"{self.name} blew up under {solver.label}{setting}; "
                "raise the resolution, or check the equation and its `stable_step`"
            )
        return self._trajectories([run], values)

    def sweep(self) -> Self:
        swept = copy.copy(self)
        swept._swept = len(self.parameter_ranges) == 1
        return swept

    def _with_fresh_runs(self) -> Self:
        """Return the same problem with a dataset of further test runs, which are solved once."""
        fresh = copy.copy(self)
        fresh._fresh = True
        return fresh

    def default_split(self, data: Trajectories) -> Split:
        test = list(data.parameters[SWEEP_TESTS]) if self._swept else self.test_values
        return make_split(data, test=test)

    def trajectories(self) -> Trajectories:
        return self._stored.data

    def generation_seconds(self) -> float | None:
        return self._stored.generation_seconds

    def runs_to_solve(self) -> int:
        """How many runs of the dataset the cache lacks."""
        return len(self._files.missing())

    def how_runs_are_solved(self) -> Concurrency:
        """`concurrency`; or, where that is not set, what suits the solvers."""
        solvers = (solver for mu in self._parameters() for solver in self.reference_solvers(mu))
        # Any other solver may keep state that two threads must not share.
        threadsafe = all(isinstance(solver, BatchSolver) for solver in solvers)
        return self.concurrency or ("threads" if threadsafe else "processes")

    def solve_runs(self, solved: Callable[[], object] = lambda: None, wait: bool = False) -> None:
        """Add the dataset's missing runs to the cache. Several processes may share that work.

        Args:
            solved: Called after each run.
            wait: Whether to wait for the runs that another process is solving, or to pass them by.
        """
        if missing := self._files.missing():
            with noting_reads(plugins_of(self)) as reads:
                self._solve_missing(missing, solved, wait, reads)

    def _solve_missing(
        self,
        missing: list[int],
        solved: Callable[[], object],
        wait: bool,
        reads: Callable[[], Reads],
    ) -> None:
        files, planned = self._files, self._planned()
        # A solver is prepared once for each length of run.
        pairs = [
            [(solver, tuple(run.times)) for solver in self._solvers_of(number, run.mu)]
            for number, run in enumerate(planned)
        ]
        solvers = _distinct(solver for run in missing for solver in pairs[run])
        each = on_every_core if self.how_runs_are_solved() == "threads" else _one_by_one
        prepared, preparing = zip(*each(self._prepare, solvers), strict=True)

        def solve(run: int) -> SolvedRun:
            own, other = (solvers.index(solver) for solver in pairs[run])
            found = self._reference_run(planned[run], prepared[own], prepared[other])
            if found.seconds > NOTABLE_SECONDS:
                log.info(
                    "%s: run %d of %d took %.0f s", self.name, run + 1, len(pairs), found.seconds
                )
            Origin(files.dataset).add(reads())
            sharing = sum(pair[0] == solvers[own] for pair in pairs)
            return found._replace(seconds=found.seconds + preparing[own] / sharing)

        def add(run: int) -> None:
            files.add(run, partial(solve, run), wait)
            solved()

        # Runs that are solved twice come first, so that no core is left with one at the end.
        each(add, sorted(missing, key=lambda run: pairs[run][0] == pairs[run][1]))

    @property
    def _files(self) -> RunFiles:
        key = make_key(self._code, self._swept, self._fresh)
        path = cache_root() / "datasets" / f"{self.name}-{key}.nc"
        files = RunFiles(path, len(self._parameters()))
        if path not in self._inspected:
            _discard_if_stale(files)
            Origin(path).add(reads_of(plugins_of(self)) if files.missing() else {})
            self._inspected.add(path)
        return files

    @cached_property
    def _inspected(self) -> set[Path]:
        """The datasets that were found current. That is decided once, for all workers."""
        return set()

    @cached_property
    def _code(self) -> str:
        return make_key(type(self).__qualname__, source_digest(type(self)), version("jax"))

    @cached_property
    def _stored(self) -> StoredDataset:
        files = self._files
        path = files.dataset
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if path.exists():
                try:
                    return read_dataset(path)
                except InputError as error:
                    log.warning("rebuilding a damaged cache entry: %s", error)
                    path.unlink()
            self.announce_runs()
            stored = self._generate()
            files.remove()
            return stored

    def announce_runs(self) -> None:
        """Log how many runs are still to be solved, if any are."""
        missing, count = self.runs_to_solve(), len(self._parameters())
        if missing:
            kept = f", of which {count - missing} are in the cache" * (missing < count)
            wanted = f"{count} fresh runs" if self._fresh else f"the dataset of {count} runs"
            log.info("%s: solving for %s%s", self.name, wanted, kept)

    def _generate(self) -> StoredDataset:
        files, runs = self._files, list[SolvedRun]()
        while len(runs) < files.count:  # again, if one was damaged
            self.solve_runs(wait=True)
            runs = list(filter(None, map(files.read, range(files.count))))
        return self._write(files.dataset, runs)

    def _write(self, path: Path, runs: Sequence[SolvedRun]) -> StoredDataset:
        """Write the dataset, whose error is the largest of its runs', with the seconds of a run.

        Those are a run's own, however many ran at once, and its share of the preparation.
        """
        data = self._trajectories(self._planned(), np.stack([run.values for run in runs]))
        data = replace(data, reference_error=max(run.error for run in runs))
        seconds = float(np.mean([run.seconds for run in runs]))
        write_dataset(path, data, generation_seconds=seconds)
        return StoredDataset(data, None, seconds)

    def _prepare(self, task: tuple[Solver, Sequence[float]]) -> tuple[Solver, float]:
        (solver, times), start = task, time.perf_counter()
        ready = solver.prepare(np.array(times), self.domain)
        return ready, time.perf_counter() - start

    def _reference_run(self, run: PlannedRun, own: Solver, other: Solver) -> SolvedRun:
        """One run in float32 with its error, and the seconds that `own` took."""
        start = time.perf_counter()
        values = self._solve_planned(run, own)
        seconds = time.perf_counter() - start
        error = float(np.finfo(np.float32).eps)
        if other is not own:
            difference = self._norm(self._solve_planned(run, other) - values)
            error = max(error, difference / (self._norm(values) or 1))
        return SolvedRun(values.astype(np.float32), error, seconds)

    def _solvers_of(self, run: int, mu: np.ndarray) -> tuple[Solver, Solver]:
        own, other = self.reference_solvers(mu)
        return own, other if self._is_checked(run) and not self._fresh else own

    def _is_checked(self, run: int) -> bool:
        return True

    def _solve_planned(self, run: PlannedRun, solver: Solver) -> np.ndarray:
        return self.solve(run.mu, solver).values[0]

    def _norm(self, values: np.ndarray) -> float:
        """Return a run's norm, with the weights that scores use."""
        return float(np.sqrt(np.sum(self.domain.weights @ np.square(values))))

    def _trajectories(self, runs: Sequence[PlannedRun], values: np.ndarray) -> Trajectories:
        names, parameters = tuple(self.parameter_ranges), np.array([run.mu for run in runs])
        periods = {
            name: float(np.ptp(self.parameter_ranges[name])) for name in self.periodic_parameters
        }
        given = (parameters, runs[0].times, values, self.domain, names, tuple(self.field_names))
        inputs = tuple(run.signal for run in runs if run.signal)
        return Trajectories(*given, periods, units=dict(self.units), inputs=inputs)

    def _planned(self) -> list[PlannedRun]:
        return [PlannedRun(mu, np.asarray(self.times, float)) for mu in self._parameters()]

    def _parameters(self) -> np.ndarray:
        """Return each run's. Fresh ones are a Latin hypercube in the box of the training runs."""
        if not self._fresh:
            return self._usual_parameters()
        from scipy.stats import qmc

        box = self._training_parameters()
        shares = qmc.LatinHypercube(box.shape[1], seed=2).random(FRESH_RUNS)
        return box.min(axis=0) + np.ptp(box, axis=0) * shares

    def _training_parameters(self) -> np.ndarray:
        if not len(self.train_values):
            return self._usual_parameters()
        names = tuple(self.parameter_ranges)
        return np.array([parameter_vector(each, names) for each in self.train_values])

    def _usual_parameters(self) -> np.ndarray:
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


def _discard_if_stale(files: RunFiles) -> None:
    """Delete a dataset and its runs if a file that its plug-in read for them has changed."""
    origin = Origin(files.dataset)
    if origin.reads() is None:
        with FileLock(files.dataset.with_suffix(".lock")):
            if origin.reads() is None:
                files.dataset.unlink(missing_ok=True)
                files.remove()
                origin.clear()


def _distinct(items: Iterable[Any]) -> list[Any]:
    """Return the items without repeats, by equality, since a solver need not be hashable."""
    kept: list[Any] = []
    for item in items:
        if item not in kept:
            kept.append(item)
    return kept


def _one_by_one(task: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    return [task(item) for item in items]
