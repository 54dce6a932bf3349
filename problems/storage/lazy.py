"""Values that stay in their file, and are read a part at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from problems.errors import InputError
from problems.memory import check_memory

BLOCK_VALUES = 2**23  # that are worked on at a time
READ_VALUES = 2**20  # that are asked of a file at a time

Reader = Callable[[int, slice], np.ndarray]  # from a run and its frames to values (f, n, c)


@dataclass(frozen=True)
class ValuesFile(ABC):
    """A file with values (m, k, n, c). It is open only while it is read, so that this pickles."""

    path: Path  # absolute
    stamp: tuple[int, int]  # of the file as it was first opened
    shape: tuple[int, ...]
    dtype: np.dtype

    @abstractmethod
    def reader(self) -> AbstractContextManager[Reader]: ...


def stamp_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True, eq=False)
class LazyValues:
    """Some runs and frames of a file, in place of an array (m, k, n, c).

    Indexing reads the runs and frames that the index names, and gives a NumPy array.
    """

    file: ValuesFile
    runs: np.ndarray
    frames: np.ndarray

    ndim = 4

    @classmethod
    def of(cls, file: ValuesFile) -> Self:
        return cls(file, np.arange(file.shape[0]), np.arange(file.shape[1]))

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.runs), len(self.frames), *self.file.shape[2:])

    @property
    def dtype(self) -> np.dtype:
        return self.file.dtype

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def select(self, runs: ArrayLike | slice, frames: ArrayLike | slice) -> Self:
        """Fewer runs and frames, still unread."""
        return replace(self, runs=self.runs[runs], frames=self.frames[frames])  # type: ignore

    def __len__(self) -> int:
        return len(self.runs)

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[run] for run in range(len(self)))

    def __getitem__(self, key: Any) -> np.ndarray:
        indices = list(key) if isinstance(key, tuple) else [key]
        wanted: list[Any] = [slice(None), slice(None)]
        if len(indices) == 2 and np.isscalar(key[0]) and np.ndim(key[1]) == 1:
            return np.asarray(self.select(indices[:1], key[1]))[0]  # without a second copy
        for axis, index in enumerate(indices[:2]):
            if index is None or index is Ellipsis:  # later indices are of other axes
                break
            # Read what the index names, and put one in its place that finds the same in that.
            named = np.arange(self.shape[axis])[index]
            wanted[axis] = np.ravel(named)
            places = np.arange(named.size).reshape(named.shape)[()]
            indices[axis] = slice(None) if isinstance(index, slice) else places
        return np.asarray(self.select(*wanted))[tuple(indices)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        path = self.file.path
        check_memory(self.nbytes, f"values of shape {self.shape} from {path}")
        values = np.empty(self.shape, dtype or self.dtype)
        try:
            if stamp_of(path) != self.file.stamp:
                raise InputError(f"{path}: it has changed since it was opened; start again")
            self._read_into(values)
        except FileNotFoundError:
            raise InputError(f"{path}: it is gone, and its values are still needed") from None
        return values

    def _read_into(self, values: np.ndarray) -> None:
        """Frames that lie close together are read at once, with those between them."""
        stretch = self.frames // max(READ_VALUES // math.prod(self.shape[2:]), 1)
        edges = [*np.flatnonzero(np.diff(stretch, prepend=-1)), len(stretch)]
        with self.file.reader() as read:
            for row, run in zip(values, self.runs.tolist(), strict=True):
                for start, stop in pairwise(edges):
                    frames = self.frames[start:stop]
                    span = read(run, slice(frames.min(), frames.max() + 1))
                    is_whole = (np.diff(frames) == 1).all()
                    row[start:stop] = span if is_whole else span[frames - frames.min()]


def slices(count: int, size: int, most: int | None = None) -> list[slice]:
    """Cut `count` items of `size` values each into blocks, of one item at least."""
    step = max((most or BLOCK_VALUES) // size, 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def read_run(
    values: np.ndarray | LazyValues, run: int, frames: Sequence[int] | np.ndarray
) -> Iterator[np.ndarray]:
    """Copies (f, n, c) of these frames of one run, a block at a time."""
    for part in slices(len(frames), math.prod(values.shape[2:])):
        yield values[run, np.asarray(frames[part])]


def blocks(values: np.ndarray | LazyValues) -> Iterator[np.ndarray]:
    """Values (m, k, n, c) in order, a few runs or a part of one at a time. An array comes whole."""
    if not isinstance(values, LazyValues):
        yield values
        return
    for runs in slices(len(values), math.prod(values.shape[1:])):
        for frames in slices(values.shape[1], math.prod(values.shape[2:])):
            yield values[runs, frames]
