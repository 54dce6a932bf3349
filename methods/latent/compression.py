"""Snapshots as short vectors of order one, for the networks that work on whole snapshots."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jax import Array

from methods.field_scaling import FieldScales
from methods.linear.basis import Basis, pod_of
from problems.domain import Domain
from problems.solvers.resample import resample
from problems.trajectories import Trajectories

WIDEST_INPUT = 1.5  # the standard deviation of the encoder's input that varies most


@dataclass(frozen=True, eq=False)
class Points:
    """Stands in for a Basis where nothing is compressed: every value is a coefficient."""

    domain: Domain
    scales: np.ndarray  # of the fields (c,)
    means: np.ndarray | float = 0.0

    def encode(self, values: np.ndarray) -> np.ndarray:
        scaled = FieldScales(np.asarray(self.means), self.scales).encode(values, self.scales.dtype)
        return scaled.reshape(*values.shape[:-2], -1)

    encode_states = encode

    def decode(self, coefficients: np.ndarray, where: Domain) -> np.ndarray:
        values = coefficients.reshape(*coefficients.shape[:-1], self.domain.size, -1)
        return resample(values, self.domain, where) * self.scales + self.means


@dataclass(frozen=True, eq=False)
class Compression:
    """A snapshot's vector is its coefficients, centred, and scaled to a total variance of 1.

    One scale serves all entries, so that a distance between vectors is one between the fields.

    Attributes:
        basis: From snapshots to their r coefficients, and back.
        mean: The coefficients' mean (r,).
        scale: The root of their total variance.
        deviations: The standard deviation (r,) of each entry of the vectors.
    """

    basis: Basis | Points
    mean: np.ndarray
    scale: float
    deviations: np.ndarray

    @classmethod
    def fit(cls, data: Trajectories, rank: int | None) -> tuple[Self, np.ndarray]:
        """Return a compression to at most `rank` modes, and the runs' vectors (m, k, r)."""
        basis: Basis | Points
        if rank is None:
            scales, dtype = FieldScales.of(data), data.values.dtype
            basis = Points(data.domain, scales.scale.astype(dtype), scales.mean.astype(dtype))
            coefficients = basis.encode(data.in_memory().values)
        else:
            basis, coefficients = pod_of(data, rank)
            basis = basis.starting_like(data)
        mean = coefficients.mean(axis=(0, 1), dtype=float)
        deviations = coefficients.std(axis=(0, 1), dtype=float)
        scale = float(np.linalg.norm(deviations)) or 1.0
        compression = cls(basis, mean, scale, (deviations / scale).astype(np.float32))
        return compression, compression._vectors(coefficients)

    @property
    def size(self) -> int:
        return len(self.mean)

    @property
    def parameter_count(self) -> int:
        return self.basis.modes.values.size if isinstance(self.basis, Basis) else 0

    def starts(self, states: np.ndarray) -> np.ndarray:
        """The vectors (b, r) of initial states (b, n, c)."""
        return self._vectors(self.basis.encode_states(states))

    def fields(self, vectors: np.ndarray | Array, where: Domain) -> np.ndarray:
        """The values (..., points, c) of vectors (..., r)."""
        coefficients = np.asarray(vectors) * np.float32(self.scale) + self.mean.astype(np.float32)
        return self.basis.decode(coefficients, where)

    def to_inputs(self, vectors: Array) -> Array:
        """Scale vectors for an encoder to read."""
        return vectors * (WIDEST_INPUT / (self.deviations.max() or 1))

    def from_outputs(self, outputs: Array) -> Array:
        """Turn a decoder's outputs into vectors. A small entry is damped, and so is its noise."""
        return outputs * np.sqrt(self.deviations * self.deviations.max())

    def _vectors(self, coefficients: np.ndarray) -> np.ndarray:
        return ((coefficients - self.mean) / self.scale).astype(np.float32)
