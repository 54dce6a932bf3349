"""The snapshots that a network trains on: in memory, or in temporary files if the data is lazy."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from methods.neural.sampling import Layout, Snapshot, floored
from methods.neural.scaling import FieldScales
from methods.scratch import ScratchArray
from problems.lazy import read_run
from problems.trajectories import Trajectories

# The frames and the points that training sees of each run, the same at each call.
Seen = Callable[[], Iterable[tuple[np.ndarray, np.ndarray]]]


def scaled_snapshots(
    data: Trajectories, seen: Seen, importance: float
) -> tuple[FieldScales, Sequence[Snapshot]]:
    """The fields' scales, and the frames that are seen, run after run."""
    if data.is_lazy:
        scales = FieldScales.of(source := SeenValues(data, seen))
        return scales, StoredSnapshots(source, scales, importance)
    pairs = zip(data.values, seen(), strict=True)
    runs = [run[frames][:, points] for run, (frames, points) in pairs]
    scales, snapshots = FieldScales.of(runs), []
    offset = -scales.encode(np.zeros(len(data.field_names)))
    for run, (_, points) in enumerate(seen()):
        if run == 0 or len(points) < data.domain.size:
            layout = Layout(data.domain, points)
        values = scales.encode(runs.pop(0))  # which frees the unscaled copy
        snapshots += Snapshot.on(layout, values, offset, importance)
    return scales, snapshots


@dataclass(frozen=True, eq=False)
class SeenValues:
    """The seen values (f, n, c), run after run and in blocks of frames, at each iteration."""

    data: Trajectories
    seen: Seen

    def __iter__(self) -> Iterator[np.ndarray]:
        for run, (frames, points) in enumerate(self.seen()):
            yield from self.of_run(run, frames, points)

    def of_run(self, run: int, frames: np.ndarray, points: np.ndarray) -> Iterator[np.ndarray]:
        return (block[:, points] for block in read_run(self.data.values, run, frames))


class StoredSnapshots(Sequence[Snapshot]):
    """Those that `Snapshot.on` would give for each run."""

    def __init__(self, source: SeenValues, scales: FieldScales, importance: float) -> None:
        data = source.data
        runs, fields = len(data.values), len(data.field_names)
        self._frames, size = map(len, next(iter(source.seen())))
        self._shared = size == data.domain.size  # whether all runs have the same points
        layouts, count = 1 if self._shared else runs, runs * self._frames
        self._points = ScratchArray((layouts, size), np.int32)
        self._weights = ScratchArray((layouts, size), np.float32)
        self._values = ScratchArray((count, size, fields), np.float32)
        self._cumulative = ScratchArray((count, size + 1), np.float32)
        self._norms = np.empty((runs, self._frames))

        offset, done = -scales.encode(np.zeros(fields)), 0
        for run, (frames, points) in enumerate(source.seen()):
            if run < layouts:
                layout = Layout(data.domain, points)
                self._points.write((run,), layout.points)
                self._weights.write((run,), layout.weights)
            norms = []
            for values in map(scales.encode, source.of_run(run, frames, points)):
                norms.append(layout.norms(values, offset))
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
