"""Moving fields along a grid's periodic axes, and finding out how far they have moved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from methods.field_scaling import FieldScales
from problems.domain import Domain, is_even

NEWTON_STEPS = 4


@dataclass(frozen=True, eq=False)
class Shifter:
    """A shift has an entry, in periods, for each evenly spaced periodic axis of the grid."""

    grid: Domain

    @cached_property
    def axes(self) -> list[int]:
        lines = self.grid.coordinates if self.grid.shape else ()
        pairs = enumerate(zip(lines, self.grid.periods, strict=False))
        return [axis for axis, (x, period) in pairs if period and len(x) > 2 and is_even(x, period)]

    def moved(self, frames: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Frames (k, n, c), each carried by its shift (k, s)."""
        from scipy.fft import irfftn

        level = np.tile(frames[0, 0], (frames.shape[1], 1))  # an FFT would smear its round-off
        modes = self._modes(frames - level)
        for axis, numbers, shift in zip(self._axes, self._numbers, shifts.T, strict=True):
            others = [other for other in range(1, modes.ndim) if other != axis]
            turns = np.expand_dims(np.outer(shift, numbers) % 1, others).astype(frames.dtype)
            modes *= np.cos(2 * np.pi * turns) - 1j * np.sin(2 * np.pi * turns)
        moved = irfftn(modes, self._sizes, self._axes, overwrite_x=True).reshape(frames.shape)
        moved += level
        return moved

    def between(self, earlier: np.ndarray, later: np.ndarray, scales: FieldScales) -> np.ndarray:
        """The shift (s,), of at most half a period, that best carries one frame (n, c) to another.

        It is the peak of the scaled fields' correlation: first on the grid, then between.
        """
        from scipy.fft import irfftn

        frames = scales.encode(np.array([earlier, later]), float)
        frames[0] *= self.grid.weights[:, None]
        first, second = self._modes(frames)[:, None]
        summed = tuple(axis for axis in range(first.ndim) if axis not in self._axes)
        spectrum = (second * first.conj()).sum(axis=summed)
        spectrum.flat[0], usual = 0, self.grid.weights.sum() * np.prod(self._sizes)
        if np.abs(spectrum).max() <= 1e-12 * usual:  # a constant has no place
            return np.zeros(len(self.axes))
        sizes, correlation = np.array(self._sizes), irfftn(spectrum, self._sizes)
        peaks = np.argwhere(correlation >= (1 - 1e-5) * correlation.max())
        shift = min(wrapped(peaks / sizes), key=np.linalg.norm)  # a pattern may repeat

        rates = 2 * np.pi * np.reshape(np.meshgrid(*self._numbers, indexing="ij"), (len(sizes), -1))
        terms = (spectrum * np.where(2 * self._numbers[-1] % sizes[-1], 2, 1)).ravel()
        for _ in range(NEWTON_STEPS):
            turned = terms * np.exp(1j * shift @ rates)
            step = np.linalg.lstsq(rates * turned.real @ rates.T, -rates @ turned.imag, 1e-8)[0]
            shift = shift + np.clip(step, -0.5 / sizes, 0.5 / sizes)
        return shift

    def _modes(self, frames: np.ndarray) -> np.ndarray:
        from scipy.fft import rfftn

        return rfftn(frames.reshape(len(frames), *self.grid.shape or (), -1), axes=self._axes)

    @property
    def _axes(self) -> list[int]:
        """The moving axes' places in an array of frames."""
        return [1 + axis for axis in self.axes]

    @cached_property
    def _sizes(self) -> list[int]:
        return [len(self.grid.coordinates[axis]) for axis in self.axes]

    @cached_property
    def _numbers(self) -> list[np.ndarray]:
        *others, last = self._sizes
        return [*(np.fft.fftfreq(size, 1 / size) for size in others), np.arange(last // 2 + 1)]


def wrapped(shifts: np.ndarray) -> np.ndarray:
    """The shortest shifts that have the same effect."""
    return shifts - shifts.round()
