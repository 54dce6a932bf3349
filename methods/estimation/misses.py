"""How far a prediction lies from another run, in each field's own unit and in several measures."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from problems.errors import InputError
from problems.expressions.bounds import Bounds
from problems.expressions.tokens import quoted
from problems.motion import MovingMesh, has_displacement
from problems.outputs import REDUCTIONS
from problems.storage.lazy import slices
from problems.trajectories import Trajectories

# The root mean square of the difference, its largest size, and the difference in each quantity.
MEASURES = ("rms", "anywhere", *REDUCTIONS)
RMS = MEASURES.index("rms")


@dataclass(frozen=True, eq=False)
class Ruler:
    """Measures the difference between frames on a dataset's points.

    Attributes:
        weights: The points' quadrature weights (n,).
        moves: Whether a mean or an integral needs each frame's own weights.
        mesh: What gives those. Without it, these two measures are then NaN.
    """

    weights: np.ndarray
    moves: bool = False
    mesh: MovingMesh | None = None

    @classmethod
    def of(cls, data: Trajectories, weighs_shapes: bool) -> Self:
        """Weighing every shape of a moving mesh is slow, and so is done only on request."""
        mesh = None
        if (moves := has_displacement(data)) and weighs_shapes:
            with suppress(InputError):
                mesh = MovingMesh.of(data)
        return cls(data.domain.weights, moves, mesh)

    def misses(self, truth: np.ndarray, prediction: np.ndarray) -> np.ndarray:
        """The misses (k, c, measures) of frames (k, n, c), which are worked on a few at a time."""
        parts = slices(len(truth), truth[0].size)
        return np.concatenate([self._misses(truth[part], prediction[part]) for part in parts])

    def _misses(self, truth: np.ndarray, prediction: np.ndarray) -> np.ndarray:
        wanted, found = (
            np.moveaxis(each, -1, 1).astype(float, "C") for each in (truth, prediction)
        )
        quantities = np.abs(self._quantities(found) - self._quantities(wanted))
        found -= wanted
        anywhere = np.abs(found, out=found).max(axis=-1)
        rms = np.sqrt(np.square(found, out=found) @ self.weights / self.weights.sum())
        return np.dstack([rms, anywhere, quantities])

    def _quantities(self, frames: np.ndarray) -> np.ndarray:
        """Each reduction (k, c, reductions) of frames (k, c, n)."""
        if not self.moves:
            return _reduced(frames, self.weights)
        return np.array([_reduced(frame, self._weights_of(frame.T)) for frame in frames])

    def _weights_of(self, frame: np.ndarray) -> np.ndarray:
        if self.mesh:
            with suppress(InputError):  # a shape that is too distorted to be weighed
                return self.mesh.weights(frame)
        return np.full(len(frame), np.nan)


def whole_run(misses: np.ndarray) -> np.ndarray:
    """Misses (..., k, c, measures) over all frames: the root mean square, or else the largest."""
    levels = misses.max(axis=-3)
    levels[..., RMS] = np.sqrt(np.square(misses[..., RMS]).mean(axis=-2))
    return levels


def bounds_of(errors: np.ndarray, fields: Sequence[str]) -> Bounds:
    """What errors (c, b, k, measures) of these fields say about any expression of them."""
    measured = {
        f"{name}({quoted(field)})": own[..., MEASURES.index(name)]
        for field, own in zip(fields, errors, strict=True)
        for name in REDUCTIONS
    }
    return Bounds(errors[..., MEASURES.index("anywhere")], measured)


def _reduced(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each reduction (..., reductions) of values (..., n)."""
    rows = values.reshape(-1, len(weights))
    reduced = np.column_stack([reduce(rows, weights) for reduce in REDUCTIONS.values()])
    return reduced.reshape(*values.shape[:-1], -1)
