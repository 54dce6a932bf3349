"""The parameters as numbers of order one, for every method that interpolates or learns them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from problems.errors import InputError
from problems.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class ParameterScaling:
    """Puts each parameter on a linear axis, a logarithmic one or a circle, and scales it.

    Interpolants measure distances, and take `unit` and `embed`. Networks take `encode`, from a
    scaling that `standardised` has made.

    Attributes:
        runs: The training values (m, p).
        periods: Each parameter's period (p,); 0 where there is none.
        logarithmic: Whether the positive parameters that are not periodic have a logarithmic
            axis: one answer for all, or one for each (p,).
        mean: What `encode` subtracts from each input.
        factor: What `encode` then multiplies it by.
    """

    runs: np.ndarray
    periods: np.ndarray
    logarithmic: np.ndarray | bool = False
    mean: np.ndarray | float = 0.0
    factor: np.ndarray | float = 1.0

    @classmethod
    def of(cls, data: Trajectories) -> Self:
        """The training runs' parameters, on linear axes and circles."""
        periods = [data.parameter_periods.get(name, 0.0) for name in data.parameter_names]
        return cls(np.asarray(data.parameters, float), np.array(periods, float))

    @cached_property
    def varying(self) -> np.ndarray:
        """The indices of the parameters that differ between the runs."""
        return np.flatnonzero(np.ptp(self.runs, axis=0) > 1e-9 * np.abs(self.runs).max(axis=0))

    @cached_property
    def periodic(self) -> np.ndarray:
        """Which of the varying parameters are periodic."""
        return self.periods[self.varying] > 0

    @cached_property
    def positive(self) -> np.ndarray:
        """Which parameters can have a logarithmic axis."""
        return (self.runs > 0).all(axis=0) & (self.periods == 0)

    def with_logarithms(self) -> Self:
        """Return the scaling with a logarithmic axis for each parameter that spans decades."""
        decades = np.array([_spans_decades(column) for column in self.runs.T], bool)
        return replace(self, logarithmic=decades & self.positive)

    def standardised(self, spread: float = 1.0, circle_spread: float = 1.0) -> Self:
        """Return the scaling whose inputs have mean zero. One that never varies is always zero.

        Args:
            spread: The standard deviation of the input for a parameter that is not periodic.
            circle_spread: That of the cosine and of the sine of a periodic one.
        """
        inputs = self._inputs(self.runs)
        sizes = np.where(self._on_circle, 1.0, np.abs(inputs).max(axis=0))
        varies = np.ptp(inputs, axis=0) > 1e-12 * sizes
        factor = varies / np.where(varies, inputs.std(axis=0), 1)
        spreads = np.where(self._on_circle, circle_spread, spread)
        return replace(self, mean=inputs.mean(axis=0), factor=factor * spreads)

    def encode(self, parameters: np.ndarray) -> np.ndarray:
        """Parameters (..., p) as inputs (..., i): a cosine and a sine for each periodic one."""
        return (self._inputs(parameters) - self.mean) * self.factor

    def unit(self, parameters: np.ndarray) -> np.ndarray:
        """Parameters (..., p) as (..., varying), with the training range or a period as [0, 1]."""
        low, span = self._range
        return (self._stretched(parameters, self._knee)[..., self.varying] - low) / span

    def embed(self, unit: np.ndarray) -> np.ndarray:
        """The result of `unit`, with each periodic coordinate on a circle of diameter 1."""
        if not self.periodic.any():
            return unit
        angles = 2 * np.pi * unit[..., self.periodic]
        circles = [np.cos(angles) / 2, np.sin(angles) / 2]
        return np.concatenate([unit[..., ~self.periodic], *circles], axis=-1)

    def fill(self, count: int) -> np.ndarray:
        """Parameters (count, p) spread evenly over the box that the runs span."""
        from scipy.stats import qmc

        axes, low, high = self.with_logarithms(), self.runs.min(axis=0), self.runs.max(axis=0)
        shares = qmc.Halton(max(len(low), 1), seed=0).random(count)[:, : len(low)]
        ratios = np.divide(high, low, out=np.ones_like(low), where=axes._logarithms)
        return np.where(axes._logarithms, low * ratios**shares, low + (high - low) * shares)

    def _inputs(self, parameters: np.ndarray) -> np.ndarray:
        parameters = np.asarray(parameters, float)
        if self._is_linear:
            return parameters
        if (refused := parameters[self._logarithms & (parameters <= 0)]).size:
            raise InputError(
                f"this model takes the logarithm of a parameter, so {refused[0]:g} must be positive"
            )
        stretched = self._stretched(parameters, knee=parameters)  # the logarithm itself
        inputs = stretched[..., self._sources]
        if not self._on_circle.any():
            return inputs
        cosines = np.flatnonzero(self._on_circle)[::2]
        angles = 2 * np.pi * inputs[..., cosines] / self.periods[self.periods > 0]
        inputs[..., cosines], inputs[..., cosines + 1] = np.cos(angles), np.sin(angles)
        return inputs

    def _stretched(self, parameters: np.ndarray, knee: np.ndarray) -> np.ndarray:
        """Put parameters on their axes. Below `knee`, a logarithm is continued by its tangent."""
        if not self._logarithms.any():
            return parameters
        knee = np.where(self._logarithms, knee, 1.0)
        logarithm = np.log(np.maximum(parameters, knee)) + np.minimum(parameters / knee - 1, 0)
        return np.where(self._logarithms, logarithm, parameters)

    @cached_property
    def _is_linear(self) -> bool:
        return not (self._logarithms.any() or self._on_circle.any())

    @cached_property
    def _logarithms(self) -> np.ndarray:
        return self.logarithmic & self.positive

    @cached_property
    def _knee(self) -> np.ndarray:
        """Where a logarithm turns straight, so that an interpolant answers for any value."""
        return self.runs.min(axis=0) / 2

    @cached_property
    def _range(self) -> tuple[np.ndarray, np.ndarray]:
        runs = self._stretched(self.runs, self._knee)[:, self.varying]
        span = np.where(self.periodic, self.periods[self.varying], np.ptp(runs, axis=0))
        return runs.min(axis=0), span

    @cached_property
    def _sources(self) -> np.ndarray:
        """The parameter behind each input."""
        return np.repeat(np.arange(len(self.periods)), np.where(self.periods > 0, 2, 1))

    @cached_property
    def _on_circle(self) -> np.ndarray:
        return self.periods[self._sources] > 0


def _spans_decades(values: np.ndarray) -> bool:
    """Whether positive values sample a factor of ten, with smaller gaps on a logarithmic axis.

    A random design stops short of the ends of its range, on average by one gap at each.
    """
    levels = np.unique(values)
    if len(levels) < 3 or levels[0] <= 0:
        return False
    decades = np.log10(levels[-1] / levels[0]) * (len(levels) + 1) / (len(levels) - 1)
    return decades >= 1 and _widest_gap(np.log(levels)) < _widest_gap(levels)


def _widest_gap(levels: np.ndarray) -> float:
    return float(np.diff(levels).max() / np.ptp(levels))
