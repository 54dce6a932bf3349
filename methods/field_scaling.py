"""Each field's offset and scale, and which fields hold nothing but a constant and round-off."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from problems.storage.lazy import blocks, slices
from problems.trajectories import Trajectories

BLOCK = 2**16  # values that are worked on at a time, few enough for the processor's cache
OWN_ROUND_OFF = 1e-13  # of a field's size: a range that a solver in float64 leaves on a constant
FAINT = 1e-6  # of the largest field's size: a deviation that a solver in float32 may leave
NEAR_ZERO = 64  # scales: an offset beside which float32 still resolves 4e-6 of the scale
COHERENT = 0.5  # the correlation of neighbouring values above which they are not noise
SMOOTH = 0.9  # the same for a component that a plane solution would leave unused

_COMPONENT = re.compile(r"(.+?)(_\d|_?[xyz]{1,2})", re.IGNORECASE)  # as in U_2, Uz and tau_xz


@dataclass(frozen=True, eq=False)
class FieldScales:
    """Each field as (value - mean) / scale, so that neither its zero nor its unit matters.

    Attributes:
        mean: Each field's mean (c,) over the runs, the frames and the domain.
        scale: Each field's standard deviation (c,), or up to five times that if its peaks would
            otherwise pass 3. It is 0 for a field that is constant but for round-off.
    """

    mean: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, data: Trajectories, bounded: bool = True) -> Self:
        """Measure the fields of runs that may be lazy.

        A field is round-off if it stays within the last digits of its own mean, or if it is both
        faint beside the largest field and noise. A faint field with structure has a small unit.

        Args:
            data: The training runs.
            bounded: Whether high peaks raise a scale, as a network needs. If not, each field has
                a variance of 1, and so the same weight in a sum of squares.
        """
        mean, deviation, low, high = _statistics(data)
        size = np.maximum(np.abs(low), np.abs(high))
        resolution = max(2 * float(np.finfo(data.values.dtype).eps), OWN_ROUND_OFF)
        varies = high - low > resolution * size
        for field in np.flatnonzero(varies & (deviation < FAINT * size.max())).tolist():
            is_unused = low[field] < 0 < high[field] and (
                size[field] < FAINT * size[_components(data.field_names, field)].max()
            )
            span = high[field] - low[field]
            varies[field] = _has_structure(data, field, mean[field], span, is_unused)
        peak = np.maximum(high - mean, mean - low) * bounded
        return cls(mean, np.where(varies, np.clip(peak / 3, deviation, 5 * deviation), 0.0))

    @property
    def varies(self) -> np.ndarray:
        """Which fields (c,) hold more than a constant and round-off."""
        return self.scale > 0

    @property
    def factor(self) -> np.ndarray:
        """One over each scale (c,), and 0 for a field that does not vary."""
        return self.varies / np.where(self.varies, self.scale, 1.0)

    @property
    def dtype(self) -> np.dtype:
        """float32 if that holds the fields in the user's units as well as scaled, else float64."""
        sizes = self.scale[self.varies]
        is_near_zero = (np.abs(self.mean) <= NEAR_ZERO * self.scale).all()
        return np.dtype("f4" if is_near_zero and (np.abs(np.log10(sizes)) < 9).all() else "f8")

    def encode(self, values: np.ndarray, dtype: DTypeLike = np.float32) -> np.ndarray:
        """Values as numbers of order one. A field that does not vary becomes zero.

        Args:
            values: The fields (..., c) in the user's units.
            dtype: The precision of the result.
        """
        return ((values - self.mean) * self.factor).astype(dtype, copy=False)

    def decode(self, scaled: np.ndarray, dtype: DTypeLike = np.float64) -> np.ndarray:
        """Values in the user's units.

        Args:
            scaled: The fields (..., c), as from `encode`.
            dtype: The precision of the result. The default holds any offset.
        """
        return np.asarray(scaled, dtype) * self.scale.astype(dtype) + self.mean.astype(dtype)


def _statistics(data: Trajectories) -> tuple[np.ndarray, ...]:
    """Each field's mean, standard deviation, least and greatest value, in one pass."""
    weights = data.domain.weights / data.domain.weights.sum()
    origin = np.asarray(data.values[0, 0][0], float)  # so that the sums lose no digits to an offset
    means, variances, lows, highs = [], [], [], []
    for frames in snapshots_in_parts(data):
        fields = np.array(np.moveaxis(frames, -1, 0), float, order="C")  # (c, f, n)
        lows.append(fields.min(axis=(1, 2)))
        highs.append(fields.max(axis=(1, 2)))
        fields -= origin[:, None, None]
        means.append(fields @ weights)
        fields -= means[-1][..., None]
        variances.append(np.square(fields, out=fields) @ weights)
    of_frames = np.hstack(means)
    deviation = np.sqrt(np.hstack(variances).mean(axis=1) + of_frames.var(axis=1))
    return origin + of_frames.mean(axis=1), deviation, np.min(lows, axis=0), np.max(highs, axis=0)


def snapshots_in_parts(data: Trajectories) -> Iterator[np.ndarray]:
    """Yield all snapshots (f, n, c), a few at a time."""
    for block in blocks(data.values):
        for run in block:
            for part in slices(len(run), run[0].size, BLOCK):
                yield run[part]


def _components(names: Sequence[str], field: int) -> list[int]:
    """The fields that make up one vector or tensor in space with this one, and share its unit."""
    stems = [match and match[1] for match in map(_COMPONENT.fullmatch, names)]
    family = [index for index, stem in enumerate(stems) if stem and stem == stems[field]]
    return family if len(family) >= 3 else [field]


def _has_structure(
    data: Trajectories, field: int, mean: float, span: float, is_unused: bool
) -> bool:
    """Whether a field is coherent in space, or else both in time and across the runs.

    The second serves a point source, a rough material, and points that are no continuum.
    A component that `is_unused`, by its size beside the others, must be smooth. A solver leaves in
    it the round-off of the mesh's geometry, which is rough but much the same in every frame.
    """
    runs, frames, points, fields = data.values.shape
    neighbour = _nearest(data.domain.points)
    in_space, in_time, patterns = np.zeros(2), np.zeros(2), np.zeros((runs, points))
    for run in range(runs):
        for part in slices(frames, points * fields, BLOCK):
            overlapping = data.values[run, max(part.start - 1, 0) : part.stop]
            values = (overlapping[..., field].astype(float) - mean) / span
            in_space += _moments(values, values[:, neighbour])
            in_time += _moments(values[1:], values[:-1])
            patterns[run] += values.sum(axis=0)
    if is_unused:
        return bool(in_space[0] > SMOOTH * in_space[1])
    if in_space[0] > COHERENT * in_space[1]:
        return True
    has_peers = runs > 1 and not data.free_starts
    others = [in_time[0] > COHERENT * in_time[1]] if frames > 1 else []
    others += [_likeness(patterns) > COHERENT] if has_peers else []
    return bool(others) and all(others)


def _nearest(points: np.ndarray) -> np.ndarray:
    """The index of the nearest other of each of the points (n, d); of a single point, its own."""
    from scipy.spatial import KDTree

    first, second = KDTree(points).query(points, k=[1, min(2, len(points))])[1].T
    return np.where(second == np.arange(len(points)), first, second)


def _moments(values: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Two sums whose ratio is the correlation of centred values with their neighbours."""
    return np.array([(values * neighbours).sum(), (values**2 + neighbours**2).sum() / 2])


def _likeness(patterns: np.ndarray) -> float:
    """The mean size of the correlation between two of the patterns (m, n). A flat one has none."""
    patterns -= np.median(patterns, axis=1, keepdims=True)
    norms = np.linalg.norm(patterns, axis=1, keepdims=True)
    patterns /= np.where(norms > 0, norms, 1)
    return float(np.abs(patterns @ patterns.T)[np.triu_indices(len(patterns), 1)].mean())
