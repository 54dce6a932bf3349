"""Exodus II, which is NetCDF with fixed names. The files of a parallel run are joined."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import netcdf_file

from problems import names
from problems.errors import InputError
from problems.readers.cells import DIMENSIONS, in_vtk_order
from problems.readers.formats import hdf5, netcdf
from problems.readers.formats.exodus_sets import SetsFile, named_sets
from problems.readers.formats.frames import Frame, joined, stacked, stretches
from problems.readers.formats.mesh import as_series
from problems.readers.options import ImportOptions
from problems.readers.regions import NamedSet
from problems.readers.source import Array, Series, Source, as_text, as_typed, held_open, left_out
from problems.simplices import Blocks, in_order

# out.e; out.e-s002 after the mesh has changed; and out.e.4.0 from the first of four processes.
NAME = re.compile(r"(?i)(.*\.(?:e|exo|ex2|exii)(?:-s\d+)?)(?:\.(\d+)\.(\d+))?")
_BLOCK = re.compile(r"(?:connect|facconn)(\d+)")  # the cells by their nodes, or by their faces
_SHAPES = {
    "SPHERE|CIRCLE|NODE": "vertex",
    "BAR|BEAM|TRUSS|EDGE|ROD|LINE|SHELL[23]$": "line",
    "TRI": "triangle",
    "QUAD|SHELL": "quad",
    "NSIDED": "polygon",
    "TET": "tetra",
    "PYR": "pyramid",
    "WEDGE": "wedge",
    "HEX": "hexahedron",
}


@dataclass(frozen=True)
class _File:
    arrays: Mapping[str, Array]
    titles: Mapping[str, list[str]]  # by their kind, the names of the variables and of the sets
    shapes: Mapping[int, str]  # by the number of each block of cells


def read(path: Path, options: ImportOptions) -> list[Source]:
    name, count, rank = NAME.findall(path.name)[0]
    parts = [path.with_name(f"{name}.{count}.{own:0{len(rank)}}") for own in range(int(count or 0))]
    if lost := [part for part in parts if not part.is_file()]:
        raise InputError(f"is the part of one of {count} processes, and {lost[0].name} is missing")
    files = [_open(part, options) for part in parts or [path]]
    top = max((DIMENSIONS[shape] for file in files for shape in file.shapes.values()), default=0)
    lower = [
        f"block {block}"
        for own in files
        for block, shape in own.shapes.items()
        if DIMENSIONS[shape] < top
    ]
    unasked = [] if options.signals else files[0].titles["glo"]
    notes = left_out(lower, "a boundary") + left_out(
        unasked, "a global variable; --series can name it"
    )

    clock = files[0].arrays.get("time_whole")
    times = as_typed(clock.read()).tolist() if clock and clock.size else []
    meshes = partial(_meshes, files, top)
    loads = [(time, partial(_load, files, meshes, step)) for step, time in enumerate(times)]
    sources = as_series(path.with_name(name), loads, options)
    signals = _globals(files[0], path.with_name(name)) if options.signals else ()
    return [replace(own.noting(notes), uses=tuple(parts), signals=signals) for own in sources]


def _globals(file: _File, path: Path) -> tuple[Series, ...]:
    if not file.titles["glo"]:
        return ()
    times, columns = file.arrays["time_whole"], _native(file.arrays["vals_glo_var"].read()).T
    return tuple(
        Series(names.clean(title), path, Array.of(column), times, is_result=True)
        for title, column in zip(file.titles["glo"], columns, strict=True)
    )


def _open(path: Path, options: ImportOptions) -> _File:
    if h5py.is_hdf5(path):
        arrays = hdf5.read(path, options)[0].arrays
        with h5py.File(path, "r") as file:
            texts = _texts(file, lambda own: own.attrs["elem_type"])
    else:
        arrays = netcdf.read(path, options)[0].arrays
        with netcdf_file(path, mmap=True) as file:
            texts = _texts(file.variables, lambda own: own.elem_type)
    shapes = {}
    for name in sorted(filter(_BLOCK.fullmatch, texts), key=names.natural_order):
        given = texts[name][0].upper()
        found = [shape for start, shape in _SHAPES.items() if re.match(start, given)]
        if not found:
            raise InputError(f"has cells of type {given}, which are not read; export them as VTU")
        shapes[int(_BLOCK.findall(name)[0])] = found[0]
    titles = {place: texts.get(f"name_{place}_var", []) for place in ("nod", "elem", "glo")}
    titles |= {kind: texts.get(f"{kind}_names", []) for kind in ("eb", "ss", "ns")}
    return _File(arrays, titles, shapes)


def _texts(variables: Any, type_of: Callable[[Any], Any]) -> dict[str, list[str]]:
    """What the readers of arrays leave out: the names, and each block's type of cell."""
    texts = {
        name: [as_text(type_of(variables[name]))] for name in filter(_BLOCK.fullmatch, variables)
    }
    for name in filter(re.compile(r"name_\w+_var|(eb|ss|ns)_names").fullmatch, variables):
        rows = np.array(variables[name][:])
        texts[name] = [as_text(row.tobytes().partition(b"\0")[0]).strip() for row in rows]
    return texts


def _meshes(files: list[_File], top: int) -> list[tuple[np.ndarray, dict[int, Blocks]]]:
    """For each file its nodes, and the cells of those blocks that have the highest dimension."""
    meshes = []
    for file in files:
        arrays = file.arrays
        lines = [arrays[f"coord{axis}"].read() for axis in "xyz" if f"coord{axis}" in arrays]
        kept = [block for block, shape in file.shapes.items() if DIMENSIONS[shape] == top]
        points = np.stack(lines or list(arrays["coord"].read()), axis=1)
        meshes.append((_native(points), {block: _cells(file, block) for block in kept}))
    return meshes


def _cells(file: _File, block: int) -> Blocks:
    nodes = file.arrays[f"connect{block}"].read().astype(int) - 1
    if file.shapes[block] != "polygon":
        return [in_vtk_order(file.shapes[block], nodes)]
    widths = file.arrays[f"ebepecnt{block}"].read()
    starts = np.cumsum(widths) - widths
    return [
        ("polygon", nodes[starts[own, None] + range(widths[own[0]])]) for own in stretches(widths)
    ]


def _load(files: list[_File], meshes: partial, step: int) -> Frame:
    pairs = list(zip(files, held_open(meshes), strict=True))
    parts = [_part(file, points, kept, step) for file, (points, kept) in pairs]
    return replace(_whole(pairs, parts), sets=partial(_sets, pairs))


def _sets(pairs: list) -> Iterator[NamedSet]:
    """The numbers of the nodes and cells are joined as fields are, to find each one again."""
    files, parts, start = [], [], 0
    for file, (points, kept) in pairs:
        owners = _owners(file)
        cells, start = start + np.arange(len(owners)), start + len(owners)
        nodes = file.arrays["node_num_map"].read() if len(pairs) > 1 else np.arange(len(points))
        blocks = {block: np.flatnonzero(owners == block) for block in kept}
        files.append(SetsFile(file.arrays, file.titles, blocks, cells, nodes.astype(int)))
        numbers = {"node": files[-1].nodes}, {"cell": cells[np.isin(owners, list(kept))]}
        parts.append(Frame(points, [own for each in kept.values() for own in each], *numbers))
    whole = _whole(pairs, parts)
    top = max((DIMENSIONS[kind.rstrip("0123456789")] for kind, _ in whole.cells), default=0)
    are_shells = top == 2 and whole.points.shape[1] == 3
    return named_sets(files, whole.on_nodes["node"], whole.on_cells["cell"], are_shells)


def _whole(pairs: list, parts: list[Frame]) -> Frame:
    """The frame of all processes, from each one's file and mesh, and its part."""
    frame, files = joined(parts), [file for file, _ in pairs]
    if len(files) > 1:  # the processes' nodes and cells have the numbers of the whole mesh
        numbers = np.concatenate([file.arrays["node_num_map"].read() for file in files])
        frame = frame.renumbered(np.unique(numbers, return_inverse=True)[1])
        order = np.argsort(np.concatenate([_cell_numbers(file, mesh[1]) for file, mesh in pairs]))
        on_cells = {name: values[order] for name, values in frame.on_cells.items()}
        frame = replace(frame, cells=in_order(frame.cells, order), on_cells=on_cells)
    return frame.without_loose_nodes() if frame.cells else frame


def _cell_numbers(file: _File, kept: Mapping[int, Blocks]) -> np.ndarray:
    return file.arrays["elem_num_map"].read()[np.isin(_owners(file), list(kept))]


def _owners(file: _File) -> np.ndarray:
    """The block of each of a file's cells."""
    listed = (
        file.arrays.get(f"ebepecnt{own}") or file.arrays[f"connect{own}"] for own in file.shapes
    )
    return np.repeat(list(file.shapes), np.array([own.shape[0] for own in listed], int))


def _part(file: _File, points: np.ndarray, blocks: dict[int, Blocks], step: int) -> Frame:
    def values(place: str, block: str = "") -> dict[str, np.ndarray]:
        if place == "nod" and "vals_nod_var" in file.arrays:  # as old files have them
            return dict(
                zip(file.titles[place], _at(file.arrays["vals_nod_var"], step), strict=True)
            )
        keys = {
            title: f"vals_{place}_var{k}{block}" for k, title in enumerate(file.titles[place], 1)
        }
        return {
            title: _at(file.arrays[key], step) for title, key in keys.items() if key in file.arrays
        }

    counts = [sum(len(nodes) for _, nodes in cells) for cells in blocks.values()]
    on_cells = stacked([values("elem", f"eb{block}") for block in blocks], counts)
    return Frame(
        points, [own for cells in blocks.values() for own in cells], values("nod"), on_cells
    )


def _at(array: Array, step: int) -> np.ndarray:
    return _native(array.read((slice(step, step + 1), *[slice(None)] * (len(array.shape) - 1)))[0])


def _native(values: np.ndarray) -> np.ndarray:
    """In this machine's byte order, which classic NetCDF does not use."""
    return values.astype(values.dtype.newbyteorder("="))
