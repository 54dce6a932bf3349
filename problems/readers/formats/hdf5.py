"""HDF5, which includes NetCDF-4 and MATLAB v7.3. Numbered groups with like contents are runs or time steps."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from problems.errors import InputError
from problems.readers.formats import pdebench, well
from problems.readers.formats.netcdf import PACKING, unpacked
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Index, Source, as_text, is_numeric, parsing, scalars_of


def read(path: Path, options: ImportOptions) -> list[Source]:
    with h5py.File(path, "r") as file:
        groups = _numbered_groups(file)
        root = _collect(path, file, skip=frozenset(groups))
        if well.matches(file):
            return [well.label(root, file)]
        if groups and options.sample is not None:
            if options.sample >= len(groups):
                raise InputError(
                    f"--sample is {options.sample}, but the samples are 0 to {len(groups) - 1}"
                )
            groups = [groups[options.sample]]
        sources = []
        for name in groups:
            own = _collect(path, file[name])
            sources.append(
                replace(own, arrays=root.arrays | own.arrays, scalars=root.scalars | own.scalars)
            )
            sources[-1].group = name.lstrip("/")
        return [pdebench.label(source) for source in sources or [root]]


def _numbered_groups(parent: h5py.Group) -> list[str]:
    children = [child for child in _children(parent).values() if isinstance(child, h5py.Group)]
    numbered = [child for child in children if re.search(r"\d", child.name.rpartition("/")[2])]
    if len({frozenset(child) for child in numbered}) == 1 and (
        len(numbered) > 1 or "grid" in numbered[0]
    ):
        return sorted((child.name for child in numbered), key=lambda name: (len(name), name))
    return next(filter(None, map(_numbered_groups, children)), []) if parent.name == "/" else []


def _children(group: h5py.Group) -> dict[str, h5py.HLObject]:
    """A group's own members: no links to elsewhere, and none of MATLAB's internals."""
    return {
        name: group[name]
        for name in group
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
    }


def _collect(path: Path, top: h5py.Group, skip: frozenset[str] = frozenset()) -> Source:
    source = Source(path, {})
    pending, seen = [top], set()
    while pending:
        item = pending.pop(0)
        if item.name in skip or item.id in seen:
            continue
        seen.add(item.id)
        name = item.name.removeprefix(top.name).lstrip("/")
        if isinstance(item, h5py.Group):
            source.scalars = scalars_of(item.attrs) | source.scalars
            pending += _children(item).values()
        elif isinstance(item, h5py.Dataset) and item.size:
            _add(source, name, item)
    _stack_steps(source.arrays)
    return source


def _stack_steps(arrays: dict[str, Array]) -> None:
    """Replace u/0, u/1, ... by one array u, with a new first axis."""
    series: dict[str, list[tuple[int, str]]] = {}
    for name in arrays:
        if match := re.fullmatch(r"(.+)/(?:step|frame|snapshot)?_?(\d+)", name):
            series.setdefault(match[1], []).append((int(match[2]), name))
    for group, members in series.items():
        if len(members) > 1 and len({arrays[name].shape for _, name in members}) == 1:
            steps = [arrays.pop(name) for _, name in sorted(members)]
            dtype = np.result_type(*{step.dtype for step in steps})
            arrays[group] = Array(
                (len(steps), *steps[0].shape), dtype, partial(_fetch_steps, steps)
            )


def _fetch_steps(steps: list[Array], index: Index) -> np.ndarray:
    return np.stack([step.fetch(index[1:]) for step in steps[index[0]]])


def _add(source: Source, name: str, dataset: h5py.Dataset) -> None:
    attributes = dataset.attrs
    if h5py.check_string_dtype(dataset.dtype) and dataset.ndim == 1 and dataset.size <= 1000:
        source.labels[name] = tuple(map(as_text, dataset[()]))
    is_complex = dataset.dtype.names == ("real", "imag")
    if (
        not (is_complex or is_numeric(dataset.dtype))
        or as_text(attributes.get("NAME", "")).startswith("This is a netCDF dimension but not")
        or as_text(attributes.get("MATLAB_class", "")) in ("char", "logical")
        or "MATLAB_empty" in attributes
    ):
        return
    dtype = np.result_type(dataset.dtype["real"], np.complex64) if is_complex else dataset.dtype
    fetch = partial(_fetch, source.path, dataset.name)
    if "MATLAB_class" in attributes:  # stored with its axes reversed
        source.arrays[name] = Array(dataset.shape[::-1], dtype, lambda index: fetch(index[::-1]).T)
        return
    dims = tuple(
        dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else None) for dim in dataset.dims
    )
    if dataset.is_scale and dims == (None,):
        dims = (name.rpartition("/")[2],)
    packing = {key: attributes[key] for key in PACKING if key in attributes}
    source.arrays[name] = unpacked(Array(dataset.shape, dtype, fetch, dims), packing)
    if dataset.ndim > 1:
        own = {
            key: attributes[key]
            for key in attributes
            if key not in PACKING and not key.startswith("DIMENSION_")
        }
        source.scalars = scalars_of(own) | source.scalars
    elif "rombench_format" in dataset.file.attrs and "period" in attributes:
        source.periodic[name] = float(np.ravel(attributes["period"])[0])


def _fetch(path: Path, name: str, index: Index) -> np.ndarray:
    with parsing(path), h5py.File(path, "r") as file:
        values = np.asarray(file[name][index])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
