"""How far a prediction lies from another run, in each field's own unit and in several measures."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from problems.errors import InputError
from problems.expressions.bounds import Bounds
from problems.expressions.tokens import quoted
from problems.motion import MovingMesh, has_displacement
from problems.outputs import REDUCTIONS, Quantity
from problems.problem import Output
from problems.storage.lazy import slices
from problems.trajectories import Trajectories

# The root mean square of the difference, its largest size, and the difference in each reduction.
MEASURES = ("rms", "anywhere", *REDUCTIONS)
RMS, FIRST_QUANTITY = MEASURES.index("rms"), len(MEASURES) - len(REDUCTIONS)

Measured = dict[str, tuple[int, ...]]  # by the text of each further measure, the fields behind it


@dataclass(frozen=True, eq=False)
class Ruler:
    """Measures the difference between frames on a dataset's points.

    Attributes:
        weights: The points' quadrature weights (n,).
        moves: Whether a mean or an integral needs each frame's own weights.
        mesh: What gives those. Without it, these two measures are then NaN.
        quantities: Those whose differences follow the `MEASURES`, alike for every field.
    """

    weights: np.ndarray
    moves: bool = False
    mesh: MovingMesh | None = None
    quantities: tuple[Quantity, ...] = ()

    @classmethod
    def of(cls, data: Trajectories, outputs: Sequence[Output]) -> Self:
        """Weighing every shape of a moving mesh is slow, and so is done only for outputs."""
        mesh = None
        if (moves := has_displacement(data)) and outputs:
            with suppress(InputError):
                mesh = MovingMesh.of(data)
        distinct = {each.term.text: each for each in outputs if isinstance(each, Quantity)}
        return cls(data.domain.weights, moves, mesh, tuple(distinct.values()))

    def misses(self, truth: np.ndarray, prediction: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """The misses (k, c, measures) of a run's frames (k, n, c), a few at a time."""
        parts = slices(len(truth), truth[0].size)
        misses = np.concatenate([self._misses(truth[part], prediction[part]) for part in parts])
        return _followed(misses, self._values(prediction, mu) - self._values(truth, mu))

    def sizes(self, frames: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """The size (k, c, measures) of frames (k, n, c) in each measure, on the mesh at rest."""
        misses = Ruler(self.weights).misses(frames, np.broadcast_to(0, frames.shape), mu)
        return _followed(misses, self._values(frames, mu))

    def _values(self, frames: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """Each quantity (k, q), or NaN where it has no finite value."""
        values = np.full((len(frames), len(self.quantities)), np.nan)
        for part, index in product(slices(len(frames), frames[0].size), range(values.shape[1])):
            with suppress(InputError):  # a shape that is too distorted to be weighed
                values[part, index] = self.quantities[index](frames[part], mu)
        return np.where(np.isfinite(values), values, np.nan)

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


def bounds_of(errors: np.ndarray, fields: Sequence[str], quantities: Measured) -> Bounds:
    """What errors (c, b, k, measures) of these fields and quantities say about any expression."""
    measured = {
        f"{name}({quoted(field)})": own[..., MEASURES.index(name)]
        for field, own in zip(fields, errors, strict=True)
        for name in REDUCTIONS
    }
    for measure, (text, sources) in enumerate(quantities.items(), len(MEASURES)):
        measured[text] = errors[list(sources), ..., measure].max(axis=0)
    return Bounds(errors[..., MEASURES.index("anywhere")], measured)


def sources_of(quantities: Sequence[Quantity], varies: np.ndarray) -> Measured:
    """Name the fields that tell how each quantity errs: those that it reads, but for round-off."""
    return {
        each.term.text: tuple(field for field in each.term.fields if varies[field])
        or (int(varies.argmax()),)
        for each in quantities
    }


def _followed(misses: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Misses (k, c, measures), followed by the size of values (k, q) for every field."""
    return np.dstack([misses, np.abs(values)[:, None].repeat(misses.shape[1], axis=1)])


def _reduced(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each reduction (..., reductions) of values (..., n)."""
    rows = values.reshape(-1, len(weights))
    reduced = np.column_stack([reduce(rows, weights) for reduce in REDUCTIONS.values()])
    return reduced.reshape(*values.shape[:-1], -1)
