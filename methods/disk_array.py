"""Arrays in temporary files, for fits on data that is larger than memory."""

import errno
import math
import os
import shutil
import tempfile
import weakref

import numpy as np
from numpy.typing import DTypeLike

from problems.storage.cache import cache_root


class DiskArray:
    """It is written in stretches, and read an item of its first axis at a time.

    Its file is in the cache folder, since the system's own may be in memory. The file has no name,
    and so goes with this object or with the process.
    """

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._item_bytes = math.prod(shape[1:]) * self.dtype.itemsize
        folder, size = cache_root(), shape[0] * self._item_bytes
        folder.mkdir(parents=True, exist_ok=True)
        if size > shutil.disk_usage(folder).free:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder))
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._file.truncate(size)

    def write(self, start: tuple[int, ...], values: np.ndarray) -> None:
        """Put values in C order, from the entry whose leading indices are `start`."""
        index = start + (0,) * (len(self.shape) - len(start))
        self._file.seek(int(np.ravel_multi_index(index, self.shape)) * self.dtype.itemsize)
        self._file.write(np.ascontiguousarray(values, self.dtype).data)
        self._file.flush()

    def __getitem__(self, item: int) -> np.ndarray:
        """Read-only, and mapped for as long as it is kept. Only what is used of it is read."""
        offset = int(item) * self._item_bytes
        return np.asarray(np.memmap(self._file, self.dtype, "r", offset, self.shape[1:]))
