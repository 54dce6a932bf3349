"""Classic NetCDF, and the conventions that it shares with NetCDF-4, which is read as HDF5."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from scipy.io import netcdf_file

from problems.errors import InputError
from problems.readers import names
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
)

_MISSING = ("_FillValue", "missing_value")
_SCALING = ("scale_factor", "add_offset")
PACKING = (*_SCALING, *_MISSING, "_Unsigned", "valid_range", "valid_min", "valid_max")
DESCRIPTION = ("units", "calendar", "axis", "standard_name")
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
            notes = left_out((name for name in file.variables if name not in arrays), "no numbers")
            units = units_of(file._attributes)
            for name in arrays:
                units |= units_of(file.variables[name]._attributes, name)
            source = Source(path, arrays, scalars_of(file._attributes), notes=notes, units=units)
            return [with_time(source, {name: file.variables[name]._attributes for name in arrays})]


def with_time(source: Source, attributes: Mapping[str, Mapping[str, Any]]) -> Source:
    """The source with the array that the CF conventions call its time, and with its unit."""
    found = {}
    for name, own in attributes.items():
        units, calendar, axis, title = (as_text(own.get(key, "")) for key in DESCRIPTION)
        is_declared = axis == "T" or title == "time" or (" since " in units and not title)
        if source.arrays[name].is_vector and (is_declared or names.is_time(name)):
            is_usual = calendar.lower() in ("", "standard", "gregorian", "proleptic_gregorian")
            found[name] = units if is_usual else f"{units} in the {calendar} calendar"
    if not found:
        return source
    name = min(found, key=lambda name: (source.arrays[name].size == 1, names.time_rank(name)))
    return replace(source, scales={**source.scales, name: "time"}, time_units=found[name])


def _array(path: Path, name: str, variable: Any) -> Array:
    fetch = partial(_fetch, path, name)
    stored = Array(variable.shape, variable.data.dtype, fetch, variable.dimensions)
    return unpacked(stored, variable._attributes)


def _fetch(path: Path, name: str, index: Index) -> np.ndarray:
    with parsing(path), netcdf_file(path, mmap=True) as file:
        return np.array(file.variables[name].data[index])


def unpacked(array: Array, attributes: Mapping[str, Any]) -> Array:
    """The array as xarray decodes it, and with NaN wherever else values are missing."""
    own = {key: np.ravel(attributes[key]) for key in PACKING if key in attributes}
    coding: dict[str, Any] = {key: float(own[key][0]) for key in _SCALING if key in own}
    is_packed = coding.get("scale_factor", 1) != 1 or coding.get("add_offset", 0) != 0
    # A mark may be given more precisely than the array can hold it.
    marks = np.concatenate([own.get(key, []) for key in _MISSING])
    if array.dtype.kind == "f":
        marks = np.append(marks, _NEVER_WRITTEN)
        marks = marks[np.abs(marks) <= np.finfo(array.dtype).max].astype(array.dtype)
    sign = {"_Unsigned": as_text(own["_Unsigned"][0]).lower()} if "_Unsigned" in own else {}

    def decoded(values: np.ndarray, how: Mapping[str, Any]) -> np.ndarray:
        if not how:
            return values
        native = values.astype(values.dtype.newbyteorder("="))
        variable = xarray.Variable([f"axis{axis}" for axis in range(values.ndim)], native, how)
        return xarray.decode_cf(xarray.Dataset({"values": variable}))["values"].values

    def fetch(index: Index) -> np.ndarray:
        stored = np.asarray(array.fetch(index))
        values = decoded(stored, sign | coding if is_packed else sign)
        gaps = np.isin(stored, marks)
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
