"""HDF5, which includes NetCDF-4 and MATLAB v7.3.

Numbered groups with like contents count as files of their own.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from problems import names
from problems.readers.formats import pdebench, processes, well
from problems.readers.formats.netcdf import DESCRIPTION, PACKING, unpacked, with_time
from problems.readers.options import ImportOptions, pick_sample
from problems.readers.source import (
    Array,
    Index,
    Series,
    Source,
    as_text,
    is_numeric,
    left_out,
    parsing,
    scalars_of,
    units_of,
    words_of,
)
from problems.signals import HOLDS
from problems.storage import signal_variables

_STEP = re.compile(r"(.+)/(?:step|frame|snapshot)?_?(\d+(?:\.\d+)?)")


def read(path: Path, options: ImportOptions) -> list[Source]:
    with h5py.File(path, "r") as file:
        processes.check_whole_dedalus(file)
        groups = _numbered_groups(file)
        root = _collect(path, file, skip=frozenset(groups))
        if "rombench_layout" in file.attrs:
            layout = json.loads(file.attrs["rombench_layout"])
            root = replace(root, words={}, free_starts=layout.get("free_starts", False))
            root = replace(root, time_units=layout.get("time_unit", ""))
            return [_with_inputs(root, tuple(layout["inputs"])) if "inputs" in layout else root]
        if well.matches(file):
            return [well.label(root, file)]
        if not groups:
            return [pdebench.label(root)]
        sources = [_read_group(root, file, name) for name in pick_sample(groups, options)]
        return [pdebench.label(source) for source in sources]


def _with_inputs(dataset: Source, inputs: tuple[str, ...]) -> Source:
    """Take the variables of a dataset's signals from among its arrays."""
    arrays, units = dict(dataset.arrays), dataset.units
    times = arrays.pop(signal_variables.TIMES)
    holds = tuple(HOLDS[code] for code in arrays.pop(signal_variables.HOLD).read())
    signals = tuple(
        Series(name, dataset.path, arrays.pop(name), times, units.get(name, ""), holds=holds)
        for name in inputs
    )
    return replace(dataset, arrays=arrays, signals=signals, inputs=inputs)


def _read_group(root: Source, file: h5py.File, name: str) -> Source:
    """A numbered group, with what the rest of the file holds for all of them."""
    own = _collect(root.path, file[name])
    tables = ("arrays", "scalars", "scales", "units", "words")
    merged: dict[str, Any] = {key: {**getattr(root, key), **getattr(own, key)} for key in tables}
    timed = own if own.time_units else root
    own = replace(own, time_units=timed.time_units, calendar=timed.calendar, **merged)
    return replace(own, notes=root.notes + own.notes, group=name.lstrip("/"))


def _numbered_groups(parent: h5py.Group) -> list[str]:
    """The numbered groups with like contents, at the top of a file or one level down."""
    children = [child for child in _children(parent).values() if isinstance(child, h5py.Group)]
    numbered = [child for child in children if re.search(r"\d", _last_part(child.name))]
    are_alike = len({frozenset(child) for child in numbered}) == 1
    if are_alike and (len(numbered) > 1 or "grid" in numbered[0]):
        return sorted((child.name for child in numbered), key=lambda name: (len(name), name))
    if parent.name != "/":
        return []
    return next(filter(None, map(_numbered_groups, children)), [])


def _last_part(name: str) -> str:
    return name.rpartition("/")[2]


def _children(group: h5py.Group) -> dict[str, h5py.HLObject]:
    """A group's own members: no links to elsewhere, and none of MATLAB's internals."""
    return {name: group[name] for name in group if name[0] != "#" and _is_member(group, name)}


def _is_member(group: h5py.Group, name: str) -> bool:
    return isinstance(group.get(name, getlink=True), h5py.HardLink)


def _walk(top: h5py.Group, skip: frozenset[str]) -> Iterator[h5py.HLObject]:
    """The group and everything below it, each once, the upper levels first."""
    pending, seen = [top], set()
    while pending:
        item = pending.pop(0)
        if item.name in skip or item.id in seen:
            continue
        seen.add(item.id)
        yield item
        if isinstance(item, h5py.Group):
            pending += _children(item).values()


def _collect(path: Path, top: h5py.Group, skip: frozenset[str] = frozenset()) -> Source:
    """What lies in and below a group. Of attributes with the same name, the uppermost counts."""
    arrays, labels, periodic, described, unread = {}, {}, {}, {}, []
    links: list[str] = []
    scales: dict[str, str] = {}
    scalars: dict[str, float] = {}
    units: dict[str, str] = {}
    words: dict[str, str] = {}
    uses: list[Path] = []
    for item in _walk(top, skip):
        units = units_of(item.attrs, item.name) | units
        if isinstance(item, h5py.Group):
            scalars, words = scalars_of(item.attrs) | scalars, words_of(item.attrs) | words
            links += [own for own in item if not _is_member(item, own)]
        if not isinstance(item, h5py.Dataset) or not item.size:
            continue
        name = item.name.removeprefix(top.name).lstrip("/")
        if _holds_labels(item):
            labels[name] = tuple(map(as_text, item[()]))
        if not _holds_numbers(item):
            words |= _word(item, name)
            unread += [] if item.is_scale or name in words else [name]
            continue
        uses += processes.virtual_sources(item)
        if "MATLAB_class" in item.attrs:
            arrays[name] = _matlab_array(path, item)
            continue
        arrays[name] = _array(path, item)
        described[name] = {key: item.attrs[key] for key in DESCRIPTION if key in item.attrs}
        scales |= _scales(item, top)
        if item.ndim > 1:
            scalars = _own_scalars(item) | scalars
        elif "rombench_format" in item.file.attrs and "period" in item.attrs:
            periodic[name] = float(np.ravel(item.attrs["period"])[0])
    scales = {name: axis for name, axis in scales.items() if name in arrays}
    arrays |= {name: replace(arrays[name], dims=(axis,)) for name, axis in scales.items()}
    notes = left_out(unread, "no numbers") + left_out(links, "a link")
    source = Source(
        path, arrays, scalars, notes=notes, periodic=periodic, labels=labels, scales=scales
    )
    source = replace(source, words=words, uses=tuple(uses))
    return replace(with_time(source, described), units=units, arrays=_with_steps_stacked(arrays))


def _scales(dataset: h5py.Dataset, top: h5py.Group) -> dict[str, str]:
    """The scales of a dataset's axes whose own names do not tell which axis they lie along."""
    found = {}
    for dim, axis in zip(dataset.dims, _dims(dataset), strict=True):
        scales = [scale for scale in dim.values() if scale.ndim == 1]
        if len(scales) > 1:  # as Dedalus has for time: steps, wall time and more
            scales = [own for own in scales if axis == _title(own)]
        for scale in scales:
            if axis and not _is_coordinate(scale.name) and _is_along(scale, axis):
                found[scale.name.removeprefix(top.name).lstrip("/")] = axis
    return found


def _is_along(scale: h5py.Dataset, axis: str) -> bool:
    """Whether a scale is an axis' coordinate under another name, which NetCDF's never are."""
    return _is_coordinate(axis) or axis != _last_part(scale.name)


def _title(scale: h5py.Dataset) -> str:
    """A scale's own name if that is a coordinate's, else the last part of its path."""
    name = as_text(scale.attrs.get("NAME", ""))
    return name if _is_coordinate(name) else _last_part(scale.name)


def _is_coordinate(name: str) -> bool:
    return names.is_time(name) or names.plain(name) in names.SPACE


def _with_steps_stacked(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """With one array u, whose first axis is new, in place of u/0, u/1, ...

    Names such as u/0.5 are more than a count, and so become the array `key_of_u`.
    """
    series: dict[str, list[tuple[float, str]]] = {}
    for name in arrays:
        if match := _STEP.fullmatch(name):
            series.setdefault(match[1], []).append((float(match[2]), name))
    stacked = dict(arrays)
    for group, members in series.items():
        if len(members) > 1 and len({stacked[name].shape for _, name in members}) == 1:
            steps = [stacked.pop(name) for _, name in sorted(members)]
            shape = (len(steps), *steps[0].shape)
            dtype = np.result_type(*{step.dtype for step in steps})
            stacked[group] = Array(shape, dtype, partial(_fetch_steps, steps))
            if not all(number.is_integer() for number, _ in members):
                stacked[f"key_of_{_last_part(group)}"] = Array.of(
                    sorted(number for number, _ in members)
                )
    return stacked


def _fetch_steps(steps: list[Array], index: Index) -> np.ndarray:
    return np.stack([step.fetch(index[1:]) for step in steps[index[0]]])


def _word(dataset: h5py.Dataset, name: str) -> dict[str, str]:
    """The dataset's text, if it holds a single one."""
    if as_text(dataset.attrs.get("MATLAB_class", "")) == "char" and dataset.size <= 1000:
        return {name: "".join(map(chr, dataset[()].ravel()))}
    is_text = dataset.size == 1 and h5py.check_string_dtype(dataset.dtype)
    return words_of({name: dataset[()]}) if is_text else {}


def _holds_labels(dataset: h5py.Dataset) -> bool:
    is_text = bool(h5py.check_string_dtype(dataset.dtype))
    return is_text and dataset.ndim == 1 and dataset.size <= 1000


def _holds_numbers(dataset: h5py.Dataset) -> bool:
    if not is_numeric(_dtype(dataset)):
        return False
    attributes = dataset.attrs
    is_dummy = as_text(attributes.get("NAME", "")).startswith("This is a netCDF dimension but not")
    is_text_or_flag = as_text(attributes.get("MATLAB_class", "")) in ("char", "logical")
    return not (is_dummy or is_text_or_flag or "MATLAB_empty" in attributes)


def _dtype(dataset: h5py.Dataset) -> np.dtype:
    if dataset.dtype.names == ("real", "imag"):
        return np.result_type(dataset.dtype["real"], np.complex64)
    return dataset.dtype


def _matlab_array(path: Path, dataset: h5py.Dataset) -> Array:
    """MATLAB stores an array with its axes reversed."""
    fetch = partial(_fetch, path, dataset.name)
    return Array(dataset.shape[::-1], _dtype(dataset), lambda index: fetch(index[::-1]).T)


def _array(path: Path, dataset: h5py.Dataset) -> Array:
    fetch = partial(_fetch, path, dataset.name)
    packing = {key: dataset.attrs[key] for key in PACKING if key in dataset.attrs}
    stored = Array(dataset.shape, _dtype(dataset), fetch, _dims(dataset))
    array = unpacked(stored, packing, is_netcdf="_NCProperties" in dataset.file.attrs)
    if _is_written(dataset):
        return array
    return replace(array, fetch=partial(_fetch_written, path, dataset.name, array))


def _is_written(dataset: h5py.Dataset) -> bool:
    """Whether the file has stored every part of a dataset. HDF5 reads the others as zeros."""
    if dataset.is_virtual or dataset.external or dataset.size == 1:
        return True
    if dataset.chunks is None:
        return bool(dataset.id.get_storage_size())
    pairs = zip(dataset.shape, dataset.chunks, strict=True)
    return dataset.id.get_num_chunks() >= math.prod(-(-size // step) for size, step in pairs)


def _fetch_written(path: Path, name: str, array: Array, index: Index) -> np.ndarray:
    """The values, with NaN in the chunks that were never stored."""
    values = array.fetch(index)
    is_written = np.zeros(values.shape, bool)
    lines = [np.array(range(size)[part]) for size, part in zip(array.shape, index, strict=True)]
    with parsing(path), h5py.File(path, "r") as file:
        dataset = file[name]
        for number in range(dataset.id.get_num_chunks() if dataset.chunks else 0):
            starts = dataset.id.get_chunk_info(number).chunk_offset
            axes = zip(lines, starts, dataset.chunks, strict=True)
            is_written[np.ix_(*(line // step == at // step for line, at, step in axes))] = True
    return np.where(is_written, values, np.nan)


def _dims(dataset: h5py.Dataset) -> tuple[str | None, ...]:
    """Each axis' label, else the name of its scale. A scale names its own axis."""
    dims = []
    for dim in dataset.dims:
        titles = sorted(map(_title, dim.values()), key=_is_coordinate, reverse=True)
        dims.append(dim.label or next(iter(titles), None))
    if dataset.is_scale and dims == [None]:
        return (_last_part(dataset.name),)
    return tuple(dims)


def _own_scalars(dataset: h5py.Dataset) -> dict[str, float]:
    keys = [key for key in dataset.attrs if key not in PACKING and not key.startswith("DIMENSION_")]
    return scalars_of({key: dataset.attrs[key] for key in keys})


def _fetch(path: Path, name: str, index: Index) -> np.ndarray:
    with parsing(path), h5py.File(path, "r") as file:
        values = np.asarray(file[name][index])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
