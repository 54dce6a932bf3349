"""Classic NetCDF, and the conventions that it shares with NetCDF-4, which is read as HDF5."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from scipy.io import netcdf_file

from problems import names
from problems.readers.options import ImportOptions
from problems.readers.source import (
    Array,
    Index,
    Source,
    as_text,
    is_numeric,
    left_out,
    parsing,
    scalars_of,
    units_of,
    words_of,
)

_MISSING = ("_FillValue", "missing_value")
_SCALING = ("scale_factor", "add_offset")
PACKING = (*_SCALING, *_MISSING, "_Unsigned", "valid_range", "valid_min", "valid_max")
DESCRIPTION = ("units", "calendar", "axis", "standard_name")
# By type, what NetCDF holds where nothing was written, unless _FillValue gives another mark.
_DEFAULT_FILLS = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -(2**15) + 1,
    "i4": -(2**31) + 1,
    "i8": -(2**63) + 2,
    "u2": 2**16 - 1,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
}


def read(path: Path, options: ImportOptions) -> list[Source]:
    with path.open("rb") as stream, netcdf_file(stream, mmap=True) as file:
        arrays = {
            name: _array(path, name, variable)
            for name, variable in file.variables.items()
            if is_numeric(variable.data.dtype)
        }
        notes = left_out((name for name in file.variables if name not in arrays), "no numbers")
        units = units_of(file._attributes)
        for name in arrays:
            units |= units_of(file.variables[name]._attributes, name)
        scalars, words = scalars_of(file._attributes), words_of(file._attributes)
        source = Source(path, arrays, scalars, notes=notes, units=units, words=words)
        return [with_time(source, {name: file.variables[name]._attributes for name in arrays})]


def with_time(source: Source, attributes: Mapping[str, Mapping[str, Any]]) -> Source:
    """The source with the array that the CF conventions call its time, and with its unit."""
    found = {}
    for name, own in attributes.items():
        units, calendar, axis, title = (as_text(own.get(key, "")) for key in DESCRIPTION)
        is_declared = axis == "T" or title == "time" or (" since " in units and not title)
        if source.arrays[name].is_vector and (is_declared or names.is_time(name)):
            found[name] = units, calendar.lower() or "standard"
    if not found:
        return source
    name = min(found, key=lambda name: (source.arrays[name].size == 1, names.time_rank(name)))
    scales, (units, calendar) = {**source.scales, name: "time"}, found[name]
    return replace(source, scales=scales, time_units=units, calendar=calendar)


def _array(path: Path, name: str, variable: Any) -> Array:
    fetch = partial(_fetch, path, name)
    stored = Array(variable.shape, variable.data.dtype, fetch, variable.dimensions)
    return unpacked(stored, variable._attributes)


def _fetch(path: Path, name: str, index: Index) -> np.ndarray:
    with parsing(path), netcdf_file(path, mmap=True) as file:
        return np.array(file.variables[name].data[index])


def unpacked(array: Array, attributes: Mapping[str, Any], is_netcdf: bool = True) -> Array:
    """The array as xarray decodes it, and with NaN wherever else values are missing."""
    own = {key: np.ravel(attributes[key]) for key in PACKING if key in attributes}
    coding: dict[str, Any] = {key: float(own[key][0]) for key in _SCALING if key in own}
    is_packed = coding.get("scale_factor", 1) != 1 or coding.get("add_offset", 0) != 0
    # A mark may be given more precisely than the array can hold it.
    marks = np.concatenate([own.get(key, []) for key in _MISSING])
    if array.dtype.kind == "f":
        marks = marks[np.abs(marks) <= np.finfo(array.dtype).max].astype(array.dtype)
    sign = {"_Unsigned": as_text(own["_Unsigned"][0]).lower()} if "_Unsigned" in own else {}
    has_default = array.dtype.kind == "f" or (is_netcdf and not sign and "_FillValue" not in own)
    default = _DEFAULT_FILLS.get(array.dtype.str[1:]) if has_default else None

    def decoded(values: np.ndarray, how: Mapping[str, Any]) -> np.ndarray:
        if not how:
            return values
        native = values.astype(values.dtype.newbyteorder("="))
        variable = xarray.Variable([f"axis{axis}" for axis in range(values.ndim)], native, how)
        return xarray.decode_cf(xarray.Dataset({"values": variable}))["values"].values

    def fetch(index: Index) -> np.ndarray:
        stored = np.asarray(array.fetch(index))
        values = decoded(stored, sign | coding if is_packed else sign)
        gaps = np.isin(stored, marks) | (default is not None and stored == default)
        for key, limits in own.items():
            if key.startswith("valid"):  # floats beside packed integers bound the unpacked values
                is_unpacked = limits.dtype.kind == "f" and stored.dtype.kind != "f"
                held = values if is_unpacked else decoded(stored, sign)
                if held.dtype.kind == "f" or sign:
                    limits = limits.astype(held.dtype)
                gaps |= (held < limits[0]) & (key != "valid_max")
                gaps |= (held > limits[-1]) & (key != "valid_min")
        return np.where(gaps, np.nan, values) if gaps.any() else values

    return replace(array, dtype=np.dtype(float) if is_packed else array.dtype, fetch=fetch)
