"""The snapshots that a network trains on: in memory, or in temporary files if the data is lazy."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from methods.disk_array import DiskArray
from methods.field_scaling import FieldScales
from methods.training.card_sampling import SnapshotTables
from methods.training.sampling import PointOrder, Snapshot, floored, spatial_tree
from problems.device import CARD_BYTES
from problems.domain import Domain
from problems.storage.lazy import read_run
from problems.trajectories import Trajectories

SAMPLE_POINTS = 2**22  # on which the scales are measured, where part of the data is hidden

# Gives the frames and the points that training sees of each run, the same at each call.
Seen = Callable[[], Iterable[tuple[np.ndarray, np.ndarray]]]


class Snapshots(Sequence[Snapshot]):
    """The scaled frames that training sees, run after run.

    Args:
        data: The training runs.
        importance: The share of the points that is to be drawn where the fields vary.
        seen: The part of each run that may be read. By default, all.
    """

    def __init__(self, data: Trajectories, importance: float, seen: Seen | None = None) -> None:
        runs, fields = len(data.values), len(data.field_names)
        seen = seen or (lambda: [(np.arange(len(data.times)), np.arange(data.domain.size))] * runs)
        self.scales = FieldScales.of(_visible(data, seen))
        self._frames, size = map(len, next(iter(seen())))
        self._shared = size == data.domain.size  # whether all runs have the same points
        orders, count = 1 if self._shared else runs, runs * self._frames
        table: Any = DiskArray if data.is_lazy else np.empty
        self._points = table((orders, size), np.int32)
        self._weights = table((orders, size), np.float32)
        self._values = table((count, size, fields), np.float32)
        self._cumulative = table((count, size + 1), np.float32)
        self._norms = np.empty((runs, self._frames))

        done = 0
        for run, (frames, points) in enumerate(seen()):
            if run < orders:
                order = PointOrder(data.domain, points)
                _write(self._points, run, order.points[None])
                _write(self._weights, run, order.weights[None])
            norms = []
            for values in map(self.scales.encode, _read(data, run, frames, points)):
                norms.append(order.norms(values))
                cumulative = [order.cumulative(frame, importance) for frame in values]
                _write(self._values, done, values[:, order.indices])
                _write(self._cumulative, done, np.array(cumulative))
                done += len(values)
            self._norms[run] = floored(np.concatenate(norms))

    @property
    def norms(self) -> np.ndarray:
        """What each snapshot's squared error is relative to."""
        return self._norms.ravel()

    def tables(self) -> SnapshotTables | None:
        """Return all snapshots at once for a GPU, unless they are in files, or too large for it."""
        arrays = self._points, self._values, self._weights, self._cumulative
        if isinstance(self._values, DiskArray) or sum(each.nbytes for each in arrays) > CARD_BYTES:
            return None
        return SnapshotTables(*arrays, self.norms.astype(np.float32))

    def __len__(self) -> int:
        return self._norms.size

    def __getitem__(self, number: Any) -> Any:
        norm, order = float(self.norms[number]), 0 if self._shared else number // self._frames
        points, weights = self._points[order], self._weights[order]
        return Snapshot(points, self._values[number], weights, self._cumulative[number], norm)


def _write(table: np.ndarray | DiskArray, first: int, rows: np.ndarray) -> None:
    if isinstance(table, DiskArray):
        table.write((first,), rows)
    else:
        table[first : first + len(rows)] = rows


def _read(
    data: Trajectories, run: int, frames: np.ndarray, points: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield part of a run (f, n, c), in blocks of frames."""
    return (block[:, points] for block in read_run(data.values, run, frames))


def _visible(data: Trajectories, seen: Seen) -> Trajectories:
    """Return runs to measure the scales on: the data, or if part of it is hidden, some seen frames.

    Each run may then have other points, so these are laid on a line, neighbours side by side.
    """
    frames, points = next(iter(seen()))
    if (len(frames), len(points)) == data.values.shape[1:3]:
        return data
    stride = math.ceil(len(data.values) * len(frames) * len(points) / SAMPLE_POINTS)
    runs = []
    for run, (frames, points) in enumerate(seen()):
        ordered = points[spatial_tree(data.domain, points).indices]
        some = frames[::-stride][::-1]  # with the last, since the first may be at rest
        runs.append(np.concatenate(list(_read(data, run, some, ordered))))
    line = Domain.scattered(np.arange(len(points)), ("x",))
    return replace(data, times=np.arange(len(runs[0])), values=np.stack(runs), domain=line)
