"""NumPy's .npy and .npz. Headers are checked first, and nothing is ever unpickled."""

import math
import struct
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from problems.errors import InputError
from problems.memory import check_memory
from problems.readers.options import ImportOptions
from problems.readers.source import (
    Array,
    Index,
    Source,
    is_numeric,
    left_out,
    parsing,
    recall,
    words_of,
)

PICKLED = (
    "holds pickled Python objects, which are never loaded because they can run code; "
    "save plain numeric arrays"
)
# An archive's uncompressed member of this many bytes is read in parts, and so without its checksum.
_SMALL = 2**26
_SLAB = 2**26  # bytes of a file that are mapped into memory at once


def read_npy(path: Path, options: ImportOptions) -> list[Source]:
    with path.open("rb") as stream:
        array = _mapped(path, stream, path.stat().st_size, start=0)
    if not is_numeric(array.dtype) or not array.size:
        raise InputError(
            f"holds {array.size} values of type {array.dtype}; expected an array of numbers"
        )
    return [Source(path, {path.stem: array}, is_bare=True)]


def read_npz(path: Path, options: ImportOptions) -> list[Source]:
    arrays = {}
    words: dict[str, str] = {}
    loaded = partial(dict[str, np.ndarray])  # this file's own slot in `recall`
    with zipfile.ZipFile(path) as archive, path.open("rb") as raw:
        for member in archive.infolist():
            if member.filename.endswith(".pkl"):
                raise InputError(PICKLED)
            if not member.filename.endswith(".npy"):
                continue
            start = _data_offset(raw, member)
            with archive.open(member) as stream:
                array = _mapped(path, stream, member.file_size, start)
            if member.compress_type != zipfile.ZIP_STORED or member.file_size < _SMALL:
                array = Array(array.shape, array.dtype, partial(_unzip, path, member, loaded))
            name = member.filename.removesuffix(".npy")
            if is_numeric(array.dtype) and array.size:
                arrays[name] = array
            elif array.size == 1:
                words |= words_of({name: array.read()})
        unread = [name.removesuffix(".npy") for name in archive.namelist()]
    notes = left_out((name for name in unread if name not in (*arrays, *words)), "no numbers")
    return [Source(path, arrays, notes=notes, words=words)]


def _data_offset(archive: IO[bytes], member: zipfile.ZipInfo) -> int:
    """Where a member's bytes begin: after a header of 30 bytes, its name and an extra field."""
    archive.seek(member.header_offset + 26)
    name_length, extra_length = struct.unpack("<HH", archive.read(4))
    return member.header_offset + 30 + name_length + extra_length


def _mapped(path: Path, stream: IO[bytes], length: int, start: int) -> Array:
    if npy_format.read_magic(stream) == (1, 0):
        shape, is_fortran, dtype = npy_format.read_array_header_1_0(stream)
    else:
        shape, is_fortran, dtype = npy_format.read_array_header_2_0(stream)
    if dtype.hasobject:
        raise InputError(PICKLED)
    offset, needed = stream.tell(), math.prod(shape) * dtype.itemsize
    if length - offset < needed:
        raise InputError(
            f"truncated: an array of shape {shape} needs {needed} bytes, "
            f"but {length - offset} are there"
        )

    def view(index: Index) -> np.ndarray:
        mapped = np.memmap(path, dtype, "r", start + offset, shape, "F" if is_fortran else "C")
        return mapped[index].T if is_fortran else mapped[index]

    def fetch(index: Index) -> np.ndarray:
        with parsing(path):
            values = _copy(partial(view, index))
        return values.T if is_fortran else values

    return Array(shape, dtype, fetch)


def _copy(view: Callable[[], np.ndarray]) -> np.ndarray:
    """Copy a view in slabs, mapping the file anew for each, since a view may touch every page."""
    first = view()
    if not first.ndim:
        return np.array(first)
    values = np.empty(first.shape, first.dtype)
    axis = next(axis for axis, stride in enumerate(first.strides) if stride <= _SLAB)
    step = _SLAB // first.strides[axis]
    for leading in np.ndindex(first.shape[:axis]):
        for start in range(0, first.shape[axis], step):
            slab = (*leading, slice(start, start + step))
            values[slab] = view()[slab]
    return values


def _unzip(path: Path, member: zipfile.ZipInfo, loaded: partial, index: Index) -> np.ndarray:
    arrays = recall(loaded)
    if member.filename not in arrays:
        with parsing(path), zipfile.ZipFile(path) as archive, archive.open(member) as stream:
            check_memory(member.file_size, f"{member.filename}, which can only be read whole,")
            arrays[member.filename] = npy_format.read_array(stream, allow_pickle=False)
    return arrays[member.filename][index]
