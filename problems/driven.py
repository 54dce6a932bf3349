"""A generated problem whose runs are driven by input signals."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from problems import waveforms
from problems.errors import InputError
from problems.generated import GeneratedProblem, PlannedRun
from problems.memory import check_memory
from problems.problem import Solver
from problems.signals import ROUNDING, Signal
from problems.split import Split, Value
from problems.storage.run_files import SolvedRun
from problems.store import StoredDataset, read_dataset, write_dataset
from problems.trajectories import Trajectories, parameter_vector

TEST_KINDS = (waveforms.steps, waveforms.ramps, waveforms.sine, waveforms.pulses)


class DrivenProblem(GeneratedProblem):
    """A problem with inputs. Set `times` and `input_ranges`; define `domain` and the solvers.

    Its solvers get a Signal for each run as the keyword `inputs`.

    Attributes:
        input_ranges: Each input's name and interval.
        train_values: The parameter values of each training run, which may repeat. By default
            there are no parameters, and six runs.
        test_values: Those of each test run; by default four runs without parameters.
        test_horizon: A test run lasts this many times as long as a training run.
        checked_runs: The numbers of the runs that are solved twice, for their error; None for all.
    """

    input_ranges: ClassVar[waveforms.Ranges]
    parameter_ranges: ClassVar = {}
    train_values: ClassVar[Sequence[Any]] = 6 * [()]
    test_values: ClassVar[Sequence[Any]] = 4 * [()]
    test_horizon: ClassVar[int] = 1
    checked_runs: ClassVar[Sequence[int] | None] = None

    _required = ("times", "input_ranges")

    def __init__(self) -> None:
        super().__init__()
        name, runs = type(self).__name__, (*self.train_values, *self.test_values)
        counts = {len(each) if isinstance(each, dict) else np.size(each) for each in runs}
        has_both = len(self.train_values) and len(self.test_values)
        if counts != {len(self.parameter_ranges)} or not has_both:
            raise InputError(
                f"{name} must set train_values and test_values, with the parameters of each run"
            )
        if not isinstance(self.test_horizon, int) or self.test_horizon < 1:
            raise InputError(
                f"{name}.test_horizon must be a whole number from 1, not {self.test_horizon!r}"
            )

    def signal(self, run: int, times: np.ndarray) -> Signal:
        """The signal that drives a run of the dataset. Override it for signals of your own.

        By default training runs get random steps. Test runs get steps, ramps, a sine and pulses
        in turn.

        Args:
            run: The run's number, from 0. The test runs follow the training runs, and fresh runs
                follow those.
            times: The run's times, which the signal must cover.
        """
        test = run - len(self.train_values)
        kind = waveforms.steps if test < 0 else TEST_KINDS[test % len(TEST_KINDS)]
        return kind(self.input_ranges, times, run)

    @property
    def input_names(self) -> tuple[str, ...]:
        return tuple(self.input_ranges)

    def solve(self, mu: Value, solver: Solver, inputs: Signal | None = None) -> Trajectories:
        """One run, on the dataset's points. Its frames go on for as long as the signal does.

        Args:
            mu: The parameters: a number, a list, or a mapping by name.
            solver: One of this problem's solvers.
            inputs: The signal; by default that of the first training run.

        Raises:
            InputError: If the signal has other inputs or does not cover two frames, or the run
                blows up.
        """
        return super().solve(mu, solver, inputs)

    def sweep(self) -> Self:
        return self

    def default_split(self, data: Trajectories) -> Split:
        assert self._stored.split
        return self._stored.split

    def _asked(self, mu: Value, inputs: Signal | None) -> PlannedRun:
        run = super()._asked(mu, None)
        if inputs is None:
            return run._replace(signal=self._signal(0, run.times))
        inputs.check_span(*run.times[:2])
        period, end = np.ptp(run.times), inputs.times[-1]
        horizon = int((end - run.times[0]) // period) + 1
        check_memory(horizon * len(run.times) * self.domain.size * 4, "a run as long as the signal")
        times = self._times(horizon)
        times = times[times <= end + ROUNDING * np.ptp(inputs.times)]
        return PlannedRun(run.mu, times, inputs.ordered(self.input_names))

    def _times(self, horizon: int) -> np.ndarray:
        """Return the dataset's times, repeated until a run is so many times as long."""
        times = np.asarray(self.times, float)
        return np.append(times[0], times[1:] + np.ptp(times) * np.arange(horizon)[:, None])

    def _signal(self, run: int, times: np.ndarray) -> Signal:
        signal = self.signal(run, times).ordered(self.input_names)
        signal.check_span(times[0], times[-1])
        return signal

    def _usual_parameters(self) -> np.ndarray:
        names, runs = tuple(self.parameter_ranges), (*self.train_values, *self.test_values)
        return np.array([parameter_vector(each, names) for each in runs])

    def _planned(self) -> list[PlannedRun]:
        def planned(run: int, mu: np.ndarray) -> PlannedRun:
            times = self._times(1 if run < len(self.train_values) else self.test_horizon)
            return PlannedRun(mu, times, self._signal(run, times))

        first = len(self._usual_parameters()) if self._fresh else 0
        return [planned(run, mu) for run, mu in enumerate(self._parameters(), first)]

    def _is_checked(self, run: int) -> bool:
        return self.checked_runs is None or run in self.checked_runs

    def _solve_planned(self, run: PlannedRun, solver: Solver) -> np.ndarray:
        assert run.signal
        values = solver.solve(run.mu[None], run.times, self.domain, inputs=[run.signal])
        return self._checked(run, values, solver).values[0]

    def _write(self, path: Path, runs: Sequence[SolvedRun]) -> StoredDataset:
        """Write the dataset with its split. A run's seconds are those of a training run."""
        if self._fresh:
            return super()._write(path, runs)
        pieces = (
            replace(self._trajectories([planned], run.values[None]), reference_error=run.error)
            for planned, run in zip(self._planned(), runs, strict=True)
        )
        parts = ["train"] * len(self.train_values) + ["test"] * len(self.test_values)
        seconds = float(np.mean([run.seconds for run in runs[: len(self.train_values)]]))
        write_dataset(path, pieces, generation_seconds=seconds, parts=parts)
        return read_dataset(path)
