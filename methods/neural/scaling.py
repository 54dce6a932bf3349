"""Maps between a user's units and the order-one numbers that a network wants."""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from methods.scaling import ParameterScaling
from problems.domain import Domain
from problems.trajectories import Trajectories

FADING = 0.7  # of each octave's amplitude, so that a network starts smooth


@dataclass(frozen=True, eq=False)
class Conditions:
    """Time and parameters as standardised network inputs, time first."""

    parameters: ParameterScaling
    time_mean: float
    time_factor: float

    @classmethod
    def of(cls, data: Trajectories, spread: float = 0.5) -> Self:
        """`spread` is the standard deviation of the inputs for parameters that are not periodic.

        There are few runs to interpolate between, so a network starts smoother in the parameters
        than in time, whose input has a standard deviation of 1.
        """
        parameters = ParameterScaling.of(data).with_logarithms().standardised(spread, 0.5)
        times = np.asarray(data.times, float)
        return cls(parameters, float(times.mean()), float(1 / times.std()) if len(times) > 1 else 0)

    @classmethod
    def from_format_1(
        cls, logarithmic: np.ndarray, periods: np.ndarray, mean: np.ndarray, factor: np.ndarray
    ) -> Self:
        """Files of format 1 hold one mean and one factor for all inputs, and not the runs."""
        runs = np.empty((0, len(periods)))
        parameters = ParameterScaling(runs, periods, logarithmic, mean[1:], factor[1:])
        return cls(parameters, float(mean[0]), float(factor[0]))

    def encode(
        self, parameters: np.ndarray, times: np.ndarray, dtype: type = np.float32
    ) -> np.ndarray:
        """Inputs (..., k, i) for parameters (..., p) at k times."""
        constants = self.parameters.encode(parameters)
        shape = (*constants.shape[:-1], len(times), 1 + constants.shape[-1])
        inputs: np.ndarray = np.empty(shape, dtype)
        inputs[..., 0] = self.scaled_times(times)
        inputs[..., 1:] = constants[..., None, :]
        return inputs

    def scaled_times(self, times: np.ndarray) -> np.ndarray:
        return (np.asarray(times, float) - self.time_mean) * self.time_factor


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Points as network inputs: cosine and sine along periodic axes, then the others on [-1, 1].

    Cosines and sines follow for each of the `octaves`. The first has two waves along a periodic
    axis, and one along another.
    """

    origin: np.ndarray
    extent: np.ndarray
    periodic: np.ndarray  # (d,) bool
    octaves: int = 0

    @classmethod
    def of(cls, domain: Domain, octaves: int = 0) -> Self:
        periodic = np.array([bool(period) for period in domain.periods])
        return cls(domain.origin, domain.extent, periodic, octaves)

    @property
    def count(self) -> int:
        """The number of features."""
        return len(self.periodic) * (1 + 2 * self.octaves) + int(self.periodic.sum())

    def encode(self, points: np.ndarray, dtype: DTypeLike = np.float32) -> Array:
        """The features (f, n) of points (n, d)."""
        return jax.jit(self.features)(self.unit(points).astype(dtype))

    def unit(self, points: np.ndarray) -> np.ndarray:
        """Points (n, d) as (d, n) in the unit box; in float64, for domains far from the origin."""
        return ((points - self.origin) / self.extent).T

    def features(self, unit: Array) -> Array:
        """Inputs (f, n)."""
        angles = 2 * np.pi * unit[self.periodic]
        others = unit[~self.periodic]
        waves = _waves(jnp.concatenate([2 * angles, 2 * np.pi * others]), self.octaves)
        return jnp.concatenate([jnp.cos(angles), jnp.sin(angles), 2 * others - 1, *waves])


def time_waves(times: Array, octaves: int) -> list[Array]:
    """Return the Fourier features of standardised times. The first has one wave in a run."""
    return _waves(2 * np.pi / 12**0.5 * times, octaves)


def _waves(phases: Array, octaves: int) -> list[Array]:
    return [
        wave(2**octave * phases) * FADING ** (1 + octave)
        for octave in range(octaves)
        for wave in (jnp.cos, jnp.sin)
    ]
