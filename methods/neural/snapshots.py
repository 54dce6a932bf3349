"""The snapshots that a network trains on: in memory, or in temporary files if the data is lazy."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from methods.disk_array import DiskArray
from methods.field_scaling import FieldScales
from methods.neural.sampling import Layout, Snapshot, floored, spatial_tree
from problems.domain import Domain
from problems.storage.lazy import read_run
from problems.trajectories import Trajectories

SAMPLE_POINTS = 2**22

# The frames and the points that training sees of each run, the same at each call.
Seen = Callable[[], Iterable[tuple[np.ndarray, np.ndarray]]]


def scaled_snapshots(
    data: Trajectories, seen: Seen, importance: float
) -> tuple[FieldScales, Sequence[Snapshot]]:
    """The fields' scales, and the frames that are seen, run after run."""
    source = SeenValues(data, seen)
    scales = FieldScales.of(source.sample())
    if data.is_lazy:
        return scales, StoredSnapshots(source, scales, importance)
    snapshots = []
    for run, (frames, points) in enumerate(seen()):
        if run == 0 or len(points) < data.domain.size:
            layout = Layout(data.domain, points)
        values = scales.encode(data.values[run][frames][:, points])
        snapshots += Snapshot.on(layout, values, importance)
    return scales, snapshots


@dataclass(frozen=True, eq=False)
class SeenValues:
    """The part of the data that training sees."""

    data: Trajectories
    seen: Seen

    def of_run(self, run: int, frames: np.ndarray, points: np.ndarray) -> Iterator[np.ndarray]:
        """Its values (f, n, c), in blocks of frames."""
        return (block[:, points] for block in read_run(self.data.values, run, frames))

    def sample(self) -> Trajectories:
        """Runs to measure the scales on: the data, or if part of it is hidden, some seen frames.

        Each run may then have other points, so these are laid on a line, neighbours side by side.
        """
        data, (frames, points) = self.data, next(iter(self.seen()))
        if (len(frames), len(points)) == data.values.shape[1:3]:
            return data
        stride = math.ceil(len(data.values) * len(frames) * len(points) / SAMPLE_POINTS)
        runs = []
        for run, (frames, points) in enumerate(self.seen()):
            ordered = points[spatial_tree(data.domain, points).indices]
            some = frames[::-stride][::-1]  # with the last, since the first may be at rest
            runs.append(np.concatenate(list(self.of_run(run, some, ordered))))
        line = Domain.scattered(np.arange(len(points)), ("x",))
        return replace(data, times=np.arange(len(runs[0])), values=np.stack(runs), domain=line)


class StoredSnapshots(Sequence[Snapshot]):
    """Those that `Snapshot.on` would give for each run."""

    def __init__(self, source: SeenValues, scales: FieldScales, importance: float) -> None:
        data = source.data
        runs, fields = len(data.values), len(data.field_names)
        self._frames, size = map(len, next(iter(source.seen())))
        self._shared = size == data.domain.size  # whether all runs have the same points
        layouts, count = 1 if self._shared else runs, runs * self._frames
        self._points = DiskArray((layouts, size), np.int32)
        self._weights = DiskArray((layouts, size), np.float32)
        self._values = DiskArray((count, size, fields), np.float32)
        self._cumulative = DiskArray((count, size + 1), np.float32)
        self._norms = np.empty((runs, self._frames))

        done = 0
        for run, (frames, points) in enumerate(source.seen()):
            if run < layouts:
                layout = Layout(data.domain, points)
                self._points.write((run,), layout.points)
                self._weights.write((run,), layout.weights)
            norms = []
            for values in map(scales.encode, source.of_run(run, frames, points)):
                norms.append(layout.norms(values))
                cumulative = [layout.cumulative(frame, importance) for frame in values]
                self._values.write((done,), values[:, layout.order])
                self._cumulative.write((done,), np.array(cumulative))
                done += len(values)
            self._norms[run] = floored(np.concatenate(norms))

    def __len__(self) -> int:
        return self._norms.size

    def __getitem__(self, number: Any) -> Any:
        norm, layout = (
            float(self._norms.flat[number]),
            0 if self._shared else number // self._frames,
        )
        points, weights = self._points[layout], self._weights[layout]
        return Snapshot(points, self._values[number], weights, self._cumulative[number], norm)
