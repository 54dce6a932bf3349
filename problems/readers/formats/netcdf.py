"""Classic NetCDF, and the packing that it shares with NetCDF-4, which is read as HDF5."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from problems.errors import InputError
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Index, Source, is_numeric, parsing, scalars_of

_MISSING = ("_FillValue", "missing_value")
PACKING = ("scale_factor", "add_offset", *_MISSING)
_NEVER_WRITTEN = 9.969209968386869e36  # NetCDF's default fill value


def read(path: Path, options: ImportOptions) -> list[Source]:
    with path.open("rb") as stream:
        if stream.read(4) == b"CDF\x05":
            raise InputError(
                "the CDF-5 variant of NetCDF is not read; convert it with `nccopy -k nc4`"
            )
        stream.seek(0)
        with netcdf_file(stream, mmap=True) as file:
            arrays = {
                name: _array(path, name, variable)
                for name, variable in file.variables.items()
                if is_numeric(variable.data.dtype)
            }
            return [Source(path, arrays, scalars_of(file._attributes))]


def _array(path: Path, name: str, variable: Any) -> Array:
    fetch = partial(_fetch, path, name)
    stored = Array(variable.shape, variable.data.dtype, fetch, variable.dimensions)
    return unpacked(stored, variable._attributes)


def _fetch(path: Path, name: str, index: Index) -> np.ndarray:
    with parsing(path), netcdf_file(path, mmap=True) as file:
        return np.array(file.variables[name].data[index])


def unpacked(array: Array, attributes: Mapping[str, Any]) -> Array:
    """The array with its scale and offset applied, and with NaN where values are missing."""
    scale = np.ravel(attributes.get("scale_factor", 1))[0]
    offset = np.ravel(attributes.get("add_offset", 0))[0]
    missing = [value for key in _MISSING for value in np.ravel(attributes.get(key, []))]
    is_packed = scale != 1 or offset != 0

    def fetch(index: Index) -> np.ndarray:
        stored = np.asarray(array.fetch(index))
        values = stored * np.float64(scale) + offset if is_packed else stored
        for value in [*missing, np.float64(_NEVER_WRITTEN)]:
            gaps = stored == value
            if gaps.any():
                values = np.where(gaps, np.nan, values)
        return values

    return replace(array, dtype=np.dtype(float) if is_packed else array.dtype, fetch=fetch)
