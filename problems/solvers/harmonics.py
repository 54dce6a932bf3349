"""Spherical harmonics in triangular truncation: a dense Legendre table, and an FFT in longitude."""

from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array


@dataclass(frozen=True)
class Harmonics:
    """Transforms on the unit sphere, in float64, at Gauss latitudes.

    Fields are (f, latitudes, longitudes), and their modes complex (f, m, l). Degrees l run one past
    the truncation, which derivatives in latitude need. Wind components (U, V) are those of the
    velocity times cos(latitude).
    """

    longitudes: int

    @property
    def truncation(self) -> int:
        """The highest degree at which products do not alias."""
        return (self.longitudes - 1) // 3

    @cached_property
    def gauss(self) -> tuple[np.ndarray, np.ndarray]:
        """The sines of the latitudes, from south to north, and their weights."""
        return np.polynomial.legendre.leggauss((self.longitudes + 3) // 4 * 2)

    @property
    def angles(self) -> tuple[np.ndarray, np.ndarray]:
        """Latitudes and longitudes that broadcast to the grid: the latter from 0, in [-pi, pi)."""
        return np.arcsin(self.gauss[0])[:, None], 2 * np.pi * np.fft.fftfreq(self.longitudes)

    @property
    def order(self) -> np.ndarray:
        return np.arange(self.truncation + 1)[:, None]

    @property
    def degree(self) -> np.ndarray:
        return np.arange(self.truncation + 2)

    @property
    def laplacian(self) -> np.ndarray:
        return -self.degree * (self.degree + 1.0)

    def legendre(self, sines: np.ndarray) -> np.ndarray:
        """The functions (m, l, latitudes), whose squares integrate to 1 over the sine."""
        orders, ratio = self.order[:, 0], self._ratio[..., None]
        table = np.zeros((*self._ratio.shape, len(sines)))

        m = self.order[1:]
        factors = np.sqrt((2 * m + 1) / (2 * m) * (1 - sines**2))
        constant = np.full_like(sines, 0.5**0.5)
        table[orders, orders] = np.cumprod(np.vstack([constant, factors]), axis=0)

        for n in self.degree[1:]:
            previous, before = table[:n, n - 1], table[:n, n - 2]
            table[:n, n] = (sines * previous - ratio[:n, n - 1] * before) / ratio[:n, n]
        return table

    def to_grid(self, modes: Array) -> Array:
        modes = jnp.moveaxis(modes, 0, -1)
        even, odd = (
            real_product(table.swapaxes(1, 2), modes[:, p::2]) for p, table in self._tables
        )
        south = (even - odd)[:, ::-1] * (-1.0) ** self.order[..., None]
        waves = jnp.concatenate([south, even + odd], axis=1).T
        return jnp.fft.irfft(waves, self.longitudes, norm="forward")

    def to_modes(self, fields: Array) -> Array:
        waves = jnp.fft.rfft(fields, norm="forward")[..., : self.truncation + 1]
        weighted = waves * self.gauss[1][:, None]
        south, north = jnp.split(weighted.T, 2, axis=1)
        south = south[:, ::-1] * (-1.0) ** self.order[..., None]
        modes = jnp.zeros((*self._ratio.shape, len(fields)), complex)
        for p, table in self._tables:
            modes = modes.at[:, p::2].set(real_product(table, north + (-1) ** p * south))
        return jnp.moveaxis(modes, -1, 0)

    def truncate(self, modes: Array) -> Array:
        return modes * (self.degree <= self.truncation)

    def wind(self, vorticity: Array, divergence: Array) -> Array:
        """The modes of U and V."""
        inverse = np.append(0, 1 / self.laplacian[1:])
        stream, potential, n = inverse * vorticity, inverse * divergence, self.degree

        def northward(modes: Array) -> Array:
            from_above = jnp.roll(modes * (n + 1) * self._ratio, -1, -1)
            from_below = (n - 1) * self._ratio * jnp.roll(modes, 1, -1)
            return from_above - from_below

        eastward = 1j * self.order
        return jnp.stack(
            [eastward * potential - northward(stream), eastward * stream + northward(potential)]
        )

    def divergence(self, east: Array, north: Array) -> Array:
        """Return the divergence's modes, from those of wind components over cos(latitude)^2.

        The curl is the divergence of (north, -east).
        """
        n, ratio = self.degree, self._ratio
        slope = (n + 1) * ratio * jnp.roll(north, 1, -1) - n * jnp.roll(ratio * north, -1, -1)
        return self.truncate(1j * self.order * east - slope)

    @cached_property
    def _ratio(self) -> np.ndarray:
        """The coefficients (m, l) of the three-term recurrence."""
        return np.sqrt(
            np.maximum(self.degree**2 - self.order**2, 0) / np.abs(4 * self.degree**2 - 1)
        )

    @cached_property
    def _tables(self) -> list[tuple[int, np.ndarray]]:
        """The even and the odd degrees in the north. The south follows by symmetry."""
        north = self.legendre(np.split(self.gauss[0], 2)[1])
        return [(parity, north[:, parity::2]) for parity in (0, 1)]


def real_product(table: Array | np.ndarray, values: Array) -> Array:
    """The matrix product with complex values, at half the cost of making the table complex."""
    parts = jnp.concatenate([values.real, values.imag], axis=-1)
    real, imaginary = jnp.split(table @ parts, 2, axis=-1)
    return real + 1j * imaginary
