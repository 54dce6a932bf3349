"""Maps between a user's units and the order-one numbers that a network wants."""

import math
from dataclasses import dataclass
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from problems.domain import Domain
from problems.errors import InputError
from problems.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class Conditions:
    """Time and parameters as standardised network inputs, time first.

    A periodic parameter enters as its cosine and sine, one that is evenly spread in its logarithm as that logarithm,
    and one that never varies as zero.
    """

    logarithmic: np.ndarray  # (p,) bool
    periods: np.ndarray  # (p,); 0 where there is none
    mean: np.ndarray
    factor: np.ndarray

    @classmethod
    def of(cls, data: Trajectories, spread: float = 0.5) -> Self:
        """`spread` is the standard deviation of the inputs for parameters that are not periodic."""
        periods = np.array([data.parameter_periods.get(name, 0.0) for name in data.parameter_names])
        logarithmic = np.array([_spans_decades(column) for column in data.parameters.T], bool) & (
            periods == 0
        )
        raw = cls(logarithmic, periods, np.zeros(1), np.ones(1))
        inputs = np.concatenate([raw.encode(mu, data.times, np.float64) for mu in data.parameters])
        varies = np.ptp(inputs, axis=0) > 1e-12 * np.abs(inputs).max(axis=0)
        factor = varies / np.where(varies, inputs.std(axis=0), 1)
        # There are few runs to interpolate between, so start smoother in the parameters than in time.
        factor[1:] *= [
            scale for period in periods for scale in ((0.5, 0.5) if period else (spread,))
        ]
        return cls(logarithmic, periods, inputs.mean(axis=0), factor)

    def encode(
        self, parameters: np.ndarray, times: np.ndarray, dtype: type = np.float32
    ) -> np.ndarray:
        """Inputs (k, i) for one parameter value at k times."""
        columns: list[float] = []
        for value, logarithmic, period in zip(
            parameters, self.logarithmic, self.periods, strict=True
        ):
            if logarithmic and value <= 0:
                raise InputError(
                    f"this model takes the logarithm of a parameter, so {value:g} must be positive"
                )
            if period:
                columns += [
                    math.cos(2 * math.pi * value / period),
                    math.sin(2 * math.pi * value / period),
                ]
            else:
                columns.append(math.log(value) if logarithmic else value)
        inputs = np.empty((len(times), 1 + len(columns)))
        inputs[:, 0], inputs[:, 1:] = times, columns
        return ((inputs - self.mean) * self.factor).astype(dtype)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Points as network inputs: cosine and sine along periodic axes, then the other axes scaled to [-1, 1]."""

    origin: np.ndarray
    extent: np.ndarray
    periodic: np.ndarray  # (d,) bool

    @classmethod
    def of(cls, domain: Domain) -> Self:
        return cls(
            domain.origin, domain.extent, np.array([bool(period) for period in domain.periods])
        )

    def unit(self, points: np.ndarray) -> np.ndarray:
        """Points (n, d) as (d, n) in the unit box. This step is float64, for domains far from the origin."""
        return ((points - self.origin) / self.extent).T

    def features(self, unit: Array) -> Array:
        """Inputs (f, n)."""
        angles = 2 * np.pi * unit[self.periodic]
        return jnp.concatenate([jnp.cos(angles), jnp.sin(angles), 2 * unit[~self.periodic] - 1])


@dataclass(frozen=True, eq=False)
class FieldScales:
    """Each field as (value - mean) / scale, so that a large field cannot drown a small one."""

    mean: np.ndarray  # (c,)
    scale: np.ndarray  # (c,)

    @classmethod
    def of(cls, runs: list[np.ndarray]) -> Self:
        """From values (k, n, c) per run. Scaled values have unit variance, or less if that would put peaks beyond 3."""
        mean = np.mean([run.mean(axis=(0, 1), dtype=float) for run in runs], axis=0)
        deviation = np.sqrt(
            np.mean([((run - mean) ** 2).mean(axis=(0, 1)) for run in runs], axis=0)
        )
        peak = np.max([np.abs(run - mean).max(axis=(0, 1)) for run in runs], axis=0)
        return cls(mean, np.clip(peak / 3, deviation, 5 * deviation))

    def encode(self, values: np.ndarray) -> np.ndarray:
        """A constant field has scale 0: it encodes as zero, and decodes exactly."""
        return ((values - self.mean) / np.where(self.scale > 0, self.scale, 1)).astype(np.float32)


def _spans_decades(values: np.ndarray) -> bool:
    """Whether positive values cover a factor of ten or more, with smaller gaps on a logarithmic axis."""
    levels = np.unique(values)
    if len(levels) < 3 or levels[0] <= 0 or levels[-1] < 10 * levels[0] * (1 - 1e-6):
        return False
    return bool(
        np.diff(np.log(levels)).max() / np.ptp(np.log(levels))
        < np.diff(levels).max() / np.ptp(levels)
    )
