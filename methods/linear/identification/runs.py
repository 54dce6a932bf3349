"""The training runs as POD coefficients and scaled signals, and the folds that validate a fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from methods.linear.holdout import split_runs
from methods.linear.identification.dynamics import LinearDynamics
from methods.linear.identification.inputs import Drive, InputScaling
from methods.scaling import ParameterScaling
from problems.signals import Signal
from problems.trajectories import Trajectories

SAME_TIME = 1e-3  # of a step
FINEST = 4  # the most steps in a run, for each of its frames
# The rates, per step, at which the weights fade in the means that describe a signal within a step.
FADING = np.array([0.0, -1.0, -2.5, -6.0, -15.0, -40.0])
MOST_HELD_OUT, LEVEL_STEPS = 8, 4


@dataclass(frozen=True, eq=False)
class ReducedRuns:
    """m runs of k frames of R coefficients.

    Attributes:
        scaling: The parameters of all training runs, of which these may be a part.
        inputs: The scaling of their signals.
        parameters: The parameters (m, p).
        times: The times (k,).
        states: The coefficients (m, k, R).
        signals: Each run's signal.
    """

    scaling: ParameterScaling
    inputs: InputScaling
    parameters: np.ndarray
    times: np.ndarray
    states: np.ndarray
    signals: tuple[Signal, ...]

    @classmethod
    def of(cls, data: Trajectories, states: np.ndarray) -> Self:
        """The runs of the data, whose snapshots have these coefficients."""
        scalings = ParameterScaling.of(data), InputScaling.of(data)
        return cls(*scalings, data.parameters, np.asarray(data.times, float), states, data.inputs)

    def folds(self, data: Trajectories) -> list[Self]:
        """Parts to fit on: all but the last fifth of the frames, and all but some runs."""
        frames = len(self.times) - len(self.times) // 5
        folds = [replace(self, times=self.times[:frames], states=self.states[:, :frames])]
        if len(self.states) >= 3:
            kept, _ = split_runs(data, MOST_HELD_OUT)
            signals = tuple(self.signals[run] for run in kept)
            parameters, states = self.parameters[kept], self.states[kept]
            folds.append(replace(self, parameters=parameters, states=states, signals=signals))
        return folds

    @property
    def span(self) -> float:
        return float(self.times[-1] - self.times[0])

    @cached_property
    def step(self) -> float:
        """The usual time between two frames."""
        gaps = np.diff(self.times)
        usual = gaps[np.abs(gaps / np.quantile(gaps, 0.5, method="lower") - 1) < SAME_TIME]
        return max(float(usual.mean()), self.span / (FINEST * len(gaps)))

    @cached_property
    def grid(self) -> np.ndarray:
        """Times a step apart, which pass through the first frames that are."""
        gaps = np.diff(self.times)
        anchor = self.times[np.argmax(np.abs(gaps / self.step - 1) < SAME_TIME)]
        return steps_between(anchor, self.times, self.step)

    @cached_property
    def drives(self) -> list[Drive]:
        """The signals up to the frames."""
        return self.drives_to(self.times)

    @cached_property
    def grid_drives(self) -> list[Drive]:
        """The signals up to the times of the grid."""
        return self.drives_to(self.grid)

    @cached_property
    def means(self) -> np.ndarray:
        """The inputs' means (m, steps, FADING, v) over each step of the grid."""
        return np.array([drive.means(FADING / self.step) for drive in self.grid_drives])

    @cached_property
    def held(self) -> Self:
        """The same runs from the grid's start, with inputs that are level for a few steps."""
        edges = np.append(self.grid[:-1:LEVEL_STEPS], self.grid[-1])
        levels = [signal.means(edges) for signal in self.signals]
        levels = [np.vstack([each, each[-1]]) for each in levels]
        signals = tuple(Signal(self.signals[0].names, edges, each, "step") for each in levels)
        states = interpolated(self.times, self.states, self.grid)
        return replace(self, times=self.grid, states=states, signals=signals)

    def drives_to(self, times: np.ndarray) -> list[Drive]:
        return [self.inputs.drive(signal, self.times[0], times) for signal in self.signals]

    def simulated(self, dynamics: LinearDynamics, times: np.ndarray) -> np.ndarray:
        """The coefficients (m, times, r) that some dynamics give from the first frames."""
        firsts = self.states[:, 0, : dynamics.feedback.shape[-1]]
        runs = zip(map(dynamics.response, self.parameters, firsts), self.signals, strict=True)
        return np.array([dynamics.coefficients(*run, self.times[0], times) for run in runs])


def steps_between(anchor: float, times: np.ndarray, step: float) -> np.ndarray:
    """The times that are whole steps from an anchor, within the span of increasing `times`.

    One that differs from one of the `times` only by rounding is replaced by it.
    """
    first, last = (times[[0, -1]] - anchor) / step
    grid = anchor + step * np.arange(np.ceil(first - SAME_TIME), np.floor(last + SAME_TIME) + 1)
    nearest = times[np.interp(grid, times, np.arange(len(times))).round().astype(int)]
    return np.where(np.abs(nearest - grid) < 2 * SAME_TIME * step, nearest, grid)


def interpolated(times: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Values (m, times, r), joined by straight lines, at other times."""
    from scipy.interpolate import make_interp_spline

    if np.array_equal(times, wanted):
        return values
    return make_interp_spline(times, values, 1, axis=1)(wanted)
