"""A sweep file as a Problem, whose solver's times are those measured as its runs were made."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING

import numpy as np

from problems.dataset import Dataset
from problems.domain import Domain
from problems.errors import InputError
from problems.external.box import distinct
from problems.external.results import Results, describe, seconds_of
from problems.external.store import Run, Store
from problems.external.sweep_file import Settings, Sweep, as_text
from problems.outputs import beside_series, parse_quantity
from problems.problem import Output, Solver
from problems.registry import get_equation
from problems.signals import Signal
from problems.solvers.resample import resample
from problems.split import Value
from problems.storage.cache import cache_root, make_key, source_digest
from problems.storage.watching import state_of
from problems.trajectories import Trajectories, parameter_vector

if TYPE_CHECKING:
    from problems.equation import Equation

USUAL_RUNS = 16


class ExternalProblem(Dataset):
    """Its dataset holds all sound runs of the present template that lie within the ranges.

    Unless `rombench simulate` has chosen the runs, these include a design of 16.
    """

    def __init__(self, path: Path) -> None:
        self.store = Store(Sweep.open(path))
        self.results = Results(self.store.sweep)
        self._name = path.stem

    @cached_property
    def runs(self) -> list[Run]:
        """Those of the dataset, made or not."""
        store = self.store
        design = store.sweep.box.design(USUAL_RUNS)
        finished = [run.point for run in store.finished()]
        is_chosen = finished and store.latest_round() is not None
        return store.runs_at(finished if is_chosen else distinct([*design, *finished]))

    @cached_property
    def _data(self) -> Trajectories:  # type: ignore[override]
        sweep, runs = self.store.sweep, self.results.sound(self.made(self.runs))
        files = [(own, state_of(own)) for run in runs for own in sweep.result_files(run.case)]
        asked = sweep.options.given(), sweep.box.names, sweep.box.units, seconds_of(runs)
        key = make_key(files, asked, source_digest(Results))
        if not (path := cache_root() / "datasets" / f"{self.name}-{key}.nc").exists():
            self.results.write(runs, path)
        return Dataset.open(path).lazy_trajectories()

    def made(self, runs: list[Run]) -> list[Run]:
        """Make those runs that are missing, in turn. A comparison has had its pool make them."""
        for run in runs:
            while not (run.receipt() or run.folder in self.results.failures):
                self.store.sweep.check_program()
                self.store.prepare()
                self.store.solve(run, platform.machine())
                with run.lock:  # which another process may hold
                    pass
        return runs

    @property
    def equation(self) -> "Equation | None":
        name = self.store.sweep.options.equation
        return get_equation(name) if name else None

    @property
    def has_free_starts(self) -> bool:
        return False

    @property
    def input_names(self) -> tuple[str, ...]:
        return ()

    def outputs(self) -> Sequence[Output]:
        texts = beside_series(self.store.sweep.quantities, self._data)
        return [parse_quantity(text, self._data) for text in texts]

    def detach(self) -> None:
        """Its file lies in the cache, which all workers see."""

    def lazy_trajectories(self) -> Trajectories:
        return self._data

    def generation_seconds(self) -> float:
        return float(np.mean(seconds_of(self.results.sound(self.runs))))

    def solver(self, resolution: int | None = None) -> "ExternalSolver":
        if resolution is not None:
            raise InputError(f"{self.name} takes its resolution from [settings] in its file")
        return ExternalSolver(self, self.store.sweep.settings)

    def ladders(self) -> Sequence[Sequence["ExternalSolver"]]:
        rungs = [ExternalSolver(self, settings) for settings in self.store.sweep.ladder]
        return [rungs] if rungs else []

    def solve(self, mu: Value, solver: Solver, inputs: Signal | None = None) -> Trajectories:
        if inputs is not None:
            raise InputError(f"{self.name} takes no inputs")
        assert isinstance(solver, ExternalSolver)
        parameters = parameter_vector(mu, self.store.sweep.box.names)[None]
        return self.results.read(self.made(solver.runs_at(parameters)))


@dataclass(frozen=True, eq=False)
class ExternalSolver(Solver):
    """The command at one setting. It answers from the store, and runs only for what that lacks."""

    problem: ExternalProblem
    settings: Settings

    @property
    def label(self) -> str:
        values = {name: as_text(value) for name, value in self.settings.items()}
        return describe(values) or Path(self.problem.store.sweep.command[0]).name

    def runs_at(self, parameters: np.ndarray) -> list[Run]:
        return self.problem.store.runs_at(distinct(parameters), self.settings)

    def needs(self, parameters: np.ndarray) -> list[Run]:
        """The runs behind an answer. The dataset's first has the shape that others move from."""
        first = self.problem.lazy_trajectories().parameters[0]
        return self.runs_at(np.vstack([parameters, first]))

    def seconds(self, parameters: np.ndarray) -> float:
        """The median time that these runs took."""
        return median(seconds_of(self.runs_at(parameters)))

    def solve(
        self,
        parameters: np.ndarray,
        times: np.ndarray,
        where: Domain,
        inputs: Sequence[Signal] = (),
    ) -> np.ndarray:
        from problems.readers.inference.common_times import interpolate
        from problems.readers.inference.space import same_line

        problem, runs = self.problem, self.problem.made(self.needs(parameters))
        if len(problem.results.sound(runs)) < len(runs):
            raise InputError(f"{problem.name}: a run failed with {self.label}")
        data, wanted = problem.results.read(runs), problem.lazy_trajectories()
        if (set(wanted.field_names) - set(data.field_names)) or data.domain.axes != where.axes:
            raise InputError(f"{problem.name}: with {self.label}, the fields or axes are others")
        rows = [distinct(data.parameters).index(distinct([row])[0]) for row in parameters]
        values = data.values[rows][..., list(map(data.field_names.index, wanted.field_names))]
        if not same_line(times, data.times):
            weights = data.domain.weights
            values = np.stack([interpolate(own, data.times, times, weights)[0] for own in values])
        return resample(values, data.domain, where)
