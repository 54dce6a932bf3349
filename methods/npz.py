"""The arrays of an .npz file, any of which may be larger than memory."""

import math
import struct
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from problems.memory import check_memory, fits_easily
from problems.storage.lazy import LazyValues, Reader, ValuesFile, blocks, stamp_of

_ENTRY_HEADER = struct.Struct("<26xHH")  # it ends with the lengths of the name and the extra field


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray | LazyValues]) -> None:
    """As `numpy.savez` would. Lazy values are copied a block at a time."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                if isinstance(array, LazyValues):
                    header = {"descr": array.dtype.str, "fortran_order": False}
                    npy.write_array_header_1_0(entry, header | {"shape": array.shape})
                    for block in blocks(array):
                        entry.write(block.data.cast("B"))
                else:
                    npy.write_array(entry, array, allow_pickle=False)


class Arrays:
    """Those of an open archive. Each is read once, so that what was shared stays shared."""

    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self._archive, self._path = archive, path.absolute()
        self._read: dict[str, np.ndarray] = {}

    def get(self, name: str, may_be_lazy: bool = False) -> np.ndarray | LazyValues:
        """Only values (m, k, n, c) are ever lazy, and only if memory is short."""
        entry = self._archive.getinfo(f"{name}.npy")
        if may_be_lazy and not fits_easily(entry.file_size) and (file := self._in_place(entry)):
            return LazyValues.of(file)
        if name not in self._read:
            check_memory(entry.file_size, "the model", "use it where there is more")
            with self._archive.open(entry) as stream:
                self._read[name] = npy.read_array(stream, allow_pickle=False)
        return self._read[name]

    def _in_place(self, entry: zipfile.ZipInfo) -> "_Entry | None":
        with self._archive.open(entry) as stream:
            if entry.compress_type != zipfile.ZIP_STORED or npy.read_magic(stream) != (1, 0):
                return None
            shape, is_transposed, dtype = npy.read_array_header_1_0(stream)
            if len(shape) != 4 or is_transposed or dtype.kind != "f":
                return None
            start = stream.tell()
            while stream.read(2**20):  # to its end, where zipfile compares the checksum
                pass
        with self._path.open("rb") as file:
            file.seek(entry.header_offset)
            skipped = _ENTRY_HEADER.unpack(file.read(_ENTRY_HEADER.size))
            offset = file.tell() + sum(skipped) + start
        return _Entry(self._path, stamp_of(self._path), shape, dtype, offset)


@dataclass(frozen=True)
class _Entry(ValuesFile):
    offset: int  # of the first value in the file

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        frame_size = math.prod(self.shape[2:])

        def read(run: int, frames: slice) -> np.ndarray:
            before = (run * self.shape[1] + frames.start) * frame_size
            file.seek(self.offset + before * self.dtype.itemsize)
            values = np.fromfile(file, self.dtype, (frames.stop - frames.start) * frame_size)
            return values.reshape(-1, *self.shape[2:])

        with self.path.open("rb") as file:
            yield read
